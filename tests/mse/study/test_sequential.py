"""Adding replicates until the answer is settled."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import mse
from mse.scenario.objectives import Limit
from mse.study.sequential import Budget, until_settled
from mse.study.significance import of_difference, of_limit
from tests.helpers.studies import small

TRIALS, BUDGET, LIMIT = 3000, Budget(), Limit("risk", True, 0.05)


def between_equals(draws, looks):
    return of_difference(
        draws.mean(), draws.std(ddof=1) / math.sqrt(len(draws)), len(draws), looks
    ).clear


def safe_on_the_limit(draws, looks):
    """Say whether a risk of exactly 5% is taken to be clearly under it."""
    risk, count = float((draws < -1.6449).mean()), len(draws)
    se = math.sqrt(risk * (1 - risk) / (count - 1))
    return risk <= 0.05 and of_limit(LIMIT, risk, se, count, True, looks).clear


def wrong_calls(is_called, looks):
    rng, wrong = np.random.default_rng(1), 0
    for _ in range(TRIALS):
        draws = rng.normal(size=BUDGET.max_replicates)
        look = lambda count: (is_called(draws[:count], looks),) * 2  # noqa: B023, E731
        wrong += until_settled(BUDGET, lambda count: None, look)[0]
    return wrong


@pytest.mark.verify
@pytest.mark.parametrize(
    ("is_called", "rate"), [(between_equals, 0.05), (safe_on_the_limit, 0.025)]
)
def test_looking_six_times_is_no_more_often_wrong_than_looking_once(is_called, rate):
    most = binom.ppf(0.999, TRIALS, rate)
    assert wrong_calls(is_called, len(BUDGET.looks)) <= most < wrong_calls(is_called, 1)


def test_a_budget_of_time_stops_it_between_looks():
    done = [0]
    found, why = until_settled(
        Budget(max_minutes=2.5), done.append, lambda count: (count, False), lambda: done[-1]
    )
    assert found == 150 and why.startswith("Time ran out")


def study(fraction):
    rules = {
        n: {"rule": {"use": "constant-effort", "fraction": f}}
        for n, f in (("a", 0.5), ("b", fraction))
    }
    return small(years=2, fishery={"history": {"years": 3, "f": 0.05}}, strategies=rules)


def test_it_stops_at_the_same_replicate_on_any_workers_and_matches_a_fixed_run():
    one, two = (mse.run(study(0.2), replicates="auto", workers=n, progress=False) for n in (1, 2))
    assert one.finding.settled and one.scenario["replicates"] == two.scenario["replicates"] == 100
    fixed = mse.run(study(0.2), replicates=100, workers=1, progress=False)
    for each in (two, fixed):
        pd.testing.assert_frame_equal(one.performance, each.performance)


def test_the_command_that_an_unsettled_answer_gives_adds_to_its_run(cli, short_report):
    first = mse.run(study(0.2), replicates=5, out="mine", workers=1, progress=False)
    more = cli(*first.finding.command.split()[1:], "--max-replicates", 12, "--workers", 1)
    assert "5 of 12 replicates are already in" in more.err and "budget of 12" in more.err
    assert mse.load("mine").scenario["replicates"] == 12
    assert 'replicates "auto"' in cli("run", "mine", "--max-minutes", 1).err
