"""Compiled: where each fish settles and moves, in a stock with areas.

A fish settles afresh at random times, in a place that does not depend on its last. Its moves in a
year are drawn backwards from the year's end, since only the last one matters for next January.
"""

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
    CHANCE,
    LENGTH,
    MONTH,
    MOVED_TO,
    PLACES,
    SEED,
    SETTLING_DRAW,
    SINCE_MOVE,
    STATE_SLOT,
    Indices,
    Places,
    Traits,
)

LAST_MOVE_DRAW = 0  # of a fish's `uniforms` for a year: the time since its last move, and where to
DRAWS_PER_SPAN = 32  # far more moves than a span of one expected move will hold


@kernel
def settle(january: Traits, batches: Ints) -> None:
    """Give each batch of recruits its places."""
    quantiles = np.empty(january.shape[1], np.float32)
    unused = np.empty(january.shape[1], np.float32)
    for batch in batches:
        place = january[batch[STATE_SLOT]]
        fill_uniforms(batch[SEED], 0, SETTLING_DRAW, quantiles, unused)
        for i in range(len(place)):
            place[i] = np.int32(quantiles[i] * np.float32(PLACES))


@kernel
def move(places: Places, batches: Ints) -> None:
    """Put each fish that has lived through the year where it last settled in it."""
    chance_of_no_move = np.float32(math.exp(-places.rate))
    draws = np.empty(places.january.shape[1], np.float32)
    quantiles = np.empty(places.january.shape[1], np.float32)
    for batch in batches:
        place = places.january[batch[STATE_SLOT], : batch[ALIVE_NEXT]]
        seed = batch[SEED] ^ places.year_seed
        fill_uniforms(seed, 0, LAST_MOVE_DRAW, draws[: in_whole_vectors(len(place))], quantiles)
        for i in range(len(place)):
            # An `if` here would be a branch on processors that cannot mask a 16-bit store.
            has_moved = np.int32(draws[i] > chance_of_no_move)
            place[i] += has_moved * (np.int32(quantiles[i] * np.float32(PLACES)) - place[i])


@light_subroutine
def locate(
    places: Places, slot: int, seed: int, due: Indices, work: Singles, killed: Floats, zones: Ints
) -> None:
    """Fill in the zone of each fish in `work`, as it encounters the gear.

    `killed` is the chance by length that the gear kills, or is empty. A fish that survives even
    that chance lives in any zone, so its moves are not followed, and its zone may be wrong.
    """
    # `zones` holds each fish's place until the last loop.
    january = places.january[slot]
    for j in range(len(due)):
        zones[j] = january[due[j]]
    if places.rate > 0:
        _follow_moves(places.rate, seed ^ places.year_seed, due, work, killed, zones)
    starts = places.starts
    for j in range(len(due)):
        place = zones[j]
        zone = 0
        for boundary in range(len(starts)):
            zone += place >= starts[boundary]
        zones[j] = zone


@light_subroutine
def _follow_moves(
    rate: float, seed: int, due: Indices, work: Singles, killed: Floats, place: Ints
) -> None:
    """Replace each fish's place in January by its place in the MONTH of its encounter."""
    since_last_move = work[SINCE_MOVE]  # in expected moves, back from the year's end
    moved_to = work[MOVED_TO]
    last_class = np.float32(len(killed) - 1)
    for j in range(len(due)):
        since_last_move[j], moved_to[j] = uniforms(seed, due[j], LAST_MOVE_DRAW)
    to_exponential(since_last_move[: len(due)])
    for j in range(len(due)):
        if len(killed):
            length_class = int(min(max(work[LENGTH, j], ZERO), last_class))
            if work[CHANCE, j] >= killed[length_class]:
                continue
        last_move = 1 - since_last_move[j] / rate
        when = work[MONTH, j] / 12
        if last_move > when:
            place[j] = _earlier_place(place[j], rate, seed, due[j], when)
        elif last_move > 0:
            place[j] = int(moved_to[j] * PLACES)


@light_subroutine
def _earlier_place(january_place: int, rate: float, seed: int, fish: int, when: float) -> int:
    """Return the place, at some time of the year, of a fish that moves again after that time.

    Its moves are drawn backwards, in spans of one expected move, so that fast movement costs no
    more than slow.
    """
    for span in range(int(when * rate), -1, -1):
        time: Real = span + 1.0
        first_draw = 1 + DRAWS_PER_SPAN * span
        for nth in range(first_draw, first_draw + DRAWS_PER_SPAN):
            wait, quantile = uniforms(seed, fish, nth)
            time -= exponential(wait)
            if time < span:
                break
            if time <= when * rate:
                return int(quantile * PLACES)
    return january_place
