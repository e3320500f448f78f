"""The compiled passes over every fish: draw them, count them, fish them and look for them.

They share one file because they share the arithmetic at its top (see `mse.utils.jit.kernel`). Work
is split into short float32 loops with no branches, which the compiler vectorises.

A fish meets the gear at the rate F, and each meeting kills it with the chance given by its length
at that moment. `state` holds the F that it must live through, from birth, before its next meeting;
for a fish that was killed, minus the number of the year; and for one never born, UNBORN.

Each brood has a row in `broods` (its slot, its seed, and how many escape natural death until this
new year and the next). `units` turns LINF into widths of a length class, and K into a yearly rate.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel

Singles: TypeAlias = NDArray[np.float32]
Traits: TypeAlias = NDArray[np.uint16]  # the passes are as quick as the fish are small in memory
Indices: TypeAlias = NDArray[np.uint32]
Real: TypeAlias = float | np.floating[Any]

# Rows of `traits`. DEATH is when in its last year a fish dies naturally; RANK, its birth order.
LINF, K, DEATH, RANK = range(4)
MEETING = RANK  # takes its place in a batch of fish that meet the gear
SLOT, SEED, ALIVE_NOW, ALIVE_NEXT = range(4)
UNBORN = -0.5
SPARE_CLASSES = 16  # the dead are counted into several, so that they do not queue for one
SETTLEMENT_BINS = 8192
ZERO, ONE, MOMENTS_A_YEAR = np.float32(0), np.float32(1), np.float32(2**16)


@kernel
def _decay(x: np.float32) -> np.float32:
    """Return exp(−x), within 4e-6, in arithmetic that vectorises."""
    x = max(x * np.float32(-1 / 16), -ONE)
    square = x * x
    series = np.float32(1 / 2) + x * np.float32(1 / 6) + square * np.float32(1 / 24)
    left = ONE + x + square * series
    for _ in range(4):
        left *= left
    return np.float32(left)


@kernel
def _length(linf: Real, k: Real, since_zero: Real, linf_unit: Real) -> np.float32:
    """Return von Bertalanffy length in class widths. `since_zero` carries the unit of k."""
    grown = ONE - _decay(np.float32(k) * np.float32(since_zero))
    return np.float32(np.float32(linf) * np.float32(linf_unit) * grown)


@kernel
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


@kernel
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
def draw(
    seed: int, quantiles: Traits, fate: Singles, born: float, traits: Traits, alive: Ints
) -> None:
    """Fill `traits` with new fish, longest-lived first, and `alive` with how many see each year.

    `fate` holds the longest life, the unit of K, M (at a LINF of one, if it falls with length),
    and a recruit's age less t0 (zero if M is constant).
    """
    size, choices = traits.shape[1], np.float32(quantiles.shape[1])
    longest, k_unit, m, since_zero = fate[0], fate[1], fate[2], fate[3]
    linf, k, death = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size, np.uint32)
    for i in range(size):
        for_linf, for_k = _uniforms(seed, i, 1)
        linf[i], k[i] = np.int32(for_linf * choices), np.int32(for_k * choices)
    for i in range(size):
        linf[i], k[i] = quantiles[LINF, linf[i]], quantiles[K, k[i]]
    for i in range(size):
        life = _exponential(_uniforms(seed, i, 2)[0]) / m
        if since_zero > 0:
            # Along a von Bertalanffy curve, the Lorenzen hazard sums to (M∞/k)·ln(e^(kτ) − 1),
            # where τ is age − t0. This is its inverse, in a form that cannot overflow.
            rate = np.float32(k[i]) * k_unit
            growth, unreached = rate * life * np.float32(linf[i]), _decay(rate * since_zero)
            life = (growth - _exponential(ONE - unreached + unreached * _decay(growth))) / rate
        # A fish that dies on the stroke of the new year is not counted in it.
        end = np.float32(born) + min(life, longest) - np.float32(1e-4)
        death[i] = np.int32(max(end, ZERO) * MOMENTS_A_YEAR)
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
def give_birth(traits: Traits, state: Singles, broods: Ints, recruits: Ints) -> None:
    """Bring to life the first `recruits` fish of each brood."""
    for brood in range(len(broods)):
        slot, seed, born = broods[brood, SLOT], broods[brood, SEED], np.uint16(recruits[brood])
        rank, own = traits[slot, RANK], state[slot]
        for i in range(len(own)):
            first_meeting = _exponential(_uniforms(seed, i, 0)[1])
            own[i] = first_meeting if rank[i] < born else np.float32(UNBORN)


@kernel
def copy_living(state: Singles, broods: Ints, into: Singles) -> None:
    """Copy the state of the fish that natural death has spared."""
    for brood in broods:
        for i in range(brood[ALIVE_NOW]):
            into[brood[SLOT], i] = state[brood[SLOT], i]


@kernel
def _count_brood(
    born_with: Traits, own: Singles, age: float, units: Floats, found: Indices, counts: Ints
) -> None:
    """Add a brood's living fish to `counts`, and the others to its spare classes."""
    linf, k, classes = born_with[LINF], born_with[K], len(counts) - SPARE_CLASSES
    linf_unit, since_zero, last = units[LINF], age * units[K], np.float32(classes - 1)
    for i in range(len(own)):
        length_class = np.int32(min(_length(linf[i], k[i], since_zero, linf_unit), last))
        # Any scattered bits will do, and those of `i` would take vectors twice as wide.
        spare = np.int32(classes + ((linf[i] ^ k[i]) & np.uint16(SPARE_CLASSES - 1)))
        found[i] = length_class if own[i] >= ZERO else spare
    for i in range(len(own)):
        counts[found[i]] += 1


@kernel
def count(
    traits: Traits, state: Singles, broods: Ints, since_zero: Floats, units: Floats, classes: int
) -> Ints:
    """Return the living fish by length class. A brood whose age is NaN has not yet arrived."""
    counts = np.zeros(classes + SPARE_CLASSES, np.int64)
    found = np.empty(traits.shape[2], np.uint32)
    for brood in range(len(broods)):
        if not math.isnan(since_zero[brood]):
            slot, living = broods[brood, SLOT], broods[brood, ALIVE_NOW]
            own = state[slot, :living]
            _count_brood(traits[slot], own, since_zero[brood], units, found, counts)
    return counts[:classes]


@kernel
def _due(own: Singles, before: np.float32, flags: NDArray[np.uint8], met: Indices) -> int:
    """Put the living fish that meet the gear before some F into `met`, and return how many."""
    for i in range(len(own)):
        flags[i] = (own[i] >= ZERO) & (own[i] < before)
    flags[len(own) : len(own) + 64] = 0
    words, meetings = flags.view(np.uint64), np.uint64(0)
    for block in range((len(own) + 63) // 64):
        # Few fish are due, so pack 64 flags into a word and jump from one set bit to the next.
        bits = np.uint64(0)
        for word in range(8):
            packed = (words[8 * block + word] * np.uint64(0x0102040810204080)) >> np.uint64(56)
            bits |= packed << np.uint64(8 * word)
        while bits:
            met[meetings] = np.uint64(64 * block) + trailing_zeros(bits)
            meetings += np.uint64(1)
            bits &= bits - np.uint64(1)
    return int(np.int64(meetings))


@kernel
def _meet(
    met: Indices,
    batch: Singles,
    seed: int,
    clock: tuple[float, float],
    f: float,
    season: Ints,
    units: Floats,
) -> None:
    """Turn each fish's traits in `batch` into what happens at its meeting.

    LINF becomes its length in class widths, or -1 if it died naturally first; K, a uniform draw
    for whether the gear kills it; and MEETING, the F at which it next meets the gear.
    """
    linf, k, death, meeting = batch[LINF], batch[K], batch[DEATH], batch[MEETING]
    months, early, gap = np.float32(season[0]), np.float32(season[1]), np.float32(season[2])
    since_zero, f_lived, linf_unit = np.float32(clock[0]), np.float32(clock[1]), units[LINF]
    months_per_f, k_unit = np.float32(months / max(f, 1e-30)), np.float32(units[K])
    for j in range(len(met)):
        into_season = min(max((meeting[j] - f_lived) * months_per_f, ZERO), months)
        when = (into_season + (gap if into_season >= early else ZERO)) * np.float32(1 / 12)
        length = _length(linf[j], k[j], max(since_zero + when, ZERO) * k_unit, linf_unit)
        linf[j] = length if when * MOMENTS_A_YEAR < death[j] else -ONE
    for j in range(len(met)):
        k[j], wait = _uniforms(seed, met[j], np.float32(meeting[j]).view(np.int32))
        # A wait that rounds away would repeat the same draw for ever.
        meeting[j] += max(_exponential(wait), meeting[j] * np.float32(2**-23))


@kernel
def fish(
    traits: Traits,
    state: Singles,
    broods: Ints,
    since_zero: Floats,
    countable: Floats,
    f_lived: Floats,
    f: float,
    season: Ints,
    units: Floats,
    kept: Floats,
    killed: Floats,
    year_number: int,
) -> tuple[Ints, int, int, Ints]:
    """Return the landings by length class, the deaths of release and of nature, and a count.

    The count is as `count` gives for the ages in `countable`, which may be empty. It is taken here
    so that each brood is fetched from memory once a year.

    `since_zero` and `f_lived` are each brood's age less t0, and the F it has lived through, in
    January. `season` holds the number of open months, how many come before the closed ones, and
    how many closed ones follow. A `year_number` of zero is a trial, which changes no fish.
    """
    size, last = traits.shape[2], np.float32(len(kept) - 1)
    landed, discarded, died = np.zeros(len(kept), np.int64), 0, 0
    flags, met = np.empty(size + 64, np.uint8), np.empty(size, np.uint32)
    batch, trial = np.zeros((4, size + 80), np.float32), np.empty(size, np.float32)
    counts = np.zeros(len(kept) + SPARE_CLASSES, np.int64)
    for brood in range(len(broods)):
        slot, seed, living = broods[brood, SLOT], broods[brood, SEED], broods[brood, ALIVE_NOW]
        own, born_with, spared = state[slot, :living], traits[slot], broods[brood, ALIVE_NEXT]
        if len(countable) and not math.isnan(countable[brood]):
            _count_brood(born_with, own, countable[brood], units, met, counts)
        if year_number == 0:
            for i in range(living):
                trial[i] = own[i]
            own = trial[:living]
        by_december = np.float32(f_lived[brood] + f)
        meetings = _due(own, by_december, flags, met) if f > 0 else 0
        while meetings:
            for j in range(meetings):
                i = met[j]
                batch[LINF, j], batch[K, j] = born_with[LINF, i], born_with[K, i]
                batch[DEATH, j] = 2 * MOMENTS_A_YEAR if i < spared else born_with[DEATH, i]
                batch[MEETING, j] = own[i]
            # Whole vectors are quicker than a remainder, and what lies beyond is ignored.
            padded = met[: (meetings + 31) // 32 * 32]
            _meet(padded, batch, seed, (since_zero[brood], f_lived[brood]), f, season, units)
            again = np.uint64(0)
            for j in range(meetings):
                i, there, chance = met[j], batch[LINF, j] >= 0, batch[K, j]
                length_class = np.uint32(min(max(batch[LINF, j], ZERO), last))
                dies = there & (chance < killed[length_class])
                lands = there & (chance < kept[length_class])
                landed[length_class] += lands
                discarded += dies & (not lands)
                own[i] = np.float32(-max(year_number, 1)) if dies else batch[MEETING, j]
                met[again] = i
                again += np.uint64(there & (not dies) & (batch[MEETING, j] < by_december))
            meetings = int(np.int64(again))
        dying = own[spared:]
        for i in range(len(dying)):
            died += dying[i] >= ZERO
    return landed, discarded, died, counts[: len(kept)]


@kernel
def look(
    traits: Traits,
    state: Singles,
    broods: Ints,
    since_zero: Floats,
    year_number: int,
    units: Floats,
    exploitable: Floats,
    settled_by: Floats,
    cells: Ints,
    chance: float,
    survey_seed: int,
) -> tuple[Ints, Ints]:
    """Return the position in `cells` and the length class of each fish seen.

    Fish killed in `year_number` were still alive when the survey looked. A fish's cell is fixed
    by a uniform number of its own and `settled_by`, the cumulative share of settlement from zero.
    """
    position = np.full(len(settled_by), -1, np.int32)
    near_a_sample = np.zeros(SETTLEMENT_BINS + 1, np.bool_)
    for place, cell in enumerate(cells):
        position[cell] = place
        first, final = settled_by[cell] * SETTLEMENT_BINS, settled_by[cell + 1] * SETTLEMENT_BINS
        near_a_sample[int(first) : int(final) + 1] = True
    positions, classes = [0][:0], [0][:0]
    # Skip straight to the next fish that would be seen if its cell were sampled.
    skip_scale = -1 / math.log1p(-chance) if chance < 1 else 0.0
    skips, selections = np.empty(32, np.int64), np.empty(32, np.float32)
    for brood in range(len(broods)):
        if math.isnan(since_zero[brood]):
            continue
        slot, seed, living = broods[brood, SLOT], broods[brood, SEED], broods[brood, ALIVE_NOW]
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
                if not near_a_sample[np.uint32(settled * np.float32(SETTLEMENT_BINS))]:
                    continue
                place = position[np.searchsorted(settled_by, settled) - 1]
                if place < 0 or not (state[slot, i] >= 0 or state[slot, i] == -year_number):
                    continue
                age = since_zero[brood] * units[K]
                length = _length(traits[slot, LINF, i], traits[slot, K, i], age, units[LINF])
                length_class = min(int(length), len(exploitable) - 1)
                if selections[j] < exploitable[length_class]:
                    positions.append(int(place))
                    classes.append(length_class)
    return np.array(positions), np.array(classes)
