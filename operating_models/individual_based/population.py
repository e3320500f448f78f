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
from operating_models.individual_based.recruits import MEAN, Births, Brood, widened
from operating_models.landscape import Reef
from operating_models.population import ReefPopulation, by_length

CATCH_TOLERANCE = 5e-4  # catch moves in whole fish, so it cannot be met exactly


class CohortIndex(NamedTuple):
    """The broods at one new year. Holding them keeps their slots from being reused."""

    held: tuple[Brood, ...]
    broods: Ints
    since_zero: Floats  # age less t0
    countable: Floats  # the same, but NaN for a brood that is not yet there to count


class IndividualPopulation(ReefPopulation):
    """Broods whose traits all strategies share, and this strategy's own record of who is alive."""

    def __init__(
        self, stock: Stock, cohorts: Cohorts, reef: Reef, streams: Streams, year: int
    ) -> None:
        super().__init__(stock, cohorts, reef, streams, year)
        self._first_year = self.year
        self._rounding = cache(lambda year: streams.get("rounding", year).random())
        self._births = Births(stock, streams, self.pulses, len(cohorts.ages) / 12)
        self._state = np.empty((len(self._births.traits), self._births.size), np.float32)
        life = stock.life
        self._units = np.array([life.need("linf") / self.grid.width, life.need("k")]) / MEAN
        months = self.fishery.open_months
        early = sum(month == place for place, month in enumerate(months))
        gap = months[early] - early if early < len(months) else 0
        self._season = np.array([len(months), early, gap])
        self._f_before_month = np.append(0, np.cumsum(cohorts.step_shares))
        self._held: tuple[Brood, ...] = ()
        # One row for each brood held, oldest first.
        self._keys = np.empty((0, 4), np.int64)  # slot, seed, year and pulse of birth
        self._alive = np.empty((0, self.lifetime + 3), np.int64)
        self._f_lived = np.empty(0)
        self._born = 0
        self._at_length: Ints | None = None
        self._counted = self._landed = np.zeros(self.grid.size, np.int64)
        self._roll = self._last_roll = self._index_cohorts()
        landscape = self.landscape
        self._settled_by = cache(lambda: np.append(0, np.cumsum(landscape().settlement)))

    def copy(self) -> Self:
        """Return a population with the same past and the same luck to come."""
        self._births.shared = True
        twin = super().copy()
        twin._state = np.empty_like(self._state)
        # Last year's dead are kept too, so that the copy can still be surveyed.
        kernels.copy_living(self._state, self._last_roll.broods, twin._state)
        kernels.copy_living(self._state, self._roll.broods, twin._state)
        return twin

    def _index_cohorts(self) -> CohortIndex:
        stock = self.stock
        timing = (self.year, self.pulses, stock.recruitment.recruitment_age, float(stock.life.t0))
        return CohortIndex(self._held, *_at_new_year(self._keys, self._alive, *timing))

    def _count(self, roll: CohortIndex) -> Ints:
        if self._at_length is None:
            self._at_length = kernels.count(
                self._births.traits,
                self._state,
                roll.broods,
                roll.countable,
                self._units,
                self.grid.size,
            )
        return self._at_length

    def _spawning_biomass(self) -> float:
        # Only recruits of age zero ask, and they arrive after the count, so it stays good.
        return float(self._count(self._index_cohorts()) @ self.baseline.spawning)

    def _recruit(self, recruits: Floats) -> None:
        # Rounding at random keeps a few recruits a month from being rounded away.
        whole = [int(each + self._rounding(self.year)) for each in recruits.tolist()]
        size, new, keys, born = self._births.size, [], [], []
        for pulse, total in enumerate(whole):
            for number in range(-(-total // size)):
                new.append(self._births.brood(self.year, pulse, number))
                keys.append((new[-1].slot, new[-1].seed, self.year, pulse))
                born.append(min(total - number * size, size))
        self._born = sum(born)
        gone = int(self._keys[:, 2].searchsorted(self.year - self.lifetime))
        self._held = (*self._held[gone:], *new)
        added = np.array(keys, np.int64).reshape(-1, 4)
        self._keys = np.concatenate([self._keys[gone:], added])
        self._alive = np.concatenate([self._alive[gone:], *(brood.alive[None] for brood in new)])
        self._f_lived = np.concatenate([self._f_lived[gone:], np.zeros(len(new))])
        if len(self._state) < len(self._births.traits):
            self._state = widened(self._state, len(self._births.traits))
        kernels.give_birth(self._births.traits, self._state, added, np.array(born, np.int64))
        self._roll = self._index_cohorts()

    def _fish(
        self, f: float, min_length: float | None, trial: bool = False, count: bool = False
    ) -> tuple[Ints, int, int, Ints]:
        tables = by_length(self.stock.life, self.fishery, min_length)
        roll, f_lived = self._roll, self._f_lived
        if self.pulses > 1:
            # This year's later recruits miss the F before their month.
            months = self._keys[:, 3] * (self._keys[:, 2] == self.year)
            f_lived = f_lived - f * self._f_before_month[months]
        if not trial:
            self._f_lived = f_lived + f
        return kernels.fish(
            self._births.traits,
            self._state,
            roll.broods,
            roll.since_zero,
            roll.countable if count else roll.countable[:0],
            f_lived,
            f,
            self._season,
            self._units,
            tables.kept,
            tables.killed,
            0 if trial else self.year - self._first_year + 1,
        )

    def _live(self, f: float, min_length: float | None) -> None:
        self._at_length = None
        self._fish(float(f), min_length)

    def _count_and_live(self, f: float, min_length: float | None) -> Year:
        known, self._at_length, self._last_roll = self._at_length, None, self._roll
        self._landed, discarded, died, found = self._fish(float(f), min_length, count=known is None)
        self._counted = found if known is None else known
        counted, landed = self._counted.astype(np.float64), self.catch_at_length()
        return Year(
            biomass=float((counted * self.baseline.kept) @ self.baseline.weight),
            spawning_biomass=float(counted @ self.baseline.spawning),
            catch=float(landed @ self.baseline.weight),
            numbers=float(counted.sum()),
            recruits=float(self._born),
            caught=float(landed.sum()),
            discarded=float(discarded),
            died=float(died),
        )

    def _solve_f(self, catch: float, min_length: float | None) -> float:
        """Try the year at several F, by secants kept inside a shrinking bracket."""
        tables, max_f = by_length(self.stock.life, self.fishery, min_length), self.fishery.max_f
        available = float(self._count(self._roll) @ (tables.kept * tables.weight))
        low, high, f = 0.0, np.inf, min(catch / max(available, catch / max_f), max_f)
        last_f, last_catch, best = 0.0, 0.0, (catch, 0.0)
        for _ in range(20):
            landed = float(self._fish(f, min_length, trial=True)[0] @ tables.weight)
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
        """Return the numbers landed in the year just lived."""
        return self._landed.astype(np.float64)

    def exploitable_at_length(self) -> Floats:
        """Return the exploitable numbers at the start of the year just lived."""
        return np.asarray(self._counted * self.baseline.kept)

    def sight(
        self, cells: Ints, chance: float, rng: np.random.Generator
    ) -> tuple[Ints, Ints, Floats]:
        """Look for the very fish that live in the cells."""
        positions, classes = kernels.look(
            self._births.traits,
            self._state,
            self._last_roll.broods,
            self._last_roll.countable,
            self.year - self._first_year,
            self._units,
            self.baseline.kept,
            self._settled_by(),
            np.ascontiguousarray(cells, np.int64),
            float(chance),
            int(rng.bit_generator.random_raw()) >> 1,
        )
        return positions, classes, np.ones(len(classes))


@kernel
def _at_new_year(
    keys: Ints, alive: Ints, year: int, pulses: int, recruitment_age: int, t0: float
) -> tuple[Ints, Floats, Floats]:
    """Return the arrays of a `CohortIndex`."""
    broods, since_zero, countable = keys.copy(), np.empty(len(keys)), np.full(len(keys), np.nan)
    for row in range(len(keys)):
        years = year - keys[row, 2]
        broods[row, ALIVE_NOW], broods[row, ALIVE_NEXT] = alive[row, years], alive[row, years + 1]
        since_recruited = years - keys[row, 3] / pulses
        since_zero[row] = since_recruited + recruitment_age - t0
        if since_recruited > 0 or (since_recruited == 0 and recruitment_age > 0):
            countable[row] = max(since_zero[row], 0.0)
    return broods, since_zero, countable
