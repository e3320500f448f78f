"""Find the posterior's mode, and sample it with nutpie's No-U-Turn sampler."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy.optimize import minimize

from mse.simulation.conditioning.bayesian import layout as at
from mse.simulation.conditioning.bayesian.model import Model, Reference, first_model
from mse.simulation.conditioning.bayesian.posterior import log_posterior
from mse.simulation.conditioning.bayesian.priors import (
    PriorDraws,
    acting_prior,
    set_priors,
    size_range,
)
from mse.simulation.conditioning.bayesian.problem import Problem
from mse.utils.arrays import Floats

CHAINS = 4
CURVATURES = 24  # draws at which the posterior's curvature is measured
WIDEST = 1.5  # standard deviations along any axis of the first guess at the posterior's shape

LogDensity = Callable[[Floats], tuple[float, Floats]]


@attrs.frozen(eq=False)
class Mode:
    """A model, its best parameters, and axes along which its posterior is near standard normal."""

    model: Model
    x: Floats
    axes: Floats


def density(
    model: Model, centre: Floats, axes: Floats, evidence: at.Evidence | None = None
) -> LogDensity:
    """Return the log posterior as a function of a position along some axes."""
    fixed = (
        model.biology,
        model.fishing,
        evidence or model.evidence,
        centre,
        np.ascontiguousarray(axes),
    )
    log_posterior(*fixed, np.zeros(len(axes)))
    # Telling the types of some fifty arrays anew would add a fifth to each call.
    compiled = getattr(log_posterior, "overloads", None)
    call: Any = (
        next(iter(compiled.values())).entry_point
        if compiled and len(compiled) == 1
        else log_posterior
    )
    return lambda position: call(*fixed, position)


def climb(
    model: Model,
    centre: Floats,
    axes: Floats,
    evidence: at.Evidence | None = None,
    steps: int = 3000,
) -> Floats:
    """Return the best parameters that can be reached along some axes."""
    function = density(model, centre, axes, evidence)

    def negative(position: Floats) -> tuple[float, Floats]:
        value, gradient = function(position)
        return min(-value, 1e12), -gradient

    options: Any = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-9, "maxcor": 20}
    found = minimize(negative, np.zeros(len(axes)), jac=True, method="L-BFGS-B", options=options)
    return np.asarray(centre + found.x @ axes)


def _axes_at(model: Model, points: Floats) -> Floats:
    """Return axes that whiten the posterior's mean curvature at a point, or at rows of them."""
    steps = 1e-4 * np.eye(model.size)
    differences = [
        [model.history(x - each).gradient - model.history(x + each).gradient for each in steps]
        for x in np.atleast_2d(points)
    ]
    hessian = np.nan_to_num(differences).mean(axis=0) / 2e-4
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    # The symmetric root keeps each axis near its own parameter, which the sampler then rescales.
    return np.asarray(
        directions / np.sqrt(np.maximum(np.abs(curvatures), WIDEST**-2)) @ directions.T
    )


def _about(model: Model, x: Floats, solve: bool) -> tuple[Model, Floats]:
    """Return the model about the history of some parameters, and those parameters in it."""
    history = model.history(x, solve)
    moved = Model(model.problem, Reference(history.f, history.signals[at.EXPLOITABLE_SIGNAL]))
    return moved, np.r_[x[: model.first_f], np.zeros(moved.size - model.first_f)]


def find_mode(problem: Problem) -> tuple[Mode, PriorDraws]:
    """Return the posterior's mode, and draws from the prior."""
    model = first_model(problem)
    set_priors(model)
    starts = [np.r_[each, np.zeros(model.size - 1)] for each in np.linspace(*size_range(model), 60)]
    scores = np.nan_to_num(
        [model.history(each, solve=True).by_source.sum() for each in starts], nan=-math.inf
    )
    model, x = _about(model, starts[int(scores.argmax())], solve=True)
    # The fleets' shares and the typical F are part of the model, so it is built again at the mode.
    set_priors(model)
    scales = np.where(
        np.arange(model.size) >= model.first_f, problem.observed.options.catch_cv, 0.5
    )
    scales[0] = 0.1
    model, x = _about(model, climb(model, x, np.diag(scales), steps=500), solve=False)
    prior, _ = acting_prior(model, np.random.default_rng([problem.seed, 1]))
    for _ in range(2):
        x = climb(model, x, _axes_at(model, x), steps=300)
    return Mode(model, x, _axes_at(model, x)), prior


def recentred(mode: Mode, draws: Floats) -> Mode:
    """Return the same model, with a centre and axes that suit some draws from its posterior.

    With many deviations and unknown errors, the mode can lie far from where the probability is.
    """
    some = draws[np.linspace(0, len(draws) - 1, CURVATURES).astype(int)]
    return Mode(mode.model, draws.mean(axis=0), _axes_at(mode.model, some))


def sample(
    mode: Mode,
    draws: int,
    tune: int,
    care: tuple[float, int],
    seed: int,
    cores: int,
    tell: Callable[[int], None],
) -> tuple[Floats, int]:
    """Return parameters by chain and draw, and the divergences.

    `care` is the target for acceptance, and the least depth of a tree. `tell` hears of new draws.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its next version
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

    function, size, kept = density(mode.model, mode.x, mode.axes), len(mode.x), [0] * CHAINS

    def recorder(_: int, __: int, chain: int) -> Callable[[Floats], dict[str, Floats]]:
        def record(position: Floats) -> dict[str, Floats]:
            kept[chain] += 1
            return {"position": np.array(position)}

        return record

    def start(own_seed: int) -> Floats:
        return 0.5 * np.random.default_rng(own_seed).standard_normal(size)

    model = from_pyfunc(
        size,
        lambda: function,
        recorder,
        [np.dtype(np.float64)],
        [(size,)],
        ["position"],
        make_initial_point_fn=start,
    )
    running = nutpie.sample(
        model,
        draws=draws,
        tune=tune,
        chains=CHAINS,
        cores=min(cores, CHAINS),
        seed=seed,
        target_accept=care[0],
        mindepth=care[1],
        maxdepth=8,
        progress_bar=False,
        save_warmup=False,
        blocking=False,
    )
    try:
        told = 0
        while True:
            try:
                trace = running.wait(timeout=0.25)
                break
            except TimeoutError:
                tell((now := sum(kept)) - told)
                told = now
    except BaseException:
        running.cancel()
        raise
    return mode.x + trace.posterior["position"].to_numpy() @ mode.axes, int(
        trace.sample_stats["diverging"].sum()
    )


def convergence(values: Floats) -> tuple[float, float]:
    """Return Vehtari et al.'s (2021) effective draws and R-hat, of values by chain and draw."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        if np.ptp(values) == 0:
            return float(values.size), 1.0
        return float(arviz.ess(values)), float(arviz.rhat(values))  # type: ignore[no-untyped-call]
