"""The model's likelihood, with its states integrated out by Laplace's method.

The states are ln(B/K) and ln F at each step. Only a year's catch joins steps that are not
neighbours, so one running sum carries it, and a Newton step takes time in proportion to the steps.
"""

import math
from typing import NamedTuple

import numpy as np

from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel, subroutine

# The logs of the parameters. Each index then adds two: q·K, and its error over the process's.
MSY, B0, SHAPE, SIGMA_B, SIGMA_F, CATCH_RATIO, FIRST_INDEX = range(7)
# The rows of `Model.priors`, which has a column for each parameter and a last one for r.
MEDIAN, SPREAD, LOWEST, HIGHEST = range(4)
VAGUE_START = (-0.2234, 10.0)  # the mean and SD of each first state
BOUND_STIFFNESS = 50.0
DIFFERENCE = 1e-6
HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


class StateSpaceModel(NamedTuple):
    """The data and the priors. A catch is NaN where it is unknown, and `fished` is 0 where none.

    Each index value has a column in `seen` (its step, and which index), and in `values` (its log,
    and its relative error), in order of step. `start` is the prior of the first ln(B/K).
    """

    steps: int
    log_catch: Floats
    fished: Floats
    seen: Ints
    values: Floats
    start: Floats
    priors: Floats


@subroutine
def log_r(theta: Floats) -> float:
    """Return the log of the intrinsic growth rate, m/K · n^(n/(n − 1))."""
    log_n = theta[SHAPE] if theta[SHAPE] != 0 else 1e-12
    return float(theta[MSY] - theta[B0] - log_n / math.expm1(-log_n))


@kernel
def newton_step(
    model: StateSpaceModel, theta: Floats, x: Floats, tilt: Floats, exact: float, step: Floats
) -> tuple[float, float]:
    """Fill in the Newton step of the states `x`. Return their nll, and Laplace's addition to it.

    `tilt` is added to the gradient. With `exact` at 0 the Hessian is Gauss-Newton's, which is
    always positive definite. If the exact one is not, the addition is NaN and there is no step.
    """
    steps, size, dt = model.steps, len(x), 1 / model.steps
    power, r = math.expm1(theta[SHAPE] if theta[SHAPE] != 0 else 1e-12), math.exp(log_r(theta))
    q_b, q_f = math.exp(2 * theta[SIGMA_B]) * dt, math.exp(2 * theta[SIGMA_F]) * dt
    log_sigma_c = theta[SIGMA_F] + theta[CATCH_RATIO]
    weight = math.exp(-2 * log_sigma_c)
    kept = np.empty((size, 13))
    # The cost of all that follows, as a quadratic in b, f and s, the year's change in log catch.
    bb = bf = ff = v_b = v_f = nll = log_det = 0.0
    product, last = 1.0, model.seen.shape[1] - 1
    for year in range(len(model.log_catch) - 1, -1, -1):
        total = 0.0
        for i in range(year * steps, (year + 1) * steps):
            kept[i, 0] = model.fished[year] * math.exp(x[i, 1]) * dt
            kept[i, 1] = kept[i, 0] * math.exp(x[i, 0])
            total += kept[i, 1]
        bs = fs = ss = v_s = per_catch = 0.0
        if not math.isnan(model.log_catch[year]):
            miss, per_catch = model.log_catch[year] - theta[B0] - math.log(total), 1 / total
            nll += 0.5 * weight * miss * miss + log_sigma_c + HALF_LOG_2PI
            ss, v_s = weight * (1 + exact * miss), -weight * miss
        curvature = exact * v_s
        for i in range((year + 1) * steps - 1, year * steps - 1, -1):
            taken, share, crowding = kept[i, 0], kept[i, 1] * per_catch, math.expm1(power * x[i, 0])
            e_b = e_f = 0.0
            if i < size - 1:
                e_b = x[i + 1, 0] - x[i, 0] + r * dt * crowding / power + taken + 0.5 * q_b
                e_f = x[i + 1, 1] - x[i, 1]
            nll += 0.5 * (e_b * e_b / q_b + e_f * e_f / q_f)
            # Choose the step's two noises. In this form a small variance loses no precision.
            det = (1 + q_b * bb) * (1 + q_f * ff) - q_b * q_f * bf * bf
            product *= det if det > 0 and 1 + q_b * bb > 0 else math.nan
            m_b, m_f = q_b * (1 + q_f * ff) / det, q_f * (1 + q_b * bb) / det
            m_x = -q_b * q_f * bf / det
            u_b, u_f, u_s = m_b * bb + m_x * bf, m_b * bf + m_x * ff, m_b * bs + m_x * fs
            w_b, w_f, w_s = m_x * bb + m_f * bf, m_x * bf + m_f * ff, m_x * bs + m_f * fs
            u, w = m_b * v_b + m_x * v_f, m_x * v_b + m_f * v_f
            v_b, v_f, v_s = v_b - bb * u - bf * w, v_f - bf * u - ff * w, v_s - bs * u - fs * w
            ss -= bs * u_s + fs * w_s
            bs, fs = bs - bb * u_s - bf * w_s, fs - bf * u_s - ff * w_s
            bb, bf, ff = (
                bb - bb * u_b - bf * w_b,
                bf - bb * u_f - bf * w_f,
                ff - bf * u_f - ff * w_f,
            )
            slope = 1 - r * dt * (1 + crowding)
            kept[i, 1], kept[i, 2], kept[i, 3], kept[i, 4] = share, slope, e_b, e_f
            kept[i, 5], kept[i, 6], kept[i, 7], kept[i, 8] = u_b, u_f, u_s, u
            kept[i, 9], kept[i, 10], kept[i, 11], kept[i, 12] = w_b, w_f, w_s, w
            # Go back through the dynamics: b' = slope·b − taken·f, and s' = s + share·(b + f).
            v_b, v_f = v_b - bb * e_b - bf * e_f, v_f - bf * e_b - ff * e_f
            v_s -= bs * e_b + fs * e_f
            v_b, v_f = slope * v_b + share * v_s, v_f - taken * v_b + share * v_s
            v_b, v_f = v_b + tilt[i, 0], v_f + tilt[i, 1]
            f_b, f_f = bf - taken * bb + share * bs, ff - taken * bf + share * fs
            b_b = slope * bb + share * bs
            bs, fs = slope * bs + share * ss, fs - taken * bs + share * ss
            bend, own = exact * e_b / q_b, curvature * share
            bb = slope * b_b + share * bs + own + bend * power * (1 - slope)
            bf = slope * f_b + share * fs + own
            ff = f_f - taken * f_b + share * fs + own + bend * taken
            while last >= 0 and model.seen[0, last] == i:
                first = FIRST_INDEX + 2 * model.seen[1, last]
                sigma = math.exp(theta[SIGMA_B] + theta[first + 1]) * model.values[1, last]
                miss = (model.values[0, last] - theta[first] - x[i, 0]) / sigma
                nll += 0.5 * miss * miss + math.log(sigma) + HALF_LOG_2PI
                bb, v_b, last = bb + 1 / (sigma * sigma), v_b - miss / sigma, last - 1
        log_det, product = log_det + math.log(product), 1.0
    sd_b, sd_f = model.start[1], VAGUE_START[1]
    z_b, z_f = (x[0, 0] - model.start[0]) / sd_b, (x[0, 1] - VAGUE_START[0]) / sd_f
    nll += 0.5 * (z_b * z_b + z_f * z_f) + math.log(sd_b * sd_f)
    bb, ff = bb + 1 / (sd_b * sd_b), ff + 1 / (sd_f * sd_f)
    v_b, v_f, det = v_b + z_b / sd_b, v_f + z_f / sd_f, bb * ff - bf * bf
    if not (det > 0 and bb > 0 and math.isfinite(log_det)):
        return nll, math.nan
    b, f, s = (bf * v_f - ff * v_b) / det, (bf * v_b - bb * v_f) / det, 0.0
    for i in range(size):
        step[i, 0], step[i, 1] = b, f
        s += kept[i, 1] * (b + f)
        b, f = kept[i, 2] * b - kept[i, 0] * f - kept[i, 3], f - kept[i, 4]
        u = kept[i, 5] * b + kept[i, 6] * f + kept[i, 7] * s + kept[i, 8]
        f -= kept[i, 9] * b + kept[i, 10] * f + kept[i, 11] * s + kept[i, 12]
        b, s = b - u, s if (i + 1) % steps else 0.0
    return nll, 0.5 * (log_det + math.log(det))


@subroutine
def _move(x: Floats, step: Floats, share: float, into: Floats) -> None:
    for i in range(len(x)):
        into[i, 0], into[i, 1] = x[i, 0] + share * step[i, 0], x[i, 1] + share * step[i, 1]


@subroutine
def _priors(priors: Floats, theta: Floats) -> float:
    total = 0.0
    for j in range(len(theta) + 1):
        value, sd = log_r(theta), priors[SPREAD, j]
        if j < len(theta):
            value = theta[j]
        if sd > 0:
            total += 0.5 * ((value - priors[MEDIAN, j]) / sd) ** 2 + math.log(sd) + HALF_LOG_2PI
        beyond = max(max(priors[LOWEST, j] - value, value - priors[HIGHEST, j]), 0.0)
        total += BOUND_STIFFNESS * beyond * beyond
    return total


@kernel
def objective(model: StateSpaceModel, theta: Floats, x: Floats) -> float:
    """Move the states to their mode, and return the parameters' nll with their priors, or inf."""
    tilt, step, taken = np.zeros(x.shape), np.zeros(x.shape), np.zeros(x.shape)
    before, share, is_close = math.inf, 0.0, False
    for _ in range(200):
        nll, addition = newton_step(model, theta, x, tilt, 1.0, step)
        if is_close and not math.isnan(addition):
            return nll + addition + _priors(model.priors, theta)
        if not nll <= before + 1e-9:
            if share < 1e-6:
                break
            share /= 2
            _move(x, taken, -share, x)
            continue
        if math.isnan(addition) and math.isnan(newton_step(model, theta, x, tilt, 0.0, step)[1]):
            break
        longest = 0.0
        for i in range(len(x)):
            longest = max(longest, max(abs(step[i, 0]), abs(step[i, 1])))
        before, share, is_close = nll, min(1.0, 2 / longest), longest < 1e-6
        step, taken = taken, step
        _move(x, taken, share, x)
    return math.inf


@kernel
def gradient(model: StateSpaceModel, theta: Floats, x: Floats, value: float, free: Ints) -> Floats:
    """Return the objective's slope in the `free` parameters, given its `value` and the mode `x`."""
    tilt, step, moved = np.zeros(x.shape), np.zeros(x.shape), np.zeros(x.shape)
    slopes = np.zeros(len(free))
    for place in range(len(free)):
        usual = theta[free[place]]
        theta[free[place]] += DIFFERENCE
        # So small a change needs only one Newton step to find the new mode.
        newton_step(model, theta, x, tilt, 1.0, step)
        _move(x, step, 1.0, moved)
        nll, addition = newton_step(model, theta, moved, tilt, 1.0, step)
        slopes[place] = (nll + addition + _priors(model.priors, theta) - value) / DIFFERENCE
        theta[free[place]] = usual
    return slopes
