"""Find the table among its titles, totals and footnotes.

`find_table` finds the first row, reads the header from it and the rows beside it, and then leaves
out the rows of the body that are no data. Each row that it leaves out is named in a note.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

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
from mse.file_formats.numbers import looks_numeric, number_or_nan, parse_number
from mse.utils.arrays import Bools, Ints
from mse.utils.errors import InputError
from mse.utils.formatting import first_few

Row: TypeAlias = list[CellValue]

# The table must start within so many rows that are not blank.
_TOP_ROWS = 60
# A few lines such as "Year, 2015" may stand above a header, but a block of data may not.
_MOST_NUMERIC_ROWS_ABOVE = 4
# A cell that ends so introduces a value beside it, as in "Species:".
_CAPTION_ENDS = (":", "=")
_TOTAL = re.compile(
    r"((\w+ )?(sub-?)?(totals?|totale|totaal|sum|suma|summe|gesamt)( \(.*\)| \w+)?"
    r"|all( years)?|mean|average):?$",
    re.IGNORECASE,
)
# A spreadsheet's error, such as #DIV/0!, is no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$)|//")


@attrs.frozen(eq=False)
class TableLocation:
    """A table's headings ("" where there is none), the rows of its body, and what was left out."""

    headings: list[str]
    rows: Ints
    notes: list[str]


def find_table(cells: Cells) -> TableLocation:
    """Return the header and the body of the table in some cells."""
    filled_rows = np.flatnonzero(cells.codes.any(axis=1))
    start = _table_start([cells.row(row) for row in filled_rows[:_TOP_ROWS]], cells.name)
    if start.is_header:
        location = _under_header(cells, filled_rows, start.row)
    else:
        location = TableLocation(
            headings=[""] * cells.codes.shape[1],
            rows=filled_rows[start.row :],
            notes=_left_out(cells, filled_rows[: start.row], "above the table"),
        )

    if len(location.rows):
        location = _without(cells, location, _remarks(cells, location.rows), "a remark")
    if len(location.rows):
        has_row_names = start.is_header and location.headings[0] in ("", "Unnamed: 0")
        totals = _totals(cells, location.rows, has_row_names)
        location = _without(cells, location, totals, "a total")
    if not len(location.rows):
        raise InputError(f"{cells.name}: has no rows of data. Check that it is the right file.")

    if start.is_header and cells.separator:
        header_row = int(filled_rows[start.row])
        headings = _aligned(cells, location.rows, header_row, location.headings)
        location = attrs.evolve(location, headings=headings)
    return location


def list_rows(rows: Sequence[int] | Ints) -> str:
    """Name some rows by their numbers."""
    noun = "rows" if len(rows) > 1 else "row"
    return f"{noun} {first_few(list(rows), 5)}"


def _without(cells: Cells, location: TableLocation, unwanted: Bools, reason: str) -> TableLocation:
    """Return a table without some rows of its body, and with a note of why."""
    notes = location.notes + _left_out(cells, location.rows[unwanted], reason)
    return TableLocation(location.headings, location.rows[~unwanted], notes)


def _left_out(cells: Cells, rows: Ints, reason: str) -> list[str]:
    """Return the note on some rows that are left out, if there are any."""
    if not len(rows):
        return []
    first_cell = _filled(cells.row(rows[0]))[0]
    return [f"Left out {list_rows(rows + 1)} ({quoted(first_cell)}): {reason}."]


def _filled(row: Row) -> Row:
    return [value for value in row if value != ""]


def _as_headings(row: Row) -> list[str]:
    return [" ".join(as_text(value).split()) for value in row]


# Where the table starts.


class _Start(NamedTuple):
    """The table's first row, counted among those that are not blank."""

    row: int
    is_header: bool = True


def _table_start(top: list[Row], name: str) -> _Start:
    """Return where the table starts among the top rows. The surest signs are tried first."""
    numeric_rows = [number for number, row in enumerate(top) if _has_data(row)]
    if not numeric_rows:
        raise InputError(
            f"{name}: has no rows with numbers. Check that it is the right file, and that its "
            "columns are separated by commas, semicolons or tabs."
        )
    first = numeric_rows[0]
    first_cells = _filled(top[first])
    if _heads_matrix(top[first], top[first + 1 :]):
        return _Start(first)

    last_candidate = numeric_rows[: _MOST_NUMERIC_ROWS_ABOVE + 1][-1]
    scores = [_header_score(row) for row in top[: last_candidate + 1]]
    best = scores.index(max(scores))
    if scores[best] > 1 and (best <= first or any(map(is_known, top[best]))):
        return _Start(best)

    # One known name is enough in a row that is above the numbers, and about as wide.
    has_named_row = (
        scores[best] > 0 and best < first and len(_filled(top[best])) >= len(first_cells) - 1
    )
    only_years = all(header_year(value) or not looks_numeric(value) for value in first_cells)
    if only_years and _years_are_header(top[first], top[first + 1 :], has_named_row, name):
        return _Start(first)
    if has_named_row:
        return _Start(best)
    return _start_without_known_names(top, first)


def _start_without_known_names(top: list[Row], first: int) -> _Start:
    """Take the row above the first row of numbers for the header, unless it is a mere title."""
    if first == 0:
        return _Start(first, is_header=False)
    above = top[first - 1]
    width = len(_filled(top[first]))
    if len(_filled(above)) > width / 2:
        if first > 1 and _is_units(above):
            return _Start(first - 2)
        return _Start(first - 1)
    heads_column_beside_row_names = len(_filled(above)) == 1 and above[0] == "" and width == 2
    if heads_column_beside_row_names:
        return _Start(first - 1)
    return _Start(first, is_header=False)


def _has_data(row: Row) -> bool:
    """Return whether a row has a number, and is neither a comment nor a caption."""
    values = _filled(row)
    first_cell = as_text(values[0])
    if _COMMENT.match(first_cell) or first_cell.endswith(_CAPTION_ENDS):
        return False
    return any(map(looks_numeric, values))


def _heads_matrix(row: Row, below: list[Row]) -> bool:
    """Return whether a row has rising classes and no corner, over rows that start with a year."""
    # R leaves the corner out, so that the blank is at the row's end.
    lacks_corner = row[0] == "" or row[-1] == ""
    if not below or not lacks_corner or header_year(row[0]):
        return False
    classes = [number_or_nan(value, ".") for value in _filled(row)]
    is_rising = all(smaller < larger for smaller, larger in pairwise(classes))
    return len(classes) > 2 and is_rising and all(header_year(later[0]) for later in below[:5])


def _header_score(row: Row) -> int:
    """Count the signs that a row is a header. A row with ordinary numbers has none."""
    values = _filled(row)
    if isinstance(values[0], str) and values[0].endswith(_CAPTION_ENDS):
        return 0
    known_names = sum(is_known(value) for value in values)
    figures = [value for value in values if looks_numeric(value)]

    if any(isinstance(value, str) and bare_key(value) in ALIASES["year"] for value in values):
        if len(figures) > 2:
            # Years run down the side, so numbers along the top are length classes.
            return known_names + 2
        if figures:
            return 0  # as in "Year, 2015"
        return known_names + 1 if len(values) > 1 else known_names

    if not all(map(header_year, figures)):
        return 0
    years = sorted(year for year in map(header_year, values) if year)
    # Years that follow closely on each other are unlikely to be amounts.
    if len(years) > 1 and all(later - earlier <= 5 for earlier, later in pairwise(years)):
        return known_names + 2
    return known_names + min(len(years), known_names)


def _years_are_header(row: Row, below: list[Row], has_named_row: bool, name: str) -> bool:
    """Tell a row of years over columns of fish from the first row of a table with no header."""
    column = next(place for place, value in enumerate(row) if header_year(value))
    values = _filled([later[column] for later in below])
    if len(_filled(row)) > 1 or not values or row[0] == "":
        is_column_of_years = bool(values) and all(map(header_year, values))
        return bool(below) and not has_named_row and not is_column_of_years

    # A lone 2010 over a column of lengths could be one of them, if others come near it.
    numbers = [parse_number(value, ".") or parse_number(value, ",") for value in values]
    longest = max((number.value for number in numbers if number), default=0)
    if longest <= FIRST_YEAR / 1.5:
        return True
    if has_named_row:
        return False
    raise InputError(
        f"{name}: {quoted(row[column])} at the top could be the year or a fish. Head the "
        'column "length", and put the year in a column beside it.'
    )


# The header.


def _under_header(cells: Cells, filled_rows: Ints, start: int) -> TableLocation:
    """Return the table whose header is at `start` among the filled rows.

    The header may take in a row of group names above it, and a row of names or units below it.
    """
    header_row = int(filled_rows[start])
    header = cells.row(header_row)
    above = filled_rows[:start]
    body = filled_rows[start + 1 :]
    headings = _as_headings(header)

    if len(above):
        joined = _joined_headings(cells.row(above[-1]), header)
        if joined:
            headings = joined
            above = above[:-1]
    if len(body) > 1:
        below = cells.row(body[0])
        if _is_units(below):
            headings = _with_units(headings, below)
            body = body[1:]
        elif _is_second_header(below, cells.row(body[1])):
            joined = _joined_headings(header, below)
            if joined:
                headings = joined
                body = body[1:]

    location = TableLocation(headings, body, _left_out(cells, above, "above the table"))
    if all(map(looks_numeric, _filled(header))):
        return location  # a row of data could equal such a header by chance
    repeats = (cells.codes[body] == cells.codes[header_row]).all(axis=1)
    return _without(cells, location, repeats, "the header again")


def _is_units(row: Row) -> bool:
    """Return whether a row gives the units of the headings above it."""
    texts = [as_text(value).lower() for value in _filled(row)]
    # Beside "f", "m" is a sex and not metres.
    if ("m" in texts and "f" in texts) or any(map(looks_numeric, texts)):
        return False
    return any(text in UNITS or text[0] + text[-1] in ("()", "[]") for text in texts)


def _with_units(headings: list[str], units: Row) -> list[str]:
    with_units = []
    for heading, cell in zip(headings, units, strict=True):
        unit = as_text(cell).strip("()[]")
        with_units.append(f"{heading} ({unit})" if unit and unit != heading else heading)
    return with_units


def _is_second_header(row: Row, below: Row) -> bool:
    """Return whether a row has names over at least two columns of numbers, and no number."""
    over_numbers = [
        name for name, under in zip(row, below, strict=True) if name != "" and looks_numeric(under)
    ]
    return len(over_numbers) > 1 and not any(map(looks_numeric, _filled(row)))


def _joined_headings(upper_row: Row, lower_row: Row) -> list[str] | None:
    """Return one heading for each column, if an upper row groups those of a lower one.

    A group's name stands over its first column, as a merged cell leaves it, or over each.
    """
    pairs = list(zip(_as_headings(upper_row), _as_headings(lower_row), strict=True))
    groups = [upper for upper, lower in pairs[1:] if upper and lower]
    names = [lower for _, lower in pairs if lower]
    # Names that repeat, such as M and F under each year, need their groups to tell them apart.
    names_repeat = len(set(names)) < len(names)
    if not groups or not (names_repeat or _look_like_groups(groups, pairs)):
        return None
    if not names_repeat and len(groups) == 1 and all(map(header_year, names[1:])):
        # "Year" or "Catch" over a row of years says nothing that a heading could keep.
        return [lower or upper for upper, lower in pairs]

    joined = []
    group = ""
    for place, (upper, lower) in enumerate(pairs):
        group = upper or group
        stands_alone = not upper and not names_repeat and is_known(lower)
        if not lower or lower == upper or stands_alone:
            joined.append(lower or upper)
            group = ""
        elif place == 0:
            joined.append(lower)
        else:
            joined.append(f"{group} {lower}".strip())
    return joined


def _look_like_groups(groups: list[str], pairs: list[tuple[str, str]]) -> bool:
    """Tell groups from a title. `pairs` has the upper and the lower cell of each column."""
    if not all(is_known(name) or header_year(name) or name.lower() in SEXES for name in groups):
        return False
    corner, first_name = pairs[0]
    is_caption = corner.endswith(_CAPTION_ENDS) or (corner and first_name not in ("", corner))
    group_spans_columns = any(lower and not upper for upper, lower in pairs[1:])
    heading_spans_rows = any(not lower for _, lower in pairs)
    return not is_caption and (group_spans_columns or heading_spans_rows)


def _aligned(cells: Cells, rows: Ints, header_row: int, headings: list[str]) -> list[str]:
    """Allow for R's row names, which have no heading; refuse other rows that outrun the header."""
    width = int(cells.fields[header_row])
    if cells.separator == " " and cells.fields[rows].max() < width and headings[0] != "":
        raise InputError(
            f"{cells.name}: the header has {width} words, but no row has so many cells. Put quotes "
            "round a heading that has spaces."
        )
    is_too_long = cells.codes[rows, width:].any(axis=1)
    if not is_too_long.any():
        return headings
    if (cells.fields[rows] == width + 1).all() and _begin_with_row_names(cells, rows, headings[0]):
        return ["", *headings[:-1]]
    row = rows[is_too_long.argmax()]
    raise InputError(
        f"{cells.name}: row {row + 1} has {cells.fields[row]} cells, but the header has {width}. "
        'Give each column a heading, and put quotes round a cell such as "1,234".'
    )


def _begin_with_row_names(cells: Cells, rows: Ints, first_heading: str) -> bool:
    """Return whether rows that are one cell longer than the header begin with rising numbers."""
    names = [as_text(value) for value in cells.values[cells.codes[rows, 0]]]
    if not all(re.fullmatch(r"\d{1,9}", name, re.ASCII) for name in names):
        return False
    numbers = [int(name) for name in names]
    if not all(earlier < later for earlier, later in pairwise(numbers)):
        return False
    # Rising years with a stray comma in each row look the same, so one more sign is needed.
    is_matrix_by_year = header_year(first_heading) or (
        looks_numeric(first_heading) and header_year(names[0])
    )
    return bool(numbers[0] == 1 or cells.separator in ("\t", " ") or is_matrix_by_year)


# The rows of the body that are no data.


def _remarks(cells: Cells, rows: Ints) -> Bools:
    """Return which rows are comments, anywhere, or lines of prose under the table."""
    is_remark = np.asarray(cells.matching(_COMMENT)[cells.codes[rows, 0]])
    for place in range(len(rows) - 1, 0, -1):
        if not (is_remark[place] or _is_footnote(cells.row(rows[place]))):
            break
        is_remark[place] = True
    return is_remark


def _is_footnote(row: Row) -> bool:
    values = _filled(row)
    first_cell = as_text(values[0])
    if re.fullmatch(r"\(\d+ rows?.*\)", first_cell):
        return True  # as a database ends its output
    has_a_word = re.search(r"[^\W\d]{3}", first_cell)
    if not has_a_word or any(map(looks_numeric, values)):
        return False
    if first_cell.endswith(":") or first_cell.lower().startswith(
        ("source:", "note:", "notes:", "*")
    ):
        return True
    # In a single column, a lone word may be a mistyped length.
    may_be_a_length = len(row) == 1 and " " not in first_cell
    return len(values) <= 2 and not first_cell[0].isdigit() and not may_be_a_length


def _totals(cells: Cells, rows: Ints, has_row_names: bool) -> Bools:
    """Return which rows are totals or means of the others."""
    codes = cells.codes[rows]
    says_total = cells.matching(_TOTAL)
    first_filled = codes[np.arange(len(codes)), (codes != 0).argmax(axis=1)]
    is_total = np.asarray(says_total[first_filled])
    if has_row_names:
        is_total |= says_total[codes[:, :2]].any(axis=1)

    always_filled = (codes[~is_total] != 0).all(axis=0)
    ordinary_row = is_total.argmin()
    for row in np.flatnonzero(is_total):
        column = int(says_total[codes[row]].argmax())
        # In a column of names, a full row called "all" or "total" may be a source like any other.
        among_names = not looks_numeric(cells.values[codes[ordinary_row, column]])
        is_full = codes[row, always_filled].all()
        is_last_and_alone = row == len(rows) - 1 and not is_total[:-1].any() and len(rows) > 2
        if among_names and is_full and not is_last_and_alone:
            is_total[row] = False

    only_last_lacks_label = not codes[-1, 0] and codes[:-1, 0].all()
    if len(rows) > 3 and only_last_lacks_label and _last_row_adds_up(cells, codes):
        is_total[-1] = True
    return is_total


def _last_row_adds_up(cells: Cells, codes: Ints) -> bool:
    """Return whether a last row holds the sums of the columns above it, but for rounding."""
    columns = [cells.values[column] for column in codes.T if column[-1]]
    for decimal in ".,":
        parsed = [[number_or_nan(value, decimal) for value in column] for column in columns]
        if all(np.isclose(np.nansum(numbers[:-1]), numbers[-1], rtol=1e-3) for numbers in parsed):
            return True
    return False
