"""Which column of a survey's file is which."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import pandas as pd

from mse.data_files.formats.cells import quoted
from mse.data_files.formats.headers import ALIASES
from mse.data_files.formats.table import DataTable
from mse.data_files.meaning.column_roles import named_columns
from mse.utils.errors import InputError, OptionError, suggest
from mse.utils.formatting import first_few
from mse.utils.parsing import refuse_unknown

_BOTH = {"year": ALIASES["year"], "stratum": ("stratum", "strata", "strat", "stratum id")}
_SAMPLES = _BOTH | {
    "cell": ("cell", "cell id", "primary sample unit", "psu", "site", "site id", "tow", "haul"),
    "station": ("station", "station nr", "station id", "ssu", "transect", "replicate"),
    "species": ALIASES["species"],
    "length": ALIASES["length"],
    "count": (*ALIASES["count"], "abundance"),
}
_STRATA = _BOTH | {
    "cells": ("cells", "ntot", "total cells", "n cells", "number of cells"),
    "area": ("area",),
    "stations_per_cell": ("stations per cell",),
}
_CENSUS = {"region": ("region",), "prot": ("prot",), "grid_size": ("grid size",)}
_SPREADSHEET_ERRORS = ("#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")
_NUMBERS = ("length", "count", "cells", "area", "stations_per_cell", "grid_size")


def listed(names: Iterable[object]) -> str:
    """Return the first few of some names, quoted, for a message."""
    return first_few([quoted(str(name)) for name in dict.fromkeys(names)], 8)


@attrs.define
class SurveyFile:
    """The columns of a file that a survey can use, under our names, with notes and warnings."""

    table: DataTable
    data: pd.DataFrame
    unit: str | None
    unused: list[str]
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
            raise InputError(
                f"{self.name}: has no column {wanted}, for {meaning}. "
                f"It has {listed(self.table.headers)}. Name one with --set "
                f"columns.{roles[0]}=NAME, and give the samples file first and the strata file "
                "second."
            )

    def refuse(self, bad: "pd.Series[bool]", problem: str) -> None:
        """Refuse the first bad row, if there is one."""
        if bad.any():
            more = f" (and {bad.sum() - 1:,} more)" if bad.sum() > 1 else ""
            row = self.table.rows[bad.index[bad][0]]
            raise InputError(f"{self.name}: row {row}{more}: {problem}")

    def note(self, text: str) -> None:
        """Record how something was read."""
        self.notes.append(f"{self.name}: {text}")

    def warn(self, text: str) -> None:
        """Record a warning."""
        self.warnings.append(f"{self.name}: {text}")


def is_census(strata: DataTable) -> bool:
    """Return whether a strata file is the Reef Visual Census's."""
    return all(strata.find(name) for name in ("strat", "prot", "ntot"))


def survey_files(
    samples: DataTable, strata: DataTable, named: Mapping[str, Any]
) -> tuple[SurveyFile, SurveyFile]:
    """Return the columns of both files. `named` holds the user's own choice of columns."""
    refuse_unknown(dict(named), _SAMPLES | _STRATA, "columns")
    for role, wanted in named.items():
        tables = [samples] * (role in _SAMPLES) + [strata] * (role in _STRATA)
        if wanted is not False and max(len(named_columns(each, wanted)) for each in tables) != 1:
            headers = suggest(str(wanted), {name for each in tables for name in each.headers})
            raise OptionError(f"columns.{role}", f'there is no column "{wanted}". {headers}')
    extra = _CENSUS if is_census(strata) else {}
    return _read(samples, _SAMPLES | extra, named), _read(strata, _STRATA | extra, named)


def _columns(
    table: DataTable, aliases: Mapping[str, tuple[str, ...]], named: Mapping[str, Any]
) -> dict[str, str]:
    chosen = {
        r: named_columns(table, w) for r, w in named.items() if r in aliases and w is not False
    }
    columns = {role: found[0] for role, found in chosen.items() if found}
    for role, names in aliases.items():
        if role in columns or named.get(role) is False:
            continue
        every = dict.fromkeys(filter(None, map(table.find, names)))
        found = [column for column in every if column not in columns.values()]
        if len(found) > 1 and role != "year" and table.find(role) != found[0]:
            raise InputError(
                f"{table.name}: {listed(found)} could each be the {role}. "
                f"Choose with --set columns.{role}={quoted(found[0])}."
            )
        # An optional column that is empty is as good as none.
        if found and (role in ("stratum", "cell", "count") or table.filled(found[0]).any()):
            columns[role] = found[0]
    return columns


def _read(
    table: DataTable, aliases: Mapping[str, tuple[str, ...]], named: Mapping[str, Any]
) -> SurveyFile:
    columns = _columns(table, aliases, named)
    data = pd.DataFrame(index=range(len(table)))
    for role, column in columns.items():
        if role not in ("species", "length", "count"):
            table.check(~table.filled(column), column, "Fill it in on every row.")
        if role == "year":
            data[role] = table.years(column)
        elif role in _NUMBERS:
            data[role] = table.numbers(column)
        else:
            data[role] = table.texts(column)
            failed = data[role].isin(_SPREADSHEET_ERRORS).to_numpy()
            table.check(failed, column, "is a spreadsheet's error, not a name. Correct it.")
    unused = [each for each in table.headers if each not in columns.values()]
    file = SurveyFile(
        table, data, table.unit(columns["length"]) if "length" in data else None, unused
    )
    for note in table.notes:
        file.note(note)
    if unused:
        file.note(f"columns not used: {listed(unused)}.")
    return file
