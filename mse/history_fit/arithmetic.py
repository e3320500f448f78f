"""Compiled: sums over arrays, and smooth look-ups in tables."""

import math

from mse.history_fit.layout import Z_RANGE
from mse.utils.arrays import Floats
from mse.utils.jit import summing_kernel, summing_subroutine

STEP = 1e-6  # in a standard normal parameter, for a derivative by finite differences


@summing_kernel
def dot(first: Floats, second: Floats) -> float:
    """Return the sum of products. Unlike BLAS's, it is the same on any number of threads."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@summing_subroutine
def add_scaled(into: Floats, times: float, values: Floats) -> None:
    """Do `into += times * values`, without making an array."""
    for i in range(len(into)):
        into[i] += times * values[i]


@summing_kernel
def spline(table: Floats, position: float) -> tuple[float, float]:
    """Return the Catmull-Rom spline through evenly spaced values, and its slope.

    `position` counts the table's entries from 0. Beyond the ends, the curve is a straight line.
    """
    inside = min(max(position, 1.0), len(table) - 2.000001)  # it needs two entries on each side
    row = int(inside)
    t = inside - row
    a = table[row - 1]
    b = table[row]
    c = table[row + 1]
    d = table[row + 2]
    linear = (c - a) / 2
    square = a - 2.5 * b + 2 * c - d / 2
    cube = (d - a) / 2 + 1.5 * (b - c)
    slope = linear + t * (2 * square + 3 * t * cube)
    return b + t * (linear + t * (square + t * cube)) + slope * (position - inside), slope


@summing_kernel
def quantile(table: Floats, z: float) -> float:
    """Return the value of a prior at a standard normal number, from its row of quantiles."""
    inside = min(max(z, 0.1 - Z_RANGE), Z_RANGE - 0.1)
    entries_per_z = (len(table) - 1) / 2 / Z_RANGE
    value, slope = spline(table, (inside + Z_RANGE) * entries_per_z)
    if z == inside:
        return value
    # Data can push a value far into its tail, where a corner would stall the sampler. So a positive
    # value goes on with the same slope in its log.
    median = table[len(table) // 2]
    if value > 1e-6 * abs(median):
        change = slope * entries_per_z * (z - inside)
        return value * math.exp(change / value)
    return value
