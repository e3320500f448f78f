"""One species' density and mean length in one year, with warnings."""

import math
from collections.abc import Iterator

import attrs
import numpy as np
import pandas as pd

from mse.core.stratified_sampling import Strata
from mse.utils.arrays import Floats, Ints

# Strata given by area are cut into this many cells, so that no sample is a noticeable share.
_CELLS_IN_AREA = 1e12


@attrs.frozen(eq=False, kw_only=True)
class Design:
    """Where one year's survey went. `strata` has a row for each stratum, sampled or not.

    Everything else numbers only the strata that were sampled.
    """

    year: int | None
    strata: pd.DataFrame
    by_area: bool
    sizes: Ints
    stations_per_cell: Floats
    stratum_of_cell: Ints
    cell_of_station: Ints
    station_of_row: Ints

    @classmethod
    def of(cls, year: int | None, rows: pd.DataFrame, strata: pd.DataFrame, area: bool) -> "Design":
        """Return the design behind one year's rows, of every species."""
        station = rows.groupby(["stratum", "cell", "station"], sort=False).ngroup()
        stations = rows.drop_duplicates(["stratum", "cell", "station"])
        cell = stations.groupby(["stratum", "cell"], sort=False).ngroup()
        cells = stations.drop_duplicates(["stratum", "cell"])["stratum"]
        sampled = cells.value_counts().reindex(strata["stratum"], fill_value=0).to_numpy()
        visited = strata[sampled > 0]
        sizes = visited["size"] * (_CELLS_IN_AREA / visited["size"].sum() if area else 1)
        return cls(
            year=year,
            strata=strata.assign(sampled=sampled).reset_index(drop=True),
            by_area=area,
            sizes=np.array(sizes.round(), np.int64),
            stations_per_cell=np.array(visited["stations_per_cell"], np.float64),
            stratum_of_cell=np.array(pd.Index(visited["stratum"]).get_indexer(cells), np.int64),
            cell_of_station=np.array(cell, np.int64),
            station_of_row=np.array(station, np.int64),
        )

    @property
    def visited(self) -> pd.DataFrame:
        """Return the strata that were sampled."""
        return self.strata[self.strata["sampled"] > 0]

    def summarise(self, values: Floats) -> Strata:
        """Return each stratum's mean per station of a value for each row (Cochran 1977)."""
        at_stations = np.bincount(self.station_of_row, values)
        stations = np.bincount(self.cell_of_station)
        means = np.array(np.bincount(self.cell_of_station, at_stations) / stations, np.float64)
        squares = np.bincount(
            self.cell_of_station, (at_stations - means[self.cell_of_station]) ** 2
        )
        variances, repeated = squares / np.maximum(stations - 1, 1), stations > 1
        # A cell with one station borrows the variance among stations from its stratum's others.
        strata = self.stratum_of_cell
        usual = np.bincount(strata, variances) / np.maximum(np.bincount(strata, repeated), 1)
        unseen = 1 / stations - 1 / self.stations_per_cell[strata]
        within = unseen * np.where(repeated, variances, usual[strata])
        return _with_lone_cells(Strata.from_cells(means, strata, self.sizes, within))


def _with_lone_cells(survey: Strata) -> Strata:
    """Give a stratum with one cell the larger of two stand-ins for the variance that it lacks."""
    lone, known = (survey.sampled == 1) & (survey.sizes > 1), survey.sampled > 1
    if survey.sampled.sum() == 1:
        return attrs.evolve(survey, variances=np.array([math.nan]))
    usual = np.average(survey.variances[known], weights=survey.sizes[known]) if known.any() else 0
    borrowed = np.maximum(usual, (survey.means - survey.mean) ** 2)
    return attrs.evolve(survey, variances=np.where(lone, borrowed, survey.variances))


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
