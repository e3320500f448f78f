"""Faults that generated scenarios found, each reduced to a small one."""

import pytest

import mse
from tests.helpers.advice_files import advise_year_by_year
from tests.helpers.studies import small


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="The fit takes selection as its mean over the year and over five ranks of growth. At "
    "a high Fmsy, its MSY is 3% above the operating model's.",
)
def test_a_fit_reports_the_msy_of_the_run_under_a_size_limit(tmp_path):
    catches = tmp_path / "catch.csv"
    catches.write_text("year,catch\n" + "".join(f"{year},1000\n" for year in range(2001, 2012)))
    scenario = {
        "replicates": 1,
        "years": 1,
        "operating_model": {"groups": 21},
        "stock": {"linf": 70, "k": 0.24, "t0": -0.8, "m": 0.39, "l50": 33, "max_age": 8},
        "fishery": {"min_length": 38, "history": {"depletion": {"uniform": [0.5, 0.7]}}},
        "data": {"files": [str(catches)], "draws": 1},
        "strategies": {"steady": {}},
    }
    results = mse.run(scenario, set={"stock.steepness": 0.8}, workers=1, progress=False)
    fitted = results.candidates.set_index("key")["value"]["msy"]
    assert results.trajectories["msy"].iloc[0] == pytest.approx(fitted, rel=0.01)


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="A study knows the effort of its interim years, and files cannot state it.",
)
def test_real_advice_steps_from_the_effort_of_an_interim_year(tmp_path):
    scenario = small(
        years=1,
        replicates=1,
        fishery={"history": {"years": 12, "f": [0.1, 0.3]}},
        management={"lag": 1},
        strategies={"it": {"rule": {"use": "constant-effort", "fraction": 2, "max_increase": 0.1}}},
    )
    replay = mse.run(scenario, workers=1, progress=False).replay("it", 1)
    ((replayed, advised),) = advise_year_by_year(scenario, replay, tmp_path)
    assert advised.advice.effort == pytest.approx(replayed.advice.effort)


@pytest.mark.parametrize(
    ("stock", "assumed", "m"),
    [
        ({"m_over_k": 1.5}, {"m_over_k": 2}, 0.4),
        ({"m": 0.3}, {"m_over_k": 2}, 0.4),
        ({}, {"m_over_k": 2}, 0.4),
        ({"m_over_k": 1.5}, {"k": 0.3}, 0.45),
        ({}, {}, 2.995732 / 10),  # 5% reach max_age
        ({}, {"max_age": 20}, 2.995732 / 20),
    ],
)
@pytest.mark.parametrize("plus_group", [False, True])
def test_a_plus_group_leaves_the_assumed_m_alone(stock, assumed, m, plus_group):
    life = {"linf": 70, "k": 0.2, "t0": -0.5, "l50": 33, "max_age": 10, "steepness": 0.8}
    stock = life | stock | {"plus_group": plus_group}
    scenario = small(years=1, replicates=1, stock=stock, assumed=assumed)
    (year,) = mse.run(scenario, workers=1, progress=False).replay("steady", 1)
    assert year.data.life_history.m == pytest.approx(m)


def steady_fishing(cm, kg):
    """Return a study in whose second year the error of F is fitted at its lower bound."""
    stock = {"linf": 78.1 * cm, "k": 0.218, "t0": -0.883, "m": 0.304, "max_age": 11}
    stock |= {"l50": 38.9 * cm, "l95": 47 * cm, "weight_a": 1e-5 * kg / cm**3}
    estimator = {"use": "state-space", "initial_depletion": 0.6, "r": 0.4, "r_cv": 0.3}
    estimator |= {"catch_error_ratio": 0.5, "catch_error_ratio_cv": 0.3}
    return {
        "seed": 837,
        "replicates": 1,
        "years": 2,
        "operating_model": {
            "use": "individual-based",
            "reef": {"cells": [60, 90, 50], "relief": [0.5, 1, 1.5]},
        },
        "stock": stock | {"r0": 30200, "steepness": 0.702, "sigma_r": 0.394},
        "fleets.anglers": {
            "share": 0.177,
            "selectivity": {"sl50": 29.9 * cm, "sl95": 39.1 * cm},
            "season": [10, 3],
            "release_mortality": 0.296,
        },
        "fleets.boats": {
            "selectivity": {"sl50": 30.6 * cm, "width": 6.87 * cm},
            "min_length": 41.5 * cm,
            "release_mortality": 0.595,
        },
        "changes.bloom": {"kills": 0.171, "years": [-3]},
        "fishery.history": {
            "years": 12,
            "f": [0.151, 0.212, 0.208],
            "depletion": 0.523,
            "max_f": 2.5,
        },
        "monitoring.survey": {
            "use": "index",
            "catchability": 0.01,
            "hyperstability": 0.7,
            "fleet": "boats",
        },
        "strategies.tested": {"estimator": estimator, "rule": "ices-spict"},
    }


def test_state_space_errors_are_alike_in_any_unit_when_f_barely_varies():
    errors = []
    for cm, kg in ((1, 1), (10, 1000)):
        results = mse.run(steady_fishing(cm, kg), workers=1, progress=False)
        last = results.estimates.query("advice_year == 2").set_index("quantity")
        assert last["estimate"]["sigma_f"] == pytest.approx(0.001, rel=0.01)
        errors.append(last["se"][["f_over_fref", "b_over_bref", "shape"]].to_numpy())
    assert errors[0] == pytest.approx(errors[1], rel=0.02)


def test_a_plus_group_of_ages_reaches_real_advice(tmp_path):
    stock = {"linf": 70, "k": 0.3, "t0": -0.5, "m": 0.3, "l50": 30, "steepness": 0.8}
    scenario = small(
        years=1,
        replicates=1,
        stock=stock | {"max_age": 7, "plus_group": True},
        monitoring={"otoliths": {"use": "ages", "size": 1000}},
        strategies={"it": {"estimator": {"use": "catch-curve"}, "rule": {"use": "spr-step"}}},
    )
    replay = mse.run(scenario, workers=1, progress=False).replay("it", 1)
    ((replayed, advised),) = advise_year_by_year(scenario, replay, tmp_path)
    assert advised.status.z == pytest.approx(replayed.status.z)
