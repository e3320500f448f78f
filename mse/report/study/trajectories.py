"""The stock and its catch across replicates: over time, and in the last year."""

from collections.abc import Callable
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
    reference_legend,
    strategy_panels,
    tag_panels,
)
from mse.report.study.stock_scale import StockScale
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
    """Return a fan chart of the true stock for each strategy, on the scale of its limit."""
    scale = StockScale(case)
    return _fan(
        case,
        "depletion",
        "How does the stock fare under each strategy?",
        scale.label,
        scale.values,
        scale.lines(),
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
    """Return a histogram of the true stock in the last year for each strategy."""
    shown = arrays_by_strategy(case)
    scale = StockScale(case)
    levels = scale.lines()
    title = "Where does the stock end up?"
    xlabel = f"{scale.label}, in the last year"
    legend = reference_legend(levels, history=False)
    figure, axes = strategy_panels(case, shown, title, xlabel, "Share of replicates", legend)
    edges = _edges(scale, shown, levels)
    for panel, arrays in zip(axes, shown, strict=True):
        final = scale.values(arrays)[:, -1]
        shares, _ = np.histogram(final, edges, weights=arrays.weights)
        panel.stairs(shares, edges, fill=True, color=arrays.style.colour, alpha=0.75)
        for level, style in levels.values():
            panel.axvline(level, **style)
        whole_percent(panel.yaxis)
        panel.set_xlim(0, edges[-1])
    tag_panels(axes, shown)
    share_scale([figure])
    return case.exhibit("final-depletion", title, figure)


def _edges(scale: StockScale, shown: list[ReplicateArrays], levels: ReferenceLines) -> Floats:
    """Return bins that hold every case. One ends at the limit, so that no bar hides a risk."""
    highest = max(level for level, _ in levels.values())
    if scale.basis == "lowest":  # which is no column, so only this case is at hand
        highest = max(highest, *(scale.values(arrays)[:, -1].max() for arrays in shown))
    else:
        rows = scale.case.results.trajectories
        # A replicate ends where the next row is not the next year.
        is_last = np.append(np.diff(rows["year"]) != 1, True)
        final = rows[scale.case.thresholds.column(scale.basis)][is_last]
        highest = max(highest, scale.factor * final.max())
    if scale.basis != "absolute":
        highest = max(highest, 1.0)
    width = highest / _BINS
    if scale.limit >= width / 2:
        width = scale.limit / max(1, int(scale.limit / width))
    return np.arange(int(highest / width) + 2, dtype=float) * width
