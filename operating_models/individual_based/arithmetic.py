"""Single-precision arithmetic with no branches, for loops over fish that the compiler vectorises.

A processor overlaps the turns of a short loop, but not of a long one. So the costly functions
of one number have twins that take a whole array in short loops, and give the same answers.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mse.utils.jit import light_subroutine

Singles: TypeAlias = NDArray[np.float32]
Real: TypeAlias = float | np.floating[Any]

# A plain 0 or 1 would widen the arithmetic to 64 bits, and halve the fish in a vector.
ZERO = np.float32(0)
ONE = np.float32(1)
VECTOR = 32  # fish: a loop over a multiple of this leaves no remainder
_STRIDE = 0x9E3779B97F4A7C15  # of SplitMix64, from one draw's state to the next


@light_subroutine
def decay_root(x: np.float32) -> np.float32:
    """Return the 16th root of exp(−x), which is the first half of the work of `decay`."""
    # Taylor's series is accurate only near zero. Beyond x = 16, the decay is as good as complete.
    x = max(x * np.float32(-1 / 16), -ONE)
    square = x * x
    series = np.float32(1 / 2) + x * np.float32(1 / 6) + square * np.float32(1 / 24)
    return np.float32(ONE + x + square * series)


@light_subroutine
def from_root(x: np.float32) -> np.float32:
    """Return the 16th power."""
    for _ in range(4):
        x *= x
    return x


@light_subroutine
def decay(x: np.float32) -> np.float32:
    """Return exp(−x), within 4e-6."""
    return from_root(decay_root(x))


@light_subroutine
def to_decay(values: Singles) -> None:
    """Replace each value by its `decay`."""
    for i in range(len(values)):
        values[i] = decay_root(values[i])
    for i in range(len(values)):
        values[i] = from_root(values[i])


@light_subroutine
def length_of(linf: Real, k: Real, age_from_t0: Real, linf_unit: Real) -> np.float32:
    """Return von Bertalanffy length in class widths. `age_from_t0` carries the unit of k."""
    return grown(linf, linf_unit, decay(np.float32(k) * np.float32(age_from_t0)))


@light_subroutine
def grown(linf: Real, linf_unit: Real, left: np.float32) -> np.float32:
    """Return the length of a fish that has the share `left` of its linf still to grow."""
    return np.float32(np.float32(linf) * np.float32(linf_unit) * (ONE - left))


@light_subroutine
def in_whole_vectors(fish: int) -> int:
    """Round a number of fish up, as a remainder is slow. A slot has room for the extra ones."""
    return (fish + VECTOR - 1) // VECTOR * VECTOR


@light_subroutine
def _mix(x: np.uint64) -> tuple[np.float32, np.float32]:
    """Return two uniform numbers of 24 bits each, from the SplitMix64 mixing function."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    x ^= x >> np.uint64(31)
    high = np.int32(x >> np.uint64(40))
    low = np.int32(x & np.uint64(0xFFFFFF))
    # Odd multiples of 2⁻²⁴ are exact in float32, and never 0 or 1.
    step = np.float32(2.0**-24)
    return np.float32(np.int32(high | 1)) * step, np.float32(np.int32(low | 1)) * step


@light_subroutine
def uniforms(seed: int, fish: int, nth: int | np.int32) -> tuple[np.float32, np.float32]:
    """Return a fish's nth pair of uniform numbers, which depend on nothing but the arguments.

    So every strategy gives a fish the same luck, whatever else has been drawn.
    """
    return _mix(np.uint64(seed) + np.uint64(_STRIDE) * np.uint64(fish + (nth << 16)))


@light_subroutine
def fill_uniforms(seed: int, fish: int, nth: int, first: Singles, second: Singles) -> None:
    """Fill in the `uniforms` of one fish and of those that follow it."""
    x = np.uint64(seed) + np.uint64(_STRIDE) * np.uint64(fish + (nth << 16))
    for i in range(len(first)):
        first[i], second[i] = _mix(x)
        x += np.uint64(_STRIDE)


@light_subroutine
def exponential(uniform: np.float32) -> np.float32:
    """Return −ln of a number between 0 and 1, to six figures.

    The number is split into 2^power × mantissa, and ln(mantissa) is the series of 2 artanh(x).
    """
    bits = np.float32(uniform).view(np.int32)
    # 0x3F3504F3 is √½, so the mantissa is from √½ to √2. Each cast keeps the vectors to 32 bits.
    power = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
    mantissa = np.int32(bits - (power << 23)).view(np.float32)
    x = (mantissa - ONE) / (mantissa + ONE)
    square = x * x
    series = np.float32(2 / 3) + square * (np.float32(2 / 5) + square * np.float32(2 / 7))
    return np.float32(
        np.float32(power) * np.float32(-math.log(2)) - x * (ONE + ONE + square * series)
    )


@light_subroutine
def to_exponential(values: Singles) -> None:
    """Replace each value by its `exponential`."""
    for i in range(len(values)):
        values[i] = exponential(values[i])
