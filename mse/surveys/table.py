"""A survey's summary from a table of each stratum's mean and SD of legal biomass."""

import math

import numpy as np

from mse.core.stratified_sampling import Strata, allocate
from mse.data_files.survey.means import read_stratum_means
from mse.file_formats.options import ReadOptions
from mse.file_formats.table import Source
from mse.surveys.design import sizes_in_cells, with_lone_cells
from mse.surveys.summarise import shrunken_densities
from mse.surveys.summary import (
    GroupMoments,
    RealEstimate,
    StoredWarning,
    SurveyMoments,
    SurveySummary,
    SurveyYear,
)
from mse.surveys.tallies import choose_species, costs_of_cells, unsampled_warnings
from mse.surveys.uncertainty import variance_factors
from mse.utils.arrays import Floats
from mse.utils.errors import InputError, OptionError
from mse.utils.warnings import as_warning

# The cells in each stratum of a table that does not give them.
_ASSUMED_CELLS = 32


def summarise_table(
    strata: Source,
    options: ReadOptions,
    species: str | None = None,
    fish_counted: float | None = None,
) -> SurveySummary:
    """Return the summary of a table's latest year.

    `fish_counted` is the number of legal fish in all the samples, if the table does not give it.
    With it, single fish are simulated. The caller sets the legal size and weight exponent.
    """
    file = read_stratum_means(strata, options)
    rows = file.data
    species = choose_species(species, list(rows["species"].unique()), file.name)
    rows = rows[rows["species"] == species]
    warnings = [StoredWarning(str(w), w.kind, w.severity) for w in map(as_warning, file.warnings)]
    year = None
    if "year" in rows:
        year = int(rows["year"].max())
        if rows["year"].nunique() > 1:
            text = f"{file.name}: only the means and SDs of {year}, the latest year, are used."
            warnings.append(StoredWarning(text, "table-years-unused", "remark"))
        rows = rows[rows["year"] == year]

    knows_sampled = "sampled" in rows
    if not knows_sampled:
        rows = rows.assign(sampled=np.where(rows["mean"].isna(), 0, _ASSUMED_CELLS))
        text = (
            f'{file.name}: has no column "sampled", so each stratum\'s mean is trusted as if it '
            f"came from {_ASSUMED_CELLS} cells. The real CV assumes that many for each stratum, "
            "shared out by area. Add the cells that were sampled."
        )
        warnings.append(StoredWarning(text, "table-without-sampled", "remark"))
    warnings += unsampled_warnings(rows, file.name)
    rows = rows[rows["sampled"] > 0]
    if not (rows["mean"] > 0).any():
        raise InputError(
            f"{file.name}: no stratum has a mean above 0. A survey that saw no legal fish cannot "
            "show how they are spread. Give the means and SDs of a year that saw some."
        )
    if "fish" in rows:
        if fish_counted is not None:
            raise OptionError("fish_counted", f"is in {file.name} already. Leave it out here.")
        fish_counted = float(rows["fish"].sum())

    by_area = "cells" not in rows
    sizes = sizes_in_cells(rows["size"], by_area)
    areas = np.array(sizes, np.float64)
    sampled = rows["sampled"].to_numpy(np.float64)
    means = rows["mean"].to_numpy(np.float64)
    sds = _with_borrowed_sds(rows["sd"].to_numpy(np.float64), means, areas)
    relative_density, (biomass,) = shrunken_densities(means[None, :], sampled[None, :], areas)
    if not knows_sampled:
        # With no real allocation to match, the fit is to one in proportion to area.
        sampled = np.array(allocate(sampled.sum(), areas / areas.sum(), sizes), np.float64)
    cv = math.sqrt(variance_factors(areas, sampled) @ sds**2) / biomass

    # The model's density is in fish for each cell if they were counted, and otherwise in biomass.
    density = fish_counted * biomass / float(sampled @ means) if fish_counted else biomass
    estimate = RealEstimate(
        quantity="biomass",
        mean=biomass,
        cv=cv,
        stratum_means=tuple(means.tolist()),
        stratum_sds=tuple(sds.tolist()),
    )
    return SurveySummary(
        name=file.name,
        species=species,
        length_unit=None,
        density_unit=f'"{file.columns["mean"]}"',
        legal_size=0.0,
        weight_exponent=3.0,
        counts_per_cell=1.0 if fish_counted else None,
        strata=tuple(rows["stratum"]),
        sizes=tuple(sizes.tolist()),
        by_area=by_area,
        sampled=tuple(map(int, sampled)),
        knows_sampled=knows_sampled,
        costs=costs_of_cells(rows, file.name),
        years=(SurveyYear(year=year, sampled=tuple(sampled.tolist())),),
        estimates=(estimate,),
        stored_warnings=tuple(warnings),
        moments=SurveyMoments(
            legal=GroupMoments(relative_density=relative_density, densities=(density,)),
            biomass_variances=((cv * density) ** 2,),
        ),
    )


def _with_borrowed_sds(sds: Floats, means: Floats, sizes: Floats) -> Floats:
    """Give a stratum of one cell, which has no SD, the one that `mse survey` would."""
    sampled = np.where(np.isnan(sds), 1, 2)
    survey = Strata(np.array(sizes, np.int64), sampled, means, np.nan_to_num(sds) ** 2)
    return np.asarray(np.sqrt(with_lone_cells(survey).variances))
