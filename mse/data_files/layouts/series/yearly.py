"""Tables with a row for each year: catch, effort, indices, advice and published mean lengths."""

import attrs
import numpy as np
import pandas as pd

from mse.core.length_samples import MeanLength
from mse.data_files.formats.cells import quoted
from mse.data_files.formats.find_table import list_rows
from mse.data_files.formats.headers import tokens
from mse.data_files.layouts.table_contents import (
    UNNAMED_SOURCE,
    TableContents,
    YearlySeries,
    list_years,
    span,
)
from mse.utils.arrays import Bools, Floats, Ints
from mse.utils.errors import InputError
from mse.utils.formatting import counted

_VALUES = ("mean_length", "catch", "landings", "effort", "index", "advice")
_LARGEST_CV = 5


def add_yearly(contents: TableContents) -> None:
    """Add a table's series and mean lengths to its stocks."""
    table, roles = contents.table, contents.roles
    as_means = contents.options.layout == "means" and not roles.has("mean_length")
    mean = roles.one("length" if as_means else "mean_length")
    values = [each for role in _VALUES for each in roles.every(role)] + ([mean] if mean else [])
    if not values:
        raise contents.error(
            f"no column is known as a length, mean length, catch, effort or index. It has "
            f"{', '.join(map(quoted, table.headers[:12]))}. Rename one, or say which is which, as "
            f"in --set columns.length={quoted(table.headers[-1])}."
        )
    year = contents.year_column()
    if year is None and not mean and len(table) > 1:
        raise contents.error(
            "no column is known as the year. Add one, or name it, as in "
            f"--set columns.year={quoted(table.headers[0])}."
        )
    has_values = np.any([table.filled(each) for each in values + roles.every("discards")], axis=0)
    if not has_values.any():
        raise contents.error(f"{quoted(values[0])} is empty. Check that it is the right file.")
    if not has_values.all():
        contents.note(f"There are no values in {list_rows(table.rows[~has_values])}.")
        contents.table = table.where(has_values)
    years = contents.years()
    species, of_species = contents.labels("species", "")
    for place, name in enumerate(species):
        rows = of_species == place
        own = attrs.evolve(contents, table=contents.table.where(rows))
        if mean:
            _add_means(own, name, years[rows], mean)
        contents.stock(name).series += _series(own, name, years[rows])
        contents.unit = own.unit
    stocks = contents.stocks.values()
    if means := [each for stock in stocks for each in stock.means]:
        fish = np.nansum([each.fish for each in means])
        of_fish = f" of {fish:,.0f} fish" if fish else ""
        count = counted(len(means), "mean length")
        contents.description.append(f"{count}{of_fish} in {span([each.year for each in means])}")
    covered: dict[str, list[int]] = {}
    for series in (each for stock in stocks for each in stock.series):
        name = (
            series.kind if series.name.lower() == series.kind else f"{series.kind} ({series.name})"
        )
        covered.setdefault(name, []).extend(series.values)
    contents.description += [f"{name} in {span(each)}" for name, each in covered.items()]


def _refuse_repeats(contents: TableContents, column: str, rows: Bools, *keys: Ints) -> None:
    again = np.zeros(len(rows), dtype=bool)
    again[rows] = pd.DataFrame(np.transpose(keys)[rows]).duplicated()
    problem = (
        "is a second value for its year. Keep one row for each year, or name the column that tells "
        "the rows apart with --set columns.source=NAME, columns.fleet=NAME or columns.species=NAME."
    )
    contents.table.check(again, column, problem)


def _add_means(contents: TableContents, species: str, years: Ints, column: str) -> None:
    table, roles, stock = contents.table, contents.roles, contents.stock(species)
    scale = contents.length_scale(column)

    def lengths_in(other: str) -> Floats:
        """Read a column in the unit of the means, unless it states its own."""
        return contents.amounts(other) * (
            contents.length_scale(other) if table.unit(other) else scale
        )

    means = contents.amounts(column) * scale
    known = np.isfinite(means)
    table.check(means == 0, column, "is not a mean length. Leave it blank if there were no fish.")
    sources, of_source = contents.labels("source", UNNAMED_SOURCE)
    _refuse_repeats(contents, column, known, years, of_source)
    count, named = roles.one("count"), roles.one("mean_length_se")
    fish = contents.amounts(count)
    if count:
        table.check(known & (fish == 0), count, "fish cannot have a mean length. Correct the row.")
    errors = np.full(len(table), np.nan)
    if error := (named, "se") if named else roles.error_of(column):
        name, kind = error
        errors = _cvs(contents, name) * means if kind == "cv" else lengths_in(name)
        if kind == "sd":
            errors = errors / np.sqrt(np.where(fish > 0, fish, np.nan))
            contents.note(f"The standard error is {quoted(name)} over the square root of n.")
    for i in np.flatnonzero(known):
        mean, se, n = float(means[i]), float(errors[i]), float(fish[i])
        source = sources[of_source[i]]
        stock.means.append(MeanLength(year=int(years[i]), mean=mean, se=se, fish=n, source=source))
    if lc := roles.one("lc"):
        cutoffs = lengths_in(lc)
        given = known & (cutoffs > 0)
        if given.any():
            stock.lc = float(cutoffs[given][0])
            problem = f"differs from {stock.lc:g} above. Give means from one lc for each species."
            table.check(given & (cutoffs != stock.lc), lc, problem)
            problem = "is above the mean length of the fish from it up. Give both in one unit."
            table.check(given & (cutoffs > means), lc, problem)


def _cvs(contents: TableContents, column: str) -> Floats:
    cvs = contents.amounts(column)
    if "%" in column or {"percent", "pct"} & set(tokens(column)):
        cvs = np.where(
            [each.endswith("%") for each in contents.table.texts(column)], cvs, cvs / 100
        )
    problem = 'is too large for a CV. If it is a percentage, head the column "CV (%)".'
    contents.table.check(cvs > _LARGEST_CV, column, problem)
    return cvs


def _by_year(years: Ints, values: Floats) -> dict[int, float]:
    """Return each year's sum, leaving out years with no value."""
    known = np.isfinite(values)
    distinct, places = np.unique(years[known], return_inverse=True)
    return dict(zip(distinct.tolist(), np.bincount(places, values[known]).tolist(), strict=True))


def _catch(contents: TableContents, years: Ints) -> tuple[list[str], Floats]:
    """Return the columns that make up the catch, and their sum."""
    table, roles = contents.table, contents.roles
    components = roles.every("landings") + roles.every("discards")
    columns = roles.every("catch") if "catch" in roles.named else [roles.one("catch") or ""]
    columns = [each for each in columns if each and table.filled(each).any()]
    if columns and components:
        contents.note(f"The catch is {quoted(columns[0])}, not {' + '.join(components)}.")
        if (lost := table.filled(components[0]) & ~table.filled(columns[0])).any():
            when = list_years(years[lost])
            contents.warnings.append(
                f"The catch is blank in {when}, though {components[0]} is not."
            )
    elif roles.has("landings"):
        columns = [roles.one("landings") or "", *filter(None, [roles.one("discards")])]
    if not columns:
        for each in components:
            del roles.used[each]
        return [], np.full(len(table), np.nan)
    if len({table.unit(each) for each in columns} - {None}) > 1:
        raise contents.error(
            f"{' and '.join(map(quoted, columns))} differ in unit. Give both in one."
        )
    values = np.array([contents.amounts(each) for each in columns])
    known = np.isfinite(values).any(axis=0)
    for column, each in zip(columns, values, strict=True):
        if (lacking := known & np.isnan(each)).any():
            when = list_years(np.unique(years[lacking]))
            contents.warnings.append(
                f"{quoted(column)} is blank in {when}, and adds no catch there."
            )
    return columns, np.where(known, np.nansum(values, axis=0), np.nan)


def _periods(contents: TableContents) -> Ints:
    """Return what tells one year's rows apart in time: their dates, months or quarters."""
    table = contents.table
    columns = [contents.year_column(), table.find("month", "quarter")]
    contents.roles.used |= {columns[1]: "part of the year"} if columns[1] else {}
    places = [table.distinct(each)[1] for each in columns if each] or [
        np.zeros(len(table), np.int64)
    ]
    return np.asarray(places[0] * len(table) + places[-1])


def _series(contents: TableContents, species: str, years: Ints) -> list[YearlySeries]:
    table, roles = contents.table, contents.roles
    columns, catch = _catch(contents, years)
    effort_column, found = roles.one("effort"), []
    effort = contents.amounts(effort_column)
    fleets, of_fleet = contents.labels("fleet", "")
    name, unit = " + ".join(columns), table.unit(columns[0]) if columns else None
    for column, values in ((columns[0] if columns else None, catch), (effort_column, effort)):
        if column:
            _refuse_repeats(contents, column, np.isfinite(values), _periods(contents), of_fleet)
    if len(fleets) > 1 and columns and effort_column:
        names = np.array(fleets, dtype=object)[of_fleet]
        found += _standardised(contents, species, years, names, catch, effort, unit)
    else:
        if len(fleets) > 1 and effort_column:
            raise contents.error(
                "the effort of several fleets cannot be added up. Add their catches."
            )
        found.append(YearlySeries("catch", name, _by_year(years, catch), unit))
        found.append(YearlySeries("effort", effort_column or "", _by_year(years, effort)))
        rows = pd.Series(np.isfinite(catch) | np.isfinite(effort)).groupby(years).sum()
        if rows.max() > 1:
            contents.note("Catch and effort on rows of the same year are added up.")
            if len(short := rows.index[(rows > 0) & (rows < rows.max())]):
                when = list_years(list(short))
                contents.warnings.append(f"Fewer rows make up the total in {when}. Check for gaps.")
    if advice := roles.one("advice"):
        _refuse_repeats(contents, advice, table.filled(advice), years)
        values = contents.amounts(advice)
        found.append(YearlySeries("advice", advice, _by_year(years, values), table.unit(advice)))
    for column in roles.every("index"):
        found += _indices(contents, column, years)
    return [each for each in found if each.values]


def _indices(contents: TableContents, column: str, years: Ints) -> list[YearlySeries]:
    """Return a column's index, or one for each source or fleet."""
    roles, values = contents.roles, contents.amounts(column)
    names, of_name = contents.labels("source" if roles.has("source") else "fleet", "")
    _refuse_repeats(contents, column, np.isfinite(values), years, of_name)
    error = roles.error_of(column)
    for kind in ("se", "cv"):
        sole = len(roles.every("index")) == 1 and error is None
        set_by_user = f"index_{kind}" in roles.named and column == roles.every("index")[0]
        if (sole or set_by_user) and (named := roles.one(f"index_{kind}")):
            error = named, kind
    cvs = np.full(len(values), np.nan)
    if error and error[1] == "cv":
        cvs = _cvs(contents, error[0])
    elif error:
        cvs = contents.amounts(error[0]) / np.where(values > 1e-30, values, np.nan)
        contents.note(f"The CV of {quoted(column)} is {quoted(error[0])} over it.")
    found = []
    for place, name in enumerate(names):
        rows = (of_name == place) & np.isfinite(values)
        label = f"{name} {column}" if len(names) > 1 else column
        known, errors = _by_year(years[rows], values[rows]), _by_year(years[rows], cvs[rows])
        found.append(YearlySeries("index", label, known, cvs=errors))
    return found


def _standardised(
    contents: TableContents,
    species: str,
    years: Ints,
    fleets: np.ndarray,
    catch: Floats,
    effort: Floats,
    unit: str | None,
) -> list[YearlySeries]:
    from mse.data_files.layouts.series.fishing_power import standardise

    try:
        result = standardise(years, fleets, catch, effort)
    except ValueError as error:
        raise InputError(f"{contents.table.name}: {species and f'{species}: '}{error}") from None
    contents.note(result.note)
    exhibit = result.exhibit
    if species:
        name, title = "-".join([exhibit.name, *tokens(species)]), f"{species}: {exhibit.title}"
        exhibit = attrs.evolve(exhibit, name=name, title=title)
    contents.exhibits.append(exhibit)
    when = np.asarray(result.years)
    cvs = _by_year(when, result.index_cv)
    return [
        YearlySeries("catch", "all fleets", _by_year(when, result.catch), unit),
        YearlySeries("effort", "standardised", _by_year(when, result.effort)),
        YearlySeries("index", "standardised CPUE", _by_year(when, result.index), cvs=cvs),
    ]
