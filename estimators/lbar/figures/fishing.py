"""Figures of what other levels of fishing, or other size limits, would give at equilibrium."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from estimators.lbar.stock_result import StockResult
from estimators.lbar.yields import (
    STEEPNESSES,
    Isopleths,
    equilibrium_yield,
    f_at_greatest_yield,
    recruits,
)
from mse.core.data import Exhibit
from mse.report.plotting.style import GREY, INK, StrategyStyle, key, panels
from mse.utils.arrays import Floats

F_LABEL = "F, per year"
NOW: dict[str, Any] = {"color": INK, "linewidth": 1.2}
QUARTILES: dict[str, Any] = {"color": GREY, "alpha": 0.18, "linewidth": 0}
REFERENCE: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 0.9}


def _f_axis(result: StockResult) -> Floats:
    """Return values of F that take in the stock and its reference, closest where curves bend."""
    upper = min(result.f_quartiles()[2], 2 * result.f + result.model.m)
    reference = result.f_ref if result.f_ref < math.inf else 0
    top = max(1.25 * max(upper, result.f), 2 * reference, 4 * result.model.m)
    return top * np.linspace(0, 1, 120) ** 2


def _f_legend(result: StockResult) -> dict[str, Artist]:
    legend: dict[str, Artist] = {f"Estimated F ({result.f:.3g})": key(**NOW)}
    if result.risk:
        legend["Quartiles of F"] = Patch(**QUARTILES)
    if result.f_ref < math.inf:
        legend[f"F_ref ({result.f_ref:.3g})"] = key(**REFERENCE)
    return legend


def _mark_f(panel: Axes, result: StockResult, top: float) -> None:
    low, _, high = result.f_quartiles()
    panel.axvspan(min(low, top), min(high, top), **QUARTILES)
    panel.axvline(result.f, **NOW)
    if result.f_ref < math.inf:
        panel.axvline(result.f_ref, **REFERENCE)
    panel.set(xlim=(0, top), ylim=(0, 1.05))


def _line(position: int) -> dict[str, Any]:
    return {"color": StrategyStyle(position).colour, "linewidth": 1.6}


def metrics(result: StockResult) -> Exhibit:
    """Return yield, biomass, SPR and mean length against F (Fig. 6 of Ault et al. 2019)."""
    f = _f_axis(result)
    outcome = result.model.at(f)
    curves = {
        "Yield": outcome.yield_per_recruit,
        "SPR": outcome.spr,
        "Exploitable biomass": outcome.exploitable_biomass,
        "Mean length": outcome.mean_length,
    }
    title = "What would more or less fishing give?"
    limit = REFERENCE | _line(1) | {"linewidth": 0.9}
    legend: dict[str, Artist] = {name: key(**_line(i)) for i, name in enumerate(curves)}
    legend[f"Reference SPR ({result.spr_ref:.2g})"] = key(**limit)
    figure, (panel,) = panels(
        title,
        f"At equilibrium, with Lc {result.model.lc:g} and constant recruitment",
        [""],
        xlabel=F_LABEL,
        ylabel="Share of the greatest value shown",
        legend=legend | _f_legend(result),
    )
    for position, values in enumerate(curves.values()):
        panel.plot(f, values / values.max(), **_line(position))
    panel.axhline(result.spr_ref, **limit)
    _mark_f(panel, result, f[-1])
    return Exhibit(name="metrics", title=title, figure=figure)


def isopleths(result: StockResult) -> Exhibit:
    """Return SPR and yield over F and lc (Fig. 10 of Ault et al. 2019)."""
    grid, lc = Isopleths.of(result.model, _f_axis(result)), result.model.lc
    title = "Which size limit and F would be sustainable, and what would they yield?"
    limit = _line(1)
    eumetric: dict[str, Any] = NOW | {"linestyle": "--"}
    stock: dict[str, Any] = {"color": INK, "marker": "o", "markerfacecolor": "white"}
    figure, axes = panels(
        title,
        "At equilibrium, with constant recruitment and no deaths of released fish",
        ["SPR", "Yield, as a share of the greatest shown"],
        xlabel=F_LABEL,
        ylabel="Lc, in the unit of linf",
        legend={
            "The stock, and the quartiles of its F": key(**stock),
            f"Reference SPR ({result.spr_ref:.2g})": key(**limit),
            "Eumetric line: the best Lc for each F": key(**eumetric),
        },
        height=2.3,
    )
    surfaces = (grid.spr, grid.yield_per_recruit / grid.yield_per_recruit.max())
    levels = ([0.05, 0.1, 0.2, 0.4, 0.6, 0.8], [0.2, 0.4, 0.6, 0.8, 0.9, 0.95])
    low, _, high = np.minimum(result.f_quartiles(), grid.f[-1])
    for panel, surface, drawn in zip(axes, surfaces, levels, strict=True):
        panel.contourf(grid.f, grid.lc, surface, [0, *drawn, 1.001], cmap="Blues", vmin=0, vmax=2)
        lines = panel.contour(grid.f, grid.lc, surface, drawn, colors=GREY, linewidths=0.5)
        panel.clabel(lines, fmt="%g", fontsize=8, colors=INK)
        panel.contour(grid.f, grid.lc, grid.spr, [result.spr_ref], colors=limit["color"])
        panel.axhline(lc, color=INK, linestyle=":", linewidth=0.7)
        panel.plot([low, high], [lc, lc], color=INK, linewidth=2.5)
        panel.plot(result.f, lc, clip_on=False, **stock)
    # One point for each lc of the grid, or the line would be a staircase.
    best = pd.Series(grid.f).groupby(grid.eumetric()).mean()
    axes[1].plot(best.to_numpy(), best.index, **eumetric)
    caption = "Choices above and to the left of the orange line meet the reference SPR."
    return Exhibit(name="isopleths", title=title, figure=figure, caption=caption)


def steepness(result: StockResult) -> Exhibit:
    """Return yield against F when recruitment follows spawning (Fig. 4 of Ault et al. 2014)."""
    model, f = result.model, _f_axis(result)
    title = "What would the yield be if fewer spawners gave fewer recruits?"
    legend: dict[str, Artist] = {
        f"Steepness {h:g}": key(**_line(i)) for i, h in enumerate(STEEPNESSES)
    }
    figure, (yields, spawning) = panels(
        title,
        f"At equilibrium, with Lc {model.lc:g} and Beverton-Holt recruitment",
        ["Yield, as a share of the greatest shown", "Spawning biomass, as a share of unfished"],
        xlabel=F_LABEL,
        legend=legend | _f_legend(result),
    )
    outcome, rows = model.at(f), []
    for position, h in enumerate(STEEPNESSES):
        relative = equilibrium_yield(model, f, h) / outcome.yield_per_recruit.max()
        yields.plot(f, relative, **_line(position))
        spawning.plot(f, outcome.spr * recruits(outcome.spr, h), **_line(position))
        f_msy = f_at_greatest_yield(model, h)
        known = (f_msy, float(model.at(f_msy).spr), result.f / f_msy)
        rows.append((h, *(known if f_msy < math.inf else [math.nan] * 3)))
    for panel in (yields, spawning):
        _mark_f(panel, result, f[-1])
    table = pd.DataFrame(rows, columns=["Steepness", "Fmsy", "SPR at Fmsy", "F / Fmsy"])
    caption = (
        "Lengths cannot tell steepness. At 1, recruitment is constant, as in the other figures. "
        "There is no Fmsy where yield is still rising at 50 times M."
    )
    return Exhibit(name="steepness", title=title, figure=figure, table=table, caption=caption)
