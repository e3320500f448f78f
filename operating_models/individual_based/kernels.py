"""Compiled loops over every fish: draw their traits, count them, fish them and survey them.

They share one file because they share the arithmetic at its top (see `mse.utils.jit.kernel`). Work
is split into short float32 loops with no branches, which the compiler vectorises.

A fish encounters the gear at the fleets' total F. Each encounter is with one fleet, in proportion
to its F in that month, and kills the fish with the probability given by its length at that moment.
 `state` holds the cumulative F, since recruitment, at which its next
encounter comes. For a fish that the gear killed it holds minus the number of the year, and for an
unused place in a batch, NOT_RECRUITED.

Each batch of recruits has a row in `batches`: its slot in `traits` and `state`, its seed, and how
many survive natural mortality to the start of this year and of the next. It also has a row in each
array of `growth`: its age less t0, or NaN if it is not to be counted; what turns its LINF into
widths of a length class; and its row in the tables by length. `k_unit` turns K into a yearly rate.

A stock with areas also has `Places`. Its counts by length then hold one zone's classes after
another's. With None, all that concerns them is left out as the loops are compiled.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel, subroutine

Singles: TypeAlias = NDArray[np.float32]
Traits: TypeAlias = NDArray[np.uint16]  # 16 bits, as memory traffic limits the speed
Indices: TypeAlias = NDArray[np.uint32]
Real: TypeAlias = float | np.floating[Any]

# Rows of `traits`. DEATH is the time of natural death within a fish's last year, and RANK its
# order of recruitment within the batch.
LINF, K, DEATH, RANK = range(4)
# Further rows of the work array of fish that encounter the gear.
ENCOUNTER, MONTH, SINCE_MOVE, MOVED_TO = range(RANK, 7)
SLOT, SEED, ALIVE_NOW, ALIVE_NEXT = range(4)
AGE, LINF_UNIT, ROW = range(3)
KEPT, KILLED, RELEASED = range(3)  # of `outcomes`, which are the fleets' tables by length
NOT_RECRUITED = -0.5
SPARE_CLASSES = 16  # the dead are tallied in several, as one counter would stall the processor
SETTLEMENT_BINS = 8192
ZERO, ONE, TICKS_PER_YEAR = np.float32(0), np.float32(1), np.float32(2**16)
PLACES = 2**16


class Places(NamedTuple):
    """Where the fish are in one year.

    A place is a quantile of settlement, with the cells in order of their zones. A fish encounters
    the gear at the highest F of any zone, and `chances` thins that to the F of its own.
    """

    january: Traits  # by slot and fish
    starts: Traits  # the first place of each zone but the first
    chances: Floats  # by zone and fleet
    rate: float  # of settling afresh
    year_seed: int


@subroutine
def _decay(x: np.float32) -> np.float32:
    """Return exp(−x), within 4e-6, in arithmetic that vectorises."""
    x = max(x * np.float32(-1 / 16), -ONE)
    square = x * x
    series = np.float32(1 / 2) + x * np.float32(1 / 6) + square * np.float32(1 / 24)
    left = ONE + x + square * series
    for _ in range(4):
        left *= left
    return np.float32(left)


@subroutine
def _length(linf: Real, k: Real, age_from_t0: Real, linf_unit: Real) -> np.float32:
    """Return von Bertalanffy length in class widths. `age_from_t0` carries the unit of k."""
    grown = ONE - _decay(np.float32(k) * np.float32(age_from_t0))
    return np.float32(np.float32(linf) * np.float32(linf_unit) * grown)


@subroutine
def _uniforms(seed: int, fish: int, nth: int | np.int32) -> tuple[np.float32, np.float32]:
    """Return two uniform numbers that belong to one fish, from the SplitMix64 mixing function."""
    x = np.uint64(seed) + np.uint64(0x9E3779B97F4A7C15) * np.uint64(fish + (nth << 16))
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    x ^= x >> np.uint64(31)
    # Odd multiples of 2⁻²⁴ are exact in float32, and never 0 or 1.
    high, low = np.int32(x >> np.uint64(40)), np.int32(x & np.uint64(0xFFFFFF))
    step = np.float32(2.0**-24)
    return np.float32(np.int32(high | 1)) * step, np.float32(np.int32(low | 1)) * step


@subroutine
def _exponential(uniform: np.float32) -> np.float32:
    """Return −ln of a number between 0 and 1, to six figures, in arithmetic that vectorises."""
    bits = np.float32(uniform).view(np.int32)
    power = np.int32((bits - 0x3F3504F3) >> 23)  # leaves a mantissa between √½ and √2
    mantissa = np.int32(bits - (power << 23)).view(np.float32)
    x = (mantissa - ONE) / (mantissa + ONE)
    square = x * x
    series = np.float32(2 / 3) + square * (np.float32(2 / 5) + square * np.float32(2 / 7))
    return np.float32(
        np.float32(power) * np.float32(-math.log(2)) - x * (ONE + ONE + square * series)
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
    linf, k, death = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size, np.uint32)
    for i in range(size):
        for_linf, for_k = _uniforms(seed, i, 1)
        linf[i], k[i] = np.int32(for_linf * choices), np.int32(for_k * choices)
    for i in range(size):
        linf[i], k[i] = quantiles[LINF, linf[i]], quantiles[K, k[i]]
    lives = np.empty(size, np.float32)
    for i in range(size):
        lifespan = _exponential(_uniforms(seed, i, 2)[0]) / m
        if age_from_t0 > 0:
            # Along a von Bertalanffy curve, the Lorenzen hazard sums to (M∞/k)·ln(e^(kτ) − 1),
            # where τ is age − t0. This is its inverse, in a form that cannot overflow.
            rate = np.float32(k[i]) * k_unit
            growth, growth_left = rate * lifespan * np.float32(linf[i]), _decay(rate * age_from_t0)
            offset = _exponential(ONE - growth_left + growth_left * _decay(growth))
            lifespan = (growth - offset) / rate
        lives[i] = lifespan
    for i in range(size * (len(lifespans) > 0)):
        months = min(max(lives[i] * 12, 0), len(lifespans) - 1.001)
        before, after = lifespans[int(months)], lifespans[int(months) + 1]
        lives[i] = before + (months - int(months)) * (after - before)
    for year in range(len(spared)):
        if spared[year] < (spared[year - 1] if year else 1):
            for i in range(size):
                if _uniforms(seed, i, 2)[1] > spared[year]:
                    lives[i] = min(lives[i], np.float32(year + 1 - arrival))
    for i in range(size):
        # A fish that dies exactly at the start of a year is not counted in that year.
        end = np.float32(arrival) + min(lives[i], longest) - np.float32(1e-4)
        death[i] = np.int32(max(end, ZERO) * TICKS_PER_YEAR)
    for i in range(size):
        alive[death[i] >> np.uint32(16)] += 1
    for year in range(len(alive) - 2, -1, -1):
        alive[year] += alive[year + 1]
    place = alive[1:].astype(np.uint32)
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
    for batch in range(len(batches)):
        slot, seed, wanted = batches[batch, SLOT], batches[batch, SEED], np.uint16(recruits[batch])
        rank, batch_state = traits[slot, RANK], state[slot]
        for i in range(len(batch_state)):
            first_encounter = _exponential(_uniforms(seed, i, 0)[1])
            batch_state[i] = first_encounter if rank[i] < wanted else np.float32(NOT_RECRUITED)


@kernel
def copy_living(state: Singles | Traits, batches: Ints, into: Singles | Traits) -> None:
    """Copy the state, or the places, of the fish that have survived natural mortality."""
    for batch in batches:
        for i in range(batch[ALIVE_NOW]):
            into[batch[SLOT], i] = state[batch[SLOT], i]


@kernel
def settle(january: Traits, batches: Ints) -> None:
    """Give each batch of recruits its places."""
    for batch in batches:
        own, seed = january[batch[SLOT]], batch[SEED]
        for i in range(len(own)):
            own[i] = np.int32(_uniforms(seed, i, 0)[0] * np.float32(PLACES))


@kernel
def move(places: Places, batches: Ints) -> None:
    """Put each fish that has lived through the year where it last settled in it."""
    stays = np.float32(math.exp(-places.rate))
    for batch in batches:
        own, seed = places.january[batch[SLOT], : batch[ALIVE_NEXT]], batch[SEED] ^ places.year_seed
        for i in range(len(own)):
            since, to = _uniforms(seed, i, 0)
            # A choice here would be a branch on processors that cannot mask a 16-bit store.
            own[i] += np.int32(since > stays) * (np.int32(to * np.float32(PLACES)) - own[i])


@subroutine
def _earlier_place(place: int, rate: float, seed: int, fish: int, when: float) -> int:
    """Return the place, at some time of the year, of a fish that moves again after it.

    Its moves are drawn backwards, in spans of one expected move, so that fast movement costs no
    more than slow.
    """
    for span in range(int(when * rate), -1, -1):
        time: Real = span + 1.0
        for nth in range(1 + 32 * span, 33 + 32 * span):
            since, to = _uniforms(seed, fish, nth)
            time -= _exponential(since)
            if time < span:
                break
            if time <= when * rate:
                return int(to * PLACES)
    return place


@subroutine
def _locate(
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
            uniform, to[j] = _uniforms(seed, due[j], 0)
            since[j] = _exponential(uniform)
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


@subroutine
def _zones(places: Places | None) -> int:
    return 1 if places is None else len(places.starts) + 1


@subroutine
def _count_batch(
    batch_traits: Traits,
    batch_state: Singles,
    growth: Floats,
    k_unit: float,
    class_of: Indices,
    by_row: Ints,
    places: Places | None,
    slot: int,
) -> None:
    """Add a batch's living fish to its row of counts, and the others to the spare classes."""
    counts = by_row[int(growth[ROW])]
    width = len(counts) // _zones(places)
    linf, k, classes = batch_traits[LINF], batch_traits[K], width - SPARE_CLASSES
    linf_unit, age_from_t0, last = growth[LINF_UNIT], growth[AGE] * k_unit, np.float32(classes - 1)
    for i in range(len(batch_state)):
        length_class = np.int32(min(_length(linf[i], k[i], age_from_t0, linf_unit), last))
        # Any scattered bits will do, and those of `i` would take vectors twice as wide.
        spare = np.int32(classes + ((linf[i] ^ k[i]) & np.uint16(SPARE_CLASSES - 1)))
        class_of[i] = length_class if batch_state[i] >= ZERO else spare
    if places is not None:
        january, step = places.january[slot], np.uint32(width)
        for start in places.starts:
            for i in range(len(batch_state)):
                class_of[i] += step if january[i] >= start else np.uint32(0)
    for i in range(len(batch_state)):
        counts[class_of[i]] += 1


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
    counts = np.zeros((rows, _zones(places) * (classes + SPARE_CLASSES)), np.int64)
    class_of = np.empty(traits.shape[2], np.uint32)
    for batch in range(len(batches)):
        if not math.isnan(growth[batch, AGE]):
            slot, living = batches[batch, SLOT], batches[batch, ALIVE_NOW]
            _count_batch(
                traits[slot],
                state[slot, :living],
                growth[batch],
                k_unit,
                class_of,
                counts,
                places,
                slot,
            )
    return counts.reshape(rows, _zones(places), -1)[:, :, :classes]


@subroutine
def _find_encounters(
    batch_state: Singles, before: np.float32, flags: NDArray[np.uint8], due: Indices
) -> int:
    """List in `due` the living fish with an encounter before some F, and return how many."""
    for i in range(len(batch_state)):
        flags[i] = (batch_state[i] >= ZERO) & (batch_state[i] < before)
    flags[len(batch_state) : len(batch_state) + 64] = 0
    words, encounters = flags.view(np.uint64), np.uint64(0)
    for block in range((len(batch_state) + 63) // 64):
        # Few fish are due, so pack 64 flags into a word and jump from one set bit to the next.
        bits = np.uint64(0)
        for word in range(8):
            packed = (words[8 * block + word] * np.uint64(0x0102040810204080)) >> np.uint64(56)
            bits |= packed << np.uint64(8 * word)
        while bits:
            due[encounters] = np.uint64(64 * block) + trailing_zeros(bits)
            encounters += np.uint64(1)
            bits &= bits - np.uint64(1)
    return int(np.int64(encounters))


@subroutine
def _resolve_encounters(
    due: Indices,
    work: Singles,
    seed: int,
    growth: Floats,
    f_before: float,
    by_month: Floats,
    season: Ints,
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
    if len(season):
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
        month[: len(due)] = 0
        for each in range(12):
            start = np.float32(f_before + by_month[each])
            months_per_f = np.float32(1 / max(by_month[each + 1] - by_month[each], 1e-20))
            for j in range(len(due)):
                month[j] += min(max((encounter[j] - start) * months_per_f, ZERO), ONE)
    linf_unit, k_per_year = growth[LINF_UNIT], np.float32(k_unit)
    for j in range(len(due)):
        when = month[j] * np.float32(1 / 12)
        length = _length(linf[j], k[j], max(age_from_t0 + when, ZERO) * k_per_year, linf_unit)
        linf[j] = length if when * TICKS_PER_YEAR < death[j] else -ONE
    for j in range(len(due)):
        k[j], wait = _uniforms(seed, due[j], np.float32(encounter[j]).view(np.int32))
        # A wait that rounds away would repeat the same draw without end.
        encounter[j] += max(_exponential(wait), encounter[j] * np.float32(2**-23))


@subroutine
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
    shares: Floats,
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
    closed ones follow. If not, it is empty, and `shares` is by month as `step_rates`, over the
    total. With `places`, it holds twelve months for each zone.

    A `year_number` of zero is a dry run, which changes no fish. It may stop at the share `until` of
    the year, and the census is then taken at that time.
    """
    _, fleets, rows, classes = outcomes.shape
    size, last = traits.shape[2], np.float32(classes - 1)
    zones = _zones(places)
    fates, died = np.zeros((2, fleets, rows, zones * classes), np.int64), 0
    flags, due = np.empty(size + 64, np.uint8), np.empty(size, np.uint32)
    work, scratch = np.zeros((7, size + 80), np.float32), np.empty(size, np.float32)
    if places is not None:
        zone_of, chances = np.empty(size, np.int64), places.chances
    counts = np.zeros((rows, zones * (classes + SPARE_CLASSES)), np.int64)
    month = min(int(12 * until), 11)
    f = by_month[month] + (12 * until - month) * (by_month[month + 1] - by_month[month])
    f = by_month[12] if until == 1 else f
    for batch in range(len(batches)):
        slot, seed, living = batches[batch, SLOT], batches[batch, SEED], batches[batch, ALIVE_NOW]
        batch_state, batch_traits = state[slot, :living], traits[slot]
        survivors, row = batches[batch, ALIVE_NEXT], int(growth[batch, ROW])
        is_counted = len(census) > 0 and not math.isnan(census[batch, AGE])
        if is_counted and until == 1:
            _count_batch(
                batch_traits, batch_state, census[batch], k_unit, due, counts, places, slot
            )
        if year_number == 0:
            for i in range(living):
                scratch[i] = batch_state[i]
            batch_state = scratch[:living]
        year_end_f, dead = np.float32(cumulative_f[batch] + f), np.float32(-max(year_number, 1))
        kept, killed = outcomes[KEPT, 0, row], outcomes[KILLED, 0, row]
        landed, discarded = fates[0, 0, row], fates[1, 0, row]
        encounters = _find_encounters(batch_state, year_end_f, flags, due) if f > 0 else 0
        while encounters:
            for j in range(encounters):
                i = due[j]
                work[LINF, j], work[K, j] = batch_traits[LINF, i], batch_traits[K, i]
                work[DEATH, j] = 2 * TICKS_PER_YEAR if i < survivors else batch_traits[DEATH, i]
                work[ENCOUNTER, j] = batch_state[i]
            # Whole vectors are quicker than a remainder, and what lies beyond is ignored.
            padded = due[: (encounters + 31) // 32 * 32]
            _resolve_encounters(
                padded, work, seed, growth[batch], cumulative_f[batch], by_month, season, k_unit
            )
            if places is not None:
                at_most = killed[: classes * (len(season) > 0)]
                _locate(places, slot, seed, due[:encounters], work, at_most, zone_of)
            still_due, of_batch, older, birthday = np.uint64(0), 0, 0, birthdays[batch]
            for j in range(encounters):
                i, alive, chance = due[j], work[LINF, j] >= 0, work[K, j]
                length_class = np.uint32(min(max(work[LINF, j], ZERO), last))
                zone, tally = 0, length_class
                if places is not None:
                    zone = zone_of[j]
                    tally = np.uint32(zone * classes + length_class)
                    if len(season):
                        chance /= chances[zone, 0]
                if len(season):
                    dies = alive & (chance < killed[length_class])
                    lands = alive & (chance < kept[length_class])
                    landed[tally] += lands
                    of_batch += lands
                    older += lands & (work[MONTH, j] >= birthday)
                    if dies & (not lands):
                        discarded[tally] += 1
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
            _count_batch(
                batch_traits, batch_state, census[batch], k_unit, due, counts, places, slot
            )
    by_zone = counts.reshape(rows, zones, -1)[:, :, :classes]
    return fates.reshape(2, fleets, rows, zones, classes), died, by_zone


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
    skips, selections = np.empty(32, np.int64), np.empty(32, np.float32)
    for batch in range(len(batches)):
        if math.isnan(growth[batch, AGE]):
            continue
        slot, seed, living = batches[batch, SLOT], batches[batch, SEED], batches[batch, ALIVE_NOW]
        i = -1
        while i < living:
            for j in range(len(skips)):
                wait, selections[j] = _uniforms(seed ^ survey_seed, i + 1 + j, 0)
                skips[j] = 1 + int(np.minimum(_exponential(wait) * skip_scale, 1e9))
            for j in range(len(skips)):
                i += skips[j]
                if i >= living:
                    break
                settled = _uniforms(seed, i, 0)[0]
                if places is not None:  # a place may span several cells
                    within = np.float64(_uniforms(seed, i, 3)[0])
                    settled = (places.january[slot, i] + within) / PLACES
                if not near_a_sample[np.uint32(settled * np.float32(SETTLEMENT_BINS))]:
                    continue
                if not (state[slot, i] >= 0 or state[slot, i] == -year_number):
                    continue
                age, unit = growth[batch, AGE] * k_unit, growth[batch, LINF_UNIT]
                length = _length(traits[slot, LINF, i], traits[slot, K, i], age, unit)
                length_class = min(int(length), exploitable.shape[1] - 1)
                if selections[j] >= exploitable[int(growth[batch, ROW]), length_class]:
                    continue
                place = position[np.searchsorted(cumulative_settlement, settled) - 1]
                if place >= 0:
                    positions.append(int(place))
                    classes.append(length_class)
    return np.array(positions), np.array(classes)
