"""Fit a history: sample until the draws can be trusted, and say what they rest on."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mse.biology.equilibrium import HIGHEST_F, HIGHEST_F_OVER_M
from mse.conditioning.fitted_history import DEPLETION, FittedDraws, HistoryFit
from mse.history_fit import layout as at
from mse.history_fit import review
from mse.history_fit.catch_only import draw_directly, is_catch_only
from mse.history_fit.model import HistoryModel
from mse.history_fit.posterior import Trajectory, greatest_yield
from mse.history_fit.priors import PriorDraws, size_range
from mse.history_fit.problem import HistoryProblem
from mse.history_fit.sampling import (
    CHAINS,
    Coordinates,
    Mode,
    convergence,
    find_mode,
    sample,
    with_steadier_f,
)
from mse.history_fit.tables import quantile
from mse.utils.arrays import Floats
from mse.utils.formatting import listed
from mse.utils.terminal import Progress

QUANTITIES = {"depletion": DEPLETION, "b0": "b0", "msy": "msy", "r0": "stock.r0"}
# Each attempt's length as a multiple of the first's, the sampler's target for acceptance, and the
# least depth of its trees. Long paths cross the plateau where the stock could be of any size.
ATTEMPTS = ((1, (0.9, 0)), (3, (0.92, 5)), (6, (0.96, 5)))
FEWEST_IN_CHAIN, TUNING = 100, 200
WANTED_R_HAT, WANTED_SHARE = 1.02, 0.4  # of the draws that are asked for, up to 1,000
WORST_R_HAT, FEWEST_EFFECTIVE, MOST_DIVERGENT = 1.05, 100, 0.05  # for a fit that has converged
FEW_DIVERGENT = 0.01
PRIOR_POINTS = 200


def _values(model: HistoryModel, x: Floats) -> dict[str, Floats]:
    """Return the value of each key that has a prior, in each row of parameters."""
    tables = zip(model.cells.keys, model.cells.quantiles, strict=True)
    return {
        key: np.array([quantile(table, z) for z in x[:, 1 + i]])
        for i, (key, table) in enumerate(tables)
    }


def _derived(model: HistoryModel, x: Floats, histories: Sequence[Trajectory]) -> dict[str, Floats]:
    highest = max(HIGHEST_F, HIGHEST_F_OVER_M * model.problem.system.m)
    at_msy = [
        greatest_yield(
            model.biology,
            model.fishing,
            e,
            model.shares,
            model.shares @ e.tables[model.landed_tables],
            highest,
        )
        for e in histories
    ]
    msy, f_msy, spawning = np.array(at_msy).T
    last = np.array([each.signals[at.SPAWNING_SIGNAL, -2] for each in histories])
    recent = np.array([each.f[-4:-1].sum(axis=1).mean() for each in histories])
    return _values(model, x) | {
        DEPLETION: np.array([each.depletion for each in histories]),
        "b0": np.array([each.b0 for each in histories]),
        "stock.r0": np.array([each.r0 for each in histories]),
        "msy": msy,
        "spawning_over_msy": last / spawning,
        "recent_f_over_fmsy": recent / f_msy,
    }


def kept_draws(
    model: HistoryModel, x: Floats, histories: Sequence[Trajectory], values: dict[str, Floats]
) -> FittedDraws:
    """Return what the replicates need of some draws."""
    keys, is_settled = (*model.cells.keys, DEPLETION), model.cells.first_age > 0
    keys += ("stock.r0",) * ("stock.r0" in model.problem.priors)
    # Recruits of age zero in the first managed year are not yet born.
    strengths = np.array([each.strengths for each in histories])
    strengths[:, -model.years :] *= model.failures
    return FittedDraws(
        keys=keys,
        values=np.column_stack([values[key] for key in keys]),
        unfished_spawning=np.array([each.unfished_spawning for each in histories]),
        strengths=strengths if is_settled else strengths[:, :-1],
        last_deviation=np.array([each.last_deviations[int(is_settled)] for each in histories]),
        f=np.array([each.f[:-1] for each in histories]),
        last_year=int(model.data.years[-1]) + is_settled,
        shares=np.array([model.shares, model.first_shares]),
    )


def best_draw(mode: Mode) -> FittedDraws:
    """Return the mode as the only draw."""
    x, histories = mode.x[None], [mode.model.history(mode.x)]
    return kept_draws(mode.model, x, histories, _derived(mode.model, x, histories))


def chain_length(problem: HistoryProblem) -> int:
    """Return the draws in each chain of the first attempt."""
    return max(math.ceil(problem.observed.options.draws / CHAINS), FEWEST_IN_CHAIN)


def _attempts(mode: Mode, cores: int, progress: bool) -> Iterator[tuple[HistoryModel, Floats, int]]:
    """Yield ever longer samples by chain and draw, each with its model and its divergences."""
    model, space = mode.model, Coordinates.at_mode(mode)
    seed, first = model.problem.seed, chain_length(model.problem)
    for attempt, (times, care) in enumerate(ATTEMPTS):
        length, tune = times * first, TUNING + 100 * attempt
        if is_catch_only(model):
            x = draw_directly(model, CHAINS * length, np.random.default_rng([seed, 2]))
            yield model, x.reshape(CHAINS, length, -1), 0
            continue
        with Progress(CHAINS * (length + tune), progress, "steps of the fit") as bar:
            x, divergent = sample(space, length, tune, care, 3 * seed + attempt, cores, bar.advance)
        yield model, x, divergent
        x = x.reshape(-1, model.size)
        if divergent > FEW_DIVERGENT * len(x):
            model, x = with_steadier_f(model, x)
        space = Coordinates.of_draws(model, x)


def fit_history(problem: HistoryProblem, cores: int, progress: bool) -> HistoryFit:
    """Return a problem's posterior, and all that a reviewer needs to judge it."""
    mode, prior = find_mode(problem)
    if (doubted := review.with_doubts(mode)) is not problem:
        mode, prior = find_mode(doubted)
    wanted = problem.observed.options.draws
    for model, chains, divergent in _attempts(mode, cores, progress):
        x = chains.reshape(-1, model.size)
        histories = [model.history(each) for each in x]
        values = _derived(model, x, histories)
        checks = {
            key: convergence(values[key].reshape(CHAINS, -1))
            for key in (*model.cells.keys, *QUANTITIES.values())
        }
        effective, r_hat = min(e[0] for e in checks.values()), max(e[1] for e in checks.values())
        converged = (
            r_hat < WORST_R_HAT
            and effective >= FEWEST_EFFECTIVE
            and divergent < MOST_DIVERGENT * len(x)
        )
        is_enough = effective >= WANTED_SHARE * min(wanted, 1000) and (
            r_hat < WANTED_R_HAT or wanted < 1000
        )
        if converged and is_enough:
            break
    diagnostics = {
        "effective_draws": min(checks[key][0] for key in QUANTITIES.values()),
        "r_hat": max(checks[key][1] for key in QUANTITIES.values()),
        "sampled": len(x),
        "divergent": divergent,
        "converged": converged,
    }
    warnings = [
        f"The fit has not converged (R-hat {r_hat:.3f}; {effective:.0f} effective draws of "
        f"{min(checks, key=checks.__getitem__)}; {divergent} of {len(x):,} divergent), so none of "
        "its numbers can be trusted. Narrow the priors, raise data.draws, or look for sources "
        "that conflict."
    ] * (not converged)
    if converged and divergent > FEW_DIVERGENT * len(x):
        warnings.append(
            f"{divergent} of {len(x):,} draws diverged, so the fit may miss part of a tail."
        )
    rows, series = review.fit_to_series(model, histories)
    profile, (peels, revised) = review.profile(mode, x[:, 0]), review.retrospective(mode)
    before = _prior_quantiles(model, prior)
    rows += [
        *review.fit_to_samples(model, histories),
        *_history_rows(model, histories),
        *profile.rows(),
        *peels,
    ]
    rows += [
        row for key, each in before.items() for row in review.rows("prior", key, _PLACES, each)
    ]
    rows += [
        row for key, each in values.items() for row in review.rows("posterior", key, [0], each)
    ]
    rows += [
        row
        for name, each in diagnostics.items()
        for row in review.rows("diagnostic", name, [0], float(each))
    ]
    warnings += [
        *review.misfits(model.problem, series),
        *profile.warnings(),
        *_about_priors(model, before, values),
        *revised,
    ]
    chosen = np.linspace(0, len(x) - 1, wanted).round().astype(int)
    values = {key: each[chosen] for key, each in values.items()}
    return HistoryFit(
        kept_draws(model, x[chosen], [histories[i] for i in chosen], values), values, rows, warnings
    )


def _history_rows(model: HistoryModel, histories: Sequence[Trajectory]) -> Iterator[review.Row]:
    years = np.r_[model.data.years, model.data.years[-1] + 1]
    biomass, spawning = np.array([each.signals[:2] for each in histories]).swapaxes(0, 1)
    unfished = np.array([[each.unfished_spawning] for each in histories])
    found: dict[str, Any] = {
        "depletion": spawning / unfished
        if model.problem.system.by_spawning
        else biomass / np.array([[each.b0] for each in histories]),
        "biomass": biomass,
        "spawning_biomass": spawning[:, :-1],
        "f": np.array([each.f[:-1].sum(axis=1) for each in histories]),
        "recruits": np.array([each.recruits[:-1] for each in histories]),
    }
    for name, draws in found.items():
        yield from review.rows(name, name, years[: draws.shape[1]], draws)


_PLACES = (np.arange(PRIOR_POINTS) + 0.5) / PRIOR_POINTS


def _prior_quantiles(model: HistoryModel, prior: PriorDraws) -> dict[str, Floats]:
    """Return evenly spaced quantiles of the priors: as stated, or as they act given the catches."""
    found = {
        key: np.array([model.problem.priors[key].quantile(e) for e in _PLACES.tolist()])
        for key in model.cells.keys
    }
    acting = (
        {DEPLETION: prior.depletion, "b0": prior.b0, "stock.r0": prior.r0} if len(prior.x) else {}
    )
    return found | {
        k: np.quantile(v, _PLACES, weights=prior.weights, method="inverted_cdf")
        for k, v in acting.items()
    }


def _about_priors(
    model: HistoryModel, before: dict[str, Floats], after: dict[str, Floats]
) -> Iterator[str]:
    """Yield where the answer is only the prior, and where the data reject a prior."""
    if all(each.kind == "catch" for each in model.sources):
        yield (
            "With catches alone, the depletion is only your prior. An index or lengths would "
            "test it."
        )
    elif DEPLETION in before and before[DEPLETION].std() > 0.05 * before[DEPLETION].mean():
        prior, posterior = before[DEPLETION], after[DEPLETION]
        if (
            posterior.std() > 0.8 * prior.std()
            and abs(posterior.mean() - prior.mean()) < 0.4 * prior.std()
        ):
            yield "The data say little about depletion: the answer is mostly the prior."
    if (
        np.quantile(np.log(after["b0"]), 0.95) > size_range(model)[1] - 0.7
        and "stock.r0" not in model.problem.priors
    ):
        yield (
            "The data give no upper limit to the stock's size, so B0 and MSY are set by the prior. "
            "State a range for fishery.history.depletion."
        )
    pushed = []
    for key in model.problem.priors.keys() & after.keys():
        low, high = map(model.problem.priors[key].quantile, (0.02, 0.98))
        if low < high and not low <= (median := float(np.median(after[key]))) <= high:
            pushed.append(f"{key} to {median:.3g}")
    if pushed:
        yield (
            f"The data conflict with a prior: they push {listed(sorted(pushed))}, at the edge of "
            "what is allowed. Widen it."
        )
