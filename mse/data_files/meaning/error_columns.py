"""Columns of standard errors, deviations, variances and CVs, and which column each belongs to."""

import re

import attrs

from mse.data_files.formats.headers import LENGTH_UNITS
from mse.data_files.meaning.column_roles import Roles
from mse.data_files.meaning.vocabulary.catch_units import UNIT_WORDS
from mse.data_files.meaning.vocabulary.qualifiers import qualifiers_of
from mse.data_files.meaning.vocabulary.series_headings import (
    ERRORS,
    INDEX,
    LOGS,
    catch_part,
    is_index,
    is_mean_weight,
    is_other_quantity,
    words_of,
)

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
