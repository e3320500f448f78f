"""Tell binned from raw lengths, in a table whose headings do not."""

import numpy as np

from mse.data_files.formats.cells import CellValue, quoted
from mse.data_files.formats.headers import header_year
from mse.data_files.layouts.lengths.classes import parse_range
from mse.data_files.layouts.table_contents import TableContents
from mse.data_files.meaning.column_roles import counts_rows, holds_units
from mse.data_files.questions import Answer
from mse.utils.arrays import Bools, Floats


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
        Answer.of("if every number is a fish", {"layout": "raw"}),
        Answer.of("if it holds classes, and the other columns hold counts", {"layout": "binned"}),
    )


def _is_ragged(blank: Bools) -> bool:
    return bool((np.diff(blank.astype(int)) >= 0).all())


def _alike(labels: Floats, body: Floats) -> bool:
    """Return whether all the columns could be lengths of one species."""
    medians = [np.nanmedian(each) for each in (labels, *body) if np.isfinite(each).any()]
    return bool(max(medians) < 2.5 * min(medians))
