"""The estimates from the viable stocks, and how far they go beyond the priors."""

import attrs
import numpy as np

from estimators.catch_msy.viable import Viable
from estimators.production.status import HIGHEST_HARVEST_RATE
from mse import Status
from mse.core.data import QUANTITIES
from mse.utils.arrays import Floats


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
    return (
        f"Depletion after {stocks.years[position]} was assumed to be from {low:g} to {high:g}, and "
        f"the result's 95% interval fills {(ends[1] - ends[0]) / (high - low):.0%} of that range. "
        "Catches alone say little of a stock's status."
    )
