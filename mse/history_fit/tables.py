"""Compiled: from parameters to tables, and a gradient back again.

The curves and the moments of length are cheap, so their derivatives are taken by differences.
"""

import math

import numpy as np

from mse.history_fit import layout as at
from mse.history_fit.layout import Biology
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import summing_kernel, summing_subroutine

STEP = 1e-6
REACH = 5.0  # standard deviations of length that a key covers
LOG_19, ROOT_2_PI = math.log(19), math.sqrt(2 * math.pi)


@summing_kernel
def spline(table: Floats, position: float) -> tuple[float, float]:
    """Return a smooth curve through evenly spaced values, and its slope.

    It ends in straight lines.
    """
    inside = min(max(position, 1.0), len(table) - 2.000001)
    row = int(inside)
    a, b, c, d, t = table[row - 1], table[row], table[row + 1], table[row + 2], inside - row
    first, second, third = (c - a) / 2, a - 2.5 * b + 2 * c - d / 2, (d - a) / 2 + 1.5 * (b - c)
    slope = first + t * (2 * second + 3 * t * third)
    return b + t * (first + t * (second + t * third)) + slope * (position - inside), slope


@summing_kernel
def quantile(table: Floats, z: float) -> float:
    """Return the value of a prior at a standard normal number."""
    inside, per_z = (
        min(max(z, 0.1 - at.Z_RANGE), at.Z_RANGE - 0.1),
        (len(table) - 1) / 2 / at.Z_RANGE,
    )
    value, slope = spline(table, (inside + at.Z_RANGE) * per_z)
    if z == inside:
        return value
    # Data can push a value far into its tail, where a corner would stall the sampler.
    change = slope * per_z * (z - inside)
    return value * math.exp(change / value) if value > 1e-6 * abs(table[len(table) // 2]) else value


@summing_kernel
def values_at(biology: Biology, z: Floats) -> Floats:
    """Return the value of every slot."""
    values, flags = biology.values.copy(), biology.flags
    for slot, parameter in enumerate(biology.parameter_of):
        if parameter >= 0:
            values[slot] = quantile(biology.quantiles[parameter], z[parameter])
    if flags[at.M_FROM_RATIO]:
        values[at.M] = values[at.M_OVER_K] * values[at.K]
    if flags[at.K_FROM_RATIO]:
        values[at.K] = values[at.M] / values[at.M_OVER_K]
    if flags[at.M_FROM_AGE]:
        values[at.M] = -math.log(0.05) / values[at.MAX_AGE]
    if flags[at.AGE_FROM_M]:
        values[at.MAX_AGE] = -math.log(0.01) / values[at.M]
    if flags[at.MONTHLY_DEVIATIONS]:
        # The lognormal year class with the same variance as the mean of twelve monthly ones.
        mean, rho = 0.0, values[at.RHO] ** (1 / 12)
        for lag in range(12):
            pairs = 2 * (12 - lag) if lag else 12
            mean += pairs / 144 * math.exp(values[at.SIGMA_R] ** 2 * rho**lag)
        values[at.SIGMA_R] = math.sqrt(max(math.log(mean), 0.0))
    return values


@summing_subroutine
def _rising(length: float, width: float, half: float, spread: float) -> float:
    """Return a logistic curve at the middle of a class, or the share of it above a knife edge."""
    if spread <= 0:
        return min(max((length - half) / width + 0.5, 0.0), 1.0)
    return 1 / (1 + math.exp(min(LOG_19 * (half - length) / spread, 50.0)))


@summing_subroutine
def fill_curves(biology: Biology, values: Floats, block: int, curves: Floats) -> None:
    """Work out one block of the curves."""
    width, flags = biology.width, biology.flags
    for i in range(curves.shape[1]):
        length = (i + 0.5) * width
        if block == at.BY_LENGTH:
            mature = _rising(length, width, values[at.L50], values[at.L95] - values[at.L50])
            if values[at.MALE_L50] and not flags[at.BOTH_SEXES]:
                spread = values[at.MALE_L95] - values[at.MALE_L50]
                mature *= 1 - _rising(length, width, values[at.MALE_L50], spread)
            weight = values[at.WEIGHT_A] * length ** values[at.WEIGHT_B]
            curves[at.FLAT, i], curves[at.WEIGHT, i] = 1, weight
            curves[at.MATURE, i], curves[at.MATURE_WEIGHT, i] = mature, mature * weight
        elif block == at.NATURAL_DEATHS:
            smaller = values[at.M_LENGTH] / length if flags[at.LORENZEN] else 1.0
            curves[at.MORTALITY, i] = values[at.M] * smaller
        else:
            gear = block - at.FIRST_GEAR_BLOCK
            slot, row = (
                at.FIRST_GEAR + at.PER_GEAR * gear,
                at.FIRST_GEAR_CURVE + at.CURVES_PER_GEAR * gear,
            )
            half = values[slot + at.LC] + values[slot + at.SL50]
            spread = values[slot + at.WIDTH] + max(values[slot + at.SL95] - half, 0.0)
            caught = _rising(length, width, half, spread) if half else 1.0
            if 0 < values[slot + at.AT_LINF] < 1 and length > half + spread:
                beyond = (length - half - spread) / max(
                    values[at.LINF] - half - spread, 1e-3 * width
                )
                caught *= values[slot + at.AT_LINF] ** (beyond * beyond)
            legal = _rising(length, width, values[slot + at.MIN_LENGTH], 0.0)
            if values[slot + at.MAX_LENGTH]:
                legal = max(legal - _rising(length, width, values[slot + at.MAX_LENGTH], 0.0), 0.0)
            dying = values[slot + at.RELEASE_MORTALITY] * caught
            for offset, value in (
                (at.KEPT, caught * legal),
                (at.DYING, dying),
                (at.KEPT_DYING, dying * legal),
            ):
                curves[row + offset, i] = value
                curves[row + offset + 1, i] = value * curves[at.WEIGHT, i]


@summing_subroutine
def is_possible(biology: Biology, values: Floats) -> bool:
    """Say whether the values make a stock, as a 95% length under its 50% one does not."""
    for half in (at.L50, at.MALE_L50):
        if 0 < values[half + 1] < values[half]:
            return False
    for slot in range(at.FIRST_GEAR, len(values), at.PER_GEAR):
        half = values[slot + at.LC] + values[slot + at.SL50]
        full = max(half + values[slot + at.WIDTH], values[slot + at.SL95])
        if 0 < values[slot + at.SL95] < half or (
            0 < values[slot + at.AT_LINF] < 1 and full >= values[at.LINF]
        ):
            return False
    return True


@summing_subroutine
def moments_at(biology: Biology, values: Floats) -> Floats:
    """Return the mean and the deviation of length, in class widths, by node and cell."""
    nodes, k, cv_k, cv_linf = biology.nodes, values[at.K], values[at.CV_K], values[at.CV_LINF]
    moments = np.empty((2, len(nodes), nodes.shape[2]))
    for node in range(len(nodes)):
        for cell in range(nodes.shape[2]):
            mean, sd = nodes[node, 2, cell], nodes[node, 2, cell] * cv_linf
            if mean == 0:
                age = max(nodes[node, 0, cell] - values[at.T0], 0.0)
                left, variance = math.exp(-k * age), 0.0
                if cv_k >= 1e-4:
                    left = math.exp(-math.log1p(k * cv_k**2 * age) / cv_k**2)
                    variance = max(
                        math.exp(-math.log1p(2 * k * cv_k**2 * age) / cv_k**2) - left**2, 0.0
                    )
                mean = values[at.LINF] * (1 - left)
                sd = values[at.LINF] * math.sqrt(
                    cv_linf**2 * ((1 - left) ** 2 + variance) + variance
                )
            mean, sd = (mean + biology.ranks[0, cell] * sd) / biology.width, sd / biology.width
            # A narrower curve would fall between the classes, or off the start of the grid.
            moments[1, node, cell] = sd = math.sqrt(
                math.hypot((sd * biology.ranks[1, cell]) ** 2, 0.3)
            )
            moments[0, node, cell] = max(mean, 3 * sd)
    return moments


@summing_subroutine
def spread_over_lengths(
    biology: Biology, moments: Floats, keys: Floats, bands: Ints, d_moments: Floats
) -> None:
    """Fill in the keys and their bands.

    Or, given room for `d_moments`, take `keys` as a gradient.
    """
    classes = keys.shape[2]
    for node, key in enumerate(biology.node_key):
        for cell in range(keys.shape[1]):
            mean, sd, weight = (
                moments[0, node, cell],
                moments[1, node, cell],
                biology.nodes[node, 1, cell],
            )
            if weight == 0:
                continue
            first = min(max(int(mean - REACH * sd), 0), classes)
            last, step = min(int(mean + REACH * sd) + 1, classes), 1 / sd
            z = (first + 0.5 - mean) * step
            # Each normal density follows from the last by two multiplications.
            density = weight * math.exp(-z * z / 2) * step / ROOT_2_PI
            ratio, shrink = math.exp(-z * step - step * step / 2), math.exp(-step * step)
            row, d_mean, d_sd = keys[key, cell], 0.0, 0.0
            for i in range(first, last):
                if len(d_moments):
                    d_mean, d_sd = (
                        d_mean + row[i] * density * z,
                        d_sd + row[i] * density * (z * z - 1),
                    )
                else:
                    row[i] += density
                density, ratio, z = density * ratio, ratio * shrink, z + step
            if len(d_moments):
                d_moments[0, node, cell], d_moments[1, node, cell] = d_mean * step, d_sd * step
            else:
                bands[key, cell, 0] = (
                    min(bands[key, cell, 0], first) if bands[key, cell, 1] else first
                )
                bands[key, cell, 1] = max(bands[key, cell, 1], last)


@summing_subroutine
def old_age(biology: Biology, values: Floats) -> Floats:
    """Return a mortality that ends life near max_age, and moves smoothly as that does."""
    return np.asarray(
        12 / (1 + np.exp(np.minimum(4 * (values[at.MAX_AGE] + 0.2 - biology.cell_ages), 50)))
    )


@summing_kernel
def changes(biology: Biology, block: int) -> bool:
    """Say whether any parameter changes a block."""
    return bool(biology.blocks[:, block].sum() > 0)


@summing_kernel
def tables_at(biology: Biology, values: Floats) -> tuple[Floats, Floats, Floats, Ints, Floats]:
    """Return the tables, curves, keys, bands and moments."""
    curves, keys, bands, moments = (
        biology.curves.copy(),
        biology.keys,
        biology.bands,
        np.empty((0, 0, 0)),
    )
    for block in range(at.BY_LENGTH, biology.blocks.shape[1]):
        if changes(biology, block):
            fill_curves(biology, values, block, curves)
    if changes(biology, at.GROWTH):
        keys, bands, moments = (
            np.zeros_like(keys),
            np.zeros_like(bands),
            moments_at(biology, values),
        )
        spread_over_lengths(biology, moments, keys, bands, moments[:0])
    tables, terms = biology.fixed_tables.copy(), biology.terms
    for term in range(len(terms)):
        table, key, curve = terms[term, 0], terms[term, 1], curves[terms[term, 2]]
        for cell in range(tables.shape[1] * terms[term, 3]):
            total = curve[0] if key < 0 else 0.0
            if key >= 0:
                first, last = bands[key, cell, 0], bands[key, cell, 1]
                shares, own = keys[key, cell, first:last], curve[first:last]
                for i in range(len(shares)):
                    total += shares[i] * own[i]
            tables[table, cell] += total * biology.factors[term, cell]
    if changes(biology, at.LIFESPAN):
        tables[at.M_TABLE] += old_age(biology, values)
    return tables, curves, keys, bands, moments


@summing_subroutine
def back_to_parameters(
    biology: Biology,
    z: Floats,
    values: Floats,
    made: tuple[Floats, Floats, Floats, Ints, Floats],
    d_values: Floats,
    d_tables: Floats,
    d_curves: Floats,
    d_keys: Floats,
    gradient: Floats,
) -> None:
    """Add to the `gradient` what follows from those in values, tables, curves and keys."""
    _, curves, keys, bands, moments = made
    terms, grows = biology.terms, len(moments) > 0
    for term in range(len(terms)):
        table, key, row = terms[term, 0], terms[term, 1], terms[term, 2]
        for cell in range(d_tables.shape[1] * terms[term, 3]):
            push = d_tables[table, cell] * biology.factors[term, cell]
            if key < 0:
                d_curves[row, 0] += push
                continue
            first, last = bands[key, cell, 0], bands[key, cell, 1]
            add_scaled(d_curves[row, first:last], push, keys[key, cell, first:last])
            if grows:
                add_scaled(d_keys[key, cell, first:last], push, curves[row, first:last])
    d_moments, moved = np.zeros_like(moments), z.copy()
    if grows:
        spread_over_lengths(biology, moments, d_keys, bands, d_moments)
    for parameter in range(len(z)):
        moved[parameter] += STEP
        other, blocks = values_at(biology, moved), biology.blocks[parameter]
        moved[parameter] = z[parameter]
        change = _along(d_values, other, values)
        if blocks[at.BY_LENGTH :].sum():
            nearby = curves.copy()
            for block in range(at.BY_LENGTH, len(blocks)):
                if blocks[block]:
                    fill_curves(biology, other, block, nearby)
            change += _along(d_curves.ravel(), nearby.ravel(), curves.ravel())
        if blocks[at.GROWTH]:
            change += _along(d_moments.ravel(), moments_at(biology, other).ravel(), moments.ravel())
        if blocks[at.LIFESPAN]:
            change += _along(
                d_tables[at.M_TABLE], old_age(biology, other), old_age(biology, values)
            )
        gradient[parameter] += change / STEP


@summing_subroutine
def _along(slopes: Floats, after: Floats, before: Floats) -> float:
    total = 0.0
    for i in range(len(slopes)):
        total += slopes[i] * (after[i] - before[i])
    return total


@summing_kernel
def dot(first: Floats, second: Floats) -> float:
    """Return the sum of products, alike on any number of threads."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@summing_subroutine
def add_scaled(into: Floats, times: float, values: Floats) -> None:
    """Add a multiple of some values to others."""
    for i in range(len(into)):
        into[i] += times * values[i]
