"""Every key either leaves an assessment's history as it is, or is refused by name."""

import numpy as np
import pandas as pd
import pytest

import mse

AGES = np.arange(1, 7)
YEARS = np.arange(2001, 2013)
M = np.array([0.5, 0.4, 0.3, 0.3, 0.3, 0.3])
LENGTH = 70 * (1 - np.exp(-0.3 * (AGES + 1)))
WEIGHT = 1e-5 * LENGTH**3
MATURITY = np.array([0, 0.2, 0.7, 1, 1, 1])
SELECTIVITY = {"boats": np.array([0, 0.2, 0.7, 1, 1, 1]), "anglers": np.array([0.6, 1, 1, 1, 1, 1])}
RETENTION = {"boats": np.ones(6), "anglers": np.array([0, 0.5, 1, 1, 1, 1])}
F = {"boats": np.linspace(0.5, 0.2, 12), "anglers": np.full(12, 0.1)}
RELEASE_MORTALITY = 0.5
MONTHLY = {"operating_model.step": "month"}
RESERVE = {"areas.reserve.share": 0.4, "areas.reserve.closed": True}


@pytest.fixture(scope="module")
def assessment(tmp_path_factory):
    """Return a scenario, and the history that Baranov's equation gives for its tables."""
    folder = tmp_path_factory.mktemp("assessment")

    def written(name, table):
        pd.DataFrame(table).to_csv(folder / name, index=False)
        return str(folder / name)

    def by_age(values, **labels):
        return pd.DataFrame({"year": YEARS} | labels | dict(zip(AGES, values.T, strict=True)))

    caught = {name: np.outer(F[name], SELECTIVITY[name]) for name in F}
    landed = {name: caught[name] * RETENTION[name] for name in F}
    discarded = RELEASE_MORTALITY * (caught["anglers"] - landed["anglers"])
    z = M + sum(landed.values()) + discarded
    rows = [np.array([30_000, 4000, 15_000, 2000, 3000, 900.0])]
    for recruits, survival in zip(np.linspace(4e4, 2e4, 11), np.exp(-z), strict=False):
        left = rows[-1] * survival
        rows.append([recruits, *left[:-2], left[-2:].sum()])
    numbers = np.array(rows)
    mean_numbers = numbers * (1 - np.exp(-z)) / z
    catches = {name: (mean_numbers * landed[name]) @ WEIGHT for name in F}

    f_rows = [by_age(landed[name], fleet=name, fate="landings") for name in F]
    f_rows.append(by_age(discarded, fleet="anglers", fate="discards"))
    catch_rows = [
        pd.DataFrame({"year": YEARS, "fleet": name, "catch": catches[name]}) for name in F
    ]
    schedules = {"age": AGES, "m": M, "length": LENGTH, "weight": WEIGHT, "maturity": MATURITY}
    fleets = {}
    for name in F:
        gear = {"age": AGES, "selectivity": SELECTIVITY[name], "retention": RETENTION[name]}
        fleets[name] = {"at_age": written(f"{name}.csv", gear), "share": F[name][-1] / 0.3}
    fleets["anglers"] |= {"release_mortality": RELEASE_MORTALITY, "trips": {"mean": 2}}
    history = {
        "numbers": written("numbers.csv", by_age(numbers)),
        "f_at_age": written("f.csv", pd.concat(f_rows)),
    }
    scenario = {
        "replicates": 1,
        "years": 4,
        "data": {"files": [written("catch.csv", pd.concat(catch_rows))]},
        "stock": {"at_age": written("stock.csv", schedules), "plus_group": True, "r0": 30_000},
        "operating_model": {"step": "year"},
        "fishery": {"history": history},
        "fleets": fleets,
        "strategies": {"steady": {"rule": {"use": "constant-effort"}}},
    }
    expected = {
        "spawning_biomass": numbers @ (WEIGHT * MATURITY),
        "catch": sum(catches.values()),
        "dead_discards": (mean_numbers * discarded) @ WEIGHT,
    }
    return scenario, expected


def run(assessment, settings):
    return mse.run(assessment[0], set=settings, workers=1, progress=False)


def kinds(results):
    return {warning.kind for warning in results.warnings}


@pytest.fixture(scope="module")
def plain_future(assessment):
    results = run(assessment, {})
    assert not kinds(results) & {"assessment-drift", "assessment-jump", "yearly-steps-differ"}
    return results.trajectories.query("managed")["catch"].to_numpy()


@pytest.mark.parametrize(
    "settings",
    [
        {"changes.tide": {"kills": 0.5, "years": 2012}},
        {"changes.tide": {"kills": 0.5, "chance": 1}},
        {"changes.warm": {"of": "m", "times": [1, 2], "years": [2012, 2015]}},
        {"changes.poor": {"of": "recruitment", "times": 0.3, "years": 2013}},
        {"changes.sonar": {"of": "catchability", "times": [1, 2], "years": [2005, 2016]}},
        {"stock.failure_years": [2013]},
        {"stock.failure_probability": 1},
        {"stock.steepness": 0.3},
        {"fishery.effort_creep": 0.2},
        {"fleets.boats.season": [1, 2]} | MONTHLY,
        {"fleets.anglers.release_mortality": 1},
        {"fleets.boats.max_f": 0.1, "fishery.history.max_f": 1},
        {"areas.reserve.closed_from": 2013} | RESERVE,
        {
            "fleets.anglers.when_closed": "releases",
            "strategies.steady.rule": {"use": "regulations", "bag_limit": 1, "fleets": "anglers"},
        },
    ],
    ids=str,
)
def test_a_key_of_the_managed_years_acts_only_in_them(assessment, plain_future, settings):
    results = run(assessment, settings)
    history = results.trajectories.query("not managed")
    for column, expected in assessment[1].items():
        assert history[column].to_numpy() == pytest.approx(expected, rel=1e-5)
    assert "assessment-drift" not in kinds(results)
    future = results.trajectories.query("managed")["catch"].to_numpy()
    assert np.abs(future / plain_future - 1).max() > 0.01


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"changes.tide": {"kills": 0.5, "years": 2010}}, "changes.tide.years"),
        ({"changes.tide": {"kills": 0.5, "years": 1999}}, "changes.tide.years"),
        ({"changes.x": {"of": "m", "times": [1, 2], "years": [2011, 2030]}}, "changes.x.years"),
        ({"changes.x": {"of": "m", "times": [2, 1], "years": [2002, 2005]}}, "changes.x.years"),
        ({"changes.x": {"of": "recruitment", "times": 0.5, "years": 2012}}, "changes.x.years"),
        ({"changes.x": {"of": "linf", "times": 0.9, "years": 2005}}, "changes.x.years"),
        ({"stock.failure_years": [2012, 2014]}, "stock.failure_years"),
        ({"stock.recruitment": "monthly"} | MONTHLY, "stock.recruitment"),
        ({"stock.max_age": 6.3} | MONTHLY, "stock.max_age"),
        ({"stock.plus_group": False}, "stock.plus_group"),
        (RESERVE, "areas.reserve.closed"),
        ({"areas.reserve.closed_from": 2012} | RESERVE, "areas.reserve.closed"),
        ({"fleets.anglers.bag_limit": 2}, "fleets.anglers.bag_limit"),
        ({"fleets.boats.min_length": 50}, "fleets.boats.min_length"),
        ({"fleets.boats.max_length": 60}, "fleets.boats.max_length"),
        (
            {"fleets.anglers.season": [6, 8], "fleets.anglers.when_closed": "releases"},
            "fleets.anglers.when_closed",
        ),
        ({"fleets.boats.max_f": 0.3}, "fleets.boats.max_f"),
        ({"fishery.max_f": 0.4}, "fishery.max_f"),
        ({"fishery.history.max_f": 0.4}, "fishery.history.max_f"),
        ({"fishery.history.years": 5}, "fishery.history.years"),
        ({"fishery.history.at": [1, 5]}, "fishery.history.at"),
        ({"data.catch_cv": 0.3}, "data.catch_cv"),
    ],
    ids=str,
)
def test_a_key_that_the_history_cannot_honour_is_refused(assessment, settings, key):
    with pytest.raises(mse.InputError) as refusal:
        run(assessment, settings)
    assert refusal.value.key == key


@pytest.mark.parametrize(
    "settings",
    [
        # The assessment's dead discards then take three times the F, which the gear cannot know.
        {"fleets.anglers.release_mortality": 0.1},
        {"fleets.boats.max_f": 0.1, "fishery.history.max_f": 1},
    ],
    ids=str,
)
def test_landings_that_jump_as_management_begins_are_warned_of(assessment, settings):
    assert "assessment-jump" in kinds(run(assessment, settings))


def test_an_alternative_m_that_the_schedule_overrides_is_warned_of(assessment):
    results = run(assessment, {"alternatives.low-m.stock.m": 0.15})
    assert "case-under-schedule" in kinds(results)
