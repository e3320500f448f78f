"""Which uncertain inputs drive the outcome, and how much is left to chance.

The outcome's rank is regressed on a parabola in the rank of every input at once. An input's share
is the variation that the fit loses without it, less what a meaningless input would have explained
(epsilon squared). An F test tells that share from Monte Carlo noise.
"""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy.special import fdtrc

from mse.core.data import Exhibit
from mse.plotting.page import STRATEGY
from mse.plotting.style import GREY, key, panels, plain, styled, whole_percent
from mse.report.study.cases import CaseResults, ReplicateArrays, arrays_by_strategy
from mse.utils.arrays import Floats
from mse.utils.formatting import counted

_FAMILYWISE_ERROR = 0.05  # the chance that noise marks any input of a figure
_LEAST_RESIDUAL_DF = 10  # replicates beyond the number of fitted terms
_OUTCOMES = ("Mean depletion", "Mean catch / MSY")
_CHANCE = "Chance, and the rest"
_SIGNIFICANT: dict[str, Any] = {"fillstyle": "full", "markersize": 6, "markeredgewidth": 0}
_NOT_SIGNIFICANT: dict[str, Any] = {"markersize": 4, "markeredgewidth": 0.7, "alpha": 0.55}


@attrs.frozen
class Effect:
    """An input's share of the variation, its p-value, and its direction."""

    share: float
    p: float
    direction: str


@attrs.frozen
class Explanation:
    """What lies behind one outcome. `unexplained` is the share due to no input."""

    effects: dict[str, Effect]
    unexplained: float


def explain(inputs: pd.DataFrame, outcome: Floats) -> Explanation | str:
    """Return each input's effect on an outcome, or the reason why none can be told."""
    count, needed = len(inputs), 2 * inputs.shape[1] + 1 + _LEAST_RESIDUAL_DF
    if count < needed:
        return f"Too few to tell: {counted(count, 'distinct replicate')}, and it takes {needed}."
    if np.ptp(outcome) < 1e-9:
        return "The outcome is the same in every replicate."
    x, y = _centred(inputs), _centred(pd.DataFrame(outcome))[:, 0]
    terms = np.column_stack([np.ones(count), x, x**2])

    def fit(design: Floats) -> tuple[Floats, float, int]:
        slopes, _, rank, _ = np.linalg.lstsq(design, y, rcond=None)
        return np.asarray(slopes, np.float64), float(np.sum((y - design @ slopes) ** 2)), int(rank)

    slopes, residual, rank = fit(terms)
    total = float(y @ y)
    noise = max(residual, 1e-12 * total) / (count - rank)
    effects = {}
    for place, name in enumerate(inputs.columns):
        own = [1 + place, 1 + place + inputs.shape[1]]
        _, without, rank_without = fit(np.delete(terms, own, axis=1))
        gain, freedom = max(without - residual, 0), rank - rank_without
        p = float(fdtrc(freedom, count - rank, gain / freedom / noise)) if freedom else 1.0
        share = max(gain - freedom * noise, 0) / total
        effects[name] = Effect(share, p, _direction(*slopes[own]))
    return Explanation(effects, min(noise * (count - 1) / total, 1))


def _centred(table: pd.DataFrame) -> Floats:
    """Return ranks, from -1 to 1."""
    return np.asarray((2 * table.rank() - len(table) - 1) / len(table), np.float64)


def _direction(slope: float, curve: float) -> str:
    if abs(slope) < abs(curve):  # it turns within the middle half of the draws
        return "lowest at middling values" if curve > 0 else "highest at middling values"
    return "more raises it" if slope > 0 else "more lowers it"


def _explained(case: CaseResults) -> Iterator[tuple[ReplicateArrays, str, Explanation | str]]:
    results = case.results
    draws = case.select(results.draws)
    for arrays in arrays_by_strategy(case):
        rows = results.select(draws, {}, arrays.name).astype({"key": str})
        inputs = rows.pivot(index="replicate", columns="key", values="value")
        if inputs.empty:
            continue
        if "data" in results.scenario:
            # Copies of one resampled history share their random draws, which would mimic an effect.
            inputs = inputs.drop_duplicates()
        kept = np.searchsorted(arrays.replicates, inputs.index)
        for name, each in zip(
            _OUTCOMES, (arrays["depletion"], arrays.catch_over_msy()), strict=True
        ):
            yield arrays, name, explain(inputs, each[kept, arrays.scored].mean(axis=1))


@styled()
def input_sensitivity(case: CaseResults) -> Exhibit | None:
    """Return each input's share of the differences between replicates, if any was uncertain."""
    every = list(_explained(case))
    if not every:
        return None
    found = [(arrays, name, each) for arrays, name, each in every if isinstance(each, Explanation)]
    level = _FAMILYWISE_ERROR / max(1, sum(len(each.effects) for *_, each in found))  # Bonferroni
    table = pd.DataFrame(
        [(arrays.name, name, *_in_words(each, level)) for arrays, name, each in every],
        columns=[STRATEGY, "Outcome", "Inputs that clearly matter", _CHANCE],
    )
    title = "Which uncertain inputs drive the outcome?"
    if not found:
        return case.exhibit("drivers", title, table=table)
    shares = pd.DataFrame([{k: e.share for k, e in each.effects.items()} for *_, each in found])
    rows = [*shares.max().sort_values(ascending=False, kind="stable").index, _CHANCE]
    shown = list(dict.fromkeys(arrays for arrays, *_ in found))
    legend: dict[str, Artist] = {
        arrays.name: key(**arrays.style.point | _SIGNIFICANT) for arrays in shown
    }
    legend["Hollow: could be noise"] = key(
        marker="o", ls="", fillstyle="none", c=GREY, **_NOT_SIGNIFICANT
    )
    figure, axes = panels(
        title,
        case.label,
        _OUTCOMES,
        xlabel="Share of the variation between replicates",
        legend=legend,
        height=len(rows) * (0.25 + 0.012 * min(len(shown), 20)),
        left=2.3,
        shared=True,
    )
    for arrays, name, each in found:
        offset = 0.8 * ((shown.index(arrays) + 0.5) / len(shown) - 0.5)
        heights = {row: place + offset for place, row in enumerate(rows)}
        _draw(axes[_OUTCOMES.index(name)], arrays, each, heights, level)
    for panel in axes:
        panel.hlines(np.arange(len(rows) - 1) + 0.5, -0.03, 1.03, color="0.9", linewidth=0.7)
        panel.set(xlim=(-0.03, 1.03), ylim=(len(rows) - 0.5, -0.5))
        whole_percent(panel.xaxis)
    axes[0].set_yticks(range(len(rows)), [plain(row, 30) for row in rows])
    return case.exhibit("drivers", title, figure, table)


def _draw(
    panel: Axes,
    arrays: ReplicateArrays,
    found: Explanation,
    heights: dict[str, float],
    level: float,
) -> None:
    clear, noise = [(found.unexplained, heights[_CHANCE])], list[tuple[float, float]]()
    for name, effect in found.effects.items():
        (clear if effect.p < level else noise).append((effect.share, heights[name]))
    for points, style in ((clear, _SIGNIFICANT), (noise, _NOT_SIGNIFICANT)):
        panel.plot(*np.reshape(points, (-1, 2)).T, **arrays.style.point | style)


def _in_words(found: Explanation | str, level: float) -> tuple[str, str | None]:
    if isinstance(found, str):
        return found, None
    ranked = sorted(found.effects.items(), key=lambda pair: -pair[1].share)
    clear = [f"{name} ({e.share:.0%}, {e.direction})" for name, e in ranked if e.p < level]
    return "; ".join(clear) or "None stands out from the noise.", f"{found.unexplained:.0%}"
