"""The assumed life history, as tables by age and by cell of length."""

import math
from functools import lru_cache

import attrs
import numpy as np
import scipy

from estimators.integrated.kernel import WHOLE_YEAR
from estimators.integrated.options import MOST_AGES
from mse import LifeHistory
from mse.biology.life_history import lifespan_from_mortality
from mse.utils.arrays import Floats

CELL_WIDTH = 0.01  # as a share of linf
GROWN = 0.98  # the share of linf at which the plus group starts
TIMES_IN_YEAR = (0.125, 0.375, 0.625, 0.875)


@attrs.frozen(eq=False)
class AgeLengthTables:
    """Each age's lengths, weight and mortality. `edges` bound the cells of length."""

    life: LifeHistory
    ages: Floats
    has_plus_group: bool
    growth_in_year: bool
    edges: Floats
    _keys: dict[float, Floats] = attrs.field(factory=dict, init=False)

    @property
    def lengths(self) -> Floats:
        """Return the middle of each cell."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def weights(self) -> Floats:
        """Return the weight of a fish in each cell."""
        return self.life.weight_at(self.lengths)

    @property
    def spawning_weights(self) -> Floats:
        """Return the spawning biomass of a fish in each cell. Maturity is the mean over a cell."""
        within = np.linspace(self.edges[:-1], self.edges[1:], 9)[1::2]
        return np.asarray(self.weights * self.life.spawning_share_at(within).mean(axis=0))

    @property
    def m(self) -> Floats:
        """Return natural mortality at each age."""
        lengths = self.life.length_at(self.ages + 0.5 * self.growth_in_year)
        return self.life.m_at(np.maximum(lengths, self.edges[1]))

    def key(self, timing: float) -> Floats:
        """Return the share of each age in each cell, at a time of year or through the whole."""
        if timing not in self._keys:
            times = TIMES_IN_YEAR if timing == WHOLE_YEAR else (timing,)
            keys = [self._key_at(self.ages + time * self.growth_in_year) for time in times]
            self._keys[timing] = np.mean(keys, axis=0)
        return self._keys[timing]

    def _key_at(self, ages: Floats) -> Floats:
        life = self.life
        mean = life.length_at(ages)
        # What a change in log k does to length.
        by_k = (life.need("linf") - mean) * life.need("k") * np.maximum(ages - life.t0, 0)
        # Half a cell of spread keeps the mean length right when fish do not vary.
        sd = np.maximum(np.hypot(life.cv_linf * mean, life.cv_k * by_k), self.edges[1] / 2)
        shorter = scipy.special.ndtr((self.edges[1:-1] - mean[:, None]) / sd[:, None])
        return np.asarray(np.diff(shorter, prepend=0, append=1))


def oldest_age(life: LifeHistory, oldest_aged: int) -> tuple[int, bool]:
    """Return the model's last age, and whether it is a plus group.

    A max_age that over 1% of fish would outlive was stated, and the last fish die at it.
    """
    max_age = life.need("max_age")
    if max_age < min(0.99 * lifespan_from_mortality(life.need("m")), MOST_AGES):
        return max(round(max_age) - 1, 3), False
    grown = life.t0 - math.log(1 - GROWN) / life.need("k")
    oldest = min(max(grown, oldest_aged), max_age, MOST_AGES)
    return max(math.ceil(oldest), 3), True


@lru_cache(maxsize=16)
def age_length_tables(
    life: LifeHistory, youngest: int, oldest: int, has_plus_group: bool, growth_in_year: bool
) -> AgeLengthTables:
    """Return the tables, which a strategy asks for again in every year."""
    cells = math.ceil((1.02 + 4 * life.cv_linf) / CELL_WIDTH)
    edges = np.arange(cells + 1) * CELL_WIDTH * life.need("linf")
    ages = np.arange(youngest, oldest + 1.0)
    return AgeLengthTables(life, ages, has_plus_group, growth_in_year, edges)
