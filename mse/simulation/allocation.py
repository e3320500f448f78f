"""Share advice among the fleets, in a simulation and for a real stock."""

import math
from collections.abc import Sequence

import numpy as np

from mse.biology.cohorts import length_mean_and_sd
from mse.biology.fishery import TRIPS_EXAMPLE, Fishery, Fleet
from mse.biology.life_history import LifeHistory
from mse.biology.regulations import FleetRegulations
from mse.core.data import Advice, regulations_in
from mse.utils.errors import OptionError

RECENT_YEARS = 5  # whose landings give the default allocation
FEWEST_KEPT = 1e-3  # of the fish of the best length, under which a slot counts as empty


def allocations(fishery: Fishery, landings: Sequence[float]) -> list[float]:
    """Return each fleet's share of a catch limit: as stated, or else by its recent landings."""
    stated = [fleet.allocation for fleet in fishery.all_fleets]
    unallocated = max(1 - sum(share for share in stated if share), 0)
    # The fleets with no stated share divide the rest by their landings, or equally if none landed.
    claims = [
        landed if share is None else 0.0 for share, landed in zip(stated, landings, strict=True)
    ]
    if sum(claims) == 0 or stated.count(None) == 1:
        claims = [1.0 if share is None else 0.0 for share in stated]
    shares = []
    for share, claim in zip(stated, claims, strict=True):
        if share is None:
            share = unallocated * claim / sum(claims)
        shares.append(share)
    return [share / sum(shares) for share in shares]


def quota_units(fishery: Fishery, mean_weights: Sequence[float]) -> list[float]:
    """Return what one unit of each fleet's catch counts for in the total."""
    units = []
    for fleet, mean_weight in zip(fishery.all_fleets, mean_weights, strict=True):
        if fishery.counts_numbers or fleet.catch_in == "weight":
            units.append(1.0)
        else:
            units.append(fleet.mean_weight or mean_weight)
    return units


def rule_changes(fishery: Fishery) -> dict[int, float]:
    """Return each past year in which the rules changed, with the size limit until then."""
    return {
        year: longest_min_length(fishery.regulations_in(year - 1)) or 0.0
        for year in fishery.change_years
    }


def longest_min_length(regulations: Sequence[FleetRegulations]) -> float | None:
    """Return the minimum size limit: of several fleets' limits, the longest."""
    if len(regulations) == 1:
        return regulations[0].min_length
    return max(rules.min_length or 0 for rules in regulations) or None


def by_fleet(
    advice: Advice,
    fishery: Fishery,
    catch_shares: Sequence[float | None],
    effort_shares: Sequence[float | None],
) -> list[Advice]:
    """Return each fleet's advice. The shares are its catch and effort for a unit of the total.

    A fleet whose share is None is given no part of that total.
    """
    for name in (*advice.fleets, *(advice.binds or ())):
        fishery.position(name)  # refuses an unknown fleet
    if not fishery.fleets:
        return [advice]
    parts = []
    for fleet, catch_share, effort_share in zip(
        fishery.fleets, catch_shares, effort_shares, strict=True
    ):
        values = regulations_in(advice)
        if advice.binds is None or fleet.name in advice.binds:
            if advice.catch is not None and catch_share is not None:
                values["catch"] = advice.catch * catch_share
            if advice.effort is not None and effort_share is not None:
                values["effort"] = advice.effort * effort_share
        fleet_advice = advice.fleets.get(fleet.name)
        if fleet_advice:
            values |= regulations_in(fleet_advice)
            if fleet_advice.catch is not None or fleet_advice.effort is not None:
                values["catch"] = fleet_advice.catch
                values["effort"] = fleet_advice.effort
        parts.append(Advice(year=advice.year, **values))
    return parts


def sets_regulations(advice: Advice) -> bool:
    """Say whether advice sets anything but catch or effort."""
    return not (
        advice.min_length is None
        and advice.max_length is None
        and advice.season is None
        and advice.bag_limit is None
        and advice.closed is None
    )


def with_advice(regulations: FleetRegulations, advice: Advice) -> FleetRegulations:
    """Return a fleet's regulations under its advice."""
    changes = regulations_in(advice)
    if advice.season is not None:
        changes["season"] = tuple(int(month) for month in advice.season)
    if advice.min_length is not None:
        changes["min_length"] = float(advice.min_length)
    if isinstance(advice.closed, tuple | list):
        changes["closed"] = False
        changes["closed_areas"] = tuple(advice.closed)
    return regulations._replace(**changes)


def amended(
    regulations: FleetRegulations, advice: Advice, fleet: Fleet, life: LifeHistory
) -> FleetRegulations:
    """Return a fleet's regulations under its advice, or refuse what cannot be simulated."""
    changed = with_advice(regulations, advice)
    if changed == regulations:
        return regulations
    if changed.bag_limit is not None and fleet.trips is None:
        if not fleet.name:
            raise OptionError("bag_limit", f"needs fishery.trips, {TRIPS_EXAMPLE}.")
        raise OptionError(
            "bag_limit",
            f"needs fleets.{fleet.name}.trips, {TRIPS_EXAMPLE}. "
            'Or name the fleets that it is for, as in fleets = ["anglers"].',
        )
    if changed.max_length is not None:
        refuse_empty_slot(changed, fleet, life)
    return changed


def refuse_empty_slot(regulations: FleetRegulations, fleet: Fleet, life: LifeHistory) -> None:
    """Refuse size limits between which a fleet catches no fish."""
    shortest = regulations.min_length or 0.0
    longest = regulations.max_length or math.inf
    if life.linf is None or life.k is None or life.max_age is None:
        keeps_fish = shortest < longest  # with no growth curve, this is all that can be told
    else:
        mean, sd = length_mean_and_sd(life, np.array([life.max_age]))
        edges = np.linspace(0, float(mean[0] + 2 * sd[0]), 1000)
        _, kept = fleet.caught_and_kept(life, edges[:-1], edges[1:], regulations)
        keeps_fish = kept.max() >= FEWEST_KEPT
    if keeps_fish:
        return

    key = "min_length"
    limits = f"{shortest:g}"
    if longest < math.inf:
        key = "max_length"
        limits = f"the slot from {shortest:g} to {longest:g}"
    cure = "max_length must be above min_length."
    if shortest < longest:
        cure = f"Its gear takes none of that size, where linf is {life.linf:g}."
    whose = f'"{fleet.name}"' if fleet.name else "the fishery"
    raise OptionError(key, f"{limits} leaves {whose} no fish to keep. {cure}")
