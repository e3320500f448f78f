"""Where a fish is, given the cell in which it settled."""

import numpy as np

from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel
from operating_models.landscape import CELLS_ACROSS, Landscape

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
