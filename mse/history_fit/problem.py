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
        """Return the value under which this share of it lies."""


@attrs.frozen(eq=False, slots=False, kw_only=True)
class HistoryProblem:
    """`priors` are by the scenario's keys. `owners` has the table that each fleet's keys are in.

    `exponents` are the indices' hyperstabilities. `weight_unit` is the catch's unit in kg.
    `scattered` indices have more error than they state. With `drifting`, all may stray for years.
    """

    system: TrueSystem
    observed: ObservedData
    priors: Mapping[str, Prior]
    owners: Mapping[tuple[str, str], str]
    sources: Mapping[str, DataSource]
    exponents: Mapping[str, float]
    weight_unit: float
    seed: int
    scattered: frozenset[str] = frozenset()
    drifting: bool = False

    @cached_property
    def cohorts(self) -> Cohorts:
        """Return the operating model's own tables."""
        model: Any = self.system.expected_model
        cohorts: Cohorts = model.cohorts(self.system.stock, self.system.fishery)
        return cohorts
