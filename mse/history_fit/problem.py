"""What is to be fitted: a stock and its fleets at the priors' medians, the priors, and the data."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Protocol

import attrs

from mse.biology.cohorts import Cohorts
from mse.conditioning.observed_data import ObservedData
from mse.simulation.data_sources import DataSource
from mse.simulation.true_system import TrueSystem


class Prior(Protocol):
    """A distribution, as a scenario states it."""

    def quantile(self, share: float) -> float:
        """Return the value under which this share of the distribution lies."""


@attrs.frozen(eq=False, slots=False, kw_only=True)
class HistoryProblem:
    """The true system at the priors' medians, with all else that its fit depends on."""

    system: TrueSystem
    observed: ObservedData
    priors: Mapping[str, Prior]  # by the scenario's keys
    owners: Mapping[tuple[str, str], str]  # the scenario's table that gives a fleet's option
    sources: Mapping[str, DataSource]
    exponents: Mapping[str, float]  # each index's hyperstability, if that is not 1
    weight_unit: float  # the catch's unit, in kg
    seed: int
    scattered: frozenset[str] = frozenset()  # the indices that have more error than they state
    drifting: bool = False  # whether every index may stray from the stock for years at a time

    @property
    def estimates_initial_f(self) -> bool:
        """Say whether the F before the history is left to the data, as it is with no catches."""
        return not self.observed.has_catches and self.system.history.initial_f is None

    @cached_property
    def cohorts(self) -> Cohorts:
        """Return the operating model's own tables."""
        model: Any = self.system.expected_model
        cohorts: Cohorts = model.cohorts(self.system.stock, self.system.fishery)
        return cohorts
