"""Compiled years of the age-structured model. `mse.biology.per_recruit` describes the tables."""

import math

import numpy as np

from mse.biology.fishing.regulations import F, step_rates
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
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel
from operating_models.quotas import FIRST_F, MOST_TRIALS, next_trial


@kernel
def _dot(first: Floats, second: Floats) -> float:
    total, other = 0.0, second.reshape(-1)
    for cell, value in enumerate(first.reshape(-1)):
        total += value * other[cell]
    return total


@kernel
def _survive(
    numbers: Floats,
    recruits: Floats,
    group_shares: Floats,
    biology: Floats,
    timing: Floats,
    m_times: float,
    killed: Floats,
    period: Ints,
) -> tuple[Floats, Floats, float, float]:
    """Return next year's numbers, mean numbers in each period, spawners and natural deaths."""
    (ages, groups), steps = numbers.shape, len(period)
    survivors, mean = np.zeros((ages, groups)), np.zeros(killed.shape)
    # A dozen cohorts may pass through each age under the same F, so its rates are kept.
    death_share, mean_share = np.zeros(killed.shape), np.empty(killed.shape)
    spawners = died = 0.0
    # A cohort's age step in January; those under one are this year's recruits.
    for start in range(1 - len(recruits), ages):
        for group in range(groups):
            alive = numbers[start, group] if start > 0 else recruits[-start] * group_shares[group]
            if alive == 0:
                continue
            age = max(start, 0)
            for step in range(age - start, steps):
                now, m = period[step], biology[M, age, group] * m_times
                z = m + killed[now, age, group]
                if death_share[now, age, group] == 0:
                    death_share[now, age, group] = 1 - math.exp(-z)
                    mean_share[now, age, group] = death_share[now, age, group] / z  # Baranov
                if step == timing[SPAWNING_STEP]:
                    left = math.exp(-z * timing[INTO_STEP]) if timing[INTO_STEP] else 1.0
                    spawners += alive * left * biology[SPAWNING, age, group]
                present = alive * mean_share[now, age, group]
                mean[now, age, group] += present
                died += present * m
                alive -= alive * death_share[now, age, group]
                age += 1
                if age == ages:
                    if not timing[PLUS_GROUP]:
                        break
                    age -= steps
            if age < ages:
                survivors[age, group] += alive
            else:
                died += alive
    return survivors, mean, spawners, died


@kernel
def catches(
    mean: Floats, rates: Floats, first: Ints, gear: Floats, census: Floats, available: Floats
) -> tuple[Floats, Floats]:
    """Return each fleet's F that keeps fish, times mean numbers, and its `FleetYear`."""
    exposure, by_fleet = np.zeros((len(gear), *census.shape)), np.zeros((len(gear), 6))
    for fleet in range(len(gear)):
        own, into = gear[fleet], exposure[fleet].reshape(-1)
        for now in range(len(first)):
            keeping, releasing = rates[first[now], fleet, 0], rates[first[now], fleet, 1]
            for cell, present in enumerate(mean[now].reshape(-1)):
                into[cell] += keeping * present
            if releasing > 0:
                by_fleet[fleet, 2] += releasing * _dot(mean[now], own[RELEASE_WEIGHT])
                by_fleet[fleet, 3] += releasing * _dot(mean[now], own[RELEASE_KILLED])
        for column, row in enumerate((KEPT_WEIGHT, KEPT, DISCARDED_WEIGHT, DISCARDED)):
            by_fleet[fleet, column] += _dot(exposure[fleet], own[row])
        for row in range(2):
            by_fleet[fleet, 4 + row] = _dot(census, available[fleet, row])
    return exposure, by_fleet


@kernel
def project(
    numbers: Floats,
    recruits: Floats,
    group_shares: Floats,
    biology: Floats,
    timing: Floats,
    m_times: float,
    gear: Floats,
    seasons: Floats,
    plan: Floats,
    available: Floats,
    survival: float,
    counts_recruits: bool,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Simulate a year.

    Return next year's numbers; the census; the two arrays of `catches`; and biomass,
    spawning biomass, numbers, recruits and natural deaths.
    """
    rates = step_rates(plan, seasons)
    period, first = periods_of(rates)
    killed = over_fleets(rates, first, gear, KILLED, RELEASE_KILLED)
    survivors, mean, spawners, died = _survive(
        numbers, recruits, group_shares, biology, timing, m_times, killed, period
    )
    if survival < 1:
        died += survivors.sum() * (1 - survival)
        survivors *= survival
    census = numbers.copy()
    for group in range(len(group_shares) * counts_recruits):
        census[0, group] = recruits[0] * group_shares[group]
    exposure, by_fleet = catches(mean, rates, first, gear, census, available)
    biomass = _dot(census, biology[EXPLOITABLE])
    totals = np.array([biomass, spawners, census.sum(), recruits.sum(), died])
    return survivors, census, exposure, by_fleet, totals


@kernel
def f_for_quotas(
    numbers: Floats,
    recruits: Floats,
    group_shares: Floats,
    biology: Floats,
    timing: Floats,
    m_times: float,
    gear: Floats,
    seasons: Floats,
    plan: Floats,
    quotas: Floats,
    most: Floats,
    in_numbers: Floats,
) -> Floats:
    """Return the plan's F, with that of each fleet that has a quota solved for."""
    f, landed, search = plan[F], np.zeros(len(gear)), np.zeros((3, len(gear)))
    for fleet in range(len(gear)):
        if quotas[fleet] > 0:
            f[fleet] = min(FIRST_F, most[fleet])
    for trial in range(MOST_TRIALS):
        rates = step_rates(plan, seasons)
        period, first = periods_of(rates)
        killed = over_fleets(rates, first, gear, KILLED, RELEASE_KILLED)
        mean = _survive(numbers, recruits, group_shares, biology, timing, m_times, killed, period)[
            1
        ]
        for fleet in range(len(gear)):
            landed[fleet], table = 0, gear[fleet, KEPT if in_numbers[fleet] else KEPT_WEIGHT]
            for now in range(len(first) * (quotas[fleet] > 0)):
                if rates[first[now], fleet, 0] > 0:
                    landed[fleet] += rates[first[now], fleet, 0] * _dot(mean[now], table)
        if not next_trial(f, landed, quotas, most, search, trial):
            break
    return f.copy()  # type: ignore[no-any-return]


@kernel
def spin_up(
    numbers: Floats,
    recruits: Floats,
    group_shares: Floats,
    biology: Floats,
    timing: Floats,
    m_times: float,
    gear: Floats,
    seasons: Floats,
    plan: Floats,
) -> Floats:
    """Return the numbers after a year of the same fishing for each row of `recruits`."""
    rates = step_rates(plan, seasons)
    period, first = periods_of(rates)
    killed = over_fleets(rates, first, gear, KILLED, RELEASE_KILLED)
    for each in recruits:
        numbers = _survive(numbers, each, group_shares, biology, timing, m_times, killed, period)[0]
    return numbers
