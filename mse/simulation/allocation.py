"""Share advice among the fleets, in a simulation and for a real stock."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mse.biology.cohorts import length_mean_and_sd
from mse.biology.fishery import TRIPS_EXAMPLE, Fishery, Fleet
from mse.biology.life_history import LifeHistory
from mse.biology.regulations import FleetRegulations
from mse.core.data import REGULATIONS, Advice
from mse.utils.errors import OptionError

RECENT_YEARS = 5  # whose landings give the default allocation
FEWEST_KEPT = 1e-3  # of the fish of the best length


def allocations(fishery: Fishery, landings: Sequence[float]) -> list[float]:
    """Return each fleet's share of a catch limit: as stated, or else by its recent landings."""
    stated = [each.allocation for each in fishery.each]
    rest = max(1 - sum(filter(None, stated)), 0)
    claims = [own if given is None else 0.0 for given, own in zip(stated, landings, strict=True)]
    if sum(claims) == 0 or stated.count(None) == 1:
        claims = [float(given is None) for given in stated]
    shares = [
        rest * claim / sum(claims) if given is None else given
        for given, claim in zip(stated, claims, strict=True)
    ]
    return [each / sum(shares) for each in shares]


def quota_units(fishery: Fishery, mean_weights: Sequence[float]) -> list[float]:
    """Return what one unit of each fleet's catch counts for in the total."""
    return [
        1.0 if fishery.counts_numbers or own.catch_in == "weight" else own.mean_weight or weight
        for own, weight in zip(fishery.each, mean_weights, strict=True)
    ]


def _given(advice: Advice) -> dict[str, Any]:
    return {key: value for key in REGULATIONS if (value := getattr(advice, key)) is not None}


def by_fleet(
    advice: Advice, fishery: Fishery, catch_shares: Sequence[float], effort_shares: Sequence[float]
) -> list[Advice]:
    """Return each fleet's advice. The shares are its catch and effort for a unit of the total."""
    for name in (*advice.fleets, *(advice.binds or ())):
        fishery.position(name)
    if not fishery.fleets:
        return [advice]
    every, shared = [], _given(advice)
    for fleet, catch, effort in zip(fishery.fleets, catch_shares, effort_shares, strict=True):
        values = dict(shared)
        if advice.binds is None or fleet.name in advice.binds:
            values["catch"] = advice.catch and advice.catch * catch
            values["effort"] = advice.effort and advice.effort * effort
        if own := advice.fleets.get(fleet.name):
            values |= _given(own)
            if own.catch is not None or own.effort is not None:
                values |= {"catch": own.catch, "effort": own.effort}
        every.append(Advice(year=advice.year, **values))
    return every


def amended(
    regulations: FleetRegulations, advice: Advice, fleet: Fleet, life: LifeHistory
) -> FleetRegulations:
    """Return a fleet's regulations under its advice, or refuse what it could not follow."""
    changes = _given(advice)
    if "season" in changes:
        changes["season"] = tuple(map(int, changes["season"]))
    if "min_length" in changes:
        changes["min_length"] = float(changes["min_length"])
    if isinstance(advice.closed, tuple | list):
        changes |= {"closed": False, "closed_areas": tuple(advice.closed)}
    new = regulations._replace(**changes)
    if new == regulations:
        return regulations
    if new.bag_limit is not None and fleet.trips is None:
        key = f"fleets.{fleet.name}.trips" if fleet.name else "fishery.trips"
        others = ' Or name the fleets that it is for, as in fleets = ["anglers"].' * bool(
            fleet.name
        )
        raise OptionError("bag_limit", f"needs {key}, {TRIPS_EXAMPLE}.{others}")
    if new.max_length is not None:
        refuse_empty_slot(new, fleet, life)
    return new


def refuse_empty_slot(regulations: FleetRegulations, fleet: Fleet, life: LifeHistory) -> None:
    """Refuse size limits between which a fleet catches no fish."""
    shortest, longest = regulations.min_length or 0.0, regulations.max_length or math.inf
    if life.linf is None or life.k is None or life.max_age is None:
        kept = float(shortest < longest)
    else:
        mean, sd = length_mean_and_sd(life, np.array([life.max_age]))
        edges = np.linspace(0, float(mean[0] + 2 * sd[0]), 1000)
        kept = fleet.caught_and_kept(life, edges[:-1], edges[1:], regulations)[1].max()
    if kept < FEWEST_KEPT:
        whose = f'"{fleet.name}"' if fleet.name else "the fishery"
        slot = (
            f"the slot from {shortest:g} to {longest:g}" if longest < math.inf else f"{shortest:g}"
        )
        cure = "max_length must be above min_length."
        if shortest < longest:
            cure = f"Its gear takes none of that size, where linf is {life.linf:g}."
        key = "max_length" if longest < math.inf else "min_length"
        raise OptionError(key, f"{slot} leaves {whose} no fish to keep. {cure}")
