"""Figures of the lengths: what was seen, and what the model expects."""

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from estimators.lbar.length_fit import LengthFit, even_edges, length_fits
from estimators.lbar.stock_result import StockResult
from estimators.mean_length.mortality import MeanLengthCurve
from mse.core.data import Exhibit
from mse.report.plotting.kobe import QUADRANTS
from mse.report.plotting.style import GREY, INK, StrategyStyle, key, panels
from mse.utils.arrays import Floats

OBSERVED = "#c9ced6"
LENGTH = "Length, in the unit of linf"
USED: dict[str, Any] = {"color": INK, "linewidth": 1.6}
LIMIT: dict[str, Any] = {"color": INK, "linestyle": ":", "linewidth": 0.9}


def mean_over_time(result: StockResult) -> Exhibit:
    """Return each source's mean lengths against the sustainable band (Fig. 7c of the paper)."""
    model, means = result.model, result.data.means_from(result.model.lc)
    curve = MeanLengthCurve.of(model.life, model.lc)
    band = curve.mean_length(model.m + np.array([min(result.f_ref, 1e9), 0]))
    sources = list(dict.fromkeys(each.source for each in means))
    looks: dict[str, dict[str, Any]] = {
        name: StrategyStyle(i).line | {"gid": None, "markersize": 5}
        for i, name in enumerate(sources)
    }
    green = QUADRANTS["Healthy"][0]
    legend: dict[str, Artist] = {name: key(**look) for name, look in looks.items()}
    legend |= {"Mean used": key(**USED), "Sustainable": Patch(color=green)}
    legend[f"Lc ({model.lc:g})"] = key(**LIMIT)
    title = "Are the fish as long as sustainable fishing would leave them?"
    ylabel = "Mean length, in the unit of linf"
    figure, (panel,) = panels(title, "", [""], xlabel="Year", ylabel=ylabel, legend=legend)
    panel.axhspan(*band, color=green, linewidth=0)
    panel.axhline(model.lc, **LIMIT)
    for position, (name, look) in enumerate(looks.items()):
        years, mean, se = np.array([(m.year, m.mean, m.se) for m in means if m.source == name]).T
        years = years + 0.5 * ((position + 0.5) / len(sources) - 0.5)
        panel.plot(years, mean, **look)
        panel.vlines(years, mean - 1.96 * se, mean + 1.96 * se, color=look["color"], alpha=0.5)
    pooled = [result.means[0].year - 0.4, result.means[-1].year + 0.4]
    panel.plot(pooled, [result.status.parameters["mean_length"]] * 2, **USED)
    panel.set_xlim(means[0].year - 1, means[-1].year + 1)
    panel.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    panel.ticklabel_format(useOffset=False)
    caption = (
        f"The band runs from the mean length that would be read as F_ref, {band[0]:.4g}, to the "
        f"one that would be read as no fishing, {band[1]:.4g}. Bars are 95% intervals."
    )
    return Exhibit(name="mean-length", title=title, figure=figure, caption=caption)


def frequencies(result: StockResult) -> list[Exhibit]:
    """Return the fit to each source's lengths, or the prediction alone for published means."""
    return [_fit(result, fit) for fit in length_fits(result)] or [_expected(result)]


def _levels(result: StockResult) -> dict[str, tuple[float, dict[str, Any]]]:
    levels = {
        f"Predicted at the estimated F ({result.f:.3g})": (result.f, StrategyStyle(0).colour, "-"),
        f"At F_ref ({result.f_ref:.3g})": (result.f_ref, StrategyStyle(2).colour, "--"),
        "Unfished": (0.0, GREY, ":"),
    }
    return {
        label: (f, {"color": colour, "linestyle": dashes})
        for label, (f, colour, dashes) in levels.items()
        if math.isfinite(f)
    }


def _legend(result: StockResult) -> dict[str, Artist]:
    return {label: key(**look) for label, (_, look) in _levels(result).items()}


def _draw_predictions(panel: Axes, result: StockResult, edges: Floats) -> None:
    for f, look in _levels(result).values():
        shares = result.model.length_frequency(f, edges)
        panel.plot((edges[:-1] + edges[1:]) / 2, shares / (shares.sum() or 1), **look)
    panel.set_ylim(bottom=0)
    panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _fit(result: StockResult, fit: LengthFit) -> Exhibit:
    title = "Does the estimated F reproduce the lengths that were measured?"
    worth = "worth" if fit.sized else "sample size unknown, so judged as if worth"
    figure, (shares, residuals) = panels(
        title,
        f"{fit.source}, {result.period}: {worth} {fit.fish:,.0f} fish from Lc up",
        ["Share of fish in each class", "Residual, in standard deviations"],
        xlabel=LENGTH,
        legend={"Observed": Patch(color=OBSERVED)} | _legend(result),
    )
    shares.stairs(fit.observed, fit.edges, fill=True, color=OBSERVED)
    _draw_predictions(shares, result, fit.edges)
    residuals.stairs(fit.residuals(), fit.edges, fill=True, color=OBSERVED)
    residuals.axhline(0, color=INK, linewidth=0.7)
    for level in (-2, 2):
        residuals.axhline(level, color=GREY, linestyle="--", linewidth=0.7)
    caption = (
        "Only the mean was fitted, so the shape is a check. A residual above zero means more fish "
        "than predicted; chance alone keeps most within the dashed lines. Too few fish just above "
        "Lc suggest that they are not all caught there."
    )
    return Exhibit(name=f"lengths-{fit.source}", title=title, figure=figure, caption=caption)


def _expected(result: StockResult) -> Exhibit:
    title = "What lengths does the estimate imply?"
    mean = result.status.parameters["mean_length"]
    figure, (panel,) = panels(
        title,
        "",
        [""],
        xlabel=LENGTH,
        ylabel="Share of fish in each class",
        legend=_legend(result) | {f"Observed mean ({mean:.4g})": key(**USED)},
        height=1.5,
    )
    _draw_predictions(panel, result, even_edges(result.model))
    panel.axvline(mean, **USED)
    predicted = float(result.model.at(result.f).mean_length)
    caption = (
        f"The predicted mean is {predicted:.4g}. Only means were given, so the shape cannot be "
        "checked against measured fish."
    )
    return Exhibit(name="lengths", title=title, figure=figure, caption=caption)
