"""What a strata file may say besides sizes: each stratum's cost, protection and habitat."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mse.data_files.formats.cells import as_text, quoted
from mse.data_files.formats.headers import bare_key, tokens
from mse.data_files.formats.options import ReadOptions
from mse.data_files.layouts.survey.columns import SurveyFile, listed
from mse.data_files.meaning.column_roles import named_columns
from mse.data_files.meaning.vocabulary.protection import closed_flags, protection_column
from mse.data_files.questions import Answer, QuestionError, setting
from mse.utils.errors import OptionError, suggest

_COST = re.compile(r"(unit|cell|relative)?costs?(per(cell|site|tow|haul|psu))?(usd|eur|gbp)?")
_CURRENCY = re.compile(r"[$€£¥]")


def _chosen(file: SurveyFile, options: ReadOptions, role: str, usual: str | None) -> str | None:
    """Return the column that the settings name for a role, or else the usual one."""
    wanted = (options.columns or {}).get(role)
    if wanted is None:
        return usual
    return None if wanted is False else next(iter(named_columns(file.table, wanted)), None)


def _use(file: SurveyFile, column: str, meaning: str) -> None:
    if column in file.unused:
        file.use(column, meaning)


def add_costs(file: SurveyFile, options: ReadOptions) -> None:
    """Give the strata the `cost` of a cell, NaN where it is blank, if the file has a column."""
    table = file.table
    alike = [e for e in file.unused if {"cost", "costs"} & set(tokens(e)) and table.filled(e).any()]
    known = [each for each in alike if _COST.fullmatch(bare_key(each))]
    if alike and len(known) != 1 and "cost" not in (options.columns or {}):
        raise QuestionError(
            f"{file.name}: {listed(alike)} may be the cost of sampling one cell.",
            *(Answer.of("if it is that", {"columns.cost": each}) for each in alike),
            Answer.of("to leave it unread", {"columns.cost": False}),
        )
    if not (column := _chosen(file, options, "cost", known[0] if known else None)):
        return
    values, places = table.distinct(column)
    if len(signs := set(_CURRENCY.findall("".join(map(as_text, values))))) > 1:
        raise QuestionError(f"{file.name}: the costs are in {listed(sorted(signs))}. Use one.")
    bare = [_CURRENCY.sub("", e).strip() if isinstance(e, str) else e for e in values]
    costs = table.with_columns(table.rows, {}, {column: [bare[e] for e in places]}).numbers(column)
    table.check(costs <= 0, column, "is not above 0. Give the cost of sampling one cell there.")
    file.data["cost"] = costs
    _use(file, column, "cost of sampling one cell")


def add_protection(file: SurveyFile, options: ReadOptions, closed: Sequence[object] = ()) -> None:
    """Say which rows are `closed`, if a column tells. `closed` has the values that mean so."""
    table = file.table
    usual = file.columns.get("prot") or protection_column(table, file.unused)
    if not (column := _chosen(file, options, "closed", usual)):
        if closed:
            problem = f"{file.name} has no column of protection. Name it in columns.closed."
            raise OptionError("closed", problem)
        return
    flags, texts = closed_flags(table, column), pd.Series(table.texts(column))
    if closed:
        wanted = [str(each).casefold() for each in closed]
        for each in wanted:
            if each not in set(texts.str.casefold()):
                problem = f'{quoted(column)} in {file.name} has no "{each}".'
                raise OptionError("closed", f"{problem} {suggest(each, set(texts) - {''})}")
        flags = np.array(texts.str.casefold().isin(wanted), np.float64)
    elif np.isnan(flags).any():
        odd = [each or "a blank" for each in texts[np.isnan(flags)]]
        likely = [e for e in dict.fromkeys(texts[flags != 0]) if e][:6]
        file.warn(
            f"reserves are not compared with the rest, as {listed(odd)} in {quoted(column)} is "
            f"neither yes nor no. Name the values that mean closed, as in "
            f"{setting('closed', likely)}."
        )
        return
    file.data["closed"] = flags == 1
    _use(file, column, "closed to fishing, or open")


def add_habitats(file: SurveyFile, options: ReadOptions) -> None:
    """Give protected and open strata their `habitat`, if a column has it."""
    table = file.table
    column = _chosen(file, options, "habitat", table.find("habitat", "habitat type", "hab"))
    if column and "closed" in file.data:
        if not table.filled(column).all():
            row = table.list_rows(~table.filled(column))
            file.warn(f"reserves are not compared with the rest, as {row} has no habitat.")
            del file.data["closed"]
            return
        file.data["habitat"] = table.texts(column)
        _use(file, column, "habitat, within which reserves are compared with the rest")


def part_by_protection(
    samples: SurveyFile, strata: SurveyFile, options: ReadOptions, closed: Sequence[object]
) -> None:
    """Where a stratum has a closed row and an open row, make two strata of one habitat."""
    keys = [name for name in ("year", "stratum") if name in strata.data]
    if "closed" not in strata.data or not strata.data.duplicated(keys).any():
        return
    if strata.data.duplicated([*keys, "closed"]).any():
        return
    add_protection(samples, options, closed)
    if "closed" not in samples.data:
        raise QuestionError(
            f"{samples.name}: does not say which samples are from closed cells, but {strata.name} "
            'parts its strata so. Add a column "closed", with yes or no on every row.'
        )
    strata.data["habitat"] = strata.data.get("habitat", strata.data["stratum"])
    for file in (samples, strata):
        file.data["stratum"] += file.data["closed"].map({True: " closed", False: " open"})
