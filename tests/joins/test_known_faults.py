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
