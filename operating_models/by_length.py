"""Weight, spawning and each fleet's catch by fine length class."""

import math
from functools import lru_cache

import attrs
import numpy as np

from mse.biology.fishery import Fishery
from mse.biology.life_history import LifeHistory
from mse.biology.regulations import FleetRegulations
from mse.biology.schedules import AgeStructure
from mse.biology.stock import LengthGrid
from mse.utils.arrays import Floats


@attrs.frozen(eq=False)
class ByLength:
    """Tables with a row for each year of age from 0, or one row if nothing is given by age.

    `outcomes` holds three tables for each fleet: the shares of its F that land fish, that kill
    them, and that kill them when all are released. `exploitable` is the share kept of the fleets' F
    as it was shared before management.
    """

    weight: Floats
    spawning: Floats
    exploitable: Floats
    outcomes: Floats
    catch_weight: Floats


@lru_cache(maxsize=64)
def by_length(
    life: LifeHistory,
    structure: AgeStructure,
    fishery: Fishery,
    grid: LengthGrid,
    regulations: tuple[FleetRegulations, ...],
) -> ByLength:
    """Return the tables under some regulations."""
    by_age = structure.at_age or any(each.at_age for each in fishery.each)
    ages = np.arange(math.floor(life.need("max_age")) + 1 if by_age else 1, dtype=np.float64)
    lower, lengths, upper = (
        np.broadcast_to(each, (len(ages), grid.size))
        for each in (grid.edges[:-1], grid.middles, grid.edges[1:])
    )
    weight, fleets = structure.weight(life, ages, lengths), []
    for fleet, own in zip(fishery.each, regulations, strict=True):
        caught, kept = fleet.caught_and_kept(life, lower, upper, own, ages)
        given = fleet.at_age.at("weight", ages) if fleet.at_age else None
        landed = weight if given is None else np.broadcast_to(given[:, None], weight.shape)
        dying = fleet.release_mortality
        fleets.append((kept, kept + dying * (caught - kept), dying * caught, landed))
    tables = np.ascontiguousarray(np.swapaxes(fleets, 0, 1))
    spawning = structure.spawning(life, ages, lengths, weight)
    exploitable = np.tensordot(fishery.plan(1.0).f, tables[0], 1)
    return ByLength(weight, spawning, exploitable, tables[:3], tables[3])
