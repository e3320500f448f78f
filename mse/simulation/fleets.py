"""The fleets under management: the advice in force, and the effort and quotas that follow from it.

They stand above the stock. The fleets say how hard they will fish, with implementation error, and
the stock turns that effort into its own F.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from mse.biology.areas import refuse_unknown_areas
from mse.biology.fishery import Fleet
from mse.biology.regulations import FleetRegulations, open_months
from mse.core.data import Advice
from mse.core.fleet_model import fleet_years
from mse.core.strategy import Decision, Management
from mse.simulation.allocation import (
    RECENT_YEARS,
    allocations,
    amended,
    by_fleet,
    longest_min_length,
    quota_units,
)
from mse.simulation.model_support import BEYOND_MIN_LENGTH, require
from mse.simulation.state import FleetEffort, Intent, SimulationState, has_bag_limit
from mse.utils.errors import OptionError
from mse.utils.random_streams import lognormal_error


@attrs.define
class _ManagedFleet:
    """A fleet, its effort before management, and the `effort` or the `quota` that it was advised.

    `is_regulated` says that it has had other advice, such as a size limit.
    """

    fleet: Fleet
    usual_effort: float
    effort: float | None = None
    quota: float | None = None
    is_regulated: bool = False


class Fleets:
    """Every fleet's effort, quota and regulations, from one advice to the next."""

    def __init__(self, stock: SimulationState, management: Management) -> None:
        self._stock = stock
        self._management = management
        self._fishery = stock.system.fishery
        self.regulations = self._fishery.regulations
        fleets = self._fishery.all_fleets

        usual_efforts = self._last_efforts()
        self._fleets = [
            _ManagedFleet(fleet, effort)
            for fleet, effort in zip(fleets, usual_efforts, strict=True)
        ]
        self._effort_shares: Sequence[float] = self._fishery.plan(1.0).f
        if any(usual_efforts):
            self._effort_shares = [effort / sum(usual_efforts) for effort in usual_efforts]
        landings = self._recent_landings()
        self._allocations = allocations(
            self._fishery, landings if any(landings) else self._effort_shares
        )
        self._counts_two_ways = len({fleet.catch_in for fleet in fleets}) > 1

        # Steady fleets fish alike in every year until the next advice.
        self._are_steady = not (
            management.implementation_cv
            or any(fleet.effort_creep or fleet.implementation_cv for fleet in fleets)
            or any(change.of == "catchability" for change in stock.system.stock.changes)
        )

    def _last_efforts(self) -> tuple[float, ...]:
        """Return each fleet's effort in the last year with any fishing."""
        for record in reversed(self._stock.records):
            if record.fishing.effort:
                return record.fishing.efforts
        return (0.0,) * len(self._fishery.all_fleets)

    def _recent_landings(self) -> list[float]:
        """Return each fleet's landings in the last years, in the unit of the fishery's total."""
        landings = np.zeros(len(self._fishery.all_fleets))
        for record in self._stock.records[-RECENT_YEARS:]:
            for position, part in enumerate(fleet_years(record.outcome)):
                landings[position] += part.caught if self._fishery.counts_numbers else part.catch
        return list(landings.tolist())

    @property
    def min_length(self) -> float | None:
        """Return the size limit in force: of several, the longest."""
        return longest_min_length(self.regulations)

    def enforce(self, decision: Decision, effort_scale: float) -> Decision:
        """Put the advice in force, or return it as a failure if no fleet could follow it.

        `effort_scale` is reported effort per true unit.
        """
        if decision.advice is None:
            return decision
        try:
            self._follow(decision.advice, effort_scale)
        except OptionError as error:
            failure = decision.failure or f"rule: {error}"
            return attrs.evolve(decision, advice=None, failure=failure)
        return decision

    def _follow(self, advice: Advice, effort_scale: float) -> None:
        """Share the advice among the fleets, and put each one's part in force."""
        catch_shares = self._allocations
        if self._counts_two_ways and advice.catch:
            units = quota_units(self._fishery, self._mean_weights())
            catch_shares = [share / unit for share, unit in zip(catch_shares, units, strict=True)]
        parts = by_fleet(advice, self._fishery, catch_shares, self._effort_shares)
        are_regulated = [_sets_regulations(part) for part in parts]
        if any(are_regulated):
            self._amend_regulations(parts)
        for managed, part, is_regulated in zip(self._fleets, parts, are_regulated, strict=True):
            if part.effort is not None:
                managed.effort = float(part.effort) / effort_scale
                managed.quota = None
            if part.catch is not None:
                managed.effort = None
                managed.quota = float(part.catch)
            if is_regulated:
                managed.is_regulated = True

    def _amend_regulations(self, parts: Sequence[Advice]) -> None:
        """Change each fleet's regulations, or raise and change none."""
        system = self._stock.system
        for key in BEYOND_MIN_LENGTH:
            if any(getattr(part, key) is not None for part in parts):
                require(system.model, "fleets", key)
        regulations = tuple(
            amended(before, part, fleet, system.stock.life)
            for before, part, fleet in zip(
                self.regulations, parts, self._fishery.all_fleets, strict=True
            )
        )
        for rules in regulations:
            refuse_unknown_areas(rules.closed_areas or (), system.stock.space, "closed")
        # The stock keeps its tables for as long as it is given the same object.
        if regulations != self.regulations:
            self.regulations = regulations

    def _mean_weights(self) -> list[float]:
        """Return the mean weight of each fleet's latest landings, or else of its legal fish."""

        def mean_weight(position: int) -> float:
            for record in reversed(self._stock.records):
                part = fleet_years(record.outcome)[position]
                if part.caught and part.catch:
                    return part.catch / part.caught
            return part.biomass / part.numbers if part.biomass else 1.0

        return [mean_weight(position) for position in range(len(self._fleets))]

    def intents(self, until: int) -> list[Intent]:
        """Return the fishing of the years before `until`, or of as many as can be told yet."""
        year = self._stock.year
        if until == year + 1 or has_bag_limit(self.regulations):
            return [self._intent_in(year)]  # what a trip keeps depends on that year's stock
        if self._are_steady:
            return [self._intent_in(year)] * (until - year)
        return [self._intent_in(later) for later in range(year, until)]

    def _intent_in(self, year: int) -> Intent:
        efforts = [
            self._effort_of(managed, rules, year)
            for managed, rules in zip(self._fleets, self.regulations, strict=True)
        ]
        return self._stock.intent(year, self.regulations, efforts)

    def _effort_of(self, managed: _ManagedFleet, rules: FleetRegulations, year: int) -> FleetEffort:
        """Return how hard one fleet fishes in a year. Until it is advised, it fishes as before."""
        fleet = managed.fleet
        effort = 0.0
        quota = None
        if rules.closed:
            pass
        elif managed.quota is not None:
            quota = managed.quota * self._error(fleet, year)
        elif managed.effort is not None:
            effort = managed.effort * self._error(fleet, year)
        else:
            effort = managed.usual_effort
            if rules.season != fleet.season:
                effort *= len(open_months(rules.season)) / len(fleet.open_months)
            if managed.is_regulated:
                effort *= self._error(fleet, year)
        years_managed = year - self._stock.system.first_managed_year + 1
        efficiency = (1 + fleet.effort_creep) ** years_managed
        return FleetEffort(effort, quota, managed.usual_effort, efficiency)

    def _error(self, fleet: Fleet, year: int) -> float:
        """Return what a fleet takes in a year, over what it was advised."""
        bias = fleet.implementation_bias or self._management.implementation_bias
        cv = self._management.implementation_cv
        purpose = "implementation"  # one draw for all the fleets that have no CV of their own
        if fleet.implementation_cv is not None:
            cv = fleet.implementation_cv
            purpose = f"implementation {fleet.name}"
        if cv == 0:
            return bias
        return bias * lognormal_error(self._stock.streams.get(purpose, year), cv)


def _sets_regulations(advice: Advice) -> bool:
    """Say whether advice sets anything but catch or effort."""
    return not (
        advice.min_length is None
        and advice.max_length is None
        and advice.season is None
        and advice.bag_limit is None
        and advice.closed is None
    )
