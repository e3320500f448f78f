"""A history with no catches: its priors, its scale, and what must be said of its answer.

Nothing in such data tells the stock's size. The parameter for ln B0 is then an idle standard normal
number, and each draw is scaled to the scenario's r0 afterwards. `f_walk` has the priors on F.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from mse.conditioning.fitted_history import DEPLETION, INITIAL_F
from mse.core.data import AgeSample
from mse.core.length_samples import LengthSample
from mse.history_fit import f_walk
from mse.history_fit import layout as at
from mse.history_fit.model import HistoryModel
from mse.history_fit.posterior import Trajectory
from mse.history_fit.priors import PriorDraws, replace_depletion_prior, set_priors
from mse.utils.arrays import Floats
from mse.utils.errors import OptionError
from mse.utils.formatting import listed
from mse.utils.warnings import WarningText

SIMULATIONS = 3000
FEW_FISH = 100  # in all the samples together
# An interval for depletion that reaches both of these holds an overfished stock and a healthy one.
OVERFISHED = 0.2
HEALTHY = 0.5
ALL_BUT_UNFISHED = 0.6  # the SPR at the low end of its interval


class _Allowance(NamedTuple):
    """How far lengths may pass an unfished stock's, besides two standard errors."""

    share_times: float  # multiplies the share of long fish
    share_plus: float  # is then added to it
    mean_times: float  # multiplies a published mean length


_DOUBTED = _Allowance(1.0, 0.01, 1.03)
_REFUSED = _Allowance(1.5, 0.02, 1.1)


def at_stated_scale(model: HistoryModel, x: Floats) -> Floats:
    """Return draws with the scenario's r0. The idle parameter draws one that has a prior."""
    prior = model.problem.priors.get("stock.r0")
    scaled = x.copy()
    for draw in scaled:
        r0 = model.problem.system.stock.recruitment.r0
        if prior:
            r0 = prior.quantile(float(ndtr(draw[0])))
        draw[0] += math.log(r0 / model.history(draw).r0)
    return scaled


def set_walk_prior(model: HistoryModel, rng: np.random.Generator) -> PriorDraws:
    """Give a model its final priors, and return weighted draws of them."""
    set_priors(model, with_depletion=False)
    x, log_proposal = _proposals(model, rng)
    histories = [model.history(draw) for draw in x]
    log_weights = np.array([history.by_source[-1] for history in histories]) - log_proposal
    is_possible = np.isfinite(log_weights)
    draws = PriorDraws(
        x=x[is_possible],
        depletion=np.array([history.depletion for history in histories])[is_possible],
        r0=np.array([history.r0 for history in histories])[is_possible],
        b0=np.array([history.b0 for history in histories])[is_possible],
        weights=np.exp(log_weights[is_possible] - log_weights[is_possible].max()),
    )
    return replace_depletion_prior(model, draws)


def _proposals(model: HistoryModel, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return parameters from the normal parts of the priors, and the log density of each row."""
    normals = rng.standard_normal((SIMULATIONS, model.size))
    x = normals.copy()
    parameters = model.fishing.f_parameter.max(axis=1)  # the fleets share each year's
    rows = np.flatnonzero(parameters != at.NONE)
    columns = model.first_f + parameters[rows]
    # The first number sets the level, and the others set the steps.
    steps = normals[:, columns] * f_walk.YEARLY_STEP * np.sqrt(np.diff(rows, prepend=rows[0]))
    log_f = steps.cumsum(axis=1)
    log_f -= log_f.mean(axis=1, keepdims=True)
    log_f += math.log(model.evidence.f_level) + f_walk.LEVEL_SD * normals[:, columns[:1]]
    x[:, columns] = log_f - np.log(model.fishing.reference_f[rows].sum(axis=1))

    if model.problem.estimates_initial_f:
        number = model.slots.prior_keys.index(INITIAL_F)
        log_quantiles = np.log(model.biology.slots.quantiles[number])
        log_initial_f = log_f[:, 0] + f_walk.FIRST_STEP * normals[:, 1 + number]
        grid = np.linspace(-at.Z_RANGE, at.Z_RANGE, len(log_quantiles))
        x[:, 1 + number] = np.interp(log_initial_f, log_quantiles, grid)
    return x, -(normals**2).sum(axis=1) / 2


def check_long_fish(model: HistoryModel, best: Floats) -> list[WarningText]:
    """Warn of samples with more long fish than an unfished stock has, and refuse many more.

    Only less fishing can explain long fish, so the fit would be sure that there had been none.
    """
    unfished = best.copy()
    unfished[model.first_class : model.first_f] = 0
    unfished[model.first_f :] = -20  # in ln F
    if INITIAL_F in model.slots.prior_keys:
        unfished[1 + model.slots.prior_keys.index(INITIAL_F)] = -at.Z_RANGE
    history = model.history(unfished)

    def problem_beyond(allowance: _Allowance) -> str:
        excesses = [
            *_too_many_long_fish(model, history, allowance),
            *_too_long_means(model, history, allowance),
        ]
        if not excesses:
            return ""
        return (
            f"is {history.values[at.STOCK.linf]:.4g}, but {excesses[0]} in a stock that was "
            "never fished. Such lengths cannot tell the stock's state. Check linf, cv_linf and M, "
            "and that the lengths have the same unit and measure as linf."
        )

    if problem := problem_beyond(_REFUSED):
        raise OptionError("stock.linf", problem)
    if problem := problem_beyond(_DOUBTED):
        return [WarningText(f"stock.linf {problem}", "fit-lengths-past-linf", "no-result")]
    return []


def _too_long_means(
    model: HistoryModel, unfished: Trajectory, allowance: _Allowance
) -> Iterator[str]:
    """Yield, in words, published mean lengths that are well above an unfished stock's."""
    means = model.evidence.samples[model.evidence.samples["kind"] == at.MEAN_LENGTH]
    precision = means["size"].sum()
    if precision == 0:
        return
    observed = model.evidence.classes["observed"][means["start"]] @ means["size"] / precision
    expected = unfished.shares[means["start"]] @ means["size"] / precision
    if observed > allowance.mean_times * expected + 2 / math.sqrt(precision):
        width = model.cells.class_width
        yield f"the mean length is {observed * width:.4g}, against {expected * width:.4g}"


def _too_many_long_fish(
    model: HistoryModel, history: Trajectory, allowance: _Allowance
) -> Iterator[str]:
    """Yield, in words, each share of fish past linf that is well above an unfished history's."""
    samples = model.evidence.samples[model.evidence.samples["kind"] == at.LENGTHS]
    linf = history.values[at.STOCK.linf]
    # A gear that takes only the longest fish could explain many just past linf, but not far past.
    lengths = linf * (1 + history.values[at.STOCK.cv_linf] * np.arange(3))

    for source in np.unique(samples["source"]):
        of_source = samples[samples["source"] == source]
        fish = of_source["size"].sum()
        if fish == 0:
            continue
        rows = np.concatenate([np.arange(sample["start"], sample["stop"]) for sample in of_source])
        weights = np.repeat(of_source["size"], of_source["stop"] - of_source["start"]) / fish
        classes = model.evidence.classes[rows]
        for length in lengths:
            edge = min(length / model.cells.class_width, model.cells.class_count)
            is_long = classes["lower"] >= edge
            observed = (weights * classes["observed"])[is_long].sum()
            expected = (weights * history.shares[rows])[is_long].sum()
            most = allowance.share_times * expected + allowance.share_plus
            if observed > most + 2 * math.sqrt(most / fish):
                yield (
                    f"{observed:.0%} of the measured fish are longer than {length:.4g}, against "
                    f"{expected:.0%}"
                )


def prior_share(prior: Floats, posterior: Floats) -> float:
    """Return the share of the prior's variance that the data leave."""
    return min(float(posterior.var() / max(prior.var(), at.TINY)), 1.0)


def answer_warnings(
    model: HistoryModel, prior: Floats, values: Mapping[str, Floats]
) -> Iterator[WarningText]:
    """Yield how much of the depletion is its prior, and why the answer may say little."""
    posterior = values[DEPLETION]
    prior_low, prior_high = np.quantile(prior, [0.05, 0.95])
    low, high = np.quantile(posterior, [0.05, 0.95])
    yield WarningText(
        f"The priors alone put depletion at {prior_low:.2f} to {prior_high:.2f}, and the data make "
        f"that {low:.2f} to {high:.2f} (90% intervals). They leave "
        f"{prior_share(prior, posterior):.0%} of the prior's variance.",
        "fit-prior-share",
        "remark",
    )
    if low < OVERFISHED and high > HEALTHY:
        yield WarningText(
            f"The data cannot tell the stock's state: a depletion of {low:.2f} and one of "
            f"{high:.2f} both fit them. More years of lengths, an index or effort would help.",
            "fit-state-unknown",
        )

    samples: tuple[LengthSample | AgeSample, ...] = (*model.data.lengths, *model.data.ages)
    # A sample of unknown size makes this NaN, and so is not called small.
    fish = sum(sample.effective_size or sample.fish for sample in samples)
    if samples and fish < FEW_FISH:
        where = "one sample" if len(samples) == 1 else f"{len(samples)} samples"
        yield WarningText(
            f"The fit has only {where}, worth {fish:.0f} fish. So few say little of the stock's "
            "state.",
            "fit-few-fish",
        )
    if np.quantile(values["spr"], 0.05) > ALL_BUT_UNFISHED and not (model.data.effort == 0).any():
        yield WarningText(
            "The fish are as large or old as in a stock that is hardly fished. An linf that is too "
            "low, or an M that is too high, looks just the same, so do not rely on this answer "
            "until both are checked.",
            "fit-looks-unfished",
        )
    yield from _known_life_history(model)


def _known_life_history(model: HistoryModel) -> Iterator[WarningText]:
    names: Mapping[str, str] = {"linf": "linf", "m": "M"} if model.data.lengths else {"m": "M"}
    known = [word for name, word in names.items() if not model.slots.varies(name)]
    if known:
        yield WarningText(
            f"With no catches the answer rests on {listed(known)}, which the fit takes as exact, "
            "so its intervals are too narrow. Give a distribution in [stock], such as "
            "{ lognormal = [median, CV] }.",
            "fit-known-life-history",
            "errors",
        )
