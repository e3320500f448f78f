"""The true stock as it is fished and observed, year after year."""

import copy
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from mse.biology.changes import Environment, multiplier
from mse.biology.equilibrium import Equilibrium
from mse.biology.fishing.regulations import FishingPlan, Regulations
from mse.core.operating_model import Observation, Truth, Year
from mse.core.strategy import Monitor
from mse.simulation.conditioning.continued_index import as_continued, continued_sources
from mse.simulation.true_system import TrueSystem
from mse.utils.random_streams import Streams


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
    quotas: tuple[float | None, ...]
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
        self.observations: dict[Monitor, list[Observation]] = {monitor: [] for monitor in monitors}
        self.continued = continued_sources(system, self.observations)
        baseline = system.fishery.regulations
        self._regulations = self._size_limits = self._curve_limits = baseline
        self._curves = system.baseline
        self.unfished = cache(lambda last_year: system.unfished(streams, last_year))

    @property
    def year(self) -> int:
        """Return the year that comes next."""
        return self.system.first_year + len(self.records)

    def catchability(self, year: int) -> float:
        """Return the trend in catchability in a year, over that in which effort is 1."""
        return self.environment.conditions(year).catchability / self._last_catchability

    def historical_fishing(self) -> AnnualFishing:
        """Return the coming year's fishing, in the history."""
        row, observed = len(self.records), self.system.observed
        plan = self.system.fishery.plan(float(self.history.f[row]))
        quotas: tuple[float | None, ...] = (None,) * len(plan.f)
        if self.system.fitted_f is not None:
            plan = self.system.fishery.plan_of(self.system.fitted_f[row].tolist())
        elif observed is not None:
            # Solved again, since a model with its own noise needs a slightly different F.
            quotas = (float(observed.catch[row]),)
            plan = self.meet_quotas(plan, quotas)
        return self.fishing_of(plan, quotas, (self.catchability(self.year),) * len(plan.f))

    def fishing_at(self, f: float, min_length: float | None) -> AnnualFishing:
        """Return a year's fishing at some F and size limit."""
        fishery = self.system.fishery
        plan = fishery.plan(f, fishery.under(min_length))
        return self.fishing_of(plan, (None,) * len(plan.f), (1.0,) * len(plan.f))

    def fishing_of(
        self, plan: FishingPlan, quotas: tuple[float | None, ...], catchabilities: tuple[float, ...]
    ) -> AnnualFishing:
        """Return a year's fishing, with the effort that its plan takes."""
        pairs = zip(plan.f, catchabilities, strict=True)
        efforts = tuple([f / (self.f_per_effort * each) for f, each in pairs])
        limit = plan.regulations[0].min_length
        if len(efforts) > 1:
            limit = max(each.min_length or 0 for each in plan.regulations) or None
        return AnnualFishing(
            sum(plan.f), sum(efforts), limit, plan, efforts, quotas, catchabilities
        )

    def meet_quotas(self, plan: FishingPlan, quotas: tuple[float | None, ...]) -> FishingPlan:
        """Return a plan in which each fleet that has a quota lands it, if it can."""
        if self.system.has_fleets:
            f = self.population.f_for_quotas(plan, quotas)
        else:
            f = (self.population.f_for_catch(quotas[0], plan.regulations[0].min_length),)
        return FishingPlan(plan.regulations, f, plan.kept_share, plan.bycatch)

    def copy(self, monitors: Iterable[Monitor]) -> Self:
        """Return a state with the same past and the same future random draws."""
        copied = copy.copy(self)
        copied.population, copied.records = self.population.copy(), list(self.records)
        copied.observations = {monitor: list(self.observations[monitor]) for monitor in monitors}
        return copied

    def step(self, fishing: AnnualFishing, forecast: bool = True) -> Truth:
        """Fish the stock for a year. With `forecast`, its true status has next year's catch."""
        system, year, plan = self.system, self.year, fishing.plan
        if plan.regulations is not self._regulations:
            self._follow(plan.regulations)
        if system.has_fleets:
            outcome = self.population.fish(plan)
        else:
            outcome = self.population.advance(fishing.f, fishing.min_length)
        f, curves = fishing.f, self._curves
        as_before = system.is_plain and self._regulations is self._size_limits
        has_closure = outcome.areas is not None and outcome.areas.closed.any()
        if has_closure or (system.has_fleets and not as_before and self._has_shifted(plan, f)):
            f = curves.f_at(curves.spr, min(self.population.spr(plan), 1))
        self.records.append(YearRecord(fishing, outcome, curves, f))
        return Truth(
            year=year,
            f=fishing.f,
            effort=fishing.effort,
            outcome=outcome,
            population=self.population,
            stock=system.stock,
            equilibrium=curves,
            m=system.m,
            min_length=fishing.min_length,
            forecast=forecast,
            fishery=system.fishery,
            size_limits=self._size_limits if system.has_fleets else None,
            fleet_efforts=fishing.efforts,
            fleet_catchabilities=fishing.catchabilities,
            equivalent_f=f,
            conditions=self.environment.conditions(year),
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

    def _follow(self, regulations: tuple[Regulations, ...]) -> None:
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
            rng = self.streams.get(f"monitoring.{monitor.name}", truth.year)
            observations.append(monitor.component.observe(truth, observations, rng))
            if self.continued and monitor in self.continued:
                observations[-1] = as_continued(
                    observations[-1], monitor, self.continued[monitor], truth
                )
