"""The true stock as it is fished and observed, year after year."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, Self, cast

import numpy as np

from mse.biology.changes import Environment, multiplier
from mse.biology.equilibrium import Equilibrium
from mse.biology.regulations import FishingPlan, FleetRegulations, Quotas
from mse.core.operating_model import Observation, Truth, Year
from mse.core.strategy import Monitor
from mse.simulation.continued_index import as_continued, continued_sources
from mse.simulation.true_system import TrueSystem
from mse.utils.random_streams import Streams

_UNREAD = Observation()


class AnnualFishing(NamedTuple):
    """What the fleets do in one year. `f` and `effort` are totals, and the rest is by fleet.

    `quotas` are the catches that they aim for, if any. `catchabilities` are F for a unit of effort,
    over that before management.
    """

    f: float
    effort: float
    min_length: float | None
    plan: FishingPlan
    efforts: tuple[float, ...]
    quotas: Quotas
    catchabilities: tuple[float, ...]


class Intent(NamedTuple):
    """What the fleets set out to do in a year. One that has a quota finds its F as it goes."""

    plan: FishingPlan
    quotas: Quotas
    catchabilities: tuple[float, ...]


class YearRecord(NamedTuple):
    """One year's fishing, its outcome, and the equilibrium curves under its size limits.

    `equivalent_f` gives the year's SPR on those curves.
    """

    fishing: AnnualFishing
    outcome: Year
    equilibrium: Equilibrium
    equivalent_f: float


class SimulationState:
    """One replicate's population, with the record of its years and each monitor's observations."""

    def __init__(self, system: TrueSystem, streams: Streams, monitors: Iterable[Monitor]) -> None:
        self.system, self.streams = system, streams
        self.history = system.historical_f(streams)
        self.environment = Environment(system.stock.changes, streams)
        # With `system.has_fleets`, it has more methods than `Population` names.
        self.population: Any = system.model.start(
            system.stock, system.fishery, streams, system.first_year, self.history.initial_f
        )
        # Effort is measured against the last year of the history with any fishing.
        fished = np.flatnonzero(self.history.f > 0)
        last = int(fished[-1]) if len(fished) else system.history.years - 1
        self._last_catchability = multiplier(
            system.stock.changes, "catchability", system.first_year + last
        )
        self.f_per_effort = float(self.history.f[last]) or system.m
        self.records: list[YearRecord] = []
        self.year = system.first_year  # the one that comes next
        self.observations: dict[Monitor, list[Observation]] = {monitor: [] for monitor in monitors}
        self._first_read = monitors if isinstance(monitors, Mapping) else {}
        self.continued = continued_sources(system, self.observations)
        baseline = system.fishery.regulations
        self._regulations = self._size_limits = self._curve_limits = baseline
        self._curves = system.baseline
        self.unfished = cache(lambda last_year: system.unfished(streams, last_year))

    def catchability(self, year: int) -> float:
        """Return the trend in catchability in a year, over that in which effort is 1."""
        return self.environment.conditions(year).catchability / self._last_catchability

    def historical_fishing(self) -> list[Intent]:
        """Return the fishing in each year of the history."""
        system, fishery, intents = self.system, self.system.fishery, []
        no_quotas = (None,) * len(fishery.each)
        for row, f in enumerate(self.history.f.tolist()):
            plan, quotas = fishery.plan(f), cast(Quotas, no_quotas)
            if system.assessed:
                plan = system.assessed[row]
            elif system.fitted_f is not None:
                plan = fishery.plan_of(system.fitted_f[row].tolist())
            elif system.observed is not None:
                # Solved again, since a model with its own noise needs a slightly different F.
                quotas = (float(system.observed.catch[row]),)
            catchability = self.catchability(system.first_year + row)
            intents.append(Intent(plan, quotas, (catchability,) * len(plan.f)))
        return intents

    def step(self, f: float, min_length: float | None) -> Truth:
        """Fish the stock for one year, at some F and size limit."""
        fishery = self.system.fishery
        plan = fishery.plan(f, fishery.under(min_length))
        (truth,) = self.fish([Intent(plan, (None,) * len(plan.f), (1.0,) * len(plan.f))], self.year)
        return truth

    def copy(self, monitors: Iterable[Monitor]) -> Self:
        """Return a state with the same past and the same future random draws."""
        copied = copy.copy(self)
        copied.population, copied.records = self.population.copy(), list(self.records)
        copied.observations = {monitor: list(self.observations[monitor]) for monitor in monitors}
        return copied

    def fish(self, intents: Sequence[Intent], forecast_from: float) -> Iterator[Truth]:
        """Fish the stock for some years under the same regulations, and yield each as it ends.

        From the year `forecast_from`, the true status has the next year's catch.
        """
        system, regulations, last = self.system, intents[0].plan.regulations, None
        if regulations is not self._regulations:
            self._follow(regulations)
        curves, limits = self._curves, self._size_limits if system.has_fleets else None
        may_shift = system.has_fleets and not (system.is_plain and regulations is limits)
        years = zip(self._years(intents), intents, strict=True)
        for year, ((plan, outcome), intent) in enumerate(years, self.year):
            has_closure = outcome.areas is not None and outcome.areas.closed.any()
            if intent is not last or plan is not intent.plan or has_closure:
                fishing, last = (
                    self._fishing_of(plan, intent),
                    intent if plan is intent.plan else None,
                )
                f = fishing.f
                if has_closure or (may_shift and self._has_shifted(plan, f)):
                    f = curves.f_at(curves.spr, min(self.population.spr(plan), 1))
            self.records.append(YearRecord(fishing, outcome, curves, f))
            self.year = year + 1
            yield Truth(
                year=year,
                f=fishing.f,
                effort=fishing.effort,
                outcome=outcome,
                population=self.population,
                stock=system.stock,
                equilibrium=curves,
                m=system.m,
                min_length=fishing.min_length,
                forecast=year >= forecast_from,
                fishery=system.fishery,
                size_limits=limits,
                fleet_efforts=fishing.efforts,
                fleet_catchabilities=fishing.catchabilities,
                equivalent_f=f,
                conditions=self.environment.conditions(year),
            )

    def _years(self, intents: Sequence[Intent]) -> Iterator[tuple[FishingPlan, Year]]:
        """Yield each year's plan, with the F that lands any quota, and its outcome."""
        population = self.population
        if self.system.has_fleets:
            yield from population.fish_years([e.plan for e in intents], [e.quotas for e in intents])
            return
        for plan, (quota,), _ in intents:
            min_length = plan.regulations[0].min_length
            if quota is not None:
                plan = plan._replace(f=(population.f_for_catch(quota, min_length),))
            yield plan, population.advance(plan.f[0], min_length)

    def _fishing_of(self, plan: FishingPlan, intent: Intent) -> AnnualFishing:
        """Return a year's fishing, with the effort that its plan takes."""
        f, catchabilities, limit = plan.f, intent.catchabilities, plan.regulations[0].min_length
        if len(f) == 1:
            effort = f[0] / (self.f_per_effort * catchabilities[0])
            return AnnualFishing(
                f[0], effort, limit, plan, (effort,), intent.quotas, catchabilities
            )
        efforts = tuple(
            [a / (self.f_per_effort * q) for a, q in zip(f, catchabilities, strict=True)]
        )
        limit = max(each.min_length or 0 for each in plan.regulations) or None
        return AnnualFishing(
            sum(f), sum(efforts), limit, plan, efforts, intent.quotas, catchabilities
        )

    def _has_shifted(self, plan: FishingPlan, f: float) -> bool:
        """Say whether fishing differs from the pattern of the curves in more than its level."""
        usual = self.system.fishery.plan(f, self._size_limits)
        pairs = zip(
            plan.f + plan.kept_share + plan.bycatch,
            usual.f + usual.kept_share + usual.bycatch,
            strict=True,
        )
        return plan.regulations != usual.regulations or any(abs(a - b) > 1e-9 for a, b in pairs)

    def _follow(self, regulations: tuple[FleetRegulations, ...]) -> None:
        """Take up the curves under new size limits. Other regulations only scale or shift F."""
        system = self.system
        limits = tuple(
            usual._replace(min_length=own.min_length, max_length=own.max_length)
            for usual, own in zip(system.fishery.regulations, regulations, strict=True)
        )
        if limits != self._curve_limits:
            given: Any = limits if system.has_fleets else limits[0].min_length
            self._curves = system.model.equilibrium(system.stock, system.fishery, given)
        self._curve_limits = limits
        if system.stock.space:  # the catch at F_ref is that with these areas closed
            pairs = zip(limits, regulations, strict=True)
            limits = tuple(each._replace(closed_areas=own.closed_areas) for each, own in pairs)
        self._regulations = regulations
        self._size_limits = regulations if limits == regulations else limits

    def observe(self, truth: Truth) -> None:
        """Let each monitor observe the year just simulated."""
        for monitor, observations in self.observations.items():
            if truth.year < self._first_read.get(monitor, -math.inf):
                observations.append(_UNREAD)
                continue
            rng = self.streams.get(f"monitoring.{monitor.name}", truth.year)
            observations.append(monitor.component.observe(truth, observations, rng))
            if self.continued and monitor in self.continued:
                observations[-1] = as_continued(
                    observations[-1], monitor, self.continued[monitor], truth
                )
