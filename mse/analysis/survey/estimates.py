"""One species' density and mean length in one year, with warnings."""

import math

import attrs
import numpy as np
import pandas as pd

from mse.core.stratified_sampling import Strata
from mse.surveys.design import FEWEST_CELLS_WITH_FISH, Design
from mse.utils.arrays import Floats
from mse.utils.warnings import WarningText

# A warning is given if the variance among stations would raise an error by more than this factor.
_TOLERATED_UNDERSTATEMENT = 1.1


@attrs.frozen(eq=False, kw_only=True)
class Estimate:
    """One species' estimates in one year.

    `density` summarises the fish per station, and `n` counts those measured from `lc` up.
    """

    species: str
    design: Design
    density: Strata
    lc: float
    n: float
    biomass: Strata | None = None
    mean_length: float = math.nan
    mean_length_se: float = math.nan
    warnings: tuple[str, ...] = ()

    def row(self) -> dict[str, object]:
        """Return the estimate as a row of a table."""
        row: dict[str, object] = {
            "year": self.design.year,
            "species": self.species or None,
            "density": self.density.mean,
            "density_se": math.sqrt(self.density.variance),
            "mean_length": self.mean_length,
            "mean_length_se": self.mean_length_se,
            "n": self.n,
            "lc": self.lc,
        }
        if self.biomass is not None:
            row["biomass_density"] = self.biomass.mean
            row["biomass_density_se"] = math.sqrt(self.biomass.variance)
        return row


def estimate(species: str, rows: pd.DataFrame, design: Design, lc: float) -> Estimate:
    """Return the estimates from one year's rows. Other species' rows mark where it was not seen."""
    is_species = (rows["species"] == species).to_numpy()
    lengths = rows["length"].to_numpy()
    counts = np.where(is_species, rows["count"] * rows["scale"], 0.0)
    counts_from_lc = np.where(lengths >= lc, counts, 0.0)
    biomass = None
    if "weight" in rows:
        weights = np.where(is_species, rows["weight"] * rows["scale"], 0.0)
        if np.isfinite(weights).all():
            biomass = design.summarise(weights)
    result = Estimate(
        species=species,
        design=design,
        density=design.summarise(counts),
        lc=lc,
        n=float(rows["count"][counts_from_lc > 0].sum()),
        biomass=biomass,
    )

    if not counts.any():
        return attrs.evolve(result, warnings=(_no_fish_warning(has_rows=bool(is_species.any())),))
    if math.isnan(lc):
        return result
    if not counts_from_lc.any():
        text = f"no fish measured reaches lc, {lc:g}. Check lc and the unit of length."
        return attrs.evolve(result, warnings=(WarningText(text, "no-fish-reach-lc"),))
    return _with_mean_length(result, counts_from_lc, np.nan_to_num(lengths))


def _no_fish_warning(has_rows: bool) -> WarningText:
    text = "no fish was seen, so density is 0."
    if has_rows:
        return WarningText(text, "no-fish-seen", "remark")
    text += " It has no rows: if nobody counted it, ignore this year."
    return WarningText(text, "species-not-recorded", "remark")


def _with_mean_length(result: Estimate, counts: Floats, lengths: Floats) -> Estimate:
    """Add the combined ratio of cell means, and its linearised error (Cochran 1977)."""
    design = result.design
    density = design.summarise(counts).mean
    mean = design.summarise(counts * lengths).mean / density
    residuals = design.summarise(counts * (lengths - mean) / density)
    se_among_cells = math.sqrt(attrs.evolve(residuals, within=np.zeros(len(design.sizes))).variance)
    two_stage_se = math.sqrt(residuals.variance)
    cells = len(design.cells_with_fish(counts))
    return attrs.evolve(
        result,
        mean_length=mean,
        mean_length_se=se_among_cells if cells > 1 else math.nan,
        warnings=tuple(_mean_length_warnings(cells, se_among_cells, two_stage_se)),
    )


def _mean_length_warnings(cells: int, se: float, two_stage_se: float) -> list[WarningText]:
    if cells == 1:
        text = (
            "all fish from lc up are in one cell, so the mean length's error cannot be estimated."
        )
        return [WarningText(text, "fish-in-one-cell", "errors")]
    warnings = []
    if cells < FEWEST_CELLS_WITH_FISH:
        text = f"only {cells} cells hold fish from lc up, so the mean length's error is unreliable."
        warnings.append(WarningText(text, "fish-in-few-cells", "errors"))
    if two_stage_se > _TOLERATED_UNDERSTATEMENT * se:
        text = (
            "so many of the cells were sampled that the mean length's error, which is among cells, "
            f"is too small. With the variance among stations it would be {two_stage_se:.3g}."
        )
        warnings.append(WarningText(text, "most-cells-sampled", "errors"))
    return warnings
