"""What a metric is given, and how its value gets a Monte Carlo error."""

import inspect
import math
from typing import TYPE_CHECKING, Any, Literal, Protocol

import attrs
import numpy as np

from mse.arrays import Floats, Ints, frozen_floats

if TYPE_CHECKING:
    import pandas as pd

RESAMPLES = 400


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


@attrs.frozen(eq=False)
class Score:
    """A metric's values by replicate, from which its value and its errors follow."""

    metric: Any
    values: Floats

    @classmethod
    def of(cls, metric: Metric, runs: Runs) -> "Score | None":
        """Apply a metric; None if it does not apply."""
        values = metric.per_replicate(runs)
        if values is None:
            return None
        score = cls(metric, np.asarray(values, np.float64))
        if score.values.shape[:1] != runs.replicates.shape or not math.isfinite(score.value):
            raise ValueError("per_replicate must return a finite value for each replicate.")
        return score

    def _summarise(self, values: Floats) -> float:
        return float(getattr(self.metric, "summarise", np.mean)(values))

    @property
    def value(self) -> float:
        """Return the metric over all replicates."""
        return self._summarise(self.values)

    def resampled(self) -> Floats:
        """Return bootstrap values. Every score takes the same resamples, so they stay paired."""
        every = resamples(len(self.values))
        # Resamples of a few replicates repeat, and need only be summarised once.
        distinct = {rows.tobytes(): rows for rows in every}
        found = {key: self._summarise(self.values[rows]) for key, rows in distinct.items()}
        return np.array([found[rows.tobytes()] for rows in every])

    def deviations(self) -> Floats:
        """Return a vector whose distance from another score's is their paired standard error."""
        count = len(self.values)
        if count < 2:
            return np.array([math.nan])
        if hasattr(self.metric, "summarise"):
            values, scale = self.resampled(), RESAMPLES - 1
        else:
            values, scale = self.values.reshape(count, -1).mean(axis=1), count * (count - 1)
        return np.asarray((values - values.mean()) / math.sqrt(scale))

    @property
    def se(self) -> float:
        """Return the Monte Carlo standard error; NaN with a single replicate."""
        count, value = len(self.values), self.value
        if count < 2:
            return math.nan
        if getattr(self.metric, "share", False) and value in (0, 1):
            return unseen_error(count)
        return float(np.linalg.norm(self.deviations()))


def unseen_error(replicates: int) -> float:
    """Return Wilson's (1927) half-width for a share of 0 or 1: an unseen event may still happen."""
    return 1 / (2 * (replicates + 1))


def resamples(count: int) -> Ints:
    """Return bootstrap resamples of `count` replicates, one in each row."""
    return np.random.default_rng(count).integers(count, size=(RESAMPLES, count))
