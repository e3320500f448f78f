"""Decide which column is which."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.data_files.formats.cells import quoted
from mse.data_files.formats.headers import ALIASES, LENGTH_UNITS, bare_key, header_year, key, tokens
from mse.data_files.formats.numbers import looks_numeric
from mse.data_files.formats.options import ReadOptions
from mse.data_files.formats.table import DataTable
from mse.data_files.meaning.vocabulary.catch_units import catch_unit
from mse.data_files.meaning.vocabulary.series_headings import is_index, is_landed_weight, is_rate
from mse.data_files.questions import Answer, QuestionError
from mse.utils.errors import OptionError, suggest

_SEVERAL = ("index", "catch")


def as_list(wanted: Any) -> list[Any]:
    """Return a setting that may be one value or several as a list."""
    return list(wanted) if isinstance(wanted, list | tuple) else [wanted]


def named_columns(table: DataTable, wanted: Any) -> list[str]:
    """Return the columns that a setting names, by heading or by number."""
    found: list[str] = []
    for each in as_list(wanted):
        words = tokens(str(each))
        matches = [column for column in table.headers if column == str(each)]
        matches += [column for column in table.headers if words and tokens(column) == words]
        if not matches and type(each) is int and 1 <= each <= len(table.headers):
            matches = [table.headers[each - 1]]
        found += matches[:1] or filter(None, [table.find(str(each)) if words else None])
    return found


def _check_roles(columns: Mapping[str, Any]) -> None:
    for role, wanted in columns.items():
        if role not in ALIASES:
            raise OptionError("columns", f'there is no key "{role}". {suggest(role, ALIASES)}')
        if isinstance(wanted, list | tuple) and role not in _SEVERAL:
            raise OptionError(f"columns.{role}", "must be one column, not a list.")


class Roles:
    """The columns of a table by role. `used` has the meaning of each that has been given one."""

    def __init__(self, table: DataTable, options: ReadOptions) -> None:
        named = options.columns or {}
        _check_roles(named)
        self.table, self.options, self.named = table, options, named
        self.used: dict[str, str] = {}
        self._found = {r: named_columns(table, w) for r, w in named.items() if w is not False}
        for role in ALIASES:
            if not self._found.get(role):
                self._found[role] = [] if named.get(role) is False else self._match_columns(role)

    def use(self, column: str, meaning: str) -> None:
        """Record what a column was taken for, in words for `mse check`."""
        self.used[column] = meaning

    def has(self, role: str) -> bool:
        """Return whether some column has a role."""
        return bool(self._found[role])

    def peek(self, role: str) -> list[str]:
        """Return the columns of a role, without counting them as used."""
        return self._found[role]

    def every(self, role: str) -> list[str]:
        """Return all the columns of a role."""
        for column in self._found[role]:
            self.used.setdefault(column, role.replace("_", " "))
        return self._found[role]

    def one(self, role: str) -> str | None:
        """Return the column of a role, and refuse a choice of two."""
        found = self.every(role)
        if len(found) > 1:
            raise QuestionError(
                f"{self.table.name}: {' and '.join(map(quoted, found))} could each be the "
                f"{role.replace('_', ' ')}.",
                *(Answer.of("to use that one", {f"columns.{role}": each}) for each in found),
            )
        return found[0] if found else None

    def free(self) -> list[str]:
        """Return the columns that have no role."""
        taken = {column for columns in self._found.values() for column in columns}
        return [column for column in self.table.headers if column not in taken]

    def unused(self) -> list[str]:
        """Return the columns that hold something and were never asked for."""
        table = self.table
        return [
            each for each in table.headers if each not in self.used and table.filled(each).any()
        ]

    def is_numeric(self, column: str) -> bool:
        """Return whether most of a column's first values are numbers."""
        values = [value for value in self.table.distinct(column)[0][:50] if value != ""]
        return 2 * sum(map(looks_numeric, values)) >= len(values)

    def _match_columns(self, role: str) -> list[str]:
        headings = self.table.headings
        free = [each for each in self.free() if headings[each] and not header_year(headings[each])]
        free = [each for each in free if self._suits(each, role)]
        if role == "index":
            named = [each for each in free if is_index(headings[each]) and self.is_numeric(each)]
            # pandas calls its row numbers "index".
            return [
                each for each in named if len(self.table) < 5 or not counts_rows(self.table, each)
            ]
        if role == "mean_weight":
            return [each for each in free if is_landed_weight(headings[each])]
        ranks = {name: rank for rank, name in enumerate(ALIASES[role])}
        if role == "length":
            # Fork length and total length rank equally; "class" or "L" is only a fallback.
            ranks = {name: int(rank >= ranks["class"]) for name, rank in ranks.items()}
        ranked = {
            each: rank
            for each in free
            if (rank := ranks.get(key(headings[each]), ranks.get(bare_key(headings[each]))))
            is not None
        }
        return [each for each, rank in ranked.items() if rank == min(ranked.values())]

    def _suits(self, column: str, role: str) -> bool:
        if not self.table.filled(column).any():
            return role in ("length", "count", "mean_length", "catch")
        if role == "source" and bare_key(column) == "survey":
            return not self.is_numeric(column)
        if role == "sampling_unit":
            return not (holds_units(self.table, column) or holds_catch_units(self.table, column))
        if role == "length" and key(column) == "longitud":
            # Spanish has one word for length and longitude.
            return not any(key(each).startswith("lat") for each in self.table.headers)
        return not (role in ("catch", "landings") and is_rate(column))


def holds_units(table: DataTable, column: str) -> bool:
    """Return whether a column says which unit of length each row is in."""
    values = [value for value in table.distinct(column)[0][:20] if value != ""]
    known = np.array([str(value).lower() in LENGTH_UNITS for value in values])
    return "unit" in key(column) and bool(values) and bool(known.all())


def holds_catch_units(table: DataTable, column: str) -> bool:
    """Return whether a column says if each row is in numbers or in some weight."""
    values = [str(value) for value in table.distinct(column)[0][:20] if value != ""]
    is_unit = (len(tokens(each)) < 4 and catch_unit(each) for each in values)
    return "unit" in key(column) and bool(values) and all(is_unit)


def counts_rows(table: DataTable, column: str) -> bool:
    """Return whether a column numbers the rows, from 0 or 1."""
    texts = list(table.texts(column))
    return any(texts == list(map(str, range(start, start + len(texts)))) for start in (0, 1))
