"""Read a table with a row for each age."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mse.data_files.formats.numbers import looks_numeric
from mse.data_files.formats.table import DataTable, read_tables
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
    ages = np.char.rstrip(table.texts(columns["age"]).astype(str), "+ ")
    ages = np.array([each.replace(",", ".").partition(".") for each in ages.tolist()]).reshape(
        -1, 3
    )
    is_whole = np.char.isdigit(ages[:, 0]) & (np.char.strip(ages[:, 2], "0") == "")
    table.check(~is_whole, columns["age"], "Give each row's age in whole years.")
    schedule: dict[str, Any] = {"file": path.name, "age": [int(each) for each in ages[:, 0]]}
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


def _has_numbers(table: DataTable, column: str) -> bool:
    """Tell a column of values from one of remarks."""
    return any(looks_numeric(each) for each in table.distinct(column)[0] if each != "")
