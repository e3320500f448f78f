"""Draw new fish, and add them to a stock or to a copy of it."""

import numpy as np

from mse.utils.arrays import Ints
from mse.utils.jit import kernel
from operating_models.individual_based.arithmetic import (
    ONE,
    ZERO,
    Singles,
    fill_uniforms,
    to_decay,
    to_exponential,
)
from operating_models.individual_based.layout import (
    ALIVE_NOW,
    DEATH,
    LINF,
    NOT_RECRUITED,
    OWN,
    RANK,
    SEED,
    SLOT,
    TICKS_PER_YEAR,
    K,
    Traits,
)


@kernel
def draw_traits(
    seed: int,
    quantiles: Traits,
    mortality: Singles,
    arrival: float,
    lifespans: Singles,
    spared: Singles,
    traits: Traits,
    alive: Ints,
) -> None:
    """Fill `traits` with new fish, longest-lived first, and `alive` with each year's survivors.

    `mortality` holds the longest time in the stock, the unit of K, M (at a LINF of one, if it falls
    with length), and a recruit's age less t0 (zero if M is constant). `arrival` is the time of
    recruitment, as a share of the year. If M is not simply that, `lifespans` gives the lifespan
    that each whole month of one becomes. `spared` is the share that survive all die-offs by the end
    of each year, or is empty.
    """
    size, choices = traits.shape[1], np.float32(quantiles.shape[1])
    longest, k_unit, m, age_from_t0 = mortality[0], mortality[1], mortality[2], mortality[3]
    work, whole = np.empty((4, size), np.float32), np.empty((3, size), np.uint32)
    lives, luck, growth, left = work[0], work[1], work[2], work[3]
    linf, k, death = whole[LINF], whole[K], whole[DEATH]
    fill_uniforms(seed, 0, 1, lives, luck)
    for i in range(size):
        linf[i], k[i] = np.int32(lives[i] * choices), np.int32(luck[i] * choices)
    for i in range(size):
        linf[i], k[i] = quantiles[LINF, linf[i]], quantiles[K, k[i]]
    fill_uniforms(seed, 0, 2, lives, luck)
    to_exponential(lives)
    for i in range(size):
        lives[i] /= m
    if age_from_t0 > 0:
        # Along a von Bertalanffy curve, the Lorenzen hazard sums to (M∞/k)·ln(e^(kτ) − 1),
        # where τ is age − t0. This is its inverse, in a form that cannot overflow.
        for i in range(size):
            rate = np.float32(np.int32(k[i])) * k_unit
            lives[i] = growth[i] = rate * lives[i] * np.float32(np.int32(linf[i]))
            left[i] = rate * age_from_t0
        to_decay(growth)
        to_decay(left)
        for i in range(size):
            left[i] = ONE - left[i] + left[i] * growth[i]
        to_exponential(left)
        for i in range(size):
            lives[i] = (lives[i] - left[i]) / (np.float32(np.int32(k[i])) * k_unit)
    for i in range(size * (len(lifespans) > 0)):
        months = min(max(lives[i] * 12, 0), len(lifespans) - 1.001)
        before, after = lifespans[int(months)], lifespans[int(months) + 1]
        lives[i] = before + (months - int(months)) * (after - before)
    for year in range(len(spared)):
        if spared[year] < (spared[year - 1] if year else 1):
            for i in range(size):
                if luck[i] > spared[year]:
                    lives[i] = min(lives[i], np.float32(year + 1 - arrival))
    for i in range(size):
        # A fish that dies exactly at the start of a year is not counted in that year.
        end = np.float32(arrival) + min(lives[i], longest) - np.float32(1e-4)
        death[i] = np.int32(max(end, ZERO) * TICKS_PER_YEAR)
    for year in range(len(alive)):
        alive[year] = 0
    for i in range(size):
        alive[death[i] >> np.uint32(16)] += 1
    for year in range(len(alive) - 2, -1, -1):
        alive[year] += alive[year + 1]
    place = np.empty(len(alive) - 1, np.uint32)
    for year in range(len(place)):
        place[year] = alive[year + 1]
    for i in range(size):  # a counting sort
        last_year = death[i] >> np.uint32(16)
        traits[RANK, place[last_year]] = i
        place[last_year] += 1
    for to, rank in enumerate(traits[RANK]):
        traits[LINF, to], traits[K, to] = linf[rank], k[rank]
        traits[DEATH, to] = death[rank] & np.uint32(0xFFFF)


@kernel
def add_recruits(traits: Traits, state: Singles, batches: Ints, recruits: Ints) -> None:
    """Add the first `recruits` fish of each batch to the stock, and time their first encounter."""
    unused = np.empty(state.shape[1], np.float32)
    for batch in range(len(batches)):
        slot, seed, wanted = batches[batch, SLOT], batches[batch, SEED], np.uint16(recruits[batch])
        rank, batch_state = traits[slot, RANK], state[batches[batch, OWN]]
        fill_uniforms(seed, 0, 0, unused, batch_state)
        to_exponential(batch_state)
        for i in range(len(rank) if wanted < len(rank) else 0):
            batch_state[i] = batch_state[i] if rank[i] < wanted else np.float32(NOT_RECRUITED)


@kernel
def copy_living(state: Singles | Traits, batches: Ints, into: Singles | Traits) -> None:
    """Copy the state, or the places, of the fish that have survived natural mortality."""
    for batch in batches:
        own, other = state[batch[OWN]], into[batch[OWN]]
        for i in range(batch[ALIVE_NOW]):
            other[i] = own[i]
