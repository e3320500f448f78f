"""The true stock as it is fished and observed, year after year."""

import copy
from collections.abc import Iterable
from typing import NamedTuple, Self

from mse.biology.equilibrium import Equilibrium
from mse.components import Advice
from mse.strategy import Management, Monitor
from mse.streams import Streams, lognormal_error
from mse.truth import Observation, Truth, Year
from mse.world import World


class Fishing(NamedTuple):
    """What the fleet does in one year. `quota` is the catch that it aims for, if any."""

    f: float
    effort: float
    min_length: float | None
    quota: float | None = None


class Lived(NamedTuple):
    """The record of one year."""

    fishing: Fishing
    outcome: Year
    equilibrium: Equilibrium


class Timeline:
    """One replicate's population, with the record of its years and what each monitor saw."""

    def __init__(self, world: World, streams: Streams, monitors: Iterable[Monitor]) -> None:
        self.world, self.streams = world, streams
        self.past = world.past(streams)
        self.population = world.model.start(
            world.stock, world.fishery, streams, world.first_year, self.past.initial_f
        )
        # Effort is measured against the last year of the history with any fishing.
        fished = self.past.f[self.past.f > 0]
        self.f_per_effort = float(fished[-1]) if len(fished) else world.m
        self.lived: list[Lived] = []
        self.seen: dict[Monitor, list[Observation]] = {monitor: [] for monitor in monitors}
        self._equilibrium = (world.fishery.min_length, world.baseline)

    @property
    def year(self) -> int:
        """Return the year that comes next."""
        return self.world.first_year + len(self.lived)

    def past_fishing(self) -> Fishing:
        """Return the coming year's fishing, in the history."""
        row, observed, limit = len(self.lived), self.world.observed, self.world.fishery.min_length
        f, quota = float(self.past.f[row]), None
        if observed is not None:
            # Solved again, since a model with its own noise needs a slightly different F.
            quota = float(observed.catch[row])
            f = self.population.f_for_catch(quota, limit)
        return Fishing(f, f / self.f_per_effort, limit, quota)

    def fork(self, monitors: Iterable[Monitor]) -> Self:
        """Return a timeline with the same past and the same luck to come."""
        twin = copy.copy(self)
        twin.population, twin.lived = self.population.copy(), list(self.lived)
        twin.seen = {monitor: list(self.seen[monitor]) for monitor in monitors}
        return twin

    def live(self, fishing: Fishing) -> Truth:
        """Fish the stock for a year."""
        world, year, min_length = self.world, self.year, fishing.min_length
        if min_length != self._equilibrium[0]:
            curves = world.model.equilibrium(world.stock, world.fishery, min_length)
            self._equilibrium = (min_length, curves)
        outcome = self.population.advance(fishing.f, min_length)
        self.lived.append(Lived(fishing, outcome, self._equilibrium[1]))
        return Truth(
            year=year,
            f=fishing.f,
            effort=fishing.effort,
            outcome=outcome,
            population=self.population,
            stock=world.stock,
            equilibrium=self._equilibrium[1],
            m=world.m,
        )

    def observe(self, truth: Truth) -> None:
        """Let each monitor look at the year just lived."""
        for monitor, seen in self.seen.items():
            rng = self.streams.get(f"monitoring.{monitor.name}", truth.year)
            seen.append(monitor.component.observe(truth, seen, rng))


class Fleet:
    """Turns the regulations in force into fishing, with implementation error."""

    def __init__(self, timeline: Timeline, management: Management) -> None:
        self._timeline, self._management = timeline, management
        self._last_effort = timeline.lived[-1].fishing.effort
        self._effort: float | None = None
        self._catch: float | None = None
        self.min_length = timeline.world.fishery.min_length

    def follow(self, advice: Advice | None, effort_scale: float) -> None:
        """Take on what the advice sets. `effort_scale` is reported effort per true unit."""
        if advice is None:
            return
        if advice.effort is not None:
            self._effort, self._catch = float(advice.effort) / effort_scale, None
        if advice.catch is not None:
            self._effort, self._catch = None, float(advice.catch)
        if advice.min_length is not None:
            self.min_length = float(advice.min_length)
            if self._effort is None and self._catch is None:
                # Or a size limit alone would escape the error that every other rule meets.
                self._effort = self._last_effort

    def fish(self) -> Fishing:
        """Return the coming year's fishing. Until something is advised, effort stays as it was."""
        timeline, world = self._timeline, self._timeline.world
        creep = (1 + world.fishery.effort_creep) ** (timeline.year - world.first_managed_year + 1)
        f_per_effort, quota = timeline.f_per_effort * creep, None
        if self._catch is not None:
            quota = self._catch * self._error()
            f = timeline.population.f_for_catch(quota, self.min_length)
        else:
            effort = self._last_effort if self._effort is None else self._effort * self._error()
            f = min(effort * f_per_effort, world.fishery.max_f)
        return Fishing(f, f / f_per_effort, self.min_length, quota)

    def _error(self) -> float:
        bias, cv = self._management.implementation_bias, self._management.implementation_cv
        if cv == 0:
            return bias
        rng = self._timeline.streams.get("implementation", self._timeline.year)
        return bias * lognormal_error(rng, cv)
