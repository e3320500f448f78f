"""Which column is which, which holds another's errors, and which numbers cannot be amounts."""

import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from mse.data_files.vocabulary import (
    ERRORS,
    INDEX,
    LOGS,
    UNIT_WORDS,
    catch_part,
    catch_unit,
    is_index,
    is_landed_weight,
    is_mean_weight,
    is_other_quantity,
    is_rate,
    qualifiers_of,
    words_of,
)
from mse.file_formats.cells import quoted
from mse.file_formats.headers import ALIASES, LENGTH_UNITS, bare_key, header_year, key, tokens
from mse.file_formats.numbers import looks_numeric
from mse.file_formats.options import ReadOptions
from mse.file_formats.questions import PossibleAnswer, QuestionError
from mse.file_formats.table import DataTable
from mse.utils.arrays import Floats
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
                *(
                    PossibleAnswer.of("to use that one", {f"columns.{role}": each})
                    for each in found
                ),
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


_BEST_FIRST = ("se", "cv", "sd", "var")
_NO_NAME = ERRORS | LOGS | UNIT_WORDS | {*LENGTH_UNITS, "of", "on", "the", "percent", "pct"}
_NO_NAME |= {"relative", "error", "errors"}
_COMPASS = {"ne", "nw", "sw"}


@attrs.frozen
class ErrorColumn:
    """A column of errors. `kind` is "se", "cv", "sd" or "var"; `name` says whose they are."""

    column: str
    kind: str
    name: frozenset[str]


def name_in(heading: str) -> frozenset[str]:
    """Return the words by which a column and its errors are matched."""
    return frozenset(words_of(heading)) - _NO_NAME


def error_kind(text: str) -> str | None:
    """Return the kind of error that a heading or a file's name speaks of."""
    words = words_of(text)
    kind = next((each for each in ("cv", "se", "sd", "var") if each in words), None)
    return kind or ("se" if {"error", "errors", "uncertainty"} & set(words) else None)


def error_columns(roles: Roles) -> list[ErrorColumn]:
    """Return a table's columns of errors."""
    table, found = roles.table, []
    headings = set(table.headings.values())
    # Beside NE or SW, SE is the south-east.
    places = {name_in(each) - _COMPASS for each in headings if _COMPASS & name_in(each)}
    for column, heading in table.headings.items():
        # R and pandas number a heading that is repeated: se, se.1, se.2.
        repeated = re.fullmatch(r"(.+?)\.+\d+", heading)
        name = name_in(repeated[1] if repeated and repeated[1] in headings else heading)
        kind = error_kind(heading)
        if kind and not (kind == "se" and name in places) and table.filled(column).any():
            found += [ErrorColumn(column, kind, name)] * roles.is_numeric(column)
    return found


def best_match(name: frozenset[str], names: dict[str, frozenset[str]]) -> str | None:
    """Return the one entry that an error's name points to: "LL1 se" to "cpue LL1"."""
    own = name - INDEX
    for fitting in (
        [each for each, words in names.items() if name and words == name],
        [each for each, words in names.items() if own and words - INDEX == own],
        [each for each, words in names.items() if name and words > name],
    ):
        if fitting:
            return fitting[0] if len(fitting) == 1 else None
    return None


def errors_by_column(roles: Roles, values: list[str]) -> dict[str, list[ErrorColumn]]:
    """Return each column's errors, the best first. `values` are the columns that are being read.

    An error is named for its column, or has a bare name and is the next to its right.
    """
    table = roles.table
    errors = [each for each in error_columns(roles) if each.column not in values]
    skipped = {each.column for each in errors} | set(roles.used) - set(values)
    numeric = [
        each
        for each in table.headers
        if each not in skipped and table.filled(each).any() and roles.is_numeric(each)
    ]
    measured = [
        each
        for each in numeric
        if each in values or catch_part(each) or is_index(each) or not is_other_quantity(each)
    ]
    owned: dict[str, list[ErrorColumn]] = {}
    for error in errors:
        before = table.headers[: table.headers.index(error.column)]
        owner = best_match(error.name, {each: name_in(each) for each in numeric})
        # "weight" is no part of a name, as it is also the unit of a catch.
        if not error.name and {"weight", "wt"}.intersection(words_of(error.column)):
            owner = next(filter(is_mean_weight, values), None)
        if not owner and error.name <= INDEX:
            fitting = [each for each in measured if not (error.name and catch_part(each))]
            nearest = [each for each in fitting if each in before][-1:]
            owner = next(iter(nearest or fitting * (len(fitting) == 1)), None)
        if owner:
            owned.setdefault(owner, []).append(error)
    for owner, own in list(owned.items()):
        own.sort(key=lambda each: _BEST_FIRST.index(each.kind))
        forms = [(each.kind, each.name, qualifiers_of(each.column)) for each in own]
        if len(set(forms)) < len(forms):
            del owned[owner]
    return owned


_HIGH_CODES = (999, 999.9, 9999, 99999, 999999)
_LOW_CODE = re.compile(r"-(1|[89]+(\.9+)?)")


def refuse_codes(table: DataTable, column: str, numbers: Floats, options: ReadOptions) -> None:
    """Refuse a negative amount, or a row of nines that is far above every other value."""
    given = options.missing if isinstance(options.missing, tuple) else (options.missing,)

    def as_missing(code: float) -> PossibleAnswer:
        codes = [
            *(each for each in given if each is not None),
            int(code) if code % 1 == 0 else code,
        ]
        return PossibleAnswer.of(
            "if it marks a missing value", {"missing": codes if codes[1:] else codes[0]}
        )

    if (negative := numbers < 0).any():
        code = float(numbers[negative][0])
        answers = [as_missing(code)] * bool(_LOW_CODE.fullmatch(f"{code:g}"))
        problem = "is negative. Correct it, or leave it blank if it is unknown."
        table.refuse(negative, column, problem, *answers)
    top = float(np.nanmax(numbers, initial=0))
    if top in _HIGH_CODES and options.missing is None:
        others = numbers[numbers < top]
        if len(others) > 2 and top > 3 * others.max() > 0:
            real = PossibleAnswer.of("if it is a real value", {"missing": "none"})
            table.refuse(numbers == top, column, "is far above the rest.", as_missing(top), real)
