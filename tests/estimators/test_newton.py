"""The shared solver, held to SciPy on problems that have nothing to do with fish."""

import math

import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize

from estimators.newton import Settings, solver
from mse.utils.jit import kernel

TIGHT = Settings(tolerance=1e-12)
RULES = {
    "marquardt": TIGHT,
    "levenberg": TIGHT._replace(scaled=False, use_gain_ratio=True, exact_active_set=True),
    "relative": TIGHT._replace(tolerance=0.0, relative_tolerance=1e-14),
}


@kernel
def regression(problem, theta):
    """Return a Poisson or a normal regression's negative log-likelihood, and its means."""
    poisson, x, y = problem
    nll, means = 0.0, np.empty(len(y))
    for row in range(len(y)):
        linear = 0.0
        for i in range(len(theta)):
            linear += x[row, i] * theta[i]
        means[row] = math.exp(linear) if poisson else linear
        nll += means[row] - y[row] * linear if poisson else (linear - y[row]) ** 2 / 2
    return nll, means


@kernel
def derivatives(problem, theta, means, gradient, curvature):
    poisson, x, y = problem
    for i in range(len(theta)):
        gradient[i] = 0.0
        for row in range(len(y)):
            gradient[i] += x[row, i] * (means[row] - y[row])
        for j in range(len(theta)):
            curvature[i, j] = 0.0
            for row in range(len(y)):
                curvature[i, j] += x[row, i] * x[row, j] * (means[row] if poisson else 1.0)


solve = kernel(solver(regression, derivatives))


def problems(size):
    """Yield correlated predictors, the true linear predictor, and bounds that often bind."""
    rng = np.random.default_rng(size)
    for _ in range(20):
        x = (rng.normal(size=(40, size)) + rng.normal(size=(40, 1))) / (2 * math.sqrt(size))
        bounds = -rng.uniform(0, 1.5, size), rng.uniform(0, 1.5, size)
        yield rng, x, x @ rng.normal(size=size), bounds


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("size", [1, 2, 3, 5, 12])
def test_bounded_least_squares_matches_scipy(size, rules):
    on_bounds = 0
    for rng, x, linear, bounds in problems(size):
        y, theta = rng.normal(linear, 0.3), rng.uniform(*bounds)
        expected = lsq_linear(x, y, bounds, method="bvls", tol=1e-14)
        value, _ = solve((False, x, y), theta, *bounds, RULES[rules])
        assert value == pytest.approx(expected.cost, abs=1e-9)
        assert theta == pytest.approx(expected.x, abs=1e-5)
        on_bounds += expected.active_mask.any()
    assert on_bounds


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("size", [1, 2, 3, 5, 12])
def test_bounded_poisson_regression_matches_scipy(size, rules):
    def nll(theta, x, y):
        return np.exp(x @ theta).sum() - y @ x @ theta, (np.exp(x @ theta) - y) @ x

    for rng, x, linear, bounds in problems(size):
        y, theta = rng.poisson(np.exp(linear)).astype(float), rng.uniform(*bounds)
        expected = minimize(nll, theta, (x, y), jac=True, bounds=np.transpose(bounds), tol=1e-14)
        value, _ = solve((True, x, y), theta, *bounds, RULES[rules])
        assert value == pytest.approx(expected.fun, abs=1e-9)
        assert theta == pytest.approx(expected.x, abs=1e-5)


@pytest.mark.parametrize("rules", RULES)
def test_equal_bounds_fix_a_parameter(rules):
    _, x, y, _ = next(problems(3))
    theta, lower, upper = np.array([[0, 0.7, 0], [-np.inf, 0.7, -np.inf], [np.inf, 0.7, np.inf]])
    solve((False, x, y), theta, lower, upper, RULES[rules])
    assert theta[1] == 0.7
    assert theta[::2] == pytest.approx(np.linalg.lstsq(x[:, ::2], y - 0.7 * x[:, 1])[0], abs=1e-5)


def test_a_singular_problem_reaches_its_least_value():
    _, x, y, _ = next(problems(3))
    x[:, 2] = x[:, 1]
    value, remaining = solve((False, x, y), np.zeros(3), np.full(3, -9.0), np.full(3, 9.0), TIGHT)
    assert value == pytest.approx(np.sum((x @ np.linalg.lstsq(x, y)[0] - y) ** 2) / 2, abs=1e-9)
    assert remaining < TIGHT.tolerance


def test_a_search_cut_short_says_how_far_it_has_to_go():
    _, x, y, _ = next(problems(3))
    bounds = np.full(3, -np.inf), np.full(3, np.inf)
    value, remaining = solve((False, x, y), np.zeros(3), *bounds, TIGHT._replace(max_trials=0))
    # The data fit exactly and the objective is quadratic, so a full step would remove it all.
    assert value == pytest.approx(y @ y / 2)
    assert remaining == pytest.approx(value, rel=1e-5)


def test_a_start_with_no_finite_value_is_left_where_it_is():
    theta, problem = np.ones(1), (False, np.ones((2, 1)), np.array([1, np.nan]))
    assert solve(problem, theta, np.zeros(1), np.full(1, 2.0), TIGHT) == (math.inf, math.inf)
    assert theta[0] == 1
