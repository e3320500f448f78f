"""How well a candidate's fish match the observed lengths."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from mse.biology.stock import LengthGrid
from mse.conditioning.observed_data import ObservedData
from mse.core.length_samples import LengthSample, open_rows
from mse.utils.arrays import Floats

# This share of fish may be any length, so that one wrong record cannot rule out every stock.
OUTLIER_SHARE = 0.01
RAW_CLASSES = 100
DRAWN_CLASSES = 20


@attrs.frozen(eq=False)
class LengthFit:
    """The log-likelihood; the mean of each sample, then of each published mean; pooled shares."""

    log_likelihood: float
    means: Floats
    shares: Floats


def classes_of(sample: LengthSample) -> tuple[Floats, Floats, Floats]:
    """Return the lower and upper edges of a sample's classes, and its share in each."""
    if sample.widths.all():
        half = sample.widths / 2
        return sample.lengths - half, sample.lengths + half, sample.counts / sample.fish
    below, above = open_rows(sample)
    start, end = _closed_range(sample)
    span = (max(start, 0), min(end, float(sample.lengths.max())))
    closed = sample.counts * ~(below | above)
    counts, edges = np.histogram(sample.lengths, RAW_CLASSES, span, weights=closed)
    step = edges[1] - edges[0]
    if sample.open_below:
        counts, edges = np.r_[sample.counts @ below, counts], np.r_[start - step, edges]
    if sample.open_above:
        counts, edges = np.r_[counts, sample.counts @ above], np.r_[edges, end + step]
    return edges[:-1], edges[1:], counts / sample.fish


def _closed_range(sample: LengthSample) -> tuple[float, float]:
    """Return where an open first class ends and an open last class starts, or else infinity."""
    below, above = open_rows(sample)
    return (
        float((sample.lengths + sample.widths / 2).max(initial=-math.inf, where=below)),
        float((sample.lengths - sample.widths / 2).min(initial=math.inf, where=above)),
    )


def _as_recorded(
    sample: LengthSample, lower: Floats, upper: Floats, grid: LengthGrid, expected: Floats
) -> tuple[Floats, Floats, float]:
    """Return lengths, the share of fish that would be recorded under each, and their mean.

    All the fish beyond an open class are recorded in it.
    """
    edges, below = grid.edges, np.append(0, np.cumsum(expected))
    if not (sample.open_below or sample.open_above):
        return edges, below, float(expected @ grid.middles)
    start, end = _closed_range(sample)
    inner = np.unique(np.clip(edges, start, end))
    edges, below = inner, np.interp(inner, edges, below)
    if sample.open_below:
        edges, below = np.r_[min(lower.min(), edges[0] - 1e-9), edges], np.r_[0, below]
    if sample.open_above:
        edges, below = np.r_[edges, upper.max()], np.r_[below, 1]
    return edges, below, float(np.diff(below) @ (edges[1:] + edges[:-1]) / 2)


class LengthLikelihood:
    """The observed samples and published means, with a cap on their effective sample size."""

    def __init__(self, observed: ObservedData) -> None:
        data, effective_size = observed.data, observed.options.effective_size
        self._samples, self._published, self._most = data.lengths, data.mean_lengths, effective_size
        self._classes = [classes_of(each) for each in data.lengths]
        self.years = [each.year for each in data.lengths] + [
            each.year for each in data.mean_lengths
        ]
        longest = max((upper[share > 0].max() for _, upper, share in self._classes), default=1.0)
        self.edges = np.linspace(0, longest, DRAWN_CLASSES + 1)
        means = [float(each.counts @ each.lengths) / each.fish for each in data.lengths]
        pooled = np.zeros(DRAWN_CLASSES)
        for lower, upper, share in self._classes:
            below = np.clip((self.edges[:, None] - lower) / (upper - lower), 0, 1) @ share
            pooled += np.diff(below) / len(self._classes)
        self.observed = LengthFit(
            0.0, np.array(means + [m.mean for m in data.mean_lengths]), pooled
        )

    def fit(
        self, at_length: Mapping[int, tuple[Floats, Floats]], grid: LengthGrid, lc: float
    ) -> LengthFit:
        """Compare them with each year's numbers at length, in the catch and in the stock."""

        def shares(year: int, from_catch: bool) -> Floats:
            caught, present = at_length[year]
            numbers = caught if from_catch and caught.any() else present
            return np.asarray(numbers / numbers.sum())

        total, means, pooled = 0.0, [], np.zeros(DRAWN_CLASSES)
        for sample, (lower, upper, observed) in zip(self._samples, self._classes, strict=True):
            expected = shares(sample.year, sample.from_catch)
            edges, below, mean = _as_recorded(sample, lower, upper, grid, expected)
            chance = np.interp(upper, edges, below) - np.interp(lower, edges, below)
            chance = (1 - OUTLIER_SHARE) * chance + OUTLIER_SHARE * (upper - lower) / self.edges[-1]
            # A sample of unknown size is given the cap, which is small.
            sample_size = float(np.fmin(sample.effective_size or sample.fish, self._most))
            total += sample_size * float(observed @ np.log(chance))
            means.append(mean)
            pooled += np.diff(np.interp(self.edges, edges, below)) / len(self._samples)
        for published in self._published:
            counted = shares(published.year, True) * (grid.middles >= lc) + 1e-300
            mean = float(np.average(grid.middles, weights=counted))
            spread = float(np.average((grid.middles - mean) ** 2, weights=counted))
            if self._most:
                variance = np.fmax(published.se**2, spread / np.fmin(published.fish, self._most))
                total -= ((published.mean - mean) ** 2 / variance + math.log(variance)) / 2
            means.append(mean)
        return LengthFit(total, np.array(means), pooled)
