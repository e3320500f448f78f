import math

import numpy as np
import pytest
from scipy.stats import lognorm

import mse
from control_rules import (
    HockeyStick,
    IcesChr,
    IcesRb,
    IcesRfb,
    IndexRatio,
    IndexSlope,
    IndexTarget,
    LengthTarget,
    MinLength,
    OverfishingRisk,
    PStar,
    SprStep,
    TargetF,
)
from mse import MeanLength, OptionError
from tests.helpers.rule_inputs import advise, data
from tests.helpers.studies import managed, run

FISHED = data(effort=[10, 10, 10, 8])


def assessed(catch_at_fref=1000.0, **fields):
    return mse.Status(parameters={"catch_at_fref": catch_at_fref}, **fields)


@pytest.mark.parametrize(("depletion", "share"), [(0, 0), (0.1, 0), (0.25, 0.5), (0.9, 1)])
def test_the_hockey_stick_is_straight_between_its_corners(depletion, share):
    advice = advise(HockeyStick(fraction=0.8), FISHED, assessed(depletion=depletion))
    assert advice.catch == pytest.approx(800 * share)


def test_the_40_10_rule_is_straight_in_catch():
    levels, rule = [0.1, 0.2, 0.3, 0.4, 0.6], HockeyStick(ramp="catch")
    catches = [advise(rule, FISHED, assessed(750 * x, depletion=x)).catch for x in levels]
    assert catches == pytest.approx([0, 100, 200, 300, 450])


def test_a_hockey_stick_on_effort_starts_from_the_effort_at_the_reference_f():
    rule = HockeyStick(indicator="b_over_bref", sets="effort")
    assert advise(rule, FISHED, mse.Status(b_over_bref=0.625, f_over_fref=2)).effort == 2
    assert advise(rule, FISHED, mse.Status(b_over_bref=2, f_over_fref=0)).effort == 12


def test_a_fishery_closed_on_lengths_reopens_although_it_lands_no_fish():
    rule = {"use": "hockey-stick", "indicator": "spr", "sets": "effort", "limit": 0.45}
    results = run(
        {"fishery.history.f": 0.8},
        monitoring={"landings": {"use": "lengths"}},
        strategies={"stick": {"estimator": "lbar", "rule": rule | {"trigger": 0.6}}},
    )
    catch = managed(results, "catch")
    assert not catch[:, :3].any() and catch[:, 3].all()


@pytest.mark.parametrize(
    ("rule", "options", "key"),
    [
        (HockeyStick, {"limit": 0.5}, "trigger"),
        (HockeyStick, {"trigger": 40}, "trigger"),
        (IndexTarget, {"target": 0.8}, "target"),
        (MinLength, {"length": 30, "l50_multiple": 1}, "length"),
    ],
)
def test_options_that_contradict_each_other_are_refused(rule, options, key):
    with pytest.raises(OptionError) as refusal:
        rule(**options)
    assert refusal.value.key == key


@pytest.mark.parametrize(("se", "sigma"), [({}, 0.36), (100, 0.36), (720, 0.72)])
def test_p_star_is_the_chance_that_the_advice_is_too_high(se, sigma):
    catch = advise(PStar(p_star=0.3), FISHED, assessed(se=se and {"catch_at_fref": se})).catch
    assert lognorm(sigma, scale=1000).cdf(catch) == pytest.approx(0.3)


def test_p_star_buffers_effort_by_the_error_of_f():
    status = mse.Status(f_over_fref=2, se={"f_over_fref": 1})
    advice = advise(PStar(p_star=0.158655, sets="effort"), FISHED, status)
    assert advice.effort == pytest.approx(4 * math.exp(-0.5), rel=1e-5)


@pytest.mark.parametrize(("spr", "effort"), [(0.2, 7.2), (0.35, 8), (0.45, 8), (0.46, 8.8)])
def test_effort_steps_towards_the_spr_target(spr, effort):
    assert advise(SprStep(), FISHED, mse.Status(spr=spr)).effort == pytest.approx(effort)


@pytest.mark.parametrize(("risk", "effort"), [(0, 8.4), (0.25, 8), (1, 6.8)])
def test_effort_answers_the_excess_chance_of_overfishing(risk, effort):
    status = mse.Status(parameters={"p_overfishing": risk})
    assert advise(OverfishingRisk(), FISHED, status).effort == pytest.approx(effort)


@pytest.mark.parametrize(("f", "change"), [(1.0, 0.85), (0.01, 1.05)])
def test_perfect_information_is_certain_about_overfishing(f, change):
    results = run(
        {"fishery.history.f": f},
        monitoring={"truth": {"use": "perfect"}},
        strategies={"risk": {"rule": "overfishing-risk"}},
    )
    assert managed(results, "f")[:, 0] == pytest.approx(f * change)


@pytest.mark.parametrize("rule", [PStar(), OverfishingRisk()])
def test_a_missing_parameter_is_a_plain_refusal(rule):
    with pytest.raises(mse.NoEstimateError, match=f"The status has no {rule.needs[0]}. Why."):
        advise(rule, FISHED, mse.Status(warnings=("Why.",)))


@pytest.mark.parametrize(("now", "catch"), [(0, 0), (4, 12.5), (8, 50), (15, 100), (22, 150)])
def test_index_target_follows_geromont_and_butterworth(now, catch):
    past = data(2011, index=[10] * 10 + [now] * 5, catch=[7] * 5 + [100] * 5 + [3] * 5)
    assert advise(IndexTarget(), past).catch == pytest.approx(catch)


@pytest.mark.parametrize(("now", "catch"), [(81, 40.5), (90, 50), (100, 250 / 3), (105, 100)])
def test_length_target_follows_geromont_and_butterworth(now, catch):
    means = [MeanLength(year=2001 + n, mean=each) for n, each in enumerate([100] * 10 + [now] * 5)]
    life = mse.LifeHistory(lc=50)
    past = data(2011, catch=[100] * 15, mean_lengths=tuple(means), life_history=life)
    assert advise(LengthTarget(), past).catch == pytest.approx(catch)


def test_index_slope_starts_from_four_fifths_of_the_catch_and_then_from_its_own_advice():
    series = {"index": np.exp([0, 0.1, math.nan, 0.3, 0.4]), "catch": [100] * 5}
    assert advise(IndexSlope(), data(2006, **series)).catch == pytest.approx(80 * 1.04)
    later = data(**series, advice=(mse.Advice(catch=50),))
    assert advise(IndexSlope(), later).catch == pytest.approx(50 * 1.04)


def test_an_index_of_zero_counts_as_a_fall():
    advice = advise(IndexSlope(window=2), data(index=[4, 4, 4, 0], catch=[100] * 4))
    assert advice.catch == pytest.approx(80 * (1 - 0.4 * math.log(2)))


def test_a_minimum_length_is_fixed_or_follows_maturity():
    past = data(catch=[1], life_history=mse.LifeHistory(linf=80, l50=40))
    rules = MinLength(), MinLength(l50_multiple=1.1), MinLength(length=35)
    assert [advise(rule, past).min_length for rule in rules] == pytest.approx([40, 44, 35])
    with pytest.raises(mse.NoEstimateError, match="same unit"):
        advise(MinLength(length=350), past)


def test_a_size_limit_saves_only_the_fish_that_survive_release():
    strategies = {"none": {}, "limit": {"rule": {"use": "min-length", "l50_multiple": 2.1}}}
    final = []
    for mortality in (0, 0.5, 1):
        results = run({"fishery.release_mortality": mortality}, strategies=strategies)
        none, limit = (managed(results, "spawning_biomass", name) for name in strategies)
        final.append(limit[:, -1])
    assert limit == pytest.approx(none)
    assert np.all(managed(results, "catch", "limit") < managed(results, "catch", "none"))
    assert np.all(np.diff(final, axis=0) < 0)


@pytest.mark.parametrize(
    ("rule", "points"),
    [
        (TargetF(fraction=0.5), {0.1: 0.5, 2: 0.5}),
        (HockeyStick(limit=0.2, trigger=0.6), {0.2: 0, 0.4: 0.5, 0.9: 1}),
        (PStar(p_star=0.158655), {0: math.exp(-0.36), 1: math.exp(-1)}),
        (SprStep(step=0.2), {0.1: 0.8, 0.4: 1, 0.9: 1.2}),
        (OverfishingRisk(), {0: 1.05, 1: 0.85}),
        (IcesRfb(multiplier=0.9), {0.1: 0.7, 1: 0.9, 1.6: 1.2}),
        (IcesRb(), {1: 0.7, 2: 1, 3: 1.2}),
        (IcesChr(), {0.5: 0.25, 2: 0.5}),
        (IndexRatio(target=2), {1: 0.5, 4: 2}),
        (IndexTarget(), {0.4: 0.125, 1.5: 1}),
        (LengthTarget(), {0.9: 0.5, 1.05: 1}),
        (IndexSlope(), {-0.25: 0.9, 0.25: 1.1}),
    ],
)
def test_a_shape_passes_through_the_points_of_its_formula(rule, points):
    *_, x, y = rule.shape()
    assert np.interp(list(points), x, y) == pytest.approx(list(points.values()), abs=1e-3)
