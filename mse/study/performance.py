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

    Replicates with the same of `histories` are not independent, and are resampled together.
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
        every = resamples(self.independent)
        if self.independent < len(self.values):
            own = [np.flatnonzero(self.histories == each) for each in range(self.independent)]
            return np.array(
                [
                    self._summarise(self.values[np.concatenate([own[i] for i in row])])
                    for row in every
                ]
            )
        # Resamples of a few replicates repeat, and need only be summarised once.
        distinct = {rows.tobytes(): rows for rows in every}
        found = {key: self._summarise(self.values[rows]) for key, rows in distinct.items()}
        return np.array([found[rows.tobytes()] for rows in every])

    def deviations(self) -> Floats:
        """Return a vector whose distance from another score's is their paired standard error."""
        count, groups = len(self.values), self.independent
        if groups < 2:
            return np.array([math.nan])
        if hasattr(self.metric, "summarise"):
            values, scale = self.resampled(), RESAMPLES - 1
        else:
            values, scale = self.values.reshape(count, -1).mean(axis=1), count * (count - 1)
            if self.histories is not None and groups < count:
                # Each history's sum stands in the place of its first replicate.
                sums, first = np.zeros(count), np.unique(self.histories, return_index=True)[1]
                sums[first] = np.bincount(self.histories, values - values.mean())
                return np.asarray(sums * math.sqrt(groups / (groups - 1)) / count)
        return np.asarray((values - values.mean()) / math.sqrt(scale))

    @property
    def se(self) -> float:
        """Return the Monte Carlo standard error; NaN with a single replicate."""
        count, value = self.independent, self.value
        if count < 2:
            return math.nan
        if getattr(self.metric, "share", False) and value in (0, 1):
            return zero_count_error(count)
        return float(np.linalg.norm(self.deviations()))


def zero_count_error(replicates: int) -> float:
    """Return Wilson's (1927) half-width for a share of 0 or 1: an unseen event may still happen."""
    return 1 / (2 * (replicates + 1))


def resamples(count: int) -> Ints:
    """Return bootstrap resamples of `count` replicates, one in each row."""
    return np.random.default_rng(count).integers(count, size=(RESAMPLES, count))
