"""Density inside reserves and outside them, like with like, and the ratio of the two."""

import math
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np
import pandas as pd

from mse.analysis.survey.estimates import FEWEST_CELLS_WITH_FISH, Design
from mse.core.stratified_sampling import Strata
from mse.data_files.survey.columns import listed
from mse.data_files.survey.read import SurveyTables
from mse.utils.arrays import Floats
from mse.utils.formatting import counted

AREAS = {"reserve": True, "rest": False}  # by whether they are closed
_MATCHED = "compared only in habitats sampled on both sides and with the same weights"
_UNMATCHED = "compared with no allowance for habitat"


def compare_areas(
    tables: SurveyTables,
    years: Sequence[tuple[pd.DataFrame, Design]],
    species: Mapping[str, tuple[float | None, float | None]],
    notes: list[str],
    warnings: list[str],
) -> pd.DataFrame | None:
    """Return each species' density in each year and area, if reserves can be compared.

    `species` has each one's lc, and the exponent that turns its lengths into weights.
    """
    if "closed" not in tables.strata or tables.strata["closed"].nunique() < 2:
        return None
    matched = [(rows, design, _shared(design)) for rows, design in years]
    warnings += _design_warnings(matched, "habitat" in tables.strata)
    matched = [each for each in matched if len(each[2])]
    if not matched:
        return None
    if "habitat" in tables.strata:
        notes += _habitats_left_out(*matched[-1][1:])
    found = []
    for name, (lc, exponent) in species.items():
        counts, what = _fished(tables, name, lc, exponent, warnings)
        basis = f"{what}, {_MATCHED if 'habitat' in tables.strata else _UNMATCHED}"
        for rows, design, weights in matched:
            own = np.array(counts[rows.index], np.float64)
            found += [
                {"year": design.year, "species": name or None, "area": area, "closed": closed}
                | _side(design, own, weights, closed)
                | {"basis": basis}
                for area, closed in AREAS.items()
            ]
    table = pd.DataFrame(found)
    latest = table[table["year"].fillna(0) == table["year"].fillna(0).max()]
    scarce = latest["species"][latest["cells_with_fish"] < FEWEST_CELLS_WITH_FISH]
    if len(scarce):
        whose = f" of {listed(scarce)}" if scarce.notna().all() else ""
        warnings.append(
            f"The latest density ratio{whose} rests on fish in under {FEWEST_CELLS_WITH_FISH} "
            "cells on one side, so it and its error are unreliable."
        )
    return table


def ratios(areas: pd.DataFrame) -> pd.DataFrame:
    """Return density outside over density inside, with its linearised error."""
    inside, outside = (areas[areas["closed"] == e].reset_index(drop=True) for e in (True, False))
    below = inside["density"].where(inside["density"] > 0)
    ratio = outside["density"] / below
    return inside[["year", "species"]].assign(
        inside=inside["density"],
        inside_se=inside["density_se"],
        outside=outside["density"],
        outside_se=outside["density_se"],
        ratio=ratio,
        # The two sides are separate strata, so their errors are independent.
        ratio_se=np.hypot(outside["density_se"], ratio * inside["density_se"]) / below,
    )


def _habitats(strata: pd.DataFrame) -> "pd.Series[str]":
    return strata["habitat"] if "habitat" in strata else pd.Series("", strata.index)


def _shared(design: Design) -> "pd.Series[float]":
    """Return the habitats that were sampled on both sides, each with its share of their size."""
    sides = design.visited.groupby(_habitats(design.visited))["closed"].nunique()
    sizes = design.strata.groupby(_habitats(design.strata))["size"].sum()[sides.index[sides == 2]]
    return pd.Series(sizes / sizes.sum(), dtype=float)


def _side(
    design: Design, counts: Floats, weights: "pd.Series[float]", closed: bool
) -> dict[str, object]:
    """Return the mean over habitats of one side's stratified density."""
    survey, strata = attrs.astuple(design.summarise(counts)), design.visited
    habitats, side = _habitats(strata).to_numpy(), (strata["closed"] == closed).to_numpy()
    parts = [Strata(*(e[side & (habitats == name)] for e in survey)) for name in weights.index]
    cells = np.unique(design.cell_of_station[design.station_of_row[counts > 0]])
    compared = side & np.isin(habitats, weights.index)
    return {
        "density": float(weights @ np.array([each.mean for each in parts])),
        "density_se": math.sqrt(weights**2 @ np.array([each.variance for each in parts])),
        "size": design.strata["size"][design.strata["closed"] == closed].sum(),
        "cells_with_fish": int(compared[design.stratum_of_cell[cells]].sum()),
    }


def _fished(
    tables: SurveyTables, name: str, lc: float | None, exponent: float | None, warnings: list[str]
) -> tuple["pd.Series[float]", str]:
    """Return each row's part in the index, and what that counts.

    Fishing does not thin out fish below lc, so counting them would draw the ratio towards 1.
    """
    rows, lead = tables.samples, f"{name}: " if name else ""
    own = rows["species"] == name
    counts, lengths = (rows["count"] * rows["scale"]).where(own, 0.0), rows["length"]
    if lengths[counts > 0].isna().all():
        if "weight" in rows and rows["weight"][own].notna().all():
            return (rows["weight"] * rows["scale"]).where(own, 0.0), "the weight of all fish"
        return counts, tables.density_unit.partition(" per ")[0]
    if lc is None:
        if exponent is not None:
            warnings.append(f"{lead}weight_exponent is not used, as no lc is set.")
        return counts, "fish of all lengths"
    if lengths[counts > 0].isna().any():
        warnings.append(f"{lead}fish with no length are left out of the density ratio.")
    what = f"fish from {lc:g} {tables.length_unit or ''}".strip() + " up"
    if exponent is not None:
        counts, what = (
            counts * (lengths / lc) ** exponent,
            f"the weight of {what} (1 at that length)",
        )
    return counts.where(lengths >= lc, 0.0), what


def _habitats_left_out(design: Design, weights: "pd.Series[float]") -> Iterator[str]:
    left = design.strata[~design.strata["habitat"].isin(weights.index)]
    if len(left):
        share = left["size"].sum() / design.strata["size"].sum()
        yield (
            f"The latest density ratio is of {counted(len(weights), 'habitat')}. It leaves out "
            f"{listed(left['habitat'])}, {100 * share:.3g}% of the area, as that was not "
            "sampled on both sides."
        )


def _design_warnings(
    years: Sequence[tuple[pd.DataFrame, Design, "pd.Series[float]"]], has_habitats: bool
) -> Iterator[str]:
    if not has_habitats:
        yield (
            'The strata have no "habitat" column, so the density ratio makes no allowance for '
            "habitat. If the reserves lie on better or worse ground, it is biased. Add one."
        )
    none = [d.year for _, d, shared in years if d.strata["closed"].any() and not len(shared)]
    if none:
        when = f" in {', '.join(map(str, none))}" if none[0] else ""
        yield f"There is no density ratio{when}: no habitat was sampled both inside and outside."
    if len({frozenset(shared.index) for _, _, shared in years if len(shared)}) > 1:
        yield "The density ratio is not of the same habitats in every year, which may make a trend."
