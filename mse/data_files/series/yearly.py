"""Give each column of a table of yearly series its meaning, and read each species' rows."""

import re

import attrs
import numpy as np

from mse.data_files import vocabulary as headings
from mse.data_files.contents import TableContents, YearlySeries, list_years, span
from mse.data_files.fleets import fleet_catches, fleet_columns, fleet_in, fleet_labels
from mse.data_files.roles import (
    ErrorColumn,
    error_columns,
    error_kind,
    errors_by_column,
    name_in,
)
from mse.data_files.series import unnamed_columns as unknown
from mse.data_files.series.catch_columns import (
    PARTS,
    choose_catch,
    named_for,
    part_of,
    sounds_like_catch,
)
from mse.data_files.series.catches import advice, catch_and_effort
from mse.data_files.series.indices import choose_indices, indices, lone_errors
from mse.data_files.series.long_form import value_column
from mse.data_files.series.means import add_mean_weights, add_means
from mse.data_files.series.rows import label_columns
from mse.data_files.series.series_table import SeriesTable
from mse.data_files.vocabulary import file_title, own_name, titled_as, words_of
from mse.file_formats.cells import quoted
from mse.file_formats.find_table import list_rows
from mse.file_formats.headers import ALIASES, bare_key
from mse.utils.arrays import Ints
from mse.utils.formatting import counted, listed

_EFFORT_UNITS = headings.vocabulary("day hour hr h hook trip set boat vessel kw kwday fishing")


@attrs.define(kw_only=True)
class _Columns:
    """A table's columns by what they hold. `lone_errors` are those of another table's indices."""

    mean: str | None = None
    weight: str | None = None
    catches: list[str] = attrs.Factory(list)
    efforts: list[str] = attrs.Factory(list)
    indices: list[str] = attrs.Factory(list)
    advice: str | None = None
    lone_errors: list[ErrorColumn] = attrs.Factory(list)
    unnamed: list[str] = attrs.Factory(list)
    of_fleets: list[str] = attrs.Factory(list)

    def values(self) -> list[str]:
        every = (
            self.mean,
            self.weight,
            *self.catches,
            *self.efforts,
            *self.indices,
            self.advice,
            *self.of_fleets,
        )
        return [*filter(None, every), *(each.column for each in self.lone_errors)]


def add_yearly(contents: TableContents) -> None:
    """Add a table's series, mean lengths and mean weights to its stocks."""
    table, roles = contents.table, contents.roles
    year = contents.year_column()
    columns = _find_columns(contents)
    if not (values := columns.values()):
        raise unknown.nothing_known(contents, columns.unnamed)
    if year is None and not columns.mean and len(table) > 1:
        raise unknown.no_year(contents)
    if not np.any([table.filled(each) for each in values]):
        raise contents.error(f"{quoted(values[0])} is empty. Check that it is the right file.")
    errors = errors_by_column(roles, values)
    beside = [each.column for own in errors.values() for each in own]
    beside += [e for role in ("count", "lc") if columns.mean for e in roles.every(role)]
    beside += roles.peek("count") if columns.weight else []
    read = {*values, *columns.unnamed, *beside}
    has_values = np.any([table.filled(each) for each in read], axis=0)
    if not has_values.all():
        contents.note(f"There are no values in {list_rows(table.rows[~has_values])}.")
        contents.table = table.where(has_values)
    years = contents.years()
    stated = [each for each in columns.catches if contents.table.filled(each).any()]
    # A column with errors of its own is a series of its own.
    maybe = [each for each in columns.unnamed if each not in errors or sounds_like_catch(each)]
    maybe = [each for each in maybe if not _is_code(contents, each, years)]
    if not _has_fleet_rows(contents):
        columns.catches = choose_catch(contents, years, stated, maybe)
        _warn_of_blank_catches(contents, columns.catches, stated, years)
    if not columns.of_fleets:
        columns.efforts = columns.efforts or _paired_efforts(contents, columns.catches)
    amounts = frozenset({*values, *beside, *maybe, *columns.efforts})
    species, of_species = contents.labels("species", "")
    for place, name in enumerate(species):
        rows = of_species == place
        own = attrs.evolve(contents, table=contents.table.where(rows))
        series = SeriesTable(
            contents=own,
            whole=table,
            species=name,
            years=years[rows],
            errors=errors,
            value_columns=amounts,
        )
        _add_species(series, columns)
        contents.unit = own.unit
    _account_for_the_rest(contents, columns, errors)
    _describe(contents)


def _find_columns(contents: TableContents) -> _Columns:
    table, roles, options = contents.table, contents.roles, contents.options
    found = _Columns(unnamed=unknown.unnamed_columns(roles))
    errors = error_columns(roles)
    if options.holds == "errors":
        kind = error_kind(file_title(table)) or "se"
        plain = [e for e in table.headers if e in found.unnamed or e in roles.every("index")]
        return _Columns(lone_errors=[ErrorColumn(e, kind, name_in(e)) for e in plain] + errors)
    as_means = options.layout == "means" and not roles.has("mean_length")
    found.mean = roles.one("length" if as_means else "mean_length")
    found.indices = choose_indices(contents)
    for column in _only_amounts(contents, "advice"):
        found.advice = column if len(roles.every("advice")) == 1 else roles.one("advice")
    taken = {found.mean, found.advice, *found.indices, *(each.column for each in errors)}
    taken |= {
        column for role in roles.named if role not in PARTS for column in named_for(contents, role)
    }
    found.catches = named_for(contents, "catch") or [
        each
        for each in table.headers
        if each not in taken
        and (part := part_of(contents, each))
        and roles.named.get(part) is not False
        and (
            roles.is_numeric(each)
            or (bare_key(each) in ALIASES[part] and not _is_text(contents, each))
        )
        and not headings.EFFORT.intersection(words_of(each))
    ]
    if len(_efforts_by_fleet(contents)) < 2 or not found.catches or named_for(contents, "effort"):
        found.efforts = [roles.one("effort") or ""] if _only_amounts(contents, "effort") else []
    # A fleet may be called "boats", which would else be an effort.
    named = [e for e in table.headers if fleet_in(contents, e) and roles.is_numeric(e)]
    maybe = [each for each in (*named, *found.unnamed) if each not in taken]
    found.of_fleets = fleet_columns(contents, list(dict.fromkeys(found.catches + maybe)))
    if found.of_fleets:
        found.efforts = [each for each in found.efforts if each not in found.of_fleets]
        for column in set(found.catches) - set(found.of_fleets):
            roles.use(column, "not added: the fleets' own catches are")
        found.catches, found.unnamed = [], [e for e in found.unnamed if e not in found.of_fleets]
    _read_by_title(contents, found)
    unread = [each for each in found.unnamed if each not in found.values()]
    for column in unknown.with_own_errors(roles, unread):
        # These come last, so that the main index is one whose heading says that it is one.
        found.indices = [*found.indices, column]
        roles.use(column, "index")
        contents.note(f"{quoted(column)} has errors of its own, and so is read as an index.")
    # Beside ages, it is a weight at age.
    found.weight = None if roles.has("age") else roles.one("mean_weight")
    if not found.values():
        found.lone_errors = [] if found.unnamed else errors
    elif not (found.indices or found.mean):
        owned = errors_by_column(roles, found.values())
        found.lone_errors = [
            e
            for e in errors
            if e.name
            and not any(e in own for own in owned.values())
            and not headings.catch_word(e.column)
            and not headings.is_other_quantity(" ".join(e.name))
        ]
    found.unnamed = [each for each in found.unnamed if each not in found.values()]
    return found


def _has_fleet_rows(contents: TableContents) -> bool:
    """Return whether any column's labels name a scenario's fleets."""
    table = contents.table
    labels = (
        e for e in table.headers if contents.options.fleets and not contents.roles.is_numeric(e)
    )
    return any(
        fleet_in(contents, str(each))
        for column in labels
        for each in table.distinct(column)[0][:100]
    )


def _is_text(contents: TableContents, column: str) -> bool:
    """Return whether a column has only words, as one that names each row's kind of catch has."""
    values = contents.table.distinct(column)[0]
    return len(values) > 1 and not any(re.search(r"\d", str(each)) for each in values)


def _only_amounts(contents: TableContents, role: str) -> list[str]:
    """Return a role's columns, but for those such as "advice (% change)" or "effort (cv)"."""
    roles = contents.roles
    found = named_for(contents, role) or [
        each for each in roles.every(role) if not (headings.is_share(each) or error_kind(each))
    ]
    for column in set(roles.every(role)) - set(found):
        del roles.used[column]
    return found


def _read_by_title(contents: TableContents, found: _Columns) -> None:
    """Take columns for what the file's name says, where their headings leave no other reading."""
    table, roles, unnamed = contents.table, contents.roles, found.unnamed
    if contents.options.holds == "indices" and not named_for(contents, "index"):
        extra = [each for each in unnamed if not (found.catches and sounds_like_catch(each))]
        found.indices = [each for each in table.headers if each in found.indices + extra]
        return
    if found.values() or not unnamed or not contents.year_column():
        return
    kind = titled_as(table)
    names = [e for e in table.headers if headings.is_index(e) and not roles.is_numeric(e)]
    if unnamed == [value_column(table)] and names:
        kind = "index"
    fleets = all(headings.is_fishery(each) or headings.is_total(each) for each in unnamed)
    if (
        kind
        and roles.named.get(kind) is not False
        and (len(unnamed) == 1 or (fleets and kind == "catch"))
    ):
        (found.catches if kind == "catch" else found.indices).extend(unnamed)
        shown = listed(list(map(quoted, unnamed)))
        contents.note(f"Going by the file's name, the {kind} is in {shown}.")


def _efforts_by_fleet(contents: TableContents) -> list[str]:
    """Return the columns of effort whose headings name a fleet."""
    return [e for e in _effort_columns(contents) if own_name(e) - _EFFORT_UNITS]


def _effort_columns(contents: TableContents) -> list[str]:
    table, roles = contents.table, contents.roles
    return [
        each
        for each in table.headers
        if headings.EFFORT.intersection(words_of(each))
        and not (headings.is_rate(each) or headings.is_share(each) or error_kind(each))
        and roles.named.get("effort") is not False
        and table.filled(each).any()
        and roles.is_numeric(each)
    ]


def _paired_efforts(contents: TableContents, catches: list[str]) -> list[str]:
    """Return the columns of effort that are named for the same fleets as those of the catch."""
    fleets, every = {own_name(each) for each in catches}, _effort_columns(contents)
    paired = [each for each in every if own_name(each) - _EFFORT_UNITS in fleets]
    distinct = len({own_name(each) - _EFFORT_UNITS for each in paired}) == len(paired) > 0
    if distinct and (len(paired) > 1 or len(fleets) == 1):
        return paired
    return list(filter(None, [contents.roles.one("effort")])) if every else []


def _is_code(contents: TableContents, column: str, years: Ints) -> bool:
    """Return whether a column has a few whole numbers that recur, and tell a year's rows apart."""
    values, places = contents.table.distinct(column)
    whole = all(re.fullmatch(r"\d+(\.0)?", str(each)) for each in values)
    divides = len(set(zip(years.tolist(), places.tolist(), strict=True))) > len(set(years.tolist()))
    return whole and divides and 2 * len(values) <= len(places) and not sounds_like_catch(column)


def _warn_of_blank_catches(
    contents: TableContents, chosen: list[str], stated: list[str], years: Ints
) -> None:
    table = contents.table
    known = np.isin(years, years[np.any([table.filled(e) for e in chosen] or [years < 0], axis=0)])
    for column in stated:
        if (lost := table.filled(column) & ~known).any():
            when = list_years(np.unique(years[lost]))
            contents.warnings.append(f"The catch is blank in {when}, though {column} is not.")
            return


def _add_species(series: SeriesTable, columns: _Columns) -> None:
    labels, found = label_columns(series), list[YearlySeries]()
    if columns.mean:
        add_means(series, labels, columns.mean)
    if columns.weight:
        add_mean_weights(series, labels, columns.weight)
    split = (
        fleet_labels(series, labels) if series.contents.options.fleets and columns.catches else None
    )
    if columns.efforts or (columns.catches and not split):
        totals = catch_and_effort(
            series, labels, columns.catches or columns.of_fleets, columns.efforts
        )
        found += [e for e in totals if e.kind != "catch" or not (split or columns.of_fleets)]
    if split or columns.of_fleets:
        found += fleet_catches(
            series, labels, columns.catches if split else columns.of_fleets, split
        )
    if columns.advice:
        found.append(advice(series, labels, columns.advice))
    for column in columns.indices:
        found += indices(series, labels, column, first=column == columns.indices[0])
    for error in columns.lone_errors:
        found += lone_errors(series, labels, error)
    series.contents.stock(series.species).series += [each for each in found if each.values]


def _account_for_the_rest(
    contents: TableContents, columns: _Columns, errors: dict[str, list[ErrorColumn]]
) -> None:
    table, roles = contents.table, contents.roles
    for column in roles.unused():
        cells = [str(each) for each in table.distinct(column)[0] if each != ""]
        if len(cells) < 100 and all(any(h.startswith(c) for h in table.headers) for c in cells):
            roles.use(column, "what each row's value is")
    owned = {each for own in errors.values() for each in own}
    loose = [
        e.column for e in error_columns(roles) if e not in owned and e.column not in roles.used
    ]
    if loose and columns.indices:
        contents.warnings.append(
            f"No index is known to have the errors in {listed(list(map(quoted, loose)))}. Head "
            f'them with its name, as in "{columns.indices[0]} se".'
        )
    if not (named_for(contents, "index") or named_for(contents, "catch") or columns.mean):
        ask = bool(columns.indices) and not columns.catches
        unknown.account_for(contents, columns.unnamed, columns.indices, ask)


def _describe(contents: TableContents) -> None:
    stocks = contents.stocks.values()
    if means := [each for stock in stocks for each in stock.means]:
        fish = np.nansum([each.fish for each in means])
        of_fish = f" of {fish:,.0f} fish" if fish else ""
        count = counted(len(means), "mean length")
        contents.description.append(f"{count}{of_fish} in {span([each.year for each in means])}")
    if years := [each.year for stock in stocks for each in stock.weights]:
        contents.description.append(f"{counted(len(years), 'mean weight')} in {span(years)}")
    covered: dict[str, list[int]] = {}
    for series in (each for stock in stocks for each in stock.series):
        name = (
            series.name
            if series.name.lower().startswith(f"{series.kind} (")
            else series.kind
            if series.name.lower() == series.kind
            else f"{series.kind} ({series.name})"
        )
        covered.setdefault(name, []).extend(series.values)
    contents.description += [f"{name} in {span(each)}" for name, each in covered.items()]
