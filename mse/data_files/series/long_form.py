"""Rearrange series that are not in columns: with the years along the top, or one below another."""

import re

import numpy as np

from mse.data_files.roles import Roles, error_kind, holds_units, named_columns
from mse.data_files.vocabulary import (
    UNIT_WORDS,
    catch_part,
    is_index,
    is_mean_weight,
    is_total,
    titled_as,
    words_of,
)
from mse.file_formats.cells import CellValue, as_text, label_key, quoted
from mse.file_formats.headers import ALIASES, bare_key, header_year, tokens
from mse.file_formats.numbers import looks_numeric
from mse.file_formats.options import ReadOptions
from mse.file_formats.table import DataTable

_VALUES = {"value", "values", "val", "valor", "valeur", "valore", "wert", "obs", "observation"}
_VALUES |= {"amount", "estimate", "data", "tsvalue", "result"}
_UNITS = {"unit", "units", "unidad", "unidades", "unite", "unites", "einheit", "uom", "enhet"}
# A "functional unit" is a place, and "per unit effort" a rate.
_NOT_OF_MEASURE = {"functional", "management", "sampling", "sample", "stock", "per"}
_OTHER_SERIES = {*ALIASES["effort"], *ALIASES["advice"], *ALIASES["mean_length"]}
_MOST_VARIABLES = 100
# The code of a blank cell in a `DataTable`.
_BLANK = 0


def years_down(table: DataTable, options: ReadOptions) -> DataTable:
    """Return a table of series that has the years along the top with a row for each value.

    Any other table, such as one of lengths or ages by year, is returned as it is.
    """
    years = [column for column in table.headers if header_year(table.headings[column])]
    if len(years) < 2 or options.layout not in (None, "ages"):
        return table
    labels = [column for column in table.headers if column not in years and not is_total(column)]
    names = [
        column for column in labels if table.filled(column).any() and _holds_names(table, column)
    ]
    if not _rows_are_series(Roles(table, options), labels, names):
        return table

    # The heading over the rows' names may say what the values are, as in "catch, 2001, 2002".
    corner = next((column for column in names if catch_part(column) or is_index(column)), None)
    if any(_count_series_names(table, column) for column in names):
        value_heading = "value"
    else:
        value_heading = corner or _heading_beside_years(years)

    codes = {column: np.tile(table.codes(column), len(years)) for column in labels}
    for column in labels:
        # These headings describe the values or the years, so their columns of names need another.
        if column == value_heading or (bare_key(column) in ALIASES["year"] and column in names):
            if is_index(column):
                codes["source"] = codes.pop(column)
            elif corner:
                codes["fleet"] = codes.pop(column)
            else:
                codes["name"] = codes.pop(column)
    codes[value_heading] = np.concatenate([table.codes(column) for column in years])
    dates: list[CellValue] = [table.headings[column] for column in years for _ in range(len(table))]
    table.notes.append("The years run along the top.")
    return table.with_columns(np.tile(table.rows, len(years)), codes, {"year": dates})


def _rows_are_series(roles: Roles, labels: list[str], names: list[str]) -> bool:
    """Return whether each row of a table with years along the top is a series, and not a class."""
    table = roles.table
    if roles.has_any("length", "lower", "count"):
        return False
    if roles.has("age"):
        says_series = titled_as(table) or any(
            _count_series_names(table, column) for column in labels
        )
        if roles.options.layout or not says_series:
            return False
    if titled_as(table) or any(_count_series_names(table, column) for column in names):
        return True
    # Under a species or a source, each value could as well be one fish.
    others = set(names) - {*roles.peek("species"), *roles.peek("source")}
    return any(not holds_units(table, column) for column in others)


def _heading_beside_years(year_columns: list[str]) -> str:
    """Return a heading for the values from what all the years' headings share: "catch 2001"."""
    remainders = {re.sub(r"\d{4}\S*", "", column).strip() for column in year_columns}
    shared = remainders.pop() if len(remainders) == 1 else ""
    return shared if catch_part(shared) else f"value {shared}".strip()


def _holds_names(table: DataTable, column: str) -> bool:
    """Return whether a column has words, and no length classes such as "under 20"."""
    values = table.distinct(column)[0]
    return not all(re.search(r"^\W*\d|^(under|over) |^$", as_text(value)) for value in values)


def spread_variables(table: DataTable, options: ReadOptions) -> DataTable:
    """Return a table with a column for each variable, if it has them one below another.

    Each value stays on its own row, so that a message names the row that the user sees.
    """
    values = value_column(table)
    given_roles = [name for key, name in options.named_columns() if key.startswith("columns.")]
    if not values or values in named_columns(table, given_roles):
        return table
    variables = max(table.headers, key=lambda column: _count_series_names(table, column))
    if not _count_series_names(table, variables):
        return table
    table.check(
        table.filled(values) & ~table.filled(variables), variables, "Say what each value is of."
    )

    units = next((column for column in table.headers if is_unit_heading(column)), None)
    errors = [column for column in table.headers if error_kind(column) and column != variables]
    codes = {
        column: table.codes(column) for column in table.headers if column not in (values, *errors)
    }
    name_of_row = table.texts(variables)
    key_of_row = np.array([label_key(name) for name in name_of_row], dtype=object)
    for variable in dict.fromkeys(key_of_row):
        if not variable:
            continue
        rows = key_of_row == variable
        name = name_of_row[rows][0]
        heading = name
        stated_units = set(table.texts(units)[rows]) if units else set()
        if units and len(stated_units) == 1 and stated_units != {""}:
            # A variable's one unit moves from its rows to its heading.
            heading = f"{name} ({stated_units.pop()})"
            codes[units] = np.where(rows, _BLANK, codes[units])
        elif UNIT_WORDS.intersection(words_of(values)):
            heading = f"{name} ({values})"

        new_headings = [(values, heading), *((column, f"{name} {column}") for column in errors)]
        for column, header in new_headings:
            while header in codes:
                header += f" ({variables})"
            codes[header] = np.where(rows, table.codes(column), _BLANK)
    table.notes.append(f"{quoted(variables)} says what each {quoted(values)} is.")
    return table.with_columns(table.rows, codes, {})


def _count_series_names(table: DataTable, column: str) -> int:
    """Count the different cells of a column that name a series, such as "catch" or "cpue"."""
    cells = table.distinct(column)[0]
    if len(cells) > _MOST_VARIABLES or is_unit_heading(column):
        return 0
    # A source or a fleet may be called "survey".
    if bare_key(column) in ALIASES["source"] + ALIASES["fleet"]:
        return 0
    return sum(not looks_numeric(cell) and _names_series(cell) for cell in cells)


def _names_series(text: str) -> bool:
    return bool(
        catch_part(text)
        or is_index(text)
        or is_mean_weight(text)
        or bare_key(text) in _OTHER_SERIES
    )


def is_unit_heading(heading: str) -> bool:
    """Return whether a heading says that its column holds units."""
    words = set(tokens(heading))
    return bool(words & _UNITS) and not words & _NOT_OF_MEASURE


def value_column(table: DataTable) -> str | None:
    """Return the one column whose heading says no more than "value", with or without a unit."""
    columns = []
    for column in table.headers:
        words = set(words_of(column))
        if words & (_VALUES | {"quantity", "qty"}) and words - UNIT_WORDS <= _VALUES:
            columns.append(column)
    return columns[0] if len(columns) == 1 else None
