"""Columns of numbers whose headings do not say what they hold."""

import re

import numpy as np

from mse.data_files import vocabulary as headings
from mse.data_files.contents import TableContents
from mse.data_files.roles import Roles, counts_rows, error_columns, name_in
from mse.data_files.series.catch_columns import sounds_like_catch
from mse.data_files.series.long_form import value_column
from mse.data_files.vocabulary import qualifiers_of, titled_as, words_of
from mse.file_formats.cells import quoted
from mse.file_formats.headers import header_year
from mse.file_formats.questions import PossibleAnswer, setting
from mse.file_formats.table import DataTable
from mse.utils.errors import InputError
from mse.utils.formatting import listed

_LENGTH = re.compile(r"len|lng|size|tall|taille|longu|\b[fts]l\b|\b[cm]m\b", re.IGNORECASE)
_MOST_OFFERED = 4


def unnamed_columns(roles: Roles) -> list[str]:
    """Return the columns of amounts that have no role, and name no other known quantity."""
    table, errors = roles.table, {each.column for each in error_columns(roles)}
    found = []
    for column in roles.free():
        if column in errors or column in roles.used or not table.filled(column).any():
            continue
        is_known: object = headings.is_other_quantity(column) or headings.catch_part(column)
        is_known = is_known or headings.is_mean_weight(column)
        is_known = is_known or headings.is_index(column) or headings.catch_word(column)
        if is_known and not (sounds_like_catch(column) or column == value_column(table)):
            continue
        if not roles.is_numeric(column) or not table.headings[column]:
            continue
        if (len(table) > 2 and counts_rows(table, column)) or _holds_years(table, column):
            continue
        try:
            values = table.numbers(column)
        except InputError:
            found += [column] * sounds_like_catch(column)
        else:
            found += [column] * (sounds_like_catch(column) or not (values < 0).any())
    return found


def with_own_errors(roles: Roles, unnamed: list[str]) -> list[str]:
    """Return the columns that are indices because, like SYN beside SYN_sd, they have errors."""
    if "index" in roles.named:
        return []
    names = {each.name for each in error_columns(roles) if each.name}
    return [
        each
        for each in unnamed
        if name_in(each) in names
        and not (sounds_like_catch(each) or qualifiers_of(each).kind)
        and not _LENGTH.search(" ".join(words_of(each)))
    ]


def _holds_years(table: DataTable, column: str) -> bool:
    return all(header_year(each) for each in table.distinct(column)[0] if each != "")


def no_year(contents: TableContents) -> InputError:
    """Return the refusal of a table that has several rows and no years."""
    table = contents.table
    fitting = [e for e in table.headers if table.filled(e).all() and _holds_years(table, e)]
    answers = [PossibleAnswer.of("if that is the year", {"columns.year": each}) for each in fitting]
    cure = "" if answers else ' Add one headed "year".'
    return contents.error(f"no column is known as the year.{cure}", *answers[:_MOST_OFFERED])


def nothing_known(contents: TableContents, unnamed: list[str]) -> InputError:
    """Return the refusal of a table with no known quantity, offering only what could be right."""
    table, roles, answers = contents.table, contents.roles, []
    year = contents.year_column()
    labels = [e for e in table.headers if e == year or not roles.is_numeric(e)]
    groups = len(set(zip(*(table.texts(each) for each in labels), strict=True))) or 1
    lengths = [
        each
        for each in roles.free()
        if table.filled(each).any()
        and roles.is_numeric(each)
        and _LENGTH.search(" ".join(words_of(each)))
        and not headings.ERRORS.intersection(words_of(each))
    ]
    # Fish are listed many to a year, where a series has one row.
    if len(table) >= 3 * groups and len(unnamed) == 1:
        lengths = lengths or unnamed
    role = "mean_length" if year and len(table) == groups > 1 else "length"
    for column in lengths[:_MOST_OFFERED]:
        answers.append(
            PossibleAnswer.of(
                f"if that is the {role.replace('_', ' ')}", {f"columns.{role}": column}
            )
        )
    dated = year or any(_holds_years(table, each) for each in table.headers)
    series = [each for each in unnamed if each not in lengths] if dated else []
    if len(series) <= 30:
        answers += _series_answers(contents, series, titled_as(table))
    return contents.error(
        "no column is known as a length, mean length, catch, effort or index. It has "
        f"{listed(list(map(quoted, table.headers)), most=12)}.{'' if answers else ' Rename one.'}",
        *answers,
    )


def _series_answers(
    contents: TableContents, columns: list[str], kind: str | None
) -> list[PossibleAnswer]:
    answers = []
    weights = [each for each in columns if sounds_like_catch(each) and not _is_fleet(each)]
    if kind != "index" and columns:
        if weights or len(columns) == 1:
            alone = (weights or columns)[:_MOST_OFFERED]
            answers += [
                PossibleAnswer.of("if that is the catch", {"columns.catch": e}) for e in alone
            ]
        else:
            answers.append(
                PossibleAnswer.of("if they add up to the catch", {"columns.catch": columns})
            )
    if kind != "catch" and columns and (kind or not weights):
        one = len(columns) == 1
        meaning = "if that is an index" if one else "if each is an index"
        answers.append(
            PossibleAnswer.of(meaning, {"columns.index": columns[0] if one else columns})
        )
    return answers


def _is_fleet(heading: str) -> bool:
    return bool(headings.own_name(heading))


def account_for(contents: TableContents, unnamed: list[str], indices: list[str], ask: bool) -> None:
    """Ask about the columns that are left over, or else warn that they are not read."""
    left = [each for each in unnamed if each not in contents.roles.used]
    left = [each for each in left if np.any(contents.table.filled(each))]
    if not left:
        return
    shown, are = listed(list(map(quoted, left))), "are" if len(left) > 1 else "is"
    if not ask:
        contents.warnings.append(
            f"{shown} {are} not read. To read "
            f"{'them as indices' if len(left) > 1 else 'it as an index'}, "
            f"add {setting('columns.index', [*indices, *left])}."
        )
        return
    answers = [PossibleAnswer.of("to leave them out", {"columns.index": indices})]
    answers += [
        PossibleAnswer.of("to read them as indices too", {"columns.index": [*indices, *left]})
    ]
    answers += _series_answers(contents, left, "catch") * (titled_as(contents.table) != "index")
    raise contents.error(f"{shown} {are} not known as a catch or an index.", *answers)
