"""Length classes: their labels, midpoints and widths, and how to tell them from raw lengths."""

import re

import numpy as np

from mse.data_files.contents import TableContents
from mse.data_files.roles import counts_rows, holds_units
from mse.file_formats.cells import CellValue, as_text, quoted
from mse.file_formats.headers import header_year
from mse.file_formats.questions import PossibleAnswer
from mse.utils.arrays import Floats

_EDGE = r"(\d{1,9}(?:[.,]\d+)?)"
_UNIT = r" ?(?:mm|cm|in)?"
_INTERVAL = re.compile(r"[(\[] ?(\d{1,9}(?:\.\d+)?) ?[,;] ?(\d{1,9}(?:\.\d+)?) ?[)\]]")
_RANGE = re.compile(rf"[(\[]?{_EDGE} ?(?:[-–—_;]|to|a|\.\.) ?<? ?{_EDGE}[)\]]?{_UNIT}")
_ABOVE = re.compile(rf"(?:>=?|≥|over) ?{_EDGE}{_UNIT}|{_EDGE}{_UNIT} ?(?:\+|and over|plus)")
_BELOW = re.compile(rf"(?:<=?|≤|under) ?{_EDGE}{_UNIT}")
# The precisions of recorded lengths, and so the gaps between classes such as 10-19 and 20-29.
_PRECISIONS = (1, 0.5, 0.1, 0.01, 0.001)


def parse_range(value: CellValue) -> tuple[float, float] | None:
    """Return the edges of "10-20", "[10,20)", "<10" or "90+". An open end is infinite."""
    text = as_text(value).lower()
    for pattern in (_INTERVAL, _RANGE, _ABOVE, _BELOW):
        match = pattern.fullmatch(text)
        if not match:
            continue
        edges = [float(edge.replace(",", ".")) for edge in match.groups() if edge]
        if pattern is _ABOVE:
            return edges[0], np.inf
        if pattern is _BELOW:
            return -np.inf, edges[0]
        lower, upper = edges
        return (lower, upper) if lower < upper else None
    return None


def from_ranges(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the midpoints and widths of ranges, of which at least one is closed.

    10-19 then 20-29 are 10 wide. An open class is as wide as the nearest closed one.
    """
    closed = np.isfinite(lower) & np.isfinite(upper)
    starts = np.unique(lower[np.isfinite(lower)])
    ends = np.unique(upper[closed])
    next_class = np.searchsorted(starts, ends)
    has_next = next_class < len(starts)
    gaps = starts[next_class[has_next]] - ends[has_next]
    smallest_gap = round(float(gaps.min(initial=np.inf)), 6)
    # With classes 10-11 and 12-13, the gap could as well be an empty class; it is read as closed.
    if smallest_gap in _PRECISIONS:
        upper = np.where(closed, upper + smallest_gap, upper)

    widths = (upper - lower)[closed]
    first_width = widths[lower[closed].argmin()]
    last_width = widths[lower[closed].argmax()]
    lower = np.where(np.isinf(lower), np.maximum(upper - first_width, 0), lower)
    upper = np.where(np.isinf(upper), lower + last_width, upper)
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
    gaps = np.diff(labels)
    step = common_step(labels)
    if step and gaps.max() < 1.5 * step:
        return np.full(len(labels), step)

    touching = np.append(gaps, gaps[-1]) if lower_edges else _touching_widths(gaps)
    if not step:
        return touching
    # The labels fit both even classes with some left out, and uneven classes that touch.
    if touching is not None:
        only_widen = (np.diff(touching) > -1e-9).all()
        last_gap_repeats = len(gaps) > 2 and np.isclose(gaps[-1], gaps[-2])
        if only_widen and last_gap_repeats:
            return touching
    return np.full(len(labels), step)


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
    """Return any column of classes that no heading names as one, and the columns of samples.

    If `dated`, the `columns` are headed by years, and classes could only stand before them.
    Otherwise the first of the `columns` may hold classes, row numbers or fish.
    """
    if dated:
        return _classes_before_years(contents, columns)

    table = contents.table
    first, *rest = columns
    # Beside columns that have headings, a first column with none holds labels, and never fish.
    is_label = bool(rest) and not table.headings[first] and bool(table.headings[rest[0]])
    if is_label and len(rest) > 1:
        if counts_rows(table, first):
            return unnamed_classes(contents, rest, dated=False)
        return first, rest
    if rest and all(header_year(value) for value in table.distinct(first)[0] if value != ""):
        raise contents.error(
            "there is no header, and the first column looks like years. Add a header row, such as "
            '"year, catch, index" or "year, length".'
        )
    if _holds_classes(contents, first, rest, is_label):
        return first, rest
    return None, (rest if is_label else columns)


def _classes_before_years(
    contents: TableContents, year_columns: list[str]
) -> tuple[str | None, list[str]]:
    table = contents.table
    free = contents.roles.free()
    before = table.headers[: table.headers.index(year_columns[0])]
    candidates = [column for column in before if column in free and not holds_units(table, column)]
    if not candidates:
        if contents.options.layout == "binned":
            raise contents.error(
                "layout is binned, but no column holds the length classes. Add one."
            )
        return None, year_columns
    if _holds_classes(contents, candidates[-1], year_columns, is_label=True):
        return candidates[-1], year_columns
    return None, year_columns


def _holds_classes(contents: TableContents, column: str, rest: list[str], is_label: bool) -> bool:
    """Return whether a column holds classes and the `rest` counts, or ask if that is unclear.

    If `is_label`, the column cannot hold fish.
    """
    if contents.options.layout:
        return contents.options.layout == "binned"
    if not rest:
        return False
    if any(map(parse_range, contents.table.distinct(column)[0][:100])):
        return True
    if not contents.roles.is_numeric(column):
        raise contents.error(
            f'{quoted(column)} does not hold length classes. Head the column of lengths "length".'
        )

    labels = contents.amounts(column)
    body = np.array([contents.amounts(other) for other in rest])
    if counts_rows(contents.table, column):
        verdict = _judge_row_numbers(body, is_label)
    elif np.isfinite(labels).all() and len(np.unique(labels)) == len(labels) > 2:
        verdict = _judge_distinct_labels(labels, body, is_label)
    else:
        verdict = _judge_repeated_labels(labels, body, is_label)
    if verdict is None:
        raise contents.error(
            f"{quoted(column)} may or may not hold length classes.",
            PossibleAnswer.of("if every number is a fish", {"layout": "raw"}),
            PossibleAnswer.of(
                "if it holds classes, and the other columns hold counts", {"layout": "binned"}
            ),
        )
    return verdict


# Each judge returns True for classes, False for anything else, or None if it cannot tell. `body`
# has a row for each other column. A zero there is a count, since no fish has a length of zero.


def _judge_row_numbers(body: Floats, is_label: bool) -> bool | None:
    """Judge a column that could just number the rows."""
    # No fishery catches fish in the very first class from zero.
    if not (body[:, 0] > 0).any():
        return True
    if is_label and not (body == 0).any():
        return False
    return None


def _judge_distinct_labels(labels: Floats, body: Floats, is_label: bool) -> bool | None:
    """Judge a full column in which no number repeats."""
    has_zeros = (body == 0).any()
    gaps = np.diff(np.sort(labels))
    evenly_spaced = gaps.max() < 1.05 * gaps.min()
    rising = (np.diff(labels) > 0).all()
    if evenly_spaced or rising:
        # Columns of fish may all have been sorted, and R keeps the row numbers of a filtered table.
        all_sorted = not (np.diff(body) < 0).any()
        may_be_row_numbers = is_label and gaps.min() == 1 and not (labels % 1).any()
        if has_zeros or (len(labels) > 5 and not all_sorted and not may_be_row_numbers):
            return True
    elif not is_label and not has_zeros and _are_alike(labels, body):
        return False
    return None


def _judge_repeated_labels(labels: Floats, body: Floats, is_label: bool) -> bool | None:
    """Judge a column that has repeats or blanks, or is very short."""
    if is_label or (body == 0).any():
        return None
    # Samples of different sizes leave blanks only at the foot of their columns.
    blanks_only_at_foot = (np.diff(np.isnan(body).astype(int)) >= 0).all()
    if _are_alike(labels, body) or (blanks_only_at_foot and np.isnan(labels[-1])):
        return False
    return None


def _are_alike(labels: Floats, body: Floats) -> bool:
    """Return whether all the columns could be lengths of one species."""
    medians = [np.nanmedian(column) for column in (labels, *body) if np.isfinite(column).any()]
    return bool(max(medians) < 2.5 * min(medians))
