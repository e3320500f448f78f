"""One year's cells and stations, and the stratified mean of anything counted at them."""

import math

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
