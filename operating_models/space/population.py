"""What both operating models share when a stock has areas: closures, effort and results by area."""

from abc import abstractmethod
from collections.abc import Callable

import attrs
import numpy as np

from mse.biology.cohorts import Cohorts
from mse.biology.fishing.regulations import FishingPlan, Regulations
from mse.biology.space.by_area import ByArea
from mse.biology.space.movement import spawners_in_zones
from mse.biology.stock import Stock
from mse.core.operating_model import Year
from mse.utils.arrays import Bools, Floats
from mse.utils.random_streams import Streams
from operating_models.landscape import Reef
from operating_models.population import ReefPopulation
from operating_models.space.zones import zones_of


class PopulationInAreas(ReefPopulation):
    """Fish in zones, each with its own F. A plan's F is what its effort would give if even."""

    def __init__(
        self,
        stock: Stock,
        tables: Callable[[float], Cohorts],
        reef: Reef,
        streams: Streams,
        year: int,
    ) -> None:
        assert stock.space is not None
        self.space = stock.space
        self.zones = zones = zones_of(stock.space, reef, streams)
        super().__init__(stock, tables, reef, streams, year)
        self.landscape = lambda: zones.reef
        self._displaced = np.array([each.displaced for each in self.fishery.each], np.float64)
        self._last_closed = self._closed(self.fishery.regulations)
        self._last_spawners: tuple[object, float] = (None, 0.0)

    def _closed(self, regulations: tuple[Regulations, ...]) -> Bools:
        """Return whether each area is closed to each fleet in the coming year."""
        every = (
            self.space.closed_to(fleet.name, self.year)
            if e.closed_areas is None
            else e.closed_areas
            for fleet, e in zip(self.fishery.each, regulations, strict=True)
        )
        return np.array([[name in closed for name in self.zones.names] for closed in every]).T

    def _local_f(self, regulations: tuple[Regulations, ...], follow_fish: bool = True) -> Floats:
        """Return the multiple of each fleet's F in each area, in the coming year."""
        closed = self._closed(regulations)
        has_choice = follow_fish and (~closed).sum(axis=0).max() > 1
        legal = self._legal_biomass() if has_choice else None
        return self.zones.local_f(closed, self._displaced, legal)

    def _spawners_under(self, plan: FishingPlan) -> float:
        # Once the year is fished, its closures are those that count.
        key = (plan, self._last_closed.tobytes())
        if key != self._last_spawners[0]:
            cohorts, zones, fishing = (
                self.cohorts,
                self.zones,
                self.cohorts.fishing(plan.regulations),
            )
            found = spawners_in_zones(
                plan.as_array(),
                cohorts.biology,
                cohorts.group_shares,
                cohorts.timing,
                fishing.gear,
                fishing.seasons,
                self.pulses,
                zones.time @ zones.local_f(self._last_closed, self._displaced),
                zones.shares,
                float(self.space.movement.rate),
            )
            self._last_spawners = (key, found)
        return self._last_spawners[1]

    def _unfished_and_fished(self, plan: FishingPlan) -> tuple[float, float]:
        return super()._unfished_and_fished(plan)[0], self._spawners_under(plan)

    def _legal_numbers(self, regulations: tuple[Regulations, ...]) -> Floats:
        legal = self.zones.time.T @ self._legal_numbers_by_zone(regulations)
        effort = self._local_f(regulations) * self.zones.area_shares[:, None]
        density = legal / self.zones.area_shares[:, None]
        return np.asarray((effort * density).sum(axis=0) / np.maximum(effort.sum(axis=0), 1e-300))

    def _project_and_record(self, plan: FishingPlan) -> Year:
        local, time = self._local_f(plan.regulations), self.zones.time
        intensities, self._last_closed = time @ local, self._closed(plan.regulations)
        by_fleet, totals = self._project_zones(plan, intensities)
        # What a zone loses to a fleet is taken in each area in proportion to its F there.
        taken = time.T @ (by_fleet / np.maximum(intensities, 1e-300)[:, :, None]).reshape(
            len(time), -1
        )
        taken = taken.reshape(*local.shape, -1) * local[:, :, None]
        biomass, spawning = totals[:, :2].T @ time
        areas = ByArea(
            names=self.zones.names,
            shares=self.zones.area_shares,
            closed=self._last_closed,
            local_f=local,
            biomass=biomass,
            spawning_biomass=spawning,
            legal_biomass=time.T @ by_fleet[:, :, 4],
            legal_numbers=time.T @ by_fleet[:, :, 5],
            catch=taken[:, :, 0],
            dead_discards=taken[:, :, 2],
        )
        year = self._year(by_fleet.sum(axis=0).tolist(), totals.sum(axis=0).tolist())
        return attrs.evolve(year, areas=areas)

    @abstractmethod
    def _legal_biomass(self) -> Floats:
        """Return, by zone and fleet, what could be kept under the limits from before management."""

    @abstractmethod
    def _legal_numbers_by_zone(self, regulations: tuple[Regulations, ...]) -> Floats:
        """Return the fish that could be kept, by zone and fleet."""

    @abstractmethod
    def _project_zones(self, plan: FishingPlan, intensities: Floats) -> tuple[Floats, Floats]:
        """Simulate a year at multiples of F by zone and fleet. Return `_year`'s values by zone."""
