"""Compiled sources of error that the curvature of the likelihood at its peak leaves out.

A `deviation` is a possible error in the logs of r, b0 and initial depletion, followed by that in
each year's depletion as a share of its estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.production.kernel import (
    B0,
    DEPLETION,
    INITIAL,
    LOG_DEPLETION,
    SETTINGS,
    ProductionProblem,
    R,
    correct_b0,
    likelihood,
    minimize,
    production,
    spread,
)
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel, light_subroutine, subroutine

PARAMETERS = 3
Z95 = 1.96
PROFILE_SETTINGS = SETTINGS._replace(tolerance=3e-3, first_damping=0.1, max_trials=30)
PROFILE_STEPS = 8
# A stock that the last catch would empty has no log.
LEAST_SHARE = 0.05
# Standard deviations of a yearly shock to log biomass, and their probabilities before the data.
PROCESS_SDS = (0.0, 0.04, 0.1, 0.25)
PROCESS_PRIORS = (1 / 2, 1 / 6, 1 / 6, 1 / 6)


class ProductionErrors(NamedTuple):
    """The first three have a row for each of `PROCESS_SDS`. `ends` is from `profile_ends`."""

    probabilities: Floats
    deviations: Floats
    variances: Floats
    ends: Floats


@kernel
def fill_errors(
    problem: ProductionProblem, theta: Floats, rise: float, errors: ProductionErrors
) -> None:
    """Fill in the errors of a fit, whose 95% limits are where its nll rises by `rise`."""
    probabilities, deviations, variances, ends = errors
    least, path = likelihood(problem, theta)
    sigmas, withheld = np.empty(len(problem.log_indices)), 0.0
    for index in range(len(sigmas)):
        count, squares = spread(problem.log_indices[index], path[LOG_DEPLETION])
        sigma = math.sqrt(squares / count)
        sigmas[index] = max(sigma, problem.least_sigma[index])
        withheld += count * (1 - (sigma / sigmas[index]) ** 2)
    best = -math.inf
    for i in range(len(PROCESS_SDS)):
        found = with_process_error(
            problem, theta, path, sigmas, withheld, PROCESS_SDS[i], deviations[i], variances[i]
        )
        probabilities[i] = found if abs(found) < math.inf else -math.inf
        best = max(best, probabilities[i])
    for i in range(len(PROCESS_SDS)):
        probabilities[i] = PROCESS_PRIORS[i] * math.exp(probabilities[i] - best)
    profile_ends(problem, theta, path, deviations[0, :-1], least, rise, ends)


@kernel
def log_errors(
    errors: ProductionErrors, widening: float, gradients: Floats, columns: Ints
) -> Floats:
    """Return the error of each log quantity, from its gradient by some columns of a deviation."""
    probabilities, deviations, variances, ends = errors
    found = np.empty(len(gradients))
    for row in range(len(gradients)):
        gradient, mean, total, at_peak = gradients[row], 0.0, 0.0, 0.0
        for i in range(len(probabilities)):
            if probabilities[i] > 0 or i == 0:
                variance = 0.0
                for k in range(deviations.shape[1] - 1):
                    variance += _change(deviations[i, k], gradient, columns) ** 2
                at_peak = variance if i == 0 else at_peak
                variance += _change(deviations[i, -1], gradient, columns) ** 2
                for j in range(len(columns)):
                    if gradient[j] != 0 and columns[j] >= PARAMETERS:
                        variance += gradient[j] ** 2 * variances[i, columns[j] - PARAMETERS]
                mean += probabilities[i] * math.sqrt(variance)
                total += probabilities[i]
        # A profile that is wider than the peak's curvature says adds what the curvature missed.
        missed = 0.0
        for i in range(0, len(ends), 2):
            width = abs(_change(ends[i], gradient, columns))
            width += abs(_change(ends[i + 1], gradient, columns))
            missed = max(missed, (width / 2 / Z95) ** 2 - widening**2 * at_peak)
        found[row] = math.sqrt(widening**2 * max((mean / total) ** 2, at_peak) + missed)
    return found


@light_subroutine
def _change(deviation: Floats, gradient: Floats, columns: Ints) -> float:
    change = 0.0
    for j in range(len(columns)):
        if gradient[j] != 0:
            change += gradient[j] * deviation[columns[j]]
    return change


@subroutine
def profile_ends(
    problem: ProductionProblem,
    theta: Floats,
    path: Floats,
    root: Floats,
    least: float,
    rise: float,
    ends: Floats,
) -> None:
    """Fill in the deviations at which the profiles of r and initial depletion rise by `rise`.

    Each has a row for its lower end and one for its upper. A profile stops at a bound. The rows
    of `root` are deviations whose products add up to the covariance.
    """
    for row in range(len(ends)):
        held, sign = (R if row < 2 else INITIAL), (1.0 if row % 2 else -1.0)
        room = problem.upper[held] - theta[held] if row % 2 else theta[held] - problem.lower[held]
        if not room > 0:
            continue
        point, reached, distance, share = theta.copy(), path, 0.0, 0.0
        step, lower, upper = np.empty(PARAMETERS), problem.lower.copy(), problem.upper.copy()
        direction = np.zeros(PARAMETERS)
        for k in range(len(root)):
            for i in range(PARAMETERS):
                direction[i] += root[k, held] * root[k, i]
        variance = direction[held]
        for i in range(PARAMETERS):
            direction[i] /= variance
        advance = min(1.1 * Z95 * math.sqrt(variance), 0.5)
        for _ in range(PROFILE_STEPS):
            advance = min(advance, room - distance)
            trial = point.copy()
            for i in range(PARAMETERS):
                step[i] = sign * advance * direction[i]
                trial[i] = min(max(point[i] + step[i], problem.lower[i]), problem.upper[i])
            correct_b0(problem, reached, step, trial)
            lower[held] = upper[held] = trial[held]
            minimize(problem, trial, lower, upper, PROFILE_SETTINGS)
            nll, ahead = likelihood(problem, trial)
            # The root of the rise is nearly straight along a profile, and 1 at its end.
            then = math.sqrt(max(nll - least, 0.0) / rise)
            if not then < 2:
                advance /= 3
                continue
            part = min((1 - share) / (then - share), 1.0) if then > share else 1.0
            for i in range(PARAMETERS):
                direction[i] = sign * (trial[i] - point[i]) / advance
                ends[row, i] += part * (trial[i] - theta[i] - ends[row, i])
            for year in range(path.shape[1]):
                ratio = max(ahead[DEPLETION, year] / path[DEPLETION, year], LEAST_SHARE)
                i = PARAMETERS + year
                ends[row, i] += part * (math.log(ratio) - ends[row, i])
            distance += advance
            if then >= 1 or distance >= room:
                break
            advance *= min(max((1.05 - then) / max(then - share, 1e-9), 0.1), 2.0)
            point, reached, share = trial, ahead, then


@subroutine
def with_process_error(
    problem: ProductionProblem,
    theta: Floats,
    path: Floats,
    sigmas: Floats,
    withheld: float,
    process_sd: float,
    deviations: Floats,
    variance: Floats,
) -> float:
    """Refit the model, linearised about its path, with a random shock to each year's biomass.

    It is a Kalman smoother with regression effects. Return its restricted log-likelihood. The
    `deviations` are a root of its covariance and, last, its shift from the fit without shocks.
    `variance` is what each year's relative depletion would keep if the parameters were known.
    `withheld` is the sum of squares that the floors under `sigmas` stand for.
    """
    years, indices = path.shape[1], len(sigmas)
    fixed = problem.lower[INITIAL] == problem.upper[INITIAL]
    # The columns are the three parameters, each log q, and the residual.
    size = PARAMETERS + indices
    factor, row = np.zeros((size, size + 1)), np.empty(size + 1)
    factor[INITIAL, INITIAL] = 1.0 if fixed else math.sqrt(problem.prior_precision)
    factor[INITIAL, size] = factor[INITIAL, INITIAL] * (problem.prior_mean - theta[INITIAL])
    # Depletion's departure from the path is `state` times the columns' effects, less its last.
    state = np.zeros((years, size + 1))
    forecast, forecast_variance = np.zeros((years, size + 1)), np.zeros(years)
    forecast[0, INITIAL] = 0.0 if fixed else path[DEPLETION, 0]
    carried, r, per_b0 = np.empty(years), math.exp(theta[R]), math.exp(-theta[B0])
    count, squares, log_variances = 0, withheld, 0.0
    for year in range(years):
        for j in range(size + 1):
            state[year, j] = forecast[year, j]
        variance[year], depletion = forecast_variance[year], path[DEPLETION, year]
        if year == years - 1:
            break
        for index in range(indices):
            residual = problem.log_indices[index, year] - path[LOG_DEPLETION, year]
            if math.isnan(residual):
                continue
            total = variance[year] / depletion**2 + sigmas[index] ** 2
            gain, scale = variance[year] / depletion / total, 1 / math.sqrt(total)
            for j in range(size + 1):
                entry = state[year, j] / depletion
                entry += residual if j == size else 1.0 if j == PARAMETERS + index else 0.0
                state[year, j] -= gain * entry
                row[j] = entry * scale
            variance[year] *= sigmas[index] ** 2 / total
            count, log_variances = count + 1, log_variances + math.log(total)
            squares += _rotate_in(factor, row) ** 2
        growth, slope = production(problem.fox, depletion, path[LOG_DEPLETION, year])
        carried[year] = 1 + r * slope
        for j in range(size + 1):
            forecast[year + 1, j] = carried[year] * state[year, j]
        forecast[year + 1, R] += r * growth
        forecast[year + 1, B0] += problem.catch[year] * per_b0
        shock = process_sd * path[DEPLETION, year + 1]
        forecast_variance[year + 1] = carried[year] ** 2 * variance[year] + shock**2
    for year in range(years - 2, -1, -1):
        if forecast_variance[year + 1] > 0:
            back = variance[year] * carried[year] / forecast_variance[year + 1]
            for j in range(size + 1):
                state[year, j] += back * (state[year + 1, j] - forecast[year + 1, j])
            variance[year] += back**2 * (variance[year + 1] - forecast_variance[year + 1])

    spare = count - size + fixed
    scale = squares / spare
    log_likelihood = -(log_variances + spare * math.log(scale)) / 2
    for column in range(size + 1):
        # Solve for a column of the covariance's root, or last for the shift in the estimates.
        for i in range(size - 1, -1, -1):
            right = factor[i, size] if column == size else math.sqrt(scale) * (i == column)
            for j in range(i + 1, size):
                right -= factor[i, j] * row[j]
            row[i] = right / factor[i, i]
        row[size] = -1.0 if column == size else 0.0
        if column < size:
            log_likelihood -= math.log(factor[column, column])
        for i in range(PARAMETERS):
            deviations[column, i] = 0.0 if fixed and i == INITIAL else row[i]
        for year in range(years):
            change = 0.0
            for j in range(size + 1):
                change += state[year, j] * row[j]
            deviations[column, PARAMETERS + year] = change / path[DEPLETION, year]
    for year in range(years):
        variance[year] *= scale / path[DEPLETION, year] ** 2
    return float(log_likelihood)


@light_subroutine
def _rotate_in(factor: Floats, row: Floats) -> float:
    """Add a row to a triangular least-squares factor, and return what is left of its residual.

    Sums of squares would lose half the digits, and a heavily fished stock's fit has few to spare.
    """
    for i in range(len(factor)):
        if row[i] != 0:
            length = math.sqrt(factor[i, i] ** 2 + row[i] ** 2)
            cos, sin = factor[i, i] / length, row[i] / length
            for j in range(i, len(row)):
                above = factor[i, j]
                factor[i, j], row[j] = cos * above + sin * row[j], cos * row[j] - sin * above
    return float(row[-1])
