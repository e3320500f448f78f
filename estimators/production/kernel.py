"""The compiled production model, its likelihood and a Levenberg-Marquardt search.

`theta` is the log of r, b0 and initial depletion. A `path` has a row for the start of each year
and of the year after: depletion, its derivatives by `theta`, and its log. The loops are written
out because numba compiles array expressions slowly.
"""

import math
from typing import NamedTuple

import numpy as np

from mse.utils.arrays import Floats
from mse.utils.jit import kernel

R, B0, INITIAL = range(3)
DEPLETION, LOG_DEPLETION = 3, 4

MAX_ITERATIONS = 200
# A search has converged when a further step promises less than this much log-likelihood.
TOLERANCE = 1e-8
# Rounding can stop the search just short of that, a hundredth of a standard error away at most.
STALLED_TOLERANCE = 5e-5
LEAST_DAMPING = 1e-3


class Problem(NamedTuple):
    """One fit. `log_indices` has a row for each index, and equal bounds fix a parameter."""

    fox: bool
    catch: Floats
    log_indices: Floats
    least_sigma: Floats
    prior_mean: float
    prior_precision: float
    lower: Floats
    upper: Floats


@kernel
def production(fox: bool, depletion: float, log_depletion: float) -> tuple[float, float]:
    """Return surplus production over r × b0, and its derivative by depletion."""
    if fox:
        return -depletion * log_depletion, -log_depletion - 1
    return depletion * (1 - depletion), 1 - 2 * depletion


@kernel
def project(problem: Problem, theta: Floats, path: Floats) -> bool:
    """Fill in the path. Return False if the stock is gone before the last year begins."""
    r, per_b0, depletion = math.exp(theta[R]), math.exp(-theta[B0]), math.exp(theta[INITIAL])
    by_r, by_b0, by_initial = 0.0, 0.0, depletion
    catch = problem.catch
    for year in range(len(catch) + 1):
        path[year, R], path[year, B0], path[year, INITIAL] = by_r, by_b0, by_initial
        path[year, DEPLETION] = depletion
        if year == len(catch):
            break
        if not depletion > 0:
            return False
        path[year, LOG_DEPLETION] = log_depletion = math.log(depletion)
        growth, slope = production(problem.fox, depletion, log_depletion)
        carried, taken = 1 + r * slope, catch[year] * per_b0
        by_r, by_b0 = carried * by_r + r * growth, carried * by_b0 + taken
        by_initial *= carried
        depletion += r * growth - taken
    return True


@kernel
def evaluate(problem: Problem, theta: Floats, path: Floats, normal: Floats) -> float:
    """Return the negative log-likelihood, with each q and sigma at its best value.

    The first three columns of `normal` receive the expected information and the last the score.
    """
    if not project(problem, theta, path):
        return math.inf
    for i in range(3):
        for j in range(4):
            normal[i, j] = 0.0
    from_prior = problem.prior_mean - theta[INITIAL]
    normal[INITIAL, INITIAL] = problem.prior_precision
    normal[INITIAL, 3] = problem.prior_precision * from_prior
    nll: float = problem.prior_precision * from_prior**2 / 2
    log_indices = problem.log_indices
    for index in range(len(log_indices)):
        # a, b and c are the derivatives of log depletion, and e the residual. Taking each from
        # its mean is what concentrates q out.
        count = mean_a = mean_b = mean_c = mean_e = 0.0
        for year in range(len(path) - 1):
            if not math.isnan(log_indices[index, year]):
                scale = 1 / path[year, DEPLETION]
                count += 1
                mean_a += path[year, R] * scale
                mean_b += path[year, B0] * scale
                mean_c += path[year, INITIAL] * scale
                mean_e += log_indices[index, year] - path[year, LOG_DEPLETION]
        mean_a, mean_b = mean_a / count, mean_b / count
        mean_c, mean_e = mean_c / count, mean_e / count
        aa = ab = ac = ae = bb = bc = be = cc = ce = ee = 0.0
        for year in range(len(path) - 1):
            if not math.isnan(log_indices[index, year]):
                scale = 1 / path[year, DEPLETION]
                a = path[year, R] * scale - mean_a
                b = path[year, B0] * scale - mean_b
                c = path[year, INITIAL] * scale - mean_c
                e = log_indices[index, year] - path[year, LOG_DEPLETION] - mean_e
                aa, ab, ac, ae = aa + a * a, ab + a * b, ac + a * c, ae + a * e
                bb, bc, be = bb + b * b, bc + b * c, be + b * e
                cc, ce, ee = cc + c * c, ce + c * e, ee + e * e
        variance = max(ee / count, problem.least_sigma[index] ** 2)
        nll += (count * math.log(2 * math.pi * variance) + ee / variance) / 2
        sums = (aa, ab, ac, ae, ab, bb, bc, be, ac, bc, cc, ce)
        for i in range(3):
            for j in range(4):
                normal[i, j] += sums[4 * i + j] / variance
    return nll


@kernel
def damped_step(normal: Floats, damping: float, held: int) -> tuple[float, float, float]:
    """Solve the damped normal equations by elimination. The bits of `held` stay where they are."""
    per_a = 0.0 if held & 1 else 1 / (normal[0, 0] + damping)
    ba, ca = normal[1, 0] * per_a, normal[2, 0] * per_a
    per_b = 0.0 if held & 2 else 1 / (normal[1, 1] + damping - ba * normal[0, 1])
    bc, be = normal[1, 2] - ba * normal[0, 2], normal[1, 3] - ba * normal[0, 3]
    per_c = 0.0 if held & 4 else 1 / (normal[2, 2] + damping - ca * normal[0, 2] - bc**2 * per_b)
    c = (normal[2, 3] - ca * normal[0, 3] - bc * per_b * be) * per_c
    b = (be - bc * c) * per_b
    return (normal[0, 3] - normal[0, 1] * b - normal[0, 2] * c) * per_a, b, c


@kernel
def bounded_step(
    problem: Problem, theta: Floats, normal: Floats, damping: float, step: Floats
) -> float:
    """Find the best step that takes no parameter on a bound past it. Return the gain promised."""
    best = -math.inf
    for held in range(8):
        candidate = damped_step(normal, damping, held)
        gain, allowed = 0.0, True
        for i in range(3):
            low, high = theta[i] <= problem.lower[i], theta[i] >= problem.upper[i]
            if (low and candidate[i] < 0) or (high and candidate[i] > 0):
                allowed = False
            gain += candidate[i] * normal[i, 3] / 2
        if allowed and abs(gain) > best:
            best = abs(gain)
            step[0], step[1], step[2] = candidate
            if held == 0:
                break
    return best


@kernel
def steer(problem: Problem, theta: Floats, wanted: Floats) -> None:
    """Adjust b0 so that depletion follows `wanted` as nearly as it can.

    Below Bmsy any error in the projection grows year by year, so the likelihood is a narrow,
    curved valley beside a cliff where the stock dies out. Linearising about the wanted path, and
    not about a projection, finds the valley's floor even from over the cliff.
    """
    r, per_b0 = math.exp(theta[R]), math.exp(-theta[B0])
    catch = problem.catch
    miss = math.exp(theta[INITIAL]) - wanted[0]
    lever = cross = square = 0.0
    for year in range(len(catch) - 1):
        now, then = wanted[year], wanted[year + 1]
        growth, slope = production(problem.fox, now, math.log(now) if problem.fox else 0.0)
        miss = (1 + r * slope) * miss + now + r * growth - catch[year] * per_b0 - then
        lever = (1 + r * slope) * lever + catch[year]
        weight = lever / then**2
        cross, square = cross + weight * miss, square + weight * lever
    per_b0 += cross / square
    if per_b0 > 0:
        theta[B0] = min(max(-math.log(per_b0), problem.lower[B0]), problem.upper[B0])


@kernel
def descend(problem: Problem, theta: Floats) -> tuple[float, bool]:
    """Move `theta` to the nearest optimum. Return its nll, and whether the search converged."""
    years = len(problem.catch)
    path, trial_path = np.empty((years + 1, 5)), np.empty((years + 1, 5))
    normal, trial_normal = np.empty((3, 4)), np.empty((3, 4))
    step, trial, wanted = np.empty(3), np.empty(3), np.empty(years)
    lower, upper = problem.lower, problem.upper

    nll, rise = evaluate(problem, theta, path, normal), 0.01
    while nll == math.inf and theta[B0] < upper[B0]:
        theta[B0], rise = min(theta[B0] + rise, upper[B0]), 3 * rise
        nll = evaluate(problem, theta, path, normal)
    if not nll < math.inf:
        return math.inf, False

    damping = 10.0
    promised = bounded_step(problem, theta, normal, LEAST_DAMPING, step)
    for _ in range(MAX_ITERATIONS):
        if promised < TOLERANCE or damping > 1e20:
            break
        gain = bounded_step(problem, theta, normal, damping, step)
        share = 1.0
        for i in range(3):
            if step[i] != 0:
                room = (upper[i] - theta[i]) if step[i] > 0 else (theta[i] - lower[i])
                share = min(share, min(room * (1 + 1e-9) + 1e-12, 1.0) / abs(step[i]))
        for i in range(3):
            trial[i] = min(max(theta[i] + share * step[i], lower[i]), upper[i])
        gain *= share * (2 - share)
        trial_nll = evaluate(problem, trial, trial_path, trial_normal)
        if not nll - trial_nll > gain / 2 and lower[B0] < trial[B0] < upper[B0]:
            for year in range(years):
                change = 0.0
                for i in range(3):
                    change += path[year, i] * share * step[i]
                depletion = path[year, DEPLETION]
                wanted[year] = depletion * math.exp(change / depletion)
            steer(problem, trial, wanted)
            trial_nll = evaluate(problem, trial, trial_path, trial_normal)
        if trial_nll < nll:
            damping *= max(0.2, 1 - (2 * (nll - trial_nll) / gain - 1) ** 3)
            nll, path, trial_path = trial_nll, trial_path, path
            normal, trial_normal = trial_normal, normal
            for i in range(3):
                theta[i] = trial[i]
            promised = bounded_step(problem, theta, normal, LEAST_DAMPING, step)
        else:
            damping = max(5 * damping, 0.1)
    return nll, promised < STALLED_TOLERANCE


@kernel
def search(problem: Problem, starts: Floats, thetas: Floats, outcomes: Floats) -> None:
    """Descend from each start: a row of log r, log initial depletion and log final depletion.

    Each row of `thetas` receives where a search ended, and of `outcomes` its nll and convergence.
    """
    years = len(problem.catch)
    wanted = np.empty(years)
    for start in range(len(starts)):
        theta = thetas[start]
        theta[R], theta[B0] = starts[start, 0], 3.0
        theta[INITIAL] = min(max(starts[start, 1], problem.lower[INITIAL]), problem.upper[INITIAL])
        first, last = math.exp(theta[INITIAL]), math.exp(starts[start, 2])
        for year in range(years):
            wanted[year] = first + (last - first) * year / (years - 1)
        steer(problem, theta, wanted)
        outcomes[start, 0], outcomes[start, 1] = descend(problem, theta)
