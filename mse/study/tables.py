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
from mse.study.surveys_tested import CaseSurveys

# The tables with a row for each year of each replicate.
_LONG = ("trajectories", "assessments", "estimates", "fleets", "areas")
# By case and strategy, the first row of each unbroken span of rows, and the row after its last.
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
    bmsy_biomass: list[str] = attrs.Factory(
        lambda self: [thresholds.depletion for thresholds in self.yardsticks], takes_self=True
    )
    surveys: list[CaseSurveys] = attrs.Factory(
        lambda self: [{} for _ in self.cases], takes_self=True
    )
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
    def scored_years(self) -> list[tuple[int, int]]:
        """Return each case's first and last managed year, or its last year if none is managed."""
        spans = []
        for case in self.cases:
            # A case's strategies all have the same years, so the first that it runs will do.
            by_strategy = (self.select(self.trajectories, case, name) for name in self.strategies)
            rows = next(rows for rows in by_strategy if len(rows))
            years = rows["year"][rows["managed"]]
            last = int(rows["year"].max())
            spans.append((int(years.min()) if len(years) else last, last))
        return spans

    @cached_property
    def mean_catch(self) -> float:
        """Return the mean yearly catch over the whole study, which says how large a unit suits."""
        return float(self.trajectories["catch"].mean())

    @cached_property
    def has_converged(self) -> bool:
        """Say whether every fit to the user's data has converged, if there is any."""
        if not len(self.fit):
            return True
        flags = self.fit.query("kind == 'diagnostic' and series == 'converged'")
        return bool(flags["median"].all())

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
            if table is getattr(self, name) and tuple(case) == self.varied and len(table):
                return self._select_indexed(name, case, strategy)
        wanted = dict(case)
        if strategy:
            wanted["strategy"] = strategy
        chosen = np.ones(len(table), dtype=bool)
        for column, value in wanted.items():
            chosen &= (table[column] == value).to_numpy()
        return table[chosen]

    def _select_indexed(
        self, name: str, case: Mapping[str, Any], strategy: str | None
    ) -> pd.DataFrame:
        """Return a case's rows of one of the long tables."""
        table = getattr(self, name)
        # Indexed once, since a search of every row for each of many cases would take hours.
        if name not in self._indexed:
            self._indexed[name] = _index_rows(table, self.varied)
        by_strategy = self._indexed[name].get(tuple(case.values()), {})
        spans = by_strategy.get(strategy, []) if strategy else list(chain(*by_strategy.values()))
        pieces = [np.arange(start, end) for start, end in sorted(spans)]
        rows = np.concatenate(pieces) if pieces else np.arange(0)
        return cast(pd.DataFrame, table.iloc[rows])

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
        trajectories = self.select(self.trajectories, case, strategy)
        assessments = self.select(self.assessments, case, strategy)
        fleets = self.select(self.fleets, case, strategy) if len(self.fleets) else None
        return Runs(trajectories, assessments, thresholds.limit, thresholds.target, span, fleets)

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


def _index_rows(table: pd.DataFrame, varied: tuple[str, ...]) -> _RowIndex:
    """Find the unbroken spans of a table's rows that have the same case and strategy."""
    keys = [*varied, "strategy"]
    differs_from_next = np.zeros(len(table) - 1, np.bool_)
    for key in keys:
        # A categorical column's codes compare much faster than its texts.
        values = np.asarray(getattr(table[key].array, "codes", table[key]))
        differs_from_next |= values[1:] != values[:-1]
    starts = [0, *(np.flatnonzero(differs_from_next) + 1).tolist()]
    labels = zip(*(table[key].iloc[starts].tolist() for key in keys), strict=True)

    index: _RowIndex = {}
    for (*case, strategy), span in zip(labels, pairwise([*starts, len(table)]), strict=True):
        index.setdefault(tuple(case), {}).setdefault(strategy, []).append(span)
    return index
