"""What both operating models share: the timing of recruitment, the fleets, and the reef."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Self

import numpy as np

from mse.biology.cohorts import Cohorts
from mse.biology.regulations import FishingPlan, FleetRegulations, Quotas, SizeLimits
from mse.biology.stock import Stock
from mse.core.operating_model import FleetYear, Year
from mse.utils.arrays import Floats, Ints
from mse.utils.random_streams import Streams
from operating_models.landscape import Landscape, Reef
from operating_models.natural_years import COUNTED, FIRST_PULSE, natural_years

SUPPORTED = (
    "fleets",
    "plus_group",
    "spawning_time",
    "at_age",
    "changes",
    "stock_recruit",
    "spawners",
    "past",
    "assessed",
    "areas",
)


class ReefPopulation(ABC):
    """Fish that recruit from their spawners, and settle on a reef for life.

    `tables` gives the cohorts' tables at a multiple of linf. `cohorts` are those of the unchanged
    stock, and `now` those of the year that was last begun.
    """

    def __init__(
        self,
        stock: Stock,
        tables: Callable[[float], Cohorts],
        reef: Reef,
        streams: Streams,
        year: int,
    ) -> None:
        self.stock, self._tables = stock, cache(tables)
        self.cohorts = self.now = cohorts = self._tables(1.0)
        self.fishery, self.grid, self.lifetime = cohorts.fishery, cohorts.grid, cohorts.lifetime
        self.pulses = min(stock.recruitment.pulses, cohorts.steps)
        self.year = year - self.lifetime
        drawn = (stock.recruitment, stock.past, stock.changes, streams)
        self._nature = natural_years(*drawn, self.year, self.pulses)
        self.environment = self._nature.environment
        self._conditions = self.environment.conditions(self.year)
        self._unfished_spawning = math.nan
        self._past_spawning: tuple[float, ...] = ()
        self._begun = False
        # Drawn only if a survey needs it, and then shared by every copy.
        self.landscape: Callable[[], Landscape] = cache(lambda: reef.draw(streams.get("reef")))

    def fill(self, f: float) -> Self:
        """Spin up: simulate one lifespan from empty, on the recruits that a constant F sustains."""
        shares = (e.share if e.first_share is None else e.first_share for e in self.fishery.each)
        recruitment, plan = (
            self.stock.recruitment,
            self.fishery.plan_of([f * (e or 0.0) for e in shares]),
        )
        unfished, fished = self._unfished_and_fished(plan)
        recruits = float(recruitment.at_equilibrium(np.asarray(fished / unfished)))
        if (past := self.stock.past) and past.are_counts:
            recruits = float(past.strengths[0])
        self._unfished_spawning = recruitment.r0 * unfished
        self._past_spawning = (recruits * fished,) * recruitment.recruitment_age
        if self.stock.ages.plus_group:
            self._start_plus_group(plan, recruits)
        self._spin_up(plan, recruits)
        return self

    def _unfished_and_fished(self, plan: FishingPlan) -> tuple[float, float]:
        """Return spawning biomass per recruit with no fishing, and under a plan."""
        unfished, fished = self.cohorts.sums_under(plan, np.array([0.0, 1.0]), self.pulses)[0]
        return unfished, fished

    def _spawners_under(self, plan: FishingPlan) -> float:
        return self.cohorts.spawners_under(plan, self.pulses)

    def _spin_up(self, plan: FishingPlan, recruits: float) -> None:
        for _ in range(self.lifetime):
            self._meet_conditions()
            self._recruit(self._year_class(recruits))
            self._project_year(plan)
            self.year += 1

    def _meet_conditions(self) -> None:
        if self.stock.changes:
            self._conditions = self.environment.conditions(self.year)
            self.now = self._tables(self._conditions.linf)

    def _year_class(self, expected: float) -> Floats:
        (row,) = self._nature.rows(self.year, 1)
        return np.asarray((1.0 if row[COUNTED] else expected) * row[FIRST_PULSE:])

    def _begin_year(self) -> None:
        if not self._begun:
            self._meet_conditions()
            parents = self._past_spawning[0] if self._past_spawning else self._spawning_biomass()
            expected = self.stock.recruitment.expected(parents / self._unfished_spawning)
            self._recruit(self._year_class(expected))
            self._begun = True

    def fish(self, plan: FishingPlan) -> Year:
        """Simulate one year of each fleet's fishing."""
        self._begin_year()
        outcome = self._project_and_record(plan)
        self._past_spawning = (*self._past_spawning, outcome.spawning_biomass)[1:]
        self._begun = False
        self.year += 1
        return outcome

    def fish_years(
        self, plans: Sequence[FishingPlan], quotas: Sequence[Quotas]
    ) -> Iterator[tuple[FishingPlan, Year]]:
        """Simulate years that have the same regulations, and stand at the end of each in turn.

        Yield each one's plan, with the F that lands any quota, and its outcome.
        """
        for plan, own in zip(plans, quotas, strict=True):
            if own.count(None) < len(own):
                plan = plan._replace(f=self.f_for_quotas(plan, own))
            yield plan, self.fish(plan)

    def advance(self, f: float, min_length: SizeLimits) -> Year:
        """Simulate one year under a size limit, with F shared as it was before management."""
        return self.fish(self.fishery.plan(f, self.fishery.under(min_length)))

    def f_for_quotas(self, plan: FishingPlan, quotas: Quotas) -> tuple[float, ...]:
        """Return each fleet's F: that which lands its quota, or max_f, or else the plan's."""
        self._begin_year()
        f = tuple([own if q is None else 0.0 for own, q in zip(plan.f, quotas, strict=True)])
        if not any(quotas):
            return f
        plan = FishingPlan(plan.regulations, f, plan.kept_share, plan.bycatch)
        return self._solve_f(plan, [each or 0.0 for each in quotas])

    def f_for_catch(self, catch: float, min_length: float | None) -> float:
        """Return the F at which one fleet would land a catch, or max_f if none would."""
        plan = self.fishery.plan(0.0, self.fishery.under(min_length))
        return self.f_for_quotas(plan, (catch,))[0]

    def spr(self, plan: FishingPlan) -> float:
        """Return the spawning potential ratio of a year's fishing, in the unchanged stock."""
        spawning = self._spawners_under(plan)
        return float(spawning * self.stock.recruitment.r0 / self._unfished_spawning)

    def legal_numbers(self, regulations: tuple[FleetRegulations, ...]) -> Floats:
        """Return the fish that each fleet could keep, at the start of the coming year."""
        self._begin_year()
        return self._legal_numbers(regulations)

    def _year(self, by_fleet: list[list[float]], totals: list[float]) -> Year:
        """Return a year from each fleet's `FleetYear`, and the stock's totals."""
        catch, caught, dead_discards, discarded, _, _ = (
            by_fleet[0] if len(by_fleet) == 1 else map(sum, zip(*by_fleet, strict=True))
        )
        biomass, spawning, numbers, recruits, died = totals
        return Year(
            biomass=biomass,
            spawning_biomass=spawning,
            catch=catch,
            numbers=numbers,
            recruits=recruits,
            caught=caught,
            discarded=discarded,
            died=died,
            dead_discards=dead_discards,
            fleets=tuple(map(FleetYear._make, by_fleet)) if self.fishery.fleets else (),
        )

    def copy(self) -> Self:
        """Return an independent copy with the same future random draws."""
        return copy.copy(self)

    @abstractmethod
    def catch_at_length(self, fleet: int | None = None) -> Floats:
        """Return the numbers landed in the last year simulated, by one fleet or by all."""

    @abstractmethod
    def catch_at_age(self, fleet: int | None = None) -> Floats:
        """Return the same by whole years of age, from 0."""

    @abstractmethod
    def exploitable_at_age(self) -> Floats:
        """Return the exploitable numbers in that year's January, by whole years of age from 0."""

    def _by_whole_age(self, ages: Floats, fish: Floats) -> Floats:
        oldest = int(self.cohorts.ages[-1] + 1e-9)
        whole = np.clip(ages + 1e-9, 0, oldest).astype(np.int64)
        return np.asarray(np.bincount(whole, fish, oldest + 1), np.float64)

    @abstractmethod
    def weight_at_length(self) -> Floats:
        """Return the mean weight of the exploitable fish in each class, in that year's January."""

    @abstractmethod
    def sight(
        self, cells: Ints, chance: float, rng: np.random.Generator
    ) -> tuple[Ints, Ints, Floats]:
        """Survey the exploitable fish in some cells, at the start of the last year simulated.

        Each is seen with probability `chance`. Return three arrays, with a row for each sighting:
        position in `cells`, length class, and number seen.
        """

    @abstractmethod
    def _start_plus_group(self, plan: FishingPlan, recruits: float) -> None:
        """Add any fish that are older than the spin-up."""

    @abstractmethod
    def _spawning_biomass(self) -> float:
        """Return spawning biomass now, before the year's recruits."""

    @abstractmethod
    def _legal_numbers(self, regulations: tuple[FleetRegulations, ...]) -> Floats:
        """Return them for a year that has begun."""

    @abstractmethod
    def _recruit(self, recruits: Floats) -> None:
        """Add the recruits of each of the coming year's pulses."""

    @abstractmethod
    def _project_year(self, plan: FishingPlan) -> object:
        """Apply a year of growth and mortality."""

    @abstractmethod
    def _project_and_record(self, plan: FishingPlan) -> Year:
        """Do the same, and return the opening stock and the year's totals."""

    @abstractmethod
    def _solve_f(self, plan: FishingPlan, quotas: list[float]) -> tuple[float, ...]:
        """Return the plan's F, with that of each fleet whose quota is above zero solved for."""
