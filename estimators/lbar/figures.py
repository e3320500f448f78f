"""LBAR's figures and tables. Importing this loads pandas and matplotlib."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse, Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from estimators.lbar.length_fit import PredictedLengths, even_edges, length_fits
from estimators.lbar.stock_result import StockResult, community_reference
from estimators.lbar.yields import (
    STEEPNESSES,
    Isopleths,
    equilibrium_yield,
    f_at_greatest_yield,
    recruits,
)
from estimators.mean_length.mortality import MeanLengthCurve
from estimators.mean_length.risk import DRAWS, Risk
from mse import Exhibit, MeanLength
from mse.core.length_samples import composite, pool_years
from mse.plotting.kobe import QUADRANTS, kobe_background
from mse.plotting.style import GREY, INK, StrategyStyle, key, panels, styled
from mse.utils.arrays import Floats

F_LABEL = "F, per year"
QUARTILES: dict[str, Any] = {"color": GREY, "alpha": 0.18, "linewidth": 0}
REFERENCE: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 0.9}
OBSERVED = "#c9ced6"
LENGTH = "Length, in the unit of linf"
USED: dict[str, Any] = {"color": INK, "linewidth": 1.6}
LIMIT: dict[str, Any] = {"color": INK, "linestyle": ":", "linewidth": 0.9}
LABELS = {
    "z": "Z, per year",
    "m": "M, per year",
    "f": "F, per year",
    "f_over_fref": "F / F_ref",
    "b_over_bref": "B / B_ref",
    "spr": "SPR",
}
PERCENTILES = {"2.5%": 0.025, "25%": 0.25, "Median": 0.5, "75%": 0.75, "97.5%": 0.975}
SUSTAINABLE = "#9fc4dd"
UNSUSTAINABLE = StrategyStyle(1).colour
ESTIMATE: dict[str, Any] = {"color": INK, "linewidth": 1.2}


@styled()
def stock_exhibits(result: StockResult) -> list[Exhibit]:
    """Return one stock's exhibits: the data and the fit, then the risk, then the options."""
    return [
        mean_over_time(result),
        mean_lengths(result),
        *frequencies(result),
        *distributions(result),
        kobe({result.period: result}),
        reference_points(result),
        metrics(result),
        isopleths(result),
        steepness(result),
    ]


@styled()
def community_exhibits(
    stocks: Mapping[str, StockResult], sprs: Mapping[str, float]
) -> list[Exhibit]:
    """Return the exhibits of several species, given each one's precautionary SPR."""
    exhibits = [kobe(stocks), sources(stocks), sustainability(stocks)]
    if sprs:
        exhibits.append(precautionary(sprs))
    return exhibits


# The data and the fit


def mean_over_time(result: StockResult) -> Exhibit:
    """Return each source's mean lengths against the sustainable band (Fig. 7c of the paper)."""
    model = result.model
    means = result.data.means_from(model.lc)
    curve = MeanLengthCurve.of(model.life, model.lc)
    finite_f_ref = min(result.f_ref, 1e9)
    at_f_ref, unfished = curve.mean_length(model.m + np.array([finite_f_ref, 0]))
    sources = list(dict.fromkeys(mean.source for mean in means))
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
    panel.axhspan(at_f_ref, unfished, color=green, linewidth=0)
    panel.axhline(model.lc, **LIMIT)
    for position, (name, look) in enumerate(looks.items()):
        rows = [(mean.year, mean.mean, mean.se) for mean in means if mean.source == name]
        years, lengths, se = np.array(rows).T
        # The sources stand side by side within a year, so that their bars do not overlap.
        years = years + 0.5 * ((position + 0.5) / len(sources) - 0.5)
        panel.plot(years, lengths, **look)
        panel.vlines(
            years, lengths - 1.96 * se, lengths + 1.96 * se, color=look["color"], alpha=0.5
        )
    pooled = [result.means[0].year - 0.4, result.means[-1].year + 0.4]
    panel.plot(pooled, [result.status.parameters["mean_length"]] * 2, **USED)
    panel.set_xlim(means[0].year - 1, means[-1].year + 1)
    panel.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    panel.ticklabel_format(useOffset=False)
    caption = (
        f"The band runs from the mean length that would be read as F_ref, {at_f_ref:.4g}, to the "
        f"one that would be read as no fishing, {unfished:.4g}. Bars are 95% intervals."
    )
    return Exhibit(name="mean-length", title=title, figure=figure, caption=caption)


def mean_lengths(result: StockResult) -> Exhibit:
    """Return the mean length by source and year, and the pooled means behind the estimate."""
    yearly = sorted(result.data.means_from(result.model.lc), key=lambda mean: mean.source)
    rows = [(mean.source, str(mean.year), mean.mean, mean.se, mean.fish) for mean in yearly]
    if len(result.means) > 1:
        pooled = _pooled_by_source(result)
        if len(pooled) > 1:
            pooled.append(composite(result.means))
        if result.means[0].year == result.means[-1].year:
            pooled = pooled[-1:]  # each source's own mean is in the table already
        rows += [(mean.source, result.period, mean.mean, mean.se, mean.fish) for mean in pooled]
    table = pd.DataFrame(rows, columns=["Source", "Year", "Mean length", "SE", "Fish"])
    title = f"What is the mean length of fish from {result.model.lc:g} up?"
    return Exhibit(name="mean-lengths", title=title, table=table.dropna(axis=1, how="all"))


def _pooled_by_source(result: StockResult) -> list[MeanLength]:
    """Return each source's mean length over the pooled years."""
    names = dict.fromkeys(mean.source for mean in result.means)
    return [pool_years([mean for mean in result.means if mean.source == name]) for name in names]


def frequencies(result: StockResult) -> list[Exhibit]:
    """Return the fit to each source's lengths, or the prediction alone for published means."""
    return [_fitted_lengths(result, fit) for fit in length_fits(result)] or [
        _expected_lengths(result)
    ]


def _fitted_lengths(result: StockResult, fit: PredictedLengths) -> Exhibit:
    title = "Does the estimated F reproduce the lengths that were measured?"
    worth = "worth" if fit.sized else "sample size unknown, so judged as if worth"
    figure, (shares, residuals) = panels(
        title,
        f"{fit.source}, {result.period}: {worth} {fit.fish:,.0f} fish from Lc up",
        ["Share of fish in each class", "Residual, in standard deviations"],
        xlabel=LENGTH,
        legend={"Observed": Patch(color=OBSERVED)} | _levels_legend(result),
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


def _expected_lengths(result: StockResult) -> Exhibit:
    title = "What lengths does the estimate imply?"
    mean = result.status.parameters["mean_length"]
    figure, (panel,) = panels(
        title,
        "",
        [""],
        xlabel=LENGTH,
        ylabel="Share of fish in each class",
        legend=_levels_legend(result) | {f"Observed mean ({mean:.4g})": key(**USED)},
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


def _levels(result: StockResult) -> dict[str, tuple[float, dict[str, Any]]]:
    """Return the Fs whose predicted lengths are drawn, each with its look, by label."""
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


def _levels_legend(result: StockResult) -> dict[str, Artist]:
    return {label: key(**look) for label, (_, look) in _levels(result).items()}


def _draw_predictions(panel: Axes, result: StockResult, edges: Floats) -> None:
    for f, look in _levels(result).values():
        shares = result.model.length_frequency(f, edges)
        panel.plot((edges[:-1] + edges[1:]) / 2, shares / (shares.sum() or 1), **look)
    panel.set_ylim(bottom=0)
    panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


# The risk


def distributions(result: StockResult) -> list[Exhibit]:
    """Return the draws of each quantity (Figs. 1 to 3 and 8 of the paper), if there are any."""
    risk = result.risk
    if risk is None:
        return []
    title = "How likely is it that fishing is unsustainable?"
    values = result.status.values()
    summary = risk.summary()
    legend = {
        "Sustainable draws": Patch(color=SUSTAINABLE),
        "Unsustainable draws": Patch(color=UNSUSTAINABLE),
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
    if 0 < share <= 0.005:
        return "under 1%"
    return f"{share:.0%}"


def _histogram(panel: Axes, risk: Risk, name: str) -> None:
    draws = risk.draws[name]
    finite = draws[np.isfinite(draws)]
    low, lower, upper, high = np.quantile(finite, [0.001, 0.25, 0.75, 0.999])
    # Z has a tail without end when the mean length is close to lc.
    if upper > lower:
        high = min(high, upper + 6 * (upper - lower))
    edges = np.linspace(low, max(high, low + 0.01), 51)
    for shown, colour in (
        (draws, SUSTAINABLE),
        (draws[risk.draws["f_over_fref"] > 1], UNSUSTAINABLE),
    ):
        counts, _ = np.histogram(shown, edges)
        panel.stairs(counts / len(draws), edges, fill=True, color=colour)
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
    xlabel = "B / B_ref, of spawning biomass per recruit"
    figure, (panel,) = panels(
        title, "", [""], xlabel=xlabel, ylabel="F / F_ref", legend=legend, height=2.6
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


# The options for management


def reference_points(result: StockResult) -> Exhibit:
    """Return the equilibrium at the estimated F and at each reference point."""
    model = result.model
    target = result.target_spr
    levels = {
        "The estimate": result.f,
        f"SPR = {target:g}": model.f_at_spr(target),
        "F = M": model.m,
        "No fishing": 0.0,
    }
    levels = {name: f for name, f in levels.items() if f < math.inf}
    outcome = model.at(list(levels.values()))
    unfished = model.at(0)
    at_m = model.at(model.m)
    columns = {
        "Level": list(levels),
        "F": list(levels.values()),
        "SPR": outcome.spr,
        "Exploitable biomass / unfished": outcome.exploitable_biomass
        / unfished.exploitable_biomass,
        "Yield / yield at F = M": outcome.yield_per_recruit / at_m.yield_per_recruit,
        "Predicted mean length": outcome.mean_length,
    }
    title = "How does the stock compare with the reference points?"
    return Exhibit(name="reference-points", title=title, table=pd.DataFrame(columns))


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
    grid = Isopleths.of(result.model, _f_axis(result))
    lc = result.model.lc
    title = "Which size limit and F would be sustainable, and what would they yield?"
    limit = _line(1)
    eumetric: dict[str, Any] = ESTIMATE | {"linestyle": "--"}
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
        print_columns=1,  # the contours' labels need the room
    )
    surfaces = (grid.spr, grid.yield_per_recruit / grid.yield_per_recruit.max())
    levels = ([0.05, 0.1, 0.2, 0.4, 0.6, 0.8], [0.2, 0.4, 0.6, 0.8, 0.9, 0.95])
    low, _, high = np.minimum(result.f_quartiles(), grid.f[-1])
    for panel, surface, drawn in zip(axes, surfaces, levels, strict=True):
        panel.contourf(grid.f, grid.lc, surface, [0, *drawn, 1.001], cmap="Blues", vmin=0, vmax=2)
        lines = panel.contour(grid.f, grid.lc, surface, drawn, colors=GREY, linewidths=0.5)
        panel.clabel(lines, fmt="%g", colors=INK)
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
    model = result.model
    f = _f_axis(result)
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
    outcome = model.at(f)
    rows = []
    for position, h in enumerate(STEEPNESSES):
        relative = equilibrium_yield(model, f, h) / outcome.yield_per_recruit.max()
        yields.plot(f, relative, **_line(position))
        spawning.plot(f, outcome.spr * recruits(outcome.spr, h), **_line(position))
        f_msy = f_at_greatest_yield(model, h)
        if f_msy < math.inf:
            rows.append((h, f_msy, float(model.at(f_msy).spr), result.f / f_msy))
        else:
            rows.append((h, math.nan, math.nan, math.nan))
    for panel in (yields, spawning):
        _mark_f(panel, result, f[-1])
    table = pd.DataFrame(rows, columns=["Steepness", "Fmsy", "SPR at Fmsy", "F / Fmsy"])
    caption = (
        "Lengths cannot tell steepness. At 1, recruitment is constant, as in the other figures. "
        "There is no Fmsy where yield is still rising at 50 times M."
    )
    return Exhibit(name="steepness", title=title, figure=figure, table=table, caption=caption)


def _f_axis(result: StockResult) -> Floats:
    """Return values of F that take in the stock and its reference, closest where curves bend."""
    _, _, upper_quartile = result.f_quartiles()
    upper = min(upper_quartile, 2 * result.f + result.model.m)
    reference = result.f_ref if result.f_ref < math.inf else 0
    top = max(1.25 * max(upper, result.f), 2 * reference, 4 * result.model.m)
    return top * np.linspace(0, 1, 120) ** 2


def _f_legend(result: StockResult) -> dict[str, Artist]:
    legend: dict[str, Artist] = {f"Estimated F ({result.f:.3g})": key(**ESTIMATE)}
    if result.risk:
        legend["Quartiles of F"] = Patch(**QUARTILES)
    if result.f_ref < math.inf:
        legend[f"F_ref ({result.f_ref:.3g})"] = key(**REFERENCE)
    return legend


def _mark_f(panel: Axes, result: StockResult, top: float) -> None:
    low, _, high = result.f_quartiles()
    panel.axvspan(min(low, top), min(high, top), **QUARTILES)
    panel.axvline(result.f, **ESTIMATE)
    if result.f_ref < math.inf:
        panel.axvline(result.f_ref, **REFERENCE)
    panel.set(xlim=(0, top), ylim=(0, 1.05))


def _line(position: int) -> dict[str, Any]:
    return {"color": StrategyStyle(position).colour, "linewidth": 1.6}


# Several species


def sources(stocks: Mapping[str, StockResult]) -> Exhibit:
    """Return each species' mean length by source, and its Z (Table 3 of Ault et al. 2019)."""
    by_source = []
    overall = []
    for name, result in stocks.items():
        row: dict[str, object] = {"Species": name, "Years": result.period}
        for mean in _pooled_by_source(result):
            row |= {f"{mean.source} mean": mean.mean, f"{mean.source} SE": mean.se}
        by_source.append(row)
        used = composite(result.means)
        overall.append({"Composite": used.mean, "SE": used.se, "Z": result.status.z})
    table = pd.concat([pd.DataFrame(by_source), pd.DataFrame(overall)], axis=1)
    title = "What mean length does each source find, and what Z follows?"
    return Exhibit(name="sources", title=title, table=table)


def sustainability(stocks: Mapping[str, StockResult]) -> Exhibit:
    """Return each species' F, predicted lengths and status (Table 4 of Ault et al. 2019)."""
    rows = []
    for name, result in stocks.items():
        status = result.status
        parameters = result.parameters()
        now, unfished, at_ref = result.model.at([result.f, 0, result.f_ref]).mean_length
        rows.append(
            {
                "Species": name,
                "F": result.f,
                "Median F": parameters.get("f_median"),
                "F_ref": parameters.get("f_ref"),
                "Length at F": now,
                "Length unfished": unfished,
                "Length at F_ref": at_ref if "f_ref" in parameters else None,
                "F / F_ref": status.f_over_fref,
                "B / B_ref": status.b_over_bref,
                "SPR": status.spr,
                "Risk": parameters.get("p_overfishing"),
            }
        )
    return Exhibit(
        name="sustainability",
        title="Which species are fished sustainably?",
        table=pd.DataFrame(rows),
        caption="Lengths are the cohort model's means from Lc up. Risk is the probability that F "
        "is above F_ref, which is also the probability that B is below B_ref.",
    )


def precautionary(sprs: Mapping[str, float]) -> Exhibit:
    """Return the SPRs behind the community's reference (Fig. 5 of Ault et al. 2019)."""
    reference = community_reference(sprs.values())
    mean = reference["mean_precautionary_spr"]
    rounded = reference["community_spr"]
    return Exhibit(
        name="community-spr",
        title="What reference SPR would suit these species together?",
        table=pd.DataFrame(sprs.items(), columns=["Species", "SPR at F = M, with Lc = l50"]),
        caption=f"The mean is {mean:.3g}, or {rounded:g} to the nearest 5%. It is not applied by "
        f"itself: to judge the stocks by it, use --set target_spr={rounded:g}.",
    )
