"""A stratified survey's samples and strata, in the plain layout or the Reef Visual Census's."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import attrs
import numpy as np
import pandas as pd

from mse.data_files.formats.options import ReadOptions
from mse.data_files.formats.table import Source, read_table
from mse.data_files.layouts.survey_columns import SurveyFile, is_census, listed, survey_files
from mse.utils.errors import InputError, OptionError, suggest

_STATION_AREA = math.pi * 7.5**2  # of the Reef Visual Census, in square metres


@attrs.frozen(eq=False, kw_only=True)
class SurveyTables:
    """A survey's rows and strata. A length is NaN where unmeasured; a missing name is "".

    `by_area` says that the strata's sizes are areas, and not numbers of cells.
    """

    name: str
    samples: pd.DataFrame
    strata: pd.DataFrame
    by_area: bool
    length_unit: str | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def species(self) -> list[str]:
        """Return the species in the order of the file, or "" alone if it names none."""
        return [name for name in self.samples["species"].unique() if name] or [""]

    def __iter__(self) -> Iterator[tuple[int | None, pd.DataFrame, pd.DataFrame]]:
        """Yield each year, with its rows and its strata."""
        if "year" not in self.samples:
            yield None, self.samples, self.strata
            return
        for year in sorted(map(int, self.samples["year"].unique())):
            yield year, _in_year(self.samples, year), _in_year(self.strata, year)


def _in_year(table: pd.DataFrame, year: int) -> pd.DataFrame:
    return table[table["year"] == year] if "year" in table else table


def read_survey(samples: Source, strata: Source, options: ReadOptions) -> SurveyTables:
    """Return a survey's two tables, checked against each other, and how they were read."""
    grids = read_table(samples, options), read_table(strata, options)
    rows, frame = survey_files(*grids, options.columns or {})
    census = is_census(frame.grid)
    if options.year:
        if "year" in rows.table:
            raise OptionError(
                "year", f"is for a file with no years, and {rows.grid.name} has them."
            )
        rows.table["year"] = options.year
    if "cell" not in rows.table and "station" in rows.table:
        rows.table = rows.table.rename(columns={"station": "cell"})
    rows.need("cell", meaning="the sampled cell")
    rows.need("count", "length", meaning="the fish")
    frame.need("cells", "area", meaning="the size of each stratum")
    for file in (rows, frame):
        file.need("stratum", meaning="the name of the stratum")
    if census:
        _from_census(rows, frame)
    _check_strata(frame, rows)
    _check_fish(rows)
    _match_strata(rows, frame)
    by_area = "cells" not in frame.table
    _check_sizes(rows, frame, by_area)
    unit = rows.unit or options.length_unit or ("cm" if census else None)
    if options.length_unit not in (None, unit):
        raise OptionError("length_unit", f"{rows.grid.name} is in {unit}. Leave this setting out.")
    _describe(rows, frame, "Reef Visual Census" if census else "plain", unit)
    return SurveyTables(
        name=Path(rows.grid.name).name,
        samples=rows.table,
        strata=frame.table,
        by_area=by_area,
        length_unit=unit,
        notes=(*rows.notes, *frame.notes),
        warnings=(*rows.warnings, *frame.warnings),
    )


def _from_census(rows: SurveyFile, frame: SurveyFile) -> None:
    """Name each stratum by its habitat, its protection and, if there are several, its region."""
    rows.need("prot", meaning="the stratum's protection")
    regions = [name for file in (rows, frame) for name in file.table.get("region", ())]
    several = len(set(map(str.casefold, regions))) > 1
    for file in (rows, frame):
        file.table["stratum"] += " " + file.table["prot"]
        if several:
            file.need("region", meaning="the region, as the other file has several")
            file.table["stratum"] = file.table["region"] + " " + file.table["stratum"]
    if several:
        rows.warn(f"{listed(regions)} are estimated as one area. To part them, split both files.")
    strata = frame.table
    if "grid_size" in strata:
        first = strata.groupby(strata.get("year", strata["grid_size"] * 0))["grid_size"]
        problem = "cells differ in GRID_SIZE within a year. Analyse each size's strata apart."
        frame.refuse(strata["grid_size"] != first.transform("first"), problem)
        strata["stations_per_cell"] = strata["grid_size"] ** 2 / _STATION_AREA
    if "length" in rows.table:
        # The census marks an unmeasured fish with a negative length.
        rows.table["length"] = rows.table["length"].clip(lower=0)


def _one_spelling(names: "pd.Series[str]", known: Iterable[str]) -> "pd.Series[str]":
    """Return the names, spelt as the first of the known ones that is the same but for slips."""

    def loose(name: str) -> str:
        return " ".join(name.casefold().rstrip(".").split())

    spellings = {loose(name): name for name in reversed(list(known))}
    return names.map({name: spellings.get(loose(name), name) for name in names.unique()})


def _check_strata(frame: SurveyFile, rows: SurveyFile) -> None:
    strata, size = frame.table, "cells" if "cells" in frame.table else "area"
    strata["stratum"] = _one_spelling(strata["stratum"], strata["stratum"])
    frame.refuse(~(strata[size] >= 0), f"{size} must be a number from 0 up.")
    if size == "cells":
        problem = 'cells must be a whole number. If these are areas, head the column "area".'
        frame.refuse((strata[size] % 1 != 0) | (strata[size] > 1e15), problem)
    strata["size"] = strata[size].astype(np.int64 if size == "cells" else np.float64)
    strata["stations_per_cell"] = strata.get("stations_per_cell", math.inf)
    frame.refuse(~(strata["stations_per_cell"] >= 1), "stations_per_cell must be 1 or more.")
    if "year" in strata and "year" not in rows.table:
        if strata["year"].nunique() > 1:
            rows.need("year", meaning="the year, as the strata file has several")
        rows.table["year"] = strata["year"].iloc[0]
    repeated = strata.duplicated([name for name in ("year", "stratum") if name in strata])
    frame.refuse(repeated, "this stratum is listed twice. Keep one row, or add a year column.")


def _check_fish(rows: SurveyFile) -> None:
    """Give every row a species, a length and a count, where a count of 0 marks an absence."""
    table, named = rows.table, "species" in rows.table
    for name in ("length", "count"):
        if name in table:
            rows.refuse(table[name] < 0, f"the {name} is negative. Correct it.")
    has_lengths = "length" in table
    table["length"] = table["length"].where(table["length"] > 0) if has_lengths else math.nan
    table["cell"] = _one_spelling(table["cell"], table["cell"].unique())
    table["station"] = table.get("station", "")
    table["species"] = _one_spelling(table["species"], table["species"].unique()) if named else ""
    unmeasured, unnamed = table["length"].isna(), table["species"] == ""
    if "count" not in table:
        table["count"] = (~unmeasured).astype(float)
        rule = "there is no count column, so a row is one fish, or none if it has no length."
        if rows.unused:
            rows.warn(f"{rule} If there is one, name it with --set columns.count=NAME.")
        else:
            rows.note(rule)
    elif named:
        table["count"] = table["count"].mask(table["count"].isna() & unmeasured & unnamed, 0)
    problem = "the count is blank. Write 0 if no fish was seen; delete the row if nobody looked."
    rows.refuse(table["count"].isna(), problem)
    if not unnamed.all():
        rows.refuse(unnamed & (table["count"] > 0), "these fish have no species. Fill it in.")
    if has_lengths and (lost := table["count"][unmeasured].sum()):
        rows.warn(f"{lost:,.6g} fish have no length. They count in density, not in mean length.")
    if (table["count"] > 0).all():
        rows.warn(
            "no row has a count of 0. If cells or stations with no fish were left out, density is "
            "too high: add a row with a count of 0 for each."
        )


def _match_strata(rows: SurveyFile, frame: SurveyFile) -> None:
    """Refuse samples that have no stratum, and leave out the strata of no size."""
    samples, strata = rows.table, frame.table
    samples["stratum"] = _one_spelling(samples["stratum"], strata["stratum"])
    keys = [name for name in ("year", "stratum") if name in strata]
    sizes = samples[keys].merge(strata, how="left", on=keys)["size"]
    if sizes.isna().any():
        first = samples[sizes.isna()].iloc[0]
        when = f" in {first['year']:.0f}" if "year" in keys else ""
        known = first["stratum"] in set(strata["stratum"])
        near = "" if known else f" {suggest(first['stratum'], set(strata['stratum']))}"
        rows.refuse(
            sizes.isna(),
            f'{frame.grid.name} has no stratum "{first["stratum"]}"{when}. Add it there with its '
            f"size, or with a size of 0 to leave its samples out.{near}",
        )
    if not sizes.any():
        raise InputError(f"{frame.grid.name}: every sampled stratum has a size of 0. Give sizes.")
    if (empty := sizes == 0).any():
        names = listed(samples["stratum"][empty])
        rows.warn(f"{empty.sum():,} rows are left out, as the size of {names} is 0.")
    rows.table, frame.table = samples[~empty], strata[strata["size"] > 0]


def _check_sizes(rows: SurveyFile, frame: SurveyFile, by_area: bool) -> None:
    """Refuse more cells than a stratum has, or more stations than a cell has room for."""
    samples, strata = rows.table, frame.table
    stratum = [name for name in ("year", "stratum") if name in samples]
    keys = [name for name in stratum if name in strata]
    room = samples[keys].merge(strata, how="left", on=keys).set_axis(samples.index)
    cells = samples.groupby(stratum)["cell"].transform("nunique")
    stations = samples.groupby([*stratum, "cell"])["station"].transform("nunique")
    if not by_area:
        problem = f"more cells were sampled in this stratum than {frame.grid.name} gives it."
        rows.refuse(cells > room["size"], f'{problem} If its sizes are areas, head them "area".')
    problem = f"this cell has more stations than {frame.grid.name} has room for. Correct one."
    rows.refuse(stations > room["stations_per_cell"], problem)


def _describe(rows: SurveyFile, frame: SurveyFile, layout: str, unit: str | None) -> None:
    table = rows.table
    cell = [name for name in ("year", "stratum", "cell") if name in table]
    cells, stations = (len(table.drop_duplicates(each)) for each in (cell, [*cell, "station"]))
    stages = f"two stages, {stations:,} stations in" if stations > cells else "one stage,"
    years = sorted(map(int, table["year"].unique())) if "year" in table else []
    when = f"{len(years)} years, {years[0]} to {years[-1]}" if len(years) > 1 else "one year"
    lengths = f"lengths in {unit}" if unit else "no unit of length"
    rows.note(
        f"{layout} layout; {len(table):,} rows; {years[0] if len(years) == 1 else when}; {stages} "
        f"{cells:,} cells; {table['count'].sum():,.7g} fish; "
        f"{lengths if table['length'].notna().any() else 'no lengths'}."
    )
    fish = table[table["species"] != ""]
    implied = stations * fish["species"].nunique()
    implied -= len(fish.drop_duplicates([*cell, "station", "species"]))
    if implied:
        rows.note(
            f"a species with no row at a sampled place counts as 0 there ({implied:,} times)."
        )
    size = "numbers of cells" if "cells" in frame.table else "area, so none is ever exhausted"
    frame.note(f"{frame.table['stratum'].nunique()} strata, weighted by {size}.")
