"""One species' density and mean length in one year, with warnings."""

import math
from collections.abc import Iterator

import attrs
import numpy as np
import pandas as pd

from mse.analysis.survey.design import Design
from mse.core.stratified_sampling import Strata
from mse.utils.arrays import Floats

FEWEST_CELLS_WITH_FISH = 5
_TOLERATED_UNDERSTATEMENT = 1.1


@attrs.frozen(eq=False, kw_only=True)
class Estimate:
    """`density` summarises the fish per station, and `n` counts those measured from `lc` up."""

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
        weighed = self.biomass and {
            "biomass_density": self.biomass.mean,
            "biomass_density_se": math.sqrt(self.biomass.variance),
        }
        return {
            "year": self.design.year,
            "species": self.species or None,
            "density": self.density.mean,
            "density_se": math.sqrt(self.density.variance),
            "mean_length": self.mean_length,
            "mean_length_se": self.mean_length_se,
            "n": self.n,
            "lc": self.lc,
            **(weighed or {}),
        }


def estimate(species: str, rows: pd.DataFrame, design: Design, lc: float) -> Estimate:
    """Return the estimates from one year's rows. Other species' rows mark where it was not seen."""
    own, lengths = (rows["species"] == species).to_numpy(), rows["length"].to_numpy()
    counts = np.where(own, rows["count"] * rows["scale"], 0.0)
    measured = np.where(lengths >= lc, counts, 0.0)
    weights = np.where(own, rows.get("weight", math.nan) * rows["scale"], 0.0)
    found = Estimate(
        species=species,
        design=design,
        density=design.summarise(counts),
        lc=lc,
        n=float(rows["count"][measured > 0].sum()),
        biomass=design.summarise(weights)
        if "weight" in rows and np.isfinite(weights).all()
        else None,
    )
    if not counts.any():
        hint = "" if own.any() else " It has no rows: if nobody counted it, ignore this year."
        return attrs.evolve(found, warnings=(f"no fish was seen, so density is 0.{hint}",))
    if math.isnan(lc):
        return found
    if not measured.any():
        problem = f"no fish measured reaches lc, {lc:g}. Check lc and the unit of length."
        return attrs.evolve(found, warnings=(problem,))
    return _with_mean_length(found, measured, np.nan_to_num(lengths))


def _with_mean_length(found: Estimate, counts: Floats, lengths: Floats) -> Estimate:
    """Add the combined ratio of cell means, and its linearised error (Cochran 1977)."""
    design = found.design
    fish = design.summarise(counts).mean
    mean = design.summarise(counts * lengths).mean / fish
    residuals = design.summarise(counts * (lengths - mean) / fish)
    se = math.sqrt(attrs.evolve(residuals, within=np.zeros(len(design.sizes))).variance)
    cells = len(np.unique(design.cell_of_station[design.station_of_row[counts > 0]]))
    return attrs.evolve(
        found,
        mean_length=mean,
        mean_length_se=se if cells > 1 else math.nan,
        warnings=tuple(_mean_length_warnings(cells, se, math.sqrt(residuals.variance))),
    )


def _mean_length_warnings(cells: int, se: float, two_stage_se: float) -> Iterator[str]:
    if cells == 1:
        yield "all fish from lc up are in one cell, so the mean length's error cannot be estimated."
    elif cells < FEWEST_CELLS_WITH_FISH:
        yield f"only {cells} cells hold fish from lc up, so the mean length's error is unreliable."
    if cells > 1 and two_stage_se > _TOLERATED_UNDERSTATEMENT * se:
        yield (
            "so many of the cells were sampled that the mean length's error, which is among cells, "
            f"is too small. With the variance among stations it would be {two_stage_se:.3g}."
        )
