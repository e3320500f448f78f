"""Real advice, fleet by fleet."""

import math

import attrs
import numpy as np

from mse.biology.fishery import Fishery
from mse.core.data import Advice, Data
from mse.simulation.fleets.allocation import RECENT_YEARS, allocations, by_fleet, quota_units
from mse.utils.errors import OptionError


def refuse_unweighed(data: Data, fishery: Fishery) -> None:
    """Refuse landings in numbers beside others in weight, if nothing says what the fish weigh."""
    for fleet in fishery.fleets if not fishery.counts_numbers else ():
        if (
            fleet.catch_in == "numbers"
            and fleet.mean_weight is None
            and np.isfinite([data.catch, *(each.catch for each in data.fleets.values())]).any()
        ):
            problem = "is needed, to count its fish beside the other fleets' weight."
            raise OptionError(
                f"fleets.{fleet.name}.mean_weight", f"{problem} Give it in the unit of the catch."
            )


def advice_by_fleet(
    advice: Advice, data: Data, fishery: Fishery, warnings: list[str]
) -> dict[str, Advice]:
    """Return each fleet's part of the advice, as the simulation would share it."""
    for name in (*advice.fleets, *(advice.binds or ())):
        fishery.position(name)
    if not fishery.fleets:
        return {}
    units = quota_units(fishery, [math.nan] * len(fishery.fleets))
    unstated = [each.name for each in fishery.fleets if each.allocation is None]
    landings = [1.0] * len(units)
    if data.fleets:
        catches = np.array([data.fleets[each.name].catch for each in fishery.fleets])
        before = np.isfinite(catches).any(axis=0) & (data.years < data.first_managed_year)
        landings = (np.nansum(catches[:, before][:, -RECENT_YEARS:], axis=1) * units).tolist()
    elif advice.catch is not None and len(unstated) > 1:
        warnings.append(
            f"The catch is not shared among the fleets, as the files do not give their landings. "
            f"Add those, or give fleets.{unstated[0]}.allocation."
        )
        advice = attrs.evolve(advice, catch=None)
    shares = [a / unit for a, unit in zip(allocations(fishery, landings), units, strict=True)]
    # Fleets' efforts are in different units, so a limit on effort is stated once, for all.
    every = by_fleet(attrs.evolve(advice, effort=None), fishery, shares, shares)
    return {fleet.name: own for fleet, own in zip(fishery.fleets, every, strict=True)}
