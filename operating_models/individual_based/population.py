"""The fish of one strategy in one replicate."""

from functools import cache
from typing import NamedTuple, Self

import numpy as np

from mse.biology.cohorts import Cohorts
from mse.biology.stock import Stock
from mse.core.operating_model import Year
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel
from mse.utils.random_streams import Streams
from operating_models.individual_based import kernels
from operating_models.individual_based.kernels import ALIVE_NEXT, ALIVE_NOW
from operating_models.individual_based.recruits import (
    TRAIT_SCALE,
    RecruitBatch,
    RecruitStore,
    with_more_rows,
)
from operating_models.landscape import Reef
from operating_models.population import ReefPopulation, by_length

CATCH_TOLERANCE = 5e-4  # catch moves in whole fish, so it cannot be met exactly


class CohortIndex(NamedTuple):
    """The batches of recruits at the start of a year. Holding them reserves their slots."""

    held: tuple[RecruitBatch, ...]
    batches: Ints
    age_from_t0: Floats
    census_age: Floats  # the same, but NaN for a batch that has not yet recruited


class IndividualPopulation(ReefPopulation):
    """Individual fish. All strategies share their traits, and each records which are alive."""

    def __init__(
        self, stock: Stock, cohorts: Cohorts, reef: Reef, streams: Streams, year: int
    ) -> None:
        super().__init__(stock, cohorts, reef, streams, year)
        self._first_year = self.year
        self._rounding = cache(lambda year: streams.get("rounding", year).random())
        self._store = RecruitStore(stock, streams, self.pulses, len(cohorts.ages) / 12)
        self._state = np.empty((len(self._store.traits), self._store.size), np.float32)
        life = stock.life
        self._units = np.array([life.need("linf") / self.grid.width, life.need("k")]) / TRAIT_SCALE
        months = self.fishery.open_months
        before_closure = sum(month == place for place, month in enumerate(months))
        closed = months[before_closure] - before_closure if before_closure < len(months) else 0
        self._season = np.array([len(months), before_closure, closed])
        self._f_before_month = np.append(0, np.cumsum(cohorts.step_shares))
        self._held: tuple[RecruitBatch, ...] = ()
        # One row for each batch held, oldest first.
        self._keys = np.empty((0, 4), np.int64)  # slot, seed, year and pulse of recruitment
        self._alive = np.empty((0, self.lifetime + 3), np.int64)
        self._cumulative_f = np.empty(0)
        self._recruited = 0
        self._at_length: Ints | None = None
        self._census = self._landed = np.zeros(self.grid.size, np.int64)
        self._index = self._last_index = self._index_cohorts()
        landscape = self.landscape
        self._cumulative_settlement = cache(lambda: np.append(0, np.cumsum(landscape().settlement)))

    def copy(self) -> Self:
        """Return an independent copy with the same future random draws."""
        self._store.shared = True
        duplicate = super().copy()
        duplicate._state = np.empty_like(self._state)
        # Last year's dead are kept too, so that the copy can still be surveyed.
        kernels.copy_living(self._state, self._last_index.batches, duplicate._state)
        kernels.copy_living(self._state, self._index.batches, duplicate._state)
        return duplicate

    def _index_cohorts(self) -> CohortIndex:
        stock = self.stock
        timing = (self.year, self.pulses, stock.recruitment.recruitment_age, float(stock.life.t0))
        return CohortIndex(self._held, *_index_arrays(self._keys, self._alive, *timing))

    def _count(self, index: CohortIndex) -> Ints:
        if self._at_length is None:
            self._at_length = kernels.count_at_length(
                self._store.traits,
                self._state,
                index.batches,
                index.census_age,
                self._units,
                self.grid.size,
            )
        return self._at_length

    def _spawning_biomass(self) -> float:
        # Needed only for recruits of age zero. They arrive after the census, so it stays valid.
        return float(self._count(self._index_cohorts()) @ self.baseline.spawning)

    def _recruit(self, recruits: Floats) -> None:
        # Rounding at random keeps a few recruits a month from being rounded away.
        whole = [int(each + self._rounding(self.year)) for each in recruits.tolist()]
        size, new, keys, sizes = self._store.size, [], [], []
        for pulse, total in enumerate(whole):
            for number in range(-(-total // size)):
                new.append(self._store.batch(self.year, pulse, number))
                keys.append((new[-1].slot, new[-1].seed, self.year, pulse))
                sizes.append(min(total - number * size, size))
        self._recruited = sum(sizes)
        expired = int(self._keys[:, 2].searchsorted(self.year - self.lifetime))
        self._held = (*self._held[expired:], *new)
        added = np.array(keys, np.int64).reshape(-1, 4)
        self._keys = np.concatenate([self._keys[expired:], added])
        self._alive = np.concatenate([self._alive[expired:], *(batch.alive[None] for batch in new)])
        self._cumulative_f = np.concatenate([self._cumulative_f[expired:], np.zeros(len(new))])
        if len(self._state) < len(self._store.traits):
            self._state = with_more_rows(self._state, len(self._store.traits))
        kernels.add_recruits(self._store.traits, self._state, added, np.array(sizes, np.int64))
        self._index = self._index_cohorts()

    def _apply_fishing(
        self, f: float, min_length: float | None, dry_run: bool = False, count: bool = False
    ) -> tuple[Ints, int, int, Ints]:
        tables = by_length(self.stock.life, self.fishery, min_length)
        index, cumulative_f = self._index, self._cumulative_f
        if self.pulses > 1:
            # This year's later recruits miss the F before their month.
            months = self._keys[:, 3] * (self._keys[:, 2] == self.year)
            cumulative_f = cumulative_f - f * self._f_before_month[months]
        if not dry_run:
            self._cumulative_f = cumulative_f + f
        return kernels.apply_fishing(
            self._store.traits,
            self._state,
            index.batches,
            index.age_from_t0,
            index.census_age if count else index.census_age[:0],
            cumulative_f,
            f,
            self._season,
            self._units,
            tables.kept,
            tables.killed,
            0 if dry_run else self.year - self._first_year + 1,
        )

    def _project_year(self, f: float, min_length: float | None) -> None:
        self._at_length = None
        self._apply_fishing(float(f), min_length)

    def _project_and_record(self, f: float, min_length: float | None) -> Year:
        cached, self._at_length, self._last_index = self._at_length, None, self._index
        self._landed, discarded, died, found = self._apply_fishing(
            float(f), min_length, count=cached is None
        )
        self._census = found if cached is None else cached
        census, landed = self._census.astype(np.float64), self.catch_at_length()
        return Year(
            biomass=float((census * self.baseline.kept) @ self.baseline.weight),
            spawning_biomass=float(census @ self.baseline.spawning),
            catch=float(landed @ self.baseline.weight),
            numbers=float(census.sum()),
            recruits=float(self._recruited),
            caught=float(landed.sum()),
            discarded=float(discarded),
            died=float(died),
        )

    def _solve_f(self, catch: float, min_length: float | None) -> float:
        """Try the year at several F, by secants kept inside a shrinking bracket."""
        tables, max_f = by_length(self.stock.life, self.fishery, min_length), self.fishery.max_f
        available = float(self._count(self._index) @ (tables.kept * tables.weight))
        low, high, f = 0.0, np.inf, min(catch / max(available, catch / max_f), max_f)
        last_f, last_catch, best = 0.0, 0.0, (catch, 0.0)
        for _ in range(20):
            landed = float(self._apply_fishing(f, min_length, dry_run=True)[0] @ tables.weight)
            if landed < catch and f == max_f:
                return max_f
            best = min(best, (abs(landed - catch), f))
            low, high = (f, high) if landed < catch else (low, f)
            if best[0] <= CATCH_TOLERANCE * catch or high - low < CATCH_TOLERANCE * low:
                break
            slope = (landed - last_catch) / (f - last_f)
            guess = f + (catch - landed) / slope if slope > 0 else np.inf
            halfway = (low + high) / 2 if high < np.inf else 2 * low
            last_f, last_catch, f = f, landed, min(guess if low < guess < high else halfway, max_f)
        return best[1]

    def catch_at_length(self) -> Floats:
        """Return the numbers landed in the last year simulated."""
        return self._landed.astype(np.float64)

    def exploitable_at_length(self) -> Floats:
        """Return the exploitable numbers at the start of the last year simulated."""
        return np.asarray(self._census * self.baseline.kept)

    def sight(
        self, cells: Ints, chance: float, rng: np.random.Generator
    ) -> tuple[Ints, Ints, Floats]:
        """Sample the individual fish that settled in the cells."""
        positions, classes = kernels.survey(
            self._store.traits,
            self._state,
            self._last_index.batches,
            self._last_index.census_age,
            self.year - self._first_year,
            self._units,
            self.baseline.kept,
            self._cumulative_settlement(),
            np.ascontiguousarray(cells, np.int64),
            float(chance),
            int(rng.bit_generator.random_raw()) >> 1,
        )
        return positions, classes, np.ones(len(classes))


@kernel
def _index_arrays(
    keys: Ints, alive: Ints, year: int, pulses: int, recruitment_age: int, t0: float
) -> tuple[Ints, Floats, Floats]:
    """Return the arrays of a `CohortIndex`."""
    batches, age_from_t0, census_age = keys.copy(), np.empty(len(keys)), np.full(len(keys), np.nan)
    for row in range(len(keys)):
        years = year - keys[row, 2]
        batches[row, ALIVE_NOW], batches[row, ALIVE_NEXT] = alive[row, years], alive[row, years + 1]
        since_recruited = years - keys[row, 3] / pulses
        age_from_t0[row] = since_recruited + recruitment_age - t0
        if since_recruited > 0 or (since_recruited == 0 and recruitment_age > 0):
            census_age[row] = max(age_from_t0[row], 0.0)
    return batches, age_from_t0, census_age
