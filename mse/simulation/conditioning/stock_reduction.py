"""A candidate history: the stock that takes the observed catches and ends at a drawn depletion."""

import math
from collections.abc import Callable, Mapping
from functools import cache

import attrs
import numpy as np
import scipy

from mse.simulation.conditioning.length_likelihood import LengthFit, LengthLikelihood
from mse.simulation.true_system import TrueSystem
from mse.utils.arrays import Floats
from mse.utils.random_streams import Streams

TOLERANCE = 0.001  # of each catch, and of the depletion
MOST_DOUBLINGS = 14


@attrs.frozen(eq=False, kw_only=True)
class Candidate:
    """`values` are those drawn. `biomass` is at the start of each year of the history.

    `fished` is what it would be if all areas were as dense as those where people fish.
    """

    draw: int
    values: Mapping[str, float]
    r0: float
    b0: float
    depletion: float
    biomass: Floats
    fished: Floats
    lengths: LengthFit


def solve(
    system: TrueSystem,
    streams: Streams,
    lengths: LengthLikelihood,
    draw: int,
    values: Mapping[str, float],
) -> Candidate | None:
    """Return the stock that fits a system's catches and depletion, or None if no size does.

    A stock twice the size under twice the catch is the same in every other way, so it is the
    catches that are scaled, on one population, and r0 follows.
    """
    assert system.observed is not None and system.history.depletion is not None
    catches, target, limit = (
        system.observed.catch,
        system.history.depletion,
        system.fishery.min_length,
    )
    start = system.start_history(system.stock, streams, system.history.initial_f or 0.0)

    @cache
    def excess(log_scale: float) -> float:
        population = start.copy()
        for catch in (catches * math.exp(log_scale)).tolist():
            population.advance(population.f_for_catch(catch, limit), limit)
        miss = system.depletion(population.advance(0.0, limit)) - target
        return miss if abs(miss) > TOLERANCE * target else 0.0  # which ends the search

    curves = system.baseline
    removable = max(1 - target, 0.05) * (curves.b0 + 1.3 * curves.msy * len(catches))
    log_scale = _root(excess, math.log(removable / catches.sum()))
    if log_scale is None or excess(log_scale) != 0:
        return None
    scale, population, biomass, at_length = math.exp(log_scale), start.copy(), [], {}
    for year, catch in zip(system.observed.years.tolist(), (catches * scale).tolist(), strict=True):
        outcome = population.advance(population.f_for_catch(catch, limit), limit)
        if outcome.catch < catch * (1 - TOLERANCE):
            return None
        fished = outcome.areas.where_fished(np.ones(1)) if outcome.areas else outcome.biomass
        biomass.append((outcome.biomass, fished))
        if year in lengths.years:
            at_length[year] = (population.catch_at_length(), population.exploitable_at_length())
    lc = system.observed.life_history.lc or system.fishery.full_length(system.stock.life)
    return Candidate(
        draw=draw,
        values=values,
        r0=system.stock.recruitment.r0 / scale,
        b0=curves.b0 / scale,
        depletion=target,
        biomass=np.array(biomass)[:, 0] / scale,
        fished=np.array(biomass)[:, 1] / scale,
        lengths=lengths.fit(at_length, population.grid, lc),
    )


def _root(falling: Callable[[float], float], guess: float) -> float | None:
    step = math.log(1.3) * (1 if falling(guess) > 0 else -1)
    for _ in range(MOST_DOUBLINGS):
        if falling(guess) * falling(guess + step) <= 0:
            return float(scipy.optimize.brentq(falling, guess, guess + step, xtol=1e-7))
        guess, step = guess + step, math.copysign(math.log(2), step)
    return None
