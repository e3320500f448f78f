"""Figures of the risk analysis: the draws, and the Kobe plot."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse, Patch
from matplotlib.ticker import PercentFormatter

from estimators.lbar.stock_result import StockResult
from estimators.mean_length.risk import DRAWS, Risk
from mse.core.data import Exhibit
from mse.report.plotting.kobe import kobe_background
from mse.report.plotting.style import INK, StrategyStyle, key, panels

LABELS = {
    "z": "Z, per year",
    "m": "M, per year",
    "f": "F, per year",
    "f_over_fref": "F / F_ref",
    "b_over_bref": "B / B_ref",
    "spr": "SPR",
}
PERCENTILES = {"2.5%": 0.025, "25%": 0.25, "Median": 0.5, "75%": 0.75, "97.5%": 0.975}
DRAWN, BEYOND = "#9fc4dd", StrategyStyle(1).colour
ESTIMATE: dict[str, Any] = {"color": INK, "linewidth": 1.2}
REFERENCE: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 0.9}


def distributions(result: StockResult) -> list[Exhibit]:
    """Return the draws of each quantity (Figs. 1 to 3 and 8 of the paper), if there are any."""
    risk, values = result.risk, result.status.values()
    if risk is None:
        return []
    summary, title = risk.summary(), "How likely is it that fishing is unsustainable?"
    legend = {
        "Sustainable draws": Patch(color=DRAWN),
        "Unsustainable draws": Patch(color=BEYOND),
        "Estimate": key(**ESTIMATE),
        "Reference point": key(**REFERENCE),
    }
    figure, axes = panels(
        title,
        f"{result.period}: F is above F_ref in {_percent(summary['p_overfishing'])} of "
        f"{DRAWS:,} draws, and B is below B_ref in {_percent(summary['p_overfished'])}.",
        list(LABELS.values()),
        xlabel="",
        ylabel="Share of draws",
        legend=legend,
        height=1.3,
    )
    limits = {"f": result.f_ref, "f_over_fref": 1, "b_over_bref": 1, "spr": result.spr_ref}
    for panel, name in zip(axes, LABELS, strict=True):
        _histogram(panel, risk, name)
        if name in values:
            panel.axvline(values[name], **ESTIMATE)
        if math.isfinite(limits.get(name, math.inf)):
            panel.axvline(limits[name], **REFERENCE)
    rows = [
        (label, values.get(name), *risk.quantiles(name, list(PERCENTILES.values())))
        for name, label in LABELS.items()
    ]
    caption = (
        "Mean length is drawn from its sampling error. Lifespan is drawn from max_age up, so M is "
        "never above its stated value, and F tends to lie above the estimate. Z is below M in "
        f"{_percent(summary['p_unfished'])} of draws, which count as unfished. Growth is taken as "
        "known. The far tails are not drawn."
    )
    table = pd.DataFrame(rows, columns=["Quantity", "Estimate", *PERCENTILES])
    return [Exhibit(name="risk", title=title, figure=figure, table=table, caption=caption)]


def _percent(share: float) -> str:
    if 0.995 <= share < 1:
        return "over 99%"
    return "under 1%" if 0 < share <= 0.005 else f"{share:.0%}"


def _histogram(panel: Axes, risk: Risk, name: str) -> None:
    draws = risk.draws[name]
    finite = draws[np.isfinite(draws)]
    low, lower, upper, high = np.quantile(finite, [0.001, 0.25, 0.75, 0.999])
    # Z has a tail without end when the mean length is close to lc.
    high = min(high, upper + 6 * (upper - lower)) if upper > lower else high
    edges = np.linspace(low, max(high, low + 0.01), 51)
    for shown, colour in ((draws, DRAWN), (draws[risk.draws["f_over_fref"] > 1], BEYOND)):
        shares = np.histogram(shown, edges)[0] / len(draws)
        panel.stairs(shares, edges, fill=True, color=colour)
    panel.yaxis.set_major_formatter(PercentFormatter(1))


def kobe(stocks: Mapping[str, StockResult]) -> Exhibit:
    """Return each stock's position, with an ellipse over its quartiles (Fig. 9 of the paper)."""
    title = "Is the stock overfished, and is overfishing going on?"
    if len(stocks) > 1:
        title = "Which species are overfished, and on which is overfishing going on?"
    looks: dict[str, dict[str, Any]] = {
        name: StrategyStyle(i).point | {"gid": None} for i, name in enumerate(stocks)
    }
    legend = {name: key(**look) for name, look in looks.items()}
    figure, (panel,) = panels(
        title, "", [""], xlabel="B / B_ref", ylabel="F / F_ref", legend=legend, height=2.6
    )
    for name, result in stocks.items():
        values = result.status.values()
        panel.plot(values["b_over_bref"], values["f_over_fref"], clip_on=False, **looks[name])
        if result.risk:
            _ellipse(panel, result.risk, looks[name]["color"])
    panel.set(xlim=(0, 1.1 * max(panel.dataLim.x1, 1)), ylim=(0, 1.1 * max(panel.dataLim.y1, 1)))
    kobe_background(panel)
    for name, result in stocks.items():
        if result.risk:
            tail = np.linspace(0.025, 0.975, 96)
            across = result.risk.quantiles("b_over_bref", tail[::-1])
            up = result.risk.quantiles("f_over_fref", tail)
            panel.plot(across, up, color=looks[name]["color"], linewidth=0.7)
    caption = (
        "A marker is the estimate. Its ellipse spans the first to the third quartile of each "
        "ratio. The middle 95% of draws lie along the thin line, which may run off the plot."
    )
    return Exhibit(name="kobe", title=title, figure=figure, caption=caption)


def _ellipse(panel: Axes, risk: Risk, colour: str) -> None:
    left, right = risk.quantiles("b_over_bref", [0.25, 0.75])
    bottom, top = risk.quantiles("f_over_fref", [0.25, 0.75])
    if math.isfinite(top):
        centre = ((left + right) / 2, (bottom + top) / 2)
        panel.add_patch(Ellipse(centre, right - left, top - bottom, color=colour, alpha=0.3))
