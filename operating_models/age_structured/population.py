"""One replicate's numbers at age."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mse.biology.cohorts import Cohorts
from mse.biology.per_recruit import KEPT
from mse.biology.regulations import BYCATCH, KEPT_SHARE, F, FishingPlan, FleetRegulations, Quotas
from mse.biology.stock import Stock
from mse.core.operating_model import Year
from mse.utils.arrays import Floats, Ints
from mse.utils.random_streams import Streams
from operating_models.age_structured import kernels
from operating_models.by_length import by_length
from operating_models.landscape import Reef
from operating_models.population import ReefPopulation

MOST_CELLS = 100_000  # of the years that are simulated in one call, which bounds its memory


class AgeStructuredPopulation(ReefPopulation):
    """Numbers by age step and growth-type group. Arrays are replaced, never changed in place."""

    def __init__(
        self,
        stock: Stock,
        tables: Callable[[float], Cohorts],
        reef: Reef,
        streams: Streams,
        year: int,
    ) -> None:
        super().__init__(stock, tables, reef, streams, year)
        fleets = self.fishery.each
        # The last year simulated: the numbers at its end, its census, and each fleet's exposure.
        self._this_year = np.zeros((2 + len(fleets), *self.cohorts.m.shape))
        self._numbers: Floats = self._this_year[0]
        self._new_recruits = np.zeros(self.pulses)
        # The tables and the regulations of the last year simulated.
        self._last, self._regulations = self.cohorts, self.fishery.regulations
        self._latest_tables: tuple[object, object, tuple[Floats, ...]] = (None, None, ())
        self._kept: dict[tuple[int, FleetRegulations], Floats] = {}
        limits = [[each.max_f for each in fleets], [each.catch_in == "numbers" for each in fleets]]
        self._limits, self._curve = np.array(limits, np.float64), np.zeros(5)
        # Many years can be one call, unless their tables differ.
        self._is_compiled_whole = all(each.of != "linf" for each in stock.changes)

    def _start_plus_group(self, plan: FishingPlan, recruits: float) -> None:
        def after_a_year(numbers: Floats, recruits: float) -> Floats:
            self._numbers = numbers
            self._new_recruits = np.full(self.pulses, recruits / self.pulses)
            self._project_year(plan)
            return np.asarray(self._numbers)

        plus, numbers = slice(-self.cohorts.steps, None), self._numbers
        for _ in range(len(numbers) // self.cohorts.steps + 1):
            numbers[plus] = 0
            numbers = after_a_year(numbers, recruits)
        only_plus = np.zeros_like(numbers)
        only_plus[plus] = 1
        numbers[plus] /= 1 - after_a_year(only_plus, 0)[plus]
        self._numbers = numbers

    def _spin_up(self, plan: FishingPlan, recruits: float) -> None:
        options = self.stock.recruitment
        curve = (options.is_ricker, options.r0, options.steepness, self._unfished_spawning)
        self._curve = np.array([*curve, options.recruitment_age], np.float64)
        if not self._is_compiled_whole:
            return super()._spin_up(plan, recruits)
        nature, plans = self._nature.rows(self.year, self.lifetime), _as_array([plan], [()])
        self._numbers = self._project(plan, plans, nature, self._without_curve(recruits))[0][0, 0]
        self.year += self.lifetime

    def fish_years(
        self, plans: Sequence[FishingPlan], quotas: Sequence[Quotas]
    ) -> Iterator[tuple[FishingPlan, Year]]:
        """Simulate years that have the same regulations, in one compiled call."""
        if not self._is_compiled_whole:
            yield from super().fish_years(plans, quotas)
            return
        most = max(MOST_CELLS // self._numbers.size, 1)
        for start in range(0, len(plans), most):
            some, wanted = plans[start : start + most], quotas[start : start + most]
            nature, self._begun = self._nature.rows(self.year, len(some)), False
            fish, sums = self._project(
                some[0], _as_array(some, wanted), nature, self._curve, len(some)
            )
            self._last, self._regulations = self.now, some[0].regulations
            for row, (*by_fleet, totals) in enumerate(sums.tolist()):
                self._this_year = this_year = fish[row]
                self._numbers, plan = this_year[0], some[row]
                if self._past_spawning:
                    self._past_spawning = (*self._past_spawning[1:], totals[1])
                self.year += 1
                if (f := tuple(map(list.pop, by_fleet))) != plan.f:
                    plan = FishingPlan(plan.regulations, f, plan.kept_share, plan.bycatch)
                yield plan, self._year(by_fleet, totals[:5])

    def after(self, initial_f: float, path: Floats) -> Year:
        """Return the year that would follow another history, from this one's first year.

        It has a lifetime of `initial_f` and then a path of F, and leaves these fish as they are.
        """
        other = self.copy()
        other.year -= self.lifetime
        other._numbers, other._begun = np.zeros(self._numbers.shape), False
        other.fill(initial_f)
        if not self._is_compiled_whole:
            years = [other.advance(f, self.fishery.regulations) for f in [*path.tolist(), 0.0]]
            return years[-1]
        plan, plans = self.fishery.plan(1.0), np.zeros((len(path) + 1, 4, len(self.fishery.each)))
        plans[:, KEPT_SHARE] = plan.kept_share
        plans[:-1, F::BYCATCH] = path[:, None, None] * (plan.f, plan.bycatch)
        nature = self._nature.rows(self.year, len(plans))
        *by_fleet, totals = other._project(plan, plans, nature, other._curve)[1][0].tolist()
        return self._year([each[:-1] for each in by_fleet], totals[:5])

    def _without_curve(self, recruits: float) -> Floats:
        return np.array([0, recruits, 0, 0, self.stock.recruitment.recruitment_age], np.float64)

    def _tables_under(self, regulations: tuple[FleetRegulations, ...]) -> tuple[Floats, ...]:
        """Return the arguments of `kernels.Tables`."""
        now, (cohorts, under, tables) = self.now, self._latest_tables
        if cohorts is not now or under is not regulations:
            fishing = now.fishing(regulations)
            tables = (
                *(now.group_shares, now.biology, now.timing),
                *(fishing.gear, fishing.seasons, now.available, self._limits),
            )
            self._latest_tables = now, regulations, tables
        return tables

    def _project(
        self, first: FishingPlan, plans: Floats, nature: Floats, curve: Floats, kept: int = 1
    ) -> tuple[Floats, Floats]:
        """Return the `fish` and `sums` of the last `kept` years, and change nothing."""
        fleets, numbers = len(first.f), self._numbers
        fish, sums = np.zeros((kept, 2 + fleets, *numbers.shape)), np.zeros((kept, fleets + 1, 7))
        parents, tables = np.array(self._past_spawning), self._tables_under(first.regulations)
        kernels.project(numbers, parents, curve, nature, plans, fish, sums, *tables)
        return fish, sums

    def _spawning_biomass(self) -> float:
        return float(np.vdot(self._numbers, self.now.spawning))

    def _legal_numbers(self, regulations: tuple[FleetRegulations, ...]) -> Floats:
        numbers = self._numbers.copy()
        numbers[0] = self._new_recruits[0] * self.now.group_shares
        return np.asarray(np.tensordot(self.now.fishing(regulations).gear[:, KEPT], numbers))

    def _recruit(self, recruits: Floats) -> None:
        self._new_recruits = recruits

    def _try_begun_year(self, plan: FishingPlan, quotas: Quotas = ()) -> tuple[Floats, Floats]:
        nature = np.array([[self._conditions.m, self._conditions.survival, 1, *self._new_recruits]])
        fish, sums = self._project(
            plan, _as_array([plan], [quotas]), nature, self._without_curve(1)
        )
        return fish[0], sums[0]

    def _project_year(self, plan: FishingPlan) -> Floats:
        self._last, self._regulations = self.now, plan.regulations
        self._this_year, sums = self._try_begun_year(plan)
        self._numbers = self._this_year[0]
        return sums

    def _project_and_record(self, plan: FishingPlan) -> Year:
        sums = self._project_year(plan)
        return self._year(sums[:-1, :-1].tolist(), sums[-1, :5].tolist())

    def _solve_f(self, plan: FishingPlan, quotas: list[float]) -> tuple[float, ...]:
        return tuple(self._try_begun_year(plan, tuple(quotas))[1][:-1, -1].tolist())

    @property
    def _census(self) -> Floats:
        return np.asarray(self._this_year[1])

    @property
    def _exposure(self) -> Floats:
        return self._this_year[2:]

    def _kept_at_length(
        self, fleet: int, by_age: Floats, regulations: tuple[FleetRegulations, ...], mid_step: bool
    ) -> Floats:
        """Return the part of some numbers at age that a fleet would keep, by length."""
        own, tables = self.fishery.each[fleet], self._last
        if schedule := regulations[fleet].at_age or own.at_age:
            by_age = by_age * np.prod(own.by_age(tables.ages, schedule), axis=0)
        if (kept := self._kept.get(key := (fleet, regulations[fleet]))) is None:
            edges = self.grid.edges
            kept = self._kept[key] = own.caught_and_kept(
                self.stock.life, edges[:-1], edges[1:], key[1]
            )[1]
        return tables.at_length(by_age, mid_step) * kept

    def catch_at_length(self, fleet: int | None = None) -> Floats:
        """Return the numbers landed in the last year simulated, by one fleet or by all."""
        if fleet is None and len(self._exposure) > 1:
            return np.asarray(
                np.sum([self.catch_at_length(i) for i in range(len(self._exposure))], axis=0)
            )
        return self._kept_at_length(fleet or 0, self._exposure[fleet or 0], self._regulations, True)

    def catch_at_age(self, fleet: int | None = None) -> Floats:
        """Return the same by whole years of age, from 0."""
        landed = self._exposure * self._last.fishing(self._regulations).gear[:, KEPT]
        own = landed if fleet is None else landed[fleet : fleet + 1]
        return self._by_whole_age(self._last.ages, own.sum(axis=(0, 2)))

    def exploitable_at_age(self) -> Floats:
        """Return the exploitable numbers in that year's January, by whole years of age from 0."""
        legal = np.tensordot(self.fishery.plan(1.0).f, self._last.available[:, 1], 1)
        return self._by_whole_age(self._last.ages, (self._census * legal).sum(axis=1))

    def _exploitable(self, by_age: Floats) -> Floats:
        regulations, shares = self.fishery.regulations, self.fishery.plan(1.0).f
        return np.asarray(
            sum(
                share * self._kept_at_length(fleet, by_age, regulations, mid_step=False)
                for fleet, share in enumerate(shares)
            )
        )

    def exploitable_at_length(self) -> Floats:
        """Return the exploitable numbers at the start of the last year simulated."""
        return self._exploitable(self._census)

    def numbers_at_length(self) -> Floats:
        """Return all the fish at the start of the last year simulated."""
        return self._last.at_length(self._census, mid_step=False)

    def weight_at_length(self) -> Floats:
        """Return the mean weight of the exploitable fish in each class, in that year's January."""
        stock = self.stock
        if (given := stock.ages.given("weight", self._last.ages)) is None:
            return np.asarray(
                by_length(
                    stock.life, stock.ages, self.fishery, self.grid, self.fishery.regulations
                ).weight[0]
            )
        biomass, numbers = self._exploitable(self._census * given), self.exploitable_at_length()
        return np.asarray(biomass / np.maximum(numbers, 1e-300))

    def sight(
        self, cells: Ints, chance: float, rng: np.random.Generator
    ) -> tuple[Ints, Ints, Floats]:
        """Draw Poisson counts, with the fish spread over the cells as recruits settle."""
        shares = self.landscape().settlement[cells]
        return poisson_sightings(self.exploitable_at_length(), shares, chance, rng)


def _as_array(plans: Sequence[FishingPlan], quotas: Sequence[Quotas]) -> Floats:
    """Return the `plans` of `kernels.project`. One row serves if all the years are alike."""
    if quotas.count(quotas[0]) == len(quotas) and plans.count(plans[0]) == len(plans):
        plans = plans[:1]
    values: list[float] = []
    for plan, own in zip(plans, quotas, strict=False):
        if own.count(None) == len(own):
            values += (*plan.f, *plan.kept_share, *plan.bycatch, *[0.0] * len(plan.f))
        else:
            values += [f if limit is None else 0.0 for f, limit in zip(plan.f, own, strict=True)]
            values += (*plan.kept_share, *plan.bycatch, *[each or 0.0 for each in own])
    return np.array(values, np.float64).reshape(len(plans), 4, -1)


def poisson_sightings(
    at_length: Floats, shares: Floats, chance: float, rng: np.random.Generator
) -> tuple[Ints, Ints, Floats]:
    """Return what `sight` does, for cells that hold these shares of some fish."""
    total = at_length.sum()
    expected = chance * total * shares
    if expected.sum() > len(shares) * len(at_length):
        # A vast stock: a count for each cell and length is smaller than a row for each fish.
        counts = rng.poisson(np.outer(expected, at_length / total))
        positions, classes = np.nonzero(counts)
        return positions, classes, counts[positions, classes].astype(np.float64)
    positions = np.repeat(np.arange(len(shares)), rng.poisson(expected))
    cumulative = np.cumsum(at_length)
    classes = np.searchsorted(cumulative, cumulative[-1] * rng.random(len(positions)))
    return positions, classes, np.ones(len(positions))
