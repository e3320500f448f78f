"""The cells among which a fish shares its time: a disc about the cell in which it settled.

Sums over every cell's disc would be slow. So the cells are put in *places*, line by line along the
shore. A disc is then one run of places in each line, and the sum over a run is the difference of
two running sums.
"""

import numpy as np

from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel
from operating_models.landscape import CELLS_ACROSS, Landscape

POOREST = 1e-9  # habitat, over the best. Running sums along the reef would lose anything poorer.


class HomeRange:
    """A fish shares its time among the cells within a radius, in proportion to their settlement."""

    def __init__(self, reef: Landscape, settlement: Floats, radius: float) -> None:
        line_length = int(reef.along.max()) + 1
        self._place_count = CELLS_ACROSS * line_length
        self._place_of_cell = reef.across * line_length + reef.along
        self._cell_at_place = np.zeros(self._place_count, np.int64)
        self._cell_at_place[self._place_of_cell] = np.arange(len(self._place_of_cell))

        # The runs, by cell and line. A line that the disc does not reach has an empty run.
        lines = np.arange(CELLS_ACROSS)
        along = reef.along[:, None]
        reach_squared = radius**2 - (lines - reef.across[:, None]) ** 2
        reach = np.sqrt(np.maximum(reach_squared, 0)).astype(np.int64)
        self._starts = lines * line_length + np.maximum(along - reach, 0)
        ends = lines * line_length + np.minimum(along + reach + 1, line_length)
        self._ends = np.where(reach_squared >= 0, ends, self._starts)

        self._habitat = np.maximum(settlement / settlement.max(), POOREST)
        self._habitat_in_range = self._sum_over_range(self._habitat)
        self._running_habitat = self._running_sum(self._habitat)

    def time_in(self, cells: Floats) -> Floats:
        """Return the share of its time that each cell's fish spends in the cells marked with 1."""
        return self._sum_over_range(self._habitat * cells) / self._habitat_in_range

    def spread(self, settled: Floats) -> Floats:
        """Return the fish that are in each cell on average, from those that settled in each."""
        return np.asarray(self._habitat * self._sum_over_range(settled / self._habitat_in_range))

    def wander(self, homes: Ints, rng: np.random.Generator) -> Ints:
        """Draw the cell in which each fish is at some moment, from the cell that is its home."""
        uniforms = rng.random(len(homes))
        places = _draw_places(self._running_habitat, self._starts, self._ends, homes, uniforms)
        return np.asarray(self._cell_at_place[places])

    def _running_sum(self, by_cell: Floats) -> Floats:
        """Return the sum of the cells' values before each place, and after the last."""
        by_place = np.bincount(self._place_of_cell + 1, by_cell, self._place_count + 1)
        return np.cumsum(by_place, dtype=np.float64)

    def _sum_over_range(self, by_cell: Floats) -> Floats:
        """Return the sum of the cells' values over each cell's range."""
        running = self._running_sum(by_cell)
        return np.asarray((running[self._ends] - running[self._starts]).sum(axis=1))


@kernel
def _draw_places(running: Floats, starts: Ints, ends: Ints, homes: Ints, uniforms: Floats) -> Ints:
    """Return a place in each home's runs, by the weights whose running sum is given."""
    places = np.empty(len(homes), np.int64)
    for fish, home in enumerate(homes):
        total = 0.0
        for line in range(CELLS_ACROSS):
            total += running[ends[home, line]] - running[starts[home, line]]
        # Walk through the runs until this much weight has been passed.
        left = uniforms[fish] * total
        for line in range(CELLS_ACROSS):
            start = starts[home, line]
            end = ends[home, line]
            if left >= 0 and running[end] > running[start]:
                within = np.searchsorted(running[start + 1 : end], running[start] + left, "right")
                places[fish] = start + within
            left -= running[end] - running[start]
    return places
