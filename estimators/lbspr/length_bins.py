"""Length samples as classes, and the grid of cells that the model adds up into them."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from estimators.lbspr.kernel import ObservedLengths
from mse import InputError, LengthSample
from mse.core.length_samples import open_rows
from mse.utils.arrays import Floats

# As fractions of linf.
NARROWEST_CLASS = 0.005
WIDEST_CELL = 0.01
COARSEST_ROUNDING = 0.1


@attrs.frozen(eq=False)
class Classes:
    """The occupied classes of samples added up, in fractions of linf. They may overlap and repeat.

    `size` is the number of independent fish that they are worth, or NaN. `open_end` is -1 for a
    class that holds all shorter fish too, and 1 for one that holds all longer fish.
    """

    lower: Floats
    upper: Floats
    shares: Floats
    size: float
    open_end: Floats

    @classmethod
    def of(cls, samples: Sequence[LengthSample], linf: float) -> "Classes":
        """Add up samples that hold fish. Each keeps its classes, unless they are very narrow."""
        rows = np.concatenate([_rows(sample) for sample in samples], axis=1)
        rows = rows[:, rows[2] > 0] / np.array([[linf], [linf], [rows[2].sum()]])
        open_classes = np.empty((4, 0))
        if any(sample.open_below or sample.open_above for sample in samples):
            ends = np.concatenate([_open_ends(sample)[sample.counts > 0] for sample in samples])
            open_classes, rows = np.vstack((rows, ends))[:, ends != 0], rows[:, ends == 0]
        raw = rows[1] == 0
        if raw.any():
            rows = np.hstack((rows[:, ~raw], _as_rounded(rows[0, raw], rows[2, raw])))
        narrow = rows[1] < NARROWEST_CLASS * (1 - 1e-6)
        if narrow.any():
            rows = np.hstack((rows[:, ~narrow], _widened(*rows[:, narrow])))
        open_end = np.zeros(rows.shape[1])
        if open_classes.size:
            rows, open_end = np.hstack((rows, open_classes[:3])), np.r_[open_end, open_classes[3]]
        middles, widths, shares = rows
        fish = sum(sample.fish for sample in samples)
        variance = sum((s.fish / fish) ** 2 / (s.effective_size or s.fish) for s in samples)
        lower = np.maximum(middles - widths / 2, 0)
        return cls(lower, middles + widths / 2, shares, 1 / variance, open_end)

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """Return the lengths under which these shares of the fish lie, roughly."""
        order = np.argsort(self.lower + self.upper)
        shares = self.shares[order]
        middles = (self.lower + self.upper)[order] / 2
        return np.asarray(np.interp(levels, np.cumsum(shares) - shares / 2, middles))

    def on_grid(self, top: float, end: float) -> tuple[Floats, ObservedLengths]:
        """Return the edges of fine cells from 0 to `end`, and the classes as runs of those cells.

        Classes that reach beyond `top` become one open class, which holds even impossible fish.
        """
        lower, upper = self.lower, self.upper
        beyond = upper > top + 1e-9
        top = lower[beyond].min(initial=top)
        lower, upper = np.where(beyond, top, lower), np.where(beyond, end, upper)
        if self.open_end.any():
            lower[self.open_end < 0], upper[self.open_end > 0] = 0, end
        # Rounding makes one edge of two that differ by floating-point error.
        every = np.concatenate((lower, upper, (0, end))).round(7)
        breaks, places = np.unique(every, return_inverse=True)
        cells = np.ceil(np.diff(breaks) / WIDEST_CELL * (1 - 1e-4)).astype(np.int64)
        starts = np.concatenate(([0], np.cumsum(cells)))
        edges = np.interp(np.arange(starts[-1] + 1), starts, breaks)
        first, stop = starts[places[:-2]].reshape(2, -1)
        runs, run = np.unique(first * len(edges) + stop, return_inverse=True)
        shares = np.asarray(np.bincount(run, self.shares), dtype=np.float64)
        return edges, ObservedLengths(runs // len(edges), runs % len(edges), shares, starts)


def _rows(sample: LengthSample) -> Floats:
    rows = np.array((sample.lengths, sample.widths, sample.counts))
    if not (rows.min() >= 0 and rows.max() < math.inf):
        raise InputError(
            f'The lengths of "{sample.source}" in {sample.year} hold a length, width or count that '
            "is negative or not a number. Correct or remove it."
        )
    return rows


def _open_ends(sample: LengthSample) -> Floats:
    below, above = open_rows(sample)
    return above.astype(np.float64) - below


def _as_rounded(lengths: Floats, shares: Floats) -> Floats:
    """Return measured fish as rows of classes, as wide as the step that they were rounded to."""
    values, value = np.unique(lengths.round(9), return_inverse=True)
    totals = np.bincount(value, shares)
    # Only common values count, so that a few finer measurements do not hide the step.
    common = values[totals >= min(totals.max() / 5, np.sort(totals)[-5:][0])]
    step = np.diff(common).min(initial=COARSEST_ROUNDING)
    return np.array((values, np.full(len(values), step), totals))


def _widened(middles: Floats, widths: Floats, shares: Floats) -> Floats:
    """Join narrow classes a whole number at a time, so that none is split between two."""
    width = widths.max() * math.ceil(NARROWEST_CLASS / widths.max() * (1 - 1e-6))
    origin = (middles - widths / 2).min()
    places, place = np.unique((middles - origin) // width, return_inverse=True)
    joined = origin + (places + 0.5) * width
    return np.array((joined, np.full(len(joined), width), np.bincount(place, shares)))
