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

# While classes are put together they are a table, with a column for each class and these rows.
MIDDLE, WIDTH, FISH, OPEN_END = range(4)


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
        table = np.concatenate([_table(sample) for sample in samples], axis=1)
        units = np.array([[linf], [linf], [table[FISH].sum()]])
        table = table[:, table[FISH] > 0] / units

        # Open classes stand aside while the others are rounded or joined.
        open_classes = np.empty((4, 0))
        if any(sample.open_below or sample.open_above for sample in samples):
            ends = np.concatenate([_open_ends(sample)[sample.counts > 0] for sample in samples])
            open_classes = np.vstack((table, ends))[:, ends != 0]
            table = table[:, ends == 0]
        is_measured = table[WIDTH] == 0
        if is_measured.any():
            rounded = _as_rounded(table[MIDDLE, is_measured], table[FISH, is_measured])
            table = np.hstack((table[:, ~is_measured], rounded))
        is_narrow = table[WIDTH] < NARROWEST_CLASS * (1 - 1e-6)
        if is_narrow.any():
            table = np.hstack((table[:, ~is_narrow], _widened(*table[:, is_narrow])))
        open_end = np.zeros(table.shape[1])
        if open_classes.size:
            table = np.hstack((table, open_classes[:OPEN_END]))
            open_end = np.concatenate((open_end, open_classes[OPEN_END]))

        middles, widths, shares = table
        return cls(
            lower=np.maximum(middles - widths / 2, 0),
            upper=middles + widths / 2,
            shares=shares,
            size=_effective_size(samples),
            open_end=open_end,
        )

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
        beyond = self.upper > top + 1e-9
        top = self.lower[beyond].min(initial=top)
        lower = np.where(beyond, top, self.lower)
        upper = np.where(beyond, end, self.upper)
        if self.open_end.any():
            lower[self.open_end < 0] = 0
            upper[self.open_end > 0] = end

        # Rounding makes one edge of two that differ by floating-point error.
        class_edges = np.concatenate((lower, upper, (0, end))).round(7)
        breaks, break_of_edge = np.unique(class_edges, return_inverse=True)
        # Cut the gap between each two breaks into equal cells.
        cells = np.ceil(np.diff(breaks) / WIDEST_CELL * (1 - 1e-4)).astype(np.int64)
        cell_of_break = np.concatenate(([0], np.cumsum(cells)))
        edges = np.interp(np.arange(cell_of_break[-1] + 1), cell_of_break, breaks)

        # Add up classes that cover the same cells. One number for each run is quicker to sort.
        first, stop = cell_of_break[break_of_edge[:-2]].reshape(2, -1)
        runs, run_of_class = np.unique(first * len(edges) + stop, return_inverse=True)
        return edges, ObservedLengths(
            first=runs // len(edges),
            stop=runs % len(edges),
            shares=np.asarray(np.bincount(run_of_class, self.shares), dtype=np.float64),
            breaks=cell_of_break,
        )


def _effective_size(samples: Sequence[LengthSample]) -> float:
    """Return the number of independent fish that samples are worth when their counts are added."""
    fish = sum(sample.fish for sample in samples)
    variance = sum(
        (sample.fish / fish) ** 2 / (sample.effective_size or sample.fish) for sample in samples
    )
    return 1 / variance


def _table(sample: LengthSample) -> Floats:
    table = np.array((sample.lengths, sample.widths, sample.counts))
    if not (table.min() >= 0 and table.max() < math.inf):
        raise InputError(
            f'The lengths of "{sample.source}" in {sample.year} hold a length, width or count that '
            "is negative or not a number. Correct or remove it."
        )
    return table


def _open_ends(sample: LengthSample) -> Floats:
    """Return -1 for a sample's class that is open below, 1 for one open above, and else 0."""
    below, above = open_rows(sample)
    return above.astype(np.float64) - below


def _as_rounded(lengths: Floats, shares: Floats) -> Floats:
    """Return measured fish as a table of classes, as wide as the step that they were rounded to."""
    values, value_of_fish = np.unique(lengths.round(9), return_inverse=True)
    totals = np.bincount(value_of_fish, shares)
    # Only common values count, so that a few finer measurements do not hide the step.
    fifth_largest = np.sort(totals)[-5:][0]
    common = values[totals >= min(totals.max() / 5, fifth_largest)]
    step = np.diff(common).min(initial=COARSEST_ROUNDING)
    return np.array((values, np.full(len(values), step), totals))


def _widened(middles: Floats, widths: Floats, shares: Floats) -> Floats:
    """Join narrow classes a whole number at a time, so that none is split between two."""
    width = widths.max() * math.ceil(NARROWEST_CLASS / widths.max() * (1 - 1e-6))
    origin = (middles - widths / 2).min()
    places, place_of_class = np.unique((middles - origin) // width, return_inverse=True)
    joined = origin + (places + 0.5) * width
    return np.array((joined, np.full(len(joined), width), np.bincount(place_of_class, shares)))
