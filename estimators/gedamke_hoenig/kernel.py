"""The compiled model of mean length under a changing Z, and the search for its best fit.

The model works in the growth left, (linf - mean length) / (linf - lc). For c changes, `theta` holds
c + 1 values of log(Z/k), then c shares from 0 to 1. Each share places a change in the time that the
one before has left, so that plain bounds keep the changes in order and apart.
"""

import math
from typing import NamedTuple

import numpy as np

from mse.utils.arrays import Floats
from mse.utils.jit import kernel

LOG_Z_OVER_K = (math.log(0.01), math.log(100.0))
# Closer changes could make a pulse, in which only Z × duration can be told.
SHORTEST_PERIOD = 2.0
MOST_ITERATIONS = 200
# Every start is followed only far enough to rank it.
ROUGH, EXACT = 1e-4, 1e-12
# A fit this close is exact, and no further change can be said to improve it.
LEAST_MEAN_SQUARE = 1e-12


class Problem(NamedTuple):
    """The growth `left` in each of `years`, with weights that average 1.

    Changes lie from `earliest` to `latest`.
    """

    years: Floats
    left: Floats
    weights: Floats
    k: float
    earliest: float
    latest: float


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
def unpack(problem: Problem, theta: Floats, z: Floats, changes: Floats) -> None:
    """Fill in each period's Z and the time of each change."""
    for i in range(len(z)):
        z[i] = problem.k * math.exp(theta[i])
    first = problem.earliest
    for i in range(len(changes)):
        last = problem.latest - SHORTEST_PERIOD * (len(changes) - 1 - i)
        changes[i] = first + theta[len(z) + i] * (last - first)
        first = changes[i] + SHORTEST_PERIOD


@kernel
def _start(problem: Problem, changes: Floats) -> Floats:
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
def _misfit(problem: Problem, theta: Floats, z: Floats, changes: Floats, fitted: Floats) -> float:
    unpack(problem, theta, z, changes)
    growth_left(problem.years, problem.k, z, changes, fitted)
    total = 0.0
    for i in range(len(fitted)):
        total += problem.weights[i] * (problem.left[i] - fitted[i]) ** 2
    return total / len(fitted)


@kernel
def _eliminate(system: Floats) -> None:
    """Solve a positive definite system in place. Its last column turns from right side to root."""
    for i in range(len(system)):
        for j in range(len(system)):
            if j != i:
                factor = system[j, i] / system[i, i]
                for column in range(i, len(system) + 1):
                    system[j, column] -= factor * system[i, column]
    for i in range(len(system)):
        system[i, -1] /= system[i, i]


@kernel
def _descend(problem: Problem, theta: Floats, tolerance: float) -> float:
    """Move `theta` to a local minimum by Levenberg and Marquardt's method. Return the misfit."""
    size, rows, periods = len(theta), len(problem.years), (len(theta) + 1) // 2
    z, changes, trial = np.empty(periods), np.empty(periods - 1), np.empty(size)
    fitted, slopes = np.empty(rows), np.empty((size + 1, rows))
    normal, system = np.empty((size, size + 1)), np.empty((size, size + 1))
    misfit, damping = _misfit(problem, theta, z, changes, fitted), 1e-2
    for _ in range(MOST_ITERATIONS):
        for i in range(size):
            theta[i] += 1e-7
            unpack(problem, theta, z, changes)
            growth_left(problem.years, problem.k, z, changes, slopes[i])
            theta[i] -= 1e-7
            for row in range(rows):
                slopes[i, row] = (slopes[i, row] - fitted[row]) * 1e7
        for row in range(rows):
            slopes[size, row] = problem.left[row] - fitted[row]
        for i in range(size):
            for j in range(i, size + 1):
                total = 0.0
                for row in range(rows):
                    total += problem.weights[row] * slopes[i, row] * slopes[j, row]
                normal[i, j] = total
                if j < size:
                    normal[j, i] = total
        found = math.inf
        while not found < misfit:
            if damping > 1e8:
                return misfit
            for i in range(size):
                for j in range(size + 1):
                    system[i, j] = normal[i, j]
                low, high = LOG_Z_OVER_K if i < periods else (0.0, 1.0)
                held = theta[i] > high - 1e-9 if normal[i, -1] > 0 else theta[i] < low + 1e-9
                system[i, i] += 1e30 if held else damping * (normal[i, i] + 1e-5) + 1e-14
            _eliminate(system)
            for i in range(size):
                low, high = LOG_Z_OVER_K if i < periods else (0.0, 1.0)
                trial[i] = min(max(theta[i] + system[i, -1], low), high)
            found = _misfit(problem, trial, z, changes, fitted)
            damping *= 0.2 if found < misfit else 8
        gain, misfit = misfit - found, found
        for i in range(size):
            theta[i] = trial[i]
        if gain < tolerance * misfit or misfit < LEAST_MEAN_SQUARE / 100:
            break
    return misfit


@kernel
def _add(problem: Problem, kept: Floats, added: int, times: Floats) -> tuple[float, Floats]:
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
        misfit = _descend(problem, theta, ROUGH)
        if misfit < least:
            least, best = misfit, theta
    return _descend(problem, best, EXACT), best


@kernel
def steady(problem: Problem) -> Floats:
    """Return the best `theta` with no change."""
    theta = _start(problem, np.empty(0))
    _descend(problem, theta, EXACT)
    return theta


@kernel
def search(problem: Problem, fewer: Floats, times: Floats) -> Floats:
    """Return the best `theta` with one change more than the best fit whose changes are `fewer`.

    The new change starts at each of `times`. Then each change, and each pair of neighbours, is
    taken out and started again at each of them, until none of these moves gives a better fit.
    """
    count = len(fewer) + 1
    least, best = _add(problem, fewer, 1, times)
    z, changes = np.empty(count + 1), np.empty(count)
    moves, move, unchanged = 2 * count - 1, 0, 0
    while count > 1 and unchanged < moves and least > LEAST_MEAN_SQUARE:
        unpack(problem, best, z, changes)
        taken, first = (2, move) if move < count - 1 else (1, move - (count - 1))
        kept = np.empty(count - taken)
        for i in range(len(kept)):
            kept[i] = changes[i + taken * (i >= first)]
        misfit, theta = _add(problem, kept, taken, times)
        unchanged = 0 if misfit < least * (1 - ROUGH) else unchanged + 1
        if misfit < least:
            least, best = misfit, theta
        move = (move + 1) % moves
    return best
