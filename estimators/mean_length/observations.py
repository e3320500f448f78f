"""Which lengths a mean-length estimator uses, and warnings about them."""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from mse import Data, LengthSample, MeanLength, NoEstimateError, OptionError, WarningText
from mse.core.findings import spans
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
    sampled_years = {record.year for record in records if source in (None, record.source)}
    if source is not None and not sampled_years:
        raise _unknown_source(data, source)
    # A year whose fish are all under lc has no mean, so go back until one has.
    for year in sorted(sampled_years, reverse=True):
        first_year = year - years + 1
        for sample in data.lengths:
            if sample.year >= first_year and source in (None, sample.source):
                require_mean(sample, lc)
        means = [
            mean
            for mean in data.means_from(lc, since=first_year)
            if source in (None, mean.source) and math.isfinite(mean.mean)
        ]
        if means and means[-1].year == year:
            return means
    raise NoEstimateError(f"No fish measured reaches lc, {lc:g}. Check lc and the units of length.")


def only_source(data: Data, source: str | None) -> Data:
    """Return the data with the lengths of one source, or of all if none is named."""
    if source is None:
        return data
    lengths = tuple(sample for sample in data.lengths if sample.source == source)
    means = tuple(mean for mean in data.mean_lengths if mean.source == source)
    if not lengths and not means:
        raise _unknown_source(data, source)
    return attrs.evolve(data, lengths=lengths, mean_lengths=means)


def _unknown_source(data: Data, source: str) -> OptionError:
    known = {sample.source for sample in data.lengths} | {mean.source for mean in data.mean_lengths}
    return OptionError("source", f'no lengths come from "{source}". {suggest(source, known)}')


def warnings_about_lengths(
    data: Data, lc: float, means: Sequence[MeanLength], mean_length: float
) -> Iterator[str]:
    """Yield a warning for each weakness of the data behind `means`, whose composite is given."""
    sources = dict.fromkeys(mean.source for mean in means)
    for source in sources:
        # A composite weights sources equally, so one small source is enough to spoil it.
        fish = sum(mean.fish for mean in means if mean.source == source)
        if fish < FEWEST_FISH:
            yield (
                WarningText(
                    f'"{source}" is worth only {fish:.3g} fish from lc up. With fewer than '
                    f"{FEWEST_FISH}, the mean length and its error are unreliable. Pool more "
                    "years.",
                    "few-fish-from-lc",
                )
            )

    if data.rule_changes:
        yield from _longer_past_limits(data, lc, means)

    first = means[0].year
    last = means[-1].year
    samples = [
        sample for sample in data.lengths if sample.year >= first and sample.source in sources
    ]
    if any(sample.year > last for sample in samples):
        yield WarningText(
            f"No fish measured after {last} reaches lc, {lc:g}, so the estimate is for {last}.",
            "no-recent-fish-from-lc",
        )
    if any(_size_is_unknown(sample) for sample in samples):
        yield UNKNOWN_SIZE
    if any(_has_fish_in_open_last_class(sample) for sample in samples):
        yield WarningText(
            "The few fish of the open last class count as if it were as wide as its neighbour.",
            "open-length-class",
        )
    offset = max(
        (_edge_offset(sample, lc) for sample in samples if sample.year <= last), default=0.0
    )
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


def _longer_past_limits(data: Data, lc: float, means: Sequence[MeanLength]) -> Iterator[str]:
    """Warn of a mean from a year whose size limit kept fish above lc out of the landings."""
    from_sea = {sample.source for sample in data.lengths if not sample.from_catch}
    limits = {
        mean.year: data.min_length_in(mean.year) for mean in means if mean.source not in from_sea
    }
    years = [year for year, limit in limits.items() if limit > lc]
    if years:
        longest = max(limits.values())
        yield WarningText(
            f"The size limit was above lc, {lc:g}, in {spans(years)}. Those years' mean lengths "
            f"are too long, and their Z too low. Set lc to {longest:g}.",
            "past-limit-above-lc",
        )


def _size_is_unknown(sample: LengthSample) -> bool:
    """Say whether neither a number of fish nor sampling units can give a mean its error."""
    return math.isnan(sample.effective_size or 0) and sample.units is None


def _has_fish_in_open_last_class(sample: LengthSample) -> bool:
    if not sample.open_above:
        return False
    _, open_above = open_rows(sample)
    return bool(sample.counts[open_above].any())


def _edge_offset(sample: LengthSample, lc: float) -> float:
    """Return how far `lc` lies inside a class that holds fish, from its nearest edge."""
    inside = sample.widths / 2 - np.abs(sample.lengths - lc)
    return float(inside.max(initial=0.0, where=sample.counts > 0))
