"""Figures of the errors of estimates."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, NullFormatter

from mse.core.data import Exhibit
from mse.plotting.page import STRATEGY
from mse.plotting.style import (
    GREY,
    INK,
    StrategyStyle,
    key,
    panels,
    plain,
    share_scale,
    strategy_styles,
    styled,
    whole_percent,
)
from mse.report.study.cases import CaseResults
from mse.study.findings.methods import RANKING_MEASURE, MethodComparison
from mse.study.study_results import StudyResults
from mse.study.tables import ResultTables
from mse.utils.arrays import Floats
from mse.utils.formatting import case_title, key_titles, quantity_name

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
MOST_BOXES = 48
MOST_PANELS = 12
MOST_DRAWN_KEYS = 6
DRAW_GROUPS = 10
_OUTCOMES = ("yield_over_msy", "p_ever_below_limit", "p_overfishing")

# A method's relative errors at each value on the horizontal axis.
Spread = dict[str, dict[Any, list[Floats]]]


def _quantiles(errors: Floats) -> Floats:
    known = errors[~np.isnan(errors)]
    return np.quantile(known, QUANTILES) if len(known) else np.full(len(QUANTILES), math.nan)


def _legend(results: ResultTables) -> dict[str, Artist]:
    styles = strategy_styles(results.strategies)
    return {name: key(**styles[name].line) for name in results.strategies_with("estimator")}


def _label_rows(panel: Axes, axes: list[Axes], labels: list[str]) -> None:
    """Give a panel a row for each label, from the top. Only the leftmost panels show them."""
    leftmost = panel.get_position().x0 == axes[0].get_position().x0
    panel.set_yticks(range(len(labels)), labels if leftmost else [""] * len(labels))
    panel.set_ylim(len(labels) - 0.5, -0.5)


def _error_scale(axes: list[Axes], which: str) -> None:
    """Put panels on one scale that cuts nothing off: linear to 100%, and logarithmic beyond."""
    ends = np.array([getattr(panel.dataLim, f"interval{which}") for panel in axes])
    ends = np.append(ends[np.isfinite(ends)], [-0.02, 0.02])
    low, high = 1.08 * ends.min(), ends.max() * (1.08 if ends.max() < 1 else 1.3)
    for panel in axes:
        axis = getattr(panel, f"{which}axis")
        if high > 1.5:
            getattr(panel, f"set_{which}scale")("symlog", linthresh=1)
            highest = math.floor(high) if high < 10 else 10 ** math.floor(math.log10(high))
            # Side by side, labels at 100% and a few times that would overlap.
            middle = [1] if which == "y" or not 1 < highest < 10 else []
            axis.set_major_locator(FixedLocator([-1, 0, *middle, highest]))
            axis.set_minor_locator(FixedLocator([1]))
            axis.set_minor_formatter(NullFormatter())
        whole_percent(axis)
        if which == "y":
            panel.tick_params(labelleft=panel.get_position().x0 <= axes[0].get_position().x0)
        getattr(panel, f"set_{which}lim")(low, high)
        (panel.axvline if which == "x" else panel.axhline)(0, color=INK, linewidth=0.7)


@styled()
def boxes(results: StudyResults, quantities: list[str]) -> list[Exhibit]:
    """Return box plots of relative error: a row for each method in each case."""
    methods, styles = results.strategies_with("estimator"), strategy_styles(results.strategies)
    each_figure, exhibits = max(1, MOST_BOXES // len(methods)), []
    title = "How widely do the errors spread?"
    for first in range(0, len(results.cases), each_figure):
        cases = range(first, min(first + each_figure, len(results.cases)))
        labels = [plain(", ".join(map(str, results.cases[i].values())), 30) for i in cases]
        lines = max(len(methods) * 0.7, *(len(label.splitlines()) for label in labels))
        figure, axes = panels(
            title,
            ", ".join(key_titles(results.varied)),
            list(map(quantity_name, quantities)),
            xlabel="Relative error",
            legend=_legend(results),
            height=max(0.7, 0.19 * lines * len(cases)) / (1.4 if len(quantities) < 3 else 1),
            left=2.3 if results.varied else 0.8,
        )
        for panel, quantity in zip(axes, quantities, strict=True):
            for row, case in enumerate(cases):
                for method, errors in MethodComparison(results, quantity).errors(case).items():
                    at = row + (methods.index(method) + 1) / (len(methods) + 1) - 0.5
                    _box(panel, at, _quantiles(errors.relative), styles[method])
                panel.axhline(row + 0.5, color="0.9", linewidth=0.7)
            _label_rows(panel, axes, labels)
        _error_scale(axes, "x")
        caption = "The marker is the median, the box the middle 50% and the line the middle 90%."
        exhibits.append(Exhibit(name="errors", title=title, figure=figure, caption=caption))
    return exhibits


def _box(panel: Axes, at: float, quantiles: Floats, style: StrategyStyle) -> None:
    shared: dict[str, Any] = {"color": style.colour, "gid": style.gid}
    panel.plot(quantiles[[0, 4]], [at, at], linewidth=0.9, **shared)
    panel.plot(quantiles[[1, 3]], [at, at], linewidth=6, alpha=0.4, **shared)
    panel.plot(quantiles[2], at, **style.line)


def against_inputs(results: StudyResults, quantities: list[str]) -> list[Exhibit]:
    """Return error against each varied key, and against each value drawn from a distribution."""
    exhibits = []
    varied = [key for key in results.varied if len({case[key] for case in results.cases}) > 1]
    numeric = [key for key in varied if not isinstance(results.cases[0][key], str)]
    for name in varied:
        others = [key for key in varied if key != name]
        groups = {tuple(case[key] for key in others) for case in results.cases}
        split_by = others if name in numeric and len(groups) <= 4 else []
        spreads = _by_case(results, quantities, name, split_by)
        pooled = ", ".join(key_titles([key for key in others if key not in split_by]))
        exhibits.append(_against(results, name, spreads, pooled))
    for name in results.draws["key"].unique()[:MOST_DRAWN_KEYS]:
        split_by = varied if len(results.cases) <= 4 else []
        pooled = "" if split_by else ", ".join(key_titles(varied))
        exhibits.append(
            _against(results, name, _by_draw(results, quantities, name, split_by), pooled)
        )
    return exhibits


def _errors_by_panel(
    results: StudyResults, quantities: list[str], split_by: list[str]
) -> Iterator[tuple[str, int, str, Any]]:
    """Yield each method's errors in each case, with the heading of the panel they belong in."""
    for quantity in quantities:
        for position, case in enumerate(results.cases):
            heading = ", ".join([quantity_name(quantity), *(str(case[key]) for key in split_by)])
            for method, errors in MethodComparison(results, quantity).errors(position).items():
                yield heading, position, method, errors


def _empty() -> dict[str, Spread]:
    return defaultdict(lambda: defaultdict(lambda: defaultdict(list)))


def _by_case(
    results: StudyResults, quantities: list[str], name: str, split_by: list[str]
) -> dict[str, Spread]:
    spreads = _empty()
    for heading, position, method, errors in _errors_by_panel(results, quantities, split_by):
        spreads[heading][method][results.cases[position][name]].append(errors.relative)
    return spreads


def _by_draw(
    results: StudyResults, quantities: list[str], name: str, split_by: list[str]
) -> dict[str, Spread]:
    spreads, draws = _empty(), results.draws[results.draws["key"] == name]
    count = int(np.clip(results.scenario["replicates"] // 10, 2, DRAW_GROUPS))
    middles = np.quantile(draws["value"], (np.arange(count) + 0.5) / count)
    edges = np.quantile(draws["value"], np.arange(1, count) / count)
    for heading, position, method, errors in _errors_by_panel(results, quantities, split_by):
        drawn = results.select(draws, results.cases[position], method)["value"].to_numpy()
        group = np.searchsorted(edges, drawn)[errors.replicate] if len(drawn) else np.array([])
        for each in np.unique(group):
            spreads[heading][method][middles[each]].append(errors.relative[group == each])
    return spreads


@styled()
def _against(
    results: StudyResults, name: str, spreads: Mapping[str, Spread], pooled: str
) -> Exhibit:
    title, styles = f"How does the error depend on {name}?", strategy_styles(results.strategies)
    headings = list(spreads)[:MOST_PANELS] or [""]
    subtitle = f"Pooled over {pooled}" if pooled else ""
    values = list(
        dict.fromkeys(v for spread in spreads.values() for by in spread.values() for v in by)
    )
    named = any(isinstance(each, str) for each in values)
    x, y = ("Relative error", "") if named else (name, "Relative error")
    figure, axes = panels(
        title,
        subtitle,
        headings,
        xlabel=x,
        ylabel=y,
        legend=_legend(results),
        left=2.3 if named else 0.9,
    )
    for panel, heading in zip(axes, headings, strict=True):
        spread = spreads.get(heading, {})
        for place, (method, by_value) in enumerate(spread.items()):
            at, style = list(by_value) if named else sorted(by_value), styles[method]
            quantiles = np.array([_quantiles(np.concatenate(by_value[each])) for each in at])
            if named:
                for value, each in zip(at, quantiles, strict=True):
                    shift = (place + 1) / (len(spread) + 1) - 0.5
                    _box(panel, values.index(value) + shift, each, style)
                continue
            band: dict[str, Any] = {"color": style.colour, "alpha": 0.15, "lw": 0, "gid": style.gid}
            panel.fill_between(at, quantiles[:, 0], quantiles[:, 4], **band)
            panel.plot(at, quantiles[:, 2], **style.line)
        if named:
            _label_rows(panel, axes, [plain(value, 30) for value in values])
    for quantity in dict.fromkeys(heading.partition(", ")[0] for heading in headings):
        alike = [p for p, h in zip(axes, headings, strict=True) if h.partition(", ")[0] == quantity]
        _error_scale(alike, "x" if named else "y")
    caption = "Markers are medians, and lines or bands the middle 90%, of the fits that succeeded."
    return Exhibit(name=f"error-against-{name}", title=title, figure=figure, caption=caption)


@styled()
def over_time(case: CaseResults, quantities: list[str]) -> Exhibit | None:
    """Return each method's estimates of its first main quantity, beside the truth."""
    results, series = case.results, {}
    for method in results.strategies_with("estimator"):
        for quantity in quantities:
            if errors := results.errors.get((case.position, method, quantity)):
                columns = {"estimate": errors.estimate, "truth": errors.truth}
                series[method, quantity] = pd.DataFrame(columns).groupby(errors.year)
                break
    if all(each.ngroups < 2 for each in series.values()):
        return None
    title = "Do the estimates follow the truth?"
    truth: dict[str, Any] = {"color": INK, "linestyle": "--"}
    legend: dict[str, Artist] = {"Estimate": key(color=GREY), "Truth": key(**truth)}
    legend["Middle 90% of estimates"] = Patch(color=GREY, alpha=0.2, lw=0)
    headings = [f"{method}: {quantity_name(quantity)}" for method, quantity in series]
    figure, axes = panels(title, case.label, headings, xlabel="Year", legend=legend, height=1.4)
    for panel, ((method, _), by_year) in zip(axes, series.items(), strict=True):
        style, medians = strategy_styles(results.strategies)[method], by_year.median()
        low, high = (by_year["estimate"].quantile(level) for level in (0.05, 0.95))
        panel.set_gid(style.gid)
        panel.fill_between(medians.index, low, high, color=style.colour, alpha=0.2, lw=0)
        panel.plot(medians.index, medians["estimate"], color=style.colour)
        panel.plot(medians.index, medians["truth"], **truth)
        panel.locator_params(axis="x", integer=True)
        panel.set_ylim(bottom=0)
    if len({quantity for _, quantity in series}) == 1:
        share_scale([figure])
    return case.exhibit("estimates-over-time", title, figure)


@styled()
def against_outcome(comparison: MethodComparison) -> Exhibit | None:
    """Return each strategy's results against the error of its estimates, a point for each case."""
    results = comparison.results
    if len({results.parts[name]["estimator"] for name in _legend(results)}) < 2:
        return None
    title, styles = (
        "Does a better estimate give a better outcome?",
        strategy_styles(results.strategies),
    )
    figure, axes = panels(
        title,
        "",
        [results.metrics[name].label for name in _OUTCOMES],
        xlabel=f"Median absolute error in {quantity_name(comparison.quantity)}",
        legend={name: key(**styles[name].point) for name in _legend(results)},
    )
    for case, measures in zip(results.cases, comparison.measures, strict=True):
        for method in (name for name in measures if RANKING_MEASURE in measures[name]):
            scores = results.select(results.performance, case, method).set_index("metric")["value"]
            for panel, metric in zip(axes, _OUTCOMES, strict=True):
                outcome = scores.get(metric, math.nan)
                panel.plot(measures[method][RANKING_MEASURE].value, outcome, **styles[method].point)
    for panel, metric in zip(axes, _OUTCOMES, strict=True):
        whole_percent(panel.xaxis)
        if results.metrics[metric].share:
            whole_percent(panel.yaxis)
        panel.set_xlim(0, 1.05 * panel.get_xlim()[1])
    caption = "Each point is one strategy in one case. Only compare those that share a rule."
    return Exhibit(name="error-against-outcome", title=title, figure=figure, caption=caption)


PRICED = ("survey_cost", "sampling_cost")


def _yearly_cost(results: StudyResults, case: int, strategy: str) -> float:
    """Return the mean cost of a year's data, from the first year that had any."""
    rows = results.select(results.trajectories, results.cases[case], strategy)
    by_year = rows.filter(PRICED).sum(axis=1).groupby(rows["year"]).mean()
    return float(by_year[by_year.cumsum() > 0].mean()) if by_year.any() else 0.0


@styled()
def against_cost(results: StudyResults, quantity: str) -> list[Exhibit]:
    """Return the figure and its table, if any monitoring has a price."""
    if not results.trajectories.columns.isin(PRICED).any():
        return []
    rows: list[tuple[Any, ...]] = []
    lines: dict[str, dict[str, list[tuple[float, ...]]]] = defaultdict(lambda: defaultdict(list))
    for position, measures in enumerate(MethodComparison(results, quantity).measures):
        case = results.cases[position]
        others = {k: v for k, v in case.items() if "monitoring" not in k.split(".")}
        for name in (each for each in measures if RANKING_MEASURE in measures[each]):
            error, cost = measures[name][RANKING_MEASURE], _yearly_cost(results, position, name)
            lines[case_title(others) if others else ""][name].append((cost, error.value, error.se))
            text = f"{error.value:.0%} ± {error.se:.0%}".replace(" ± nan%", "")
            text = text if math.isfinite(error.value) else "most fits fail"
            rows.append((case_title(case) if case else "", name, round(cost, 2), text))
    if not rows:
        return []
    title, styles = "What does accuracy cost?", strategy_styles(results.strategies)
    shown = dict(list(lines.items())[:MOST_PANELS])
    figure, axes = panels(
        title,
        f"Median absolute error in {quantity_name(quantity)}",
        list(shown),
        xlabel="Cost of a year's data, in the currency of the prices",
        legend={name: key(**styles[name].point) for _, name, *_ in rows},
    )
    for panel, by_strategy in zip(axes, shown.values(), strict=True):
        for name, points in by_strategy.items():
            costs, errors, ses = np.array(sorted(points)).T
            known = np.isfinite(errors)
            reach = np.where(np.isfinite(ses), ses, 0)[known]
            style: dict[str, Any] = styles[name].point | {"linestyle": "-", "linewidth": 1}
            panel.plot(costs[known], errors[known], clip_on=False, **style)
            ends = np.maximum(errors[known] - reach, 0), errors[known] + reach
            panel.vlines(costs[known], *ends, color=styles[name].colour, gid=style["gid"], lw=1)
        panel.set(xlim=(0, None), ylim=(0, None))
        panel.locator_params(axis="x", nbins=4)
        panel.xaxis.set_major_formatter("{x:,g}")
        whole_percent(panel.yaxis)
    caption = (
        "Lower and further left is better. Bars reach one Monte Carlo error each way. A strategy "
        "pays for its surveys, and for the lengths and ages that it reads; data with no price are "
        "free. A method that mostly fails is only in the table."
    )
    if len(lines) > MOST_PANELS:
        caption += f" The first {MOST_PANELS} panels are drawn."
    table = pd.DataFrame(rows, columns=["Case", STRATEGY, "Cost a year", "Median absolute error"])
    table = table if results.varied else table.drop(columns="Case")
    return [
        Exhibit(name="error-against-cost", title=title, figure=figure, table=table, caption=caption)
    ]
