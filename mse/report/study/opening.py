"""The one figure and one table that follow a study's answer."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from mse.core.data import Exhibit
from mse.plotting.page import STRATEGY
from mse.plotting.style import (
    DASHED,
    GREY,
    INK,
    StrategyStyle,
    key,
    panels,
    plain,
    strategy_styles,
    styled,
    ticks_at,
)
from mse.report.study.accuracy import by_condition
from mse.report.study.performance_table import with_error
from mse.scenario.objectives import Goal, Limit
from mse.study.findings.finding import rough
from mse.study.findings.methods import WORST_ERROR, Standings
from mse.study.findings.reasons import limit_name, measure_name
from mse.study.findings.survey import Sweep
from mse.study.ranking import Choice, StrategyOutcomes
from mse.study.study_results import StudyResults
from mse.utils.arrays import Floats
from mse.utils.formatting import as_toml, case_title, key_titles, listed, quantity_name

_AIMS = {
    "msy": ("the maximum sustainable yield", 0),
    "depletion": ("{:.0%} of unfished biomass", 0.5),
    "spr": ("an SPR of {:.0%}", 0.4),
    "m": ("an F of {:g} times M", 1),
}


def overview(results: StudyResults) -> Exhibit | None:
    """Return the table that bears out the answer."""
    finding, answer = results.finding, results.answer
    if finding.kind == "methods":
        return by_condition(finding.detail.comparison)
    if answer is None or not results.has_converged:
        return None
    if finding.kind == "survey":
        title, rows = (
            "What does each precision cost and give?",
            _by_precision(results, finding.detail),
        )
    elif len(answer.choices) > 1:
        title = "Which rule is best in each case?"
        rows = (_of_case(results, each) for each in answer.choices)
    else:
        title, rows = "Which rules meet the objectives?", by_strategy(results, answer.choices[0])
    table = pd.DataFrame(list(rows)).dropna(axis="columns", how="all")
    return Exhibit(name="answer", title=title, table=table, caption=caption(results))


def caption(results: StudyResults) -> str:
    """Return the objectives, and how to read the figures of a table."""
    objectives = results.objectives
    limits = listed([limit_name(results, each) for each in objectives.limits], most=100)
    words = f"{'The' if objectives.are_stated else 'The default'} objectives: "
    words += (
        f"{limits}; then " * bool(limits) + f"the highest {measure_name(results, objectives.goal)}."
    )
    words += " A limit shows its worst value in the cases that must be passed." * bool(
        objectives.must_pass
    )
    words += " ± is a Monte Carlo error, brackets hold a 95% interval, and ? marks a close call."
    return " ".join([words, *yardsticks(results)])


def yardsticks(results: StudyResults) -> Iterator[str]:
    """Yield what each strategy with perfect information aims at."""
    for name in dict.fromkeys(name for each in results.perfect for name in each):
        own = results.scenario["strategies"].get(name) or {}
        tables = [
            *(own.get("monitoring") or {}).values(),
            *(results.scenario.get("monitoring") or {}).values(),
        ]
        tables = [{"use": each} if isinstance(each, str) else each for each in tables]
        found = [e for e in tables if isinstance(e, Mapping) and e.get("use") == "perfect"]
        words = f'"{name}" is a yardstick that knows the true stock'
        if found and "estimator" not in results.parts[name]:
            aim, usual = _AIMS.get(found[0].get("reference", "msy"), ("", 0))
            level, rule = found[0].get("level") or usual, own.get("rule")
            fraction = rule.get("fraction", 1) if isinstance(rule, Mapping) else 1
            if aim and isinstance(level, int | float):
                share = f"{as_toml(fraction)} times the F for " * (fraction != 1)
                words += f", and aims at {share}{aim.format(level)}"
        yield f"{words}."


def measures(results: StudyResults, strategy: StrategyOutcomes | None) -> dict[str, str | None]:
    """Return a strategy's worst value of each limit's metric, and its maximised metric."""
    cells: dict[str, str | None] = {}

    def add(objective: Limit | Goal, value: float, se: float) -> None:
        cells[measure_name(results, objective)] = with_error(results, objective.metric, value, se)

    for limit in results.objectives.limits if strategy else ():
        assert strategy is not None
        worst = max((c for c in strategy.checks if c.limit == limit), key=lambda c: c.shortfall)
        add(limit, worst.value, worst.se)
    if strategy:
        add(results.objectives.goal, strategy.base.value, strategy.base.se)
    return cells


def by_strategy(results: StudyResults, choice: Choice) -> Iterator[dict[str, Any]]:
    """Yield a row for each strategy, the best first."""
    for name in in_order(choice):
        strategy = choice.strategies[name]
        yield {STRATEGY: name, "Verdict": _verdict(choice, strategy), **measures(results, strategy)}


def in_order(choice: Choice) -> list[str]:
    """Return those that qualify, then the rest by how far they miss, then any yardsticks."""

    def miss(name: str) -> tuple[bool, float]:
        strategy = choice.strategies[name]
        return not strategy.is_choice, max((e.shortfall for e in strategy.misses), default=0)

    return list(dict.fromkeys((*choice.qualifying, *sorted(choice.strategies, key=miss))))


def _verdict(choice: Choice, strategy: StrategyOutcomes) -> str:
    if any(outcome.perfect for outcome in strategy.outcomes.values()):
        return "Yardstick"
    if not strategy.is_choice or math.isnan(strategy.base.value):
        return "Set aside"
    passing = "Best" if strategy.name == choice.best else "Qualifies"
    return ("Fails" if strategy.misses else passing) + ("?" if strategy.unclear_limit else "")


def _of_case(results: StudyResults, choice: Choice) -> dict[str, Any]:
    values = (each if isinstance(each, str) else as_toml(each) for each in choice.case.values())
    name = choice.best or choice.nearest
    best = choice.best or (f"None; nearest is {name}" if name else "None")
    return {
        **dict(zip(key_titles(choice.case), values, strict=True)),
        "Best": best + "?" * (not choice.settled),
        **measures(results, choice.strategies.get(name or "")),
        "Also qualify": listed(choice.qualifying[1:], most=3) or None,
    }


def _by_precision(results: StudyResults, sweeps: list[Sweep]) -> Iterator[dict[str, Any]]:
    for sweep, level in ((each, level) for each in sweeps for level in each.levels):
        name = level.rule or level.choice.nearest or ""
        yield {
            "Design": case_title(sweep.design) or None,
            "Survey CV": f"{level.cv:g}",
            "Enough": ("Yes" if level.rule else "No") + "?" * bool(level.doubts),
            "Rule": name or None,
            "Cells a year": rough(level.cells[name], 3) if level.cells.get(name) else None,
            "Cost a year": rough(level.cost[name], 3) if level.cost.get(name) else None,
            **measures(results, level.strategies.get(name)),
        }


_NARROW = 4.6  # inches
_MOST_ROWS, _MOST_LIMITS = 24, 2
_ROW = 0.19


@styled()
def answer_figure(results: StudyResults, narrow: bool = False) -> Exhibit | None:
    """Return the figure for the study's kind of question."""
    makers: dict[str, Callable[[StudyResults, dict[str, Any]], Figure]]
    makers = {"survey": _precision, "rule": _rules, "methods": _methods}
    if results.finding.kind not in makers:
        return None
    layout = {"width": _NARROW, "most_columns": 1} if narrow else {}
    figure = makers[results.finding.kind](results, layout)
    return Exhibit(name="answer", title=figure.get_suptitle().replace("\n", " "), figure=figure)


def _objectives(results: StudyResults) -> list[Limit | Goal]:
    return [*results.objectives.limits[:_MOST_LIMITS], results.objectives.goal]


def _value(strategy: StrategyOutcomes, objective: Limit | Goal) -> float:
    if isinstance(objective, Goal):
        return strategy.base.value
    return max(
        (c for c in strategy.checks if c.limit == objective), key=lambda c: c.shortfall
    ).value


def _scale(results: StudyResults, panel: Axes, objective: Limit | Goal, axis: str) -> None:
    """Start an objective's axis at zero, and shade the wrong side of its limit."""
    low, high = getattr(panel.dataLim, f"interval{axis}")
    top = 1.08 * max(high, 1.5 * objective.value if isinstance(objective, Limit) else 0, 1e-9)
    top = top if math.isfinite(top) else 1
    is_share = results.metrics[objective.metric].share
    panel.set(**{f"{axis}lim": (min(low, 0), min(top, 1.02) if is_share else top)})
    if is_share or objective.metric == "yield_over_msy":
        getattr(panel, f"{axis}axis").set_major_formatter(PercentFormatter(1))
    if isinstance(objective, Limit):
        line, span = (
            (panel.axvline, panel.axvspan) if axis == "x" else (panel.axhline, panel.axhspan)
        )
        line(objective.value, **DASHED)
        span(objective.value, top if objective.at_most else min(low, 0), color="#fbeee6", zorder=0)
    panel.grid(axis="x" if axis == "x" else "y", color="0.92")


def _precision(results: StudyResults, layout: dict[str, Any]) -> Figure:
    sweep: Sweep = results.finding.detail[0]
    objectives, levels, styles = (
        _objectives(results),
        sweep.levels,
        strategy_styles(results.strategies),
    )
    names = [name for name in styles if all(name in level.strategies for level in levels)]
    costs = [each.cost or each.cells for each in levels]
    has_cost = any(any(each.values()) for each in costs)
    headings = [measure_name(results, each) for each in objectives]
    headings += ["Cost a year" if levels[0].cost else "Cells a year"] * has_cost
    looks, legend = dict[str, dict[str, Any]](), dict[str, Artist]()
    for name in names:
        is_yardstick = levels[0].strategies[name].base.perfect
        looks[name] = styles[name].line | {"clip_on": False}
        looks[name] |= {"linestyle": ":", "marker": ""} if is_yardstick else {}
        legend[name + " (yardstick)" * is_yardstick] = key(**looks[name])
    enough: dict[str, Any] = {"color": GREY, "linewidth": 7, "alpha": 0.2}
    legend |= {"Limit": key(**DASHED)} if objectives[1:] else {}
    legend |= {"Loosest that is enough": key(**enough)} if sweep.enough else {}
    figure, axes = panels(
        "What does survey precision cost, and what does it buy?",
        case_title(sweep.design),
        headings,
        xlabel="Survey CV (more precise to the left)",
        legend=legend,
        height=1.0 if layout else 1.8,
        left=0.7,
        gap=0.75,
        **layout,
    )
    cvs = [each.cv for each in levels]
    for panel, objective in zip(axes, objectives, strict=False):
        for name in names:
            panel.plot(cvs, [_value(e.strategies[name], objective) for e in levels], **looks[name])
        _scale(results, panel, objective, "y")
    if has_cost:
        for name in names:
            if any(each.get(name) for each in costs):
                axes[-1].plot(cvs, [each.get(name, math.nan) for each in costs], **looks[name])
        axes[-1].set_ylim(bottom=0)
        axes[-1].yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        axes[-1].grid(axis="y", color="0.92")
    for panel in axes:
        if sweep.enough:
            panel.axvline(sweep.enough.cv, **enough)
        ticks_at(panel.xaxis, cvs[:: math.ceil(len(cvs) / 6)])
    return figure


def labelled_rows(
    title: str,
    labels: Sequence[str],
    headings: Sequence[str],
    legend: dict[str, Artist],
    layout: dict[str, Any],
    subtitle: str = "",
) -> tuple[Figure, list[Axes]]:
    """Return panels that have a labelled row for each of some strategies or cases."""
    shown = [plain(each, 22 if layout else 48) for each in labels]
    lines = [line for each in shown for line in each.split("\n")]
    height = (_ROW * len(labels) * (max(e.count("\n") for e in shown) * 0.6 + 1) + 0.2) / 1.4
    left = 0.25 + 0.075 * max(map(len, lines))
    figure, axes = panels(
        title,
        subtitle,
        headings,
        xlabel="",
        legend=legend,
        height=height,
        left=left,
        gap=0.3,
        **layout,
    )
    for panel in axes:
        panel.set_yticks(range(len(labels)), shown)
        panel.set_ylim(len(labels) - 0.4, -0.6)
        panel.tick_params(
            axis="y",
            length=0,
            pad=7,
            labelleft=panel.get_position().x0 == axes[0].get_position().x0,
        )
    return figure, axes


def _dot(style: StrategyStyle, filled: bool = True, size: int = 7) -> dict[str, Any]:
    marker = {"marker": "o", "markersize": size, "fillstyle": "full" if filled else "none"}
    return style.point | marker | {"clip_on": False}


def _rules(results: StudyResults, layout: dict[str, Any]) -> Figure:
    assert results.answer is not None
    choices, objectives = results.answer.choices, _objectives(results)
    names = list(dict.fromkeys(name for each in choices for name in in_order(each)))[:_MOST_ROWS]
    styles, perfect = strategy_styles(results.strategies), {n for e in results.perfect for n in e}
    ink = {"color": INK, "gid": None}
    legend: dict[str, Artist] = {
        "Meets the objectives": key(**_dot(StrategyStyle(0)) | ink),
        "Does not": key(**_dot(StrategyStyle(0), False) | ink),
    }
    legend |= {"Limit": key(**DASHED)} if objectives[1:] else {}
    title = "What does each rule risk, and what does it give?"
    labels = [name + " (yardstick)" * (name in perfect) for name in names]
    headings, total = [measure_name(results, e) for e in objectives], len(results.strategies)
    some = f"The first {_MOST_ROWS} of {total} strategies" if total > _MOST_ROWS else ""
    figure, axes = labelled_rows(title, labels, headings, legend, layout, some)
    for panel, objective in zip(axes, objectives, strict=True):
        for row, name in enumerate(names):
            found = [each.strategies[name] for each in choices if name in each.strategies]
            for passes in (True, False):
                values = [_value(e, objective) for e in found if passes == (not e.misses)]
                panel.plot(values, [row] * len(values), **_dot(styles[name], passes))
        _scale(results, panel, objective, "x")
    return figure


def _methods(results: StudyResults, layout: dict[str, Any]) -> Figure:
    standings: Standings = results.finding.detail
    comparison, styles = standings.comparison, strategy_styles(results.strategies)
    cases = sorted(
        range(len(results.cases)),
        key=lambda i: -min(comparison.median_errors(i).values(), default=0),
    )
    cases = sorted(cases[:_MOST_ROWS])
    names = list(standings.errors)
    title = f"How far from the true {quantity_name(comparison.quantity)} is each estimate?"
    values = [", ".join(map(str, results.cases[i].values())) for i in cases]
    labels = values if len(results.varied) > 1 else [case_title(results.cases[i]) for i in cases]
    labels = [each or "All fits" for each in labels]
    legend: dict[str, Artist] = {
        "Median, and the range of nine fits in ten": key(marker="o", color=GREY)
    }

    def errors(name: str, measure: str) -> Floats:
        found = (comparison.measures[case].get(name, {}) for case in cases)
        return np.array([each[measure].value if measure in each else math.nan for each in found])

    if any((errors(name, "median_error") > WORST_ERROR).any() for name in names):
        legend[f"Median over {WORST_ERROR:.0%}"] = key(marker=">", linestyle="", color=GREY)
    some = f"The {len(cases)} hardest of {len(results.cases):,} cases"
    figure, axes = labelled_rows(
        title, labels, names, legend, layout, some if len(cases) < len(results.cases) else ""
    )
    rows = np.arange(len(cases))
    for panel, name in zip(axes, names, strict=True):
        low, middle, high = (errors(name, e) for e in ("error_5th", "median_error", "error_95th"))
        panel.hlines(
            rows,
            low,
            high,
            color=styles[name].colour,
            alpha=0.45,
            gid=styles[name].gid,
        )
        beyond, dot = middle > WORST_ERROR, _dot(styles[name], size=5)
        panel.plot(middle[~beyond], rows[~beyond], **dot)
        if beyond.any():
            dot["marker"] = ">"
            panel.plot(np.full(beyond.sum(), WORST_ERROR), rows[beyond], **dot)
        panel.axvline(0, color=INK, linewidth=0.8)
    reach = min(
        WORST_ERROR,
        1.05 * max(abs(x) for p in axes for x in p.dataLim.intervalx if math.isfinite(x)) or 0.01,
    )
    for panel in axes:
        panel.set_xlim(-reach, reach)
        panel.locator_params(axis="x", nbins=4, prune="both")
        panel.xaxis.set_major_formatter(PercentFormatter(1))
    return figure
