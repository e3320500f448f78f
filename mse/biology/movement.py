"""Compiled: deaths and movement together, over one time step and over a recruit's life.

A *zone* is the fish that face the same F. Those in zone a die at z[a], and all settle afresh at a
rate r, in proportion to the zones' shares s: dN[a]/dt = −(z[a] + r) N[a] + r s[a] ΣN. Within a
step, the arrivals are taken to fall off at the zones' mean z, and their number is solved so that it
equals the departures. That conserves fish, and is exact with no movement, with instant mixing and
with equal z. Moving fish only between steps would let a closure protect even the fastest.
"""

import math

import numpy as np

from mse.biology.per_recruit import (
    INTO_STEP,
    KILLED,
    PLUS_GROUP,
    RELEASE_KILLED,
    SPAWNING,
    SPAWNING_STEP,
    M,
    over_fleets,
    periods_of,
)
from mse.biology.regulations import step_rates
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel, subroutine

# Rows of a step's terms: the shares of a zone's fish that stay to the end and that are there on
# average, and then the same of the arrivals, for each fish that is on average in its first zone.
STAY, STAY_MEAN, ARRIVE, ARRIVE_MEAN = range(4)
NEGLIGIBLE = 1e-7  # of the fish that entered a plus group


@subroutine
def _fill_terms(z: Floats, rate: float, shares: Floats, terms: Floats) -> None:
    """Fill in one step's terms, from each zone's z and the rate of movement in a step."""
    mean_z = 0.0
    for zone in range(len(z)):
        mean_z += shares[zone] * z[zone]
    # For one fish that dies at the mean z: the share that is lost, and the mean number.
    lost = -math.expm1(-mean_z)
    mean_number = lost / mean_z
    not_arrivals = mean_number
    for zone in range(len(z)):
        leaving = z[zone] + rate  # by death or by movement
        gone = -math.expm1(-leaving)
        terms[STAY, zone] = 1 - gone
        terms[STAY_MEAN, zone] = gone / leaving
        gap = leaving - mean_z
        arrived = (gone - lost) / gap if abs(gap) > 1e-7 else 1 - lost  # the limit at no gap
        terms[ARRIVE, zone] = shares[zone] * arrived
        terms[ARRIVE_MEAN, zone] = shares[zone] * (mean_number - arrived) / leaving
        not_arrivals -= rate * terms[ARRIVE_MEAN, zone]
    # Scale the arrivals to equal the departures, some of which are of fish that had arrived.
    for zone in range(len(z)):
        terms[ARRIVE, zone] *= rate / not_arrivals
        terms[ARRIVE_MEAN, zone] *= rate / not_arrivals


@subroutine
def rates_in(rates: Floats, intensity: Floats) -> Floats:
    """Return `step_rates` in a zone where each fleet's F is some multiple of its own."""
    local = rates.copy()
    for step, fleet, mode in np.ndindex(rates.shape):
        local[step, fleet, mode] *= intensity[fleet]
    return local


@subroutine
def step_terms(
    m: Floats,
    rates: Floats,
    first: Ints,
    gear: Floats,
    intensities: Floats,
    shares: Floats,
    rate: float,
) -> Floats:
    """Return the terms by period, age and group. `rate` is that of movement, a year."""
    zones = len(shares)
    ages, groups = m.shape
    killed = [
        over_fleets(rates_in(rates, intensity), first, gear, KILLED, RELEASE_KILLED)
        for intensity in intensities
    ]
    terms = np.empty((len(first), ages, groups, 4, zones))
    z = np.zeros(zones)
    last = terms[0, 0, 0]
    for now in range(len(first)):
        for age in range(ages):
            for group in range(groups):
                cell_terms = terms[now, age, group]
                is_new = False
                for zone in range(zones):
                    total = m[age, group] + killed[zone][now, age, group]
                    is_new |= total != z[zone]
                    z[zone] = total
                if is_new:
                    _fill_terms(z, rate / len(rates), shares, cell_terms)
                    last = cell_terms
                    continue
                for row in range(4):  # most ages are fully selected, or not at all
                    for zone in range(zones):
                        cell_terms[row, zone] = last[row, zone]
    return terms


@subroutine
def take_step(
    alive: Floats, terms: Floats, mean: Floats, spawning: float, into_step: float, spawners: Floats
) -> None:
    """Replace the fish in each zone by those a step later, and add to their mean numbers.

    Each fish that is there `into_step` adds `spawning` to its zone's spawners.
    """
    staying = 0.0
    for zone in range(len(alive)):
        staying += alive[zone] * terms[STAY_MEAN, zone]
    for zone in range(len(alive)):
        before = alive[zone]
        mean[zone] += before * terms[STAY_MEAN, zone] + staying * terms[ARRIVE_MEAN, zone]
        alive[zone] = before * terms[STAY, zone] + staying * terms[ARRIVE, zone]
        if spawning:
            present = before
            if into_step:  # as if the zone's fish changed at a constant rate
                present = before ** (1 - into_step) * alive[zone] ** into_step
            spawners[zone] += present * spawning


@kernel
def spawners_in_zones(
    plan: Floats,
    biology: Floats,
    group_shares: Floats,
    timing: Floats,
    gear: Floats,
    seasons: Floats,
    pulses: int,
    intensities: Floats,
    shares: Floats,
    rate: float,
) -> float:
    """Return spawning biomass per recruit, with each zone's multiple of each fleet's F."""
    rates = step_rates(plan, seasons)
    period, first = periods_of(rates)
    terms = step_terms(biology[M], rates, first, gear, intensities, shares, rate)
    steps = len(period)
    ages = biology.shape[1]
    spawners = np.zeros(len(shares))
    unused_mean = np.zeros(len(shares))
    # With no season, every month's recruits have the same schedule: follow one.
    alike = pulses > 1 and len(first) == 1
    followed = 1 if alike else pulses
    for pulse in range(followed):
        for group in range(len(group_shares)):
            alive = shares * group_shares[group] / pulses
            age = 0
            step = pulse
            negligible = 0.0
            while age < ages:
                spawns = alike or step == timing[SPAWNING_STEP]
                spawning = biology[SPAWNING, age, group] if spawns else 0.0
                cell_terms = terms[period[step], age, group]
                take_step(alive, cell_terms, unused_mean, spawning, timing[INTO_STEP], spawners)
                age += 1
                step = step + 1 if step + 1 < steps else 0
                if age == ages and timing[PLUS_GROUP]:
                    # The plus group lives its year again, until almost no fish are left.
                    if negligible == 0:
                        negligible = NEGLIGIBLE * alive.sum()
                    if alive.sum() > negligible:
                        age -= steps
    return float(spawners.sum())
