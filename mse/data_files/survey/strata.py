"""The columns of a survey's strata: size, the cost of a cell, protection and habitat."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mse.data_files.roles import named_columns
from mse.data_files.survey.columns import SurveyFile, listed
from mse.data_files.vocabulary import closed_flags, protection_column
from mse.file_formats.cells import as_text, quoted
from mse.file_formats.headers import bare_key, tokens
from mse.file_formats.options import ReadOptions
from mse.file_formats.questions import PossibleAnswer, QuestionError, setting
from mse.utils.arrays import Floats
from mse.utils.errors import OptionError, suggest

_COST = re.compile(r"(unit|cell|relative)?costs?(per(cell|site|tow|haul|psu))?(usd|eur|gbp)?")
_CURRENCY = re.compile(r"[$€£¥]")


def add_sizes(file: SurveyFile) -> None:
    """Give each stratum its `size`, in cells or else as an area."""
    data = file.data
    size = "cells" if "cells" in data else "area"
    file.refuse(~(data[size] >= 0), f"{size} must be a number from 0 up.")
    if size == "cells":
        problem = 'cells must be a whole number. If these are areas, head the column "area".'
        file.refuse((data[size] % 1 != 0) | (data[size] > 1e15), problem)
    data["size"] = data[size].astype(np.int64 if size == "cells" else np.float64)


def add_costs(file: SurveyFile, options: ReadOptions) -> None:
    """Give the strata the `cost` of a cell, NaN where it is blank, if the file has a column."""
    table = file.table
    about_costs = [
        column
        for column in file.unused
        if {"cost", "costs"} & set(tokens(column)) and table.filled(column).any()
    ]
    of_one_cell = [column for column in about_costs if _COST.fullmatch(bare_key(column))]
    if about_costs and len(of_one_cell) != 1 and "cost" not in (options.columns or {}):
        raise QuestionError(
            f"{file.name}: {listed(about_costs)} may be the cost of sampling one cell.",
            *(PossibleAnswer.of("if it is that", {"columns.cost": name}) for name in about_costs),
            PossibleAnswer.of("to leave it unread", {"columns.cost": False}),
        )
    column = _chosen(file, options, "cost", of_one_cell[0] if of_one_cell else None)
    if not column:
        return
    costs = _without_currency(file, column)
    table.check(costs <= 0, column, "is not above 0. Give the cost of sampling one cell there.")
    file.data["cost"] = costs
    file.use(column, "cost of sampling one cell")


def _without_currency(file: SurveyFile, column: str) -> Floats:
    """Return the numbers in a column that may have one sign of currency."""
    table = file.table
    values, places = table.distinct(column)
    signs = set(_CURRENCY.findall("".join(map(as_text, values))))
    if len(signs) > 1:
        raise QuestionError(f"{file.name}: the costs are in {listed(sorted(signs))}. Use one.")
    bare = [_CURRENCY.sub("", cell).strip() if isinstance(cell, str) else cell for cell in values]
    cells = [bare[place] for place in places]
    return table.with_columns(table.rows, {}, {column: cells}).numbers(column)


def add_protection(file: SurveyFile, options: ReadOptions, closed: Sequence[object] = ()) -> None:
    """Say which rows are `closed`, if a column tells. `closed` has the values that mean so."""
    table = file.table
    usual = file.columns.get("prot") or protection_column(table, file.unused)
    column = _chosen(file, options, "closed", usual)
    if not column:
        if closed:
            problem = f"{file.name} has no column of protection. Name it in columns.closed."
            raise OptionError("closed", problem)
        return

    flags = closed_flags(table, column)
    texts = pd.Series(table.texts(column))
    if closed:
        wanted = [str(value).casefold() for value in closed]
        for value in wanted:
            if value not in set(texts.str.casefold()):
                problem = f'{quoted(column)} in {file.name} has no "{value}".'
                raise OptionError("closed", f"{problem} {suggest(value, set(texts) - {''})}")
        flags = np.array(texts.str.casefold().isin(wanted), np.float64)
    elif np.isnan(flags).any():
        unclear = [text or "a blank" for text in texts[np.isnan(flags)]]
        not_open = [text for text in dict.fromkeys(texts[flags != 0]) if text]
        file.warn(
            f"reserves are not compared with the rest, as {listed(unclear)} in {quoted(column)} is "
            "neither yes nor no. Name the values that mean closed, as in "
            f"{setting('closed', not_open[:6])}.",
            "protection-unclear",
        )
        return
    file.data["closed"] = flags == 1
    file.use(column, "closed to fishing, or open")


def add_habitats(file: SurveyFile, options: ReadOptions) -> None:
    """Give protected and open strata their `habitat`, if a column has it."""
    table = file.table
    column = _chosen(file, options, "habitat", table.find("habitat", "habitat type", "hab"))
    if not column or "closed" not in file.data:
        return
    blank = ~table.filled(column)
    if blank.any():
        file.warn(
            f"reserves are not compared with the rest, as {table.list_rows(blank)} has no habitat.",
            "stratum-without-habitat",
        )
        del file.data["closed"]
        return
    file.data["habitat"] = table.texts(column)
    file.use(column, "habitat, within which reserves are compared with the rest")


def part_by_protection(
    samples: SurveyFile, strata: SurveyFile, options: ReadOptions, closed: Sequence[object]
) -> None:
    """Where a stratum has a closed row and an open row, make two strata of one habitat."""
    keys = [name for name in ("year", "stratum") if name in strata.data]
    if "closed" not in strata.data or not strata.data.duplicated(keys).any():
        return
    if strata.data.duplicated([*keys, "closed"]).any():
        return  # a true repeat, which is refused later
    add_protection(samples, options, closed)
    if "closed" not in samples.data:
        raise QuestionError(
            f"{samples.name}: does not say which samples are from closed cells, but {strata.name} "
            'parts its strata so. Add a column "closed", with yes or no on every row.'
        )
    strata.data["habitat"] = strata.data.get("habitat", strata.data["stratum"])
    for file in (samples, strata):
        file.data["stratum"] += file.data["closed"].map({True: " closed", False: " open"})


def _chosen(file: SurveyFile, options: ReadOptions, role: str, usual: str | None) -> str | None:
    """Return the column that the settings name for a role, or else the usual one."""
    wanted = (options.columns or {}).get(role)
    if wanted is None:
        return usual
    if wanted is False:
        return None
    return next(iter(named_columns(file.table, wanted)), None)
