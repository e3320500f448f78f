"""The compiled LB-SPR model, its likelihood and its search. Lengths are fractions of linf.

`theta` is (log(1 + F/M), sl50, sl95 − sl50). A row of four holds a value and then its derivative
with respect to each of the three.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from estimators.newton import Settings, solver
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel, subroutine

MAX_F_OVER_M = 50.0
LOWER = (0.0, 0.0, 0.001)
UPPER = (math.log1p(MAX_F_OVER_M), 1.0, 1.0)
# No class is quite impossible, so one stray fish cannot make the likelihood infinite.
LEAST_SHARE = 1e-12
# In log-likelihood for one fish. Rounding can stall a search just short of the tolerance.
SETTINGS, STALLED_TOLERANCE = Settings(tolerance=5e-10), 5e-7
EXP_SERIES = np.array([1 / math.factorial(n) for n in range(12, -1, -1)])


class LbsprModel(NamedTuple):
    """A life history, tabulated over the cells between `edges`.

    By growth group, `table` is k × the time that each group takes to cross each cell, `eggs` its
    fecundity there, and `m` is M/k. By age, `table` is the share of each age in each cell, `eggs`
    has one column, and `m` is M per age class.
    """

    by_age: bool
    edges: Floats
    table: Floats
    eggs: Floats
    recruits: Floats
    m: float


class ObservedLengths(NamedTuple):
    """A sample: `shares[i]` of the fish lie in the cells from `first[i]` to before `stop[i]`.

    Classes may overlap. `breaks` cuts all the cells into runs, at every class's edges.
    """

    first: Ints
    stop: Ints
    shares: Floats
    breaks: Ints


Problem: TypeAlias = tuple[LbsprModel, ObservedLengths]


@subroutine
def _selectivity(edges: Floats, sl50: float, spread: float) -> Floats:
    # The logistic's exact mean over each cell stays smooth in sl50 even at a knife edge.
    out = np.zeros((len(edges) - 1, 4))
    last_u = last_height = last_area = 0.0
    for j in range(len(edges)):
        u = math.log(19.0) * (edges[j] - sl50) / spread
        tail = math.exp(-abs(u)) if abs(u) < 60 else 0.0
        height = (1.0 if u > 0 else tail) / (1 + tail)
        area = (u if u > 0 else 0.0) + math.log1p(tail)
        if j > 0:
            mean = (area - last_area) / (u - last_u)
            out[j - 1, 0] = mean
            out[j - 1, 2] = (last_height - height) / (edges[j] - edges[j - 1])
            out[j - 1, 3] = (mean - (u * height - last_u * last_height) / (u - last_u)) / spread
        last_u, last_height, last_area = u, height, area
    return out


@subroutine
def _survival(z: Floats, times: Floats, out: Floats) -> None:
    """Put exp(−z × time) in `out`, to 15 figures, in arithmetic that vectorises."""
    for j in range(len(out)):
        x = max(-z[j] * times[j], -700.0)
        halvings = np.floor(0.5 - x * (1 / math.log(2)))
        # ln 2 is split in two, so that its multiple is exact.
        rest = x + halvings * 0.693145751953125 + halvings * 1.4286068203094173e-06
        series = 0.0
        for n in range(13):
            series = series * rest + EXP_SERIES[n]
        scale = np.int64((1023 - np.int64(halvings)) << 52).view(np.float64)
        out[j] = series * scale if x > -700 else 0.0


@subroutine
def _numbers_by_group(model: LbsprModel, f_over_m: float, selected: Floats, eggs: Floats) -> Floats:
    numbers, cells = np.zeros(selected.shape), len(selected)
    table, fecundity, m, f = model.table, model.eggs, model.m, model.m * f_over_m
    z, over_z, survival = np.empty(cells), np.empty(cells), np.empty(cells)
    for j in range(cells):
        z[j] = m + f * selected[j, 0]
        over_z[j] = 1 / z[j]
    laid = laid1 = laid2 = laid3 = 0.0
    for group in range(len(table)):
        _survival(z, table[group], survival)
        alive = model.recruits[group]
        past1 = past2 = past3 = 0.0  # Derivatives of the mortality met so far.
        for j in range(cells):
            time, each = table[group, j], fecundity[group, j]
            z1, z2, z3 = (m + f) * selected[j, 0], f * selected[j, 2], f * selected[j, 3]
            survivors = alive * survival[j]
            here = (alive - survivors) * over_z[j]
            by_z = (survivors * time - here) * over_z[j]
            row = here, by_z * z1 - here * past1, by_z * z2 - here * past2, by_z * z3 - here * past3
            for i in range(4):
                numbers[j, i] += row[i]
            laid, laid1 = laid + row[0] * each, laid1 + row[1] * each
            laid2, laid3 = laid2 + row[2] * each, laid3 + row[3] * each
            past1, past2, past3 = past1 + z1 * time, past2 + z2 * time, past3 + z3 * time
            alive = survivors
            if alive == 0:
                break
    eggs[0], eggs[1], eggs[2], eggs[3] = laid, laid1, laid2, laid3
    return numbers


@subroutine
def _numbers_by_age(model: LbsprModel, f_over_m: float, selected: Floats, eggs: Floats) -> Floats:
    at_age = np.dot(model.table, selected)
    alive = np.zeros(at_age.shape)
    m, f = model.m, model.m * f_over_m
    past = past1 = past2 = past3 = 0.0
    for age in range(len(alive)):
        here = math.exp(-past)
        row = here, -here * past1, -here * past2, -here * past3
        for i in range(4):
            alive[age, i] = row[i]
            eggs[i] += row[i] * model.eggs[age, 0]
        past, past1 = past + m + f * at_age[age, 0], past1 + (m + f) * at_age[age, 0]
        past2, past3 = past2 + f * at_age[age, 2], past3 + f * at_age[age, 3]
    numbers: Floats = np.dot(model.table.T, alive)
    return numbers


@kernel
def predict(model: LbsprModel, theta: Floats) -> tuple[Floats, Floats]:
    """Return the rows of relative catch in each cell, and the row of eggs per recruit."""
    selected = _selectivity(model.edges, theta[1], theta[2])
    eggs = np.zeros(4)
    if model.by_age:
        catch = _numbers_by_age(model, math.expm1(theta[0]), selected, eggs)
    else:
        catch = _numbers_by_group(model, math.expm1(theta[0]), selected, eggs)
    for j in range(len(catch)):
        for i in range(1, 4):
            catch[j, i] = catch[j, i] * selected[j, 0] + catch[j, 0] * selected[j, i]
        catch[j, 0] *= selected[j, 0]
    return catch, eggs


@subroutine
def _share(catch: Floats, first: int, stop: int, total: Floats, slope: Floats) -> float:
    """Return the share of the catch in a run of cells, and put its derivatives in `slope`."""
    share = one = two = three = 0.0
    for j in range(first, stop):
        share, one = share + catch[j, 0], one + catch[j, 1]
        two, three = two + catch[j, 2], three + catch[j, 3]
    share /= total[0]
    slope[0] = (one - share * total[1]) / total[0]
    slope[1] = (two - share * total[2]) / total[0]
    slope[2] = (three - share * total[3]) / total[0]
    return float(share + LEAST_SHARE)


@kernel
def likelihood(problem: Problem, theta: Floats) -> tuple[float, tuple[Floats, Floats]]:
    """Return, for one fish, the negative log-likelihood, its gradient and Fisher's information."""
    model, observed = problem
    catch = predict(model, theta)[0]
    total, slope, gradient, information = np.zeros(4), np.zeros(3), np.zeros(3), np.zeros((3, 3))
    for j in range(len(catch)):
        for i in range(4):
            total[i] += catch[j, i]
    nll = 0.0
    for c in range(len(observed.shares)):
        share = _share(catch, observed.first[c], observed.stop[c], total, slope)
        nll -= observed.shares[c] * math.log(share)
        for i in range(3):
            gradient[i] -= observed.shares[c] / share * slope[i]
    for c in range(len(observed.breaks) - 1):
        weight = 1 / _share(catch, observed.breaks[c], observed.breaks[c + 1], total, slope)
        for i in range(3):
            for k in range(3):
                information[i, k] += weight * slope[i] * slope[k]
    return nll, (gradient, information)


@kernel
def hessian(problem: Problem, theta: Floats, gradient: Floats) -> Floats:
    """Return the Hessian for one fish, by differences from the gradient at `theta`."""
    out, moved = np.zeros((3, 3)), np.zeros(3)
    for i in range(3):
        step = 1e-6 if i == 0 else 1e-5 * theta[2]
        for k in range(3):
            moved[k] = theta[k] + (step if k == i else 0.0)
        beside = likelihood(problem, moved)[1][0]
        for k in range(3):
            half = (beside[k] - gradient[k]) / step / 2
            out[i, k] += half
            out[k, i] += half
    return out


@kernel
def _derivatives(
    problem: Problem, theta: Floats, known: tuple[Floats, Floats], gradient: Floats, matrix: Floats
) -> None:
    for i in range(3):
        gradient[i] = known[0][i]
        for k in range(3):
            matrix[i, k] = known[1][i, k]


@kernel
def _step_length(problem: Problem, theta: Floats, step: Floats) -> float:
    # The spread may fall to a quarter at most: a search that jumps to a knife edge can stick there.
    return float(1 / max(1.0, abs(step[0]), -step[2] / (0.75 * theta[2])))


_minimize = kernel(solver(likelihood, _derivatives, step_length=_step_length, hessian=hessian))


def solve(problem: Problem, theta: Floats) -> tuple[float, bool]:
    """Move `theta` to a minimum within the bounds. Return the nll, and whether it converged."""
    nll, remaining = _minimize(problem, theta, np.array(LOWER), np.array(UPPER), SETTINGS)
    return nll, remaining < STALLED_TOLERANCE
