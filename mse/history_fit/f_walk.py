"""Compiled: the priors on F that stand in for catches, in a history that has none.

They are wide on purpose. A tighter walk misses a sudden cut in F, and a tighter level reads a
lightly fished stock as a heavily fished one.
"""

import math

from mse.history_fit.forward import InitialStock
from mse.history_fit.layout import STOCK, FitData, Slopes
from mse.utils.arrays import Floats
from mse.utils.jit import light_subroutine

# Standard deviations, all of logs.
YEARLY_STEP = 0.3  # of F, from one year to the next
FIRST_STEP = 1.0  # from the initial F to that of the first year
LEVEL_SD = 2.0  # of the mean of F, about M
START_SD = 1.0  # of the initial equilibrium's spawning biomass over the unfished
START_DEPLETION = 0.5  # the median of that ratio


@light_subroutine
def walk_prior(evidence: FitData, values: Floats, f: Floats, d: Slopes) -> float:
    """Return the log density of a random walk in the fleets' total ln F, and add to its slopes."""
    if evidence.f_level == 0:
        return 0.0
    years = len(f) - 1  # the last year only repeats an earlier one's F
    total = 0.0
    before = -1  # the last year with any fishing
    fished_years = 0
    summed_logs = 0.0
    for year in range(years):
        if _total(f, year) == 0:
            continue
        log_f = math.log(_total(f, year))
        if before >= 0:
            sd = YEARLY_STEP * math.sqrt(year - before)
            jump = (log_f - math.log(_total(f, before))) / sd
            total -= jump**2 / 2
            _add_log_slope(f, year, -jump / sd, d.f)
            _add_log_slope(f, before, jump / sd, d.f)
        elif values[STOCK.initial_f] > 0:
            jump = (log_f - math.log(values[STOCK.initial_f])) / FIRST_STEP
            total -= jump**2 / 2
            _add_log_slope(f, year, -jump / FIRST_STEP, d.f)
            d.values[STOCK.initial_f] += jump / FIRST_STEP / values[STOCK.initial_f]
        before = year
        fished_years += 1
        summed_logs += log_f

    departure = (summed_logs / fished_years - math.log(evidence.f_level)) / LEVEL_SD
    for year in range(years):
        if _total(f, year) > 0:
            _add_log_slope(f, year, -departure / LEVEL_SD / fished_years, d.f)
    return total - departure**2 / 2


@light_subroutine
def _total(f: Floats, year: int) -> float:
    total = 0.0
    for fleet in range(f.shape[1]):
        total += f[year, fleet]
    return total


@light_subroutine
def _add_log_slope(f: Floats, year: int, slope: float, d_f: Floats) -> None:
    """Pass a slope in the log of a year's total F to each fleet's F."""
    for fleet in range(f.shape[1]):
        d_f[year, fleet] += slope / _total(f, year)


@light_subroutine
def start_prior(evidence: FitData, initial: InitialStock) -> tuple[float, float]:
    """Return the log density of the starting depletion, and its slope in the log of that."""
    if not evidence.has_start_prior:
        return 0.0, 0.0
    departure = math.log(initial.spr * initial.relative_recruits / START_DEPLETION) / START_SD
    return -(departure**2) / 2, -departure / START_SD
