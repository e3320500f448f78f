"""A fitted production model's stock at the start of the advice year."""

import math
from typing import NamedTuple

import numpy as np

from estimators.production.fit import ProductionFit
from estimators.production.kernel import production
from mse.utils.arrays import Floats


class Forecast(NamedTuple):
    """Depletion after the last known catch and every interim one.

    `gradient` is that of its log, by the logs of r, b0, and depletion after the last known catch.
    `shocks` is the variance of its log for each unit of variance in a year's process error.
    `emptied_in` is the year whose catch leaves no stock, if there is one.
    """

    depletion: float
    gradient: Floats
    shocks: float = 0.0
    emptied_in: int | None = None


def forecast_of(fit: ProductionFit) -> Forecast:
    """Project the fitted stock through the interim catches."""
    depletion = float(fit.depletion[-1])
    if not depletion > 0:
        return Forecast(0.0, np.zeros(3), emptied_in=int(fit.series.years[-1]))
    gradient = np.array([0.0, 0.0, 1.0])
    shocks = 0.0
    for year, catch in fit.series.interim.items():
        growth, slope = surplus_production(fit, depletion)
        taken = catch / fit.b0
        following = depletion + growth - taken
        if not following > 0:
            return Forecast(0.0, np.zeros(3), emptied_in=year)
        # The share of an error in log depletion that passes to the following year.
        carried = (1 + slope) * depletion / following
        gradient = carried * gradient + np.array([growth, taken, 0.0]) / following
        shocks = carried**2 * shocks + 1
        depletion = following
    return Forecast(depletion, gradient, shocks)


def surplus_production(fit: ProductionFit, depletion: float) -> tuple[float, float]:
    """Return a year's surplus production over b0, and its derivative by depletion."""
    growth, slope = production(fit.curve.fox, depletion, math.log(depletion))
    return fit.r * growth, fit.r * slope
