"""Draw each recruit's growth and natural death, once for all the strategies of a replicate."""

import math
from functools import lru_cache
from typing import TypeVar

import numpy as np
import scipy
from numpy.typing import NDArray

from mse.biology.changes import Environment
from mse.biology.cohorts import Cohorts
from mse.biology.stock import Stock
from mse.utils.random_streams import Streams
from operating_models.individual_based.arithmetic import Singles
from operating_models.individual_based.birth import draw_traits
from operating_models.individual_based.layout import Traits

HIGHEST_HAZARD = 17  # no standard exponential number that a fish draws is greater
_NONE = np.empty(0, np.float32)


class NaturalDeaths:
    """A fish first draws its lifespan under the life history's own M, in closed form.

    That lifespan stands for a summed hazard. The fish really dies when its cohort's true hazard,
    month by month, reaches the same sum.
    """

    def __init__(self, cohorts: Cohorts, environment: Environment) -> None:
        self._cohorts, self._environment = cohorts, environment
        life, structure = cohorts.life, cohorts.structure
        given = structure.at_age.columns if structure.at_age else {}
        self.by_length = life.mortality == "lorenzen" and "m" not in given
        self.longest = cohorts.lifetime if structure.plus_group else len(cohorts.ages) / 12
        trends = {each.of for each in environment.changes}
        regrown = structure.plus_group or "length" in given or "linf" in trends
        self._differs = "m" in given or "m" in trends or (self.by_length and regrown)
        self.of_cohort = lru_cache(maxsize=2)(self._of_cohort)

    def _of_cohort(self, year: int, month: int) -> tuple[Singles, Singles]:
        """Return the `lifespans` and `spared` of `draw_traits`, for recruits of a month from 0."""
        if not (self._differs or self._environment.changes):
            return _NONE, _NONE
        years = [self._environment.conditions(year + i) for i in range(math.ceil(self.longest) + 2)]
        spared = np.cumprod([each.survival for each in years]).astype(np.float32)
        if not self._differs:
            return _NONE, spared
        cohorts, life = self._cohorts, self._cohorts.life
        months, rows = np.arange(round(12 * self.longest)), len(cohorts.ages)
        ages = (
            cohorts.ages[np.where(months < rows, months, rows - 12 + (months - rows) % 12)] + 1 / 24
        )
        growth, m_times = np.array([(e.linf, e.m) for e in years])[(month + months) // 12].T
        has_lengths = cohorts.structure.given("length", ages) is not None
        lengths = cohorts.length_moments(ages)[0] if has_lengths else life.length_at(ages)
        true = cohorts.structure.m(life, ages, (lengths * growth)[:, None])[:, 0] * m_times
        least = float(life.m_at(life.need("linf"))) if self.by_length else life.need("m")
        drawn = np.full(math.ceil(12 * HIGHEST_HAZARD / least), least)
        if self.by_length:
            drawn = life.m_at(life.length_at(cohorts.ages[0] + (np.arange(len(drawn)) + 0.5) / 12))
        drawn_sum, true_sum = (np.append(0, np.cumsum(each)) for each in (drawn, true))
        lifespans = np.interp(
            drawn_sum, true_sum, np.arange(len(true_sum)) / 12, right=self.longest + 1
        )
        return lifespans.astype(np.float32), spared


Number = TypeVar("Number", bound=np.generic)

QUANTILES = 2048  # of linf and of k; the outermost lie 3.5 standard deviations out
TRAIT_SCALE = 2**14  # linf and k are stored as whole numbers, on which this is their mean
BYTES_PER_FISH = 2 * 4 + 4
CACHE_BYTES = 250e6  # beyond this, each strategy draws its own copy of the same fish


class RecruitBatch:
    """A fixed number of fish that recruit together, sorted so that the longest-lived come first.

    Its slot in the store is free again once no population refers to it.
    """

    __slots__ = ("_free", "seed", "slot")

    def __init__(self, slot: int, seed: int, free: list[int]) -> None:
        self.slot, self.seed, self._free = slot, seed, free

    def __del__(self) -> None:
        self._free.append(self.slot)


class RecruitStore:
    """The traits of every fish of one replicate, keyed by year, pulse and recruit number.

    `alive[slot, n]` is how many of a batch survive natural mortality until n years after the start
    of their year of recruitment.
    """

    def __init__(self, stock: Stock, streams: Streams, pulses: int, deaths: NaturalDeaths) -> None:
        self._streams, self._pulses, self._deaths = streams, pulses, deaths
        years_in_stock = deaths.longest
        life, r0 = stock.life, stock.recruitment.r0
        self.size = int(np.clip(2 ** round(math.log2(r0 / pulses / 8)), 64, 8192))
        batches_per_year = r0 / self.size + pulses
        self._cache_size = int(CACHE_BYTES / BYTES_PER_FISH / self.size)
        self.usual_batches = int(1.25 * years_in_stock * batches_per_year)  # in one population
        slots = 2 * self.usual_batches + min(self._cache_size, int(60 * batches_per_year))
        # Memory is only taken as slots are first written.
        self.traits = np.empty((slots, 4, self.size), np.uint16)
        self.alive = np.empty((slots, math.ceil(years_in_stock) + 3), np.int64)
        self._free = list(range(slots))[::-1]
        self._cache: dict[tuple[int, int, int], RecruitBatch] = {}
        self._quantiles = _growth_quantiles(life.cv_linf, life.cv_k)
        m, age_from_t0 = life.need("m"), 0.0
        if deaths.by_length:
            m = float(life.m_at(life.need("linf"))) * TRAIT_SCALE
            age_from_t0 = stock.recruitment.recruitment_age - life.t0
        self._mortality = np.array(
            [years_in_stock, life.need("k") / TRAIT_SCALE, m, age_from_t0], np.float32
        )
        self.shared = False

    def batch(self, year: int, pulse: int, number: int) -> RecruitBatch:
        """Return the nth batch of one pulse of recruits."""
        key = (year, pulse, number)
        batch = self._cache.get(key) or self._draw(*key)
        if self.shared and len(self._cache) < self._cache_size:
            self._cache[key] = batch
        return batch

    def _draw(self, year: int, pulse: int, number: int) -> RecruitBatch:
        if not self._free:
            slots = len(self.traits)
            self.traits = with_more_rows(self.traits, 2 * slots)
            self.alive = with_more_rows(self.alive, 2 * slots)
            self._free.extend(range(2 * slots - 1, slots - 1, -1))
        rng = self._streams.get("fish", year, 12 * number + pulse)
        seed, slot = int(rng.bit_generator.random_raw()) >> 1, self._free.pop()
        arrival, alive = pulse / self._pulses, self.alive[slot]
        changes = self._deaths.of_cohort(year, 12 * pulse // self._pulses)
        draw_traits(
            seed, self._quantiles, self._mortality, arrival, *changes, self.traits[slot], alive
        )
        return RecruitBatch(slot, seed, self._free)


@lru_cache(maxsize=4)
def _growth_quantiles(cv_linf: float, cv_k: float) -> Traits:
    """Return rows of equally likely values of normal linf and of gamma k."""
    probabilities = (np.arange(QUANTILES) + 0.5) / QUANTILES
    k = (
        scipy.special.gammaincinv(cv_k**-2, probabilities) * cv_k**2
        if cv_k >= 1e-4
        else np.ones(QUANTILES)
    )
    return np.asarray(
        np.rint(TRAIT_SCALE * np.array([1 + cv_linf * scipy.special.ndtri(probabilities), k])),
        np.uint16,
    )


def with_more_rows(array: NDArray[Number], rows: int) -> NDArray[Number]:
    """Return a copy of an array with room for more rows."""
    larger = np.empty((rows, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
