"""The mean length of the catch, as the rules that need no assessment use it."""

import math
from functools import lru_cache

import numpy as np

import mse
from control_rules._helpers.series import last_unmanaged_year, reference_years, span
from mse.core.length_samples import LengthSample, composite
from mse.utils.arrays import Floats

POOLED_YEARS = 5
MOST_CLASSES = 200  # from zero, so classes of 1 cm for fish that reach 20 to 200 cm


def _samples(data: mse.Data, last: int, years: int) -> list[LengthSample]:
    """Return the catch's samples in some years; a survey's if the first advice had only those."""
    unmanaged = last_unmanaged_year(data, "lengths")
    first_seen = data.lengths and data.lengths[0].year <= unmanaged
    from_catch = any(s.from_catch for s in data.lengths if s.year <= unmanaged or not first_seen)
    before = last - years
    return [e for e in data.lengths if before < e.year <= last and e.from_catch == from_catch]


def first_capture(data: mse.Data) -> float:
    """Return the life history's lc, or else the first class with half the modal count (ICES)."""
    if data.life_history.lc is not None:
        return data.life_history.lc
    last, years = reference_years(data, "lengths", POOLED_YEARS)
    samples = [each for each in _samples(data, last, years) if each.fish > 0]
    if not samples:
        raise mse.NoEstimateError(f"No lengths in {span(last, POOLED_YEARS)} to show lc. Give lc.")
    lengths = np.concatenate([each.lengths for each in samples])
    counts = np.concatenate([each.counts for each in samples])
    classes, counts = _in_classes(*_tally(lengths[counts > 0], counts[counts > 0]))
    return float(classes[np.argmax(counts >= counts.max() / 2 * (1 - 1e-9))])


def _tally(lengths: Floats, counts: Floats) -> tuple[Floats, Floats]:
    distinct, rows = np.unique(lengths.round(9), return_inverse=True)
    return distinct, np.bincount(rows, counts).astype(np.float64)


def _in_classes(lengths: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Group a tally into round classes, named by their lower edges, unless it is coarser.

    Only the recorded lengths decide, so that a list of fish and its tally give the same classes.
    """
    if len(lengths) < 2:
        return lengths, counts
    # Not the longest fish, which may be a slip of the pen.
    long = lengths[np.searchsorted(counts.cumsum(), 0.99 * counts.sum())] or lengths[-1]
    width = 10.0 ** math.ceil(math.log10(long / MOST_CLASSES))
    step = float(np.diff(lengths).min()) / width
    # Classes over half as wide would fall unevenly into the round ones.
    if step > 0.5 + 1e-6 and not math.isclose(step, 1, rel_tol=1e-6):
        return lengths, counts
    return _tally(np.floor(lengths / width + 1e-9) * width, counts)


@lru_cache(maxsize=256)  # a rule reads the same samples year after year
def _sums_from(sample: LengthSample, lc: float) -> tuple[float, float]:
    total, fish = (
        _weights(sample.lengths.tobytes(), sample.widths.tobytes(), lc).dot(sample.counts).tolist()
    )
    return total, fish


@lru_cache(maxsize=4)  # and each year's has the same classes
def _weights(lengths: bytes, widths: bytes, lc: float) -> Floats:
    """Return what a fish in each class adds to the summed length from `lc` up, and to the count."""
    middles = np.frombuffer(lengths)
    counted = (middles >= lc) | (middles + np.frombuffer(widths) / 2 > lc * (1 + 1e-9))
    return np.array([middles * counted, counted])


def mean_lengths(data: mse.Data, lc: float, last: int, years: int) -> dict[int, float]:
    """Return the mean from `lc` up, in each of some years that has one.

    A year's samples are added up, as landings and discards must be. The class that holds `lc`
    counts whole. A published mean serves for a year with no sample.
    """
    sums: dict[int, tuple[float, float]] = {}
    for sample in _samples(data, last, years):
        (total, fish), own = sums.get(sample.year, (0.0, 0.0)), _sums_from(sample, lc)
        sums[sample.year] = total + own[0], fish + own[1]
    means = {year: total / fish for year, (total, fish) in sums.items() if fish > 0}
    for each in data.mean_lengths:
        if last - years < each.year <= last and each.year not in means:
            means[each.year] = composite([m for m in data.mean_lengths if m.year == each.year]).mean
    return dict(sorted(means.items()))


def mean_length_over(data: mse.Data, lc: float, last: int, years: int) -> float:
    """Return the mean of the yearly means."""
    means = mean_lengths(data, lc, last, years)
    if not means:
        raise mse.NoEstimateError(f"No fish of {lc:g} or more was measured in {span(last, years)}.")
    return sum(means.values()) / len(means)


def latest_mean_length(data: mse.Data, lc: float) -> tuple[int, float]:
    """Return the latest mean and its year. Closed years have no lengths, so they do not age it."""
    open_years = data.years[data.catch != 0][-3:]
    for year in range(int(data.years[-1]), int(min(open_years, default=data.years[0])) - 1, -1):
        if means := mean_lengths(data, lc, year, 1):
            return year, means[year]
    raise mse.NoEstimateError(
        f"No fish of {lc:g} or more was measured in the last three years of fishing."
    )
