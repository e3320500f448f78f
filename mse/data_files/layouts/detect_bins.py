"""Tell binned from raw lengths, in a table whose headings do not."""

import numpy as np

from mse.data_files.formats.cells import Word, quoted
from mse.data_files.formats.headers import header_year
from mse.data_files.layouts.column_roles import counts_rows, holds_units
from mse.data_files.layouts.length_bins import parse_range
from mse.data_files.layouts.table_contents import TableContents
from mse.utils.arrays import Bools, Floats

_CHOOSE = (
    "Add --set layout=raw if every number is a fish, or --set layout=binned if the first column "
    "holds length classes and the others hold counts."
)


def unnamed_classes(
    part: TableContents, columns: list[str], dated: bool
) -> tuple[str | None, list[str]]:
    """Return the column of classes, if there is one though no heading says so, and the years'."""
    grid, layout = part.grid, part.options.layout
    before = grid.headers[: grid.headers.index(columns[0])]
    before = tuple(c for c in before if c in part.roles.free() and not holds_units(grid, c))
    if dated and not before:
        if layout == "binned":
            raise part.error("layout is binned, but no column holds the length classes. Add one.")
        return None, columns
    first, rest = (before[-1], columns) if dated else (columns[0], columns[1:])
    if not dated and len(rest) > 1 and not grid.headings[first] and grid.headings[rest[0]]:
        return (
            unnamed_classes(part, rest, dated) if counts_rows(part.grid, first) else (first, rest)
        )
    aside = dated or (bool(rest) and not grid.headings[first] and bool(grid.headings[rest[0]]))
    words = grid.distinct(first)[0]
    if not dated and rest and all(header_year(word) for word in words if word != ""):
        raise part.error(
            "there is no header, and the first column looks like years. Add a header row, such as "
            '"year, catch, index" or "year, length".'
        )
    binned = layout == "binned" if layout else bool(rest) and _is_binned(part, first, rest, aside)
    return (first, rest) if binned else (None, rest if aside else columns)


def _is_binned(part: TableContents, first: str, rest: list[str], aside: bool) -> bool:
    """Judge whether the first column holds classes. If `aside`, it cannot be a year of fish."""
    words: list[Word] = list(part.grid.distinct(first)[0][:100])
    if any(map(parse_range, words)):
        return True
    if not part.roles.is_numeric(first):
        raise part.error(
            f"the years run along the top, but {quoted(first)} does not hold length classes. Put "
            "catch, effort and indices in columns, with a row for each year."
        )
    labels, body = part.amounts(first), np.array([part.amounts(each) for each in rest])
    zeros, ragged = bool((body == 0).any()), _is_ragged(np.isnan(body))
    if counts_rows(part.grid, first):
        # No fishery catches fish in the very first class from zero.
        if (body[:, 0] > 0).any() and not zeros:
            if aside:
                return False
        elif not (body[:, 0] > 0).any():
            return True
    elif np.isfinite(labels).all() and len(np.unique(labels)) == len(labels) > 2:
        gaps = np.diff(np.sort(labels))
        even = gaps.max() < 1.05 * gaps.min()
        rising = bool((np.diff(labels) > 0).all())
        sorted_too = not (np.diff(body) < 0).any()
        # R keeps the row numbers of a table that was filtered.
        numbered = aside and gaps.min() == 1 and not (labels % 1).any()
        if (even or rising) and (zeros or (len(labels) > 5 and not (sorted_too or numbered))):
            return True
        if not (even or rising or aside or zeros) and _alike(labels, body):
            return False
    elif not (aside or zeros) and (_alike(labels, body) or (ragged and np.isnan(labels[-1]))):
        return False
    raise part.error(f"{quoted(first)} may or may not hold length classes. {_CHOOSE}")


def _is_ragged(blank: Bools) -> bool:
    return bool((np.diff(blank.astype(int)) >= 0).all())


def _alike(labels: Floats, body: Floats) -> bool:
    """Return whether all the columns could be lengths of one species."""
    medians = [np.nanmedian(each) for each in (labels, *body) if np.isfinite(each).any()]
    return bool(max(medians) < 2.5 * min(medians))
