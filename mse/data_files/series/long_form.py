"""Series that are not in columns: with the years along the top, or one below another."""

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
_MOST_VARIABLES = 100


def is_unit_heading(heading: str) -> bool:
    """Return whether a heading says that its column holds units."""
    words = set(tokens(heading))
    areas = {"functional", "management", "sampling", "sample", "stock", "per"}
    return bool(words & _UNITS) and not words & areas


def value_column(table: DataTable) -> str | None:
    """Return the one column whose heading says no more than "value"."""
    found = [
        each
        for each in table.headers
        if (words := set(words_of(each)))
        and words - UNIT_WORDS <= _VALUES
        and words & (_VALUES | {"quantity", "qty"})
    ]
    return found[0] if len(found) == 1 else None


def years_down(table: DataTable, options: ReadOptions) -> DataTable:
    """Return a table of series that has the years along the top with a row for each value."""
    years = [each for each in table.headers if header_year(table.headings[each])]
    labels = [each for each in table.headers if each not in years and not is_total(each)]
    if len(years) < 2 or options.layout not in (None, "ages"):
        return table
    roles = Roles(table, options)
    if any(map(roles.has, ("length", "lower", "count"))):
        return table
    of_series = titled_as(table) or any(_quantities_in(table, each) for each in labels)
    if roles.has("age") and (options.layout or not of_series):
        return table
    names = [e for e in labels if table.filled(e).any() and _holds_names(table, e)]
    corner = next((e for e in names if catch_part(e) or is_index(e)), None)
    # Under a species or a source, each value could as well be one fish.
    described = set(names) - {*roles.every("species"), *roles.every("source")}
    described = {each for each in described if not holds_units(table, each)}
    if not (described or any(_quantities_in(table, e) for e in names) or titled_as(table)):
        return table
    beside = {re.sub(r"\d{4}\S*", "", each).strip() for each in years}
    named = next(iter(beside)) if len(beside) == 1 else ""
    value = corner or (named if catch_part(named) else f"value {named}".strip())
    if any(_quantities_in(table, each) for each in names):
        value = "value"
    codes = {each: np.tile(table.codes(each), len(years)) for each in labels}
    for each in labels:
        if each == value or (bare_key(each) in ALIASES["year"] and each in names):
            codes["source" if is_index(each) else "fleet" if corner else "name"] = codes.pop(each)
    codes[value] = np.concatenate([table.codes(each) for each in years])
    dates: list[CellValue] = [table.headings[each] for each in years for _ in range(len(table))]
    table.notes.append("The years run along the top.")
    return table.with_columns(np.tile(table.rows, len(years)), codes, {"year": dates})


def _holds_names(table: DataTable, column: str) -> bool:
    """Return whether a column has words, and no length classes such as "under 20"."""
    return not all(
        re.search(r"^\W*\d|^(under|over) |^$", as_text(each)) for each in table.distinct(column)[0]
    )


def spread_variables(table: DataTable, options: ReadOptions) -> DataTable:
    """Return a table with a column for each variable, if it has them one below another.

    Each value stays on its own row, so that a message names the row that the user sees.
    """
    value = value_column(table)
    named = [name for key, name in options.named_columns() if key.startswith("columns.")]
    if not value or value in named_columns(table, named):
        return table
    variable = max(table.headers, key=lambda each: _quantities_in(table, each))
    if not _quantities_in(table, variable):
        return table
    unit = next(filter(is_unit_heading, table.headers), None)
    errors = [each for each in table.headers if error_kind(each) and each != variable]
    table.check(
        table.filled(value) & ~table.filled(variable), variable, "Say what each value is of."
    )
    codes = {each: table.codes(each) for each in table.headers if each not in (value, *errors)}
    names = table.texts(variable)
    folded = np.array(list(map(label_key, names)), dtype=object)
    for each in filter(None, dict.fromkeys(folded)):
        rows = folded == each
        name = heading = names[rows][0]
        stated = set(table.texts(unit)[rows]) if unit else set()
        if unit and len(stated) == 1 and stated != {""}:
            heading, codes[unit] = f"{name} ({stated.pop()})", np.where(rows, 0, codes[unit])
        elif UNIT_WORDS.intersection(words_of(value)):
            heading = f"{name} ({value})"
        for column, header in ((value, heading), *((each, f"{name} {each}") for each in errors)):
            while header in codes:
                header += f" ({variable})"
            codes[header] = np.where(rows, table.codes(column), 0)
    table.notes.append(f"{quoted(variable)} says what each {quoted(value)} is.")
    return table.with_columns(table.rows, codes, {})


def _quantities_in(table: DataTable, column: str) -> int:
    """Count the cells of a column that name a series. A fleet may be called "survey"."""
    values = table.distinct(column)[0]
    if len(values) > _MOST_VARIABLES or bare_key(column) in ALIASES["source"] + ALIASES["fleet"]:
        return 0
    others = {*ALIASES["effort"], *ALIASES["advice"], *ALIASES["mean_length"]}
    names = [each for each in values if not looks_numeric(each) and not is_unit_heading(column)]
    return sum(
        bool(catch_part(n) or is_index(n) or is_mean_weight(n) or bare_key(n) in others)
        for n in names
    )
