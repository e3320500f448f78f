"""Length classes: from their labels to their midpoints and widths."""

import re

import numpy as np

from mse.data_files.formats.cells import CellValue, as_text
from mse.utils.arrays import Floats

_EDGE = r"(\d{1,9}(?:[.,]\d+)?)"
_UNIT = r" ?(?:mm|cm|in)?"
_INTERVAL = re.compile(r"[(\[] ?(\d{1,9}(?:\.\d+)?) ?[,;] ?(\d{1,9}(?:\.\d+)?) ?[)\]]")
_RANGE = re.compile(rf"[(\[]?{_EDGE} ?(?:[-–—_;]|to|a|\.\.) ?<? ?{_EDGE}[)\]]?{_UNIT}")
_ABOVE = re.compile(rf"(?:>=?|≥|over) ?{_EDGE}{_UNIT}|{_EDGE}{_UNIT} ?(?:\+|and over|plus)")
_BELOW = re.compile(rf"(?:<=?|≤|under) ?{_EDGE}{_UNIT}")


def parse_range(value: CellValue) -> tuple[float, float] | None:
    """Return the edges of "10-20", "[10,20)", "<10" or "90+". An open end is infinite."""
    text = as_text(value).lower()
    for pattern in (_INTERVAL, _RANGE, _ABOVE, _BELOW):
        if match := pattern.fullmatch(text):
            edges = [float(each.replace(",", ".")) for each in match.groups() if each]
            if pattern is _ABOVE:
                return edges[0], np.inf
            if pattern is _BELOW:
                return -np.inf, edges[0]
            return (edges[0], edges[1]) if edges[0] < edges[1] else None
    return None


def from_ranges(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the midpoints and widths of ranges, of which at least one is closed.

    10-19 then 20-29 are 10 wide. An open class is as wide as the nearest closed one.
    """
    closed = np.isfinite(lower) & np.isfinite(upper)
    starts, ends = np.unique(lower[np.isfinite(lower)]), np.unique(upper[closed])
    following = np.searchsorted(starts, ends)
    inside = following < len(starts)
    gap = round(float((starts[following[inside]] - ends[inside]).min(initial=np.inf)), 6)
    # With classes 10-11 and 12-13, the gap could as well be an empty class; it is read as closed.
    if gap in (1, 0.5, 0.1, 0.01, 0.001):
        upper = np.where(closed, upper + gap, upper)
    widths = (upper - lower)[closed]
    first, last = widths[lower[closed].argmin()], widths[lower[closed].argmax()]
    lower = np.where(np.isinf(lower), np.maximum(upper - first, 0), lower)
    upper = np.where(np.isinf(upper), lower + last, upper)
    return (lower + upper) / 2, upper - lower


def common_step(labels: Floats) -> float | None:
    """Return the step of sorted, different labels, if each gap is a whole number of steps."""
    gaps = np.diff(labels)
    if not len(gaps) or gaps.min() < 1e-6:
        return None
    steps = gaps / gaps.min()
    # Labels converted from inches are rounded, so their gaps differ a little.
    if np.abs(steps - steps.round()).max() > 0.05:
        return None
    return round(float(gaps.sum() / steps.round().sum()), 9)


def class_widths(labels: Floats, lower_edges: bool) -> Floats | None:
    """Return the width of each of some sorted, different labels; None if they fit no classes.

    A long gap is taken for empty classes that were left out, unless the classes only ever widen.
    """
    if len(labels) < 2:
        return None
    gaps, step = np.diff(labels), common_step(labels)
    if step and gaps.max() < 1.5 * step:
        return np.full(len(labels), step)
    touching = np.append(gaps, gaps[-1]) if lower_edges else _touching_widths(gaps)
    if touching is not None and step:
        widening = (np.diff(touching) > -1e-9).all()
        repeated = len(gaps) > 2 and np.isclose(gaps[-1], gaps[-2])
        touching = touching if widening and repeated else None
    if touching is None and step:
        return np.full(len(labels), step)
    return touching


def _touching_widths(gaps: Floats) -> Floats | None:
    """Return the widths of classes that touch, given the gaps between their midpoints."""
    # Two neighbours' widths add up to twice their gap, so one width fixes all. The first run of
    # equal gaps gives it.
    even = np.flatnonzero(np.isclose(gaps[1:], gaps[:-1]))
    anchor = int(even[0]) if len(even) else 0
    signs = (-1.0) ** np.arange(len(gaps) + 1)
    offsets = np.concatenate(([0], np.cumsum(2 * gaps * signs[1:])))
    widths = signs * (offsets - offsets[anchor] + signs[anchor] * gaps[anchor])
    return np.asarray(widths.round(9)) if widths.min() > 1e-6 else None
