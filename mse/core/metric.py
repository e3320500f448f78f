"""The protocol of performance metrics, and what they are given."""

import inspect
from typing import TYPE_CHECKING, Any, Literal, Protocol

import attrs
import numpy as np

from mse.utils.arrays import Floats, Ints, frozen_floats
from mse.utils.errors import OptionError
from mse.utils.options import option

if TYPE_CHECKING:
    import pandas as pd


class Runs:
    """One strategy's replicates in one case, over the years that are scored.

    `runs["catch"]` is any column of the trajectories, with a row for each replicate and a column
    for each of `years`. `assessments` and `failures` hold a count for each replicate. `limit` and
    `target` are the scenario's depletions.
    """

    def __init__(
        self,
        trajectories: "pd.DataFrame",
        assessments: "pd.DataFrame",
        limit: float,
        target: float,
        span: tuple[int, int] | None = None,
    ) -> None:
        years = trajectories["year"]
        if span is not None:
            scored = years.between(*span)
            assessments = assessments[assessments["year"].between(*span)]
        else:
            managed = trajectories["managed"]
            scored = managed if managed.any() else years == years.max()
        self._rows = trajectories[scored]
        self.limit, self.target = limit, target
        self.years: Ints = np.unique(self._rows["year"])
        self.replicates: Ints = np.unique(trajectories["replicate"])
        rows, count = (
            np.searchsorted(self.replicates, assessments["replicate"]),
            len(self.replicates),
        )
        self.assessments: Floats = np.bincount(rows, minlength=count).astype(np.float64)
        self.failures: Floats = np.asarray(np.bincount(rows, assessments["failed"], count), float)

    def __contains__(self, column: str) -> bool:
        return column in self._rows and bool(self._rows[column].notna().any())

    def __getitem__(self, column: str) -> Floats:
        return frozen_floats(self._rows[column].to_numpy().reshape(len(self.replicates), -1))


class Metric(Protocol):
    """Scores a strategy. Its docstring explains it to the report's reader.

    It may have `summarise(values)`, if its value is not the mean over replicates; a `label`;
    `better`, "higher" or "lower"; and `share = True`, to be shown as a percentage.
    """

    def per_replicate(self, runs: Runs) -> Floats | None:
        """Return a value, or a row of them, for each replicate; None if it does not apply."""


@attrs.frozen
class MetricInfo:
    """What a reader needs to know about a metric. It is stored, so it outlives a plug-in."""

    label: str
    description: str
    better: Literal["higher", "lower"] | None = None
    share: bool = False

    @classmethod
    def of(cls, name: str, metric: Any) -> "MetricInfo":
        """Return what a metric declares."""
        paragraph = inspect.cleandoc(type(metric).__doc__ or "").split("\n\n")[0]
        return cls(
            str(getattr(metric, "label", name)),
            " ".join(paragraph.split()),
            getattr(metric, "better", None),
            bool(getattr(metric, "share", False)),
        )


@attrs.frozen(kw_only=True)
class MetricThresholds:
    """What the metrics measure against."""

    limit: float = option(0.2, "Depletion under which the stock is at risk.", above=0, below=1)
    target: float = option(0.5, "Depletion that management aims for.", above=0, at_most=1)
    depletion: Literal["exploitable", "spawning"] = option(
        "exploitable", "The biomass whose share of its unfished level is the depletion."
    )
    quantities: tuple[str, ...] = option(
        (), "The estimates whose errors the report features. Else those that most methods give."
    )

    def __attrs_post_init__(self) -> None:
        if self.target < self.limit:
            raise OptionError("target", f"must be at least the limit, {self.limit:g}.")
