"""One species' fish in each sampled cell of a real survey, whatever the legal size."""

import math

import attrs
import numpy as np
import pandas as pd

from mse.biology.species_names import name_in_files
from mse.data_files.survey.columns import listed
from mse.data_files.survey.read import SurveyTables
from mse.surveys.design import Design, sizes_in_cells
from mse.surveys.summary import Numbers, StoredWarning
from mse.utils.errors import InputError, OptionError, suggest
from mse.utils.warnings import as_warning

# Among counts that are not whole, this quantile of those above 0 is taken to be one fish.
_ONE_FISH_QUANTILE = 0.05


@attrs.frozen(kw_only=True)
class YearTally:
    """One year's cells, and a row for the fish of each length in each cell.

    A row's density is per station. Its length is 0 if the fish were not measured. `cell_biomass`
    is each cell's weighed biomass per station, if the file has it.
    """

    year: int | None
    cell_names: tuple[str, ...]
    stratum_of_cell: tuple[int, ...]
    cell_of_row: tuple[int, ...]
    lengths: Numbers
    densities: Numbers
    cell_biomass: Numbers | None = None


@attrs.frozen(kw_only=True, cache_hash=True)
class SurveyTallies:
    """One species in the strata that the latest survey sampled.

    The fields mean what they do in `SurveySummary`. `guessed_counts` says that the file's counts
    are not whole fish, so that `counts_per_cell` is a guess.
    """

    name: str
    species: str
    length_unit: str | None
    density_unit: str
    counts_per_cell: float | None
    guessed_counts: bool
    strata: tuple[str, ...]
    sizes: tuple[int, ...]
    by_area: bool
    costs: Numbers | None
    years: tuple[YearTally, ...] = attrs.field(repr=False)
    notes: tuple[str, ...] = ()
    stored_warnings: tuple[StoredWarning, ...] = ()

    @property
    def has_lengths(self) -> bool:
        """Return whether any fish was measured."""
        return any(any(year.lengths) for year in self.years)


def tally_survey(tables: SurveyTables, species: str | None) -> SurveyTallies:
    """Return one species' fish in each cell. A file with only one species needs no name."""
    species = choose_species(species, tables.species, tables.name)
    years = [(rows, Design.of(year, rows, frame, tables.by_area)) for year, rows, frame in tables]
    latest_rows, latest = years[-1]
    strata = latest.visited
    if len(latest.stratum_of_cell) < 2:
        raise InputError(
            f"{tables.name}: the latest survey has one cell, and a variance needs two or more."
        )
    names = pd.Index(strata["stratum"])
    tallies = [_tally_year(rows, design, species, names) for rows, design in years]

    counts_per_cell = None
    guessed_counts = False
    if not tables.is_weighed:
        one_fish, guessed_counts = _one_fish(tables, species)
        counts_per_cell = _effort_in_a_cell(latest_rows, latest) / one_fish
    warnings = [StoredWarning(str(w), w.kind, w.severity) for w in map(as_warning, tables.warnings)]
    return SurveyTallies(
        name=tables.name,
        species=species,
        length_unit=tables.length_unit,
        density_unit=tables.density_unit,
        counts_per_cell=counts_per_cell,
        guessed_counts=guessed_counts,
        strata=tuple(names),
        sizes=tuple(sizes_in_cells(strata["size"], tables.by_area).tolist()),
        by_area=tables.by_area,
        costs=costs_of_cells(strata, tables.strata_name),
        years=tuple(tally for tally in tallies if tally.cell_names),
        notes=tables.notes,
        stored_warnings=(*warnings, *unsampled_warnings(latest.strata, tables.strata_name)),
    )


def choose_species(wanted: str | None, names: list[str], file: str) -> str:
    """Return a file's name for the species that is wanted. `names` is [""] if it has none."""
    if names == [""] or (wanted is None and len(names) == 1):
        return names[0]
    if wanted is None:
        raise OptionError("species", f"is needed, as {file} has {listed(names)}. Name one.")
    species = name_in_files(wanted, names)
    if species is None:
        raise OptionError("species", f'{file} has no species "{wanted}". {suggest(wanted, names)}')
    return species


def costs_of_cells(strata: pd.DataFrame, file: str) -> Numbers | None:
    """Return the cost of a cell in each stratum, if the strata have costs."""
    if "cost" not in strata:
        return None
    missing = strata["stratum"][strata["cost"].isna()]
    if len(missing):
        raise InputError(f"{file}: the cost of a cell is blank for {listed(missing)}. Fill it in.")
    return tuple(strata["cost"].tolist())


def unsampled_warnings(strata: pd.DataFrame, file: str) -> list[StoredWarning]:
    """Return a warning if some strata have no samples, and another if some have only one."""
    warnings = []
    missed = strata[strata["sampled"] == 0]
    if len(missed):
        percent = 100 * missed["size"].sum() / strata["size"].sum()
        text = (
            f"{file}: the latest survey has no samples in {listed(missed['stratum'])}, "
            f"{percent:.3g}% of the area. The simulated survey covers only the rest, and so do its "
            "cells and cost. To cover the whole area, join each such stratum to a similar one."
        )
        warnings.append(StoredWarning(text, "unsampled-strata"))
    lone = strata[strata["sampled"] == 1]
    if len(lone):
        text = (
            f"{file}: only one cell was sampled in {listed(lone['stratum'])}, and a variance "
            "needs two. It is borrowed from the other strata, so the real CVs are rough."
        )
        warnings.append(StoredWarning(text, "one-cell-in-stratum", "errors"))
    return warnings


def _tally_year(
    rows: pd.DataFrame, design: Design, species: str, strata: "pd.Index[str]"
) -> YearTally:
    """Return one year's tally, without the cells that lie outside the given strata."""
    stratum_of_cell = strata.get_indexer(pd.Index(design.visited["stratum"]))
    stratum_of_cell = stratum_of_cell[design.stratum_of_cell]
    is_kept = stratum_of_cell >= 0
    cell_of_row = design.cell_of_station[design.station_of_row]
    stations = np.bincount(design.cell_of_station)
    is_species = (rows["species"] == species).to_numpy()

    fish = pd.DataFrame(
        {
            "cell": (np.cumsum(is_kept) - 1)[cell_of_row],
            "length": rows["length"].fillna(0.0).to_numpy(),
            "density": (rows["count"] * rows["scale"]).to_numpy() / stations[cell_of_row],
        }
    )
    fish = fish[is_species & is_kept[cell_of_row] & (fish["density"] > 0)]
    fish = fish.groupby(["cell", "length"], as_index=False).sum()

    cell_biomass = None
    if "weight" in rows:
        weights = np.where(is_species, rows["weight"] * rows["scale"], 0.0)
        if np.isfinite(weights).all():
            cell_biomass = tuple(design.cell_means(weights)[is_kept].tolist())
    cells = rows.drop_duplicates(["stratum", "cell"])[is_kept]
    return YearTally(
        year=design.year,
        cell_names=tuple(cells["cell"] + " in " + cells["stratum"]),
        stratum_of_cell=tuple(stratum_of_cell[is_kept].tolist()),
        cell_of_row=tuple(fish["cell"].tolist()),
        lengths=tuple(fish["length"].tolist()),
        densities=tuple(fish["density"].tolist()),
        cell_biomass=cell_biomass,
    )


def _effort_in_a_cell(rows: pd.DataFrame, design: Design) -> float:
    """Return a usual cell's stations, times the mean of a station's visits or area swept."""
    # A raising factor adds to a row's scale, so the least scale at a station is the effort's own.
    least_scales = rows["scale"].where(rows["scale"] > 0).groupby(design.station_of_row).min()
    effort = float((1 / least_scales).mean())
    stations = float(np.median(np.bincount(design.cell_of_station)))
    return stations * effort


def _one_fish(tables: SurveyTables, species: str) -> tuple[float, bool]:
    """Return what one fish adds to a count in the file, and whether that is a guess."""
    if tables.observers > 1:
        return 1 / tables.observers, False
    samples = tables.samples
    counts = samples["count"][(samples["species"] == species) & (samples["count"] > 0)]
    if all(math.isclose(count, round(count)) for count in counts.unique()):
        return 1.0, False
    return float(np.quantile(counts, _ONE_FISH_QUANTILE, method="lower")), True
