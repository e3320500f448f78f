"""Draw each fish's growth and fate at birth, once for all the strategies of a replicate."""

import math
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv, ndtri

from mse.biology.stock import Stock
from mse.utils.arrays import Ints
from mse.utils.random_streams import Streams
from operating_models.individual_based import kernels

Number = TypeVar("Number", bound=np.generic)

QUANTILES = 2048  # of linf and of k; the outermost lie 3.5 standard deviations out
MEAN = 2**14  # the whole number that stands for the mean linf, and for the mean k
BYTES_A_FISH = 2 * 4 + 4
KEPT_BYTES = 250e6  # beyond this, each strategy draws its own copy of the same fish


class Brood:
    """A fixed number of fish born together, sorted so that the longest-lived come first.

    `alive[n]` is how many escape natural death until the nth new year after the start of their
    year of birth. The brood's slot is free again once no population holds it.
    """

    __slots__ = ("_free", "alive", "seed", "slot")

    def __init__(self, slot: int, seed: int, alive: Ints, free: list[int]) -> None:
        self.slot, self.seed, self.alive, self._free = slot, seed, alive, free

    def __del__(self) -> None:
        self._free.append(self.slot)


class Births:
    """The traits of every fish of one replicate, keyed by year, pulse and recruit number."""

    def __init__(self, stock: Stock, streams: Streams, pulses: int, years_in_stock: float) -> None:
        self._streams, self._pulses = streams, pulses
        self._new_years = math.ceil(years_in_stock) + 3
        life, r0 = stock.life, stock.recruitment.r0
        self.size = int(np.clip(2 ** round(math.log2(r0 / pulses / 8)), 64, 8192))
        a_year = r0 / self.size + pulses
        self._most_kept = int(KEPT_BYTES / BYTES_A_FISH / self.size)
        slots = int(2.5 * years_in_stock * a_year) + min(self._most_kept, int(60 * a_year))
        # Memory is only taken as slots are first written.
        self.traits = np.empty((slots, 4, self.size), np.uint16)
        self._free = list(range(slots))[::-1]
        self._kept: dict[tuple[int, int, int], Brood] = {}
        self._quantiles = _growth_quantiles(life.cv_linf, life.cv_k)
        m, since_zero = life.need("m"), 0.0
        if life.mortality == "lorenzen":
            m = float(life.m_at(life.need("linf"))) * MEAN
            since_zero = stock.recruitment.recruitment_age - life.t0
        self._fate = np.array([years_in_stock, life.need("k") / MEAN, m, since_zero], np.float32)
        self.shared = False

    def brood(self, year: int, pulse: int, number: int) -> Brood:
        """Return a pulse's nth brood."""
        key = (year, pulse, number)
        brood = self._kept.get(key) or self._draw(*key)
        if self.shared and len(self._kept) < self._most_kept:
            self._kept[key] = brood
        return brood

    def _draw(self, year: int, pulse: int, number: int) -> Brood:
        if not self._free:
            slots = len(self.traits)
            self.traits = widened(self.traits, 2 * slots)
            self._free.extend(range(2 * slots - 1, slots - 1, -1))
        rng = self._streams.get("fish", year, 12 * number + pulse)
        seed, slot = int(rng.bit_generator.random_raw()) >> 1, self._free.pop()
        born, alive = pulse / self._pulses, np.zeros(self._new_years, np.int64)
        kernels.draw(seed, self._quantiles, self._fate, born, self.traits[slot], alive)
        return Brood(slot, seed, alive, self._free)


@lru_cache(maxsize=4)
def _growth_quantiles(cv_linf: float, cv_k: float) -> kernels.Traits:
    """Return rows of equally likely values of normal linf and of gamma k."""
    chances = (np.arange(QUANTILES) + 0.5) / QUANTILES
    k = gammaincinv(cv_k**-2, chances) * cv_k**2 if cv_k >= 1e-4 else np.ones(QUANTILES)
    return np.asarray(np.rint(MEAN * np.array([1 + cv_linf * ndtri(chances), k])), np.uint16)


def widened(array: NDArray[Number], rows: int) -> NDArray[Number]:
    """Return a copy of an array with room for more rows."""
    wider = np.empty((rows, *array.shape[1:]), array.dtype)
    wider[: len(array)] = array
    return wider
