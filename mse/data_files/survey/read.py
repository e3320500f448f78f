"""A stratified survey's samples and strata, in the plain layout or the Reef Visual Census's."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import attrs
import numpy as np
import pandas as pd

from mse.data_files.open_tables import OpenTable, plan_tables, refuse_absent_columns
from mse.data_files.roles import named_columns
from mse.data_files.survey.columns import (
    SAMPLES,
    STRATA,
    SurveyFile,
    columns_of,
    is_census,
    listed,
    read_columns,
    survey_files,
)
from mse.data_files.survey.effort import standardise
from mse.data_files.vocabulary import closed_flags, protection_column
from mse.file_formats.cells import as_text, label_key, quoted
from mse.file_formats.headers import bare_key, tokens
from mse.file_formats.options import ReadOptions
from mse.file_formats.questions import PossibleAnswer, QuestionError, setting
from mse.file_formats.table import Source
from mse.utils.errors import InputError, OptionError, suggest
from mse.utils.formatting import counted

_COST = re.compile(r"(unit|cell|relative)?costs?(per(cell|site|tow|haul|psu))?(usd|eur|gbp)?")
_CURRENCY = re.compile(r"[$€£¥]")


def _chosen(file: SurveyFile, options: ReadOptions, role: str, usual: str | None) -> str | None:
    """Return the column that the settings name for a role, or else the usual one."""
    wanted = (options.columns or {}).get(role)
    if wanted is None:
        return usual
    return None if wanted is False else next(iter(named_columns(file.table, wanted)), None)


def _use(file: SurveyFile, column: str, meaning: str) -> None:
    if column in file.unused:
        file.use(column, meaning)


def add_costs(file: SurveyFile, options: ReadOptions) -> None:
    """Give the strata the `cost` of a cell, NaN where it is blank, if the file has a column."""
    table = file.table
    alike = [e for e in file.unused if {"cost", "costs"} & set(tokens(e)) and table.filled(e).any()]
    known = [each for each in alike if _COST.fullmatch(bare_key(each))]
    if alike and len(known) != 1 and "cost" not in (options.columns or {}):
        raise QuestionError(
            f"{file.name}: {listed(alike)} may be the cost of sampling one cell.",
            *(PossibleAnswer.of("if it is that", {"columns.cost": each}) for each in alike),
            PossibleAnswer.of("to leave it unread", {"columns.cost": False}),
        )
    if not (column := _chosen(file, options, "cost", known[0] if known else None)):
        return
    values, places = table.distinct(column)
    if len(signs := set(_CURRENCY.findall("".join(map(as_text, values))))) > 1:
        raise QuestionError(f"{file.name}: the costs are in {listed(sorted(signs))}. Use one.")
    bare = [_CURRENCY.sub("", e).strip() if isinstance(e, str) else e for e in values]
    costs = table.with_columns(table.rows, {}, {column: [bare[e] for e in places]}).numbers(column)
    table.check(costs <= 0, column, "is not above 0. Give the cost of sampling one cell there.")
    file.data["cost"] = costs
    _use(file, column, "cost of sampling one cell")


def add_protection(file: SurveyFile, options: ReadOptions, closed: Sequence[object] = ()) -> None:
    """Say which rows are `closed`, if a column tells. `closed` has the values that mean so."""
    table = file.table
    usual = file.columns.get("prot") or protection_column(table, file.unused)
    if not (column := _chosen(file, options, "closed", usual)):
        if closed:
            problem = f"{file.name} has no column of protection. Name it in columns.closed."
            raise OptionError("closed", problem)
        return
    flags, texts = closed_flags(table, column), pd.Series(table.texts(column))
    if closed:
        wanted = [str(each).casefold() for each in closed]
        for each in wanted:
            if each not in set(texts.str.casefold()):
                problem = f'{quoted(column)} in {file.name} has no "{each}".'
                raise OptionError("closed", f"{problem} {suggest(each, set(texts) - {''})}")
        flags = np.array(texts.str.casefold().isin(wanted), np.float64)
    elif np.isnan(flags).any():
        odd = [each or "a blank" for each in texts[np.isnan(flags)]]
        likely = [e for e in dict.fromkeys(texts[flags != 0]) if e][:6]
        file.warn(
            f"reserves are not compared with the rest, as {listed(odd)} in {quoted(column)} is "
            f"neither yes nor no. Name the values that mean closed, as in "
            f"{setting('closed', likely)}."
        )
        return
    file.data["closed"] = flags == 1
    _use(file, column, "closed to fishing, or open")


def add_habitats(file: SurveyFile, options: ReadOptions) -> None:
    """Give protected and open strata their `habitat`, if a column has it."""
    table = file.table
    column = _chosen(file, options, "habitat", table.find("habitat", "habitat type", "hab"))
    if column and "closed" in file.data:
        if not table.filled(column).all():
            row = table.list_rows(~table.filled(column))
            file.warn(f"reserves are not compared with the rest, as {row} has no habitat.")
            del file.data["closed"]
            return
        file.data["habitat"] = table.texts(column)
        _use(file, column, "habitat, within which reserves are compared with the rest")


def part_by_protection(
    samples: SurveyFile, strata: SurveyFile, options: ReadOptions, closed: Sequence[object]
) -> None:
    """Where a stratum has a closed row and an open row, make two strata of one habitat."""
    keys = [name for name in ("year", "stratum") if name in strata.data]
    if "closed" not in strata.data or not strata.data.duplicated(keys).any():
        return
    if strata.data.duplicated([*keys, "closed"]).any():
        return
    add_protection(samples, options, closed)
    if "closed" not in samples.data:
        raise QuestionError(
            f"{samples.name}: does not say which samples are from closed cells, but {strata.name} "
            'parts its strata so. Add a column "closed", with yes or no on every row.'
        )
    strata.data["habitat"] = strata.data.get("habitat", strata.data["stratum"])
    for file in (samples, strata):
        file.data["stratum"] += file.data["closed"].map({True: " closed", False: " open"})


_STATION_AREA = math.pi * 7.5**2  # of the Reef Visual Census, in square metres


@attrs.frozen(eq=False, kw_only=True)
class SurveyTables:
    """A survey's rows and strata. A length is NaN where unmeasured; a missing name is "".

    `by_area` says that the strata's sizes are areas, and not numbers of cells. `strata` has
    the columns `cost`, `closed` and `habitat` if its file tells them.
    """

    name: str
    strata_name: str
    samples: pd.DataFrame
    strata: pd.DataFrame
    by_area: bool
    density_unit: str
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


def _in_year(data: pd.DataFrame, year: int) -> pd.DataFrame:
    return data[data["year"] == year] if "year" in data else data


def read_survey(
    samples: Source,
    strata: Source,
    options: ReadOptions,
    with_costs: bool = False,
    closed: Sequence[object] = (),
) -> SurveyTables:
    """Return a survey's two tables, checked against each other, and how they were read.

    `closed` has the values of the column of protection that mean closed, if they are not plain.
    """
    planned = plan_tables([samples, strata], options)
    opened = [each for plan in planned for each in plan.open(choose_rows=False)]
    if len(opened) != 2:
        raise OptionError("sheet", "must be one sheet for each file, as in file.1.sheet=NAME.")
    refuse_absent_columns(opened)
    sample_file, strata_file = survey_files(*opened)
    census = is_census(strata_file.table)
    strata_file.need("cells", "area", meaning="the size of each stratum")
    strata_file.need("stratum", meaning="the name of the stratum")
    options = opened[0].options
    need_samples(sample_file, options)
    if with_costs:
        add_costs(strata_file, opened[1].options)
    add_protection(strata_file, opened[1].options, closed)
    add_habitats(strata_file, opened[1].options)
    if census:
        _from_census(sample_file, strata_file)
    else:
        part_by_protection(sample_file, strata_file, options, closed)
    _check_strata(strata_file, sample_file)
    density_unit = read_fish(sample_file, options, strata_file.data["stratum"])
    _match_strata(sample_file, strata_file)
    by_area = "cells" not in strata_file.data
    _check_sizes(sample_file, strata_file, by_area)
    unit = sample_file.unit or options.length_unit or ("cm" if census else None)
    if options.length_unit not in (None, unit):
        raise OptionError(
            "length_unit", f"{sample_file.name} is in {unit}. Leave this setting out."
        )
    _describe(sample_file, strata_file, "Reef Visual Census" if census else "plain", unit)
    return SurveyTables(
        name=Path(sample_file.name).name,
        strata_name=strata_file.name,
        samples=sample_file.data,
        strata=strata_file.data,
        by_area=by_area,
        density_unit=density_unit,
        length_unit=unit,
        notes=(*sample_file.notes, *strata_file.notes),
        warnings=(*sample_file.warnings, *strata_file.warnings),
    )


def need_samples(file: SurveyFile, options: ReadOptions) -> None:
    """Refuse a file that lacks a column which samples need, and give it any year that is set."""
    if options.year:
        if "year" in file.data:
            raise OptionError("year", f"is for a file with no years, and {file.name} has them.")
        file.data["year"] = options.year
    if "cell" not in file.data and "station" in file.data:
        file.data = file.data.rename(columns={"station": "cell"})
        file.columns["cell"] = file.columns.pop("station")
    file.need("cell", meaning="the sampled cell")
    file.need("count", "length", "weight", meaning="the fish")
    file.need("stratum", meaning="the name of the stratum")


def read_fish(file: SurveyFile, options: ReadOptions, strata: Iterable[str]) -> str:
    """Complete and standardise the rows of a samples file, and return the unit of density."""
    file.data["stratum"] = _one_spelling(file.data["stratum"], strata)
    _check_fish(file)
    return standardise(file, options)


def _from_census(sample_file: SurveyFile, strata_file: SurveyFile) -> None:
    """Name each stratum by its habitat, its protection and, if there are several, its region."""
    sample_file.need("prot", meaning="the stratum's protection")
    regions = [name for file in (sample_file, strata_file) for name in file.data.get("region", ())]
    several = len(set(map(str.casefold, regions))) > 1
    for file in (sample_file, strata_file):
        if several:
            file.need("region", meaning="the region, as the other file has several")
            file.data["stratum"] = file.data["region"] + " " + file.data["stratum"]
        file.data["habitat"] = file.data.get("habitat", file.data["stratum"])
        file.data["stratum"] += " " + file.data["prot"]
    if several:
        sample_file.warn(
            f"{listed(regions)} are estimated as one area. To part them, split both files."
        )
    strata = strata_file.data
    if "grid_size" in strata:
        first = strata.groupby(strata.get("year", strata["grid_size"] * 0))["grid_size"]
        problem = "cells differ in GRID_SIZE within a year. Analyse each size's strata apart."
        strata_file.refuse(strata["grid_size"] != first.transform("first"), problem)
        strata["stations_per_cell"] = strata["grid_size"] ** 2 / _STATION_AREA
    if "length" in sample_file.data:
        # The census marks an unmeasured fish with a negative length.
        sample_file.data["length"] = sample_file.data["length"].clip(lower=0)


def _one_spelling(names: "pd.Series[str]", known: Iterable[str]) -> "pd.Series[str]":
    """Return the names, spelt as the first known one that differs only in case or spacing."""
    spellings = {label_key(name): name for name in reversed(list(known))}
    return names.map({name: spellings.get(label_key(name), name) for name in names.unique()})


def _check_strata(strata_file: SurveyFile, sample_file: SurveyFile) -> None:
    strata, size = strata_file.data, "cells" if "cells" in strata_file.data else "area"
    strata["stratum"] = _one_spelling(strata["stratum"], strata["stratum"])
    if "habitat" in strata:
        strata["habitat"] = _one_spelling(strata["habitat"], strata["habitat"])
    strata_file.refuse(~(strata[size] >= 0), f"{size} must be a number from 0 up.")
    if size == "cells":
        problem = 'cells must be a whole number. If these are areas, head the column "area".'
        strata_file.refuse((strata[size] % 1 != 0) | (strata[size] > 1e15), problem)
    strata["size"] = strata[size].astype(np.int64 if size == "cells" else np.float64)
    strata["stations_per_cell"] = strata.get("stations_per_cell", math.inf)
    strata_file.refuse(~(strata["stations_per_cell"] >= 1), "stations_per_cell must be 1 or more.")
    if "year" in strata and "year" not in sample_file.data:
        if strata["year"].nunique() > 1:
            sample_file.need("year", meaning="the year, as the strata file has several")
        sample_file.data["year"] = strata["year"].iloc[0]
    repeated = strata.duplicated([name for name in ("year", "stratum") if name in strata])
    strata_file.refuse(
        repeated, "this stratum is listed twice. Keep one row, or add a year column."
    )


def _check_fish(sample_file: SurveyFile) -> None:
    """Give every row a species, a length and a count, where a count of 0 marks an absence."""
    data, named = sample_file.data, "species" in sample_file.data
    for name in ("length", "count"):
        if name in data:
            sample_file.refuse(data[name] < 0, f"the {name} is negative. Correct it.")
    has_lengths = "length" in data
    data["length"] = data["length"].where(data["length"] > 0) if has_lengths else math.nan
    data["cell"] = _one_spelling(data["cell"], data["cell"].unique())
    data["station"] = data.get("station", "")
    data["species"] = _one_spelling(data["species"], data["species"].unique()) if named else ""
    unmeasured, unnamed = data["length"].isna(), data["species"] == ""
    if "count" not in data and not has_lengths:
        data["count"] = data.pop("weight")
    if "count" not in data:
        data["count"] = (~unmeasured).astype(float)
        rule = "there is no count column, so a row is one fish, or none if it has no length."
        if sample_file.unused:
            sample_file.warn(f"{rule} If there is one, name it in the setting columns.count.")
        else:
            sample_file.note(rule)
    elif named:
        data["count"] = data["count"].mask(data["count"].isna() & unmeasured & unnamed, 0)
    problem = "the count is blank. Write 0 if no fish was seen; delete the row if nobody looked."
    sample_file.refuse(data["count"].isna(), problem)
    if not unnamed.all():
        sample_file.refuse(unnamed & (data["count"] > 0), "these fish have no species. Fill it in.")
    if has_lengths and (lost := data["count"][unmeasured].sum()):
        sample_file.warn(
            f"{lost:,.6g} fish have no length. They count in density, not in mean length."
        )
    if "weight" in data:
        data["weight"] = data["weight"].mask(data["count"] == 0, data["weight"].fillna(0))
        if data["weight"].isna().any():
            sample_file.warn("some fish have no weight, so their species' biomass is unknown.")
    if (data["count"] > 0).all():
        sample_file.warn(
            "no row has a count of 0. If cells or stations with no fish were left out, density is "
            "too high: add a row with a count of 0 for each."
        )


def _match_strata(sample_file: SurveyFile, strata_file: SurveyFile) -> None:
    """Refuse samples that have no stratum, and leave out the strata of no size."""
    samples, strata = sample_file.data, strata_file.data
    keys = [name for name in ("year", "stratum") if name in strata]
    sizes = samples[keys].merge(strata, how="left", on=keys)["size"]
    if sizes.isna().any():
        first = samples[sizes.isna()].iloc[0]
        when = f" in {first['year']:.0f}" if "year" in keys else ""
        known = first["stratum"] in set(strata["stratum"])
        near = "" if known else f" {suggest(first['stratum'], set(strata['stratum']))}"
        sample_file.refuse(
            sizes.isna(),
            f'{strata_file.name} has no stratum "{first["stratum"]}"{when}. Add it there with its '
            f"size, or with a size of 0 to leave its samples out.{near}",
        )
    if not sizes.any():
        raise InputError(f"{strata_file.name}: every sampled stratum has a size of 0. Give sizes.")
    if (empty := sizes == 0).any():
        names = listed(samples["stratum"][empty])
        sample_file.warn(f"{empty.sum():,} rows are left out, as the size of {names} is 0.")
    sample_file.data, strata_file.data = samples[~empty], strata[strata["size"] > 0]


def _check_sizes(sample_file: SurveyFile, strata_file: SurveyFile, by_area: bool) -> None:
    """Refuse more cells than a stratum has, or more stations than a cell has room for."""
    samples, strata = sample_file.data, strata_file.data
    stratum = [name for name in ("year", "stratum") if name in samples]
    keys = [name for name in stratum if name in strata]
    room = samples[keys].merge(strata, how="left", on=keys).set_axis(samples.index)
    cells = samples.groupby(stratum)["cell"].transform("nunique")
    stations = samples.groupby([*stratum, "cell"])["station"].transform("nunique")
    if not by_area:
        problem = f"more cells were sampled in this stratum than {strata_file.name} gives it."
        sample_file.refuse(
            cells > room["size"], f'{problem} If its sizes are areas, head them "area".'
        )
    problem = f"this cell has more stations than {strata_file.name} has room for. Correct one."
    sample_file.refuse(stations > room["stations_per_cell"], problem)


def _describe(
    sample_file: SurveyFile, strata_file: SurveyFile, layout: str, unit: str | None
) -> None:
    for file in (sample_file, strata_file):
        for note in dict.fromkeys(file.table.notes):
            file.note(note)
        for warning in file.table.warnings:
            file.warn(warning)
        if file.unused:
            file.note(f"columns not used: {listed(file.unused)}.")
    data = sample_file.data
    what = "in weight" if sample_file.columns.keys().isdisjoint(("count", "length")) else "fish"
    cell = [name for name in ("year", "stratum", "cell") if name in data]
    cells, stations = (len(data.drop_duplicates(each)) for each in (cell, [*cell, "station"]))
    stages = f"two stages, {stations:,} stations in" if stations > cells else "one stage,"
    years = sorted(map(int, data["year"].unique())) if "year" in data else []
    when = f"{len(years)} years, {years[0]} to {years[-1]}" if len(years) > 1 else "one year"
    lengths = f"lengths in {unit}" if unit else "no unit of length"
    sample_file.note(
        f"{layout} layout; {len(data):,} rows; {years[0] if len(years) == 1 else when}; {stages} "
        f"{cells:,} cells; {data['count'].sum():,.7g} {what}; "
        f"{lengths if data['length'].notna().any() else 'no lengths'}."
    )
    fish = data[data["species"] != ""]
    implied = stations * fish["species"].nunique()
    implied -= len(fish.drop_duplicates([*cell, "station", "species"]))
    if implied:
        sample_file.note(
            f"a species with no row at a sampled place counts as 0 there ({implied:,} times)."
        )
    size = "numbers of cells" if "cells" in strata_file.data else "area, so none is ever exhausted"
    strata = counted(strata_file.data["stratum"].nunique(), "stratum", "strata")
    strata_file.note(f"{strata}, weighted by {size}.")


def describe_survey_table(opened: OpenTable) -> tuple[str, dict[str, str]] | None:
    """Return how `mse survey` would read a table, and each used column's meaning.

    None is for any other table. It raises what `mse survey` would about this table alone.
    """
    table, named = opened.table, opened.options.columns or {}
    if not ("stratum" in named or table.find(*SAMPLES["stratum"])):
        return None
    if columns_of(table, SAMPLES, named).keys() & {"cell", "station"}:
        file = read_columns(opened, SAMPLES | {"prot": ("prot",), "region": ("region",)})
        if "prot" in file.data and "length" in file.data:
            file.data["length"] = file.data["length"].clip(lower=0)
        need_samples(file, opened.options)
        unit = read_fish(file, opened.options, file.data["stratum"].unique())
        summary = f"the samples of a survey, for mse survey. Density will be {unit}."
    elif columns_of(table, STRATA, named).keys() & {"cells", "area"}:
        file = read_columns(opened, STRATA | {"prot": ("prot",), "region": ("region",)})
        for add in (add_costs, add_protection, add_habitats):
            add(file, opened.options)
        summary = "the strata of a survey, for mse survey."
    else:
        return None
    meanings = {column: role.replace("_", " ") for role, column in file.columns.items()}
    meanings |= {file.columns["prot"]: "protection"} if "prot" in file.columns else {}
    notes = [each.removeprefix(f"{table.name}: ") for each in (*file.notes, *file.warnings)]
    notes = [each[0].upper() + each[1:] for each in (*table.notes, *notes)]
    return " ".join([f"{table.name}: {summary}", *notes]), meanings | file.other_uses
