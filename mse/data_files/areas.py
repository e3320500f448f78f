"""A table of density by year and area, which says which areas are closed to fishing."""

import attrs
import numpy as np
import pandas as pd

from mse.core.data import AreaData
from mse.data_files.contents import (
    SpeciesEntries,
    TableContents,
    YearlySeries,
    span,
)
from mse.data_files.roles import Roles, errors_by_column, named_columns
from mse.data_files.series.indices import choose_indices, values_and_cvs
from mse.data_files.series.series_table import SeriesTable
from mse.data_files.totals import without_total_labels
from mse.data_files.vocabulary import closed_flags, protection_column
from mse.file_formats.cells import quoted
from mse.file_formats.headers import bare_key
from mse.file_formats.questions import PossibleAnswer
from mse.utils.formatting import counted, listed

_NAMES = ("area", "areaname", "zone", "site", "location", "region", "name")
_SIZES = ("size", "areasize", "cells", "areakm2", "areaha", "km2", "hectares", "share", "area")
_OTHER_DATA = ("catch", "landings", "discards", "effort", "advice", "mean_length")


@attrs.frozen(eq=False, kw_only=True)
class AreaIndex(YearlySeries):
    """One area's index. `closed` has every year that has a row, and `size` is the latest."""

    closed: dict[int, bool]
    size: float | None


@attrs.frozen
class AreaColumns:
    """The columns that name each row's area, say if it is closed, and give its size."""

    name: str | None
    closed: str
    size: str | None


def find_areas(roles: Roles) -> AreaColumns | None:
    """Return the columns of a table that has an index of closed and open areas side by side."""
    table = roles.table

    def chosen(role: str, usual: list[str]) -> str | None:
        given = roles.peek(role) or ([] if roles.named.get(role) is False else usual)
        return next((each for each in given if table.filled(each).any()), None)

    def headed(names: tuple[str, ...], columns: list[str]) -> list[str]:
        return [each for name in names for each in columns if bare_key(each) == name]

    pooled = named_columns(table, roles.options.pooled)
    free = [each for each in roles.free() if each not in pooled]
    closed = chosen("closed", list(filter(None, [protection_column(table, free)])))
    lengths = [each for each in roles.peek("length") if bare_key(each) != "size"]
    if not closed or not roles.has("index") or lengths or roles.has("lower") or roles.has("age"):
        return None
    # Beside a column of names, "area" is a size.
    name = chosen("area", sorted(headed(_NAMES, free), key=roles.is_numeric))
    if not name and (roles.has("source") or roles.has("fleet")):
        return None
    years = [table.codes(each) for each in roles.peek("year")[:1]] or [np.zeros(len(table), int)]
    if pd.Series(table.codes(name or closed)).groupby(years[0]).nunique().max() < 2:
        return None
    sizes = headed(_SIZES, [each for each in (*free, *roles.peek("length")) if each != name])
    return AreaColumns(name, closed, chosen("size", list(filter(roles.is_numeric, sizes))))


def add_areas(contents: TableContents, columns: AreaColumns) -> None:
    """Add each area's index to a table's stocks."""
    roles = contents.roles
    if others := [each for role in _OTHER_DATA for each in roles.peek(role)]:
        raise contents.error(
            f"holds an index by area, and {listed(list(map(quoted, others)))} too. Move "
            f"{'that' if len(others) == 1 else 'those'} to a file of its own."
        )
    contents.table = table = without_total_labels(contents.table, [columns.name or columns.closed])
    index = _index_column(contents)
    flags = closed_flags(table, columns.closed)
    problem = "Write yes if the area was closed to all fishing in that year, and else no."
    table.check(np.isnan(flags), columns.closed, problem)
    names, places = ["rest", "reserve"], flags.astype(np.int64)
    roles.use(columns.closed, "closed to fishing, or open")
    if columns.name:
        names, places = contents.labels_in(columns.name)
        roles.use(
            columns.name, "area" + ", and whether it is closed" * (columns.name in roles.used)
        )
    sizes = contents.amounts(columns.size)
    if columns.size:
        table.check(sizes == 0, columns.size, "is no size. Give one above 0.")
        roles.use(columns.size, "size of the area")
    years, (species, of_species) = contents.years(), contents.labels("species", "")
    rows = pd.DataFrame({"species": of_species, "area": places, "year": years})
    problem = "has another row for this year. Keep one, or give each area its own name."
    table.check(rows.duplicated().to_numpy(), columns.name or columns.closed, problem)
    series = SeriesTable(
        contents=contents,
        whole=table,
        species="",
        years=years,
        errors=errors_by_column(roles, [index]),
        value_columns=frozenset([index]),
    )
    values, cvs = values_and_cvs(series, index)
    roles.use(index, "index of the area")
    rows = rows.assign(value=values, cv=cvs, closed=flags == 1, size=sizes)
    for _, own in rows.sort_values("year").groupby(["species", "area"]):
        name, area = species[own["species"].iloc[0]], names[own["area"].iloc[0]]
        contents.stock(name).series.append(_series(area, own.set_index("year")))
    contents.description.append(
        f"an index of {counted(len(set(places)), 'area')} in {span(years)}, with "
        f"{listed([quoted(names[e]) for e in np.unique(places[flags == 1])]) or 'none'} closed"
    )
    if basis := table.find("basis"):
        roles.use(basis, "what the index counts")
        _note_basis(contents, table.texts(basis).tolist(), [species[each] for each in of_species])


def _note_basis(contents: TableContents, bases: list[str], species: list[str]) -> None:
    """Repeat what the index counts, and after its last comma, how the areas were compared."""
    said = {name: basis for name, basis in zip(species, bases, strict=True) if basis}
    if len(set(said.values())) == 1:
        contents.note(f"The index is of {next(iter(said.values()))}.")
    elif said:
        ends = {each.rpartition(", ")[2] for each in said.values()}
        end = f", {ends.pop()}" if len(ends) == 1 else ""
        each = [f"{basis.removesuffix(end)} ({name})" for name, basis in said.items()]
        contents.note(f"The index is of {listed(each)}{end}.")


def _index_column(contents: TableContents) -> str:
    found = choose_indices(contents)
    if len(found) > 1:
        raise contents.error(
            f"{listed(list(map(quoted, found)))} could each be the index of an area.",
            *(PossibleAnswer.of("to use that one", {"columns.index": each}) for each in found),
        )
    if not (found and contents.table.filled(found[0]).any()):
        raise contents.error("the index is empty. Check that it is the right file.")
    return found[0]


def _series(name: str, rows: pd.DataFrame) -> AreaIndex:
    values, cvs, closed = (
        dict(zip(map(int, rows[each].dropna().index), rows[each].dropna().tolist(), strict=True))
        for each in ("value", "cv", "closed")
    )
    size = float(rows["size"].dropna().iloc[-1]) if rows["size"].notna().any() else None
    return AreaIndex("area", name, values, cvs=cvs, closed=closed, size=size)


def area_data(entries: SpeciesEntries, years: range) -> dict[str, AreaData]:
    """Return a stock's areas. In a year with no row, an area is as it was last said to be."""
    found = [(c, s) for c, each in entries for s in each.series if isinstance(s, AreaIndex)]
    if not found:
        return {}
    contents, areas = found[0][0], [series for _, series in found]
    if (last := found[-1][0]) is not contents:
        raise last.error(
            f"holds an index by area, as {contents.table.name} does. Put all areas and years in "
            "one file, in one unit."
        )
    unsized = [each.name for each in areas if each.size is None]
    if 0 < len(unsized) < len(areas):
        raise contents.error(f"{quoted(unsized[0])} has no size. Give every area one, or none.")
    if len(unsized) > 2:
        contents.warnings.append("The areas have no sizes, so each counts the same in a mean.")

    def yearly(values: dict[int, float] | dict[int, bool]) -> "pd.Series[float]":
        return pd.Series([values.get(year, np.nan) for year in years], dtype=float)

    return {
        each.name: AreaData(
            index=yearly(each.values),
            index_cv=yearly(each.cvs),
            closed=yearly(each.closed).ffill().bfill(),
            size=each.size or 1.0,
        )
        for each in areas
    }
