"""The stock and its catch across replicates: over time, and in the last year."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from mse.core.data import Exhibit
from mse.report.common.cases import CaseResults
from mse.report.common.replicate_arrays import (
    HISTORY,
    ReplicateArrays,
    depletion_label,
    strategy_panels,
    tag_panels,
    tracks,
)
from mse.report.plotting.style import GREY, INK, key, limit_and_target, share_scale, styled
from mse.utils.arrays import Floats

_BANDS = {"Middle 50%": (0.25, 0.75, 0.35), "Middle 90%": (0.05, 0.95, 0.15)}
# The first replicates are as random as any, and nobody picked them for their looks.
_SINGLES: list[dict[str, Any]] = [
    {"color": colour, "linewidth": 0.55, "zorder": 1.9} for colour in (INK, "#8c510a", "#7b3294")
]
_BINS = 24


def depletion_fan(case: CaseResults) -> Exhibit:
    """Return a fan chart of true depletion for each strategy."""
    return _fan(
        case,
        "depletion",
        "How does the stock fare under each strategy?",
        depletion_label(case),
        itemgetter("depletion"),
        limit_and_target(case.yardsticks.limit, case.yardsticks.target),
    )


def catch_fan(case: CaseResults) -> Exhibit:
    """Return a fan chart of catch, over its own replicate's true MSY, for each strategy."""
    return _fan(
        case,
        "catch",
        "What does each strategy catch?",
        "Catch / MSY",
        ReplicateArrays.catch_over_msy,
        {"MSY": (1.0, {"color": INK, "linewidth": 0.9, "linestyle": ":"})},
    )


@styled()
def _fan(
    case: CaseResults,
    name: str,
    title: str,
    ylabel: str,
    values_of: Callable[[ReplicateArrays], Floats],
    levels: dict[str, tuple[float, dict[str, Any]]],
) -> Exhibit:
    shown = tracks(case)
    legend: dict[str, Artist] = {"Median": key(color=GREY, linewidth=1.8)}
    legend |= {label: Patch(color=GREY, alpha=band[2], lw=0) for label, band in _BANDS.items()}
    for number, style in zip(shown[0].replicates, _SINGLES, strict=False):
        legend[f"Replicate {number}"] = key(**style)
    legend |= {label: key(**style) for label, (_, style) in levels.items()}
    legend["History"] = Patch(facecolor=HISTORY, edgecolor="0.8")
    figure, axes = strategy_panels(case, shown, title, "Year", ylabel, legend)
    for panel, track in zip(axes, shown, strict=True):
        values, colour = values_of(track), track.look.colour
        panel.set_autoscale_on(False)
        for low, high, alpha in _BANDS.values():
            lower, upper = np.quantile(values, [low, high], axis=0)
            panel.fill_between(track.years, lower, upper, color=colour, alpha=alpha, lw=0)
        panel.plot(track.years, np.median(values, axis=0), color=colour, linewidth=1.8)
        for level, style in levels.values():
            panel.plot(track.years[[0, -1]], [level, level], **style)
        since = max(track.history - 1, 0)
        for single, style in zip(values, _SINGLES, strict=False):
            panel.plot(track.years[since:], single[since:], **style)
        panel.set_ylim(0, 1.05 * panel.dataLim.y1)
        track.mark_years(panel)
    tag_panels(axes, shown)
    share_scale([figure])
    return case.exhibit(name, title, figure)


@styled()
def final_depletion(case: CaseResults) -> Exhibit:
    """Return a histogram of true depletion in the last year for each strategy."""
    shown = tracks(case)
    levels = limit_and_target(case.yardsticks.limit, case.yardsticks.target)
    title = "Where does the stock end up?"
    figure, axes = strategy_panels(
        case,
        shown,
        title,
        f"{depletion_label(case)}, in the last year",
        "Share of replicates",
        {label: key(**style) for label, (_, style) in levels.items()},
    )
    edges = _edges(case)
    for panel, track in zip(axes, shown, strict=True):
        final = track["depletion"][:, -1]
        shares = np.histogram(final, edges)[0] / len(final)
        panel.stairs(shares, edges, fill=True, color=track.look.colour, alpha=0.75)
        for level, style in levels.values():
            panel.axvline(level, **style)
        panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        panel.set_xlim(0, edges[-1])
    tag_panels(axes, shown)
    share_scale([figure])
    return case.exhibit("final-depletion", title, figure)


def _edges(case: CaseResults) -> Floats:
    """Return bins that hold every case. One ends at the limit, so that no bar hides a risk."""
    rows = case.results.trajectories
    is_last = np.append(np.diff(rows["year"]) != 1, True)
    highest = max(1.0, case.yardsticks.target, rows["depletion"][is_last].max())
    width = highest / _BINS
    if case.yardsticks.limit >= width / 2:
        width = case.yardsticks.limit / max(1, int(case.yardsticks.limit / width))
    return np.arange(int(highest / width) + 2, dtype=float) * width
