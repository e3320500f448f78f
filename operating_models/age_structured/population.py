"""One replicate's numbers at age."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mse.biology.cohorts import Cohorts
from mse.biology.fishing.regulations import FishingPlan, Regulations
from mse.biology.per_recruit import KEPT
from mse.biology.stock import Stock
from mse.core.operating_model import Year
from mse.utils.arrays import Floats, Ints
from mse.utils.random_streams import Streams
from operating_models.age_structured import kernels
from operating_models.by_length import by_length
from operating_models.landscape import Reef
from operating_models.population import ReefPopulation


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
        self._numbers = self._census = np.zeros_like(self.cohorts.m)
        self._exposure = np.zeros((len(fleets), *self._numbers.shape))
        self._new_recruits = np.zeros(self.pulses)
        # The tables and the regulations of the last year simulated.
        self._last, self._regulations = self.cohorts, self.fishery.regulations
        self._kept: dict[tuple[int, Regulations], Floats] = {}
        self._most_f = np.array([each.max_f for each in fleets], np.float64)
        self._in_numbers = np.array([each.catch_in == "numbers" for each in fleets], np.float64)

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
        if any(each.acts_before(self.year + self.lifetime) for each in self.stock.changes):
            return super()._spin_up(plan, recruits)
        classes = []
        for _ in range(self.lifetime):
            classes.append(self._year_class(recruits))
            self.year += 1
        numbers, _, *tables = self._arguments(plan)
        self._numbers = kernels.spin_up(numbers, np.array(classes), *tables)

    def _spawning_biomass(self) -> float:
        return float(np.vdot(self._numbers, self.now.spawning))

    def _legal_numbers(self, regulations: tuple[Regulations, ...]) -> Floats:
        numbers = self._numbers.copy()
        numbers[0] = self._new_recruits[0] * self.now.group_shares
        return np.asarray(np.tensordot(self.now.fishing(regulations).gear[:, KEPT], numbers))

    def _recruit(self, recruits: Floats) -> None:
        self._new_recruits = recruits

    def _arguments(self, plan: FishingPlan) -> Any:
        """Return what every kernel takes first."""
        now, fishing = self.now, self.now.fishing(plan.regulations)
        return (
            *(self._numbers, self._new_recruits, now.group_shares, now.biology, now.timing),
            *(self._conditions.m, fishing.gear, fishing.seasons, plan.as_array()),
        )

    def _project_year(self, plan: FishingPlan) -> tuple[Floats, Floats]:
        self._last, self._regulations = self.now, plan.regulations
        counts_recruits = self.stock.recruitment.recruitment_age > 0
        arguments: Any = (
            *self._arguments(plan),
            self.now.available,
            self._conditions.survival,
            counts_recruits,
        )
        self._numbers, self._census, self._exposure, by_fleet, totals = kernels.project(*arguments)
        return by_fleet, totals

    def _project_and_record(self, plan: FishingPlan) -> Year:
        by_fleet, totals = self._project_year(plan)
        return self._year(by_fleet.tolist(), totals.tolist())

    def _solve_f(self, plan: FishingPlan, quotas: list[float]) -> tuple[float, ...]:
        limits = (np.array(quotas, np.float64), self._most_f, self._in_numbers)
        return tuple(kernels.f_for_quotas(*(self._arguments(plan) + limits)).tolist())

    def _kept_at_length(
        self, fleet: int, by_age: Floats, regulations: tuple[Regulations, ...], mid_step: bool
    ) -> Floats:
        """Return the part of some numbers at age that a fleet would keep, by length."""
        own, tables = self.fishery.each[fleet], self._last
        if own.at_age:
            by_age = by_age * np.prod(own.by_age(tables.ages), axis=0)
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
