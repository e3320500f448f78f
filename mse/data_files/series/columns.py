"""Decide what each column of a table of yearly series holds."""

import re

import attrs

from mse.data_files import vocabulary
from mse.data_files.contents import TableContents
from mse.data_files.fleets import fleet_columns, fleet_in
from mse.data_files.roles import ErrorColumn, error_columns, error_kind, errors_by_column, name_in
from mse.data_files.series.catch_columns import PARTS, named_for, part_of, sounds_like_catch
from mse.data_files.series.indices import choose_indices
from mse.data_files.series.long_form import value_column
from mse.data_files.series.unnamed_columns import unnamed_columns, with_own_errors
from mse.data_files.vocabulary import file_title, own_name, titled_as, with_plurals, words_of
from mse.file_formats.cells import quoted
from mse.file_formats.headers import ALIASES, bare_key
from mse.utils.formatting import listed

_EFFORT_UNITS = with_plurals("day hour hr h hook trip set boat vessel kw kwday fishing")


@attrs.define(kw_only=True)
class SeriesColumns:
    """A table's columns, by what they hold.

    `fleet_catches` are headed by a scenario's fleets. `lone_errors` are the errors of indices in
    another table. `unnamed` hold amounts, but nothing says of what. `within_catch` are landings
    and discards that are not added up, because a column of `catches` holds them.
    """

    mean_length: str | None = None
    mean_weight: str | None = None
    catches: list[str] = attrs.Factory(list)
    efforts: list[str] = attrs.Factory(list)
    indices: list[str] = attrs.Factory(list)
    advice: str | None = None
    fleet_catches: list[str] = attrs.Factory(list)
    within_catch: list[str] = attrs.Factory(list)
    lone_errors: list[ErrorColumn] = attrs.Factory(list)
    unnamed: list[str] = attrs.Factory(list)

    def classified(self) -> list[str]:
        """Return every column that has been given a meaning."""
        columns = [
            self.mean_length,
            self.mean_weight,
            *self.catches,
            *self.efforts,
            *self.indices,
            self.advice,
            *self.fleet_catches,
            *(error.column for error in self.lone_errors),
        ]
        return [column for column in columns if column]

    def unclassified(self) -> list[str]:
        """Return the unnamed columns that have not been given a meaning."""
        classified = self.classified()
        return [column for column in self.unnamed if column not in classified]


def classify_columns(contents: TableContents) -> SeriesColumns:
    """Return what each column holds.

    The order matters, as each step takes only columns that the earlier ones left. The surest
    evidence comes first: the settings and headings, then a scenario's fleets, then the file's
    name, and last whether a column has errors beside it.
    """
    roles = contents.roles
    columns = SeriesColumns(unnamed=unnamed_columns(roles))
    errors = error_columns(roles)
    if contents.options.holds == "errors":
        return SeriesColumns(lone_errors=_indices_as_errors(contents, columns.unnamed) + errors)

    columns.mean_length = _mean_length_column(contents)
    columns.indices = choose_indices(contents)
    columns.advice = _amount_column(contents, "advice")
    survivors = _live_discards(contents)
    columns.unnamed = [column for column in columns.unnamed if column not in survivors]
    not_catches = _not_catches(contents, columns, errors) | survivors
    columns.catches = _catch_columns(contents, not_catches)
    columns.efforts = _single_effort(contents, columns.catches)

    _classify_by_fleet_names(contents, columns, not_catches)
    _classify_by_file_name(contents, columns)
    _classify_by_errors(contents, columns)
    # Beside ages, a mean weight is a weight at age.
    if not roles.has("age"):
        columns.mean_weight = roles.one("mean_weight")
    columns.lone_errors = _lone_errors(contents, columns, errors)

    columns.unnamed = columns.unclassified()
    return columns


def _indices_as_errors(contents: TableContents, unnamed: list[str]) -> list[ErrorColumn]:
    """In a file of errors, return the columns that are headed as their indices are."""
    kind = error_kind(file_title(contents.table)) or "se"
    like_indices = {*unnamed, *contents.roles.every("index")}
    return [
        ErrorColumn(column, kind, name_in(column))
        for column in contents.table.headers
        if column in like_indices
    ]


def _mean_length_column(contents: TableContents) -> str | None:
    roles = contents.roles
    if contents.options.layout == "means" and not roles.has("mean_length"):
        return roles.one("length")
    return roles.one("mean_length")


def _amount_column(contents: TableContents, role: str) -> str | None:
    """Return a role's column, unless it is no amount, like "advice (% change)" or "effort (cv)"."""
    roles = contents.roles
    candidates = roles.every(role)
    has_amount = any(not (vocabulary.is_share(name) or error_kind(name)) for name in candidates)
    if has_amount or named_for(contents, role):
        return roles.one(role)
    for column in candidates:
        del roles.used[column]
    return None


def _not_catches(
    contents: TableContents, columns: SeriesColumns, errors: list[ErrorColumn]
) -> set[str]:
    """Return the columns that are classified already, hold errors, or are set to another role."""
    taken = {*columns.classified(), *(error.column for error in errors)}
    for role in contents.roles.named:
        if role not in PARTS:
            taken.update(named_for(contents, role))
    return taken


def _live_discards(contents: TableContents) -> set[str]:
    """Return the columns of discards that are not all dead, and warn if none are of dead ones."""
    set_by_user = {column for part in PARTS for column in named_for(contents, part)}
    discards = [
        column
        for column in contents.table.headers
        if vocabulary.catch_part(column) == "discards" and contents.table.filled(column).any()
    ]
    with_dead = {own_name(column) for column in discards if "dead" in words_of(column)}
    left_out = set()
    for column in discards:
        if column in set_by_user or "dead" in words_of(column):
            continue
        # Beside "dead discards", plain "discards" are the live and the dead together.
        if vocabulary.is_of_survivors(column) or own_name(column) in with_dead:
            left_out.add(column)
            contents.roles.use(column, "not added: only dead discards count")
            if not with_dead:
                contents.warn(
                    f"{quoted(column)} is left out, as those fish were alive. Give the ones "
                    "that died in a column of dead discards.",
                    "live-discards",
                )
    return left_out


def _catch_columns(contents: TableContents, not_catches: set[str]) -> list[str]:
    """Return the columns that are set as the catch, or else all that are headed as some of it."""
    named = named_for(contents, "catch")
    if named:
        return named
    return [
        column
        for column in contents.table.headers
        if column not in not_catches and _is_headed_as_catch(contents, column)
    ]


def _is_headed_as_catch(contents: TableContents, column: str) -> bool:
    part = part_of(contents, column)
    if not part or contents.roles.is_switched_off(part):
        return False
    if vocabulary.EFFORT.intersection(words_of(column)):
        return False
    if contents.roles.is_numeric(column):
        return True
    # A column headed plainly "catch" is read even so, which refuses its cells that are no numbers.
    return bare_key(column) in ALIASES[part] and not _holds_only_words(contents, column)


def _holds_only_words(contents: TableContents, column: str) -> bool:
    """Return whether a column has only words, as one that names each row's kind of catch has."""
    values = contents.table.distinct(column)[0]
    return len(values) > 1 and not any(re.search(r"\d", str(value)) for value in values)


def _single_effort(contents: TableContents, catches: list[str]) -> list[str]:
    """Return the one column of effort. Several fleets' are left to `efforts_paired_with`."""
    of_fleets = [column for column in _effort_columns(contents) if _fleet_of_effort(column)]
    if len(of_fleets) > 1 and catches and not named_for(contents, "effort"):
        return []
    effort = _amount_column(contents, "effort")
    return [effort] if effort else []


def _classify_by_fleet_names(
    contents: TableContents, columns: SeriesColumns, not_catches: set[str]
) -> None:
    """Take the columns that are headed by a scenario's fleets, in place of any other catch."""
    roles = contents.roles
    # Every heading is tried, since a fleet may be called "boats", which would else be an effort.
    named_as_fleets = [
        column
        for column in contents.table.headers
        if fleet_in(contents, column) and roles.is_numeric(column)
    ]
    others = [column for column in named_as_fleets + columns.unnamed if column not in not_catches]
    of_fleets = fleet_columns(contents, list(dict.fromkeys(columns.catches + others)))
    if not of_fleets:
        return
    totals = [column for column in columns.catches if column not in of_fleets]
    for column in totals:
        roles.use(column, "not added: the fleets' own catches are")
    columns.fleet_catches = of_fleets
    columns.catches = []
    if not any(part_of(contents, column) == "discards" for column in of_fleets):
        # No fleet has discards of its own, so these are of all the fleets together.
        columns.catches = [column for column in totals if part_of(contents, column) == "discards"]
    columns.efforts = [column for column in columns.efforts if column not in of_fleets]
    columns.unnamed = [column for column in columns.unnamed if column not in of_fleets]


def _classify_by_file_name(contents: TableContents, columns: SeriesColumns) -> None:
    """Take unnamed columns for what the file is said to hold, if no other reading is left."""
    table = contents.table
    roles = contents.roles
    unnamed = columns.unnamed
    if contents.options.holds == "indices" and not named_for(contents, "index"):
        extra = [name for name in unnamed if not (columns.catches and sounds_like_catch(name))]
        columns.indices = [name for name in table.headers if name in columns.indices + extra]
        return
    if columns.classified() or not unnamed or not contents.year_column():
        return

    kind = titled_as(table)
    has_index_names = any(
        vocabulary.is_index(column) and not roles.is_numeric(column) for column in table.headers
    )
    if unnamed == [value_column(table)] and has_index_names:
        kind = "index"
    if not kind or roles.is_switched_off(kind):
        return

    are_fisheries = all(
        vocabulary.is_fishery(name) or vocabulary.is_total(name) for name in unnamed
    )
    if kind == "catch" and (len(unnamed) == 1 or are_fisheries):
        columns.catches = list(unnamed)
    elif kind == "index" and len(unnamed) == 1:
        columns.indices = list(unnamed)
    else:
        return
    shown = listed([quoted(column) for column in unnamed])
    contents.note(f"Going by the file's name, the {kind} is in {shown}.")


def _classify_by_errors(contents: TableContents, columns: SeriesColumns) -> None:
    """Take an unnamed column for an index if it has errors of its own."""
    for column in with_own_errors(contents.roles, columns.unclassified()):
        # These come last, so that the main index is one whose heading says that it is one.
        columns.indices = [*columns.indices, column]
        contents.roles.use(column, "index")
        contents.note(f"{quoted(column)} has errors of its own, and so is read as an index.")


def _lone_errors(
    contents: TableContents, columns: SeriesColumns, errors: list[ErrorColumn]
) -> list[ErrorColumn]:
    """Return the columns of errors whose index must be in another table."""
    classified = columns.classified()
    if not classified:
        return [] if columns.unnamed else errors
    if columns.indices or columns.mean_length:
        return []
    by_column = errors_by_column(contents.roles, classified)
    matched = {error for column_errors in by_column.values() for error in column_errors}
    return [
        error
        for error in errors
        if error.name
        and error not in matched
        and not vocabulary.catch_word(error.column)
        and not vocabulary.is_other_quantity(" ".join(error.name))
    ]


def efforts_paired_with(contents: TableContents, catches: list[str]) -> list[str]:
    """Return the columns of effort that are named for the same fleets as those of the catch."""
    catch_fleets = {own_name(column) for column in catches}
    efforts = _effort_columns(contents)
    paired = [column for column in efforts if _fleet_of_effort(column) in catch_fleets]
    one_for_each_fleet = len({_fleet_of_effort(column) for column in paired}) == len(paired)
    if paired and one_for_each_fleet and (len(paired) > 1 or len(catch_fleets) == 1):
        return paired
    if not efforts:
        return []
    effort = contents.roles.one("effort")
    return [effort] if effort else []


def _effort_columns(contents: TableContents) -> list[str]:
    """Return every column of numbers that is headed as an amount of effort."""
    table = contents.table
    roles = contents.roles
    if roles.is_switched_off("effort"):
        return []
    return [
        column
        for column in table.headers
        if vocabulary.EFFORT.intersection(words_of(column))
        and not (vocabulary.is_rate(column) or vocabulary.is_share(column) or error_kind(column))
        and table.filled(column).any()
        and roles.is_numeric(column)
    ]


def _fleet_of_effort(heading: str) -> frozenset[str]:
    """Return the words that name an effort's fleet: "trawl" in "trawl effort (days)"."""
    return own_name(heading) - _EFFORT_UNITS
