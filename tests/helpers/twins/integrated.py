"""The penalised likelihood of `integrated` in plain NumPy, written like its page of the manual.

It reads the kernel's tables, and has no derivatives.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, xlogy

CATCH, EFFORT = 0, 1


class Predictions(NamedTuple):
    series_errors: np.ndarray  # in standard deviations
    shares: np.ndarray  # of every class of every sample
    depletion_error: float


def mixed(shares):
    return 0.999 * shares + 0.001 / len(shares)


def per_sample(problem, values):
    return np.split(values, problem.sample_start[1:-1]) if len(values) else []


def observed_shares(problem):
    return np.hstack([[], *map(mixed, per_sample(problem, problem.sample_shares))])


def class_sizes(problem):
    return np.repeat(problem.sample_size, np.diff(problem.sample_start))


def predict(problem, theta):
    h = problem.steepness
    r0 = np.exp(theta[0])
    midpoints, log_widths = theta[2 : problem.first_f].reshape(-1, 2).T[:, :, None]
    curves = expit(np.log(19) * (problem.cells - midpoints) / np.exp(log_widths))
    per_fish = np.einsum("cal,cl->ca", problem.tables, curves[problem.column_curve])
    selected = per_fish[problem.selected_column]
    years, ages = selected.shape
    f = np.exp(theta[problem.first_f : problem.first_f + years]) * problem.is_fished
    z = problem.m + f[:, None] * selected
    strength = np.exp(theta[problem.first_deviation :] - problem.bias_correction)

    z_before = problem.m + problem.starts_fished * np.exp(theta[1]) * selected[0]
    alive = np.exp(z_before - np.cumsum(z_before))
    alive[-1] /= 1 - problem.plus_group * np.exp(-z_before[-1])
    spr = alive @ problem.spawning_weight / problem.unfished_spawning
    recruits = (4 * h * spr - (1 - h)) / ((5 * h - 1) * spr)
    recruits = (recruits + np.hypot(recruits, 0.02)) / 2
    numbers = np.zeros((years, ages))
    numbers[0] = r0 * recruits * alive * np.append(strength[: ages - 1][::-1], 1)
    for year in range(1, years):
        survivors = numbers[year - 1] * np.exp(-z[year - 1])
        numbers[year, 1:] = survivors[:-1]
        numbers[year, -1] += problem.plus_group * survivors[-1]
        spawning = numbers[year - problem.recruit_age] @ problem.spawning_weight
        depletion = spawning / (r0 * problem.unfished_spawning)
        expected = r0 * 4 * h * depletion / (1 - h + (5 * h - 1) * depletion)
        numbers[year, 0] = expected * strength[ages - 2 + year]

    def counted(year, column, count=1):
        timing = problem.column_timing[column]
        present = (1 - np.exp(-z[year])) / z[year] if timing < 0 else np.exp(-timing * z[year])
        return per_fish[column : column + count] @ (numbers[year] * present)

    kinds = problem.series_kind
    predicted = np.ones(len(kinds))
    for row, (year, column) in enumerate(zip(problem.series_year, problem.series_column)):  # noqa: B905
        if kinds[row] != EFFORT:
            predicted[row] *= counted(year, column)[0]
        if kinds[row] in (CATCH, EFFORT):
            predicted[row] *= f[year]
    errors = np.log(predicted) - problem.series_log_value
    for kind in set(kinds.tolist()) - {CATCH}:
        rows = kinds == kind
        errors[rows] -= np.average(errors[rows], weights=problem.series_sd[rows] ** -2)

    classes = np.diff(problem.sample_start)
    counts = map(counted, problem.sample_year, problem.sample_column, classes)
    return Predictions(
        series_errors=errors / problem.series_sd,
        shares=np.hstack([[], *(mixed(fish / fish.sum()) for fish in counts)]),
        depletion_error=problem.starts_fished * np.log(spr * recruits / 0.5),
    )


def objective(theta, problem):
    errors, shares, depletion_error = predict(problem, theta)
    observed = observed_shares(problem)
    priors = problem.prior_rows @ theta - problem.prior_means
    normal = (errors @ errors + priors @ priors + depletion_error**2) / 2
    return normal + class_sizes(problem) @ xlogy(observed, observed / shares)


def information(theta, problem, step=1e-5):
    """Return Fisher's information, from central differences of the predictions."""

    def stabilised(point):
        # Twice the root of an expected count has a variance of one.
        errors, shares, depletion_error = predict(problem, point)
        return np.hstack([errors, 2 * np.sqrt(class_sizes(problem) * shares), depletion_error])

    moves = step * np.eye(len(theta))
    slopes = np.array([stabilised(theta + move) - stabilised(theta - move) for move in moves])
    slopes /= 2 * step
    return slopes @ slopes.T + problem.prior_rows.T @ problem.prior_rows
