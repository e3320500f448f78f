"""The fish that a survey sees."""

import math

import numpy as np

from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel
from operating_models.individual_based.kernels.arithmetic import (
    Singles,
    fill_uniforms,
    length_of,
    to_exponential,
    uniforms,
)
from operating_models.individual_based.kernels.layout import (
    AGE,
    ALIVE_NOW,
    LINF,
    LINF_UNIT,
    OWN,
    PLACES,
    ROW,
    SEED,
    SLOT,
    K,
    Places,
    Traits,
)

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
