"""The results of a study, as DataFrames."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from mse.core.data import Exhibit
from mse.core.metric import MetricInfo, MetricThresholds, Runs
from mse.study.results.accuracy import Errors, accuracy_of, errors_of
from mse.utils.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mse.scenario.study import Study
    from mse.study.results.strategy_ranking import Answer

_LONG = ("trajectories", "assessments", "estimates")


@attrs.frozen(eq=False, kw_only=True, slots=False, repr=False)
class Results:
    """What a study found. Each table starts with the `varied` keys and `strategy`.

    `performance` holds each metric with its Monte Carlo error; `trajectories` the truth by year;
    `estimates` each estimate beside its true value; `assessments` each advice or failure; and
    `draws` the values drawn from distributions. `folder` is where they are stored, if anywhere.
    `snapshots` holds a few of the first replicate's last observations in detail. With [data],
    `candidates` holds the histories that were weighed, and `fit` their match to it. `parts` names
    each strategy's estimator and rule. `study` is what was simulated; it is not stored.
    `perfect` names each case's strategies with perfect information, and `scores` holds what the
    objectives measure: both serve `answer`.
    """

    title: str
    scenario: dict[str, Any]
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
    folder: Path | None = None
    study: "Study | None" = None

    def __repr__(self) -> str:
        return f"{self.title}\n{self.table().to_string(float_format='{:.3g}'.format)}"

    @property
    def varied(self) -> tuple[str, ...]:
        """Return the names of the columns that tell the cases apart."""
        return tuple(self.cases[0])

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
        """Return a table's rows for one case, and one strategy if it is given."""
        for name in _LONG:
            # Indexed once, since a search of every row for each of many cases would take hours.
            if table is getattr(self, name) and tuple(case) == self.varied and case:
                table, case = table.iloc[self._rows(name).get(tuple(case.values()), [])], {}
        chosen = np.ones(len(table), dtype=bool)
        for column, value in {**case, **({"strategy": strategy} if strategy else {})}.items():
            chosen &= (table[column] == value).to_numpy()
        return table[chosen]

    def _rows(self, name: str) -> dict[tuple[Any, ...], Any]:
        if name not in self._indexed:
            groups = getattr(self, name).groupby(list(self.varied), observed=True).indices
            self._indexed[name] = {
                k if isinstance(k, tuple) else (k,): v for k, v in groups.items()
            }
        return self._indexed[name]

    @cached_property
    def _indexed(self) -> dict[str, dict[tuple[Any, ...], Any]]:
        return {}

    def runs(
        self, case: Mapping[str, Any], strategy: str, span: tuple[int, int] | None = None
    ) -> Runs:
        """Return what a metric sees of one strategy in one case, over a span of years."""
        yardsticks = self.yardsticks[self.cases.index(dict(case))]
        tables = (self.select(t, case, strategy) for t in (self.trajectories, self.assessments))
        return Runs(next(tables), next(tables), yardsticks.limit, yardsticks.target, span)

    def table(self, column: str = "value") -> pd.DataFrame:
        """Return the performance, or its "se", with a row for each strategy in each case."""
        rows = [*self.varied, "strategy"]
        wide = self.performance.pivot(index=rows, columns="metric", values=column)
        in_order = self.performance[rows].drop_duplicates().set_index(rows).index
        return wide.loc[in_order, list(self.performance["metric"].unique())]

    def strategies_with(self, part: str) -> list[str]:
        """Return the strategies that have an "estimator", or a "rule"."""
        return [name for name in self.strategies if part in self.parts[name]]

    @property
    def is_estimator_test(self) -> bool:
        """Say whether the study only estimates, and manages nothing."""
        return bool(self.strategies_with("estimator")) and not self.strategies_with("rule")

    @cached_property
    def answer(self) -> "Answer | None":
        """Return which strategies meet the objectives; None with no objectives and no rules."""
        from mse.study.results.strategy_ranking import answer_of

        return answer_of(self)

    @cached_property
    def errors(self) -> dict[tuple[int, str, str], Errors]:
        """Return each attempt at each estimate, by the case's position, strategy and quantity."""
        return errors_of(self)

    @cached_property
    def accuracy(self) -> pd.DataFrame:
        """Return the measures of each estimate's error, with their Monte Carlo errors."""
        return accuracy_of(self)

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

    def exhibits(self) -> list[Exhibit]:
        """Return the figures and tables of the report."""
        from mse.report.study import exhibits

        return exhibits(self)

    def figure(self, name: str) -> "Figure":
        """Return one of the report's figures, by the name of its file."""
        return find_figure(self.exhibits(), name)


def find_figure(exhibits: list[Exhibit], name: str) -> "Figure":
    """Return the figure of a name, or the first of a family such as one for each case."""
    figures = {each.name: each.figure for each in exhibits if each.figure is not None}
    for known in sorted(figures, key=lambda known: known != name):
        if known == name or known.startswith(f"{name}-"):
            return figures[known]
    raise InputError(f'There is no figure "{name}". {suggest(name, figures)}')
