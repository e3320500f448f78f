"""Lay a stock's areas out on its reef, group the fish into zones, and give each a home range."""

from functools import cached_property, lru_cache

import attrs
import numpy as np

from mse.biology.areas import REST, ROUNDING, Space
from mse.utils.arrays import Bools, Floats, Ints
from mse.utils.errors import OptionError
from mse.utils.jit import kernel
from mse.utils.random_streams import Streams
from operating_models.landscape import CELLS_ACROSS, Landscape, Reef

POOREST = 1e-9  # habitat, over the best. Sums along the reef would lose anything poorer.


class HomeRange:
    """A fish shares its time among the cells within a radius, in proportion to their settlement."""

    def __init__(self, reef: Landscape, settlement: Floats, radius: float) -> None:
        # The reef is laid out line by line along the shore, so a range is a run of each line.
        length, lines = int(reef.along.max()) + 1, np.arange(CELLS_ACROSS)
        self._places, self._size = reef.across * length + reef.along, CELLS_ACROSS * length
        squared = radius**2 - (lines - reef.across[:, None]) ** 2
        reach, along = np.sqrt(np.maximum(squared, 0)).astype(np.int64), reef.along[:, None]
        self._starts = lines * length + np.maximum(along - reach, 0)
        ends = lines * length + np.minimum(along + reach + 1, length)
        self._ends = np.where(squared >= 0, ends, self._starts)
        self._habitat = np.maximum(settlement / settlement.max(), POOREST)
        self._in_reach, self._running = (
            self._around(self._habitat),
            self._running_sum(self._habitat),
        )
        self._cell_at = np.zeros(self._size, np.int64)
        self._cell_at[self._places] = np.arange(len(self._places))

    def _running_sum(self, values: Floats) -> Floats:
        return np.cumsum(np.bincount(self._places + 1, values, self._size + 1), dtype=np.float64)

    def _around(self, values: Floats) -> Floats:
        """Return the sum of some values over each cell's range."""
        running = self._running_sum(values)
        return np.asarray((running[self._ends] - running[self._starts]).sum(axis=1))

    def time_in(self, cells: Floats) -> Floats:
        """Return the share of its time that each cell's fish spends in the cells marked with 1."""
        return self._around(self._habitat * cells) / self._in_reach

    def spread(self, settled: Floats) -> Floats:
        """Return the fish that are in each cell on average, from those that settled in each."""
        return np.asarray(self._habitat * self._around(settled / self._in_reach))

    def wander(self, homes: Ints, rng: np.random.Generator) -> Ints:
        """Draw the cell in which each fish is at some moment."""
        places = _draw_places(
            self._running, self._starts, self._ends, homes, rng.random(len(homes))
        )
        return np.asarray(self._cell_at[places])


@kernel
def _draw_places(running: Floats, starts: Ints, ends: Ints, homes: Ints, uniforms: Floats) -> Ints:
    """Return a place in each home's runs, by the weights whose running sum is given."""
    places = np.empty(len(homes), np.int64)
    for fish, home in enumerate(homes):
        total = 0.0
        for line in range(CELLS_ACROSS):
            total += running[ends[home, line]] - running[starts[home, line]]
        left = uniforms[fish] * total
        for line in range(CELLS_ACROSS):
            start, end = starts[home, line], ends[home, line]
            if left >= 0 and running[end] > running[start]:
                within = np.searchsorted(running[start + 1 : end], running[start] + left, "right")
                places[fish] = start + within
            left -= running[end] - running[start]
    return places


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
