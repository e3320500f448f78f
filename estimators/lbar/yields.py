"""Equilibrium yield over F and lc (Ault et al. 2019), and over steepness (Ault et al. 2014)."""

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators.mean_length.per_recruit import PerRecruit, per_recruit
from mse.utils.arrays import Floats

STEEPNESSES = (1.0, 0.9, 0.8, 0.7, 0.5)


def recruits(spr: Floats, steepness: float) -> Floats:
    """Return Beverton-Holt recruitment at equilibrium, as a share of its unfished level."""
    h = steepness
    spr = np.maximum(spr, 1e-300)  # no division by zero
    return np.asarray(np.maximum(4 * h * spr - (1 - h), 0) / ((5 * h - 1) * spr))


def equilibrium_yield(model: PerRecruit, f: ArrayLike, steepness: float) -> Floats:
    """Return the yield under each F, for each recruit of the unfished stock."""
    outcome = model.at(f)
    return outcome.yield_per_recruit * recruits(outcome.spr, steepness)


def f_at_greatest_yield(model: PerRecruit, steepness: float) -> float:
    """Return Fmsy to 0.2%, or infinity if yield is still rising at 50 times M."""
    f = model.m * np.geomspace(0.001, 50, 3000)
    best = equilibrium_yield(model, f, steepness).argmax()
    return float(f[best]) if best < len(f) - 1 else math.inf


@attrs.frozen(eq=False)
class Isopleths:
    """SPR and yield per recruit, with a row for each `lc` and a column for each `f`."""

    f: Floats
    lc: Floats
    spr: Floats
    yield_per_recruit: Floats

    @classmethod
    def of(cls, model: PerRecruit, f: Floats) -> "Isopleths":
        """Return the surfaces over most of the lengths that fish grow through, and the stock's."""
        life = model.life
        first, last = life.length_at([0, life.need("max_age")])
        low = min(max(first, 0.1 * last), 0.9 * model.lc)
        high = max(0.95 * last, model.lc)
        lc = np.linspace(low, high, 100)
        outcomes = [per_recruit(life, float(length)).at(f) for length in lc]
        spr = np.stack([outcome.spr for outcome in outcomes])
        yields = np.stack([outcome.yield_per_recruit for outcome in outcomes])
        return cls(f, lc, spr, yields)

    def eumetric(self) -> Floats:
        """Return the lc that gives the greatest yield at each F (Beverton & Holt 1957)."""
        return np.where(self.f > 0, self.lc[self.yield_per_recruit.argmax(axis=0)], math.nan)
