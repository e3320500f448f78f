"""Where each fish settles and moves, in a stock with areas."""

import math

import numpy as np

from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel, light_subroutine
from operating_models.individual_based.arithmetic import (
    ZERO,
    Real,
    Singles,
    exponential,
    fill_uniforms,
    in_whole_vectors,
    to_exponential,
    uniforms,
)
from operating_models.individual_based.layout import (
    ALIVE_NEXT,
    LINF,
    MONTH,
    MOVED_TO,
    OWN,
    PLACES,
    SEED,
    SINCE_MOVE,
    Indices,
    K,
    Places,
    Traits,
)


@kernel
def settle(january: Traits, batches: Ints) -> None:
    """Give each batch of recruits its places."""
    to, unused = np.empty(january.shape[1], np.float32), np.empty(january.shape[1], np.float32)
    for batch in batches:
        own = january[batch[OWN]]
        fill_uniforms(batch[SEED], 0, 0, to, unused)
        for i in range(len(own)):
            own[i] = np.int32(to[i] * np.float32(PLACES))


@kernel
def move(places: Places, batches: Ints) -> None:
    """Put each fish that has lived through the year where it last settled in it."""
    stays, size = np.float32(math.exp(-places.rate)), places.january.shape[1]
    since, to = np.empty(size, np.float32), np.empty(size, np.float32)
    for batch in batches:
        own, seed = places.january[batch[OWN], : batch[ALIVE_NEXT]], batch[SEED] ^ places.year_seed
        fill_uniforms(seed, 0, 0, since[: in_whole_vectors(len(own))], to)
        for i in range(len(own)):
            # A choice here would be a branch on processors that cannot mask a 16-bit store.
            own[i] += np.int32(since[i] > stays) * (np.int32(to[i] * np.float32(PLACES)) - own[i])


@light_subroutine
def _earlier_place(place: int, rate: float, seed: int, fish: int, when: float) -> int:
    """Return the place, at some time of the year, of a fish that moves again after it.

    Its moves are drawn backwards, in spans of one expected move, so that fast movement costs no
    more than slow.
    """
    for span in range(int(when * rate), -1, -1):
        time: Real = span + 1.0
        for nth in range(1 + 32 * span, 33 + 32 * span):
            since, to = uniforms(seed, fish, nth)
            time -= exponential(since)
            if time < span:
                break
            if time <= when * rate:
                return int(to * PLACES)
    return place


@light_subroutine
def locate(
    places: Places, slot: int, seed: int, due: Indices, work: Singles, killed: Floats, zones: Ints
) -> None:
    """Fill in the zone of each fish in `work`, as it encounters the gear.

    It may be wrong for a fish that no zone's gear would kill. `killed` is that chance by length, or
    is empty.
    """
    january, rate, month = places.january[slot], places.rate, work[MONTH]
    since, to, longest = work[SINCE_MOVE], work[MOVED_TO], np.float32(len(killed) - 1)
    for j in range(len(due)):
        zones[j] = january[due[j]]
    if rate > 0:
        # The year's last move is drawn first, so that `move` needs no other.
        seed ^= places.year_seed
        for j in range(len(due)):
            since[j], to[j] = uniforms(seed, due[j], 0)
        to_exponential(since[: len(due)])
        for j in range(len(due)):
            if len(killed) and work[K, j] >= killed[int(min(max(work[LINF, j], ZERO), longest))]:
                continue
            last, when = 1 - since[j] / rate, month[j] / 12
            if last > when:
                zones[j] = _earlier_place(zones[j], rate, seed, due[j], when)
            elif last > 0:
                zones[j] = int(to[j] * PLACES)
    starts = places.starts
    for j in range(len(due)):
        place, zones[j] = zones[j], 0
        for each in range(len(starts)):
            zones[j] += place >= starts[each]
