"""Lay a stock's areas out on its reef, and group the fish by the fishing that they face."""

from functools import cached_property, lru_cache

import attrs
import numpy as np

from mse.biology.space.areas import REST, ROUNDING, Space
from mse.utils.arrays import Bools, Floats, Ints
from mse.utils.errors import OptionError
from mse.utils.random_streams import Streams
from operating_models.landscape import Landscape, Reef
from operating_models.space.home_range import HomeRange

# With a home range, cells are grouped by their fishes' time in each area, to one part in so many.
LEVELS = (8, 4, 2)
MOST_ZONES = 40


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Zones:
    """The cells of a reef, by area and by zone. A zone's fish share their time in the same way.

    With no home range, the zones are the areas. `shares` are the zones' shares of settlement, and
    `time` is by zone and area.
    """

    reef: Landscape
    names: tuple[str, ...]
    area_of_cell: Ints
    zone_of_cell: Ints
    shares: Floats
    time: Floats
    home_range: HomeRange | None

    @cached_property
    def area_shares(self) -> Floats:
        """Return each area's share of the fish, if none is fished."""
        return self.shares @ self.time

    @cached_property
    def presence(self) -> Floats:
        """Return the share of each zone's fish that are in each cell."""
        zones = np.arange(len(self.shares))[:, None]
        settled = (self.zone_of_cell == zones) * self.reef.settlement / self.shares[:, None]
        return (
            np.array([self.home_range.spread(e) for e in settled]) if self.home_range else settled
        )

    def local_f(self, closed: Bools, displaced: Floats, legal: Floats | None = None) -> Floats:
        """Return F in each area over what the same effort would give if spread evenly, by fleet.

        `closed` is by area and fleet, and `legal` is the biomass that each fleet could keep in each
        zone. Effort is shared as that is among the open areas. Without it, density is even.
        """
        shares = self.area_shares[:, None]
        even = fish = shares * ~closed
        is_open = even.sum(axis=0)
        if legal is not None:
            fish = self.time.T @ legal * ~closed
            fish = np.where(fish.any(axis=0), fish, even)
        effort = fish / np.maximum(fish.sum(axis=0), 1e-300)
        return np.asarray((is_open + displaced * (1 - is_open)) * effort / shares)


def area_names(space: Space, reef: Reef) -> tuple[str, ...]:
    """Return the areas, with the rest if there is any. Refuse a stratum that the reef lacks."""
    for area in space.areas:
        if (highest := max(area.strata or [0])) > len(reef.cells):
            problem = f"there is no stratum {highest}: operating_model.reef has {len(reef.cells)}."
            raise OptionError(f"areas.{area.name}.strata", problem)
    taken = {stratum for each in space.areas for stratum in each.strata or ()}
    is_full = sum(each.share or 0 for each in space.areas) > 1 - ROUNDING
    has_rest = not is_full and len(taken) < len(reef.cells)
    return tuple(each.name for each in space.areas) + (REST,) * has_rest


@lru_cache(maxsize=4)
def zones_of(space: Space, design: Reef, streams: Streams) -> Zones:
    """Return the zones of one replicate's reef."""
    names, reef = area_names(space, design), design.draw(streams.get("reef"))
    areas, shares = _lay_out(space, reef, len(names))
    # A cell is in one area or none, so an area's cells are scaled to make up its exact share.
    settlement = reef.settlement * (shares / np.bincount(areas, reef.settlement))[areas]
    zones, time, home_range = areas, np.eye(len(names)), None
    if space.movement.home_range >= 1:
        home_range = HomeRange(reef, settlement, space.movement.home_range)
        by_cell = np.array([home_range.time_in(1.0 * (areas == e)) for e in range(len(names))])
        zones = _grouped(by_cell)
        shares = np.bincount(zones, settlement).astype(np.float64)
        time = np.array([np.bincount(zones, settlement * each) / shares for each in by_cell]).T
    return Zones(
        reef=attrs.evolve(reef, settlement=settlement),
        names=names,
        area_of_cell=areas,
        zone_of_cell=zones,
        shares=shares,
        time=time,
        home_range=home_range,
    )


def _lay_out(space: Space, reef: Landscape, count: int) -> tuple[Ints, Floats]:
    """Return each cell's area, and each area's share. Later stretches flank earlier ones."""
    free, shares = len(space.areas), np.zeros(count)
    areas = np.full(len(reef.stratum), free)
    for number, area in enumerate(space.areas):
        if area.strata:
            areas[own := np.isin(reef.stratum + 1, area.strata)] = number
            shares[number] = reef.settlement[own].sum()
    along_shore = np.lexsort((reef.across, reef.along))
    for number, area in enumerate(space.areas):
        if not area.share:
            continue
        key, left = f"areas.{area.name}.share", 1 - shares.sum()
        if area.share > left + ROUNDING:
            problem = f"is {area.share:g}, but the other areas leave only {max(left, 0):.2g}."
            raise OptionError(key, f"{problem} Shares must add up to at most 1.")
        cells = along_shore[areas[along_shore] == free]
        weights = reef.settlement[cells]
        middles = (np.cumsum(weights) - weights / 2) / weights.sum()
        is_inside = np.abs(middles * area.patches % 1 - 0.5) <= area.share / left / 2 + ROUNDING
        if not is_inside.any() or (is_inside.all() and area.share < left - ROUNDING):
            problem = f"a reef of {len(areas):,} cells is too small to be divided so."
            raise OptionError(key, f"{problem} Give operating_model.reef more cells.")
        areas[cells[is_inside]], shares[number] = number, area.share
    shares[free:] = 1 - shares[:free].sum()
    return areas, shares


def _grouped(time: Floats) -> Ints:
    """Return the zone of each cell, from its time by area and cell."""
    for levels in LEVELS:
        codes = (levels + 1.0) ** np.arange(len(time)) @ np.rint(time * levels)
        distinct, zones = np.unique(codes, return_inverse=True)
        if len(distinct) <= MOST_ZONES:
            break
    return np.asarray(zones, np.int64)
