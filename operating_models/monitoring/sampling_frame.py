"""The cells from which a survey draws its sample, and its estimate for one area among them."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mse.core.stratified_sampling import Strata
from mse.utils.arrays import Floats, Ints
from operating_models.space.zones import Zones


class Frame(NamedTuple):
    """The size of each of a survey's strata, and their cells in order. None is the whole reef."""

    sizes: Ints
    cells: Ints | None = None


@lru_cache(maxsize=16)
def frame_of(zones: Zones, covered: tuple[bool, ...], by_habitat: bool, by_area: bool) -> Frame:
    """Return the frame of the areas that are covered, divided by habitat, by area or by both."""
    strata = zones.reef.stratum * len(covered) * by_habitat + zones.area_of_cell * by_area
    cells = np.flatnonzero(np.array(covered)[zones.area_of_cell])
    sizes = np.bincount(strata[cells])
    return Frame(sizes[sizes > 0], cells[np.argsort(strata[cells], kind="stable")])


def area_density(
    values: Floats, within: Floats, inside: Floats, strata: Ints, sizes: Ints
) -> tuple[float, float]:
    """Return the mean in the sampled cells that `inside` marks with 1, and its CV.

    It is a ratio of stratified means, so that the area may cut across strata (Cochran 1977).
    """
    share = Strata.from_cells(inside, strata, sizes).mean
    if share == 0:
        return math.nan, math.nan
    mean = Strata.from_cells(values * inside, strata, sizes).mean / share
    variance = Strata.from_cells((values - mean) * inside, strata, sizes, within * inside).variance
    return mean, math.sqrt(variance) / share / mean if mean > 0 else math.nan
