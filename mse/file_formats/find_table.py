"""Find the table among its titles, totals and footnotes."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import attrs
import numpy as np

from mse.file_formats.cells import Cells, CellValue, as_text, quoted
from mse.file_formats.headers import (
    ALIASES,
    FIRST_YEAR,
    SEXES,
    UNITS,
    bare_key,
    header_year,
    is_known,
)
from mse.file_formats.numbers import looks_numeric, parse_number
from mse.utils.arrays import Bools, Ints
from mse.utils.errors import InputError
from mse.utils.formatting import first_few

Row = list[CellValue]


def is_units(row: Row) -> bool:
    """Return whether a row gives the units of the headings above it."""
    cells = [as_text(value).lower() for value in row if value != ""]
    is_sexes = "m" in cells and "f" in cells
    return not (is_sexes or any(map(looks_numeric, cells))) and any(
        each in UNITS or each[0] + each[-1] in ("()", "[]") for each in cells
    )


def is_second_header(row: Row, below: Row) -> bool:
    """Return whether a row has names over at least two columns of numbers, and no number."""
    over_numbers = [a for a, b in zip(row, below, strict=True) if a != "" and looks_numeric(b)]
    return len(over_numbers) > 1 and not any(looks_numeric(each) for each in row if each != "")


def joined_headings(upper: Row, lower: Row) -> list[str] | None:
    """Return one heading for each column, if an upper row groups those of a lower one.

    A group's name stands over its first column, as a merged cell leaves it, or over each.
    """
    tops, names = ([" ".join(as_text(each).split()) for each in row] for row in (upper, lower))
    groups = [top for top, name in zip(tops[1:], names[1:], strict=True) if top and name]
    named = [each for each in names if each]
    repeated = len(set(named)) < len(named)
    known = all(is_known(e) or header_year(e) or e.lower() in SEXES for e in groups)
    is_caption = tops[0].endswith((":", "=")) or (tops[0] and names[0] not in ("", tops[0]))
    spans = any(name and not top for top, name in zip(tops[1:], names[1:], strict=True))
    if not groups or not (repeated or (known and not is_caption and (spans or "" in names))):
        return None
    if not repeated and all(map(header_year, named[1:])) and len(groups) == 1:
        # "Year" or "Catch" over a row of years says nothing that a heading could keep.
        return [name or top for top, name in zip(tops, names, strict=True)]
    joined, group = [], ""
    for place, (top, name) in enumerate(zip(tops, names, strict=True)):
        group = top or group
        if not name or name == top or (not top and not repeated and is_known(name)):
            joined.append(name or top)
            group = ""
        else:
            joined.append(f"{group} {name}".strip() if place else name)
    return joined


def heads_matrix(row: Row, below: list[Row]) -> bool:
    """Return whether a row has rising classes and no corner, over rows that start with a year."""
    if not below or (row[0] != "" and row[-1] != "") or header_year(row[0]):
        return False
    numbers = [parse_number(each, ".") for each in row if each != ""]
    rising = all(a and b and a[0] < b[0] for a, b in pairwise(numbers))
    return len(numbers) > 2 and rising and all(header_year(each[0]) for each in below[:5])


_TOP_ROWS = 60
TOTAL = re.compile(
    r"((\w+ )?(sub-?)?(totals?|totale|totaal|sum|suma|summe|gesamt)( \(.*\)| \w+)?"
    r"|all( years)?|mean|average):?$",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$)|//")


@attrs.frozen(eq=False)
class TableLocation:
    """A table's headings ("" where there is none), the rows of its body, and what was left out."""

    headings: list[str]
    rows: Ints
    notes: list[str]


def find_table(cells: Cells) -> TableLocation:
    """Return the header and the body of the table in some cells."""
    rows = np.flatnonzero(cells.codes.any(axis=1))
    top = [cells.row(row) for row in rows[:_TOP_ROWS]]
    start, headed = _start(top, cells.name)
    notes = _left_out(cells, above := rows[:start], "above the table")
    headings, rows = [""] * cells.codes.shape[1], rows[start:]
    if headed:
        header, rows = int(rows[0]), rows[1:]
        headings = [" ".join(as_text(value).split()) for value in top[start]]
        if start and (joined := joined_headings(top[start - 1], top[start])):
            headings, notes = joined, _left_out(cells, above[:-1], "above the table")
        if len(rows) > 1 and is_units(below := cells.row(rows[0])):
            units = (as_text(value).strip("()[]") for value in below)
            pairs = zip(headings, units, strict=True)
            headings, rows = [f"{h} ({u})" if u and u != h else h for h, u in pairs], rows[1:]
        elif len(rows) > 1 and is_second_header(below, cells.row(rows[1])):
            joined = joined_headings(top[start], below)
            headings, rows = (joined, rows[1:]) if joined else (headings, rows)
        if repeats := _repeats(cells, rows, header):
            notes += _left_out(cells, rows[repeats], "the header again")
            rows = np.delete(rows, repeats)
    totals = partial(_totals, row_names=headed and headings[0] in ("", "Unnamed: 0"))
    for reason, find in (("a remark", _remarks), ("a total", totals)):
        if len(rows):
            found = find(cells, rows)
            notes += _left_out(cells, rows[found], reason)
            rows = rows[~found]
    if not len(rows):
        raise InputError(f"{cells.name}: has no rows of data. Check that it is the right file.")
    if headed and cells.separator:
        headings = _aligned(cells, rows, header, headings)
    return TableLocation(headings, rows, notes)


def list_rows(rows: Sequence[int] | Ints) -> str:
    """Name some rows by their numbers."""
    return f"row{'s' * (len(rows) > 1)} {first_few(list(rows), 5)}"


def _left_out(cells: Cells, rows: Ints, reason: str) -> list[str]:
    if not len(rows):
        return []
    first = next(value for value in cells.row(rows[0]) if value != "")
    return [f"Left out {list_rows(rows + 1)} ({quoted(first)}): {reason}."]


def _filled(row: list[CellValue]) -> list[CellValue]:
    return [value for value in row if value != ""]


def _header_score(row: list[CellValue]) -> int:
    """Count the signs that a row is a header. One with ordinary numbers has none."""
    cells = _filled(row)
    names = sum(is_known(value) for value in cells)
    if isinstance(cells[0], str) and cells[0].endswith((":", "=")):
        return 0
    figures = [value for value in cells if looks_numeric(value)]
    if any(isinstance(value, str) and bare_key(value) in ALIASES["year"] for value in cells):
        # Years run down the side, so numbers along the top are length classes.
        return names + 2 if len(figures) > 2 else 0 if figures else names + (len(cells) > 1)
    if not all(header_year(value) for value in figures):
        return 0
    years = [year for year in map(header_year, cells) if year]
    running = len(years) > 1 and all(abs(a - b) <= 5 for a, b in pairwise(sorted(years)))
    return names + (2 if running else min(len(years), names))


def _start(top: list[list[CellValue]], name: str) -> tuple[int, bool]:
    """Return the table's first row, and whether that is a header."""
    numeric = [i for i, row in enumerate(top) if _has_data(row)]
    if not numeric:
        raise InputError(
            f"{name}: has no rows with numbers. Check that it is the right file, and that its "
            "columns are separated by commas, semicolons or tabs."
        )
    first = numeric[0]
    if heads_matrix(top[first], top[first + 1 :]):
        return first, True
    # A few lines such as "Year, 2015" may stand above a header, but a block of data may not.
    scores = [_header_score(row) for row in top[: numeric[min(4, len(numeric) - 1)] + 1]]
    best = scores.index(max(scores))
    if scores[best] > 1 and (best <= first or any(map(is_known, top[best]))):
        return best, True
    named = scores[best] > 0 and best < first
    named = named and len(_filled(top[best])) >= len(_filled(top[first])) - 1
    yearly = all(header_year(value) or not looks_numeric(value) for value in _filled(top[first]))
    if yearly and _heads(top[first], top[first + 1 :], named, name):
        return first, True
    if named:
        return best, True
    if first and 2 * len(_filled(top[first - 1])) > len(_filled(top[first])):
        return first - 1 - (first > 1 and is_units(top[first - 1])), True
    labels = _filled(top[first - 1]) if first else []
    if len(labels) == 1 and top[first - 1][0] == "" and len(_filled(top[first])) == 2:
        return first - 1, True
    return first, False


def _has_data(row: list[CellValue]) -> bool:
    cells = _filled(row)
    lead = as_text(cells[0])
    return not (_COMMENT.match(lead) or lead.endswith((":", "="))) and any(
        map(looks_numeric, cells)
    )


def _heads(row: list[CellValue], below: list[list[CellValue]], named: bool, name: str) -> bool:
    """Tell a row of years over columns of fish from the first row of a table with no header."""
    column = next(i for i, value in enumerate(row) if header_year(value))
    values = [each[column] for each in below if each[column] != ""]
    if len(_filled(row)) > 1 or not values or row[0] == "":
        return bool(below) and not named and not (values and all(map(header_year, values)))
    numbers = (parse_number(value, ".") or parse_number(value, ",") for value in values)
    if max((each[0] for each in numbers if each), default=0) > FIRST_YEAR / 1.5:
        if named:
            return False
        raise InputError(
            f"{name}: {quoted(row[column])} at the top could be the year or a fish. Head the "
            'column "length", and put the year in a column beside it.'
        )
    return True


def _repeats(cells: Cells, rows: Ints, header: int) -> list[int]:
    if all(map(looks_numeric, _filled(cells.row(header)))):
        return []
    return list(np.flatnonzero((cells.codes[rows] == cells.codes[header]).all(axis=1)))


def _leading(codes: Ints) -> Ints:
    return np.asarray(codes[np.arange(len(codes)), (codes != 0).argmax(axis=1)])


def _remarks(cells: Cells, rows: Ints) -> Bools:
    """Find comment lines anywhere, and lines of prose under the table."""
    codes = cells.codes[rows]
    found = np.asarray(cells.matching(_COMMENT)[codes[:, 0]])
    for i in range(len(rows) - 1, 0, -1):
        values = _filled(cells.row(rows[i]))
        lead = as_text(values[0])
        label = lead.endswith(":") or lead.lower().startswith(("source:", "note:", "notes:", "*"))
        prose = not any(map(looks_numeric, values)) and re.search(r"[^\W\d]{3}", lead)
        # In a single column, a lone word may be a mistyped length.
        alone = len(values) <= 2 and not lead[0].isdigit() and (" " in lead or codes.shape[1] > 1)
        if not (found[i] or (prose and (label or alone)) or re.fullmatch(r"\(\d+ rows?.*\)", lead)):
            break
        found[i] = True
    return found


def _totals(cells: Cells, rows: Ints, row_names: bool) -> Bools:
    codes, is_total = cells.codes[rows], cells.matching(TOTAL)
    found = np.asarray(is_total[_leading(codes)])
    if row_names:
        found |= is_total[codes[:, :2]].any(axis=1)
    usual, ordinary = (codes[~found] != 0).all(axis=0), found.argmin()
    for i in np.flatnonzero(found):
        column = int(is_total[codes[i]].argmax())
        # In a column of names, a full row called "all" or "total" may be a source like any other.
        among_names = not looks_numeric(cells.values[codes[ordinary, column]])
        alone = i == len(rows) - 1 and not found[:-1].any() and len(rows) > 2
        found[i] = not among_names or alone or not codes[i, usual].all()
    if len(rows) > 3 and not codes[-1, 0] and codes[:-1, 0].all():
        found[-1] |= _adds_up(cells, codes)
    return found


def _adds_up(cells: Cells, codes: Ints) -> bool:
    """Return whether a last row with no label holds the sums of the columns above it."""
    for mark in ".,":
        columns = [cells.values[each] for each in codes.T if each[-1]]
        parsed = [[(parse_number(w, mark) or [np.nan])[0] for w in column] for column in columns]
        if all(np.isclose(np.nansum(each[:-1]), each[-1], rtol=1e-3) for each in parsed):
            return True
    return False


def _aligned(cells: Cells, rows: Ints, header: int, headings: list[str]) -> list[str]:
    """Allow for R's row names, which have no heading; refuse other rows that outrun the header."""
    width = int(cells.fields[header])
    over = cells.codes[rows, width:].any(axis=1)
    if cells.separator == " " and cells.fields[rows].max() < width and headings[0] != "":
        raise InputError(
            f"{cells.name}: the header has {width} words, but no row has so many cells. Put quotes "
            "round a heading that has spaces."
        )
    if not over.any():
        return headings
    if (cells.fields[rows] == width + 1).all():
        names = [as_text(value) for value in cells.values[cells.codes[rows, 0]]]
        numbers = [int(each) for each in names if re.fullmatch(r"\d{1,9}", each, re.ASCII)]
        rising = len(numbers) == len(names) and all(a < b for a, b in pairwise(numbers))
        dated = header_year(headings[0]) or (looks_numeric(headings[0]) and header_year(names[0]))
        if rising and (numbers[0] == 1 or cells.separator in "\t " or dated):
            return ["", *headings[:-1]]
    row = rows[over.argmax()]
    raise InputError(
        f"{cells.name}: row {row + 1} has {cells.fields[row]} cells, but the header has {width}. "
        'Give each column a heading, and put quotes round a cell such as "1,234".'
    )
