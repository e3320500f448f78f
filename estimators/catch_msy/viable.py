"""The Schaefer stocks, among many from the priors, that could have yielded the catches."""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import attrs
import numpy as np

from estimators.production.status import HIGHEST_HARVEST_RATE
from mse import NoEstimateError, Status, WarningText
from mse.core.data import QUANTITIES
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel

DRAWS = 100_000
MOST_KEPT = 2000
FEWEST_KEPT = 30
B0_OVER_PEAK_CATCH = (1.0, 100.0)

Range = tuple[float, float]


class Priors(NamedTuple):
    """Ranges of r, of the first depletion, and of depletion after the year at `position`."""

    r: Range
    initial_depletion: Range
    depletion: Range
    position: int


@attrs.frozen(eq=False)
class ViableStocks:
    """The stocks that survive the catches and pass through the range of depletion.

    `paths` has a column for each stock, and a row for its depletion at the start of each year and
    of the year after. `share` is the share of all draws that were viable.
    """

    years: Ints
    catch: Floats
    priors: Priors
    r: Floats
    b0: Floats
    paths: Floats
    share: float


def viable_stocks(years: Ints, catch: Floats, priors: Priors) -> ViableStocks:
    """Return an even sample of the stocks that never collapse and pass through the range."""
    r, b0, initial_depletion = draw_from_priors(priors, float(catch.max()))
    judged_depletion = initial_depletion.copy()
    _project(catch[: priors.position + 1], r, 1 / b0, judged_depletion)
    final_depletion = judged_depletion.copy()
    _project(catch[priors.position + 1 :], r, 1 / b0, final_depletion)

    low, high = priors.depletion
    is_viable = (final_depletion > 0) & (judged_depletion >= low) & (judged_depletion <= high)
    viable = np.flatnonzero(is_viable)
    if len(viable) < FEWEST_KEPT:
        raise NoEstimateError(
            f"Almost no stock could yield these catches and be at {low:g} to {high:g} of b0 after "
            f"{years[priors.position]}. Widen depletion, initial_depletion or r."
        )

    # Only the stocks that are kept have every year's depletion stored.
    kept = viable[:MOST_KEPT]
    r = r[kept]
    b0 = b0[kept]
    paths = np.tile(initial_depletion[kept], (len(catch) + 1, 1))
    for year in range(len(catch)):
        paths[year + 1] = paths[year]
        _project(catch[year : year + 1], r, 1 / b0, paths[year + 1])
    return ViableStocks(years, catch, priors, r, b0, paths, share=len(viable) / DRAWS)


def draw_from_priors(priors: Priors, peak_catch: float) -> tuple[Floats, Floats, Floats]:
    """Return draws of r and b0, which are uniform in the log, and of the first depletion."""
    for_r, for_b0, for_depletion = _even_points()
    r = _log_uniform(priors.r, for_r)
    b0 = _log_uniform(B0_OVER_PEAK_CATCH, for_b0) * peak_catch
    low, high = priors.initial_depletion
    return r, b0, low + (high - low) * for_depletion


def _log_uniform(ends: Range, probabilities: Floats) -> Floats:
    low, high = ends
    return np.asarray(low * np.exp(math.log(high / low) * probabilities))


@cache
def _even_points() -> Floats:
    """Return points that fill a cube evenly, so that the method needs no random numbers."""
    steps = 1.2207440846057595 ** -np.arange(1.0, 4.0)  # the root of x⁴ = x + 1
    return np.asarray((0.5 + np.outer(steps, np.arange(DRAWS))) % 1)


@kernel
def _project(catch: Floats, r: Floats, inverse_b0: Floats, depletion: Floats) -> None:
    """Take the catches from each stock's `depletion`, in place.

    A stock that collapses, or grows past b0, is set to zero and stays there.
    """
    for taken in catch:
        for i in range(len(r)):
            before = depletion[i]
            after = before + r[i] * before * (1 - before) - taken * inverse_b0[i]
            depletion[i] = after if 0 < after <= 1 else 0.0


def status_draws(stocks: ViableStocks, position: int) -> dict[str, Floats]:
    """Return each stock's status in a year. F is defined as for `schaefer`."""
    depletion = stocks.paths[position]
    biomass = depletion * stocks.b0
    f = -np.log1p(-np.minimum(stocks.catch[position] / biomass, HIGHEST_HARVEST_RATE))
    return {
        "biomass": biomass,
        "depletion": depletion,
        "f": f,
        "f_over_fref": f / -np.log1p(-stocks.r / 2),
        "b_over_bref": 2 * depletion,
    }


def parameter_draws(stocks: ViableStocks, interim: Iterable[float] = ()) -> dict[str, Floats]:
    """Return each stock's parameters, and its forecasts for the year after the `interim` catches.

    Those catches are only assumed, so a stock that they would empty is kept, with no fish.
    """
    depletion = stocks.paths[-1]
    for catch in interim:
        growth = stocks.r * depletion * (1 - depletion)
        depletion = np.maximum(depletion + growth - catch / stocks.b0, 0)
    return {
        "r": stocks.r,
        "b0": stocks.b0,
        "msy": stocks.r * stocks.b0 / 4,
        "f_msy": -np.log1p(-stocks.r / 2),
        "initial_depletion": stocks.paths[0],
        "catch_at_fref": stocks.r / 2 * stocks.b0 * depletion,
        "next_depletion": depletion,
        "next_b_over_bref": 2 * depletion,
    }


def status_of(draws: dict[str, Floats], year: int) -> Status:
    """Return the medians of some draws, with their standard deviations as the errors."""
    medians = {name: float(np.median(values)) for name, values in draws.items()}
    return Status(
        biomass=medians.get("biomass"),
        depletion=medians.get("depletion"),
        f=medians.get("f"),
        f_over_fref=medians.get("f_over_fref"),
        b_over_bref=medians.get("b_over_bref"),
        year=year,
        parameters={name: value for name, value in medians.items() if name not in QUANTITIES},
        se={name: float(values.std()) for name, values in draws.items()},
    )


def interval(draws: Floats) -> tuple[float, float]:
    """Return the central 95% of some draws."""
    low, high = np.quantile(draws, [0.025, 0.975]).tolist()
    return low, high


def prior_warning(stocks: ViableStocks) -> str:
    """Return a warning that says how much of the estimate of depletion was assumed."""
    low, high = stocks.priors.depletion
    position = stocks.priors.position
    lower_limit, upper_limit = interval(stocks.paths[position + 1])
    filled = (upper_limit - lower_limit) / (high - low)
    return WarningText(
        f"Depletion after {stocks.years[position]} was assumed to be from {low:g} to {high:g}, and "
        f"the result's 95% interval fills {filled:.0%} of that range. "
        "Catches alone say little of a stock's status.",
        "assumed-depletion",
        share=filled,
    )
