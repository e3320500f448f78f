"""Headers that are not one row of names: two rows, a row of units, or a matrix's classes."""

from itertools import pairwise

from mse.data_files.formats.cells import CellValue, as_text
from mse.data_files.formats.headers import SEXES, UNITS, header_year, is_known
from mse.data_files.formats.numbers import looks_numeric, parse_number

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
