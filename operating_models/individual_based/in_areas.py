"""Individual fish that each have a place on the reef, for a stock that has areas."""

from collections.abc import Callable
from functools import cache
from typing import Self

import numpy as np

from mse.biology.cohorts import Cohorts
from mse.biology.regulations import FishingPlan
from mse.biology.stock import Stock
from mse.utils.arrays import Floats, Ints
from mse.utils.random_streams import Streams
from operating_models.grounds import DividedReef
from operating_models.individual_based.birth import copy_living
from operating_models.individual_based.fishing import Encounters, encounters_under
from operating_models.individual_based.layout import PLACES, Places
from operating_models.individual_based.movement import move, settle
from operating_models.individual_based.population import IndividualPopulation
from operating_models.individual_based.recruits import with_more_rows
from operating_models.landscape import Reef


class IndividualsInAreas(IndividualPopulation):
    """Each fish's moves are its own, and are the same under every strategy."""

    grounds: DividedReef

    def __init__(
        self,
        stock: Stock,
        tables: Callable[[float], Cohorts],
        reef: Reef,
        streams: Streams,
        year: int,
    ) -> None:
        super().__init__(stock, tables, reef, streams, year)
        zones = self.grounds.zones
        self._january_places = np.empty(self._state.shape, np.uint16)
        self._year_seed = cache(lambda year: int(streams.get("moves", year).integers(2**63)))
        self._even_chances = np.ones((len(zones.shares), len(self.fishery.all_fleets)))

        zone_edges = np.append(0, np.cumsum(zones.shares))
        zone_starts = np.minimum(np.rint(zone_edges[1:-1] * PLACES), PLACES - 1)
        self._zone_starts = zone_starts.astype(np.uint16)

        # Places run through the cells in order of their zones. A cell's rank is in that order.
        cells_by_zone = np.argsort(zones.zone_of_cell, kind="stable")
        self._rank_of_cell = np.argsort(cells_by_zone)
        cumulative = np.append(0, np.cumsum(zones.reef.settlement[cells_by_zone]))
        # A zone begins at a whole place, and its first cell must begin there too.
        self._cell_starts = np.interp(cumulative, zone_edges, np.r_[0, zone_starts / PLACES, 1])

    def copy(self) -> Self:
        """Return an independent copy with the same future random draws."""
        duplicate = super().copy()
        duplicate._january_places = np.empty_like(self._january_places)
        for index in (self._last_index, self._index):
            copy_living(self._january_places, index.batches, duplicate._january_places)
        return duplicate

    def _places(self) -> Places:
        return Places(
            january=self._january_places,
            starts=self._zone_starts,
            chances=self._even_chances,
            rate=self.grounds.movement_rate,
            year_seed=self._year_seed(self.year),
        )

    def _meet_conditions(self) -> None:
        # Last year's moves wait until now, as its survey is of the places in its January.
        if self.grounds.movement_rate:
            last_year = self._places()._replace(year_seed=self._year_seed(self.year - 1))
            move(last_year, self._index.batches)
        super()._meet_conditions()

    def _add_recruits(self, batches: Ints, sizes: Ints) -> None:
        super()._add_recruits(batches, sizes)
        if len(self._january_places) < len(self._state):
            self._january_places = with_more_rows(self._january_places, len(self._state))
        settle(self._january_places, batches)

    def _encounters(self, plan: FishingPlan, intensities: Floats) -> tuple[Encounters, Places]:
        """Return encounters at each fleet's highest F, and the chances that thin them by zone."""
        highest = intensities.max(axis=0)
        chances = intensities / np.maximum(highest, 1e-300)
        at_highest = plan._replace(
            f=tuple((highest * plan.f).tolist()), bycatch=tuple((highest * plan.bycatch).tolist())
        )
        encounters = encounters_under(at_highest)
        if encounters.shares is not None:
            by_zone = [encounters.shares * in_zone[:, None] for in_zone in chances]
            encounters = encounters._replace(shares=np.concatenate(by_zone))
        return encounters, self._places()._replace(chances=chances)

    def sight(
        self, cells: Ints, chance: float, rng: np.random.Generator, counted: Floats | None = None
    ) -> tuple[Ints, Ints, Floats]:
        """Sample the individual fish that are in the cells."""
        home_range = self.grounds.zones.home_range
        if home_range is None:
            ranks = self._rank_of_cell[cells]
            positions, classes = self._survey(self._cell_starts, ranks, chance, rng, counted)
            return positions, classes, np.ones(len(classes))

        # A fish may have wandered in from elsewhere, so sample the whole reef, then place each.
        homes, classes = self._survey(self._cell_starts, self._rank_of_cell, chance, rng, counted)
        position_of_cell = np.full(len(self._rank_of_cell), -1)
        position_of_cell[cells] = np.arange(len(cells))
        positions = position_of_cell[home_range.wander(homes, rng)]
        is_seen = positions >= 0
        return positions[is_seen], classes[is_seen], np.ones(is_seen.sum())
