"""The true stock as it is fished and observed, year after year."""

import copy
from collections.abc import Iterable
from typing import NamedTuple, Self

from mse.biology.equilibrium import Equilibrium
from mse.core.operating_model import Observation, Truth, Year
from mse.core.strategy import Monitor
from mse.simulation.true_system import TrueSystem
from mse.utils.random_streams import Streams


class AnnualFishing(NamedTuple):
    """What the fleet does in one year. `quota` is the catch that it aims for, if any."""

    f: float
    effort: float
    min_length: float | None
    quota: float | None = None


class YearRecord(NamedTuple):
    """One year's fishing, its outcome, and the equilibrium curves under its size limit."""

    fishing: AnnualFishing
    outcome: Year
    equilibrium: Equilibrium


class SimulationState:
    """One replicate's population, with the record of its years and each monitor's observations."""

    def __init__(self, system: TrueSystem, streams: Streams, monitors: Iterable[Monitor]) -> None:
        self.system, self.streams = system, streams
        self.history = system.historical_f(streams)
        self.population = system.model.start(
            system.stock, system.fishery, streams, system.first_year, self.history.initial_f
        )
        # Effort is measured against the last year of the history with any fishing.
        fished = self.history.f[self.history.f > 0]
        self.f_per_effort = float(fished[-1]) if len(fished) else system.m
        self.records: list[YearRecord] = []
        self.observations: dict[Monitor, list[Observation]] = {monitor: [] for monitor in monitors}
        self._equilibrium = (system.fishery.min_length, system.baseline)

    @property
    def year(self) -> int:
        """Return the year that comes next."""
        return self.system.first_year + len(self.records)

    def historical_fishing(self) -> AnnualFishing:
        """Return the coming year's fishing, in the history."""
        row, observed, limit = (
            len(self.records),
            self.system.observed,
            self.system.fishery.min_length,
        )
        f, quota = float(self.history.f[row]), None
        if observed is not None:
            # Solved again, since a model with its own noise needs a slightly different F.
            quota = float(observed.catch[row])
            f = self.population.f_for_catch(quota, limit)
        return AnnualFishing(f, f / self.f_per_effort, limit, quota)

    def copy(self, monitors: Iterable[Monitor]) -> Self:
        """Return a state with the same past and the same future random draws."""
        copied = copy.copy(self)
        copied.population, copied.records = self.population.copy(), list(self.records)
        copied.observations = {monitor: list(self.observations[monitor]) for monitor in monitors}
        return copied

    def step(self, fishing: AnnualFishing, forecast: bool = True) -> Truth:
        """Fish the stock for a year. With `forecast`, its true status has next year's catch."""
        system, year, min_length = self.system, self.year, fishing.min_length
        if min_length != self._equilibrium[0]:
            curves = system.model.equilibrium(system.stock, system.fishery, min_length)
            self._equilibrium = (min_length, curves)
        outcome = self.population.advance(fishing.f, min_length)
        self.records.append(YearRecord(fishing, outcome, self._equilibrium[1]))
        return Truth(
            year=year,
            f=fishing.f,
            effort=fishing.effort,
            outcome=outcome,
            population=self.population,
            stock=system.stock,
            equilibrium=self._equilibrium[1],
            m=system.m,
            min_length=min_length,
            forecast=forecast,
        )

    def observe(self, truth: Truth) -> None:
        """Let each monitor observe the year just simulated."""
        for monitor, observations in self.observations.items():
            rng = self.streams.get(f"monitoring.{monitor.name}", truth.year)
            observations.append(monitor.component.observe(truth, observations, rng))
