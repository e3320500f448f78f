"""Recognise a file that holds the errors of another's indices, under the same headings."""

import attrs
import numpy as np

from mse.data_files.ages import age_columns
from mse.data_files.areas import find_areas
from mse.data_files.open_tables import OpenTable
from mse.data_files.roles import Roles, error_kind, name_in
from mse.data_files.series.unnamed_columns import unnamed_columns
from mse.data_files.vocabulary import INDEX, file_title, titled_as
from mse.file_formats.cells import quoted
from mse.file_formats.headers import ALIASES, key
from mse.file_formats.questions import PossibleAnswer, QuestionError
from mse.utils.errors import InputError

_NOT_ERRORS = ("length", "lower", "mean_length", "catch", "landings", "effort", "advice")


def with_error_files(opened: list[OpenTable]) -> list[OpenTable]:
    """Return the tables, with `holds` set for each that holds errors, and for its indices."""
    if len(opened) < 2:
        return opened
    roles = [Roles(each.table, each.options) for each in opened]
    columns = [_series_columns(each) for each in roles]
    holds = [each.options.holds for each in opened]
    for place, own in enumerate(opened):
        if holds[place] == "indices" or any(map(roles[place].has, _NOT_ERRORS)):
            continue
        for other, theirs in enumerate(opened):
            shared = columns[place].keys() & columns[other].keys()
            if other == place or holds[other] == "errors" or not shared:
                continue
            if holds[place] == "errors" or _titled_as_errors_of(own, theirs):
                holds[place], holds[other] = "errors", "indices"
            elif not _titled_as_errors_of(theirs, own) and theirs.options.holds != "errors":
                names = [columns[place][each] for each in sorted(shared)]
                _ask_if_errors(own, theirs, names, later=place > other)
    return [
        attrs.evolve(each, options=attrs.evolve(each.options, holds=held))
        for each, held in zip(opened, holds, strict=True)
    ]


def _series_columns(roles: Roles) -> dict[str, str]:
    """Return the columns that are or may be indices, by their headings' keys."""
    if roles.has("length") or roles.has("lower") or not roles.has("year") or find_areas(roles):
        return {}
    unnamed = [] if titled_as(roles.table) == "catch" else unnamed_columns(roles)
    # Two files of age samples share their headings, and neither holds the other's errors.
    if roles.has("age") or len(age_columns(roles)) > 2:
        unnamed = []
    return {key(each): each for each in (*roles.every("index"), *unnamed)}


def _titled_as_errors_of(own: OpenTable, other: OpenTable) -> bool:
    """Return whether two names differ as cpue_hake and se_hake do, and not cpue_NE and cpue_SE."""
    mine, theirs = file_title(own.table), file_title(other.table)
    general = INDEX | {"uncertainty", "data"}
    same = name_in(theirs) - general <= name_in(mine) or not INDEX & name_in(mine)
    return bool(error_kind(mine)) and not error_kind(theirs) and same


def _ask_if_errors(own: OpenTable, other: OpenTable, columns: list[str], later: bool) -> None:
    """Ask about a table that has small values in the very cells where another has an index."""
    titled = error_kind(file_title(own.table))
    if not titled and all(key(each) in ALIASES["index"] for each in columns):
        return
    try:
        cells = [_cells(each, columns) for each in (own, other)]
    except InputError:
        return
    sizes = [np.median(list(each.values()) or [0]) for each in cells]
    overlap = len(cells[0].keys() & cells[1].keys()) >= 0.8 * len(cells[0]) > 0
    smaller = sizes[0] < sizes[1] or (sizes[0] <= 1 and later)
    if overlap and (titled or (smaller and not error_kind(file_title(other.table)))):
        with own.own_settings():
            raise QuestionError(
                f"{own.table.name}: {quoted(columns[0])} is in {other.table.name} too, in the same "
                "years.",
                PossibleAnswer.of("if these are its standard errors", {"holds": "errors"}),
                PossibleAnswer.of("if this is another index", {"holds": "indices"}),
            )


def _cells(opened: OpenTable, columns: list[str]) -> dict[tuple[str, int], float]:
    table, wanted = opened.table, set(map(key, columns))
    years = table.years(Roles(table, opened.options).one("year") or "")
    return {
        (key(column), year): value
        for column in table.headers
        if key(column) in wanted
        for year, value in zip(years.tolist(), table.numbers(column).tolist(), strict=True)
        if np.isfinite(value)
    }
