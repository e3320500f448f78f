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
RAW_CLASSES = 100  # into which single measurements are tallied
DRAWN_CLASSES = 20  # in the figure of the pooled lengths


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
    measured = np.where(below | above, 0.0, sample.counts)
    counts, edges = np.histogram(sample.lengths, RAW_CLASSES, span, weights=measured)
    width = edges[1] - edges[0]
    if sample.open_below:
        counts = np.append(sample.counts @ below, counts)
        edges = np.append(start - width, edges)
    if sample.open_above:
        counts = np.append(counts, sample.counts @ above)
        edges = np.append(edges, end + width)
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
    share_below = np.append(0, np.cumsum(expected))
    if not (sample.open_below or sample.open_above):
        return grid.edges, share_below, float(expected @ grid.middles)
    start, end = _closed_range(sample)
    edges = np.unique(np.clip(grid.edges, start, end))
    share_below = np.interp(edges, grid.edges, share_below)
    if sample.open_below:
        edges = np.append(min(lower.min(), edges[0] - 1e-9), edges)
        share_below = np.append(0, share_below)
    if sample.open_above:
        edges = np.append(edges, upper.max())
        share_below = np.append(share_below, 1)
    return edges, share_below, float(np.diff(share_below) @ (edges[1:] + edges[:-1]) / 2)


class LengthLikelihood:
    """The observed samples and published means, with a cap on their effective sample size.

    `years` has that of each sample and then of each mean. `observed` is in the form of a fit.
    """

    def __init__(self, observed: ObservedData) -> None:
        self._samples = observed.data.lengths
        self._published = observed.data.mean_lengths
        self._largest_size = observed.options.effective_size
        self._classes = [classes_of(sample) for sample in self._samples]
        self.years = [sample.year for sample in self._samples]
        self.years += [published.year for published in self._published]

        longest = max((upper[share > 0].max() for _, upper, share in self._classes), default=1.0)
        self.edges = np.linspace(0, longest, DRAWN_CLASSES + 1)
        pooled = np.zeros(DRAWN_CLASSES)
        for lower, upper, share in self._classes:
            # Fish are taken to be spread evenly within a class.
            share_below = np.clip((self.edges[:, None] - lower) / (upper - lower), 0, 1) @ share
            pooled += np.diff(share_below) / len(self._classes)
        means = [float(sample.counts @ sample.lengths) / sample.fish for sample in self._samples]
        means += [published.mean for published in self._published]
        self.observed = LengthFit(0.0, np.array(means), pooled)

    def fit(
        self, at_length: Mapping[int, tuple[Floats, Floats]], grid: LengthGrid, lc: float
    ) -> LengthFit:
        """Compare the observations with each year's numbers at length, caught and present."""

        def expected_shares(year: int, from_catch: bool) -> Floats:
            caught, present = at_length[year]
            numbers = caught if from_catch and caught.any() else present
            return np.asarray(numbers / numbers.sum())

        log_likelihood = 0.0
        means = []
        pooled = np.zeros(DRAWN_CLASSES)
        for sample, (lower, upper, observed) in zip(self._samples, self._classes, strict=True):
            expected = expected_shares(sample.year, sample.from_catch)
            edges, share_below, mean = _as_recorded(sample, lower, upper, grid, expected)
            chance = np.interp(upper, edges, share_below) - np.interp(lower, edges, share_below)
            chance = (1 - OUTLIER_SHARE) * chance + OUTLIER_SHARE * (upper - lower) / self.edges[-1]
            # A sample of unknown size is given the cap, which is small.
            sample_size = float(np.fmin(sample.effective_size or sample.fish, self._largest_size))
            log_likelihood += sample_size * float(observed @ np.log(chance))  # multinomial
            means.append(mean)
            pooled += np.diff(np.interp(self.edges, edges, share_below)) / len(self._samples)

        for published in self._published:
            # The tiny weight keeps a mean defined for a stock with no fish from lc up.
            weights = expected_shares(published.year, True) * (grid.middles >= lc) + 1e-300
            mean = float(np.average(grid.middles, weights=weights))
            means.append(mean)
            if self._largest_size:
                among_fish = float(np.average((grid.middles - mean) ** 2, weights=weights))
                sample_size = np.fmin(published.fish, self._largest_size)
                variance = np.fmax(published.se**2, among_fish / sample_size)
                log_likelihood -= ((published.mean - mean) ** 2 / variance + math.log(variance)) / 2
        return LengthFit(log_likelihood, np.array(means), pooled)
