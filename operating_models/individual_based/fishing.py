"""A year's encounters between the fish and the gear."""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel, light_subroutine
from operating_models.individual_based.arithmetic import (
    ONE,
    WORD,
    ZERO,
    Singles,
    bits_under,
    grown,
    in_whole_vectors,
    to_decay,
    to_exponential,
    uniforms,
)
from operating_models.individual_based.census import count_batch
from operating_models.individual_based.layout import (
    AGE,
    ALIVE_NEXT,
    ALIVE_NOW,
    DEATH,
    ENCOUNTER,
    KEPT,
    KILLED,
    LINF,
    LINF_UNIT,
    MONTH,
    OWN,
    RELEASED,
    ROW,
    SEED,
    SLOT,
    SPARE_CLASSES,
    TICKS_PER_YEAR,
    Indices,
    K,
    Places,
    Traits,
    zones_in,
)
from operating_models.individual_based.movement import locate


@light_subroutine
def _find_encounters(batch_state: Singles, before: np.float32, due: Indices) -> int:
    """List in `due` the living fish with an encounter before some F, and return how many."""
    encounters = np.uint64(0)
    for start in range(0, len(batch_state), WORD):
        # Few fish are due, so jump from one to the next. A slot holds a whole number of words.
        bits = bits_under(batch_state, start, before)
        if len(batch_state) - start < WORD:
            bits &= np.uint64((1 << (len(batch_state) - start)) - 1)
        while True:  # eight at a time, as the processor cannot guess how many there are
            for _ in range(8):
                due[encounters] = np.uint64(start) + trailing_zeros(bits)
                encounters += np.uint64(bits != 0)
                bits &= bits - np.uint64(1)
            if not bits:
                break
    return int(np.int64(encounters))


@light_subroutine
def _resolve_encounters(
    due: Indices,
    work: Singles,
    seed: int,
    growth: Floats,
    f_before: float,
    by_month: Floats,
    season: Ints,
    shares: Floats | None,
    k_unit: float,
) -> None:
    """Replace each fish's traits in `work` by the outcome of its encounter with the gear.

    LINF becomes its length in class widths, or -1 if it died naturally first; K, a uniform draw for
    whether the gear kills it; MONTH, when it comes; and ENCOUNTER, the cumulative F of its next
    encounter. `f_before` is the batch's cumulative F in January.
    """
    linf, k, death, encounter, month = (
        work[LINF],
        work[K],
        work[DEATH],
        work[ENCOUNTER],
        work[MONTH],
    )
    age_from_t0, cumulative_f = np.float32(growth[AGE]), np.float32(f_before)
    if shares is None:
        months, before_closure, closed = (
            np.float32(season[0]),
            np.float32(season[1]),
            np.float32(season[2]),
        )
        months_per_f = np.float32(months / max(by_month[12], 1e-30))
        for j in range(len(due)):
            into_season = min(max((encounter[j] - cumulative_f) * months_per_f, ZERO), months)
            month[j] = into_season + (closed if into_season >= before_closure else ZERO)
    else:
        for j in range(len(due)):
            month[j] = 0
        for each in range(12):
            start = np.float32(f_before + by_month[each])
            months_per_f = np.float32(1 / max(by_month[each + 1] - by_month[each], 1e-20))
            for j in range(len(due)):
                month[j] += min(max((encounter[j] - start) * months_per_f, ZERO), ONE)
    linf_unit, k_per_year = growth[LINF_UNIT], np.float32(k_unit)
    for j in range(len(due)):
        when = month[j] * np.float32(1 / 12)
        k[j] *= max(age_from_t0 + when, ZERO) * k_per_year
    to_decay(k[: len(due)])
    for j in range(len(due)):
        is_alive = month[j] * np.float32(1 / 12) * TICKS_PER_YEAR < death[j]
        linf[j] = grown(linf[j], linf_unit, k[j]) if is_alive else -ONE
    for j in range(len(due)):
        k[j], death[j] = uniforms(seed, due[j], np.float32(encounter[j]).view(np.int32))
    to_exponential(death[: len(due)])
    for j in range(len(due)):
        # A wait that rounds away would repeat the same draw without end.
        encounter[j] += max(death[j], encounter[j] * np.float32(2**-23))


@light_subroutine
def _meet_a_fleet(
    chance: float, shares: Floats, outcomes: Floats, row: int, length_class: np.uint32
) -> tuple[int, bool, bool]:
    """Return the fleet that a uniform draw picks, and whether it lands the fish and kills it."""
    for fleet in range(len(shares)):
        keeping, releasing = shares[fleet, 0], shares[fleet, 1]
        if chance < keeping:
            lands = chance < keeping * outcomes[KEPT, fleet, row, length_class]
            return fleet, lands, chance < keeping * outcomes[KILLED, fleet, row, length_class]
        chance -= keeping
        if chance < releasing:
            return fleet, False, chance < releasing * outcomes[RELEASED, fleet, row, length_class]
        chance -= releasing
    return 0, False, False


@kernel
def apply_fishing(
    traits: Traits,
    state: Singles,
    batches: Ints,
    growth: Floats,
    census: Floats,
    cumulative_f: Floats,
    by_month: Floats,
    season: Ints,
    shares: Floats | None,
    k_unit: float,
    outcomes: Floats,
    year_number: int,
    until: float,
    places: Places | None,
    birthdays: Floats,
    by_batch: Ints,
) -> tuple[Ints, int, Ints]:
    """Simulate a year. Return fish landed and dead after release, natural deaths, and a census.

    The first is by those two fates, fleet, row, zone and length. The census is what
    `count_at_length` gives for the growth in `census`, which may be empty. It is taken here so that
    each batch is fetched from memory once a year. The fish landed are also added to `by_batch`, by
    batch, fleet, and whether the month of their batch's birthday had come.

    `cumulative_f` is each batch's F since recruitment, in January, and `by_month` the year's F by
    the start of each month and by its end. If one fleet fishes evenly, and only to keep fish,
    `season` holds the number of open months, how many come before the closed ones, and how many
    closed ones follow, and `shares` is None. If not, `season` is empty, and `shares` is by month
    as `step_rates`, over the total. With `places`, it holds twelve months for each zone.

    A `year_number` of zero is a dry run, which changes no fish. It may stop at the share `until` of
    the year, and the census is then taken at that time.
    """
    _, fleets, rows, classes = outcomes.shape
    size, last = traits.shape[2], np.float32(classes - 1)
    zones = zones_in(places)
    fates, died = np.zeros((2, fleets, rows, zones * classes), np.int64), 0
    due = np.empty(size + 1, np.uint32)  # a search writes one place beyond what it finds
    work, scratch = np.zeros((7, size + 80), np.float32), np.empty(size, np.float32)
    if places is not None:
        zone_of, chances = np.empty(size, np.int64), places.chances
    counts = np.zeros((rows, zones * (classes + SPARE_CLASSES)), np.int64)
    month = min(int(12 * until), 11)
    f = by_month[month] + (12 * until - month) * (by_month[month + 1] - by_month[month])
    f = by_month[12] if until == 1 else f
    for batch in range(len(batches)):
        slot, seed, living = batches[batch, OWN], batches[batch, SEED], batches[batch, ALIVE_NOW]
        batch_state, batch_traits = state[slot, :living], traits[batches[batch, SLOT]]
        survivors, row = batches[batch, ALIVE_NEXT], int(growth[batch, ROW])
        is_counted = len(census) > 0 and not math.isnan(census[batch, AGE])
        if is_counted and until == 1:
            count_batch(
                traits,
                state,
                batches,
                batch,
                batch_state,
                census[batch],
                k_unit,
                work[0],
                due,
                counts,
                places,
            )
        if year_number == 0:
            for i in range(living):
                scratch[i] = batch_state[i]
            batch_state = scratch[:living]
        year_end_f, dead = np.float32(cumulative_f[batch] + f), np.float32(-max(year_number, 1))
        kept, killed = outcomes[KEPT, 0, row], outcomes[KILLED, 0, row]
        landed, discarded = fates[0, 0, row], fates[1, 0, row]
        encounters = _find_encounters(batch_state, year_end_f, due) if min(f, year_end_f) > 0 else 0
        while encounters:
            for j in range(encounters):
                i = due[j]
                work[LINF, j], work[K, j] = batch_traits[LINF, i], batch_traits[K, i]
                work[DEATH, j] = 2 * TICKS_PER_YEAR if i < survivors else batch_traits[DEATH, i]
                work[ENCOUNTER, j] = batch_state[i]
            padded = due[: in_whole_vectors(encounters)]
            _resolve_encounters(
                padded,
                work,
                seed,
                growth[batch],
                cumulative_f[batch],
                by_month,
                season,
                shares,
                k_unit,
            )
            if places is not None:
                at_most = killed[: classes * (len(season) > 0)]
                locate(places, slot, seed, due[:encounters], work, at_most, zone_of)
            still_due, of_batch, older, birthday = np.uint64(0), 0, 0, birthdays[batch]
            for j in range(encounters):
                i, alive, chance = due[j], work[LINF, j] >= 0, work[K, j]
                length_class = np.uint32(min(max(work[LINF, j], ZERO), last))
                zone, tally = 0, length_class
                if places is not None:
                    zone = zone_of[j]
                    tally = np.uint32(zone * classes + length_class)
                    if shares is None:
                        chance /= chances[zone, 0]
                if shares is None:
                    dies = alive & (chance < killed[length_class])
                    lands = alive & (chance < kept[length_class])
                    landed[tally] += lands
                    of_batch += lands
                    older += lands & (work[MONTH, j] >= birthday)
                    discarded[tally] += dies & (not lands)
                else:
                    in_month = shares[12 * zone + min(int(work[MONTH, j]), 11)]
                    fleet, lands, dies = _meet_a_fleet(
                        chance, in_month, outcomes, row, length_class
                    )
                    dies &= alive
                    fates[0 if lands else 1, fleet, row, tally] += dies
                    by_batch[batch, fleet, int(work[MONTH, j] >= birthday)] += dies & lands
                batch_state[i] = dead if dies else work[ENCOUNTER, j]
                due[still_due] = i
                still_due += np.uint64(alive & (not dies) & (work[ENCOUNTER, j] < year_end_f))
            encounters = int(np.int64(still_due))
            by_batch[batch, 0, 0] += of_batch - older
            by_batch[batch, 0, 1] += older
        dying = batch_state[survivors:]
        for i in range(len(dying)):
            died += dying[i] >= ZERO
        if is_counted and until < 1:
            for i in range(survivors, living):
                if batch_traits[DEATH, i] < until * TICKS_PER_YEAR:
                    batch_state[i] = dead
            count_batch(
                traits,
                state,
                batches,
                batch,
                batch_state,
                census[batch],
                k_unit,
                work[0],
                due,
                counts,
                places,
            )
    by_zone = counts.reshape(rows, zones, -1)[:, :, :classes]
    return fates.reshape(2, fleets, rows, zones, classes), died, by_zone
