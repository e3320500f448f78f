"""Compiled: count the living fish by length, and find those that a survey sees."""

import math

import numpy as np

from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel, light_subroutine
from operating_models.individual_based.arithmetic import (
    ZERO,
    Singles,
    decay_root,
    fill_uniforms,
    from_root,
    grown,
    in_whole_vectors,
    length_of,
    prefetch,
    to_exponential,
    uniforms,
)
from operating_models.individual_based.layout import (
    AGE,
    ALIVE_NOW,
    LINF,
    LINF_UNIT,
    OWN,
    PLACES,
    ROW,
    SEED,
    SLOT,
    SPARE_CLASSES,
    Indices,
    K,
    Places,
    Traits,
    zones_in,
)


@light_subroutine
def count_batch(
    traits: Traits,
    state: Singles,
    batches: Ints,
    batch: int,
    batch_state: Singles,
    growth: Floats,
    k_unit: float,
    left: Singles,
    class_of: Indices,
    by_row: Ints,
    places: Places | None,
) -> None:
    """Add a batch's living fish to its row of counts, and the others to the spare classes.

    `batch_state` is its part of `state`, or a copy of that. `left` and `class_of` are for work.
    """
    counts, batch_traits = by_row[int(growth[ROW])], traits[batches[batch, SLOT]]
    width = len(counts) // zones_in(places)
    linf, k, classes = batch_traits[LINF], batch_traits[K], width - SPARE_CLASSES
    linf_unit, age_from_t0, last = growth[LINF_UNIT], growth[AGE] * k_unit, np.float32(classes - 1)
    padded = in_whole_vectors(len(batch_state))
    for i in range(padded):
        left[i] = decay_root(np.float32(k[i]) * np.float32(age_from_t0))
    for i in range(padded):
        length_class = np.int32(min(grown(linf[i], linf_unit, from_root(left[i])), last))
        # Any scattered bits will do, and those of `i` would take vectors twice as wide.
        spare = np.int32(classes + ((linf[i] ^ k[i]) & np.uint16(SPARE_CLASSES - 1)))
        class_of[i] = length_class if batch_state[i] >= ZERO else spare
    if places is not None:
        january, step = places.january[batches[batch, OWN]], np.uint32(width)
        for start in places.starts:
            for i in range(len(batch_state)):
                class_of[i] += step if january[i] >= start else np.uint32(0)
    for i in range(len(batch_state), padded):
        class_of[i] = classes
    # Tallying leaves memory idle, so the next batch is fetched meanwhile.
    following = batches[min(batch + 1, len(batches) - 1)]
    next_traits, next_state = traits[following[SLOT]], state[following[OWN]]
    for start in range(0, padded, 32):
        prefetch(next_traits[LINF], start)
        prefetch(next_traits[K], start)
        prefetch(next_state, start)
        prefetch(next_state, start + 16)
        for i in range(32):
            counts[class_of[np.uintp(start + i)]] += 1


@kernel
def count_at_length(
    traits: Traits,
    state: Singles,
    batches: Ints,
    growth: Floats,
    k_unit: float,
    rows: int,
    classes: int,
    places: Places | None,
) -> Ints:
    """Return the living fish by row, zone and length class."""
    counts = np.zeros((rows, zones_in(places) * (classes + SPARE_CLASSES)), np.int64)
    left, class_of = np.empty(traits.shape[2], np.float32), np.empty(traits.shape[2], np.uint32)
    for batch in range(len(batches)):
        if not math.isnan(growth[batch, AGE]):
            own = state[batches[batch, OWN], : batches[batch, ALIVE_NOW]]
            count_batch(
                traits,
                state,
                batches,
                batch,
                own,
                growth[batch],
                k_unit,
                left,
                class_of,
                counts,
                places,
            )
    return counts.reshape(rows, zones_in(places), -1)[:, :, :classes]


SETTLEMENT_BINS = 8192


@kernel
def survey(
    traits: Traits,
    state: Singles,
    batches: Ints,
    growth: Floats,
    year_number: int,
    k_unit: float,
    exploitable: Floats,
    cumulative_settlement: Floats,
    cells: Ints,
    chance: float,
    survey_seed: int,
    places: Places | None,
) -> tuple[Ints, Ints]:
    """Return the position in `cells` and the length class of each fish seen.

    Fish killed in `year_number` were still alive at the survey. A fish's cell is fixed by a uniform
    number of its own, or its place, and by `cumulative_settlement`, the cells' shares of recruits
    summed from zero.
    """
    position = np.full(len(cumulative_settlement), -1, np.int32)
    near_a_sample = np.zeros(SETTLEMENT_BINS + 1, np.bool_)
    for place, cell in enumerate(cells):
        position[cell] = place
        first = cumulative_settlement[cell] * SETTLEMENT_BINS
        final = cumulative_settlement[cell + 1] * SETTLEMENT_BINS
        for each in range(int(first), int(final) + 1):
            near_a_sample[each] = True
    positions, classes = [0][:0], [0][:0]
    # Skip straight to the next fish that would be seen if its cell were sampled.
    skip_scale = -1 / math.log1p(-chance) if chance < 1 else 0.0
    skips, selections = np.empty(32, np.float32), np.empty(32, np.float32)
    for batch in range(len(batches)):
        if math.isnan(growth[batch, AGE]):
            continue
        slot, seed, living = batches[batch, OWN], batches[batch, SEED], batches[batch, ALIVE_NOW]
        batch_traits, i = traits[batches[batch, SLOT]], -1
        while i < living:
            fill_uniforms(seed ^ survey_seed, i + 1, 0, skips, selections)
            to_exponential(skips)
            for j in range(len(skips)):
                i += 1 + int(min(skips[j] * skip_scale, 1e9))
                if i >= living:
                    break
                settled = uniforms(seed, i, 0)[0]
                if places is not None:  # a place may span several cells
                    within = np.float64(uniforms(seed, i, 3)[0])
                    settled = (places.january[slot, i] + within) / PLACES
                if not near_a_sample[np.uint32(settled * np.float32(SETTLEMENT_BINS))]:
                    continue
                if not (state[slot, i] >= 0 or state[slot, i] == -year_number):
                    continue
                age, unit = growth[batch, AGE] * k_unit, growth[batch, LINF_UNIT]
                length = length_of(batch_traits[LINF, i], batch_traits[K, i], age, unit)
                length_class = min(int(length), exploitable.shape[1] - 1)
                if selections[j] >= exploitable[int(growth[batch, ROW]), length_class]:
                    continue
                place = position[np.searchsorted(cumulative_settlement, settled) - 1]
                if place >= 0:
                    positions.append(int(place))
                    classes.append(length_class)
    return np.array(positions), np.array(classes)
