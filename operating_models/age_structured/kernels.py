"""Compiled years of the age-structured model. `mse.biology.per_recruit` describes the tables."""

import math
from typing import NamedTuple

import numpy as np

from mse.biology.per_recruit import (
    DISCARDED,
    DISCARDED_WEIGHT,
    EXPLOITABLE,
    INTO_STEP,
    KEPT,
    KEPT_WEIGHT,
    KILLED,
    PLUS_GROUP,
    RELEASE_KILLED,
    RELEASE_WEIGHT,
    SPAWNING,
    SPAWNING_STEP,
    M,
    over_fleets,
    periods_of,
)
from mse.biology.recruitment import stock_recruit
from mse.biology.regulations import F, step_rates
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel, light_subroutine, subroutine, summing_kernel
from operating_models.natural_years import COUNTED, FIRST_PULSE, M_TIMES, SURVIVAL
from operating_models.quotas import FIRST_F, MOST_TRIALS, next_trial

QUOTA = 3  # a further row of a plan as an array: 0 for a fleet that has none
MOST_F, IN_NUMBERS = range(2)
# Of (1 − e^(−z)) / z, from the last term to the first, and the z up to which it is exact.
_SERIES, _MOST_FOR_SERIES = tuple(1 / math.factorial(power) for power in range(14, 0, -1)), 0.5
_stock_recruit = subroutine(stock_recruit)


class Tables(NamedTuple):
    """A stock's and its fleets' tables, as in `Cohorts`. `limits` is by MOST_F or IN_NUMBERS."""

    group_shares: Floats
    biology: Floats
    timing: Floats
    gear: Floats
    seasons: Floats
    available: Floats
    limits: Floats


@summing_kernel
def dot(first: Floats, second: Floats) -> float:
    """Return the sum of two tables' products."""
    total, own, other = 0.0, first.ravel(), second.ravel()
    for cell in range(len(own)):
        total += own[cell] * other[cell]
    return total


@light_subroutine
def _clear(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = 0


@subroutine
def _copy(table: Floats, into: Floats, times: float) -> None:
    own, other = table.ravel(), into.ravel()
    for cell in range(len(own)):
        other[cell] = own[cell] * times


@subroutine
def _fill_shares(m: Floats, m_times: float, killed: Floats, shares: Floats) -> None:
    """Fill in Baranov's mean share of fish that are alive in a step, and the share that die.

    They are (1 − e^(−z)) / z and 1 − e^(−z). Most come from a series, which vectorises.
    """
    natural = m.ravel()
    for now in range(len(killed)):
        fishing, mean, dying = killed[now].ravel(), shares[0, now].ravel(), shares[1, now].ravel()
        beyond = 0
        for cell in range(len(natural)):
            z, share = natural[cell] * m_times + fishing[cell], 0.0
            for term in _SERIES:
                share = term - z * share
            mean[cell], dying[cell], beyond = share, share * z, beyond + (z > _MOST_FOR_SERIES)
        for cell in range(len(natural) if beyond else 0):
            z = natural[cell] * m_times + fishing[cell]
            if z > _MOST_FOR_SERIES:
                dying[cell] = -math.expm1(-z)
                mean[cell] = dying[cell] / z


@light_subroutine
def _survive(
    numbers: Floats,
    recruits: Floats,
    group_shares: Floats,
    spawning: Floats,
    timing: Floats,
    present: Floats,
    dying: Floats,
    period: Ints,
    survivors: Floats,
    mean: Floats,
) -> tuple[float, float]:
    """Fill in the survivors, and mean numbers by period. Return spawners, and deaths of old age.

    Each table is one row of cells. `present` and `dying` are the shares of `_fill_shares`.
    """
    cells, groups, steps = len(numbers), len(group_shares), len(period)
    _clear(survivors)
    _clear(mean)
    spawning_step, into_step = int(timing[SPAWNING_STEP]), timing[INTO_STEP]
    spawners = died = 0.0
    # A cohort's cell in January; those before the second age are this year's recruits.
    for start in range((1 - len(recruits)) * groups, cells):
        if start >= groups:
            alive, cell, first_step = numbers[start], start, 0
        else:
            cell, first_step = start % groups, -(start // groups)
            alive = recruits[first_step] * group_shares[cell]
        if alive == 0:
            continue
        for step in range(first_step, steps):
            at = np.uintp(period[step] * cells + cell)  # unsigned, so it needs no test of its sign
            if step == spawning_step:
                left = (1 - dying[at]) ** into_step if into_step else 1.0
                spawners += alive * left * spawning[cell]
            mean[at] += alive * present[at]
            alive *= 1 - dying[at]
            cell += groups
            if cell >= cells:
                if not timing[PLUS_GROUP]:
                    break
                cell -= steps * groups
        if cell < cells:
            survivors[cell] += alive
        else:
            died += alive
    return spawners, died


@kernel
def add_catches(
    mean: Floats,
    rates: Floats,
    first: Ints,
    stock: Tables,
    census: Floats,
    exposure: Floats,
    by_fleet: Floats,
) -> None:
    """Add to each fleet's F that keeps fish times mean numbers, and to its `FleetYear`."""
    for fleet in range(len(stock.gear)):
        own, into = stock.gear[fleet], exposure[fleet].ravel()
        for now in range(len(first)):
            keeping, releasing = rates[first[now], fleet, 0], rates[first[now], fleet, 1]
            if keeping > 0:
                present = mean[now].ravel()
                for cell in range(len(into)):
                    into[cell] += keeping * present[cell]
                for column, row in enumerate((KEPT_WEIGHT, KEPT, DISCARDED_WEIGHT, DISCARDED)):
                    by_fleet[fleet, column] += keeping * dot(mean[now], own[row])
            if releasing > 0:
                by_fleet[fleet, 2] += releasing * dot(mean[now], own[RELEASE_WEIGHT])
                by_fleet[fleet, 3] += releasing * dot(mean[now], own[RELEASE_KILLED])
        for row in range(2):
            by_fleet[fleet, 4 + row] += dot(census, stock.available[fleet, row])


@light_subroutine
def _is_solved(
    mean: Floats,
    rates: Floats,
    first: Ints,
    stock: Tables,
    plan: Floats,
    search: Floats,
    trial: int,
) -> bool:
    """Say whether a trial year lands the plan's quotas. If not, give the plan a better F."""
    landed, quotas = search[-1], plan[QUOTA]
    for fleet in range(len(landed)):
        landed[fleet], row = 0, KEPT if stock.limits[IN_NUMBERS, fleet] else KEPT_WEIGHT
        for now in range(len(first) * (quotas[fleet] > 0)):
            if rates[first[now], fleet, 0] > 0:
                landed[fleet] += rates[first[now], fleet, 0] * dot(
                    mean[now], stock.gear[fleet, row]
                )
    most = stock.limits[MOST_F]
    return trial == MOST_TRIALS or not next_trial(plan[F], landed, quotas, most, search[:-1], trial)


@kernel
def project(
    numbers: Floats,
    parents: Floats,
    curve: Floats,
    nature: Floats,
    plans: Floats,
    fish: Floats,
    sums: Floats,
    group_shares: Floats,
    biology: Floats,
    timing: Floats,
    gear: Floats,
    seasons: Floats,
    available: Floats,
    limits: Floats,
) -> None:
    """Simulate a year for each row of `nature`. The last arguments are those of `Tables`.

    `parents` is the spawning biomass of the years whose recruits are yet to come. `curve` holds 1
    for Ricker's curve, r0, steepness, unfished spawning biomass and the age of recruits; if that
    biomass is 0, r0 is the expected number. `plans` has a plan with its QUOTA row for each year.

    `fish` and `sums` have a row for each of the last years. `fish` receives next year's numbers,
    the census and each fleet's exposure, as in `add_catches`. `sums` receives each fleet's
    `FleetYear` and F, and last biomass, spawning biomass, numbers, recruits and natural deaths.
    Both start as zeros. The last row of `plans` serves all later years.
    """
    stock = Tables(group_shares, biology, timing, gear, seasons, available, limits)
    is_ricker, r0, steepness, unfished, age = (
        curve[0] > 0,
        curve[1],
        curve[2],
        curve[3],
        int(curve[4]),
    )
    recruits, plan = np.empty(nature.shape[1] - FIRST_PULSE), np.empty(plans.shape[1:])
    alive, survivors = np.empty(numbers.shape), np.empty(numbers.shape)
    spawners, search = np.empty(len(nature)), np.empty((4, len(gear)))
    rates, period, first = np.empty((0, 0, 0)), np.empty(0, np.int64), np.empty(0, np.int64)
    mean, shares = np.empty((0, 0, 0)), np.empty((0, 0, 0, 0))
    _copy(numbers, alive, 1.0)
    for year in range(len(nature)):
        expected, m_times, survival = r0, nature[year, M_TIMES], nature[year, SURVIVAL]
        if nature[year, COUNTED]:
            expected = 1.0
        elif unfished > 0:
            if age == 0:
                spawning = dot(alive, biology[SPAWNING])
            else:
                spawning = parents[year] if year < age else spawners[year - age]
            expected = _stock_recruit(is_ricker, r0, steepness, spawning / unfished)
        for pulse in range(len(recruits)):
            recruits[pulse] = expected * nature[year, FIRST_PULSE + pulse]
        has_quota, trial = False, 0
        for fleet in range(len(gear)):
            for row in range(len(plan)):
                plan[row, fleet], search[row, fleet] = (
                    plans[min(year, len(plans) - 1), row, fleet],
                    0,
                )
            if plan[QUOTA, fleet] > 0:
                has_quota, plan[F, fleet] = True, min(FIRST_F, limits[MOST_F, fleet])
        while True:
            if has_quota or year < len(plans) or m_times != nature[year - 1, M_TIMES]:
                rates = step_rates(plan, seasons)
                period, first = periods_of(rates)
                mean = over_fleets(rates, first, gear, KILLED, RELEASE_KILLED)
                shares = np.empty((2, *mean.shape))
                _fill_shares(biology[M], m_times, mean, shares)
            spawners[year], died = _survive(
                alive.ravel(),
                recruits,
                group_shares,
                biology[SPAWNING].ravel(),
                timing,
                shares[0].ravel(),
                shares[1].ravel(),
                period,
                survivors.ravel(),
                mean.ravel(),
            )
            if not has_quota or _is_solved(mean, rates, first, stock, plan, search, trial):
                break
            trial += 1
        kept = year + len(fish) - len(nature)
        if kept >= 0:
            own, totals = fish[kept], sums[kept, -1]
            for group in range(len(group_shares) * (age > 0)):
                alive[0, group] = recruits[0] * group_shares[group]
            _copy(survivors, own[0], survival)
            _copy(alive, own[1], 1.0)
            add_catches(mean, rates, first, stock, alive, own[2:], sums[kept])
            for fleet in range(len(gear)):
                sums[kept, fleet, -1] = plan[F, fleet]
            totals[0], totals[1] = dot(alive, biology[EXPLOITABLE]), spawners[year]
            totals[2], totals[3] = alive.sum(), recruits.sum()
            totals[4] = died + survivors.sum() * (1 - survival)
            for now in range(len(first)):
                totals[4] += dot(mean[now], biology[M]) * m_times
        alive, survivors = survivors, alive
        if survival < 1:
            _copy(alive, alive, survival)
