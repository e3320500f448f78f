"""Implementation error: how the regulations in force become next year's fishing."""

import attrs
import numpy as np

from mse.biology.areas import refuse_unknown_areas
from mse.biology.fishery import Fleet
from mse.biology.regulations import FishingPlan, open_months
from mse.core.data import Advice
from mse.core.strategy import Decision, Management
from mse.simulation.allocation import (
    RECENT_YEARS,
    allocations,
    amended,
    by_fleet,
    quota_units,
)
from mse.simulation.model_support import BEYOND_MIN_LENGTH, require
from mse.simulation.state import Intent, SimulationState
from mse.utils.errors import OptionError
from mse.utils.random_streams import lognormal_error


@attrs.define
class _Managed:
    """A fleet, its `usual` effort before management, and any `effort` or `catch` in force."""

    fleet: Fleet
    usual: float
    effort: float | None = None
    catch: float | None = None
    is_regulated: bool = False


class ImplementationModel:
    """Turns the regulations in force into each fleet's fishing, with implementation error."""

    def __init__(self, state: SimulationState, management: Management) -> None:
        self._state, self._management, self._fishery = state, management, state.system.fishery
        fleets, self.regulations = self._fishery.each, self._fishery.regulations
        # Those of the last year with any fishing.
        efforts = (each.fishing.efforts for each in reversed(state.records) if each.fishing.effort)
        usual = next(efforts, (0.0,) * len(fleets))
        self._fleets = [_Managed(*each) for each in zip(fleets, usual, strict=True)]
        self._effort_shares = (
            [e / sum(usual) for e in usual] if any(usual) else self._fishery.plan(1.0).f
        )
        self._allocations, self._first_legal = [1.0], np.ones(0)
        if self._fishery.fleets:
            unit = "caught" if self._fishery.counts_numbers else "catch"
            recent = [
                [getattr(e, unit) for e in r.outcome.fleets] for r in state.records[-RECENT_YEARS:]
            ]
            landings = np.sum(recent, axis=0)
            self._allocations = allocations(
                self._fishery, (landings if landings.any() else self._effort_shares)
            )
        self._is_steady = not (
            management.implementation_cv
            or any(each.effort_creep or each.implementation_cv for each in fleets)
            or any(each.of == "catchability" for each in state.system.stock.changes)
        )
        if any(each.trips for each in fleets):
            self._first_legal = state.population.legal_numbers(self.regulations)

    @property
    def min_length(self) -> float | None:
        """Return the size limit in force: of several, the longest."""
        if len(self.regulations) == 1:
            return self.regulations[0].min_length
        return max((each.min_length or 0 for each in self.regulations), default=0) or None

    def enforce(self, decision: Decision, effort_scale: float) -> Decision:
        """Put the advice in force, or return it as a failure if no fleet could follow it.

        `effort_scale` is reported effort per true unit.
        """
        if decision.advice is not None:
            try:
                self._set_regulations(decision.advice, effort_scale)
            except OptionError as error:
                return attrs.evolve(
                    decision, advice=None, failure=decision.failure or f"rule: {error}"
                )
        return decision

    def _set_regulations(self, advice: Advice, effort_scale: float) -> None:
        system, shares = self._state.system, self._allocations
        if self._fishery.fleets and advice.catch:
            units = quota_units(self._fishery, self._mean_weights())
            shares = [share / unit for share, unit in zip(shares, units, strict=True)]
        every = by_fleet(advice, self._fishery, shares, self._effort_shares)
        if any(regulated := [_has_regulations(each) for each in every]):
            for key in BEYOND_MIN_LENGTH:
                if any(getattr(each, key) is not None for each in every):
                    require(system.model, "fleets", key)
            changes = zip(self.regulations, every, self._fishery.each, strict=True)
            new = tuple(amended(*each, system.stock.life) for each in changes)
            for each in new:
                refuse_unknown_areas(each.closed_areas or (), system.stock.space, "closed")
            self.regulations = self.regulations if new == self.regulations else new
        for managed, own, is_regulated in zip(self._fleets, every, regulated, strict=True):
            if own.effort is not None:
                managed.effort, managed.catch = float(own.effort) / effort_scale, None
            if own.catch is not None:
                managed.effort, managed.catch = None, float(own.catch)
            managed.is_regulated |= is_regulated

    def _mean_weights(self) -> list[float]:
        """Return the mean weight of each fleet's latest landings, or else of its legal fish."""

        def latest(fleet: int) -> float:
            for record in reversed(self._state.records):
                if (own := record.outcome.fleets[fleet]).caught and own.catch:
                    return own.catch / own.caught
            return own.biomass / own.numbers if own.biomass else 1.0

        return [latest(fleet) for fleet in range(len(self._fleets))]

    def fishing(self, until: int) -> list[Intent]:
        """Return the fishing in the years before one, or in as many as can be told yet."""
        year = self._state.year
        if until == year + 1 or any(each.bag_limit is not None for each in self.regulations):
            return [self._fishing_in(year)]  # what a trip keeps depends on that year's stock
        if self._is_steady:
            return [self._fishing_in(year)] * (until - year)
        return [self._fishing_in(each) for each in range(year, until)]

    def _fishing_in(self, year: int) -> Intent:
        """Return a year's fishing. Until there is advice, effort is as last fished."""
        state, rows = self._state, []
        years, trend = year - state.system.first_managed_year + 1, state.catchability(year)
        for managed, regulations in zip(self._fleets, self.regulations, strict=True):
            fleet, f, quota = managed.fleet, 0.0, None
            catchability = (1 + fleet.effort_creep) ** years * trend
            f_per_effort = state.f_per_effort * catchability
            if managed.catch is not None:
                quota = None if regulations.closed else managed.catch * self._error(fleet, year)
            elif not regulations.closed:
                effort = managed.usual if managed.effort is None else managed.effort
                if managed.effort is None and regulations.season != fleet.season:
                    effort *= len(open_months(regulations.season)) / len(fleet.open_months)
                if managed.effort is not None or managed.is_regulated:
                    effort *= self._error(fleet, year)
                f = min(effort * f_per_effort, fleet.max_f)
            bycatch = managed.usual * f_per_effort * fleet.bycatch_per_f
            rows.append((f, bycatch, quota, catchability))
        every_f, bycatches, quotas, catchabilities = zip(*rows, strict=True)
        plan = FishingPlan(self.regulations, every_f, self._kept_shares(), bycatches)
        return Intent(plan, quotas, catchabilities)

    def _kept_shares(self) -> tuple[float, ...]:
        """Return the share of each fleet's legal catch that is within its bag limit."""
        if not len(self._first_legal) or all(e.bag_limit is None for e in self.regulations):
            return (1.0,) * len(self._fleets)
        legal = self._state.population.legal_numbers(self.regulations)
        abundance = (legal / np.maximum(self._first_legal, 1e-300)).tolist()
        return tuple(
            fleet.trips.kept_share(own.bag_limit, times) if fleet.trips else 1.0
            for fleet, own, times in zip(
                self._fishery.each, self.regulations, abundance, strict=True
            )
        )

    def _error(self, fleet: Fleet, year: int) -> float:
        bias = fleet.implementation_bias or self._management.implementation_bias
        cv, purpose = self._management.implementation_cv, "implementation"
        if fleet.implementation_cv is not None:
            cv, purpose = fleet.implementation_cv, f"implementation {fleet.name}"
        if cv == 0:
            return bias
        return bias * lognormal_error(self._state.streams.get(purpose, year), cv)


def _has_regulations(advice: Advice) -> bool:
    found = (advice.min_length, advice.max_length, advice.season, advice.bag_limit, advice.closed)
    return found != (None,) * 5
