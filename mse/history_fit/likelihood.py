"""Compiled: the log-likelihood of series and samples, and its gradient."""

import math

import numpy as np

from mse.history_fit import layout as at
from mse.history_fit.layout import Biology, FitData, HistoricalFishing
from mse.history_fit.tables import STEP, add_scaled, dot
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import summing_kernel, summing_subroutine

DRIFT_MEMORY = 0.9  # the correlation of an index's drift from one year to the next


@summing_subroutine
def _normal_series(
    residuals: Floats, points: Floats, extra: float, drift: float, free_q: bool, pulls: Floats
) -> tuple[float, float]:
    """Return the log-likelihood and ln q. Fill `pulls` with the gradient in the log predictions.

    Errors are independent, plus a slow autoregressive drift, whose precision is tridiagonal. A free
    q has a flat prior on its log, and is integrated out.
    """
    count = len(residuals)
    work, log_det = np.empty((5, count)), 0.0
    weights, ones, pivots, links, smooth = work[0], work[1], work[2], work[3], work[4]
    for i in range(count):
        weights[i] = ones[i] = 1 / (points[2, i] + extra**2)
        pulls[i], pivots[i] = residuals[i] * weights[i], weights[i]
        log_det -= math.log(weights[i])
    if drift > 0:
        for i in range(count):
            memory = DRIFT_MEMORY ** (points[0, i] - points[0, i - 1]) if i else 0.0
            precision = 1 / (drift**2 * (1 - memory**2))
            pivots[i] += precision
            links[i] = -memory * precision
            if i:
                pivots[i - 1] += memory**2 * precision
            log_det -= math.log(precision)
        for i in range(count):
            pivots[i] -= links[i] ** 2 / pivots[i - 1] if i else 0.0
            log_det += math.log(pivots[i])
        for side in (pulls, ones):
            for i in range(count):
                smooth[i] = side[i] - (links[i] * smooth[i - 1] / pivots[i - 1] if i else 0.0)
            for i in range(count - 1, -1, -1):
                smooth[i] = (
                    smooth[i] - (links[i + 1] * smooth[i + 1] if i + 1 < count else 0.0)
                ) / pivots[i]
                side[i] -= weights[i] * smooth[i]
    log_q = 0.0
    if free_q:
        log_q = pulls.sum() / ones.sum()
        add_scaled(pulls, -log_q, ones)
        log_det += math.log(ones.sum())
    return -(dot(residuals, pulls) - log_q * pulls.sum() + log_det) / 2, log_q


@summing_kernel
def of_series(
    evidence: FitData,
    values: Floats,
    spreads: Floats,
    signals: Floats,
    by_source: Floats,
    predicted: Floats,
    d_values: Floats,
    d_spreads: Floats,
    d_signals: Floats,
) -> None:
    """Fill in each series' log-likelihood and log predictions, and add to the gradients.

    `spreads` are the standard normal parameters of extra error and of drift.
    """
    for source in range(len(evidence.series)):
        signal, divisor, q_slot = (
            evidence.series[source, 0],
            evidence.series[source, 1],
            evidence.series[source, 2],
        )
        first, last = evidence.series_rows[source], evidence.series_rows[source + 1]
        if first == last:
            continue
        points, own, power = (
            evidence.points[:, first:last],
            predicted[first:last],
            evidence.exponents[source],
        )
        for i in range(last - first):
            year = int(points[0, i])
            level = signals[signal, year] / (signals[divisor, year] if divisor >= 0 else 1.0)
            own[i] = power * math.log(level) + (math.log(values[q_slot]) if q_slot >= 0 else 0.0)
        residuals, pulls, errors = points[1] - own, np.empty(last - first), np.zeros(2)
        for kind in range(2):
            row = evidence.series[source, 3 + kind]
            if row >= 0:
                errors[kind] = math.exp(
                    evidence.variances[row, 0] + evidence.variances[row, 1] * spreads[row]
                )
        by_source[source], log_q = _normal_series(
            residuals, points, errors[0], errors[1], q_slot < 0, pulls
        )
        for i in range(last - first):
            year = int(points[0, i])
            own[i] += log_q
            d_signals[signal, year] += pulls[i] * power / signals[signal, year]
            if divisor >= 0:
                d_signals[divisor, year] -= pulls[i] * power / signals[divisor, year]
        if q_slot >= 0:
            d_values[q_slot] += pulls.sum() / values[q_slot]
        for kind in range(2):
            row = evidence.series[source, 3 + kind]
            if row >= 0:
                moved = errors.copy()
                moved[kind] *= math.exp(evidence.variances[row, 1] * STEP)
                nearby = _normal_series(residuals, points, moved[0], moved[1], q_slot < 0, pulls)[0]
                d_spreads[row] += (nearby - by_source[source]) / STEP


@summing_subroutine
def _composition(
    classes: Floats, size: float, fish: Floats, predicted: Floats, d_fish: Floats
) -> float:
    """Return a multinomial log-likelihood, less that of a perfect fit, and fill in its gradient."""
    below, d_below, total = np.zeros(len(fish) + 2), np.zeros(len(fish) + 2), 0.0
    for i in range(len(fish)):
        below[i + 1] = below[i] + fish[i]
    below[-1] = every = below[-2]
    for row in range(classes.shape[1]):
        lower, upper, seen, floor = (
            classes[0, row],
            classes[1, row],
            classes[2, row],
            classes[3, row],
        )
        i, j = int(lower), int(upper)
        inside = below[j] + (upper - j) * (below[j + 1] - below[j])
        predicted[row] = share = (
            inside - below[i] - (lower - i) * (below[i + 1] - below[i])
        ) / every
        if seen > 0:
            total += size * seen * math.log((share + floor) / seen)
            push = size * seen / (share + floor) / every
            d_below[j] += push * (1 - upper + j)
            d_below[j + 1] += push * (upper - j)
            d_below[i] -= push * (1 - lower + i)
            d_below[i + 1] -= push * (lower - i)
            d_below[-1] -= push * share
    running = d_below[-1]
    for i in range(len(fish) - 1, -1, -1):
        running += d_below[i + 1]
        d_fish[i] = running
    return total


@summing_subroutine
def _mean_length(
    classes: Floats, size: float, fish: Floats, predicted: Floats, d_fish: Floats
) -> float:
    """Return the normal log-likelihood of a mean from lc up. `size` is its precision."""
    counted = np.minimum(np.maximum(np.arange(len(fish)) + 1 - classes[0, 0], 0), 1)
    middles, total = np.arange(len(fish)) + 1 - counted / 2, dot(counted, fish)
    predicted[0] = mean = dot(counted * middles, fish) / total
    d_fish[:] = size * (classes[2, 0] - mean) * counted * (middles - mean) / total
    return float(-size * (classes[2, 0] - mean) ** 2 / 2)


@summing_subroutine
def of_samples(
    biology: Biology,
    fishing: HistoricalFishing,
    evidence: FitData,
    made: tuple[Floats, Floats, Floats, Ints, Floats],
    views: Floats,
    f: Floats,
    by_source: Floats,
    predicted: Floats,
    slopes: tuple[Floats, Floats, Floats, Floats, Floats],
) -> None:
    """Add each sample's log-likelihood to its source's, and to the gradients in `slopes`."""
    tables, curves, keys, bands, moments = made
    d_views, d_f, d_tables, d_curves, d_keys = slopes
    terms, per_age, cells = biology.terms, biology.flags[at.CLASSES], tables.shape[1]
    for sample in range(len(evidence.samples)):
        kind, year, signal = (
            evidence.samples[sample, 0],
            evidence.samples[sample, 1],
            evidence.samples[sample, 2],
        )
        first, last = evidence.sample_rows[sample], evidence.sample_rows[sample + 1]
        size = cells // per_age if kind == at.AGES else curves.shape[1]
        fish, d_fish, spread = np.full(size, 1e-200), np.empty(size), np.zeros((len(terms), size))
        for backward in range(2):
            for part in range(len(fishing.parts)):
                view, table, fleet = (
                    fishing.parts[part, 1],
                    fishing.parts[part, 2],
                    fishing.parts[part, 3],
                )
                if fishing.parts[part, 0] != signal:
                    continue
                # One fleet's composition does not depend on its F, which may be zero.
                present, rate = views[view, year], f[year, fleet] + 1e-12 if fleet >= 0 else 1.0
                d_present = np.zeros(cells)
                for cell in range(cells * (kind == at.AGES)):
                    if backward:
                        d_present[cell] = d_fish[cell // per_age] * tables[table, cell]
                        d_tables[table, cell] += d_fish[cell // per_age] * rate * present[cell]
                    else:
                        fish[cell // per_age] += rate * present[cell] * tables[table, cell]
                for term in range(len(terms) * (kind != at.AGES)):
                    if terms[term, 0] != table:
                        continue
                    key, curve, own = terms[term, 1], curves[terms[term, 2]], spread[term]
                    pushes = d_fish * curve if backward else d_fish
                    for cell in range(cells):
                        low, high, factor = (
                            bands[key, cell, 0],
                            bands[key, cell, 1],
                            biology.factors[term, cell],
                        )
                        if not backward:
                            add_scaled(
                                own[low:high],
                                rate * present[cell] * factor,
                                keys[key, cell, low:high],
                            )
                            continue
                        d_present[cell] += factor * dot(keys[key, cell, low:high], pushes[low:high])
                        if len(moments):
                            add_scaled(
                                d_keys[key, cell, low:high],
                                rate * present[cell] * factor,
                                pushes[low:high],
                            )
                    for i in range(size):
                        if backward:
                            d_curves[terms[term, 2], i] += d_fish[i] * own[i]
                        else:
                            fish[i] += curve[i] * own[i]
                if backward:
                    add_scaled(d_views[view, year], rate, d_present)
                    if fleet >= 0:
                        d_f[year, fleet] += dot(d_present, present)
            if not backward:
                seen = (evidence.classes[:, first:last], evidence.sample_sizes[sample])
                if kind == at.MEAN_LENGTH:
                    found = _mean_length(*seen, fish, predicted[first:last], d_fish)
                else:
                    found = _composition(*seen, fish, predicted[first:last], d_fish)
                by_source[evidence.samples[sample, 3]] += found
