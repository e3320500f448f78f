"""The Schaefer stocks, among many from the priors, that could have yielded the catches."""

import math
from functools import cache
from typing import NamedTuple

import attrs
import numpy as np

from estimators.production.status import HIGHEST_HARVEST_RATE
from mse import NoEstimateError, Status, WarningText
from mse.core.data import QUANTITIES
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel

DRAWS, MOST_KEPT, FEWEST_KEPT = 100_000, 2000, 30
B0_OVER_PEAK_CATCH = (1.0, 100.0)
Range = tuple[float, float]


class Priors(NamedTuple):
    """Ranges of r, of the first depletion, and of that at the end of the year at `position`."""

    r: Range
    initial_depletion: Range
    depletion: Range
    position: int


@attrs.frozen(eq=False)
class Viable:
    """The stocks that passed. `paths` has their depletion at the start of each year and the next.

    `share` is their share of the draws.
    """

    years: Ints
    catch: Floats
    priors: Priors
    r: Floats
    b0: Floats
    paths: Floats
    share: float


@cache
def _even_points() -> Floats:
    """Return points that fill a cube evenly, so that the method needs no random numbers."""
    steps = 1.2207440846057595 ** -np.arange(1.0, 4.0)  # the root of x⁴ = x + 1
    return np.asarray((0.5 + np.outer(steps, np.arange(DRAWS))) % 1)


def from_priors(priors: Priors, peak_catch: float) -> tuple[Floats, Floats, Floats]:
    """Return draws of r and b0, which are uniform in the log, and of the first depletion."""
    points = _even_points()
    r, b0 = (
        low * np.exp(math.log(high / low) * own)
        for (low, high), own in zip((priors.r, B0_OVER_PEAK_CATCH), points, strict=False)
    )
    low, high = priors.initial_depletion
    return r, b0 * peak_catch, low + (high - low) * points[2]


@kernel
def _project(catch: Floats, r: Floats, per_b0: Floats, depletion: Floats) -> None:
    """Fish each stock. One that collapses, or grows past b0, stays at zero."""
    for taken in catch:
        for i in range(len(r)):
            before = depletion[i]
            after = before + r[i] * before * (1 - before) - taken * per_b0[i]
            depletion[i] = after if 0 < after <= 1 else 0.0


def viable_stocks(years: Ints, catch: Floats, priors: Priors) -> Viable:
    """Return an even sample of those that never collapse, and pass through the depletion range."""
    r, b0, first = from_priors(priors, float(catch.max()))
    then, (low, high) = first.copy(), priors.depletion
    _project(catch[: priors.position + 1], r, 1 / b0, then)
    last = then.copy()
    _project(catch[priors.position + 1 :], r, 1 / b0, last)
    (passed,) = np.nonzero((last > 0) & (then >= low) & (then <= high))
    if len(passed) < FEWEST_KEPT:
        raise NoEstimateError(
            f"Almost no stock could yield these catches and be at {low:g} to {high:g} of b0 after "
            f"{years[priors.position]}. Widen depletion, initial_depletion or r."
        )
    kept = passed[:MOST_KEPT]
    r, b0, paths = r[kept], b0[kept], np.tile(first[kept], (len(catch) + 1, 1))
    for year in range(len(catch)):
        paths[year + 1] = paths[year]
        _project(catch[year : year + 1], r, 1 / b0, paths[year + 1])
    return Viable(years, catch, priors, r, b0, paths, len(passed) / DRAWS)


def in_year(stocks: Viable, position: int) -> dict[str, Floats]:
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


def parameters(stocks: Viable) -> dict[str, Floats]:
    """Return each stock's parameters, and the following year's catch at Fmsy."""
    return {
        "r": stocks.r,
        "b0": stocks.b0,
        "msy": stocks.r * stocks.b0 / 4,
        "f_msy": -np.log1p(-stocks.r / 2),
        "initial_depletion": stocks.paths[0],
        "catch_at_fref": stocks.r / 2 * stocks.b0 * stocks.paths[-1],
    }


def status_of(draws: dict[str, Floats], year: int) -> Status:
    """Return the medians, with the standard deviations as their errors."""
    medians = {name: float(np.median(each)) for name, each in draws.items()}
    own = {name: medians.pop(name) for name in draws if name not in QUANTITIES}
    se = {name: float(each.std()) for name, each in draws.items()}
    return attrs.evolve(Status(year=year, parameters=own, se=se), **medians)  # type: ignore[arg-type]


def interval(draws: Floats) -> tuple[float, float]:
    """Return the central 95% of some draws."""
    low, high = np.quantile(draws, [0.025, 0.975]).tolist()
    return low, high


def prior_warning(stocks: Viable) -> str:
    """Return how much of the estimate of depletion was assumed."""
    (low, high), position = stocks.priors.depletion, stocks.priors.position
    ends = interval(stocks.paths[position + 1])
    filled = (ends[1] - ends[0]) / (high - low)
    return WarningText(
        f"Depletion after {stocks.years[position]} was assumed to be from {low:g} to {high:g}, and "
        f"the result's 95% interval fills {filled:.0%} of that range. "
        "Catches alone say little of a stock's status.",
        "assumed-depletion",
        share=filled,
    )
