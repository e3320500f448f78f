"""A compiled, damped Newton (Levenberg-Marquardt) solver for parameters with bounds.

The loops are written out because numba compiles array expressions slowly.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mse.utils.arrays import Bools, Floats
from mse.utils.jit import light_subroutine, subroutine

MAX_DAMPING = 1e20


class Settings(NamedTuple):
    """When to stop and how to damp. Where there are several minima, these decide which is found."""

    # Stop when a full step predicts a smaller fall than this,
    tolerance: float = 1e-8
    # or a step lowers the objective by less than this share of it.
    relative_tolerance: float = 0.0
    max_trials: int = 200
    # Added to the curvature's diagonal in a full step, in case the curvature is singular.
    ridge: float = 1e-6
    # Scale each parameter's damping by its curvature plus a floor (Marquardt), or not (Levenberg).
    scaled: bool = True
    scale_floor: float = 1e-3
    first_damping: float = 1e-3
    # Factors on the damping after a step is accepted or rejected, and its least after a rejection.
    decrease: float = 0.1
    increase: float = 10.0
    retry_damping: float = 1e-4
    # Decrease it less after a step that falls short of its prediction (Nielsen's rule).
    use_gain_ratio: bool = False
    # Let the step, not just the gradient, decide which parameters stay on their bounds.
    exact_active_set: bool = False


Minimize: TypeAlias = Callable[[Any, Floats, Floats, Floats, Settings], tuple[float, float]]


def solver(
    objective: Callable[[Any, Floats], tuple[float, Any]],
    derivatives: Callable[[Any, Floats, Any, Floats, Floats], None],
    *,
    step_length: Callable[[Any, Floats, Floats], float] | None = None,
    correct_trial: Callable[[Any, Any, Floats, Floats], bool] | None = None,
    hessian: Callable[[Any, Floats, Floats], Floats] | None = None,
) -> Minimize:
    """Return a minimiser for kernels to call. Call this once, at the top level of a module.

    Every argument is compiled, and takes first a `problem`: any value that numba accepts.

    Parameters
    ----------
    objective
        ``(problem, theta) -> (value, state)``. `state` is whatever `derivatives` can reuse. An
        infinite or NaN value rejects `theta`.
    derivatives
        ``(problem, theta, state, gradient, curvature)`` fills in the last two. `curvature` must be
        positive semi-definite, like Fisher's information or the Gauss-Newton matrix.
    step_length
        ``(problem, theta, step) -> share`` of the step to try, at most 1.
    correct_trial
        ``(problem, state, step, trial) -> changed`` may move, within the bounds, a trial point
        that gave less than half of the predicted fall. `state` is that of the step's start.
    hessian
        ``(problem, theta, gradient) -> matrix``, to replace `curvature` while progress is slow.

    Returns
    -------
    Minimize
        ``(problem, theta, lower, upper, settings) -> (value, remaining)``, which moves `theta` from
        a start within the bounds to a local minimum. Equal bounds fix a parameter. `remaining` is
        the fall that a further full step predicts, so it is small if the search converged. It is
        infinite if the start is rejected, or if `settings.tolerance` is 0.
    """

    @subroutine
    def minimize(
        problem: Any, theta: Floats, lower: Floats, upper: Floats, settings: Settings
    ) -> tuple[float, float]:
        size = len(theta)
        gradient, added = np.empty(size), np.empty(size)
        step, trial = np.empty(size), np.empty(size)
        curvature = matrix = np.empty((size, size))
        held, factor = np.empty(size, np.bool_), np.empty((size, size))
        search = _Search(theta, lower, upper, gradient, added, step, held, factor)
        value, state = objective(problem, theta)
        damping, remaining, accepted, moved = settings.first_damping, math.inf, 0, True
        if not value < math.inf:
            return math.inf, math.inf
        for trials in range(settings.max_trials + 1):
            if moved:
                derivatives(problem, theta, state, gradient, curvature)
                before = remaining
                if settings.tolerance > 0:
                    for i in range(size):
                        added[i] = settings.ridge
                    remaining = _bounded_step(search, curvature, settings.exact_active_set)[0]
                if remaining < settings.tolerance:
                    break
                if hessian is not None:
                    # Fisher scoring is cheap and safe far away, but slow where a model fits badly.
                    slow = accepted >= 4 and remaining > before / 4
                    matrix = hessian(problem, theta, gradient) if slow else curvature
            if trials == settings.max_trials or damping > MAX_DAMPING:
                break

            for i in range(size):
                scale = curvature[i, i] + settings.scale_floor
                added[i] = settings.ridge + damping * scale if settings.scaled else damping
            predicted, definite = _bounded_step(search, matrix, settings.exact_active_set)
            moved = False
            # Only a Hessian can be indefinite by more than rounding.
            if predicted > 0 and (definite or hessian is None):
                share = 1.0 if step_length is None else step_length(problem, theta, step)
                predicted *= share * (2 - share)
                for i in range(size):
                    step[i] *= share
                    trial[i] = min(max(theta[i] + step[i], lower[i]), upper[i])
                trial_value, trial_state = objective(problem, trial)
                if correct_trial is not None:
                    poor = not value - trial_value > predicted / 2
                    if poor and correct_trial(problem, state, step, trial):
                        trial_value, trial_state = objective(problem, trial)
                moved = trial_value < value
            if not moved:
                damping = max(settings.increase * damping, settings.retry_damping)
                continue

            fall, value, state = value - trial_value, trial_value, trial_state
            accepted += 1
            for i in range(size):
                theta[i] = trial[i]
            if fall < settings.relative_tolerance * abs(value):
                break
            by_ratio = 1 - (2 * fall / predicted - 1) ** 3 if settings.use_gain_ratio else 0.0
            damping *= max(settings.decrease, by_ratio)
        return value, remaining

    return minimize


class _Search(NamedTuple):
    """A search's arrays. `added` goes on the curvature's diagonal; `held` parameters stay put."""

    theta: Floats
    lower: Floats
    upper: Floats
    gradient: Floats
    added: Floats
    step: Floats
    held: Bools
    factor: Floats


@light_subroutine
def _bounded_step(search: _Search, curvature: Floats, exact: bool) -> tuple[float, bool]:
    """Fill in the step of the parameters that are not held on a bound.

    Return the fall that it predicts, and whether the damped curvature is positive definite.
    """
    theta, lower, upper, gradient, added, step, held, factor = search
    size = len(theta)
    for i in range(size):
        held[i] = theta[i] <= lower[i] if gradient[i] > 0 else theta[i] >= upper[i]
    for _ in range(size * size + 1):
        # Factorise as L D L'. `factor` has L below its diagonal, 1/D on it, and D L' above.
        definite = True
        for i in range(size):
            pivot, right = curvature[i, i] + added[i], -gradient[i]
            for j in range(i):
                entry = curvature[i, j]
                for k in range(j):
                    entry -= factor[k, i] * factor[j, k]
                factor[j, i], factor[i, j] = entry, entry * factor[j, j]
                pivot, right = pivot - entry * factor[i, j], right - factor[i, j] * step[j]
            definite &= held[i] or pivot > 0
            factor[i, i], step[i] = 1 / pivot if pivot > 0 and not held[i] else 0.0, right
        for i in range(size - 1, -1, -1):
            for j in range(i + 1, size):
                step[i] -= factor[i, j] * step[j]
            step[i] *= factor[i, i]
        # Hold the first parameter that the step would push out, or free one that it pulls in.
        for i in range(size if exact else 0):
            pull = step[i]
            if held[i]:
                pull = -gradient[i]
                for j in range(size):
                    pull -= curvature[i, j] * step[j]
            if held[i] != (theta[i] <= lower[i] if pull < 0 else theta[i] >= upper[i]):
                held[i] = not held[i]
                break
        else:
            break
    fall = 0.0
    for i in range(size):
        fall -= gradient[i] * step[i] / 2
    return fall, definite
