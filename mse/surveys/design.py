"""Where a real survey went, and the stratified mean and variance of anything that it counted."""

import math

import attrs
import numpy as np
import pandas as pd

from mse.core.stratified_sampling import Strata
from mse.utils.arrays import Bools, Floats, Ints

# Strata given by area are cut into this many cells, so that no sample is a noticeable share.
_CELLS_IN_AREA = 1e12
# With fish in fewer cells than this, an error among cells is itself too uncertain to rely on.
FEWEST_CELLS_WITH_FISH = 5


def sizes_in_cells(sizes: "pd.Series[float]", by_area: bool) -> Ints:
    """Return the number of cells in each stratum, from its cells or its area."""
    if by_area:
        sizes = sizes * (_CELLS_IN_AREA / sizes.sum())
    return np.array(sizes.round(), np.int64)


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
        stratum_of_cell = pd.Index(visited["stratum"]).get_indexer(cells["stratum"])
        return cls(
            year=year,
            strata=strata.assign(sampled=sampled).reset_index(drop=True),
            by_area=by_area,
            sizes=sizes_in_cells(visited["size"], by_area),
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

    def cell_means(self, values: Floats) -> Floats:
        """Return each sampled cell's mean per station of a value for each row."""
        station_totals = np.bincount(self.station_of_row, values)
        cell_totals = np.bincount(self.cell_of_station, station_totals)
        return np.array(cell_totals / np.bincount(self.cell_of_station), np.float64)

    def summarise(self, values: Floats) -> Strata:
        """Return each stratum's mean per station of a value for each row (Cochran 1977)."""
        cell_of_station = self.cell_of_station
        stratum_of_cell = self.stratum_of_cell
        station_totals = np.bincount(self.station_of_row, values)
        stations = np.bincount(cell_of_station)
        cell_means = self.cell_means(values)

        squares = np.bincount(cell_of_station, (station_totals - cell_means[cell_of_station]) ** 2)
        variances = squares / np.maximum(stations - 1, 1)
        # A cell with one station borrows the variance among stations from its stratum's others.
        has_variance = stations > 1
        cells_with_variance = np.maximum(np.bincount(stratum_of_cell, has_variance), 1)
        stratum_variances = np.bincount(stratum_of_cell, variances) / cells_with_variance
        variances = np.where(has_variance, variances, stratum_variances[stratum_of_cell])
        # The variance of a cell's mean, with the correction for a finite number of stations.
        within = (1 / stations - 1 / self.stations_per_cell[stratum_of_cell]) * variances
        return with_lone_cells(Strata.from_cells(cell_means, stratum_of_cell, self.sizes, within))


def with_lone_cells(survey: Strata) -> Strata:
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
