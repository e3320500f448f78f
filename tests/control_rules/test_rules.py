import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mse
from control_rules import ConstantCatch, ConstantEffort, IndexRatio, TargetF
from mse.core.strategy import Limits
from mse.utils.options import SMALLEST
from tests.helpers.rule_inputs import data

NAN = math.nan
UNKNOWN = mse.Status()


def test_constant_rules_keep_their_reference_after_management_begins():
    past = data(effort=[1, 2, 3, 4, 50, 60], catch=[10, 20, NAN, 60, 7, 8])
    assert ConstantEffort(fraction=0.5).advise(past, UNKNOWN).effort == 2
    assert ConstantCatch().advise(past, UNKNOWN).catch == 30
    assert ConstantCatch(catch=100, fraction=0.8).advise(past, UNKNOWN).catch == 80


def test_a_lag_does_not_move_the_reference():
    first = data(effort=[1, 2, 3], advice_year=2005)
    later = data(effort=[1, 2, 3, 4, 5], advice_year=2007)
    assert [ConstantEffort().advise(each, UNKNOWN).effort for each in (first, later)] == [3, 3]


def test_index_ratio_follows_equations_7_and_8():
    past = data(effort=[9, 9, 9, 9, 2, 4], index=[99, 99, 8, 12, 5, 0])
    advice = IndexRatio(window=2, reference_years=2).advise(past, UNKNOWN)
    assert advice.effort == pytest.approx(3 * 2.5 / 10)


def test_index_ratio_has_no_advice_without_a_reference():
    with pytest.raises(mse.NoEstimateError, match="zero before management"):
        IndexRatio().advise(data(effort=[1] * 4, index=[0] * 4), UNKNOWN)


def test_target_f_scales_the_effort_of_the_year_that_was_assessed():
    status = mse.Status(f_over_fref=2, year=2003)
    assert TargetF(fraction=0.5).advise(data(effort=[1, 1, 8, 100]), status).effort == 2


def test_target_f_reopens_a_fishery_from_the_last_year_that_was_fished():
    past = data(effort=[1, 1, 6, 0], statuses=(mse.Status(f_over_fref=3, year=2003),))
    assert TargetF().advise(past, mse.Status(f_over_fref=0, year=2004)).effort == 2


def test_an_estimate_of_no_fishing_raises_effort_by_the_cap():
    past = data(effort=[1, 1, 1, 5])
    advice = TargetF().advise(past, mse.Status(f_over_fref=0))
    assert Limits(**TargetF.default_limits).apply(advice, past).effort == pytest.approx(6)


def test_a_closed_fishery_may_reopen_up_to_its_last_advice_but_is_not_forced_to():
    past = data(catch=[1, 1, 1, 1], advice=(mse.Advice(catch=100), mse.Advice(catch=0)))
    limits = Limits(max_increase=0.1, max_decrease=0.3)
    held = [limits.apply(mse.Advice(catch=each), past).catch for each in (500, 90, 0)]
    assert held == pytest.approx([110, 90, 0])


def test_limits_on_change_start_from_the_last_advice():
    past = data(catch=[1, 1, 1, 1], advice=(mse.Advice(catch=100),))
    held = Limits(max_decrease=0.3).apply(mse.Advice(catch=10), past)
    assert held.steps == pytest.approx(
        {"catch before limits": 10, "catch held to max_decrease": 70}
    )
    assert held.catch == pytest.approx(70)


@given(*[st.just(0.0) | st.floats(SMALLEST, 1e6)] * 4, st.just(0.0) | st.floats(SMALLEST, 1))
def test_advice_always_ends_between_the_floor_and_the_ceiling(wanted, last, low, width, change):
    limits = Limits(floor=low, ceiling=low + width, max_increase=change, max_decrease=change)
    assert low <= limits.apply(mse.Advice(effort=wanted), data(effort=[last])).effort <= low + width
