"""Yearly steps and one growth-type group agree with the finer model, or are warned of."""

import numpy as np
import pytest

import mse

SLOW = {"linf": 80, "k": 0.15, "m": 0.2, "l50": 40, "l95": 48, "max_age": 25}
FAST = {"linf": 60, "k": 0.6, "m": 1.0, "l50": 34, "max_age": 4, "recruitment_age": 1}
GEAR = {"selectivity": {"sl50": 30, "sl95": 36}}


def run(stock, fishery, model, f, rule=False):
    scenario = {
        "replicates": 1,
        "years": 2,
        "stock": stock | {"sigma_r": 0},
        "fishery": fishery | {"history": {"years": 2, "f": f}},
        "operating_model": {"use": "age-structured"} | model,
        "strategies": {"only": {"rule": rule}},
    }
    return mse.run(scenario, workers=1, progress=False)


def kinds(results):
    return {warning.kind for warning in results.warnings}


def difference(coarse, fine):
    """Return the largest difference between two runs' histories, over the larger value."""
    columns = ["biomass", "spawning_biomass", "catch"]
    ours = coarse.trajectories.query("not managed")[columns].to_numpy()
    theirs = fine.trajectories.query("not managed")[columns].to_numpy()
    return (np.abs(ours - theirs) / np.maximum(ours, theirs)).max()


def test_a_slow_stock_is_alike_in_yearly_steps_and_has_no_warning():
    yearly = run(SLOW, GEAR, {"step": "year"}, 0.15)
    assert difference(yearly, run(SLOW, GEAR, {"groups": 21}, 0.15)) < 0.05
    assert not any(kind.startswith(("yearly-steps", "one-group")) for kind in kinds(yearly))


@pytest.mark.parametrize(
    ("stock", "fishery", "f", "ignored"),
    [
        (FAST | {"recruitment": "monthly"}, GEAR, 0.8, {"yearly-steps-recruitment"}),
        (FAST, {"min_length": 36, "season": [1, 2]}, 1.0, {"yearly-steps-season"}),
        (FAST | {"spawning_time": 0.4}, GEAR | {"season": [7, 9]}, 2.5, {"yearly-steps-season"}),
        (SLOW | {"mortality": "lorenzen", "k": 0.4, "m": 0.7, "t0": -0.2}, GEAR, 0.3, set()),
        (SLOW | {"max_age": 7.4}, GEAR, 0.1, set()),
    ],
    ids=["monthly recruits", "a season", "a season after spawning", "Lorenzen M", "max_age"],
)
def test_yearly_steps_that_change_the_results_are_warned_of(stock, fishery, f, ignored):
    yearly = run(stock, fishery, {"step": "year"}, f)
    monthly = run(stock, fishery, {}, f)
    assert difference(yearly, monthly) > 0.1
    assert kinds(yearly) >= {"yearly-steps-differ", *ignored}
    assert not any(kind.startswith("yearly-steps") for kind in kinds(monthly))


def test_a_season_that_a_rule_sets_in_yearly_steps_is_warned_of():
    rule = {"use": "regulations", "season": [1, 2]}
    results = run(FAST, GEAR, {"step": "year"}, 0.3, rule)
    assert "yearly-steps-season" in kinds(results)


def test_one_group_is_warned_of_where_a_size_limit_thins_the_fast_growers():
    one = run(SLOW, {"min_length": 70}, {}, 1.0)
    many = run(SLOW, {"min_length": 70}, {"groups": 21}, 1.0)
    assert difference(one, many) > 0.1
    assert "one-group-differs" in kinds(one) - kinds(many)
