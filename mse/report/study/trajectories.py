"""The stock and its catch across replicates: over time, and in the last year."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.patches import Patch

from mse.core.data import Exhibit
from mse.plotting.style import DOTTED, GREY, INK, key, share_scale, styled, whole_percent
from mse.report.study.cases import (
    CaseResults,
    ReferenceLines,
    ReplicateArrays,
    arrays_by_strategy,
    depletion_label,
    limit_and_target,
    reference_legend,
    strategy_panels,
    tag_panels,
)
from mse.study.units import weight_unit
from mse.utils.arrays import Floats

# Each band's lower and upper quantiles, and its opacity.
_BANDS = {"Middle 50%": (0.25, 0.75, 0.35), "Middle 90%": (0.05, 0.95, 0.15)}
# The first replicates are as random as any, and nobody picked them for their appearance.
_EXAMPLE_STYLES: list[dict[str, Any]] = [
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
        limit_and_target(case),
    )


def catch_fan(case: CaseResults) -> Exhibit:
    """Return a fan chart of catch for each strategy: in its unit, or over its replicate's MSY."""
    title = "What does each strategy catch?"
    unit = weight_unit(case.results)
    if not unit.name:
        msy_line = {"MSY": (1.0, DOTTED)}
        return _fan(case, "catch", title, "Catch / MSY", ReplicateArrays.catch_over_msy, msy_line)

    # MSY is that of the fishery before management, so any strategy's will do.
    first = arrays_by_strategy(case)[0]
    msy = unit.factor * first.quantile(first["msy"], 0.5)[first.scored][0]
    return _fan(
        case,
        "catch",
        title,
        f"Catch ({unit.name})",
        lambda arrays: unit.factor * arrays["catch"],
        {"Median MSY": (msy, DOTTED)},
    )


@styled()
def _fan(
    case: CaseResults,
    name: str,
    title: str,
    ylabel: str,
    values_of: Callable[[ReplicateArrays], Floats],
    levels: ReferenceLines,
) -> Exhibit:
    """Return a panel for each strategy, with a median, bands and a few single replicates."""
    shown = arrays_by_strategy(case)
    legend: dict[str, Artist] = {"Median": key(color=GREY, linewidth=1.8)}
    for label, (_, _, alpha) in _BANDS.items():
        legend[label] = Patch(color=GREY, alpha=alpha, lw=0)
    # A reference set has no single replicates of its own. Each model's figure shows some.
    example_styles = [] if case.is_pool else _EXAMPLE_STYLES
    for number, style in zip(shown[0].replicates, example_styles, strict=False):
        legend[f"Replicate {number}"] = key(**style)
    legend |= reference_legend(levels, history=True)
    figure, axes = strategy_panels(case, shown, title, "Year", ylabel, legend)
    for panel, arrays in zip(axes, shown, strict=True):
        values = arrays.rows_of(values_of)
        colour = arrays.style.colour
        panel.set_autoscale_on(False)
        for low, high, alpha in _BANDS.values():
            lower = arrays.quantile(values, low)
            upper = arrays.quantile(values, high)
            panel.fill_between(arrays.years, lower, upper, color=colour, alpha=alpha, lw=0)
        panel.plot(arrays.years, arrays.quantile(values, 0.5), color=colour, linewidth=1.8)
        arrays.draw_reference_lines(panel, levels)
        since = max(arrays.history - 1, 0)
        for example, style in zip(values, example_styles, strict=False):
            panel.plot(arrays.years[since:], example[since:], **style)
        panel.set_ylim(0, 1.05 * panel.dataLim.y1)
        arrays.mark_years(panel)
    tag_panels(axes, shown)
    share_scale([figure])
    return case.exhibit(name, title, figure)


@styled()
def final_depletion(case: CaseResults) -> Exhibit:
    """Return a histogram of true depletion in the last year for each strategy."""
    shown = arrays_by_strategy(case)
    levels = limit_and_target(case)
    title = "Where does the stock end up?"
    xlabel = f"{depletion_label(case)}, in the last year"
    legend = reference_legend(levels, history=False)
    figure, axes = strategy_panels(case, shown, title, xlabel, "Share of replicates", legend)
    edges = _edges(case)
    for panel, arrays in zip(axes, shown, strict=True):
        final = arrays["depletion"][:, -1]
        shares, _ = np.histogram(final, edges, weights=arrays.weights)
        panel.stairs(shares, edges, fill=True, color=arrays.style.colour, alpha=0.75)
        for level, style in levels.values():
            panel.axvline(level, **style)
        whole_percent(panel.yaxis)
        panel.set_xlim(0, edges[-1])
    tag_panels(axes, shown)
    share_scale([figure])
    return case.exhibit("final-depletion", title, figure)


def _edges(case: CaseResults) -> Floats:
    """Return bins that hold every case. One ends at the limit, so that no bar hides a risk."""
    rows = case.results.trajectories
    # A replicate ends where the next row is not the next year.
    is_last = np.append(np.diff(rows["year"]) != 1, True)
    highest = max(1.0, case.thresholds.target, rows["depletion"][is_last].max())
    width = highest / _BINS
    if case.thresholds.limit >= width / 2:
        width = case.thresholds.limit / max(1, int(case.thresholds.limit / width))
    return np.arange(int(highest / width) + 2, dtype=float) * width
