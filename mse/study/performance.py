"""A metric's value over replicates, and its Monte Carlo error."""

import math
from typing import Any

import attrs
import numpy as np

from mse.core.metric import Metric, Runs
from mse.utils.arrays import Floats, Ints

RESAMPLES = 400


@attrs.frozen(eq=False)
class Score:
    """A metric's values by replicate, from which its value and its errors follow.

    `histories` numbers each replicate's fitted or resampled history. Replicates that share one are
    not independent, and are resampled together.
    """

    metric: Any
    values: Floats
    histories: Ints | None = None

    @classmethod
    def of(cls, metric: Metric, runs: Runs) -> "Score | None":
        """Apply a metric; None if it does not apply."""
        values = metric.per_replicate(runs)
        if values is None:
            return None
        score = cls(metric, np.asarray(values, np.float64), runs.histories)
        if score.values.shape[:1] != runs.replicates.shape or not math.isfinite(score.value):
            raise ValueError("per_replicate must return a finite value for each replicate.")
        return score

    def _summarise(self, values: Floats) -> float:
        return float(getattr(self.metric, "summarise", np.mean)(values))

    @property
    def value(self) -> float:
        """Return the metric over all replicates."""
        return self._summarise(self.values)

    @property
    def independent(self) -> int:
        """Return the number of replicates that have histories of their own."""
        return len(self.values) if self.histories is None else int(self.histories.max()) + 1

    def resampled(self) -> Floats:
        """Return bootstrap values. Every score takes the same resamples, so they stay paired."""
        all_resamples = resamples(self.independent)
        if self.independent < len(self.values):
            members = [np.flatnonzero(self.histories == group) for group in range(self.independent)]
            summaries = []
            for groups in all_resamples:
                rows = np.concatenate([members[group] for group in groups])
                summaries.append(self._summarise(self.values[rows]))
            return np.array(summaries)
        # Resamples of a few replicates repeat, and need only be summarised once.
        distinct = {rows.tobytes(): rows for rows in all_resamples}
        summary_of = {key: self._summarise(self.values[rows]) for key, rows in distinct.items()}
        return np.array([summary_of[rows.tobytes()] for rows in all_resamples])

    def deviations(self) -> Floats:
        """Return a vector whose length is the score's standard error.

        Its distance from another score's vector is the standard error of their paired difference.
        """
        count = len(self.values)
        groups = self.independent
        if groups < 2:
            return np.array([math.nan])
        if hasattr(self.metric, "summarise"):  # not a mean, so its error needs the bootstrap
            resampled = self.resampled()
            return np.asarray((resampled - resampled.mean()) / math.sqrt(RESAMPLES - 1))

        by_replicate = self.values.reshape(count, -1).mean(axis=1)
        centred = by_replicate - by_replicate.mean()
        if self.histories is None or groups >= count:
            return np.asarray(centred / math.sqrt(count * (count - 1)))
        # Each history's sum stands in the place of its first replicate.
        _, first = np.unique(self.histories, return_index=True)
        sums = np.zeros(count)
        sums[first] = np.bincount(self.histories, centred)
        return np.asarray(sums * math.sqrt(groups / (groups - 1)) / count)

    @property
    def se(self) -> float:
        """Return the Monte Carlo standard error; NaN with a single replicate."""
        count = self.independent
        if count < 2:
            return math.nan
        if getattr(self.metric, "share", False) and self.value in (0, 1):
            return zero_count_error(count)
        return float(np.linalg.norm(self.deviations()))


def zero_count_error(replicates: int) -> float:
    """Return Wilson's (1927) half-width for a share of 0 or 1: an unseen event may still happen."""
    return 1 / (2 * (replicates + 1))


def resamples(count: int) -> Ints:
    """Return bootstrap resamples of `count` replicates, one in each row."""
    return np.random.default_rng(count).integers(count, size=(RESAMPLES, count))
