"""What both operating models share when a stock has areas: closures, effort and results by area."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache

import attrs
import numpy as np

from mse.biology.areas import ByArea
from mse.biology.cohorts import Cohorts
from mse.biology.movement import spawners_in_zones
from mse.biology.regulations import FishingPlan, FleetRegulations
from mse.biology.stock import Stock
from mse.core.operating_model import Year
from mse.utils.arrays import Bools, Floats
from mse.utils.random_streams import Streams
from operating_models.areas import zones_of
from operating_models.landscape import Reef
from operating_models.population import ReefPopulation

F_SPACING = 0.15  # in ln F, between the levels at which spawners per recruit are summed


@lru_cache(maxsize=1024)
def _spawners(
    plan: FishingPlan, cohorts: Cohorts, pulses: int, intensities: bytes, shares: bytes, rate: float
) -> float:
    fishing, zone_shares = cohorts.fishing(plan.regulations), np.frombuffer(shares).copy()
    tables = (cohorts.biology, cohorts.group_shares, cohorts.timing, fishing.gear, fishing.seasons)
    by_zone = np.frombuffer(intensities).reshape(len(zone_shares), -1).copy()
    return spawners_in_zones(plan.as_array(), *tables, pulses, by_zone, zone_shares, rate)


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

    def _closed(self, regulations: tuple[FleetRegulations, ...]) -> Bools:
        """Return whether each area is closed to each fleet in the coming year."""
        every = (
            self.space.closed_to(fleet.name, self.year)
            if e.closed_areas is None
            else e.closed_areas
            for fleet, e in zip(self.fishery.each, regulations, strict=True)
        )
        return np.array([[name in closed for name in self.zones.names] for closed in every]).T

    def _local_f(
        self, regulations: tuple[FleetRegulations, ...], follow_fish: bool = True
    ) -> Floats:
        """Return the multiple of each fleet's F in each area, in the coming year."""
        closed = self._closed(regulations)
        has_choice = follow_fish and (~closed).sum(axis=0).max() > 1
        legal = self._legal_biomass() if has_choice else None
        return self.zones.local_f(closed, self._displaced, legal)

    def _spawners_under(self, plan: FishingPlan) -> float:
        # Once the year is fished, its closures are those that count.
        zones = self.zones
        intensities = zones.time @ zones.local_f(self._last_closed, self._displaced)
        rate = float(self.space.movement.rate)
        pattern = (self.cohorts, self.pulses, intensities.tobytes(), zones.shares.tobytes(), rate)
        if plan.kept_share != (1.0,) or plan.bycatch != (0.0,) or not plan.f[0]:
            return _spawners(plan, *pattern)
        # One fleet's years differ only in F, so a cubic through four that are kept serves them all.
        first, x = divmod(math.log(plan.f[0]) / F_SPACING, 1)
        nodes = (plan._replace(f=(math.exp((first + e) * F_SPACING),)) for e in (-1, 0, 1, 2))
        a, b, c, d = (math.log(max(_spawners(each, *pattern), 1e-300)) for each in nodes)
        return math.exp(
            (x + 1) * (x - 2) * (b * (x - 1) - c * x) / 2
            + x * (x - 1) * (d * (x + 1) - a * (x - 2)) / 6
        )

    def _unfished_and_fished(self, plan: FishingPlan) -> tuple[float, float]:
        self._last_closed = self._closed(plan.regulations)
        return super()._unfished_and_fished(plan)[0], self._spawners_under(plan)

    def _legal_numbers(self, regulations: tuple[FleetRegulations, ...]) -> Floats:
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
    def _legal_numbers_by_zone(self, regulations: tuple[FleetRegulations, ...]) -> Floats:
        """Return the fish that could be kept, by zone and fleet."""

    @abstractmethod
    def _project_zones(self, plan: FishingPlan, intensities: Floats) -> tuple[Floats, Floats]:
        """Simulate a year at multiples of F by zone and fleet. Return `_year`'s values by zone."""
