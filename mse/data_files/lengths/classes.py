"""Length classes: their labels, midpoints and widths, and how to tell them from raw lengths."""

import re

import numpy as np

from mse.data_files.contents import TableContents
from mse.data_files.roles import counts_rows, holds_units
from mse.file_formats.cells import CellValue, as_text, quoted
from mse.file_formats.headers import header_year
from mse.file_formats.questions import PossibleAnswer
from mse.utils.arrays import Bools, Floats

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


def unnamed_classes(
    contents: TableContents, columns: list[str], dated: bool
) -> tuple[str | None, list[str]]:
    """Return the column of classes, if there is one though no heading says so, and the years'."""
    table, layout = contents.table, contents.options.layout
    before = table.headers[: table.headers.index(columns[0])]
    before = tuple(c for c in before if c in contents.roles.free() and not holds_units(table, c))
    if dated and not before:
        if layout == "binned":
            raise contents.error(
                "layout is binned, but no column holds the length classes. Add one."
            )
        return None, columns
    first, rest = (before[-1], columns) if dated else (columns[0], columns[1:])
    if not dated and len(rest) > 1 and not table.headings[first] and table.headings[rest[0]]:
        return (
            unnamed_classes(contents, rest, dated)
            if counts_rows(contents.table, first)
            else (first, rest)
        )
    is_label = dated or (bool(rest) and not table.headings[first] and bool(table.headings[rest[0]]))
    values = table.distinct(first)[0]
    if not dated and rest and all(header_year(value) for value in values if value != ""):
        raise contents.error(
            "there is no header, and the first column looks like years. Add a header row, such as "
            '"year, catch, index" or "year, length".'
        )
    binned = (
        layout == "binned" if layout else bool(rest) and _is_binned(contents, first, rest, is_label)
    )
    return (first, rest) if binned else (None, rest if is_label else columns)


def _is_binned(contents: TableContents, first: str, rest: list[str], is_label: bool) -> bool:
    """Judge whether the first column holds classes. If `is_label`, it cannot hold fish."""
    values: list[CellValue] = list(contents.table.distinct(first)[0][:100])
    if any(map(parse_range, values)):
        return True
    if not contents.roles.is_numeric(first):
        raise contents.error(
            f'{quoted(first)} does not hold length classes. Head the column of lengths "length".'
        )
    labels, body = contents.amounts(first), np.array([contents.amounts(each) for each in rest])
    zeros, ragged = bool((body == 0).any()), _is_ragged(np.isnan(body))
    if counts_rows(contents.table, first):
        # No fishery catches fish in the very first class from zero.
        if (body[:, 0] > 0).any() and not zeros:
            if is_label:
                return False
        elif not (body[:, 0] > 0).any():
            return True
    elif np.isfinite(labels).all() and len(np.unique(labels)) == len(labels) > 2:
        gaps = np.diff(np.sort(labels))
        even = gaps.max() < 1.05 * gaps.min()
        rising = bool((np.diff(labels) > 0).all())
        sorted_too = not (np.diff(body) < 0).any()
        # R keeps the row numbers of a table that was filtered.
        numbered = is_label and gaps.min() == 1 and not (labels % 1).any()
        if (even or rising) and (zeros or (len(labels) > 5 and not (sorted_too or numbered))):
            return True
        if not (even or rising or is_label or zeros) and _alike(labels, body):
            return False
    elif not (is_label or zeros) and (_alike(labels, body) or (ragged and np.isnan(labels[-1]))):
        return False
    raise contents.error(
        f"{quoted(first)} may or may not hold length classes.",
        PossibleAnswer.of("if every number is a fish", {"layout": "raw"}),
        PossibleAnswer.of(
            "if it holds classes, and the other columns hold counts", {"layout": "binned"}
        ),
    )


def _is_ragged(blank: Bools) -> bool:
    return bool((np.diff(blank.astype(int)) >= 0).all())


def _alike(labels: Floats, body: Floats) -> bool:
    """Return whether all the columns could be lengths of one species."""
    medians = [np.nanmedian(each) for each in (labels, *body) if np.isfinite(each).any()]
    return bool(max(medians) < 2.5 * min(medians))
