"""Which uncertain inputs drive the outcome, and how much is left to luck.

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
from matplotlib.ticker import PercentFormatter
from scipy.special import fdtrc

from mse.core.data import Exhibit
from mse.report.common.cases import CaseResults
from mse.report.common.replicate_arrays import ReplicateArrays, tracks
from mse.report.plotting.html_page import STRATEGY
from mse.report.plotting.style import GREY, key, panels, plain, styled
from mse.utils.arrays import Floats
from mse.utils.formatting import counted

_FALSE_ALARMS = 0.05  # the chance that noise marks any input of a figure
_SPARE = 10  # replicates beyond the number of fitted terms
_OUTCOMES = ("Mean depletion", "Mean catch / MSY")
_LUCK = "Luck, and the rest"
_CLEAR: dict[str, Any] = {"fillstyle": "full", "markersize": 6, "markeredgewidth": 0}
_NOISE: dict[str, Any] = {"markersize": 4, "markeredgewidth": 0.7, "alpha": 0.55}


@attrs.frozen
class Effect:
    """An input's share of the variation, the chance of one so large from noise, and its way."""

    share: float
    p: float
    direction: str


@attrs.frozen
class Explanation:
    """What lies behind one outcome. `luck` is the share that no input explains."""

    effects: dict[str, Effect]
    luck: float


def explain(inputs: pd.DataFrame, outcome: Floats) -> Explanation | str:
    """Return each input's effect on an outcome, or the reason why none can be told."""
    count, needed = len(inputs), 2 * inputs.shape[1] + 1 + _SPARE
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
    draws = results.select(results.draws, results.cases[case.position])
    for track in tracks(case):
        rows = results.select(draws, {}, track.name).astype({"key": str})
        inputs = rows.pivot(index="replicate", columns="key", values="value")
        if inputs.empty:
            continue
        if "data" in results.scenario:
            # Copies of one resampled history share its luck, which would pass for an effect.
            inputs = inputs.drop_duplicates()
        kept = np.searchsorted(track.replicates, inputs.index)
        for name, each in zip(_OUTCOMES, (track["depletion"], track.catch_over_msy()), strict=True):
            yield track, name, explain(inputs, each[kept, track.scored].mean(axis=1))


@styled()
def drivers(case: CaseResults) -> Exhibit | None:
    """Return each input's share of the differences between replicates, if any was uncertain."""
    every = list(_explained(case))
    if not every:
        return None
    found = [(track, name, each) for track, name, each in every if isinstance(each, Explanation)]
    level = _FALSE_ALARMS / max(1, sum(len(each.effects) for *_, each in found))  # Bonferroni
    table = pd.DataFrame(
        [(track.name, name, *_in_words(each, level)) for track, name, each in every],
        columns=[STRATEGY, "Outcome", "Inputs that clearly matter", _LUCK],
    )
    title = "Which uncertain inputs drive the outcome?"
    if not found:
        return case.exhibit("drivers", title, table=table)
    shares = pd.DataFrame([{k: e.share for k, e in each.effects.items()} for *_, each in found])
    rows = [*shares.max().sort_values(ascending=False, kind="stable").index, _LUCK]
    shown = list(dict.fromkeys(track for track, *_ in found))
    legend: dict[str, Artist] = {track.name: key(**track.look.point | _CLEAR) for track in shown}
    legend["Hollow: could be noise"] = key(marker="o", ls="", fillstyle="none", c=GREY, **_NOISE)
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
    for track, name, each in found:
        offset = 0.8 * ((shown.index(track) + 0.5) / len(shown) - 0.5)
        heights = {row: place + offset for place, row in enumerate(rows)}
        _draw(axes[_OUTCOMES.index(name)], track, each, heights, level)
    for panel in axes:
        panel.hlines(np.arange(len(rows) - 1) + 0.5, -0.03, 1.03, color="0.9", linewidth=0.7)
        panel.set(xlim=(-0.03, 1.03), ylim=(len(rows) - 0.5, -0.5))
        panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes[0].set_yticks(range(len(rows)), [plain(row, 30) for row in rows])
    return case.exhibit("drivers", title, figure, table)


def _draw(
    panel: Axes, track: ReplicateArrays, found: Explanation, heights: dict[str, float], level: float
) -> None:
    clear, noise = [(found.luck, heights[_LUCK])], list[tuple[float, float]]()
    for name, effect in found.effects.items():
        (clear if effect.p < level else noise).append((effect.share, heights[name]))
    for points, style in ((clear, _CLEAR), (noise, _NOISE)):
        panel.plot(*np.reshape(points, (-1, 2)).T, **track.look.point | style)


def _in_words(found: Explanation | str, level: float) -> tuple[str, str | None]:
    if isinstance(found, str):
        return found, None
    ranked = sorted(found.effects.items(), key=lambda pair: -pair[1].share)
    clear = [f"{name} ({e.share:.0%}, {e.direction})" for name, e in ranked if e.p < level]
    return "; ".join(clear) or "None stands out from the noise.", f"{found.luck:.0%}"
