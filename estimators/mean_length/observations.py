"""Which lengths a mean-length estimator uses, and warnings about them."""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from mse import Data, LengthSample, MeanLength, NoEstimateError, OptionError, WarningText
from mse.core.length_samples import open_rows, require_mean
from mse.utils.errors import suggest

FEWEST_FISH = 30
# Cutting lengths at a class edge, d away from lc, changes Z by about d / (mean length - lc).
TOLERATED_CLASS_ERROR = 0.05
UNKNOWN_SIZE = WarningText(
    "The number of fish measured is unknown, so the error of the mean length cannot be estimated. "
    'Give it in a column "sample size", or in the setting sample_size.',
    "unknown-size-of-mean",
    "errors",
)


def first_capture(data: Data, lc: float | None) -> float:
    """Return `lc`, or else the life history's, raised to the size limit in force."""
    known = [length for length in (lc or data.life_history.lc, data.min_length) if length]
    if not known:
        raise OptionError(
            "lc", "is needed. Give the length from which all fish are caught, or a species."
        )
    return float(max(known))


def latest_means(data: Data, lc: float, years: int, source: str | None) -> list[MeanLength]:
    """Return the mean lengths of the `years` years that end with the latest one to have any."""
    records: list[LengthSample | MeanLength] = [*data.lengths, *data.mean_lengths]
    if not records:
        raise NoEstimateError("There are no lengths. Give length samples or mean lengths.")
    sampled = {each.year for each in records if source in (None, each.source)}
    if source is not None and not sampled:
        raise _unknown_source(data, source)
    for year in sorted(sampled, reverse=True):
        for sample in data.lengths:
            if sample.year > year - years and source in (None, sample.source):
                require_mean(sample, lc)
        means = [
            each
            for each in data.means_from(lc, since=year - years + 1)
            if source in (None, each.source) and math.isfinite(each.mean)
        ]
        if means and means[-1].year == year:
            return means
    raise NoEstimateError(f"No fish measured reaches lc, {lc:g}. Check lc and the units of length.")


def only_source(data: Data, source: str | None) -> Data:
    """Return the data with the lengths of one source, or of all if none is named."""
    if source is None:
        return data
    lengths = tuple(each for each in data.lengths if each.source == source)
    means = tuple(each for each in data.mean_lengths if each.source == source)
    if not lengths and not means:
        raise _unknown_source(data, source)
    return attrs.evolve(data, lengths=lengths, mean_lengths=means)


def _unknown_source(data: Data, source: str) -> OptionError:
    known = {each.source for each in data.lengths} | {each.source for each in data.mean_lengths}
    return OptionError("source", f'no lengths come from "{source}". {suggest(source, known)}')


def warnings_about_lengths(
    data: Data, lc: float, means: Sequence[MeanLength], mean_length: float
) -> Iterator[str]:
    """Yield a warning for each weakness of the data behind `means`, whose composite is given."""
    sources = dict.fromkeys(each.source for each in means)
    for source in sources:
        # A composite weights sources equally, so one small source is enough to spoil it.
        fish = sum(each.fish for each in means if each.source == source)
        if fish < FEWEST_FISH:
            yield (
                WarningText(
                    f'"{source}" is worth only {fish:.3g} fish from lc up. With fewer than '
                    f"{FEWEST_FISH}, the mean length and its error are unreliable. Pool more "
                    "years.",
                    "few-fish-from-lc",
                )
            )
    first, last = means[0].year, means[-1].year
    samples = [each for each in data.lengths if each.year >= first and each.source in sources]
    if any(each.year > last for each in samples):
        yield WarningText(
            f"No fish measured after {last} reaches lc, {lc:g}, so the estimate is for {last}.",
            "no-recent-fish-from-lc",
        )
    if any(math.isnan(each.effective_size or 0) and each.units is None for each in samples):
        yield UNKNOWN_SIZE
    if any(each.open_above and each.counts[open_rows(each)[1]].any() for each in samples):
        yield WarningText(
            "The few fish of the open last class count as if it were as wide as its neighbour.",
            "open-length-class",
        )
    offset = max((_edge_offset(each, lc) for each in samples if each.year <= last), default=0.0)
    error = offset / (mean_length - lc)
    if error > TOLERATED_CLASS_ERROR:
        yield (
            WarningText(
                f"lc, {lc:g}, falls inside a length class, {offset:.3g} from its nearest edge. "
                f"That can change Z by about {error:.0%}. Put lc on a class edge, or use narrower "
                "classes.",
                "lc-inside-class",
                share=error,
            )
        )


def _edge_offset(sample: LengthSample, lc: float) -> float:
    inside = sample.widths / 2 - np.abs(sample.lengths - lc)
    return float(inside.max(initial=0.0, where=sample.counts > 0))
