"""The model's likelihood, with its states integrated out by Laplace's method.

The states `x` are b = ln(B/K) and f = ln F at each step. Only a year's catch joins steps that are
not neighbours, so one running sum carries it, and a Newton step takes time in proportion to the
steps.
"""

import math
from typing import NamedTuple

import numpy as np

from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel, light_subroutine, subroutine

# The logs of the parameters. Each index then adds two: q·K, and its error over the process's.
MSY, B0, SHAPE, SIGMA_B, SIGMA_F, CATCH_RATIO, FIRST_INDEX = range(7)
# The rows of `StateSpaceModel.priors`, which has a column for each parameter and a last one for r.
MEDIAN, SPREAD, LOWEST, HIGHEST = range(4)
# The columns of the states, and the rows of `StateSpaceModel.seen` and `StateSpaceModel.values`.
LOG_B, LOG_F = range(2)
STEP, WHICH_INDEX = range(2)
LOG_VALUE, RELATIVE_ERROR = range(2)
# The columns of what the backward pass of `newton_step` keeps of each step for the forward pass.
TAKEN, SHARE, SLOPE, NOISE_B, NOISE_F, U_B, U_F, U_S, U, W_B, W_F, W_S, W = range(13)

# The prior of each first state.
VAGUE_START_MEAN = -0.2234
VAGUE_START_SD = 10.0
BOUND_STIFFNESS = 50.0  # the penalty on the square of the distance beyond a soft bound
DIFFERENCE = 1e-6  # in a parameter's log, for the gradient
HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


class StateSpaceModel(NamedTuple):
    """The data and the priors. A catch is NaN where it is unknown, and `fished` is 0 where none.

    Each index value has a column in `seen` (its step, and which index), and in `values` (its log,
    and its relative error), in order of step. The first ln(B/K) has a normal prior.
    """

    steps: int
    log_catch: Floats
    fished: Floats
    seen: Ints
    values: Floats
    start_mean: float
    start_sd: float
    priors: Floats


@light_subroutine
def log_shape(theta: Floats) -> float:
    """Return the log of the shape n. Fox's n = 1 is a limit of the formulas, so it is avoided."""
    return float(theta[SHAPE]) if theta[SHAPE] != 0 else 1e-12


@subroutine
def log_r(theta: Floats) -> float:
    """Return the log of the intrinsic growth rate, m/K · n^(n/(n − 1))."""
    log_n = log_shape(theta)
    return float(theta[MSY] - theta[B0] - log_n / math.expm1(-log_n))


@kernel
def newton_step(
    model: StateSpaceModel, theta: Floats, x: Floats, tilt: Floats, exact: float, step: Floats
) -> tuple[float, float]:
    """Fill in the Newton step of the states `x`. Return their nll, and Laplace's addition to it.

    `tilt` is added to the gradient. With `exact` at 0 the Hessian is Gauss-Newton's, which is
    always positive definite. If the exact one is not, the addition is NaN and there is no step.

    This is dynamic programming. Going back in time, the nll of all that follows is kept as a
    quadratic in the changes to b, to f, and to s, the log of the year's catch so far. Its gradient
    is (v_b, v_f, v_s), and its second derivatives are bb, bf, bs, ff, fs and ss. At each step the
    two noises that minimise it are solved for: u is that of b, and w that of f.
    """
    steps = model.steps
    dt = 1 / steps
    power = math.expm1(log_shape(theta))  # n - 1
    r = math.exp(log_r(theta))
    # The variances of a step's noise in b and in f.
    q_b = math.exp(2 * theta[SIGMA_B]) * dt
    q_f = math.exp(2 * theta[SIGMA_F]) * dt
    log_sigma_catch = theta[SIGMA_F] + theta[CATCH_RATIO]
    catch_precision = math.exp(-2 * log_sigma_catch)

    kept = np.empty((len(x), W + 1))
    bb = bf = ff = v_b = v_f = 0.0
    nll = 0.0
    log_det = 0.0
    observation = model.seen.shape[1] - 1  # the latest index value that has not been counted
    for year in range(len(model.log_catch) - 1, -1, -1):
        # The year's catch, which starts the quadratic in s.
        catch = 0.0
        for i in range(year * steps, (year + 1) * steps):
            kept[i, TAKEN] = model.fished[year] * math.exp(x[i, LOG_F]) * dt
            kept[i, SHARE] = kept[i, TAKEN] * math.exp(x[i, LOG_B])  # not yet over the year's catch
            catch += kept[i, SHARE]
        bs = fs = ss = v_s = 0.0
        inverse_catch = 0.0
        if not math.isnan(model.log_catch[year]):
            miss = model.log_catch[year] - theta[B0] - math.log(catch)
            inverse_catch = 1 / catch
            nll += 0.5 * catch_precision * miss * miss + log_sigma_catch + HALF_LOG_2PI
            ss = catch_precision * (1 + exact * miss)
            v_s = -catch_precision * miss
        catch_curvature = exact * v_s

        year_det = 1.0  # a product, so that a year needs only one log
        for i in range((year + 1) * steps - 1, year * steps - 1, -1):
            # The noises that the states imply between this step and the next.
            taken = kept[i, TAKEN]
            share = kept[i, SHARE] * inverse_catch
            crowding = math.expm1(power * x[i, LOG_B])
            noise_b = 0.0
            noise_f = 0.0
            if i < len(x) - 1:
                change_in_b = x[i + 1, LOG_B] - x[i, LOG_B]
                noise_b = change_in_b + r * dt * crowding / power + taken + 0.5 * q_b
                noise_f = x[i + 1, LOG_F] - x[i, LOG_F]
            nll += 0.5 * (noise_b * noise_b / q_b + noise_f * noise_f / q_f)

            # Choose the step's two noises. In this form a small variance loses no precision.
            det = (1 + q_b * bb) * (1 + q_f * ff) - q_b * q_f * bf * bf
            is_definite = det > 0 and 1 + q_b * bb > 0
            year_det *= det if is_definite else math.nan
            # The inverse of the second derivatives in the two noises.
            inverse_bb = q_b * (1 + q_f * ff) / det
            inverse_ff = q_f * (1 + q_b * bb) / det
            inverse_bf = -q_b * q_f * bf / det
            # The best noises are -(u_b·b + u_f·f + u_s·s + u), and the same in w.
            u_b = inverse_bb * bb + inverse_bf * bf
            u_f = inverse_bb * bf + inverse_bf * ff
            u_s = inverse_bb * bs + inverse_bf * fs
            u = inverse_bb * v_b + inverse_bf * v_f
            w_b = inverse_bf * bb + inverse_ff * bf
            w_f = inverse_bf * bf + inverse_ff * ff
            w_s = inverse_bf * bs + inverse_ff * fs
            w = inverse_bf * v_b + inverse_ff * v_f

            # Put them into the quadratic. Every right-hand side is of the values before this block.
            v_b = v_b - bb * u - bf * w
            v_f = v_f - bf * u - ff * w
            v_s = v_s - bs * u - fs * w
            ss -= bs * u_s + fs * w_s
            bs = bs - bb * u_s - bf * w_s
            fs = fs - bf * u_s - ff * w_s
            ff = ff - bf * u_f - ff * w_f
            new_bf = bf - bb * u_f - bf * w_f
            bb = bb - bb * u_b - bf * w_b
            bf = new_bf

            slope = 1 - r * dt * (1 + crowding)
            kept[i, SHARE] = share
            kept[i, SLOPE] = slope
            kept[i, NOISE_B] = noise_b
            kept[i, NOISE_F] = noise_f
            kept[i, U_B] = u_b
            kept[i, U_F] = u_f
            kept[i, U_S] = u_s
            kept[i, U] = u
            kept[i, W_B] = w_b
            kept[i, W_F] = w_f
            kept[i, W_S] = w_s
            kept[i, W] = w

            # Go back through the dynamics: b' = slope·b − taken·f, and s' = s + share·(b + f).
            next_v_b = v_b - bb * noise_b - bf * noise_f
            next_v_f = v_f - bf * noise_b - ff * noise_f
            v_s -= bs * noise_b + fs * noise_f
            v_b = slope * next_v_b + share * v_s + tilt[i, LOG_B]
            v_f = next_v_f - taken * next_v_b + share * v_s + tilt[i, LOG_F]
            # These are mixed derivatives, by this step's state and then by the next step's.
            b_next_b = slope * bb + share * bs
            f_next_b = bf - taken * bb + share * bs
            f_next_f = ff - taken * bf + share * fs
            fs = fs - taken * bs + share * ss
            bs = slope * bs + share * ss
            # The curvature of the dynamics and of the catch, which Gauss-Newton leaves out.
            of_dynamics = exact * noise_b / q_b
            of_catch = catch_curvature * share
            bb = slope * b_next_b + share * bs + of_catch + of_dynamics * power * (1 - slope)
            bf = slope * f_next_b + share * fs + of_catch
            ff = f_next_f - taken * f_next_b + share * fs + of_catch + of_dynamics * taken

            # The index values that were taken at this step.
            while observation >= 0 and model.seen[STEP, observation] == i:
                q_place = FIRST_INDEX + 2 * model.seen[WHICH_INDEX, observation]
                sigma = math.exp(theta[SIGMA_B] + theta[q_place + 1])
                sigma *= model.values[RELATIVE_ERROR, observation]
                miss = (model.values[LOG_VALUE, observation] - theta[q_place] - x[i, LOG_B]) / sigma
                nll += 0.5 * miss * miss + math.log(sigma) + HALF_LOG_2PI
                bb += 1 / (sigma * sigma)
                v_b -= miss / sigma
                observation -= 1
        log_det += math.log(year_det)

    # The priors of the first states.
    sd_b = model.start_sd
    sd_f = VAGUE_START_SD
    z_b = (x[0, LOG_B] - model.start_mean) / sd_b
    z_f = (x[0, LOG_F] - VAGUE_START_MEAN) / sd_f
    nll += 0.5 * (z_b * z_b + z_f * z_f) + math.log(sd_b * sd_f)
    bb += 1 / (sd_b * sd_b)
    ff += 1 / (sd_f * sd_f)
    v_b += z_b / sd_b
    v_f += z_f / sd_f

    det = bb * ff - bf * bf
    if not (det > 0 and bb > 0 and math.isfinite(log_det)):
        return nll, math.nan
    _forward_pass(kept, steps, (bf * v_f - ff * v_b) / det, (bf * v_b - bb * v_f) / det, step)
    return nll, 0.5 * (log_det + math.log(det))


@light_subroutine
def _forward_pass(kept: Floats, steps: int, b: float, f: float, step: Floats) -> None:
    """Fill in the change to every state, from the changes `b` and `f` to the first ones."""
    s = 0.0
    for i in range(len(step)):
        step[i, LOG_B] = b
        step[i, LOG_F] = f
        s += kept[i, SHARE] * (b + f)
        b = kept[i, SLOPE] * b - kept[i, TAKEN] * f - kept[i, NOISE_B]
        f -= kept[i, NOISE_F]
        u = kept[i, U_B] * b + kept[i, U_F] * f + kept[i, U_S] * s + kept[i, U]
        w = kept[i, W_B] * b + kept[i, W_F] * f + kept[i, W_S] * s + kept[i, W]
        b -= u
        f -= w
        if (i + 1) % steps == 0:  # a new year starts a new catch
            s = 0.0


@subroutine
def _move(x: Floats, step: Floats, share: float, into: Floats) -> None:
    """Put the states `x`, moved by a share of a step, in `into`."""
    for i in range(len(x)):
        into[i, LOG_B] = x[i, LOG_B] + share * step[i, LOG_B]
        into[i, LOG_F] = x[i, LOG_F] + share * step[i, LOG_F]


@subroutine
def _priors(priors: Floats, theta: Floats) -> float:
    """Return the priors' negative log density, with the penalties beyond the soft bounds."""
    total = 0.0
    for j in range(len(theta) + 1):
        value = theta[j] if j < len(theta) else log_r(theta)
        sd = priors[SPREAD, j]
        if sd > 0:
            total += 0.5 * ((value - priors[MEDIAN, j]) / sd) ** 2 + math.log(sd) + HALF_LOG_2PI
        beyond = max(max(priors[LOWEST, j] - value, value - priors[HIGHEST, j]), 0.0)
        total += BOUND_STIFFNESS * beyond * beyond
    return total


@kernel
def objective(model: StateSpaceModel, theta: Floats, x: Floats) -> float:
    """Move the states to their mode, and return the parameters' nll with their priors, or inf."""
    tilt = np.zeros(x.shape)
    step = np.zeros(x.shape)
    last_step = np.zeros(x.shape)
    last_nll = math.inf
    share = 0.0  # of the last step, that was taken
    is_close = False
    for _ in range(200):
        nll, addition = newton_step(model, theta, x, tilt, 1.0, step)
        if is_close and not math.isnan(addition):
            return nll + addition + _priors(model.priors, theta)
        if not nll <= last_nll + 1e-9:
            # The last step made things worse, so take half of it back.
            if share < 1e-6:
                break
            share /= 2
            _move(x, last_step, -share, x)
            continue
        if math.isnan(addition):
            _, gauss_newton_addition = newton_step(model, theta, x, tilt, 0.0, step)
            if math.isnan(gauss_newton_addition):
                break
        longest = 0.0
        for i in range(len(x)):
            longest = max(longest, max(abs(step[i, LOG_B]), abs(step[i, LOG_F])))
        last_nll = nll
        is_close = longest < 1e-6
        share = min(1.0, 2 / longest)  # no state's log moves by more than 2
        step, last_step = last_step, step
        _move(x, last_step, share, x)
    return math.inf


@kernel
def gradient(model: StateSpaceModel, theta: Floats, x: Floats, value: float, free: Ints) -> Floats:
    """Return the objective's slope in the `free` parameters, given its `value` and the mode `x`."""
    tilt = np.zeros(x.shape)
    step = np.zeros(x.shape)
    moved = np.zeros(x.shape)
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
