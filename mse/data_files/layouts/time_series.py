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


def add_yearly(part: TableContents) -> None:
    """Add a table's series and mean lengths to its stocks."""
    grid, roles = part.grid, part.roles
    as_means = part.options.layout == "means" and not roles.has("mean_length")
    mean = roles.one("length" if as_means else "mean_length")
    values = [each for role in _VALUES for each in roles.every(role)] + ([mean] if mean else [])
    if not values:
        raise part.error(
            f"no column is known as a length, mean length, catch, effort or index. It has "
            f"{', '.join(map(quoted, grid.headers[:12]))}. Rename one, or say which is which, as "
            f"in --set columns.length={quoted(grid.headers[-1])}."
        )
    year = part.year_column()
    if year is None and not mean and len(grid) > 1:
        raise part.error(
            "no column is known as the year. Add one, or name it, as in "
            f"--set columns.year={quoted(grid.headers[0])}."
        )
    held = np.any([grid.filled(each) for each in values + roles.every("discards")], axis=0)
    if not held.any():
        raise part.error(f"{quoted(values[0])} is empty. Check that it is the right file.")
    if not held.all():
        grid.notes.append(f"There are no values in {list_rows(grid.rows[~held])}.")
        part.grid = grid.where(held)
    years = part.years()
    species, of_species = part.labels("species", "")
    for place, name in enumerate(species):
        rows = of_species == place
        own = attrs.evolve(part, grid=part.grid.where(rows))
        if mean:
            _add_means(own, name, years[rows], mean)
        part.stock(name).series += _series(own, name, years[rows])
        part.unit = own.unit
    stocks = part.stocks.values()
    if means := [each for stock in stocks for each in stock.means]:
        fish = np.nansum([each.fish for each in means])
        of_fish = f" of {fish:,.0f} fish" if fish else ""
        count = counted(len(means), "mean length")
        part.contents.append(f"{count}{of_fish} in {span([each.year for each in means])}")
    covered: dict[str, list[int]] = {}
    for series in (each for stock in stocks for each in stock.series):
        name = (
            series.kind if series.name.lower() == series.kind else f"{series.kind} ({series.name})"
        )
        covered.setdefault(name, []).extend(series.values)
    part.contents += [f"{name} in {span(each)}" for name, each in covered.items()]


def _refuse_repeats(part: TableContents, column: str, rows: Bools, *keys: Ints) -> None:
    again = np.zeros(len(rows), dtype=bool)
    again[rows] = pd.DataFrame(np.transpose(keys)[rows]).duplicated()
    problem = (
        "is a second value for its year. Keep one row for each year, or name the column that tells "
        "the rows apart with --set columns.source=NAME, columns.fleet=NAME or columns.species=NAME."
    )
    part.grid.check(again, column, problem)


def _add_means(part: TableContents, species: str, years: Ints, column: str) -> None:
    grid, roles, stock = part.grid, part.roles, part.stock(species)
    scale = part.length_scale(column)
    means = part.amounts(column) * scale
    known = np.isfinite(means)
    grid.check(means == 0, column, "is not a mean length. Leave it blank if there were no fish.")
    sources, of_source = part.labels("source", UNNAMED_SOURCE)
    _refuse_repeats(part, column, known, years, of_source)
    count, named = roles.one("count"), roles.one("mean_length_se")
    fish = part.amounts(count) if count else np.full(len(grid), np.nan)
    if count:
        grid.check(known & (fish == 0), count, "fish cannot have a mean length. Correct the row.")
    errors = np.full(len(grid), np.nan)
    if error := (named, "se") if named else roles.error_of(column):
        name, kind = error
        if kind == "cv":
            errors = _cvs(part, name) * means
        else:
            errors = part.amounts(name) * (part.length_scale(name) if grid.unit(name) else scale)
        if kind == "sd":
            errors = errors / np.sqrt(np.where(fish > 0, fish, np.nan))
            grid.notes.append(f"The standard error is {quoted(name)} over the square root of n.")
    for i in np.flatnonzero(known):
        mean, se, n = float(means[i]), float(errors[i]), float(fish[i])
        source = sources[of_source[i]]
        stock.means.append(MeanLength(year=int(years[i]), mean=mean, se=se, fish=n, source=source))
    if lc := roles.one("lc"):
        cutoffs = part.amounts(lc) * (part.length_scale(lc) if grid.unit(lc) else scale)
        given = known & (cutoffs > 0)
        if given.any():
            stock.lc = float(cutoffs[given][0])
            problem = f"differs from {stock.lc:g} above. Give means from one lc for each species."
            grid.check(given & (cutoffs != stock.lc), lc, problem)
            problem = "is above the mean length of the fish from it up. Give both in one unit."
            grid.check(given & (cutoffs > means), lc, problem)


def _cvs(part: TableContents, column: str) -> Floats:
    cvs = part.amounts(column)
    if "%" in column or {"percent", "pct"} & set(tokens(column)):
        cvs = np.where([each.endswith("%") for each in part.grid.texts(column)], cvs, cvs / 100)
    problem = 'is too large for a CV. If it is a percentage, head the column "CV (%)".'
    part.grid.check(cvs > _LARGEST_CV, column, problem)
    return cvs


def _by_year(years: Ints, values: Floats) -> dict[int, float]:
    """Return each year's sum, leaving out years with no value."""
    known = np.isfinite(values)
    distinct, places = np.unique(years[known], return_inverse=True)
    return dict(zip(distinct.tolist(), np.bincount(places, values[known]).tolist(), strict=True))


def _catch(part: TableContents, years: Ints) -> tuple[list[str], Floats]:
    """Return the columns that make up the catch, and their sum."""
    grid, roles = part.grid, part.roles
    parts = roles.every("landings") + roles.every("discards")
    columns = roles.every("catch") if "catch" in roles.named else [roles.one("catch") or ""]
    columns = [each for each in columns if each and grid.filled(each).any()]
    if columns and parts:
        grid.notes.append(f"The catch is {quoted(columns[0])}, not {' + '.join(parts)}.")
        if (lost := grid.filled(parts[0]) & ~grid.filled(columns[0])).any():
            when = list_years(years[lost])
            part.warnings.append(f"The catch is blank in {when}, though {parts[0]} is not.")
    elif roles.has("landings"):
        columns = [roles.one("landings") or "", *filter(None, [roles.one("discards")])]
    if not columns:
        roles.used.difference_update(parts)
        return [], np.full(len(grid), np.nan)
    if len({grid.unit(each) for each in columns} - {None}) > 1:
        raise part.error(f"{' and '.join(map(quoted, columns))} differ in unit. Give both in one.")
    values = np.array([part.amounts(each) for each in columns])
    known = np.isfinite(values).any(axis=0)
    for column, each in zip(columns, values, strict=True):
        if (lacking := known & np.isnan(each)).any():
            when = list_years(np.unique(years[lacking]))
            part.warnings.append(f"{quoted(column)} is blank in {when}, and adds no catch there.")
    return columns, np.where(known, np.nansum(values, axis=0), np.nan)


def _periods(part: TableContents) -> Ints:
    """Return what tells one year's rows apart in time: their dates, months or quarters."""
    grid = part.grid
    columns = [part.year_column(), grid.find("month", "quarter")]
    part.roles.used.update(filter(None, columns))
    places = [grid.distinct(each)[1] for each in columns if each] or [np.zeros(len(grid), np.int64)]
    return np.asarray(places[0] * len(grid) + places[-1])


def _series(part: TableContents, species: str, years: Ints) -> list[YearlySeries]:
    grid, roles = part.grid, part.roles
    columns, catch = _catch(part, years)
    effort_column, found = roles.one("effort"), []
    effort = part.amounts(effort_column) if effort_column else np.full(len(grid), np.nan)
    fleets, of_fleet = part.labels("fleet", "")
    name, unit = " + ".join(columns), grid.unit(columns[0]) if columns else None
    for column, values in ((columns[0] if columns else None, catch), (effort_column, effort)):
        if column:
            _refuse_repeats(part, column, np.isfinite(values), _periods(part), of_fleet)
    if len(fleets) > 1 and columns and effort_column:
        names = np.array(fleets, dtype=object)[of_fleet]
        found += _standardised(part, species, years, names, catch, effort, unit)
    else:
        if len(fleets) > 1 and effort_column:
            raise part.error("the effort of several fleets cannot be added up. Add their catches.")
        found.append(YearlySeries("catch", name, _by_year(years, catch), unit))
        found.append(YearlySeries("effort", effort_column or "", _by_year(years, effort)))
        rows = pd.Series(np.isfinite(catch) | np.isfinite(effort)).groupby(years).sum()
        if rows.max() > 1:
            grid.notes.append("Catch and effort on rows of the same year are added up.")
            if len(short := rows.index[(rows > 0) & (rows < rows.max())]):
                when = list_years(list(short))
                part.warnings.append(f"Fewer rows make up the total in {when}. Check for gaps.")
    if advice := roles.one("advice"):
        _refuse_repeats(part, advice, grid.filled(advice), years)
        values = part.amounts(advice)
        found.append(YearlySeries("advice", advice, _by_year(years, values), grid.unit(advice)))
    for column in roles.every("index"):
        found += _indices(part, column, years)
    return [each for each in found if each.values]


def _indices(part: TableContents, column: str, years: Ints) -> list[YearlySeries]:
    """Return a column's index, or one for each source or fleet."""
    roles, values = part.roles, part.amounts(column)
    names, of_name = part.labels("source" if roles.has("source") else "fleet", "")
    _refuse_repeats(part, column, np.isfinite(values), years, of_name)
    error = roles.error_of(column)
    for kind in ("se", "cv"):
        sole = len(roles.every("index")) == 1 and error is None
        set_by_user = f"index_{kind}" in roles.named and column == roles.every("index")[0]
        if (sole or set_by_user) and (named := roles.one(f"index_{kind}")):
            error = named, kind
    cvs = np.full(len(values), np.nan)
    if error and error[1] == "cv":
        cvs = _cvs(part, error[0])
    elif error:
        cvs = part.amounts(error[0]) / np.where(values > 1e-30, values, np.nan)
        part.grid.notes.append(f"The CV of {quoted(column)} is {quoted(error[0])} over it.")
    found = []
    for place, name in enumerate(names):
        rows = (of_name == place) & np.isfinite(values)
        label = f"{name} {column}" if len(names) > 1 else column
        known, errors = _by_year(years[rows], values[rows]), _by_year(years[rows], cvs[rows])
        found.append(YearlySeries("index", label, known, cvs=errors))
    return found


def _standardised(
    part: TableContents,
    species: str,
    years: Ints,
    fleets: np.ndarray,
    catch: Floats,
    effort: Floats,
    unit: str | None,
) -> list[YearlySeries]:
    from mse.data_files.layouts.fishing_power import standardise

    try:
        result = standardise(years, fleets, catch, effort)
    except ValueError as error:
        raise InputError(f"{part.grid.name}: {species and f'{species}: '}{error}") from None
    part.grid.notes.append(result.note)
    exhibit = result.exhibit
    if species:
        name, title = "-".join([exhibit.name, *tokens(species)]), f"{species}: {exhibit.title}"
        exhibit = attrs.evolve(exhibit, name=name, title=title)
    part.exhibits.append(exhibit)
    when = np.asarray(result.years)
    cvs = _by_year(when, result.index_cv)
    return [
        YearlySeries("catch", "all fleets", _by_year(when, result.catch), unit),
        YearlySeries("effort", "standardised", _by_year(when, result.effort)),
        YearlySeries("index", "standardised CPUE", _by_year(when, result.index), cvs=cvs),
    ]
