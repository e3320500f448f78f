"""Read a table with a row for each age, or with a value for each year and age."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mse.data_files.ages import parse_age
from mse.file_formats.numbers import looks_numeric
from mse.file_formats.table import DataTable, read_tables
from mse.utils.errors import InputError, suggest

_ALIASES = {
    "age": ("age", "ages", "age class", "age group", "edad"),
    "length": ("length", "mean length", "length at age"),
    "weight": ("weight", "mean weight", "weight at age"),
    "m": ("m", "natural mortality"),
}


def read_schedule(path: Path, names: Sequence[str]) -> dict[str, Any]:
    """Return the file's name, its ages, and each of `names` that it has.

    No other column may be there.
    """
    table = read_tables(path)[0]
    found = {name: table.find(*_ALIASES.get(name, (name,))) for name in ("age", *names)}
    columns = {name: column for name, column in found.items() if column is not None}
    if "age" not in columns:
        raise InputError(
            f"{table.name}: has no column age. Its columns are {', '.join(table.headers)}."
        )
    for column in table.headers:
        is_numbering = not table.headings[column] and column == table.headers[0]
        if column not in columns.values() and not is_numbering and _has_numbers(table, column):
            cure = suggest(column, ["age", *names])
            raise InputError(
                f'{table.name}: the column "{column}" is no schedule. Rename or remove it. {cure}'
            )
    schedule: dict[str, Any] = {"file": path.name, "age": whole_ages(table, columns["age"])}
    for name, column in list(columns.items())[1:]:
        values = table.numbers(column)
        table.check(
            np.isnan(values), column, f"A schedule can have no gaps: give every age its {name}."
        )
        if "%" in table.headings[column] and not any("%" in each for each in table.texts(column)):
            values = values / 100
        table.check(values < 0, column, "cannot be negative.")
        schedule[name] = values.tolist()
    return schedule


def whole_ages(table: DataTable, column: str) -> list[int]:
    """Return a column of ages, of which the last may have a plus."""
    ages = [_age(each) for each in table.texts(column)]
    table.check(np.array([e is None for e in ages]), column, "Give each row's age in whole years.")
    return [each or 0 for each in ages]


def _age(text: str) -> int | None:
    found = parse_age(text)
    return found[0] if found else None


def read_by_year_and_age(path: Path) -> dict[str, Any]:
    """Return the fields of a `ByYearAndAge`. Ages may run across, as is usual, or else down."""
    table = read_tables(path)[0]
    labels = {name: table.find(name) for name in ("fleet", "fate")}
    others = [each for each in table.headers if each not in labels.values()]
    years = {e: int(e[-4:]) for e in others if re.fullmatch(r"X?[12]\d{3}", e, re.ASCII)}
    ages = {each: age for each in others if (age := _age(table.headings[each])) is not None}
    across = years or ages
    rest = [each for each in others if each not in across]
    first = table.find("age" if years else "year") or next(iter(rest), None)
    if len(across) < 2 or first is None:
        raise InputError(
            f"{table.name}: needs a column year, and a column for each age, headed 1, 2 and so on."
        )
    for column in rest:
        if column != first and table.headings[column] and _has_numbers(table, column):
            raise InputError(f'{table.name}: the column "{column}" is no age. Rename or remove it.')
    values = np.column_stack([table.numbers(each) for each in across])
    for column, cells in zip(across, values.T, strict=True):
        table.check(~(cells >= 0), column, "Every year and age needs a value, of zero or more.")
    found = {name: table.texts(column).tolist() for name, column in labels.items() if column}
    if years:
        if found:
            raise InputError(f"{table.name}: has fleets, so give it a row for each year.")
        found, values = {"year": list(years.values()), "age": whole_ages(table, first)}, values.T
    else:
        found |= {"year": table.years(first).tolist(), "age": list(ages.values())}
    rows = list(zip(*(each for name, each in found.items() if name != "age"), strict=True))
    if repeated := [each for each, count in Counter(rows).items() if count > 1]:
        twice = ", ".join(map(str, repeated[0]))
        raise InputError(f"{table.name}: has more than one row for {twice}. Keep one.")
    order = np.argsort(found["age"])
    cells = values[:, order].ravel().tolist()
    return found | {"file": path.name, "age": sorted(found["age"]), "values": cells}


def _has_numbers(table: DataTable, column: str) -> bool:
    """Tell a column of values from one of remarks."""
    return any(looks_numeric(each) for each in table.distinct(column)[0] if each != "")
