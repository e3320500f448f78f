"""Which column of a survey's file is which."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import pandas as pd

from mse.data_files.formats.cells import quoted
from mse.data_files.formats.headers import ALIASES
from mse.data_files.formats.table import DataTable
from mse.data_files.layouts.column_roles import named_columns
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
    """The columns of a file that a survey can use, under our names, and what to say of them."""

    grid: DataTable
    table: pd.DataFrame
    unit: str | None
    unused: list[str]
    notes: list[str] = attrs.Factory(list)
    warnings: list[str] = attrs.Factory(list)

    def need(self, *roles: str, meaning: str) -> None:
        """Refuse a file that has none of some columns."""
        if not any(role in self.table for role in roles):
            wanted = " or ".join(map(quoted, roles))
            raise InputError(
                f"{self.grid.name}: has no column {wanted}, for {meaning}. "
                f"It has {listed(self.grid.headers)}. Name one with --set columns.{roles[0]}=NAME, "
                "and give the samples file first and the strata file second."
            )

    def refuse(self, bad: "pd.Series[bool]", problem: str) -> None:
        """Refuse the first bad row, if there is one."""
        if bad.any():
            more = f" (and {bad.sum() - 1:,} more)" if bad.sum() > 1 else ""
            row = self.grid.rows[bad.index[bad][0]]
            raise InputError(f"{self.grid.name}: row {row}{more}: {problem}")

    def note(self, text: str) -> None:
        """Record how something was read."""
        self.notes.append(f"{self.grid.name}: {text}")

    def warn(self, text: str) -> None:
        """Record a doubt."""
        self.warnings.append(f"{self.grid.name}: {text}")


def is_census(strata: DataTable) -> bool:
    """Return whether a strata file is the Reef Visual Census's."""
    return all(strata.find(name) for name in ("strat", "prot", "ntot"))


def survey_files(
    samples: DataTable, strata: DataTable, named: Mapping[str, Any]
) -> tuple[SurveyFile, SurveyFile]:
    """Return the columns of both files. `named` holds the user's own choice of columns."""
    refuse_unknown(dict(named), _SAMPLES | _STRATA, "columns")
    for role, wanted in named.items():
        grids = [samples] * (role in _SAMPLES) + [strata] * (role in _STRATA)
        if wanted is not False and max(len(named_columns(each, wanted)) for each in grids) != 1:
            headers = suggest(str(wanted), {name for each in grids for name in each.headers})
            raise OptionError(f"columns.{role}", f'there is no column "{wanted}". {headers}')
    extra = _CENSUS if is_census(strata) else {}
    return _read(samples, _SAMPLES | extra, named), _read(strata, _STRATA | extra, named)


def _columns(
    grid: DataTable, aliases: Mapping[str, tuple[str, ...]], named: Mapping[str, Any]
) -> dict[str, str]:
    chosen = {
        r: named_columns(grid, w) for r, w in named.items() if r in aliases and w is not False
    }
    columns = {role: found[0] for role, found in chosen.items() if found}
    for role, names in aliases.items():
        if role in columns or named.get(role) is False:
            continue
        every = dict.fromkeys(filter(None, map(grid.find, names)))
        found = [column for column in every if column not in columns.values()]
        if len(found) > 1 and role != "year" and grid.find(role) != found[0]:
            raise InputError(
                f"{grid.name}: {listed(found)} could each be the {role}. "
                f"Choose with --set columns.{role}={quoted(found[0])}."
            )
        # An optional column that is empty is as good as none.
        if found and (role in ("stratum", "cell", "count") or grid.filled(found[0]).any()):
            columns[role] = found[0]
    return columns


def _read(
    grid: DataTable, aliases: Mapping[str, tuple[str, ...]], named: Mapping[str, Any]
) -> SurveyFile:
    columns = _columns(grid, aliases, named)
    table = pd.DataFrame(index=range(len(grid)))
    for role, column in columns.items():
        if role not in ("species", "length", "count"):
            grid.check(~grid.filled(column), column, "Fill it in on every row.")
        if role == "year":
            table[role] = grid.years(column)
        elif role in _NUMBERS:
            table[role] = grid.numbers(column)
        else:
            table[role] = grid.texts(column)
            failed = table[role].isin(_SPREADSHEET_ERRORS).to_numpy()
            grid.check(failed, column, "is a spreadsheet's error, not a name. Correct it.")
    unused = [each for each in grid.headers if each not in columns.values()]
    file = SurveyFile(
        grid, table, grid.unit(columns["length"]) if "length" in table else None, unused
    )
    for note in grid.notes:
        file.note(note)
    if unused:
        file.note(f"columns not used: {listed(unused)}.")
    return file
