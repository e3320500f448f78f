"""Forecasts are for the advice year, and a rule takes its share from that same year's stock.

Expected values come from each model's equations, which are written out again here.
"""

import math

import attrs
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import mse
from control_rules import HockeyStick
from estimators import CatchMsy, Fox, Schaefer, StateSpace
from tests.helpers.state_space_stocks import simulated

R, B0 = 0.3, 2000
CATCHES = [*np.linspace(60, 260, 10), *[70] * 8, 150, 330]
# Surplus production, and the share of the stock that is caught at MSY.
CURVES = {
    Schaefer: (lambda b: R * b * (1 - b / B0), R / 2),
    Fox: (lambda b: R * b * math.log(B0 / b), R),
}


def biomass_under(catches, model=Schaefer, shocks=None):
    """Return the biomass at the start of each year, and of the year after."""
    surplus, _ = CURVES[model]
    biomass = [B0]
    for year, catch in enumerate(catches):
        shock = 1 if shocks is None else shocks[year]
        biomass.append((biomass[-1] + surplus(biomass[-1]) - catch) * shock)
    return np.array(biomass)


def exact_data(model=Schaefer):
    index = biomass_under(CATCHES, model)[:-1] / 100
    return mse.Data(years=range(2001, 2021), catch=CATCHES, index=index)


def with_interim(data, catches):
    """Return the data with an agreed catch in each of some following years."""
    first = data.advice_year
    agreed = tuple(mse.Advice(year=first + row, catch=catch) for row, catch in enumerate(catches))
    advice_year = first + len(catches)
    return attrs.evolve(
        data, interim=agreed, advice_year=advice_year, first_managed_year=advice_year
    )


@pytest.mark.parametrize("interim", [[], [300], [0, 250]])
@pytest.mark.parametrize("model", [Schaefer, Fox])
def test_the_hockey_stick_takes_its_share_and_its_catch_from_the_advice_year(model, interim):
    data = with_interim(exact_data(model), interim)
    status = model(initial_depletion=1).estimate(data)
    advice = HockeyStick(limit=0.1, trigger=0.9).advise(data, status)

    biomass = biomass_under([*CATCHES, *interim], model)[-1]
    _, harvest_rate = CURVES[model]
    share = (biomass / B0 - 0.1) / 0.8
    assert status.year == 2020
    assert advice.catch == pytest.approx(share * harvest_rate * biomass, rel=1e-5)
    label = f"Depletion at the start of {2021 + len(interim)}"
    assert advice.steps[label] == pytest.approx(biomass / B0, rel=1e-5)


def test_a_last_row_with_only_an_index_is_fished_at_the_last_catch():
    index = biomass_under(CATCHES) / 100
    data = mse.Data(years=range(2001, 2022), catch=[*CATCHES, math.nan], index=index)
    findings = Schaefer(initial_depletion=1, bootstraps=0).assess(data)
    biomass = biomass_under([*CATCHES, CATCHES[-1]])[-1]
    assert findings.parameters["catch_at_fref"] == pytest.approx(R / 2 * biomass, rel=1e-5)
    assert "assumed-interim-catch" in [warning.kind for warning in findings.warnings]


def test_an_interim_catch_that_empties_the_stock_leaves_nothing_to_advise():
    status = Schaefer(initial_depletion=1).estimate(with_interim(exact_data(), [5000, 10]))
    assert (status.parameters["catch_at_fref"], status.parameters["next_depletion"]) == (0, 0)
    assert "no-stock-left" in [warning.kind for warning in status.warnings]


@pytest.mark.parametrize("process_sd", [0, 0.06])
def test_a_forecasts_interval_covers_the_truth_two_interim_years_on(process_sd):
    rng = np.random.default_rng(1)
    catches = [catch * 0.8 for catch in CATCHES]
    interim = [200, 200]
    covered = []
    for _ in range(200):
        shocks = rng.lognormal(0, process_sd, len(catches) + len(interim))
        biomass = biomass_under([*catches, *interim], shocks=shocks)
        index = biomass[: len(catches)] * rng.lognormal(0, 0.03, len(catches))
        data = with_interim(mse.Data(years=range(2001, 2021), catch=catches, index=index), interim)
        try:
            status = Schaefer(initial_depletion=1).estimate(data)
        except mse.NoEstimateError:
            continue
        miss = status.parameters["next_depletion"] - biomass[-1] / B0
        covered.append(abs(miss) < 1.96 * status.se["next_depletion"])
    assert len(covered) > 150
    assert np.mean(covered) > 0.85


def test_an_indicator_with_no_forecast_is_the_statuss_own_and_says_so():
    status = mse.Status(year=2019, depletion=0.25, parameters={"catch_at_fref": 200.0})
    advice = HockeyStick().advise(exact_data(), status)
    assert advice.catch == pytest.approx(100)
    assert advice.steps["Depletion in 2019"] == 0.25


def test_catch_msy_projects_its_stocks_and_keeps_its_range_with_the_year_first_judged():
    final = biomass_under(CATCHES)[-1] / B0
    estimator = CatchMsy(
        r=(R * 0.999, R * 1.001), initial_depletion=(1, 1), depletion=(final - 0.01, final + 0.01)
    )
    lagged = with_interim(exact_data(), [300, 100])
    biomass = biomass_under([*CATCHES, 300, 100])[-1]
    first = estimator.estimate(lagged)
    assert first.parameters["next_depletion"] == pytest.approx(biomass / B0, rel=0.01)
    assert first.parameters["catch_at_fref"] == pytest.approx(R / 2 * biomass, rel=0.01)

    # Two years on, those catches are data. They say nothing new of the stock.
    later = mse.Data(
        years=range(2001, 2023),
        catch=[*CATCHES, 300, 100],
        first_managed_year=2023,
        advice_year=2025,
    )
    assert estimator.estimate(later).parameters["b0"] == pytest.approx(first.parameters["b0"])


def test_the_state_space_forecast_follows_its_differential_equation_through_the_interim():
    data, _ = simulated(4, years=25)
    estimator = StateSpace(shape=2, steps=32)
    now = estimator.estimate(data)
    interim = [0.3 * now.biomass, 0.0]
    later = estimator.estimate(with_interim(data, interim))
    r, b0, sigma = (now.parameters[name] for name in ("r", "b0", "sigma_b"))

    def year_at(f, biomass):
        """Return the biomass after a year, and the year's catch."""

        def rates(_, state):
            return [state[0] * (r * (1 - state[0] / b0) - f - sigma**2 / 2), f * state[0]]

        return solve_ivp(rates, (0, 1), [biomass, 0], rtol=1e-8).y[:, -1]

    opening = now.parameters["next_depletion"] * b0
    f = brentq(lambda f: year_at(f, opening)[1] - interim[0], 0, 5)
    biomass, _ = year_at(0, year_at(f, opening)[0])
    _, catch = year_at(now.parameters["f_msy"], biomass)
    assert later.depletion == now.depletion
    assert later.parameters["next_depletion"] == pytest.approx(biomass / b0, rel=0.01)
    assert later.parameters["catch_at_fref"] == pytest.approx(catch, rel=0.01)
    # F wanders for two more years, so the catch that it would take is less sure.
    cvs = [status.se["next_catch"] / status.parameters["next_catch"] for status in (now, later)]
    assert cvs[1] ** 2 > cvs[0] ** 2 + now.parameters["sigma_f"] ** 2
