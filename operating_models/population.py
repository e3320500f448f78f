"""What both operating models share: the timing of recruitment, and the reef."""

import copy
import math
from abc import ABC, abstractmethod
from functools import cache, lru_cache
from typing import Self

import attrs
import numpy as np

from mse.biology.cohorts import Cohorts
from mse.biology.fishery import Fishery
from mse.biology.life_history import LifeHistory
from mse.biology.recruitment import Deviations
from mse.biology.stock import LengthGrid, Stock
from mse.core.operating_model import Year
from mse.utils.arrays import Floats, Ints
from mse.utils.random_streams import Streams
from operating_models.landscape import Reef


@attrs.frozen(eq=False)
class ByLength:
    """By fine length class: weight, spawning weight, and the shares of F that land and kill."""

    weight: Floats
    spawning: Floats
    kept: Floats
    killed: Floats


@lru_cache(maxsize=64)
def by_length(life: LifeHistory, fishery: Fishery, min_length: float | None) -> ByLength:
    """Return the tables under a size limit."""
    grid = LengthGrid.fine(life)
    weight = life.weight_at(grid.middles)
    kept, killed = fishery.kept_and_killed(life, grid.edges[:-1], grid.edges[1:], min_length)
    return ByLength(weight, weight * life.spawning_share_at(grid.middles), kept, killed)


class ReefPopulation(ABC):
    """Fish that recruit by Beverton-Holt, and settle on a reef for life."""

    def __init__(
        self, stock: Stock, cohorts: Cohorts, reef: Reef, streams: Streams, year: int
    ) -> None:
        self.stock = stock
        self.cohorts = cohorts
        self.fishery = cohorts.fishery
        self.grid = cohorts.grid
        self.baseline = by_length(stock.life, self.fishery, self.fishery.min_length)
        self.pulses = min(stock.recruitment.pulses, cohorts.steps)
        self.lifetime = math.ceil(len(cohorts.ages) / cohorts.steps)
        self.year = year - self.lifetime
        self._deviations = Deviations(stock.recruitment, streams, self.year)
        self._unfished_spawning = math.nan
        self._past_spawning: tuple[float, ...] = ()
        self._recruits: Floats | None = None
        # Drawn only if a survey needs it, and then shared by every copy.
        self.landscape = cache(lambda: reef.draw(streams.get("reef")))

    def fill(self, f: float) -> Self:
        """Spin up: simulate one lifespan from empty, on the recruits that a constant F sustains."""
        recruitment, min_length = self.stock.recruitment, self.fishery.min_length
        unfished, fished = self.cohorts.per_recruit(np.array([0.0, f]), min_length, self.pulses)[0]
        recruits = float(recruitment.at_equilibrium(fished / unfished))
        self._unfished_spawning = recruitment.r0 * unfished
        self._past_spawning = (recruits * fished,) * recruitment.recruitment_age
        for _ in range(self.lifetime):
            self._recruit(self._year_class(recruits))
            self._project_year(f, min_length)
            self.year += 1
        return self

    def _year_class(self, expected: float) -> Floats:
        recruits = expected * self._deviations.shares(self.year)
        return recruits if len(recruits) == self.pulses else recruits.sum(keepdims=True)

    def _begin_year(self) -> None:
        if self._recruits is None:
            parents = self._past_spawning[0] if self._past_spawning else self._spawning_biomass()
            expected = self.stock.recruitment.expected(parents / self._unfished_spawning)
            self._recruits = self._year_class(expected)
            self._recruit(self._recruits)

    def advance(self, f: float, min_length: float | None) -> Year:
        """Simulate one year under a fishing mortality and a size limit."""
        self._begin_year()
        outcome = self._project_and_record(f, min_length)
        self._past_spawning = (*self._past_spawning, outcome.spawning_biomass)[1:]
        self._recruits = None
        self.year += 1
        return outcome

    def f_for_catch(self, catch: float, min_length: float | None) -> float:
        """Return the F that would land a catch in the coming year, or max_f if none would."""
        self._begin_year()
        return self._solve_f(catch, min_length) if catch > 0 else 0.0

    def copy(self) -> Self:
        """Return an independent copy with the same future random draws."""
        return copy.copy(self)

    @abstractmethod
    def sight(
        self, cells: Ints, chance: float, rng: np.random.Generator
    ) -> tuple[Ints, Ints, Floats]:
        """Survey the exploitable fish in some cells, at the start of the last year simulated.

        Each is seen with probability `chance`. Return three arrays, with a row for each sighting:
        position in `cells`, length class, and number seen.
        """

    @abstractmethod
    def _spawning_biomass(self) -> float:
        """Return spawning biomass now, before the year's recruits."""

    @abstractmethod
    def _recruit(self, recruits: Floats) -> None:
        """Add the recruits of each of the coming year's pulses."""

    @abstractmethod
    def _project_year(self, f: float, min_length: float | None) -> object:
        """Apply a year of growth and mortality."""

    @abstractmethod
    def _project_and_record(self, f: float, min_length: float | None) -> Year:
        """Do the same, and return the opening stock and the year's totals."""

    @abstractmethod
    def _solve_f(self, catch: float, min_length: float | None) -> float:
        """Return the F for a positive catch."""
