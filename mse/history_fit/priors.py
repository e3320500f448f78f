"""The priors on a stock's size and depletion, and the prior that acts given the catches."""

import math

import attrs
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

from mse.conditioning.fitted_history import DEPLETION
from mse.history_fit import layout as at
from mse.history_fit.model import HistoryModel
from mse.history_fit.problem import Prior
from mse.utils.arrays import Floats
from mse.utils.errors import InputError

POINTS = 1500
EDGE = 0.02  # how far a hard edge is softened, in the log, as it would stall the sampler
EDGE_SHARE = 0.05  # or this share of the range of depletion, if that is more
LIGHTEST_F_OVER_M = 0.02  # the largest stock is one on which the peak catch is so light
SIMULATIONS = 1500


@attrs.frozen(eq=False)
class PriorDraws:
    """Stocks from the priors that can take the catches: parameters, depletion and weights."""

    x: Floats
    depletion: Floats
    r0: Floats
    b0: Floats
    weights: Floats


def _log_density(values: Floats, edge: float = EDGE) -> tuple[Floats, Floats]:
    """Return the grid's start and step, and a smooth log density of equally likely logs."""
    low, high = values[0] - 12 * edge, values[-1] + 12 * edge
    grid, step = np.linspace(low, high, POINTS, retstep=True)
    below = np.interp(
        np.r_[grid - step / 2, high + step / 2], values + 1e-12 * np.arange(len(values)), _SHARES
    )
    density = gaussian_filter1d(np.diff(below), edge / step, truncate=30, mode="constant")
    return np.array([low, step]), np.log(np.maximum(density / density.max(), 1e-250))


_SHARES = ndtr(np.linspace(-4.5, 4.5, 400))


def _logs(prior: Prior | float) -> Floats:
    if isinstance(prior, float | int):
        return np.full(len(_SHARES), math.log(prior))
    return np.log(np.maximum([prior.quantile(each) for each in _SHARES.tolist()], 1e-4))


def stated_depletion(model: HistoryModel) -> Prior | float | None:
    """Return the scenario's prior on depletion, or its one value."""
    return model.problem.priors.get(DEPLETION, model.problem.system.history.depletion)


def size_range(model: HistoryModel) -> tuple[float, float]:
    """Return the range of ln B0 that its prior covers."""
    catches = np.nan_to_num(model.catches if model.data.fleets else model.catches[:, :1])
    cohorts = model.problem.cohorts
    alive = np.exp(-np.cumsum(cohorts.m, axis=0)) * cohorts.group_shares
    in_weight = [
        np.vdot(alive, each[0]) / np.vdot(alive, each[1])
        if fleet.catch_in == "numbers" and (model.data.fleets or cohorts.fishery.counts_numbers)
        else 1
        for fleet, each in zip(model.fleets, cohorts.available, strict=True)
    ]
    peak = float((catches @ in_weight[: catches.shape[1]]).max())
    stated = stated_depletion(model)
    lightest = LIGHTEST_F_OVER_M / (
        10 if stated is not None and _logs(stated)[-1] > math.log(0.9) else 1
    )
    return math.log(0.1 * peak), math.log(peak / (lightest * model.problem.system.m))


def set_priors(model: HistoryModel, correction: Floats | None = None) -> None:
    """Give a model its priors on B0, r0 and depletion.

    `correction` is the polynomial in ln depletion that the prior on size implies by itself.
    """
    low, high = size_range(model)
    grids, priors = np.ones((3, 2)), np.zeros((3, POINTS))
    grids[at.LOG_B0], priors[at.LOG_B0] = _log_density(low + (high - low) * _SHARES, edge=0.4)
    if r0 := model.problem.priors.get("stock.r0"):
        grids[at.LOG_R0], priors[at.LOG_R0] = _log_density(_logs(r0))
        priors[at.LOG_B0] = 0
    elif stated_depletion(model) is None:
        # Data tell of the share of the stock that is caught, so the prior is flat in 1 / B0. Flat
        # in ln B0, it would favour the vast stocks that no catch can dent.
        priors[at.LOG_B0] -= grids[at.LOG_B0, 1] * np.arange(POINTS)
    if (stated := stated_depletion(model)) is not None:
        logs = _logs(stated)
        edge = max(EDGE, EDGE_SHARE * float(np.ptp(np.interp([0.05, 0.95], _SHARES, logs))))
        grids[at.LOG_DEPLETION], priors[at.LOG_DEPLETION] = _log_density(logs, edge)
        if correction is not None:
            start, step = grids[at.LOG_DEPLETION]
            likely = np.interp([0.002, 0.998], _SHARES, logs)
            grid = gaussian_filter1d(
                np.clip(start + step * np.arange(POINTS), *likely), edge / step, mode="nearest"
            )
            priors[at.LOG_DEPLETION] -= np.polyval(correction, grid)
    model.evidence = model.evidence._replace(priors=priors, prior_grids=grids)


def _simulate(
    model: HistoryModel, rng: np.random.Generator, low: float, high: float, count: int
) -> PriorDraws:
    x = np.zeros((count, model.size))
    x[:, 0], x[:, 1 : model.first_f] = (
        rng.uniform(low, high, count),
        rng.standard_normal((count, model.first_f - 1)),
    )
    histories = [model.history(each, solve=True) for each in x]
    can = np.array(
        [
            math.isfinite(e.by_source[-1]) and e.f.sum(axis=1).max() <= model.fishing.max_f
            for e in histories
        ]
    )
    depletion, r0, b0 = np.array([(each.depletion, each.r0, each.b0) for each in histories]).T
    return PriorDraws(x[can], depletion[can], r0[can], b0[can], np.ones(can.sum()))


def acting_prior(model: HistoryModel, rng: np.random.Generator) -> tuple[PriorDraws, Floats | None]:
    """Return draws of the prior given the catches, and the `correction` of `set_priors`.

    A flat prior on ln B0 favours a lightly fished stock. A stated prior on depletion takes the
    place of that one, and is not multiplied by it (Poole & Raftery 2000).
    """
    low, high = size_range(model)
    found, stated = _simulate(model, rng, low, high, SIMULATIONS // 3), stated_depletion(model)
    if not len(found.x):
        raise InputError(
            "no stock from the priors can take the catches. Raise fishery.max_f, or check the life "
            "history and the gear."
        )
    if stated is None:
        return _weighted(
            model, _simulate(model, rng, found.x[:, 0].min() - 0.3, high, SIMULATIONS), None
        ), None
    least, most = np.interp([0.002, 0.998], _SHARES, _logs(stated))
    logs = np.log(found.depletion)
    if least > logs.max() + 0.2:
        raise InputError(
            "none of the stocks that can take the catches ends at a depletion over "
            f"{found.depletion.max():.2g}. "
            f"Lower {DEPLETION}, or check the life history."
        )
    # Sizes that cannot end in the stated range are not worth simulating.
    near = found.x[logs <= max(most + 0.1, np.quantile(logs, 0.05)), 0].max()
    found = _simulate(model, rng, found.x[:, 0].min() - 0.3, min(near + 0.3, high), SIMULATIONS)
    counts, edges = np.histogram(np.log(found.depletion), 10, (least - 1e-6, most + 1e-6))
    correction = None
    if most - least > 0.2 and (counts > 0).sum() > 4:
        correction = np.polyfit(
            (edges[1:] + edges[:-1]) / 2, np.log(counts + 0.5), 2, w=np.sqrt(counts + 0.5)
        )
    return _weighted(model, found, correction), correction


def _weighted(model: HistoryModel, draws: PriorDraws, correction: Floats | None) -> PriorDraws:
    set_priors(model, correction)
    grids, priors, total = model.evidence.prior_grids, model.evidence.priors, np.zeros(len(draws.x))
    sizes = np.exp(draws.x[:, 0])
    for row, values in (
        (at.LOG_B0, sizes),
        (at.LOG_R0, draws.r0),
        (at.LOG_DEPLETION, draws.depletion),
    ):
        total += np.interp(
            np.log(values), grids[row, 0] + grids[row, 1] * np.arange(POINTS), priors[row]
        )
    return attrs.evolve(draws, weights=np.exp(total - total.max(initial=-math.inf)))
