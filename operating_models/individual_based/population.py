"""The fish of one strategy in one replicate."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import NamedTuple, Self

import numpy as np

from mse.biology.cohorts import Cohorts
from mse.biology.regulations import (
    SHARE,
    FishingPlan,
    FleetRegulations,
    open_months,
    season_shares,
    step_rates,
)
from mse.biology.stock import Stock
from mse.core.operating_model import Year
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel
from mse.utils.random_streams import Streams
from operating_models.by_length import by_length
from operating_models.individual_based.birth import add_recruits, copy_living
from operating_models.individual_based.census import count_at_length, survey
from operating_models.individual_based.fishing import apply_fishing
from operating_models.individual_based.layout import (
    AGE,
    ALIVE_NEXT,
    ALIVE_NOW,
    KEPT,
    LINF_UNIT,
    OWN,
    ROW,
    SLOT,
    Places,
)
from operating_models.individual_based.recruits import (
    TRAIT_SCALE,
    NaturalDeaths,
    RecruitBatch,
    RecruitStore,
    with_more_rows,
)
from operating_models.landscape import Reef
from operating_models.population import ReefPopulation
from operating_models.quotas import improve_f, worst_miss

CATCH_TOLERANCE = 5e-4  # catch moves in whole fish, so it cannot be met exactly
MOST_TRIALS = 6  # of a year in which several fleets have quotas
# The month in which each pulse of recruits gains a year. January's do so before any fishing.
_BIRTHDAYS = np.array([np.inf, *range(1, 12)])
FULLY_GROWN = 1e4  # an age at which every fish has its linf


class CohortIndex(NamedTuple):
    """The batches of recruits at the start of a year. Holding them reserves their slots."""

    held: tuple[RecruitBatch, ...]
    batches: Ints
    growth: Floats  # for the year's fishing
    census: Floats  # the same, but with no age for a batch that has not yet recruited


class IndividualPopulation(ReefPopulation):
    """Individual fish. All strategies share their traits, and each records which are alive."""

    def __init__(
        self,
        stock: Stock,
        tables: Callable[[float], Cohorts],
        reef: Reef,
        streams: Streams,
        year: int,
    ) -> None:
        super().__init__(stock, tables, reef, streams, year)
        self._first_year, life = self.year, stock.life
        self._rounding = cache(lambda year: streams.get("rounding", year).random())
        deaths = NaturalDeaths(self.cohorts, self.environment)
        self._store = RecruitStore(stock, streams, self.pulses, deaths)
        self._state = np.empty((self._store.usual_batches, self._store.size), np.float32)
        self._free = tuple(range(len(self._state)))  # of its slots
        self._k_unit = life.need("k") / TRAIT_SCALE
        # Looking a table up by the whole stock would compare all its values, year after year.
        self._by_length = lru_cache(8)(
            partial(by_length, life, stock.ages, self.fishery, self.grid)
        )
        self._baseline = self._by_length(self.fishery.regulations)
        self._shape = self._baseline.weight.shape
        given = stock.ages.given("length", np.arange(self._shape[0], dtype=np.float64))
        lengths = np.array([life.need("linf")]) if given is None else given[:, 0]
        self._linf_units = lengths / self.grid.width / TRAIT_SCALE
        oldest = self.cohorts.ages[-1] + 1 / 24 if stock.ages.plus_group else np.inf
        self._ageing = np.array(
            [stock.recruitment.recruitment_age, life.t0, oldest, self._shape[0], given is not None]
        )
        self._held: tuple[RecruitBatch, ...] = ()
        # One row for each batch held, oldest first.
        self._keys = np.empty((0, 5), np.int64)  # as `batches`, with the year and pulse for ALIVE
        self._cumulative_f = np.empty(0)
        self._recruited = 0
        self._at_length: Ints | None = None  # by row, zone and length
        self._census = np.zeros(self._shape, np.int64)
        self._landed = np.zeros((len(self.fishery.each), *self._shape), np.int64)
        # The keys of the batches in the last year simulated, and what each fleet landed of them.
        self._fished_keys = self._keys
        self._landed_by_batch = np.zeros((0, len(self.fishery.each), 2), np.int64)
        self._index = self._last_index = self._index_cohorts()
        landscape = self.landscape
        self._cumulative_settlement = cache(lambda: np.append(0, np.cumsum(landscape().settlement)))

    def copy(self) -> Self:
        """Return an independent copy with the same future random draws."""
        self._store.shared = True
        duplicate = super().copy()
        duplicate._state = np.empty_like(self._state)
        # Last year's dead are kept too, so that the copy can still be surveyed.
        copy_living(self._state, self._last_index.batches, duplicate._state)
        copy_living(self._state, self._index.batches, duplicate._state)
        return duplicate

    def _index_cohorts(self, census_time: float = 0.0) -> CohortIndex:
        units = self._linf_units * self._conditions.linf
        timing = (self.year, self.pulses, census_time, self._ageing, units)
        return CohortIndex(self._held, *_index_arrays(self._keys, self._store.alive, *timing))

    def _count(self, index: CohortIndex) -> Ints:
        if self._at_length is None:
            self._at_length = count_at_length(
                self._store.traits,
                self._state,
                index.batches,
                index.census,
                self._k_unit,
                self._shape[0],
                self._shape[1],
                self._places(),
            )
        return self._at_length

    def _places(self) -> Places | None:
        return None

    def _whole(self, by_zone: Ints) -> Ints:
        """Return counts by length, from those by zone and length."""
        return by_zone[..., 0, :]

    def _start_plus_group(self, plan: FishingPlan, recruits: float) -> None:
        """Add none: the spin-up lasts until older fish no longer matter."""

    def _spawning_biomass(self) -> float:
        # Needed only for recruits of age zero. They arrive after the census, so it stays valid.
        return float(
            np.vdot(self._whole(self._count(self._index_cohorts())), self._baseline.spawning)
        )

    def _legal_numbers(self, regulations: tuple[FleetRegulations, ...]) -> Floats:
        census = self._whole(self._count(self._index))
        return np.tensordot(self._by_length(regulations).outcomes[KEPT], census)

    def _recruit(self, recruits: Floats) -> None:
        # Rounding at random keeps a few recruits a month from being rounded away.
        whole = [int(each + self._rounding(self.year)) for each in recruits.tolist()]
        size, keys, sizes = self._store.size, [], []
        wanted = [(pulse, n) for pulse, total in enumerate(whole) for n in range(-(-total // size))]
        if len(self._free) < len(wanted):
            slots = len(self._state)
            self._state = with_more_rows(self._state, slots + max(slots // 4, len(wanted)))
            self._free += tuple(range(slots, len(self._state)))
        new = [self._store.batch(self.year, *each) for each in wanted]
        for (pulse, number), batch, own in zip(wanted, new, self._free, strict=False):
            keys.append((batch.slot, batch.seed, self.year, pulse, own))
            sizes.append(min(whole[pulse] - number * size, size))
        self._recruited = sum(sizes)
        expired = int(self._keys[:, 2].searchsorted(self.year - self.lifetime))
        self._free = (*self._keys[:expired, OWN].tolist(), *self._free[len(new) :])
        self._held = (*self._held[expired:], *new)
        added = np.array(keys, np.int64).reshape(-1, 5)
        self._keys = np.concatenate([self._keys[expired:], added])
        self._cumulative_f = np.concatenate([self._cumulative_f[expired:], np.zeros(len(new))])
        self._add_recruits(added, np.array(sizes, np.int64))
        self._index = self._index_cohorts()

    def _add_recruits(self, batches: Ints, sizes: Ints) -> None:
        add_recruits(self._store.traits, self._state, batches, sizes)

    def _encounters(self, plan: FishingPlan) -> tuple[Floats, Ints, Floats | None, Places | None]:
        """Return the `by_month`, `season`, `shares` and `places` of `apply_fishing`."""
        return *encounters_by_month(plan), None

    def _apply_fishing(
        self,
        plan: FishingPlan,
        dry_run: bool = False,
        census: Floats | None = None,
        until: float = 1.0,
    ) -> tuple[Ints, int, Ints]:
        index, cumulative_f = self._index, self._cumulative_f
        by_month, season, shares, places = self._encounters(plan)
        if self.pulses > 1:
            # This year's later recruits miss the F before their month.
            months = self._keys[:, 3] * (self._keys[:, 2] == self.year)
            cumulative_f = cumulative_f - by_month[months]
        by_batch = np.zeros((len(cumulative_f), len(plan.f), 2), np.int64)
        if not dry_run:
            self._cumulative_f, self._landed_by_batch = cumulative_f + by_month[12], by_batch
            self._fished_keys = self._keys
        return apply_fishing(
            self._store.traits,
            self._state,
            index.batches,
            index.growth,
            index.census[:0] if census is None else census,
            cumulative_f,
            by_month,
            season,
            shares,
            self._k_unit,
            self._by_length(plan.regulations).outcomes,
            0 if dry_run else self.year - self._first_year + 1,
            until,
            places,
            _BIRTHDAYS[self._keys[:, 3]],
            by_batch,
        )

    def _project_year(self, plan: FishingPlan) -> None:
        self._at_length = None
        self._apply_fishing(plan)

    def _fish_and_count(self, plan: FishingPlan) -> tuple[Floats, Floats]:
        """Simulate a year, and return the arguments of `_year` with a row for each zone."""
        cached, self._at_length, self._last_index = self._at_length, None, self._index
        tables, spawners = self._baseline, None
        if when := self.stock.ages.spawning_time:
            spawners = self._apply_fishing(plan, True, self._index_cohorts(when).census, when)[2]
        fates, died, found = self._apply_fishing(
            plan, census=self._index.census if cached is None else None
        )
        census = found if cached is None else cached
        self._census, self._landed = self._whole(census), self._whole(fates[0])
        by_fleet, totals = _weigh(
            fates,
            census,
            census if spawners is None else spawners,
            tables.catch_weight,
            tables.outcomes[KEPT],
            tables.exploitable,
            tables.weight,
            tables.spawning,
        )
        totals[0, 3], totals[0, 4] = self._recruited, died  # only their sums are read
        return by_fleet, totals

    def _project_and_record(self, plan: FishingPlan) -> Year:
        by_fleet, totals = self._fish_and_count(plan)
        return self._year(by_fleet[0].tolist(), totals[0].tolist())

    def _solve_f(self, plan: FishingPlan, quotas: list[float]) -> tuple[float, ...]:
        tables, fleets = self._by_length(plan.regulations), self.fishery.each
        counted = tables.catch_weight
        if any(in_numbers := [each.catch_in == "numbers" for each in fleets]):
            counted = np.where(np.array(in_numbers)[:, None, None], 1.0, counted)

        def landings(f: Floats) -> Floats:
            landed = self._apply_fishing(plan._replace(f=tuple(f.tolist())), dry_run=True)[0][0]
            pairs = zip(self._whole(landed), counted, strict=True)
            return np.array([np.vdot(*pair) for pair in pairs])

        census, most = (
            self._whole(self._count(self._index)),
            np.array([each.max_f for each in fleets], np.float64),
        )
        wanted, legal = np.array(quotas, np.float64), tables.outcomes[KEPT] * counted
        available = np.array([np.vdot(census, each) for each in legal]) * plan.kept_share
        least = np.maximum(wanted / np.maximum(most, 1e-300), 1e-300)
        f = np.where(wanted > 0, np.minimum(wanted / np.maximum(available, least), most), plan.f)
        if len(fleets) == 1:
            return (
                _one_quota(
                    lambda x: float(landings(np.array([x]))[0]),
                    quotas[0],
                    float(f[0]),
                    float(most[0]),
                ),
            )
        search, best = np.zeros((3, len(fleets))), (np.inf, plan.f)
        # A quota of n fish cannot be met more closely than chance allows, to about 1/√n.
        fish = float(np.min((np.tensordot(tables.outcomes[KEPT], census) * f)[wanted > 0]))
        for _ in range(MOST_TRIALS):
            landed = landings(f)
            best = min(best, (worst_miss(f, landed, wanted, most), tuple(f.tolist())))
            if best[0] <= max(CATCH_TOLERANCE, 0.25 / max(fish, 1) ** 0.5):
                break
            search[1:] = 0  # slopes from such noisy trials would mislead
            improve_f(f, landed, wanted, most, search)
        return best[1]

    def catch_at_length(self, fleet: int | None = None) -> Floats:
        """Return the numbers landed in the last year simulated, by one fleet or by all."""
        landed = self._landed if fleet is None else self._landed[fleet : fleet + 1]
        return np.asarray(landed.sum(axis=(0, 1), dtype=np.float64))

    def _ages_in_january(self) -> Floats:
        years = self.year - 1 - self._fished_keys[:, 2] - self._fished_keys[:, 3] / self.pulses
        return np.asarray(years + self.stock.recruitment.recruitment_age)

    def catch_at_age(self, fleet: int | None = None) -> Floats:
        """Return the same by whole years of age, from 0."""
        landed = self._landed_by_batch
        own = landed.sum(axis=1) if fleet is None else landed[:, fleet]
        ages = self._ages_in_january()[:, None] + np.arange(2)
        return self._by_whole_age(ages.ravel(), own.ravel().astype(np.float64))

    def exploitable_at_age(self) -> Floats:
        """Return the exploitable numbers in that year's January, by whole years of age from 0."""
        index, census = self._last_index, self._last_index.census.copy()
        census[:, ROW] = np.arange(len(census))  # so that each batch is counted apart
        state = np.where(self._state == self._first_year - self.year, np.float32(0), self._state)
        shape = (self._k_unit, len(census), self._shape[1])
        counts = count_at_length(self._store.traits, state, index.batches, census, *shape, None)
        legal = self._baseline.exploitable[index.census[:, ROW].astype(np.int64)]
        return self._by_whole_age(self._ages_in_january(), (counts[:, 0] * legal).sum(axis=1))

    def exploitable_at_length(self) -> Floats:
        """Return the exploitable numbers at the start of the last year simulated."""
        return np.asarray((self._census * self._baseline.exploitable).sum(axis=0))

    def numbers_at_length(self) -> Floats:
        """Return all the fish at the start of the last year simulated."""
        return np.asarray(self._census.sum(axis=0, dtype=np.float64))

    def weight_at_length(self) -> Floats:
        """Return the mean weight of the exploitable fish in each class, in that year's January."""
        tables = self._baseline
        if len(tables.weight) == 1:
            return np.asarray(tables.weight[0])
        biomass = (self._census * tables.exploitable * tables.weight).sum(axis=0)
        return np.asarray(biomass / np.maximum(self.exploitable_at_length(), 1e-300))

    def sight(
        self, cells: Ints, chance: float, rng: np.random.Generator
    ) -> tuple[Ints, Ints, Floats]:
        """Sample the individual fish that settled in the cells."""
        positions, classes = self._survey(self._cumulative_settlement(), cells, chance, rng)
        return positions, classes, np.ones(len(classes))

    def _survey(
        self, cumulative_settlement: Floats, cells: Ints, chance: float, rng: np.random.Generator
    ) -> tuple[Ints, Ints]:
        return survey(
            self._store.traits,
            self._state,
            self._last_index.batches,
            self._last_index.census,
            self.year - self._first_year,
            self._k_unit,
            self._baseline.exploitable,
            cumulative_settlement,
            np.ascontiguousarray(cells, np.int64),
            float(chance),
            int(rng.bit_generator.random_raw()) >> 1,
            self._places(),
        )


def _one_quota(landings: Callable[[float], float], catch: float, f: float, max_f: float) -> float:
    """Try the year at several F, by secants kept inside a shrinking bracket."""
    low, high, last_f, last_catch, best = 0.0, np.inf, 0.0, 0.0, (catch, 0.0)
    for _ in range(20):
        landed = landings(f)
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


_NO_SEASON = np.empty(0, np.int64)


def encounters_by_month(plan: FishingPlan) -> tuple[Floats, Ints, Floats | None]:
    """Return the `by_month`, `season` and `shares` of `apply_fishing`."""
    if plan.kept_share == (1.0,) and plan.bycatch == (0.0,):
        shares, season = _even_season(plan.regulations[0].season)
        return plan.f[0] * shares, season, None
    seasons = np.array([season_shares(each.season, 12) for each in plan.regulations])
    rates = step_rates(plan.as_array(), seasons)
    totals = rates.sum(axis=(1, 2), keepdims=True)
    return np.append(0, np.cumsum(totals)), _NO_SEASON, rates / np.maximum(totals, 1e-300)


@lru_cache
def _even_season(season: tuple[int, int]) -> tuple[Floats, Ints]:
    months = open_months(season)
    before_closure = sum(month == place for place, month in enumerate(months))
    closed = months[before_closure] - before_closure if before_closure < len(months) else 0
    shares = np.concatenate([[0], np.cumsum(season_shares(season, 12)[SHARE])[:-1], [1]])
    return shares, np.array([len(months), before_closure, closed])


@kernel
def _weigh(
    fates: Ints,
    census: Ints,
    spawners: Ints,
    catch_weight: Floats,
    kept: Floats,
    exploitable: Floats,
    weight: Floats,
    spawning: Floats,
) -> tuple[Floats, Floats]:
    """Return each zone's `FleetYear` for each fleet, and its biomass, spawners and numbers."""
    _, fleets, rows, zones, classes = fates.shape
    by_fleet, totals = np.zeros((zones, fleets, 6)), np.zeros((zones, 5))
    for zone in range(zones):
        for row in range(rows):
            biomass = mature = numbers = 0.0
            for i in range(classes):
                biomass += census[row, zone, i] * exploitable[row, i] * weight[row, i]
                mature += spawners[row, zone, i] * spawning[row, i]
                numbers += census[row, zone, i]
            for column, value in enumerate((biomass, mature, numbers)):
                totals[zone, column] += value
            for fleet in range(fleets):
                landed = caught = dead = discarded = legal = legal_fish = 0.0
                for i in range(classes):
                    taken, released = fates[0, fleet, row, zone, i], fates[1, fleet, row, zone, i]
                    landed, caught = landed + taken * catch_weight[fleet, row, i], caught + taken
                    dead += released * catch_weight[fleet, row, i]
                    discarded += released
                    fish = census[row, zone, i] * kept[fleet, row, i]
                    legal, legal_fish = legal + fish * weight[row, i], legal_fish + fish
                sums = (landed, caught, dead, discarded, legal, legal_fish)
                for column, value in enumerate(sums):
                    by_fleet[zone, fleet, column] += value
    return by_fleet, totals


@kernel
def _index_arrays(
    keys: Ints,
    alive: Ints,
    year: int,
    pulses: int,
    census_time: float,
    ageing: Floats,
    units: Floats,
) -> tuple[Ints, Floats, Floats]:
    """Return the arrays of a `CohortIndex`, whose census is at some time of the year.

    `ageing` holds the age of recruits, t0, the age at which a plus group goes back a year, the
    rows of the tables, and whether `units` give the length at each age, and not linf.
    """
    recruitment_age, t0, oldest, rows, lengths_given = ageing
    batches, growth = keys.copy(), np.empty((2, len(keys), 3))
    for batch in range(len(keys)):
        years = year - keys[batch, 2]
        batches[batch, ALIVE_NOW] = alive[keys[batch, SLOT], years]
        batches[batch, ALIVE_NEXT] = alive[keys[batch, SLOT], years + 1]
        since_recruited = years - keys[batch, 3] / pulses
        age = since_recruited + recruitment_age
        age -= np.ceil(age - oldest) if age > oldest else 0.0
        for use, when in enumerate((0.49, census_time)):
            row = int(min(max(age + when + 1e-9, recruitment_age), rows - 1))
            growth[use, batch, ROW] = row
            growth[use, batch, LINF_UNIT] = units[row if lengths_given else 0]
            growth[use, batch, AGE] = FULLY_GROWN if lengths_given else age + use * when - t0
        in_stock = since_recruited + census_time
        is_counted = in_stock > 0 or (in_stock == 0 and recruitment_age > 0)
        growth[1, batch, AGE] = max(growth[1, batch, AGE], 0.0) if is_counted else np.nan
    return batches, growth[0], growth[1]
