"""The results of a study, as DataFrames."""

from collections.abc import Mapping
from functools import cached_property
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, cast

import attrs
import numpy as np
import pandas as pd

from mse.core.metric import MetricInfo, MetricThresholds, Runs
from mse.scenario.objectives import Objectives
from mse.scenario.study import Study
from mse.utils.arrays import Ints

_LONG = ("trajectories", "assessments", "estimates", "fleets", "areas")
# By case and strategy, the first row of each unbroken run of rows, and the row after its last.
_RowIndex = dict[tuple[Any, ...], dict[str, list[tuple[int, int]]]]


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class ResultTables:
    """What a study found. `mse.Results` describes the fields."""

    title: str
    scenario: dict[str, Any]
    objectives: Objectives = attrs.Factory(
        lambda self: Objectives.of(self.scenario), takes_self=True
    )
    cases: list[dict[str, Any]]
    strategies: tuple[str, ...]
    parts: dict[str, dict[str, str]]
    perfect: list[list[str]]
    yardsticks: list[MetricThresholds]
    metrics: dict[str, MetricInfo]
    versions: dict[str, str]
    warnings: tuple[str, ...]
    performance: pd.DataFrame
    trajectories: pd.DataFrame
    estimates: pd.DataFrame
    assessments: pd.DataFrame
    draws: pd.DataFrame
    snapshots: pd.DataFrame = attrs.field(factory=pd.DataFrame)
    candidates: pd.DataFrame = attrs.field(factory=pd.DataFrame)
    fit: pd.DataFrame = attrs.field(factory=pd.DataFrame)
    scores: pd.DataFrame = attrs.field(factory=pd.DataFrame)
    fleets: pd.DataFrame = attrs.field(factory=pd.DataFrame)
    areas: pd.DataFrame = attrs.field(factory=pd.DataFrame)
    folder: Path | None = None
    looks: int = 1
    catch_unit: str | None = None
    study: Study | None = None

    def __repr__(self) -> str:
        return f"{self.title}\n{self.table().to_string(float_format='{:.3g}'.format)}"

    @property
    def varied(self) -> tuple[str, ...]:
        """Return the names of the columns that tell the cases apart."""
        return tuple(self.cases[0])

    @cached_property
    def fleet_names(self) -> tuple[str, ...]:
        """Return the names of the fleets, if the scenario names any."""
        return tuple(self.fleets["fleet"].unique()) if len(self.fleets) else ()

    @cached_property
    def has_converged(self) -> bool:
        """Say whether every fit to the user's data has converged, if there is any."""
        flags = (
            self.fit.query("kind == 'diagnostic' and series == 'converged'")
            if len(self.fit)
            else self.fit
        )
        return not len(flags) or bool(flags["median"].all())

    @property
    def limit(self) -> float:
        """Return the limit on depletion, in the first case."""
        return self.yardsticks[0].limit

    @property
    def target(self) -> float:
        """Return the target for depletion, in the first case."""
        return self.yardsticks[0].target

    def select(
        self, table: pd.DataFrame, case: Mapping[str, Any], strategy: str | None = None
    ) -> pd.DataFrame:
        """Return some rows of one of the tables.

        Parameters
        ----------
        table
            Such as `trajectories`.
        case
            One of `cases`, or any other values that the rows must have, by column.
        strategy
            A strategy's name. By default, all of them.

        Returns
        -------
        pandas.DataFrame
            The rows that match.
        """
        for name in _LONG:
            # Indexed once, since a search of every row for each of many cases would take hours.
            if table is getattr(self, name) and tuple(case) == self.varied and len(table):
                own = self._rows(name).get(tuple(case.values()), {})
                runs = own.get(strategy, []) if strategy else list(chain(*own.values()))
                rows: Ints = np.concatenate([np.arange(0), *(np.arange(*e) for e in sorted(runs))])
                return cast(pd.DataFrame, table.iloc[rows])
        chosen = np.ones(len(table), dtype=bool)
        for column, value in {**case, **({"strategy": strategy} if strategy else {})}.items():
            chosen &= (table[column] == value).to_numpy()
        return table[chosen]

    def _rows(self, name: str) -> _RowIndex:
        if name not in self._indexed:
            table, found = getattr(self, name), _RowIndex()
            keys, changes = [*self.varied, "strategy"], np.zeros(len(table) - 1, np.bool_)
            for key in keys:
                values = np.asarray(getattr(table[key].array, "codes", table[key]))
                changes |= values[1:] != values[:-1]
            edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(table)]
            firsts = zip(*(table[key].iloc[edges[:-1]].tolist() for key in keys), strict=True)
            for (*case, strategy), run in zip(firsts, pairwise(edges), strict=True):
                found.setdefault(tuple(case), {}).setdefault(strategy, []).append(run)
            self._indexed[name] = found
        return self._indexed[name]

    @cached_property
    def _indexed(self) -> dict[str, _RowIndex]:
        return {}

    def runs(
        self, case: Mapping[str, Any], strategy: str, span: tuple[int, int] | None = None
    ) -> Runs:
        """Return one strategy's replicates in one case, as a metric sees them.

        Parameters
        ----------
        case
            One of `cases`.
        strategy
            A strategy's name.
        span
            The first and last year. By default, the managed years.

        Returns
        -------
        Runs
            Any column of the trajectories, with a row a replicate and a column a year.
        """
        thresholds = self.yardsticks[self.cases.index(dict(case))]
        tables = (self.select(t, case, strategy) for t in (self.trajectories, self.assessments))
        fleets = self.select(self.fleets, case, strategy) if len(self.fleets) else None
        return Runs(next(tables), next(tables), thresholds.limit, thresholds.target, span, fleets)

    def table(self, column: str = "value") -> pd.DataFrame:
        """Return the performance as a wide table.

        Parameters
        ----------
        column
            "value", or "se" for the Monte Carlo errors.

        Returns
        -------
        pandas.DataFrame
            A row for each strategy in each case, and a column for each metric.
        """
        rows = [*self.varied, "strategy"]
        wide = self.performance.pivot(index=rows, columns="metric", values=column)
        in_order = self.performance[rows].drop_duplicates().set_index(rows).index
        return wide.loc[in_order, list(self.performance["metric"].unique())]

    def strategies_with(self, part: str) -> list[str]:
        """Return the strategies that have an estimator, or those that have a rule.

        Parameters
        ----------
        part
            "estimator" or "rule".

        Returns
        -------
        list of str
            Their names, in the study's order.
        """
        return [name for name in self.strategies if part in self.parts[name]]

    @property
    def is_estimator_test(self) -> bool:
        """Say whether the study only estimates, and manages nothing."""
        return bool(self.strategies_with("estimator")) and not self.strategies_with("rule")

    @cached_property
    def failures(self) -> pd.DataFrame:
        """Return the count of failed assessments and the first message, where there were any."""
        marked = self.assessments.assign(message=self.assessments["message"].astype(object))
        marked["message"] = marked["message"].where(marked["failed"])
        counts = marked.groupby([*self.varied, "strategy"], observed=True, sort=False).agg(
            assessments=("failed", "size"),
            failures=("failed", "sum"),
            first_message=("message", "first"),
        )
        return counts[counts["failures"] > 0].reset_index()
