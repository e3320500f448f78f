"""Columns of numbers whose headings do not say what they hold, and the questions about them."""

import re

from mse.data_files import vocabulary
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
# These keep a question short enough to read.
_MOST_ANSWERS = 4
_MOST_COLUMNS_IN_ANSWER = 30


def unnamed_columns(roles: Roles) -> list[str]:
    """Return the columns of amounts that have no role, and name no other known quantity."""
    table = roles.table
    errors = {error.column for error in error_columns(roles)}
    unnamed = []
    for column in roles.free():
        if column in errors or column in roles.used or not table.filled(column).any():
            continue
        if _names_quantity(column) and not (
            sounds_like_catch(column) or column == value_column(table)
        ):
            continue
        if not roles.is_numeric(column) or not table.headings[column]:
            continue
        if (len(table) > 2 and counts_rows(table, column)) or _holds_years(table, column):
            continue
        # A likely catch is kept whatever it holds, so that a bad cell in it is refused later.
        if _holds_amounts(table, column) or sounds_like_catch(column):
            unnamed.append(column)
    return unnamed


def with_own_errors(roles: Roles, unnamed: list[str]) -> list[str]:
    """Return the columns that are indices because, like SYN beside SYN_sd, they have errors."""
    if "index" in roles.named:
        return []
    error_names = {error.name for error in error_columns(roles) if error.name}
    return [
        column
        for column in unnamed
        if name_in(column) in error_names
        and not (sounds_like_catch(column) or qualifiers_of(column).kind)
        and not _sounds_like_length(column)
    ]


def _names_quantity(heading: str) -> bool:
    return bool(
        vocabulary.is_other_quantity(heading)
        or vocabulary.catch_part(heading)
        or vocabulary.is_mean_weight(heading)
        or vocabulary.is_index(heading)
        or vocabulary.catch_word(heading)
    )


def _sounds_like_length(heading: str) -> bool:
    return bool(_LENGTH.search(" ".join(words_of(heading))))


def _holds_amounts(table: DataTable, column: str) -> bool:
    """Return whether every cell of a column is blank, or a number that is not negative."""
    try:
        return not (table.numbers(column) < 0).any()
    except InputError:
        return False


def _holds_years(table: DataTable, column: str) -> bool:
    return all(header_year(value) for value in table.distinct(column)[0] if value != "")


def no_year_error(contents: TableContents) -> InputError:
    """Return the refusal of a table that has several rows and no years."""
    table = contents.table
    answers = [
        PossibleAnswer.of("if that is the year", {"columns.year": column})
        for column in table.headers
        if table.filled(column).all() and _holds_years(table, column)
    ]
    cure = "" if answers else ' Add one headed "year".'
    return contents.error(f"no column is known as the year.{cure}", *answers[:_MOST_ANSWERS])


def nothing_known_error(contents: TableContents, unnamed: list[str]) -> InputError:
    """Return the refusal of a table with no known quantity, offering only what could be right."""
    table = contents.table
    roles = contents.roles
    year_column = contents.year_column()
    labels = [name for name in table.headers if name == year_column or not roles.is_numeric(name)]
    # The number of different combinations of year and labels.
    groups = len(set(zip(*(table.texts(column) for column in labels), strict=True))) or 1

    lengths = [
        column
        for column in roles.free()
        if table.filled(column).any()
        and roles.is_numeric(column)
        and _sounds_like_length(column)
        and not vocabulary.ERRORS.intersection(words_of(column))
    ]
    # Fish are listed many to a year, where a series has one row.
    if not lengths and len(table) >= 3 * groups and len(unnamed) == 1:
        lengths = unnamed
    role = "mean_length" if year_column and len(table) == groups > 1 else "length"
    answers = [
        PossibleAnswer.of(f"if that is the {role.replace('_', ' ')}", {f"columns.{role}": column})
        for column in lengths[:_MOST_ANSWERS]
    ]

    if year_column or any(_holds_years(table, column) for column in table.headers):
        series = [column for column in unnamed if column not in lengths]
        if 0 < len(series) <= _MOST_COLUMNS_IN_ANSWER:
            answers += _series_answers(series, titled_as(table))

    shown = listed([quoted(column) for column in table.headers], most=12)
    cure = "" if answers else " Rename one."
    return contents.error(
        "no column is known as a length, mean length, catch, effort or index. "
        f"It has {shown}.{cure}",
        *answers,
    )


def _series_answers(columns: list[str], file_holds: str | None) -> list[PossibleAnswer]:
    """Return the settings that read some columns as the catch, or as indices."""
    answers = []
    if file_holds != "index":
        answers += _catch_answers(columns)
    if file_holds == "index" or (file_holds is None and not _whole_catches(columns)):
        if len(columns) == 1:
            answers.append(PossibleAnswer.of("if that is an index", {"columns.index": columns[0]}))
        else:
            answers.append(PossibleAnswer.of("if each is an index", {"columns.index": columns}))
    return answers


def _catch_answers(columns: list[str]) -> list[PossibleAnswer]:
    """Return the settings that read one of some columns as the catch, or else their sum."""
    whole_catches = _whole_catches(columns)
    if not whole_catches and len(columns) > 1:
        return [PossibleAnswer.of("if they add up to the catch", {"columns.catch": columns})]
    return [
        PossibleAnswer.of("if that is the catch", {"columns.catch": column})
        for column in (whole_catches or columns)[:_MOST_ANSWERS]
    ]


def _whole_catches(columns: list[str]) -> list[str]:
    """Return the columns that sound like a catch and name no fleet, such as "weight (t)"."""
    return [name for name in columns if sounds_like_catch(name) and not vocabulary.own_name(name)]


def ask_about_unread(contents: TableContents, unnamed: list[str], indices: list[str]) -> None:
    """Ask whether any unnamed columns that were not read are catches, indices or neither."""
    unread = _unread(contents, unnamed)
    if not unread:
        return
    answers = [
        PossibleAnswer.of("to leave them out", {"columns.index": indices}),
        PossibleAnswer.of("to read them as indices too", {"columns.index": [*indices, *unread]}),
    ]
    if titled_as(contents.table) != "index":
        answers += _catch_answers(unread)
    raise contents.error(f"{_with_verb(unread)} not known as a catch or an index.", *answers)


def warn_of_unread(contents: TableContents, unnamed: list[str], indices: list[str]) -> None:
    """Warn of any unnamed columns that were not read."""
    unread = _unread(contents, unnamed)
    if not unread:
        return
    as_indices = "them as indices" if len(unread) > 1 else "it as an index"
    flag = setting("columns.index", [*indices, *unread])
    contents.warn(
        f"{_with_verb(unread)} not read. To read {as_indices}, add {flag}.", "unread-columns"
    )


def _unread(contents: TableContents, unnamed: list[str]) -> list[str]:
    used = contents.roles.used
    return [name for name in unnamed if name not in used and contents.table.filled(name).any()]


def _with_verb(columns: list[str]) -> str:
    """Return the start of a sentence about some columns, such as '"a" and "b" are'."""
    verb = "are" if len(columns) > 1 else "is"
    return f"{listed([quoted(column) for column in columns])} {verb}"
