"""Density inside reserves and outside them, like with like, and the ratio of the two."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mse.analysis.survey.quantities import FishedSizes
from mse.data_files.survey.columns import listed
from mse.data_files.survey.read import SurveyTables
from mse.surveys.design import FEWEST_CELLS_WITH_FISH, Design, select_strata
from mse.utils.arrays import Floats
from mse.utils.formatting import counted
from mse.utils.warnings import WarningText, at_place

AREAS = {"reserve": True, "rest": False}  # by whether they are closed
_MATCHED = "compared only in habitats sampled on both sides and with the same weights"
_UNMATCHED = "compared with no allowance for habitat"


class _Year(NamedTuple):
    """One year's survey, and the weight of each habitat that it sampled on both sides."""

    rows: pd.DataFrame
    design: Design
    habitat_weights: "pd.Series[float]"


def compare_areas(
    tables: SurveyTables,
    surveys: Sequence[tuple[pd.DataFrame, Design]],
    species: Mapping[str, FishedSizes],
    notes: list[str],
    warnings: list[str],
) -> pd.DataFrame | None:
    """Return each species' density in each year and area, if reserves can be compared.

    `surveys` has each year's rows and design. This adds to `notes` and `warnings`.
    """
    if "closed" not in tables.strata or tables.strata["closed"].nunique() < 2:
        return None
    has_habitats = "habitat" in tables.strata
    years = [_Year(rows, design, _habitat_weights(design)) for rows, design in surveys]
    warnings += _design_warnings(years, has_habitats)
    years = [year for year in years if len(year.habitat_weights)]
    if not years:
        return None
    if has_habitats:
        notes += _habitats_left_out(years[-1])

    records = []
    for name, sizes in species.items():
        counts, counted_as = _fished_counts(tables, name, sizes, warnings)
        basis = f"{counted_as}, {_MATCHED if has_habitats else _UNMATCHED}"
        for year in years:
            year_counts = np.array(counts[year.rows.index], np.float64)
            for area, closed in AREAS.items():
                labels = {
                    "year": year.design.year,
                    "species": name or None,
                    "area": area,
                    "closed": closed,
                }
                records.append(
                    labels | _density_of_side(year, year_counts, closed) | {"basis": basis}
                )
    table = pd.DataFrame(records)
    warnings += _few_fish_warnings(table)
    return table


def ratios(areas: pd.DataFrame) -> pd.DataFrame:
    """Return density outside over density inside, with its linearised error."""
    inside = areas[areas["closed"]].reset_index(drop=True)
    outside = areas[~areas["closed"]].reset_index(drop=True)
    denominator = inside["density"].where(inside["density"] > 0)
    ratio = outside["density"] / denominator
    return inside[["year", "species"]].assign(
        inside=inside["density"],
        inside_se=inside["density_se"],
        outside=outside["density"],
        outside_se=outside["density_se"],
        ratio=ratio,
        # The two sides are separate strata, so their errors are independent.
        ratio_se=np.hypot(outside["density_se"], ratio * inside["density_se"]) / denominator,
    )


def _habitats(strata: pd.DataFrame) -> "pd.Series[str]":
    """Return each stratum's habitat. With no such column, all are of one."""
    if "habitat" in strata:
        return strata["habitat"]
    return pd.Series("", strata.index)


def _habitat_weights(design: Design) -> "pd.Series[float]":
    """Return the habitats that were sampled on both sides, each with its share of their size."""
    sides_sampled = design.visited.groupby(_habitats(design.visited))["closed"].nunique()
    all_sizes = design.strata.groupby(_habitats(design.strata))["size"].sum()
    sizes = all_sizes[sides_sampled.index[sides_sampled == 2]]
    return pd.Series(sizes / sizes.sum(), dtype=float)


def _density_of_side(year: _Year, counts: Floats, closed: bool) -> dict[str, object]:
    """Return the weighted mean over habitats of the stratified density, inside or outside."""
    design = year.design
    weights = year.habitat_weights
    survey = design.summarise(counts)
    habitats = _habitats(design.visited).to_numpy()
    on_side = (design.visited["closed"] == closed).to_numpy()
    by_habitat = [select_strata(survey, on_side & (habitats == name)) for name in weights.index]
    is_compared = on_side & np.isin(habitats, weights.index)
    strata_with_fish = design.stratum_of_cell[design.cells_with_fish(counts)]
    return {
        "density": float(weights @ np.array([habitat.mean for habitat in by_habitat])),
        "density_se": math.sqrt(
            weights**2 @ np.array([habitat.variance for habitat in by_habitat])
        ),
        "size": design.strata["size"][design.strata["closed"] == closed].sum(),
        "cells_with_fish": int(is_compared[strata_with_fish].sum()),
    }


def _fished_counts(
    tables: SurveyTables, species: str, sizes: FishedSizes, warnings: list[str]
) -> tuple["pd.Series[float]", str]:
    """Return each row's part in the density, and in words what that counts.

    Fishing does not thin out fish below lc, so counting them would draw the ratio towards 1.
    """
    rows = tables.samples
    is_species = rows["species"] == species
    counts = (rows["count"] * rows["scale"]).where(is_species, 0.0)
    lengths = rows["length"]
    is_unmeasured = lengths[counts > 0].isna()
    if is_unmeasured.all():
        if "weight" in rows and rows["weight"][is_species].notna().all():
            return (rows["weight"] * rows["scale"]).where(is_species, 0.0), "the weight of all fish"
        return counts, tables.density_unit.partition(" per ")[0]

    if sizes.lc is None:
        if sizes.weight_exponent is not None:
            text = "weight_exponent is not used, as no lc is set."
            warnings.append(at_place(species, WarningText(text, "weight-exponent-unused")))
        return counts, "fish of all lengths"

    if is_unmeasured.any():
        text = "fish with no length are left out of the density ratio."
        warnings.append(at_place(species, WarningText(text, "unmeasured-fish-in-ratio", "remark")))
    unit = f" {tables.length_unit}" if tables.length_unit else ""
    counted_as = f"fish from {sizes.lc:g}{unit} up"
    if sizes.weight_exponent is not None:
        counts = counts * (lengths / sizes.lc) ** sizes.weight_exponent
        counted_as = f"the weight of {counted_as} (1 at that length)"
    return counts.where(lengths >= sizes.lc, 0.0), counted_as


def _habitats_left_out(year: _Year) -> list[str]:
    """Return a note on any habitats that were not sampled on both sides."""
    strata = year.design.strata
    left_out = strata[~strata["habitat"].isin(year.habitat_weights.index)]
    if not len(left_out):
        return []
    share = left_out["size"].sum() / strata["size"].sum()
    note = (
        f"The latest density ratio is of {counted(len(year.habitat_weights), 'habitat')}. It "
        f"leaves out {listed(left_out['habitat'])}, {100 * share:.3g}% of the area, as that was "
        "not sampled on both sides."
    )
    return [note]


def _design_warnings(years: Sequence[_Year], has_habitats: bool) -> list[WarningText]:
    """Return warnings of habitats that are unknown, or that do not match between sides or years."""
    warnings = []
    if not has_habitats:
        text = (
            'The strata have no "habitat" column, so the density ratio makes no allowance for '
            "habitat. If the reserves lie on better or worse ground, it is biased. Add one."
        )
        warnings.append(WarningText(text, "no-habitats"))

    unmatched = [
        year.design.year
        for year in years
        if year.design.strata["closed"].any() and not len(year.habitat_weights)
    ]
    if unmatched:
        when = f" in {', '.join(map(str, unmatched))}" if unmatched[0] else ""
        text = f"There is no density ratio{when}: no habitat was sampled both inside and outside."
        warnings.append(WarningText(text, "no-density-ratio"))

    habitat_sets = {frozenset(year.habitat_weights.index) for year in years}
    if len(habitat_sets - {frozenset()}) > 1:
        text = (
            "The density ratio is not of the same habitats in every year, which may make a trend."
        )
        warnings.append(WarningText(text, "habitats-differ-by-year"))
    return warnings


def _few_fish_warnings(areas: pd.DataFrame) -> list[WarningText]:
    """Return a warning if the latest year has fish in too few cells on either side."""
    years = areas["year"].fillna(0)
    latest = areas[years == years.max()]
    scarce = latest["species"][latest["cells_with_fish"] < FEWEST_CELLS_WITH_FISH]
    if not len(scarce):
        return []
    of_species = f" of {listed(scarce)}" if scarce.notna().all() else ""
    text = (
        f"The latest density ratio{of_species} rests on fish in under {FEWEST_CELLS_WITH_FISH} "
        "cells on one side, so it and its error are unreliable."
    )
    return [WarningText(text, "density-ratio-of-few-cells")]
