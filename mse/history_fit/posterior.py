"""Compiled: the history, the log posterior, and its gradient by one pass backwards.

The parameters are, in order: ln B0; a standard normal number for each prior, for each extra error
and for each year class; and each year's ln F, as a departure from `History.typical_f`.
"""

import math
from typing import NamedTuple

import numpy as np

from mse.history_fit import layout as at
from mse.history_fit.layout import Biology, FitData, HistoricalFishing
from mse.history_fit.likelihood import of_samples, of_series
from mse.history_fit.tables import (
    add_scaled,
    back_to_parameters,
    dot,
    is_possible,
    spline,
    tables_at,
    values_at,
)
from mse.utils.arrays import Floats
from mse.utils.jit import summing_kernel, summing_subroutine

GAP_STEP = 0.5  # the deviation of ln F from one year to the next, beside a missing catch
SOFT_CAP = 0.1  # of ln F beyond max_f
HIGHEST_F = 2e4  # which keeps the sums finite far from the mode
FEWEST_RECRUITS = 0.01  # of r0, under an initial F that the stock cannot bear


class Trajectory(NamedTuple):
    """One set of parameters' history. `by_source` ends with the priors."""

    by_source: Floats
    gradient: Floats
    values: Floats
    tables: Floats
    signals: Floats
    f: Floats
    typical_f: Floats
    views: Floats
    recruits: Floats
    strengths: Floats
    series: Floats  # the log of each point's prediction
    shares: Floats  # each class's
    last_deviations: Floats
    r0: float
    b0: float
    unfished_spawning: float
    depletion: float


@summing_subroutine
def _per_recruit(z: Floats, shares: Floats, plus_group: bool) -> Floats:
    """Return the fish in each cell in January, for a recruit a year."""
    alive = np.empty(len(z))
    for cell in range(len(z)):
        younger = cell - len(shares)
        alive[cell] = shares[cell] if younger < 0 else alive[younger] * math.exp(-z[younger])
    for cell in range(len(z) - len(shares) * plus_group, len(z)):
        alive[cell] /= -math.expm1(-z[cell])
    return alive


@summing_subroutine
def _per_recruit_back(z: Floats, d_log_alive: Floats, per_age: int, plus_group: bool) -> Floats:
    d_z = np.zeros(len(z))
    for cell in range(len(z) - per_age - 1, -1, -1):
        d_z[cell] = d_z[cell + per_age] - d_log_alive[cell + per_age]
    for cell in range(len(z) - per_age * plus_group, len(z)):
        d_z[cell] -= d_log_alive[cell] / math.expm1(z[cell])
    return d_z


@summing_subroutine
def _log_recruits(spawning: float, h: float, ricker: bool) -> tuple[float, float, float]:
    """Return ln(R / r0) at a share of unfished spawners, and its slopes in their log and in h."""
    if ricker:
        rate = 1.25 * math.log(5 * h)
        return (
            math.log(spawning) + rate * (1 - spawning),
            1 - rate * spawning,
            1.25 * (1 - spawning) / h,
        )
    bottom = 1 - h + (5 * h - 1) * spawning
    return (
        math.log(4 * h * spawning / bottom),
        (1 - h) / bottom,
        1 / h - (5 * spawning - 1) / bottom,
    )


@summing_subroutine
def _settled(spr: float, h: float, ricker: bool) -> float:
    """Return R / r0 at equilibrium."""
    if ricker:
        return (1 + math.log(spr) / (1.25 * math.log(5 * h))) / spr
    return (4 * h * spr - 1 + h) / ((5 * h - 1) * spr)


@summing_subroutine
def _mortality(tables: Floats, m_times: float, f: Floats, shares: Floats, z: Floats) -> None:
    """Fill in Z up to some time. `shares` are those of the year's M and each fleet's F by then."""
    z[:] = 0
    add_scaled(z, m_times * shares[0], tables[at.M_TABLE])
    for fleet in range(len(f)):
        add_scaled(z, f[fleet] * shares[1 + fleet], tables[at.FIRST_KILLED_TABLE + fleet])


@summing_subroutine
def _mortality_back(
    tables: Floats,
    m_times: float,
    f: Floats,
    shares: Floats,
    d_z: Floats,
    d_tables: Floats,
    d_f: Floats,
) -> None:
    add_scaled(d_tables[at.M_TABLE], m_times * shares[0], d_z)
    for fleet in range(len(f)):
        add_scaled(d_tables[at.FIRST_KILLED_TABLE + fleet], f[fleet] * shares[1 + fleet], d_z)
        d_f[fleet] += shares[1 + fleet] * dot(d_z, tables[at.FIRST_KILLED_TABLE + fleet])


@summing_subroutine
def _equilibrium(
    biology: Biology, fishing: HistoricalFishing, tables: Floats, f: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return Z, the fish in January, and their spawning biomass, for a recruit a year."""
    z, early, view = (
        np.empty(tables.shape[1]),
        np.zeros(tables.shape[1]),
        biology.flags[at.SPAWNING_VIEW],
    )
    _mortality(tables, 1.0, f, np.ones(1 + len(f)), z)
    if view:
        _mortality(tables, 1.0, f, fishing.timing[view - at.FIRST_TIMED], early)
    alive = _per_recruit(z, fishing.class_shares, biology.flags[at.PLUS_GROUP] > 0)
    return z, alive, alive * np.exp(-early)


@summing_subroutine
def _equilibrium_back(
    biology: Biology,
    fishing: HistoricalFishing,
    tables: Floats,
    f: Floats,
    found: tuple[Floats, Floats, Floats],
    d_log_alive: Floats,
    d_log_spawning: float,
    d_tables: Floats,
) -> Floats:
    z, _, spawners = found
    flags, d_f = biology.flags, np.zeros(len(f))
    push = d_log_spawning / dot(spawners, tables[at.SPAWNING_TABLE])
    add_scaled(d_tables[at.SPAWNING_TABLE], push, spawners)
    each = push * spawners * tables[at.SPAWNING_TABLE]
    view = flags[at.SPAWNING_VIEW]
    if view:
        _mortality_back(tables, 1.0, f, fishing.timing[view - at.FIRST_TIMED], -each, d_tables, d_f)
    d_z = _per_recruit_back(z, d_log_alive + each, flags[at.CLASSES], flags[at.PLUS_GROUP] > 0)
    _mortality_back(tables, 1.0, f, np.ones(1 + len(f)), d_z, d_tables, d_f)
    return d_f


@summing_subroutine
def _signals_of(
    fishing: HistoricalFishing, tables: Floats, views: Floats, f: Floats, year: int, signals: Floats
) -> None:
    signals[:, year] = 1e-200
    for part in range(len(fishing.parts)):
        signal, fleet = fishing.parts[part, 0], fishing.parts[part, 3]
        if fishing.wanted[signal, year]:
            total = dot(views[fishing.parts[part, 1], year], tables[fishing.parts[part, 2]])
            signals[signal, year] += total * (f[year, fleet] if fleet >= 0 else 1.0)


@summing_subroutine
def _reference_catch(fishing: HistoricalFishing, tables: Floats, year: int, fleet: int) -> float:
    """Return what the reference history's fish and F would land, with this gear and growth."""
    total = 1e-200
    for signal, _, table, by in fishing.parts:
        if signal == fishing.catch_signal[fleet]:
            total += fishing.f[year, by] * dot(fishing.mean_numbers[year], tables[table])
    return total


@summing_kernel
def history_at(
    biology: Biology, fishing: HistoricalFishing, evidence: FitData, x: Floats, solve: bool
) -> Trajectory:
    """Return a history. With `solve`, F is instead whatever takes the catches, with no gradient."""
    flags, (years, fleets) = biology.flags, fishing.f.shape
    per_age, first_age, ricker = flags[at.CLASSES], flags[at.FIRST_AGE], flags[at.RICKER] > 0
    first_spread = 1 + len(biology.quantiles)
    first_class = first_spread + len(evidence.variances)
    first_f = first_class + len(fishing.deviation_scales)
    normals = x[first_class:first_f]
    values = values_at(biology, x[1:first_spread])
    made = tables_at(biology, values)
    tables, h, sigma, rho = made[0], values[at.STEEPNESS], values[at.SIGMA_R], values[at.RHO]
    cells, whole_year = tables.shape[1], np.ones(1 + fleets)
    older = cells // per_age - 1  # year classes from before the history
    exploitable, spawning = tables[at.EXPLOITABLE_TABLE], tables[at.SPAWNING_TABLE]

    # The unfished stock, and the stock under the initial F.
    no_f, initial_f = np.zeros(fleets), values[at.INITIAL_F] * fishing.first_shares
    unfished, fished = (
        _equilibrium(biology, fishing, tables, no_f),
        _equilibrium(biology, fishing, tables, initial_f),
    )
    per_recruit = dot(unfished[1], exploitable)
    by_spawners = fishing.b0_per_spawner > 0
    size = fishing.b0_per_spawner * dot(unfished[2], spawning) if by_spawners else per_recruit
    r0 = math.exp(x[0]) / size
    s0, spr = r0 * dot(unfished[2], spawning), dot(fished[2], spawning) / dot(unfished[2], spawning)
    settled = _settled(spr, h, ricker)
    initial = max(settled, FEWEST_RECRUITS)
    deviations = normals.copy()
    for i in range(1, len(normals)):
        deviations[i] = rho * deviations[i - 1] + math.sqrt(1 - rho**2) * normals[i]
    sigmas = sigma * fishing.deviation_scales
    strengths = np.exp(sigmas * deviations - sigmas**2 / 2)

    views = np.zeros((at.FIRST_TIMED + len(fishing.timing), years, cells))
    z, left, early = np.empty((years, cells)), np.empty((years, cells)), np.empty(cells)
    f, recruits, biomass = np.zeros((years, fleets)), np.empty(years), np.empty(years)
    typical_f, by_gear = fishing.f.copy(), np.ones((years, fleets))
    signals, slopes = np.empty((len(fishing.wanted), years)), np.empty((years, 2))
    for cell in range(per_age, cells):
        views[at.JANUARY, 0, cell] = (
            r0 * initial * fished[1][cell] * strengths[older - cell // per_age]
        )
    for year in range(years):
        alive, mean, m_times = (
            views[at.JANUARY, year],
            views[at.MEAN, year],
            fishing.conditions[0, year],
        )
        if first_age == 0:
            parents = dot(alive, spawning) / s0
        else:
            parents = (
                signals[at.SPAWNING_SIGNAL, year - first_age] / s0
                if year >= first_age
                else initial * spr
            )
        expected, slopes[year, 0], slopes[year, 1] = _log_recruits(parents + 1e-200, h, ricker)
        recruits[year] = (
            r0 * math.exp(expected) * strengths[older + year] * fishing.conditions[1, year]
        )
        add_scaled(alive[:per_age], recruits[year], fishing.class_shares)
        biomass[year] = dot(alive, fishing.exploitable) + 1e-200
        thinned = math.log(biomass[year]) - fishing.log_biomass[year]
        for fleet in range(fleets):
            parameter = fishing.f_parameter[year, fleet]
            if fishing.follows_biomass[year, fleet]:
                by_gear[year, fleet] = _reference_catch(fishing, tables, year, fleet)
                typical_f[year, fleet] *= fishing.landings[year, fleet] / by_gear[year, fleet]
                typical_f[year, fleet] *= math.exp(-fishing.follows_biomass[year, fleet] * thinned)
            if parameter >= 0:
                own = typical_f[year, fleet] * math.exp(x[first_f + parameter])
                f[year, fleet] = min(own, HIGHEST_F)
        for trial in range(12 if solve else 1):
            missed = 0.0
            for fleet in range(fleets * (trial > 0)):
                if fishing.catches[year, fleet] > 0:
                    ratio = (
                        fishing.catches[year, fleet] / signals[fishing.catch_signal[fleet], year]
                    )
                    f[year, fleet] = min(f[year, fleet] * ratio, 2 * fishing.max_f)
                    missed = max(missed, abs(ratio - 1))
            _mortality(tables, m_times, f[year], whole_year, z[year])
            for cell in range(cells):
                left[year, cell] = math.exp(-z[year, cell])
                mean[cell] = alive[cell] * (1 - left[year, cell]) / z[year, cell]
            for view in range(len(fishing.timing)):
                _mortality(tables, m_times, f[year], fishing.timing[view], early)
                for cell in range(cells):
                    views[at.FIRST_TIMED + view, year, cell] = alive[cell] * math.exp(-early[cell])
            _signals_of(fishing, tables, views, f, year, signals)
            if trial and missed < 0.002:
                break
        for cell in range(cells * (year + 1 < years)):
            if cell + per_age < cells or flags[at.PLUS_GROUP]:
                to = cell + per_age if cell + per_age < cells else cell
                views[at.JANUARY, year + 1, to] += (
                    alive[cell] * left[year, cell] * fishing.conditions[2, year]
                )
    measured = at.SPAWNING_SIGNAL if flags[at.BY_SPAWNING] else at.EXPLOITABLE_SIGNAL
    depletion = signals[measured, -1] / (s0 if flags[at.BY_SPAWNING] else r0 * per_recruit)

    # The data and the priors.
    gradient, by_source = np.zeros(len(x)), np.zeros(evidence.sources + 1)
    d_values, d_tables, d_signals = (
        np.zeros(len(values)),
        np.zeros_like(tables),
        np.zeros_like(signals),
    )
    d_views, d_f, d_curves = np.zeros_like(views), np.zeros_like(f), np.zeros_like(made[1])
    d_keys = np.zeros_like(made[2] if len(made[4]) else made[2][:0])
    series, shares = np.empty(evidence.points.shape[1]), np.empty(evidence.classes.shape[1])
    spreads, d_spreads = x[first_spread:first_class], gradient[first_spread:first_class]
    of_series(evidence, values, spreads, signals, by_source, series, d_values, d_spreads, d_signals)
    of_samples(
        biology,
        fishing,
        evidence,
        made,
        views,
        f,
        by_source,
        shares,
        (d_views, d_f, d_tables, d_curves, d_keys),
    )
    by_source[-1] = (
        -dot(x[1:first_f], x[1:first_f]) / 2 if is_possible(biology, values) else -np.inf
    )
    add_scaled(gradient[1:first_f], -1.0, x[1:first_f])
    derived = np.empty(3)
    for row, level in enumerate((x[0], math.log(r0), math.log(depletion))):
        start, step = evidence.prior_grids[row, 0], evidence.prior_grids[row, 1]
        density, slope = spline(evidence.priors[row], (level - start) / step)
        by_source[-1], derived[row] = by_source[-1] + density, slope / step
    for year in range(years):
        total = f[year].sum()
        if total > fishing.max_f:
            excess = math.log(total / fishing.max_f) / SOFT_CAP
            by_source[-1] -= excess**2 / 2
            d_f[year] -= excess / SOFT_CAP / total
        for fleet in range(fleets * (0 < year < years - 1)):
            now, before = f[year, fleet], f[year - 1, fleet]
            is_gap = math.isnan(fishing.catches[year, fleet] + fishing.catches[year - 1, fleet])
            if is_gap and now > 0 and before > 0:
                jump = math.log(now / before) / GAP_STEP
                by_source[-1] -= jump**2 / 2
                d_f[year, fleet] -= jump / GAP_STEP / now
                d_f[year - 1, fleet] += jump / GAP_STEP / before
    history = Trajectory(
        by_source,
        gradient,
        values,
        tables,
        signals,
        f,
        typical_f,
        views,
        recruits,
        strengths,
        series,
        shares,
        deviations[-2:],
        r0,
        r0 * per_recruit,
        s0,
        depletion,
    )
    if solve:
        return history

    # Backwards through the years. The scalars' gradients are in their logs.
    d_signals[measured, -1] += derived[at.LOG_DEPLETION] / signals[measured, -1]
    d_s0 = -derived[at.LOG_DEPLETION] * flags[at.BY_SPAWNING]
    d_b0 = -derived[at.LOG_DEPLETION] * (1 - flags[at.BY_SPAWNING])
    d_r0, d_initial, d_spr, d_strengths, d_z = (
        derived[at.LOG_R0] + d_b0,
        0.0,
        0.0,
        np.zeros(len(normals)),
        np.empty(cells),
    )
    for year in range(years - 1, -1, -1):
        alive, mean, m_times = (
            views[at.JANUARY, year],
            views[at.MEAN, year],
            fishing.conditions[0, year],
        )
        d_alive, d_mean = d_views[at.JANUARY, year], d_views[at.MEAN, year]
        for part in range(len(fishing.parts)):
            view, table, fleet = (
                fishing.parts[part, 1],
                fishing.parts[part, 2],
                fishing.parts[part, 3],
            )
            push = d_signals[fishing.parts[part, 0], year]
            if push:
                if fleet >= 0:
                    d_f[year, fleet] += push * dot(views[view, year], tables[table])
                    push *= f[year, fleet]
                add_scaled(d_views[view, year], push, tables[table])
                add_scaled(d_tables[table], push, views[view, year])
        for view in range(at.FIRST_TIMED, len(views)):
            for cell in range(cells):
                d_z[cell] = -d_views[view, year, cell] * views[view, year, cell]
                d_alive[cell] -= d_z[cell] / (alive[cell] + 1e-300)
            _mortality_back(
                tables,
                m_times,
                f[year],
                fishing.timing[view - at.FIRST_TIMED],
                d_z,
                d_tables,
                d_f[year],
            )
        d_z[:] = 0
        if year + 1 < years:
            later, survival = d_views[at.JANUARY, year + 1], fishing.conditions[2, year]
            add_scaled(d_z[: cells - per_age], survival, later[per_age:])
            add_scaled(
                d_z[cells - per_age :], survival * flags[at.PLUS_GROUP], later[cells - per_age :]
            )
        for cell in range(cells):
            spared, rate, onward = left[year, cell], 1 / z[year, cell], d_z[cell]
            d_alive[cell] += onward * spared + d_mean[cell] * (1 - spared) * rate
            d_z[cell] = (
                d_mean[cell] * (alive[cell] * spared - mean[cell]) * rate
                - onward * alive[cell] * spared
            )
        _mortality_back(tables, m_times, f[year], whole_year, d_z, d_tables, d_f[year])
        push = 0.0
        for fleet in range(fleets):
            parameter = fishing.f_parameter[year, fleet]
            if parameter >= 0:
                d_log_f = d_f[year, fleet] * f[year, fleet]
                gradient[first_f + parameter] += d_log_f
                push -= fishing.follows_biomass[year, fleet] * d_log_f / biomass[year]
                for signal, _, table, by in fishing.parts:
                    if (
                        fishing.follows_biomass[year, fleet]
                        and signal == fishing.catch_signal[fleet]
                    ):
                        rate = -d_log_f * fishing.f[year, by] / by_gear[year, fleet]
                        add_scaled(d_tables[table], rate, fishing.mean_numbers[year])
        add_scaled(d_alive, push, fishing.exploitable)
        d_strengths[older + year] = d_recruits = dot(d_alive[:per_age], alive[:per_age])
        d_r0, d_parents = d_r0 + d_recruits, d_recruits * slopes[year, 0]
        d_values[at.STEEPNESS] += d_recruits * slopes[year, 1]
        if year < first_age:
            d_initial, d_spr = d_initial + d_parents, d_spr + d_parents
            continue
        d_s0, push = d_s0 - d_parents, d_parents / signals[at.SPAWNING_SIGNAL, year - first_age]
        if first_age:
            d_signals[at.SPAWNING_SIGNAL, year - first_age] += push
        else:
            add_scaled(d_alive[per_age:], push, spawning[per_age:])
            add_scaled(d_tables[at.SPAWNING_TABLE, per_age:], push, alive[per_age:])

    d_first = d_views[at.JANUARY, 0] * views[at.JANUARY, 0]
    d_first[:per_age] = 0
    for cell in range(per_age, cells):
        d_strengths[older - cell // per_age] += d_first[cell]
    d_r0, d_initial = d_r0 + d_first.sum() + d_s0, d_initial + d_first.sum()
    if settled > FEWEST_RECRUITS:
        d_spr += d_initial * (_settled(spr * (1 + 1e-7), h, ricker) / settled - 1) / 1e-7
        d_values[at.STEEPNESS] += d_initial * (_settled(spr, h + 1e-7, ricker) / settled - 1) / 1e-7
    d_initial_f = _equilibrium_back(
        biology, fishing, tables, initial_f, fished, d_first, d_spr, d_tables
    )
    d_values[at.INITIAL_F] += dot(d_initial_f, fishing.first_shares)
    gradient[0] = derived[at.LOG_B0] + d_r0
    push, d_spawners = (
        (d_b0 - d_r0 * (not by_spawners)) / per_recruit,
        d_s0 - d_spr - d_r0 * by_spawners,
    )
    add_scaled(d_tables[at.EXPLOITABLE_TABLE], push, unfished[1])
    d_unfished = push * unfished[1] * exploitable
    _equilibrium_back(biology, fishing, tables, no_f, unfished, d_unfished, d_spawners, d_tables)
    carried, fresh = 0.0, math.sqrt(1 - rho**2)
    for i in range(len(normals) - 1, -1, -1):
        d_values[at.SIGMA_R] += (
            d_strengths[i] * fishing.deviation_scales[i] * (deviations[i] - sigmas[i])
        )
        carried = rho * carried + d_strengths[i] * sigmas[i]
        gradient[first_class + i] += carried * (fresh if i else 1.0)
        if i:
            d_values[at.RHO] += carried * (deviations[i - 1] - rho / fresh * normals[i])
    back_to_parameters(
        biology,
        x[1:first_spread],
        values,
        made,
        d_values,
        d_tables,
        d_curves,
        d_keys,
        gradient[1:first_spread],
    )
    return history


@summing_kernel
def stretch(change: float, bend: float) -> tuple[float, float, float]:
    """Return the change in ln B0 for one in its coordinate, its slope, and the slope of that's log.

    Data tell of the share of the stock that is caught, so the coordinate is linear in 1 / B0. Some
    `bend` standard deviations up, where any size fits alike, it becomes linear in ln B0.
    """
    if bend == 0:
        return change, 1.0, 0.0
    start = np.logaddexp(0.0, bend)
    rate = start * (1 + math.exp(-bend))
    inner = max(bend - rate * change, -100.0)
    level, rising = np.logaddexp(0.0, inner), 1 / (1 + math.exp(-inner))
    return math.log(start / level), rate * rising / level, rate * (rising / level + rising - 1)


@summing_kernel
def lag_at(lags: Floats, z: float) -> tuple[float, float]:
    """Return a row of `Curvature.lags` at a standard normal number, and its slope."""
    step = 2 * at.Z_RANGE / (len(lags) - 1)
    lag, slope = spline(lags, (z + at.Z_RANGE) / step)
    return lag, slope / step


@summing_kernel
def log_posterior(
    biology: Biology,
    fishing: HistoricalFishing,
    evidence: FitData,
    centre: Floats,
    axes: Floats,
    size: at.Curvature,
    position: Floats,
) -> tuple[float, Floats]:
    """Return the log posterior and its gradient, at `position` along the rows of `axes`."""
    x, slopes = centre.copy(), np.empty(len(axes))
    for row in range(len(axes)):
        add_scaled(x, position[row], axes[row])
    lag_slopes = np.empty(len(size.lags))
    for key in range(len(size.lags)):
        lag, lag_slopes[key] = lag_at(size.lags[key], x[1 + key])
        add_scaled(x, lag, size.followers[key])
    change, slope, steepening = stretch(x[0] - size.origin, size.bend)
    add_scaled(x, change - (x[0] - size.origin), size.carried)
    history = history_at(biology, fishing, evidence, x, len(x) == 0)
    history.gradient[0] += (slope - 1) * dot(size.carried, history.gradient) + steepening
    for key in range(len(size.lags)):
        history.gradient[1 + key] += lag_slopes[key] * dot(size.followers[key], history.gradient)
    for row in range(len(axes)):
        slopes[row] = dot(axes[row], history.gradient)
    total = history.by_source.sum() + math.log(slope)
    if not math.isfinite(total + slopes.sum()):
        return -np.inf, np.zeros(len(axes))
    return total, slopes


@summing_kernel
def greatest_yield(
    biology: Biology,
    fishing: HistoricalFishing,
    history: Trajectory,
    shares: Floats,
    landed: Floats,
    highest: float,
) -> tuple[float, float, float]:
    """Return MSY, Fmsy and spawning biomass at MSY. `landed` is by cell, for a unit of total F."""
    tables, best = history.tables, (0.0, 1e-9, history.unfished_spawning)
    low, high = math.log(1e-3), math.log(highest)
    for _ in range(3):
        step = (high - low) / 16
        for point in range(17):
            f = math.exp(low + point * step)
            z, alive, spawners = _equilibrium(biology, fishing, tables, f * shares)
            spawning = history.r0 * dot(spawners, tables[at.SPAWNING_TABLE])
            ratio = _settled(
                spawning / history.unfished_spawning,
                history.values[at.STEEPNESS],
                biology.flags[at.RICKER] > 0,
            )
            catch = history.r0 * ratio * f * dot(alive * (1 - np.exp(-z)) / z, landed)
            best = (catch, f, spawning * ratio) if catch > best[0] else best
        low, high = math.log(best[1]) - step, min(math.log(best[1]) + step, math.log(highest))
    return best
