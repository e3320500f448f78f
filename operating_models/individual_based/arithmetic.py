"""Single-precision arithmetic with no branches, for loops over fish that the compiler vectorises.

A processor overlaps the turns of a short loop, but not of a long one. So the costly functions
of one number have twins that take a whole array in short loops, and give the same answers.
"""

import math
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from mse.utils.jit import light_subroutine

Singles: TypeAlias = NDArray[np.float32]
Real: TypeAlias = float | np.floating[Any]

ZERO, ONE = np.float32(0), np.float32(1)
WORD = 64  # bits
_STRIDE = 0x9E3779B97F4A7C15  # of SplitMix64, from one draw's state to the next


@light_subroutine
def decay_root(x: np.float32) -> np.float32:
    """Return the 16th root of exp(−x), which is the first half of the work of `decay`."""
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
    """Return the length of a fish that has some share of its linf left to grow."""
    return np.float32(np.float32(linf) * np.float32(linf_unit) * (ONE - left))


@light_subroutine
def in_whole_vectors(fish: int) -> int:
    """Round up, as a remainder is slow. A slot has room, and what lies beyond is ignored."""
    return (fish + 31) // 32 * 32


@light_subroutine
def _mix(x: np.uint64) -> tuple[np.float32, np.float32]:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    x ^= x >> np.uint64(31)
    # Odd multiples of 2⁻²⁴ are exact in float32, and never 0 or 1.
    high, low = np.int32(x >> np.uint64(40)), np.int32(x & np.uint64(0xFFFFFF))
    step = np.float32(2.0**-24)
    return np.float32(np.int32(high | 1)) * step, np.float32(np.int32(low | 1)) * step


@light_subroutine
def uniforms(seed: int, fish: int, nth: int | np.int32) -> tuple[np.float32, np.float32]:
    """Return two uniform numbers that belong to one fish, from the SplitMix64 mixing function."""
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
    """Return −ln of a number between 0 and 1, to six figures."""
    bits = np.float32(uniform).view(np.int32)
    # This leaves a mantissa between √½ and √2. Each cast keeps the vectors to 32 bits.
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


@intrinsic  # type: ignore[untyped-decorator]
def bits_under(_: Any, values: Any, start: Any, limit: Any) -> Any:
    """Return a bit for each of the WORD values from `start`: whether it is in [0, `limit`).

    The limit must be above zero. A processor does this in a few instructions, which the compiler
    cannot find in a loop.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # As unsigned integers, numbers from zero up keep their order, and the others come after.
        lane = ir.IntType(32)
        lanes = ir.Constant(ir.VectorType(lane, WORD), None)
        first = context.make_array(values)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(first, [arguments[1]]), lanes.type.as_pointer())
        limits = builder.insert_element(lanes, builder.bitcast(arguments[2], lane), lane(0))
        limits = builder.shuffle_vector(limits, lanes, lanes)
        under = builder.icmp_unsigned("<", builder.load(address, align=4), limits)
        return builder.bitcast(under, ir.IntType(WORD))

    if values != numba.float32[::1]:
        return None
    return numba.uint64(values, numba.int64, numba.float32), generate


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, values: Any, position: Any) -> Any:
    """Start to bring the values near a position into the processor's cache. Any one is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = context.make_array(values)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(first, [arguments[1]]), cgutils.voidptr_t)
        # To read, for keeping in the second level of the cache, as data.
        every = [address, *map(ir.IntType(32), (0, 2, 1))]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in every])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch"), every)
        return context.get_dummy_value()

    return numba.none(values, numba.int64), generate
