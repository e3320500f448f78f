"""One year of the true stock, area by area."""

import math
from typing import NamedTuple

import numpy as np

from mse.utils.arrays import Bools, Floats


class ByArea(NamedTuple):
    """Each array has a row for each of `names`. From `closed` on, it has a column for each fleet.

    `shares` are the areas' shares of the fish if none is fished. Biomass and numbers are as in a
    `Year`. `local_f` is F in the area over the fleet's own, which is what its effort would give if
    it were spread evenly.
    """

    names: tuple[str, ...]
    shares: Floats
    biomass: Floats
    spawning_biomass: Floats
    closed: Bools
    local_f: Floats
    legal_biomass: Floats
    legal_numbers: Floats
    catch: Floats
    dead_discards: Floats

    @property
    def reserves(self) -> Bools:
        """Return which areas are closed to every fleet."""
        return np.asarray(self.closed.all(axis=1))

    @property
    def densities(self) -> dict[str, float]:
        """Return the exploitable biomass of a whole stock that was as dense as each area."""
        return dict(zip(self.names, (self.biomass / self.shares).tolist(), strict=True))

    @property
    def fleets(self) -> int:
        """Return the number of fleets."""
        return int(self.closed.shape[1])

    def where_fished(self, weights: Floats, in_numbers: bool = False) -> float:
        """Return the legal stock, were it everywhere as dense as where the fleets fish.

        Each fleet's density is averaged over its effort, and the fleets' by `weights`. NaN if none
        of them has an open area.
        """
        fish, effort = (
            self.legal_numbers if in_numbers else self.legal_biomass,
            self.shares @ self.local_f,
        )
        if not (weights := weights * (effort > 0)).any():
            return math.nan
        each = (self.local_f * fish).sum(axis=0) / np.maximum(effort, 1e-300)
        return float(np.average(each, weights=weights))
