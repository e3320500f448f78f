"""The two arrays in which both models add up a year, and the `Year` that is made from them.

`by_fleet` is by zone, fleet and column, and `totals` is by zone and column.
"""

from mse.biology.areas import ByArea
from mse.biology.fishery import Fishery
from mse.core.operating_model import FleetYear, Year

# Columns of `by_fleet`, in the order of the fields of `FleetYear`.
FLEET_COLUMNS = 6
CATCH, CAUGHT, DEAD_DISCARDS, DISCARDED_FISH, LEGAL_BIOMASS, LEGAL_NUMBERS = range(FLEET_COLUMNS)
# Columns of `totals`.
TOTAL_COLUMNS = 5
BIOMASS, SPAWNING_BIOMASS, NUMBERS, RECRUITS, DIED = range(TOTAL_COLUMNS)


def year_of(
    fishery: Fishery, by_fleet: list[list[float]], totals: list[float], areas: ByArea | None = None
) -> Year:
    """Return a year from the tallies of the whole stock, which are the sums over its zones."""
    all_fleets = by_fleet[0]
    if len(by_fleet) > 1:
        all_fleets = [sum(column) for column in zip(*by_fleet, strict=True)]
    return Year(
        biomass=totals[BIOMASS],
        spawning_biomass=totals[SPAWNING_BIOMASS],
        catch=all_fleets[CATCH],
        numbers=totals[NUMBERS],
        recruits=totals[RECRUITS],
        caught=all_fleets[CAUGHT],
        discarded=all_fleets[DISCARDED_FISH],
        died=totals[DIED],
        dead_discards=all_fleets[DEAD_DISCARDS],
        # A year lists only the fleets that the scenario named.
        fleets=tuple(map(FleetYear._make, by_fleet)) if fishery.fleets else (),
        areas=areas,
    )
