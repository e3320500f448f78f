"""Which column of a survey's file is which."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse.data_files.open_tables import OpenTable
from mse.data_files.roles import named_columns, refuse_codes
from mse.data_files.row_selection import is_incomparable, kept_rows
from mse.data_files.totals import grouped, without_total_labels
from mse.data_files.vocabulary import qualifiers_of
from mse.file_formats.cells import quoted
from mse.file_formats.headers import ALIASES, bare_key, tokens
from mse.file_formats.numbers import looks_numeric
from mse.file_formats.options import ReadOptions
from mse.file_formats.questions import PossibleAnswer, QuestionError
from mse.file_formats.table import DataTable
from mse.utils.arrays import Bools
from mse.utils.errors import InputError
from mse.utils.formatting import first_few
from mse.utils.parsing import refuse_unknown

TOWS = ("tow", "haul", "tow id", "haul id", "tow no", "haul no", "tow number", "haul number")
_AREAS: tuple[str, ...] = (
    "area swept",
    "swept area",
    "area sampled",
    "area surveyed",
    "area fished",
    "effort",
)
_DURATIONS: tuple[str, ...] = (
    "distance",
    "distance fished",
    "transect length",
    "hooks",
    "soak time",
    "duration",
)
_DURATIONS += ("tow duration", "haul duration", "haul dur", "tow time", "minutes")
_BOTH = {"year": ALIASES["year"], "stratum": ("stratum", "strata", "strat", "stratum id")}
SAMPLES = _BOTH | {
    "cell": ("cell", "cell id", "primary sample unit", "psu", "site", "site id", *TOWS),
    "station": ("station", "station nr", "station id", "ssu", "transect", "replicate"),
    "species": ALIASES["species"],
    "length": ALIASES["length"],
    "count": (*ALIASES["count"], "abundance", "numcpue", "cpue", "density"),
    "weight": ("weight", "wt", "wgt", "biomass", "catch weight", "total weight", "wtcpue", "kg"),
    "effort": (*_AREAS, *_DURATIONS),
    "visit": (),
    "raising_factor": (),
}
STRATA = _BOTH | {
    "cells": ("cells", "ntot", "total cells", "n cells", "number of cells"),
    "area": ("area",),
    "stations_per_cell": ("stations per cell",),
}
_CENSUS = {"region": ("region",), "prot": ("prot",), "grid_size": ("grid size",)}
_VISITS = {"date", "day", "month", "season", "quarter", "visit", "occasion", "round", "cruise"}
_VISITS |= {"vessel", "ship", "boat"}
_ABOUT_FISH = {"sex", "stage", "maturity", "age", "phase", "size", "class", "category", "seen"}
_ABOUT_FISH |= {"note", "notes", "comment", "comments", "remarks", "behaviour", "behavior", "tag"}
_SPREADSHEET_ERRORS = ("#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")
_NUMBERS = (
    "length",
    "count",
    "weight",
    "effort",
    "raising_factor",
    "cells",
    "area",
    "stations_per_cell",
    "grid_size",
)


def listed(names: Iterable[object]) -> str:
    """Return the first few of some names, quoted, for a message."""
    return first_few([quoted(str(name)) for name in dict.fromkeys(names)], 8)


@attrs.define
class SurveyFile:
    """The columns of a file that a survey can use, under our names, with notes and warnings."""

    table: DataTable
    data: pd.DataFrame
    columns: dict[str, str]
    unit: str | None
    unused: list[str]
    other_uses: dict[str, str] = attrs.Factory(dict)
    notes: list[str] = attrs.Factory(list)
    warnings: list[str] = attrs.Factory(list)

    @property
    def name(self) -> str:
        """Return the file's name, for a message."""
        return self.table.name

    def need(self, *roles: str, meaning: str) -> None:
        """Refuse a file that has none of some columns."""
        if not any(role in self.data for role in roles):
            wanted = " or ".join(map(quoted, roles))
            numeric = roles[0] in _NUMBERS
            fitting = [e for e in self.unused if is_numeric(self.table, e) or not numeric]
            raise QuestionError(
                f"{self.name}: has no column {wanted}, for {meaning}. It has "
                f"{listed(self.table.headers)}. Give the samples file first and the strata file "
                "second.",
                *(
                    PossibleAnswer.of("if it is that", {f"columns.{roles[0]}": e})
                    for e in fitting[:6]
                ),
            )

    def refuse(self, bad: "pd.Series[bool]", problem: str) -> None:
        """Refuse the first bad row, if there is one."""
        if bad.any():
            more = f" (and {bad.sum() - 1:,} more)" if bad.sum() > 1 else ""
            row = self.table.rows[bad.index[bad][0]]
            raise InputError(f"{self.name}: row {row}{more}: {problem}")

    def use(self, column: str, meaning: str) -> None:
        """Record what a column with no role of its own was taken for."""
        self.unused.remove(column)
        self.other_uses[column] = meaning

    def note(self, text: str) -> None:
        """Record how something was read."""
        self.notes.append(f"{self.name}: {text}")

    def warn(self, text: str) -> None:
        """Record a warning."""
        self.warnings.append(f"{self.name}: {text}")


def is_numeric(table: DataTable, column: str) -> bool:
    """Return whether a column's first values are all numbers."""
    return all(each == "" or looks_numeric(each) for each in table.distinct(column)[0][:50])


def is_census(strata: DataTable) -> bool:
    """Return whether a strata file is the Reef Visual Census's."""
    return all(strata.find(name) for name in ("strat", "prot", "ntot"))


def survey_files(samples: OpenTable, strata: OpenTable) -> tuple[SurveyFile, SurveyFile]:
    """Return the columns of both files."""
    extra = _CENSUS if is_census(strata.table) else {}
    return read_columns(samples, SAMPLES | extra), read_columns(strata, STRATA | extra)


def columns_of(
    table: DataTable, aliases: Mapping[str, tuple[str, ...]], named: Mapping[str, Any]
) -> dict[str, str]:
    """Return the column of each role that has one. `named` holds the user's own choice."""
    chosen = {
        r: named_columns(table, w) for r, w in named.items() if r in aliases and w is not False
    }
    columns = {role: found[0] for role, found in chosen.items() if found}
    for role, names in aliases.items():
        if role in columns or named.get(role) is False:
            continue
        every = dict.fromkeys(filter(None, map(table.find, names)))
        found = [column for column in every if column not in columns.values()]
        if role == "cell" and not all(is_tow(each) for each in found):
            found = [each for each in found if not is_tow(each)]
        if role == "area" and "cells" in columns:
            # Beside a number of cells, it may be the name of a place.
            found = [each for each in found if is_numeric(table, each)]
        if len(found) > 1 and role not in ("year", "effort") and table.find(role) != found[0]:
            raise QuestionError(
                f"{table.name}: {listed(found)} could each be the {role}.",
                *(
                    PossibleAnswer.of("to use that one", {f"columns.{role}": each})
                    for each in found
                ),
            )
        # An optional column that is empty is as good as none.
        if found and (role in ("stratum", "cell", "count") or table.filled(found[0]).any()):
            columns[role] = found[0]
    if {"length", "count"} <= columns.keys() and "weight" not in chosen:
        # Beside a length and a count, it could be the weight of one fish or of all.
        columns.pop("weight", None)
    return columns


def is_tow(column: str) -> bool:
    """Return whether a column numbers tows, which each vessel or day may do afresh."""
    return bare_key(column) in map(bare_key, TOWS)


def read_columns(opened: OpenTable, aliases: Mapping[str, tuple[str, ...]]) -> SurveyFile:
    """Return the columns of one file, with only the rows that the settings keep."""
    named = opened.options.columns or {}
    refuse_unknown(dict(named), [*(SAMPLES | STRATA), "cost", "closed", "habitat"], "columns")
    with opened.own_settings():
        columns = columns_of(opened.table, aliases, named)
        places = [
            columns[each] for each in ("stratum", "cell", "station", "length") if each in columns
        ]
        table = without_total_labels(opened.table, places)
        table, is_counted = _kept(table, columns, opened.options.keep or {})
        return _read(table, columns, is_counted, opened.options)


def _kept(
    table: DataTable, columns: dict[str, str], keep: Mapping[str, Any]
) -> tuple[DataTable, Bools]:
    """Return the kept samples, and which rows' fish count. A sample with none is still a zero."""
    wanted = {name: values for name, values in keep.items() if named_columns(table, name)}
    places = [c for role, c in columns.items() if role in ("year", "stratum", "cell", "station")]
    samples, of_fish = grouped(np.zeros(len(table), np.int64), *map(table.codes, places)), {}
    for name in list(wanted):
        column = named_columns(table, name)[0]
        varies = grouped(samples, table.codes(column)).max() > samples.max()
        is_fish = column == columns.get("species") or is_about_fish(column)
        if is_fish or (
            varies and not (is_incomparable(column) or is_visit(column) or is_tow(column))
        ):
            of_fish[name] = wanted.pop(name)
    table = kept_rows(table, wanted)
    return table, np.isin(table.rows, kept_rows(table, of_fish).rows)


def is_about_fish(column: str) -> bool:
    """Return whether a column sorts the fish of one sample, so that its rows add up."""
    return bool(_ABOUT_FISH.intersection(tokens(column)))


def is_visit(column: str) -> bool:
    """Return whether a column tells one visit to a place from another."""
    return bool(_VISITS.intersection(tokens(column)))


def _read(
    table: DataTable, columns: dict[str, str], is_counted: Bools, options: ReadOptions
) -> SurveyFile:
    data = pd.DataFrame(index=range(len(table)))
    for role, column in columns.items():
        if role not in ("species", "length", "count", "weight", "effort", "raising_factor"):
            table.check(~table.filled(column), column, "Fill it in on every row.")
        if role == "year":
            data[role] = table.years(column)
        elif role in _NUMBERS:
            data[role] = numbers = table.numbers(column)
            # The Reef Visual Census marks an unmeasured fish with a negative length.
            if role in ("length", "count", "weight", "effort") and "prot" not in columns:
                refuse_codes(table, column, numbers, options)
            if qualifiers_of(column).log or qualifiers_of(column).percent:
                raise InputError(f"{table.name}: {quoted(column)} is no plain amount. Give that.")
        else:
            data[role] = table.texts(column)
            failed = data[role].isin(_SPREADSHEET_ERRORS).to_numpy()
            table.check(failed, column, "is a spreadsheet's error, not a name. Correct it.")
    data["counted"] = is_counted
    unused = [each for each in table.headers if each not in columns.values()]
    unit = table.unit(columns["length"]) if "length" in data else None
    return SurveyFile(table, data, columns, unit, unused)
