"""The two forms of LB-SPR, as tables for the kernel. Lengths are fractions of linf."""

import math
from functools import lru_cache
from typing import Protocol

import attrs
import numpy as np
import scipy

from estimators.lbspr.kernel import LbsprModel
from mse import LifeHistory
from mse.utils.arrays import Floats

# The top class starts at least this far under the longest fish, so that it is never impossible.
MARGIN = 0.03


class Form(Protocol):
    """A form of the model, which can be laid out on any grid of lengths."""

    def reach(self) -> tuple[float, float]:
        """Return where the top class starts at the latest, and where the grid stops."""

    def tabulate(self, edges: Floats) -> LbsprModel:
        """Return the model over the cells between these edges."""


@attrs.frozen
class GrowthGroups:
    """Groups that differ in asymptotic length, each fished by length (Hordyk et al. 2016)."""

    life: LifeHistory
    m_over_k: float
    groups: int

    def reach(self) -> tuple[float, float]:
        """Return where the top class starts at the latest, and where the grid stops."""
        cv = self.life.cv_linf if self.groups > 1 else 0.0
        return 1 + 2 * cv - max(cv / 2, MARGIN), 1 + 2 * cv

    def tabulate(self, edges: Floats) -> LbsprModel:
        """Return the model over the cells between these edges."""
        varies = self.groups > 1 and self.life.cv_linf > 0
        deviates = np.linspace(-2, 2, self.groups) if varies else np.zeros(1)
        linfs = 1 + self.life.cv_linf * deviates[:, None]
        grown = np.minimum(edges / linfs, 1)
        # No fish leaves the cell that holds its asymptote. A vast finite time says so without NaN.
        ages = np.where(grown < 1 - 1e-12, -np.log1p(-np.minimum(grown, 1 - 1e-12)), 1e9)
        # Maturity and sex change scale with each group's asymptote.
        eggs = _mean_spawning(self.life, grown, self.life.weight_b) * linfs**self.life.weight_b
        recruits = np.exp(-(deviates**2) / 2)
        return LbsprModel(
            by_age=False,
            edges=edges,
            table=np.diff(ages),
            eggs=eggs,
            recruits=recruits,
            m=self.m_over_k,
        )


@attrs.frozen
class AgeClasses:
    """Relative ages, with normal lengths at each age (Hordyk et al. 2015, Eq. 22–32)."""

    life: LifeHistory
    m_over_k: float
    age_classes: int

    def reach(self) -> tuple[float, float]:
        """Return where the top class starts at the latest, and where the grid stops."""
        oldest = 1 - 0.01 ** (1 / self.m_over_k)  # the mean length in the last age class
        cv = self.life.cv_linf
        return oldest * (1 + 3 * cv - MARGIN), oldest * (1 + 4 * cv + MARGIN)

    def tabulate(self, edges: Floats) -> LbsprModel:
        """Return the model over the cells between these edges."""
        # The last age class is the one that 1% of an unfished cohort reaches.
        m = -math.log(0.01) / (self.age_classes - 1)
        means = -np.expm1(-m / self.m_over_k * np.arange(self.age_classes)[:, None])
        # Without a floor, a small CV would leave lengths that no age class has.
        growth = (1 - means) * -math.expm1(-m / self.m_over_k)
        sds = np.maximum(self.life.cv_linf * means, growth / 2 + 1e-9)
        below = scipy.special.ndtr((edges - means) / sds)
        # The first and last cells take in the tails.
        below[:, 0] = 0
        below[:, -1] = 1
        table = np.diff(below)
        eggs = (table @ _mean_spawning(self.life, edges, 0))[:, None] * means**self.life.weight_b
        return LbsprModel(
            by_age=True, edges=edges, table=table, eggs=eggs, recruits=np.ones(1), m=m
        )


def _mean_spawning(life: LifeHistory, edges: Floats, exponent: float) -> Floats:
    """Return each cell's mean of the spawning share × length^exponent, exact enough at an edge."""
    areas = np.interp(edges, *_spawning_under(life, float(edges.max()), exponent))
    return np.asarray(np.diff(areas) / np.maximum(np.diff(edges), 1e-12))


@lru_cache(maxsize=16)
def _spawning_under(life: LifeHistory, top: float, exponent: float) -> tuple[Floats, Floats]:
    """Return lengths up to `top`, and the integral of spawning share × length^exponent to each."""
    step = top / 1000
    points = np.arange(1001, dtype=np.float64) * step
    middles = points[1:] - step / 2
    heights = life.spawning_share_at(middles * life.need("linf")) * middles**exponent
    return points, np.concatenate(([0], np.cumsum(heights) * step))
