"""Individual fish that each have a place on the reef, for a stock that has areas."""

from collections.abc import Callable
from functools import cache
from typing import Self

import numpy as np

from mse.biology.cohorts import Cohorts
from mse.biology.regulations import FishingPlan, FleetRegulations
from mse.biology.stock import Stock
from mse.utils.arrays import Floats, Ints
from mse.utils.random_streams import Streams
from operating_models.individual_based.birth import copy_living
from operating_models.individual_based.layout import KEPT, PLACES, Places
from operating_models.individual_based.movement import move, settle
from operating_models.individual_based.population import IndividualPopulation, encounters_by_month
from operating_models.individual_based.recruits import with_more_rows
from operating_models.landscape import Reef
from operating_models.population_in_areas import PopulationInAreas


class IndividualsInAreas(PopulationInAreas, IndividualPopulation):
    """Each fish's moves are its own, and are the same under every strategy."""

    def __init__(
        self,
        stock: Stock,
        tables: Callable[[float], Cohorts],
        reef: Reef,
        streams: Streams,
        year: int,
    ) -> None:
        super().__init__(stock, tables, reef, streams, year)
        self._january = np.empty(self._state.shape, np.uint16)
        self._year_seed = cache(lambda year: int(streams.get("moves", year).integers(2**63)))
        self._intensities = np.ones((len(self.zones.shares), len(self.fishery.each)))
        edges = np.append(0, np.cumsum(self.zones.shares))
        starts = np.minimum(np.rint(edges[1:-1] * PLACES), PLACES - 1)
        self._starts = starts.astype(np.uint16)
        self._cells = np.argsort(self.zones.zone_of_cell, kind="stable")
        self._ranks = np.argsort(self._cells)
        cumulative = np.append(0, np.cumsum(self.zones.reef.settlement[self._cells]))
        # A zone begins at a whole place, and its first cell must begin there too.
        self._cell_starts = np.interp(cumulative, edges, np.r_[0, starts / PLACES, 1])

    def copy(self) -> Self:
        """Return an independent copy with the same future random draws."""
        duplicate = super().copy()
        duplicate._january = np.empty_like(self._january)
        for index in (self._last_index, self._index):
            copy_living(self._january, index.batches, duplicate._january)
        return duplicate

    def _places(self) -> Places:
        chances = self._intensities / np.maximum(self._intensities.max(axis=0), 1e-300)
        rate = float(self.space.movement.rate)
        return Places(self._january, self._starts, chances, rate, self._year_seed(self.year))

    def _whole(self, by_zone: Ints) -> Ints:
        return np.asarray(by_zone.sum(axis=-2))

    def _meet_conditions(self) -> None:
        # Last year's moves wait until now, as its survey is of the places in its January.
        if self.space.movement.rate:
            last_year = self._places()._replace(year_seed=self._year_seed(self.year - 1))
            move(last_year, self._index.batches)
        super()._meet_conditions()

    def _add_recruits(self, batches: Ints, sizes: Ints) -> None:
        super()._add_recruits(batches, sizes)
        if len(self._january) < len(self._state):
            self._january = with_more_rows(self._january, len(self._state))
        settle(self._january, batches)

    def _encounters(self, plan: FishingPlan) -> tuple[Floats, Ints, Floats | None, Places]:
        highest, places = self._intensities.max(axis=0), self._places()
        f, bycatch = (tuple((highest * each).tolist()) for each in (plan.f, plan.bycatch))
        by_month, season, shares = encounters_by_month(plan._replace(f=f, bycatch=bycatch))
        if shares is not None:
            shares = np.concatenate([shares * each[:, None] for each in places.chances])
        return by_month, season, shares, places

    def _legal_biomass(self) -> Floats:
        legal = self._baseline.outcomes[KEPT] * self._baseline.weight
        return np.asarray(np.einsum("rzl,frl->zf", self._count(self._index), legal))

    def _legal_numbers_by_zone(self, regulations: tuple[FleetRegulations, ...]) -> Floats:
        kept = self._by_length(regulations).outcomes[KEPT]
        return np.asarray(np.einsum("rzl,frl->zf", self._count(self._index), kept))

    def _project_year(self, plan: FishingPlan) -> None:
        self._intensities = self.zones.time @ self._local_f(plan.regulations, False)
        super()._project_year(plan)

    def _project_zones(self, plan: FishingPlan, intensities: Floats) -> tuple[Floats, Floats]:
        self._intensities = intensities
        return self._fish_and_count(plan)

    def _solve_f(self, plan: FishingPlan, quotas: list[float]) -> tuple[float, ...]:
        self._intensities = self.zones.time @ self._local_f(plan.regulations)
        return super()._solve_f(plan, quotas)

    def sight(
        self, cells: Ints, chance: float, rng: np.random.Generator
    ) -> tuple[Ints, Ints, Floats]:
        """Sample the individual fish that are in the cells."""
        if (home_range := self.zones.home_range) is None:
            positions, classes = self._survey(self._cell_starts, self._ranks[cells], chance, rng)
            return positions, classes, np.ones(len(classes))
        homes, classes = self._survey(self._cell_starts, self._ranks, chance, rng)
        position_of = np.full(len(self._ranks), -1)
        position_of[cells] = np.arange(len(cells))
        positions = position_of[home_range.wander(homes, rng)]
        is_seen = positions >= 0
        return positions[is_seen], classes[is_seen], np.ones(is_seen.sum())
