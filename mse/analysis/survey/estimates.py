"""One species' density and mean length in one year, with warnings."""

import math

import attrs
import numpy as np
import pandas as pd

from mse.core.stratified_sampling import Strata
from mse.utils.arrays import Bools, Floats, Ints
from mse.utils.warnings import WarningText

# Strata given by area are cut into this many cells, so that no sample is a noticeable share.
_CELLS_IN_AREA = 1e12
# With fish in fewer cells than this, an error among cells is itself too uncertain to rely on.
FEWEST_CELLS_WITH_FISH = 5
# A warning is given if the variance among stations would raise an error by more than this factor.
_TOLERATED_UNDERSTATEMENT = 1.1


@attrs.frozen(eq=False, kw_only=True)
class Design:
    """Where one year's survey went. `strata` has a row for each stratum, sampled or not.

    A stratum is made of cells, a cell of stations, and a station has rows of fish. The arrays
    number only the strata that were sampled. `sizes` is each one's number of cells.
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
    def of(
        cls, year: int | None, rows: pd.DataFrame, strata: pd.DataFrame, by_area: bool
    ) -> "Design":
        """Return the design behind one year's rows, of every species."""
        station_of_row = rows.groupby(["stratum", "cell", "station"], sort=False).ngroup()
        stations = rows.drop_duplicates(["stratum", "cell", "station"])
        cell_of_station = stations.groupby(["stratum", "cell"], sort=False).ngroup()
        cells = stations.drop_duplicates(["stratum", "cell"])
        sampled = (
            cells["stratum"].value_counts().reindex(strata["stratum"], fill_value=0).to_numpy()
        )

        visited = strata[sampled > 0]
        sizes = visited["size"]
        if by_area:
            sizes = sizes * (_CELLS_IN_AREA / sizes.sum())
        stratum_of_cell = pd.Index(visited["stratum"]).get_indexer(cells["stratum"])
        return cls(
            year=year,
            strata=strata.assign(sampled=sampled).reset_index(drop=True),
            by_area=by_area,
            sizes=np.array(sizes.round(), np.int64),
            stations_per_cell=np.array(visited["stations_per_cell"], np.float64),
            stratum_of_cell=np.array(stratum_of_cell, np.int64),
            cell_of_station=np.array(cell_of_station, np.int64),
            station_of_row=np.array(station_of_row, np.int64),
        )

    @property
    def visited(self) -> pd.DataFrame:
        """Return the strata that were sampled."""
        return self.strata[self.strata["sampled"] > 0]

    def cells_with_fish(self, counts: Floats) -> Ints:
        """Return the cells in which any row has a count above zero."""
        return np.unique(self.cell_of_station[self.station_of_row[counts > 0]])

    def summarise(self, values: Floats) -> Strata:
        """Return each stratum's mean per station of a value for each row (Cochran 1977)."""
        cell_of_station = self.cell_of_station
        stratum_of_cell = self.stratum_of_cell
        station_totals = np.bincount(self.station_of_row, values)
        stations = np.bincount(cell_of_station)
        cell_means = np.array(np.bincount(cell_of_station, station_totals) / stations, np.float64)

        squares = np.bincount(cell_of_station, (station_totals - cell_means[cell_of_station]) ** 2)
        variances = squares / np.maximum(stations - 1, 1)
        # A cell with one station borrows the variance among stations from its stratum's others.
        has_variance = stations > 1
        cells_with_variance = np.maximum(np.bincount(stratum_of_cell, has_variance), 1)
        stratum_variances = np.bincount(stratum_of_cell, variances) / cells_with_variance
        variances = np.where(has_variance, variances, stratum_variances[stratum_of_cell])
        # The variance of a cell's mean, with the correction for a finite number of stations.
        within = (1 / stations - 1 / self.stations_per_cell[stratum_of_cell]) * variances
        return _with_lone_cells(Strata.from_cells(cell_means, stratum_of_cell, self.sizes, within))


def _with_lone_cells(survey: Strata) -> Strata:
    """Give a stratum with one cell the larger of two substitutes for the variance that it lacks.

    They are the other strata's average variance, and its squared distance from the overall mean.
    """
    if survey.sampled.sum() == 1:
        return attrs.evolve(survey, variances=np.array([math.nan]))
    has_variance = survey.sampled > 1
    average = 0.0
    if has_variance.any():
        average = np.average(survey.variances[has_variance], weights=survey.sizes[has_variance])
    borrowed = np.maximum(average, (survey.means - survey.mean) ** 2)
    is_lone = (survey.sampled == 1) & (survey.sizes > 1)
    return attrs.evolve(survey, variances=np.where(is_lone, borrowed, survey.variances))


def select_strata(survey: Strata, chosen: Ints | Bools) -> Strata:
    """Return some of a survey's strata, or all of them in another order."""
    return Strata(*(field[chosen] for field in attrs.astuple(survey)))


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
