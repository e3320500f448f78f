"""Closed years, capped fleets and short lives, at which reference points and rules can slip."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse
from mse.scenario.pipeline import prepare
from tests.estimators.test_production import DOWN_AND_UP, Schaefer, simulate
from tests.helpers.offers import answered
from tests.helpers.studies import managed, run, small

FAST = {"linf": 25, "k": 1.8, "m": 2.0, "l50": 14, "l95": 17, "sigma_r": 0}
GEAR = {"selectivity": {"sl50": 11, "sl95": 14}, "history": {"years": 8, "f": 0.5}}


def test_the_fleets_greatest_f_does_not_move_the_reference_points():
    free, capped = (
        prepare(small(stock=FAST, fishery=GEAR | {"max_f": f})).typical(0)[0].system.baseline
        for f in (8, 0.6)
    )
    assert free.f_msy > 0.7 and (capped.f_msy, capped.msy) == (free.f_msy, free.msy)


@pytest.mark.parametrize("recruitment", ["annual", "monthly"])
def test_the_true_catch_at_fmsy_is_taken_at_fmsy(recruitment):
    results = run(
        stock=FAST | {"recruitment": recruitment, "sigma_r": 0.5},
        fishery=GEAR,
        operating_model={"use": "age-structured"},
        monitoring={"truth": {"use": "perfect"}},
        strategies={"a": {"rule": {"use": "hockey-stick", "limit": 0, "trigger": 0.001}}},
    )
    np.testing.assert_allclose(managed(results, "f_over_fmsy"), 1, rtol=1e-3)


def test_after_a_closed_year_effort_is_that_of_the_last_fished_year():
    history = {"years": 10, "f": [0.2, 0.2, 0], "at": [1, 9, 10]}
    results = run(fishery={"history": history}, strategies={"a": {}})
    np.testing.assert_allclose(managed(results, "f"), 0.2)


def test_a_closed_last_year_still_gives_advice_on_effort():
    data, _ = simulate(Schaefer, np.append(DOWN_AND_UP, 0), sigma=0.05)
    table = pd.DataFrame({"year": data.years, "catch": data.catch, "cpue": data.index})
    scenario = {"strategies": {"a": {"estimator": "schaefer", "rule": "target-f"}}}
    # F was 0.04 against an Fmsy of 0.09, so effort rises by as much as it may.
    assert mse.advise(scenario, table).advice.effort == pytest.approx(1.2)


@pytest.mark.parametrize("model", ["age-structured", "individual-based"])
def test_a_species_that_lives_one_year_holds_its_unfished_biomass(model):
    results = run(
        stock=FAST | {"k": 3, "max_age": 1, "recruitment": "monthly", "recruitment_age": 0},
        fishery=GEAR | {"history": {"years": 3, "f": 0}},
        operating_model={"use": model},
        replicates=1,
        years=3,
    )
    np.testing.assert_allclose(managed(results, "depletion"), 1, rtol=0.05)


def test_a_survey_newer_than_the_catches_does_not_move_the_trigger():
    table = pd.DataFrame({"year": range(2010, 2023), "catch": 50.0, "index": 2.0, "advice": np.nan})
    scenario = {"strategies": {"a": {"rule": {"use": "ices-rb", "interval": 1}}}}
    first = mse.advise(scenario, table.assign(advice=[np.nan] * 12 + [40]).iloc[:-1])
    table.loc[11:, "index"], table.loc[12, "catch"] = [2.0, 1.0], np.nan
    later = mse.advise(scenario, table, first_managed_year=first.data.first_managed_year)
    assert later.advice.steps["index trigger"] == first.advice.steps["index trigger"] == 2.8


def test_an_index_that_has_ended_is_named_with_the_setting_for_the_other(cli):
    old = [1.0] * 5 + [np.nan] * 7
    table = {"year": range(2010, 2022), "catch": 50, "cpue": old, "trawl survey": 3.0}
    pd.DataFrame(table).to_csv("a.csv", index=False)
    Path("s.toml").write_text('strategies.a.rule = "ices-rb"')
    assert '"cpue", ended in 2014' in cli("advise", "s.toml", "a.csv").err
    assert list(answered(cli, "advise", "s.toml", "a.csv")) == ["data.main_index=trawl survey"]
