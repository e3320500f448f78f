"""The search for the parameters' mode, and the errors of whatever follows from it."""

import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from estimators.state_space import kernel
from estimators.state_space.kernel import (
    FIRST_INDEX,
    StateSpaceModel,
    gradient,
    newton_step,
    objective,
)
from estimators.state_space.model import StateSpaceProblem
from mse import NoEstimateError
from mse.utils.arrays import Floats, Ints

COARSE = 4  # steps a year, at which every search begins
# MSY and b0 in mean catches, the mean depletion, and the process error.
STARTS = ((1.1, 12.0, 0.5, 0.1), (1.0, 30.0, 0.35, 0.05), (1.5, 6.0, 0.6, 0.2))
NUDGE = 2e-4  # in a parameter's log, for the curvature
WIDE_NUDGE = 2e-3  # to both sides, where rounding spoils the curvature from a `NUDGE`
ROUGHEST = 0.01  # the error that a curvature may have, as a share of itself
TOLERANCE = 1e-7  # the fall in the objective that another step would bring


@attrs.frozen(eq=False)
class Point:
    """Parameters, the states' mode under them, and the objective."""

    theta: Floats
    x: Floats
    value: float


@attrs.frozen(eq=False)
class StateSpaceFit:
    """A converged fit. `nudged` has a point for each free parameter, a `NUDGE` beyond the `best`.

    `rivals` are the ends of the searches from each starting value, with coarse steps.
    """

    problem: StateSpaceProblem
    model: StateSpaceModel
    best: Point
    nudged: tuple[Point, ...]
    covariance: Floats
    rivals: tuple[Point, ...] = ()

    def with_errors(self, logs: Callable[[Point], Floats]) -> tuple[Floats, Floats]:
        """Return some logs, and the part of their variances that the parameters' errors give."""
        values = logs(self.best)
        with np.errstate(invalid="ignore"):  # the log of a closed year's F has no slope
            slopes = np.array([logs(point) - values for point in self.nudged]) / NUDGE
        slopes = np.nan_to_num(slopes)
        return values, (slopes * (self.covariance @ slopes)).sum(axis=0)


def state_variance(model: StateSpaceModel, point: Point, weights: Floats) -> float:
    """Return the variance of a weighted sum of the states, were the parameters known."""
    # At the mode, the Newton step for a gradient of `weights` is minus the covariance times them.
    step = np.zeros(point.x.shape)
    newton_step(model, point.theta, point.x, weights, 1.0, step)
    return max(-float(np.vdot(weights, step)), 0.0)


def fit_model(problem: StateSpaceProblem, steps: int, every_start: bool = True) -> StateSpaceFit:
    """Return the best fit from all the starting values, or the first that converges."""
    model, free = problem.model(min(steps, COARSE))
    fits = []
    for start in _starts(model):
        fit = _converged(problem, model, free, start, 0.02 * np.eye(len(free)))
        if fit:
            fits.append(fit)
            if not every_start:
                break
    rivals = tuple(fit.best for fit in fits)
    for coarse_fit in sorted(fits, key=lambda fit: fit.best.value):
        fit = _with_finer_steps(coarse_fit, steps) if steps > COARSE else coarse_fit
        if fit:
            return attrs.evolve(fit, rivals=rivals)
    raise NoEstimateError(
        "The fit did not converge. The data may have too little contrast: try shape = 2, or a "
        "prior on r or initial_depletion."
    )


def _with_finer_steps(coarse: StateSpaceFit, steps: int) -> StateSpaceFit | None:
    """Return the fit with more steps a year, starting from a coarse one, if it converges."""
    model, free = coarse.problem.model(steps)
    x = coarse.best.x
    times = np.arange(len(x) // COARSE * steps) * COARSE / steps
    finer_x = np.column_stack([np.interp(times, np.arange(len(x)), state) for state in x.T])
    start = _at(model, coarse.best.theta, finer_x)
    return _converged(coarse.problem, model, free, start, coarse.covariance)


def _at(model: StateSpaceModel, theta: Floats, near: Floats) -> Point:
    """Return the point at some parameters, searching for the states' mode from `near`."""
    x = near.copy()
    return Point(theta, x, objective(model, theta, x))


def _starts(model: StateSpaceModel) -> Iterator[Point]:
    """Yield a point for each of `STARTS`: a level stock, whose F gives the catches."""
    years = np.arange(len(model.log_catch))
    known = np.isfinite(model.log_catch)
    log_catch = np.repeat(np.interp(years, years[known], model.log_catch[known]), model.steps)
    for msy, b0, depletion, sigma in STARTS:
        theta = np.zeros(model.priors.shape[1] - 1)
        theta[:FIRST_INDEX] = np.log([msy, b0, 2, sigma, 0.2, 0.5])
        # Each index starts with a mean of 1, and an error of 0.2.
        theta[FIRST_INDEX::2] = -math.log(depletion)
        theta[FIRST_INDEX + 1 :: 2] = np.log(0.2 / sigma)
        # A parameter that is fixed, or has a firm prior, starts at its median.
        is_firm = model.priors[kernel.SPREAD, :-1] < 1
        theta = np.where(is_firm, model.priors[kernel.MEDIAN, :-1], theta)
        b = np.full(len(log_catch), math.log(depletion))
        yield _at(model, theta, np.column_stack([b, log_catch - b - math.log(b0)]))


def _converged(
    problem: StateSpaceProblem, model: StateSpaceModel, free: Ints, point: Point, covariance: Floats
) -> StateSpaceFit | None:
    """Return the fit from a start, if it ends at a minimum."""
    for _ in range(3):
        if not math.isfinite(point.value):
            break
        point = _descend(model, free, point, covariance)
        # Every row of the Hessian shares this point's error, so settle its states once more.
        point = _at(model, point.theta, point.x)
        slope = _slope(model, free, point)
        shifts = NUDGE * np.eye(len(point.theta))[free]
        nudged = tuple(_at(model, point.theta + shift, point.x) for shift in shifts)
        hessian = np.array([_slope(model, free, beside) - slope for beside in nudged]) / NUDGE
        if np.isfinite(hessian).all() and _is_rough(hessian):
            hessian = _wide_hessian(model, free, point)
        if not np.isfinite(hessian).all():
            break
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        # Away from a minimum, this positive definite stand-in starts the next descent.
        covariance = axes / np.maximum(np.abs(curvatures), 1e-4) @ axes.T
        if curvatures[0] > 0 and slope @ covariance @ slope < 1e-3:
            return StateSpaceFit(problem, model, point, nudged, covariance)
    return None


def _is_rough(hessian: Floats) -> bool:
    """Say whether a Hessian's error, which shows as a lack of symmetry, matters along any axis.

    An error term near zero makes the slopes noisy, and the noise can swamp a slight curvature.
    """
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    errors = axes.T @ (hessian - hessian.T) @ axes
    sizes = np.sqrt(np.abs(np.outer(curvatures, curvatures)))
    return bool((np.abs(errors) > ROUGHEST * sizes).any())


def _wide_hessian(model: StateSpaceModel, free: Ints, point: Point) -> Floats:
    """Return the Hessian by central differences, which cost twice as much and have less noise."""
    rows = []
    for shift in WIDE_NUDGE * np.eye(len(point.theta))[free]:
        above = _at(model, point.theta + shift, point.x)
        below = _at(model, point.theta - shift, point.x)
        rows.append(_slope(model, free, above) - _slope(model, free, below))
    return np.array(rows) / (2 * WIDE_NUDGE)


def _slope(model: StateSpaceModel, free: Ints, point: Point) -> Floats:
    return gradient(model, point.theta, point.x, point.value, free)


def _descend(model: StateSpaceModel, free: Ints, point: Point, inverse: Floats) -> Point:
    """Search by BFGS from a guess at the `inverse` Hessian. Return where it ends.

    SciPy's line search cannot step back from where the states have no mode.
    """
    slope = _slope(model, free, point)
    for _ in range(200):
        direction = -inverse @ slope
        if not -(slope @ direction) > 2 * TOLERANCE:
            break
        direction /= max(np.abs(direction).max(), 1.0)
        # Shorten the step until the objective falls by enough (Armijo's condition).
        for _ in range(12):
            theta = point.theta.copy()
            theta[free] += direction
            trial = _at(model, theta, point.x)
            if trial.value <= point.value + 1e-4 * (slope @ direction):
                break
            direction *= 0.3
        else:
            break
        point = trial
        last_slope = slope
        slope = _slope(model, free, point)
        change = slope - last_slope
        curvature = change @ direction
        if curvature > 0:
            turn = np.eye(len(free)) - np.outer(direction, change) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(direction, direction) / curvature
    return point
