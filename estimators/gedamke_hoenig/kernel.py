"""The compiled model of mean length under a changing Z, and the search for its best fit.

The model works in the growth left, (linf - mean length) / (linf - lc). For c changes, `theta` holds
c + 1 values of log(Z/k), then c shares from 0 to 1. Each share places a change in the time that the
one before has left, so that plain bounds keep the changes in order and apart.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.newton import Settings, solver
from mse.utils.arrays import Floats
from mse.utils.jit import kernel, subroutine

LOG_Z_OVER_K = (math.log(0.01), math.log(100.0))
# Closer changes could make a pulse, in which only Z × duration can be told.
SHORTEST_PERIOD = 2.0
EXACT = Settings(
    tolerance=0.0,
    relative_tolerance=1e-12,
    max_trials=360,
    ridge=1e-14,
    scale_floor=1e-5,
    first_damping=1e-2,
    decrease=0.2,
    increase=8.0,
    retry_damping=0.0,
)
# Every start is followed only far enough to rank it.
ROUGH = EXACT._replace(relative_tolerance=1e-4)
# A fit this close is exact, and no further change can be said to improve it.
LEAST_MEAN_SQUARE = 1e-12


class MeanLengthProblem(NamedTuple):
    """The growth `left` in each of `years`, with weights that average 1.

    Changes lie from `earliest` to `latest`. `unpack` fills in `z` and `changes`, whose lengths set
    the number of changes.
    """

    years: Floats
    left: Floats
    weights: Floats
    k: float
    earliest: float
    latest: float
    z: Floats
    changes: Floats


@kernel
def growth_left(years: Floats, k: float, z: Floats, changes: Floats, out: Floats) -> None:
    """Fill in the mean growth left at each time in `years`, which must ascend.

    With one recruit a year, numbers follow dN/dt = 1 - Z N, and their summed growth left follows
    dG/dt = 1 - (Z + k) G. So each moves exponentially towards its equilibrium under the Z in force.
    """
    fish, growth = 1 / z[0], 1 / (z[0] + k)
    ungrown, row, now = math.exp(-k), 0, min(years[0], changes[0]) if len(changes) else years[0]
    for period in range(len(z)):
        end = changes[period] if period < len(changes) else math.inf
        steady_fish, steady_growth = 1 / z[period], 1 / (z[period] + k)
        survival = math.exp(-z[period])
        while row < len(years):
            until = min(years[row], end)
            alive, left = survival, ungrown
            if until - now != 1:
                alive, left = math.exp(-z[period] * (until - now)), math.exp(-k * (until - now))
            fish = steady_fish + (fish - steady_fish) * alive
            growth = steady_growth + (growth - steady_growth) * alive * left
            now = until
            if years[row] > end:
                break
            out[row] = growth / fish
            row += 1


@kernel
def unpack(problem: MeanLengthProblem, theta: Floats) -> None:
    """Fill in each period's Z and the time of each change."""
    z, changes = problem.z, problem.changes
    for i in range(len(z)):
        z[i] = problem.k * math.exp(theta[i])
    first = problem.earliest
    for i in range(len(changes)):
        last = problem.latest - SHORTEST_PERIOD * (len(changes) - 1 - i)
        changes[i] = first + theta[len(z) + i] * (last - first)
        first = changes[i] + SHORTEST_PERIOD


@subroutine
def _start(problem: MeanLengthProblem, changes: Floats) -> Floats:
    """Return `theta` with changes near these times, and each Z as if it had reached equilibrium."""
    count = len(changes)
    theta, first, row = np.zeros(2 * count + 1), problem.earliest, 0
    left = problem.left[0]
    for i in range(count + 1):
        end = math.inf
        if i < count:
            last = problem.latest - SHORTEST_PERIOD * (count - 1 - i)
            end = min(max(changes[i], first), last)
            theta[count + 1 + i] = (end - first) / max(last - first, 1e-9)
            first = end + SHORTEST_PERIOD
        total = weight = 0.0
        while row < len(problem.years) and problem.years[row] <= end:
            # Older years count for less, as they still show the Z before.
            total = total / 2 + problem.weights[row] * problem.left[row]
            weight = weight / 2 + problem.weights[row]
            row += 1
        left = min(max(total / weight if weight else left, 0.05), 0.95)
        theta[i] = math.log(left / (1 - left))
    return theta


@kernel
def _half_squares(problem: MeanLengthProblem, theta: Floats) -> tuple[float, Floats]:
    """Return half the weighted sum of squares, and the fitted values."""
    fitted = np.empty(len(problem.years))
    unpack(problem, theta)
    growth_left(problem.years, problem.k, problem.z, problem.changes, fitted)
    total = 0.0
    for row in range(len(fitted)):
        total += problem.weights[row] * (problem.left[row] - fitted[row]) ** 2
    return total / 2, fitted


@kernel
def _derivatives(
    problem: MeanLengthProblem, theta: Floats, fitted: Floats, gradient: Floats, curvature: Floats
) -> None:
    """Fill in the gradient and the Gauss-Newton matrix, by forward differences."""
    weights, rows = problem.weights, len(fitted)
    slopes = np.empty((len(theta), rows))
    for i in range(len(theta)):
        value, total = theta[i], 0.0
        theta[i] = value + 1e-7
        unpack(problem, theta)
        theta[i] = value
        growth_left(problem.years, problem.k, problem.z, problem.changes, slopes[i])
        for row in range(rows):
            slopes[i, row] = (slopes[i, row] - fitted[row]) * 1e7
            total += weights[row] * slopes[i, row] * (fitted[row] - problem.left[row])
        gradient[i] = total
        for j in range(i + 1):
            total = 0.0
            for row in range(rows):
                total += weights[row] * slopes[j, row] * slopes[i, row]
            curvature[i, j] = curvature[j, i] = total


_minimize = solver(_half_squares, _derivatives)


@subroutine
def _descend(problem: MeanLengthProblem, theta: Floats, settings: Settings) -> float:
    """Move `theta` to a local minimum. Return the weighted mean square."""
    lower, upper = np.empty(len(theta)), np.empty(len(theta))
    for i in range(len(theta)):
        lower[i], upper[i] = LOG_Z_OVER_K if i < len(problem.z) else (0.0, 1.0)
    return 2 * _minimize(problem, theta, lower, upper, settings)[0] / len(problem.years)


@subroutine
def _add(
    problem: MeanLengthProblem, kept: Floats, added: int, times: Floats
) -> tuple[float, Floats]:
    """Return the best fit from the `kept` changes and a close run of `added` more at each time."""
    count = len(kept) + added
    least, best, changes = math.inf, np.zeros(2 * count + 1), np.empty(count)
    for time in times:
        place = 0
        for i in range(len(kept)):
            place += kept[i] < time
            changes[i + added * (kept[i] >= time)] = kept[i]
        for i in range(added):
            changes[place + i] = time + i * SHORTEST_PERIOD
        theta = _start(problem, changes)
        mean_square = _descend(problem, theta, ROUGH)
        if mean_square < least:
            least, best = mean_square, theta
    return _descend(problem, best, EXACT), best


@kernel
def steady(problem: MeanLengthProblem) -> Floats:
    """Return the best `theta` with no change."""
    theta = _start(problem, np.empty(0))
    _descend(problem, theta, EXACT)
    return theta


@kernel
def search(problem: MeanLengthProblem, fewer: Floats, times: Floats) -> Floats:
    """Return the best `theta` with one change more than the best fit whose changes are `fewer`.

    The new change starts at each of `times`. Then each change, and each pair of neighbours, is
    taken out and started again at each of them, until none of these moves gives a better fit.
    """
    count = len(fewer) + 1
    least, best = _add(problem, fewer, 1, times)
    moves, move, unchanged = 2 * count - 1, 0, 0
    while count > 1 and unchanged < moves and least > LEAST_MEAN_SQUARE:
        unpack(problem, best)
        taken, first = (2, move) if move < count - 1 else (1, move - (count - 1))
        kept = np.empty(count - taken)
        for i in range(len(kept)):
            kept[i] = problem.changes[i + taken * (i >= first)]
        mean_square, theta = _add(problem, kept, taken, times)
        unchanged = 0 if mean_square < least * (1 - ROUGH.relative_tolerance) else unchanged + 1
        if mean_square < least:
            least, best = mean_square, theta
        move = (move + 1) % moves
    return best
