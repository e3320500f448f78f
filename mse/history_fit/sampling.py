"""Find the posterior's mode, and sample it with nutpie's No-U-Turn sampler."""

import copy
import math
import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy.optimize import minimize

from mse.history_fit import layout as at
from mse.history_fit.model import HistoryModel, ReferenceHistory, first_model
from mse.history_fit.posterior import lag_at, log_posterior, stretch
from mse.history_fit.priors import (
    PriorDraws,
    acting_prior,
    set_priors,
    size_range,
)
from mse.history_fit.problem import HistoryProblem
from mse.utils.arrays import Floats

CHAINS = 4
CURVATURES = 24  # draws at which the posterior's curvature is measured
WIDEST = 1.5  # standard deviations along any axis of the first guess at the posterior's shape
STEADIER = 4  # divides the F at which half of the catch is kept

LogDensity = Callable[[Floats], tuple[float, Floats]]


@attrs.frozen(eq=False)
class Mode:
    """A model, its best parameters, and axes along which its posterior is near standard normal."""

    model: HistoryModel
    x: Floats
    axes: Floats


@attrs.frozen(eq=False)
class Coordinates:
    """Where the sampler works: along axes from a centre, and with a stretched ln B0."""

    model: HistoryModel
    centre: Floats
    axes: Floats
    size: at.Curvature

    @classmethod
    def at_mode(cls, mode: Mode) -> "Coordinates":
        """Return coordinates that suit the curvature at the mode."""
        size = _size_scale(mode.model, mode.x[0], float(np.linalg.norm(mode.axes[:, 0])))
        size = _with_followers(size, mode.model, mode.x, mode.axes.T @ mode.axes)
        return cls(mode.model, mode.x, mode.axes, size)

    @classmethod
    def of_draws(cls, model: HistoryModel, x: Floats) -> "Coordinates":
        """Return coordinates that suit some draws.

        With many deviations and unknown errors, the mode can lie far from where the probability is.
        """
        inverse = np.exp(-x[:, 0])
        size = _size_scale(model, -math.log(inverse.mean()), float(inverse.std() / inverse.mean()))
        start = np.logaddexp(0, size.bend)
        level = start * np.exp(size.origin - x[:, 0])
        changes = (
            (size.bend - level - np.log(-np.expm1(-level))) / start / (1 + math.exp(-size.bend))
        )
        points = x + np.outer(changes + size.origin - x[:, 0], size.carried)
        centre = points.mean(axis=0)
        size = _with_followers(size, model, centre, np.cov(points.T))
        points -= _lags(size, points) @ size.followers
        some = points[np.linspace(0, len(x) - 1, CURVATURES).astype(int)]
        # Chains start about the centre, and the mean of stocks that bear the catches may collapse.
        function = density(model, np.zeros(model.size), np.eye(model.size), size=size)
        centre = max([points.mean(axis=0), *some], key=lambda each: function(each)[0])
        return cls(model, centre, _axes_at(model, some, size), size)

    def parameters(self, positions: Floats) -> Floats:
        """Return the model's parameters at some positions."""
        x = self.centre + positions @ self.axes
        x += _lags(self.size, x) @ self.size.followers
        changes = x[..., 0] - self.size.origin
        moved = np.vectorize(lambda each: stretch(each, self.size.bend)[0])(changes)
        return np.asarray(x + (moved - changes)[..., None] * self.size.carried)


def with_steadier_f(model: HistoryModel, x: Floats) -> tuple[HistoryModel, Floats]:
    """Return the same posterior with an F that keeps less of the catch, and some draws in it.

    A small stock that must keep its catch collapses at a nudge, and the sampler diverges there.
    """
    fishing, steadier = model.fishing, copy.copy(model)
    before = fishing.follows_biomass
    after = before / (before + STEADIER * (1 - before))
    steadier.fishing = fishing._replace(follows_biomass=after)
    fished, moved = fishing.f_parameter >= 0, x.copy()
    columns = model.first_f + fishing.f_parameter[fished]
    for row in moved:
        biomass = model.history(row, with_views=True).views[at.JANUARY] @ fishing.exploitable
        thinned = np.log(biomass + 1e-200) - fishing.log_biomass
        row[columns] += ((after - before) * thinned[:, None])[fished]
    return steadier, moved


def _size_scale(model: HistoryModel, origin: float, spread: float | None = None) -> at.Curvature:
    carried, fished = np.eye(1, model.size)[0], model.fishing.f_parameter >= 0
    follows = model.fishing.follows_biomass[fished]
    carried[model.first_f + model.fishing.f_parameter[fished]] = follows - 1
    bend, no_priors = 0.0 if spread is None else 1 / max(spread, 0.01), np.zeros((0, model.size))
    return at.Curvature(float(origin), bend, carried, no_priors, no_priors)


def _with_followers(
    size: at.Curvature, model: HistoryModel, centre: Floats, covariance: Floats
) -> at.Curvature:
    """Return the bends for the priors too, from a centre and a covariance of the parameters."""
    keys, tables = slice(1, 1 + len(model.cells.keys)), model.biology.quantiles
    followers = np.linalg.lstsq(covariance[keys, keys], covariance[keys], rcond=None)[0]
    followers[:, keys] = 0
    lags, grid = np.zeros(tables.shape), np.linspace(-at.Z_RANGE, at.Z_RANGE, tables.shape[1])
    for row, (table, z) in enumerate(zip(tables, centre[keys], strict=True)):
        values = np.log(table) if table[0] > 0 else table
        if (slope := np.interp(z, grid, np.gradient(values, grid))) > 0:
            lags[row] = (values - np.interp(z, grid, values)) / slope - (grid - z)
    return size._replace(lags=lags, followers=np.ascontiguousarray(followers))


def _lags(size: at.Curvature, x: Floats) -> Floats:
    """Return the lag of each prior's value, for each set of parameters."""
    rows = x.reshape(-1, x.shape[-1])
    lags = [[lag_at(each, row[1 + key])[0] for key, each in enumerate(size.lags)] for row in rows]
    return np.reshape(lags, (*x.shape[:-1], len(size.lags)))


def density(
    model: HistoryModel,
    centre: Floats,
    axes: Floats,
    evidence: at.FitData | None = None,
    size: at.Curvature | None = None,
) -> LogDensity:
    """Return the log posterior as a function of a position along some axes."""
    arrays = (model.biology, model.fishing, evidence or model.evidence)
    fixed = (*arrays, centre, np.ascontiguousarray(axes), size or _size_scale(model, 0))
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
    model: HistoryModel,
    centre: Floats,
    axes: Floats,
    evidence: at.FitData | None = None,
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


def _axes_at(model: HistoryModel, points: Floats, size: at.Curvature | None = None) -> Floats:
    """Return axes that whiten the posterior's mean curvature at a point, or at rows of them."""
    function = density(model, np.zeros(model.size), np.eye(model.size), size=size)
    differences = (
        np.array([function(x - e)[1] - function(x + e)[1] for e in 1e-4 * np.eye(model.size)])
        for x in np.atleast_2d(points)
    )
    hessian: Any = sum(differences) / len(np.atleast_2d(points)) / 2e-4
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    # The symmetric root keeps each axis near its own parameter, which the sampler then rescales.
    return np.asarray(
        directions / np.sqrt(np.maximum(np.abs(curvatures), WIDEST**-2)) @ directions.T
    )


def _about(model: HistoryModel, x: Floats, solve: bool) -> tuple[HistoryModel, Floats]:
    """Return the model about the history of some parameters, and those parameters in it."""
    history = model.history(x, solve, with_views=True)
    moved = HistoryModel(model.problem, ReferenceHistory(history.f, history))
    return moved, np.r_[
        math.log(history.b0), x[1 : model.first_f], np.zeros(moved.size - model.first_f)
    ]


def find_mode(problem: HistoryProblem) -> tuple[Mode, PriorDraws]:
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


def sample(
    space: Coordinates,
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

    function = density(space.model, space.centre, space.axes, size=space.size)
    size, kept = space.model.size, [0] * CHAINS

    lowest = function(np.zeros(size))[0] - size / 2 - 10  # about that of a typical draw

    def recorder(_: int, __: int, chain: int) -> Callable[[Floats], dict[str, Floats]]:
        def record(position: Floats) -> dict[str, Floats]:
            kept[chain] += 1
            return {"position": np.array(position)}

        return record

    def start(own_seed: int) -> Floats:
        position = 0.5 * np.random.default_rng(own_seed).standard_normal(size)
        # A heavily fished stock can collapse near the mode, and no chain returns from there.
        while not function(position)[0] > lowest and np.abs(position).max() > 1e-3:
            position /= 2
        return position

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
    divergent = int(trace.sample_stats["diverging"].sum())
    return space.parameters(trace.posterior["position"].to_numpy()), divergent


def convergence(values: Floats) -> tuple[float, float]:
    """Return Vehtari et al.'s (2021) effective draws and R-hat, of values by chain and draw."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        if np.ptp(values) == 0:
            return float(values.size), 1.0
        return float(arviz.ess(values)), float(arviz.rhat(values))  # type: ignore[no-untyped-call]
