"""What a survey achieved and cost, and what its precision buys in a study that varies it."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from mse.core.data import Exhibit
from mse.plotting.style import (
    DASHED,
    GREY,
    StrategyStyle,
    key,
    panels,
    strategy_styles,
    styled,
    whole_percent,
)
from mse.report.study.cases import CaseResults, ReplicateArrays, all_cases, arrays_by_strategy
from mse.scenario.cases import ALTERNATIVE, BASE
from mse.study.study_results import StudyResults
from mse.utils.arrays import Floats
from mse.utils.formatting import case_title

_CV = "Achieved CV of the index"
_CELLS = "Cells sampled a year (mean of replicates)"


@styled()
def survey_precision(case: CaseResults) -> Exhibit | None:
    """Return the achieved CV and the cells sampled by year, for strategies that have a survey."""
    surveyed = [
        (arrays.name, arrays.style, series)
        for arrays in arrays_by_strategy(case)
        if (series := _by_year(arrays))
    ]
    if not surveyed:
        return None
    headings = [each for each in (_CV, _CELLS) if any(each in series for *_, series in surveyed)]
    title = "How precise was the survey" + (", and at what effort?" if _CELLS in headings else "?")
    figure, axes = panels(
        title,
        case.label,
        headings,
        xlabel="Year",
        legend={name: key(**style.line) for name, style, _ in surveyed},
    )
    for panel, heading in zip(axes, headings, strict=True):
        for _, style, series in surveyed:
            if heading in series:
                values = series[heading]
                panel.plot(values.index, values, markevery=1 + len(values) // 12, **style.line)
        panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
        panel.locator_params(axis="x", integer=True)
        panel.grid(axis="y", color="0.92")
    return case.exhibit("survey", title, figure)


def _by_year(arrays: ReplicateArrays) -> "dict[str, pd.Series[float]]":
    """Return what one strategy's survey has to show. Perfect information has nothing."""
    shown = slice(arrays.history if arrays.history < len(arrays.years) else 0, None)

    def mean(values: Floats) -> "pd.Series[float]":
        return pd.DataFrame(values, columns=arrays.years[shown]).mean().dropna()

    series = {}
    if "index" in arrays and "true_index" in arrays:
        index, truth = arrays["index"][:, shown], arrays["true_index"][:, shown]
        error = index / np.where(truth > 0, truth, np.nan) - 1
        if (np.abs(error) > 1e-9).any():
            series[_CV] = mean(error**2) ** 0.5
    if "survey_cells" in arrays and ((cells := arrays["survey_cells"][:, shown]) > 0).any():
        series[_CELLS] = mean(cells)
    return series


MAX_GROUPS = 12

_TARGET = "survey_target_cv"
_AXES = {
    _TARGET: "Target CV of the index",
    "survey_cv": "Achieved CV of the index",
    "survey_cells": "Cells sampled a year",
    "survey_cost": "Cost of the survey a year, in the currency of cost_per_cell",
}
_RISKS = {"p_final_below_limit": "In the last year", "p_ever_below_limit": "In any managed year"}
_OUTCOMES = {
    "risk": (_RISKS, "Replicates under the limit"),
    "yield": ({"yield_over_msy": ""}, "Mean catch / MSY"),
}


@attrs.frozen(eq=False)
class _Point:
    """One strategy in one case. `scores` are values with their errors.

    `design` is its survey's target CV, or else its number of cells.
    """

    case: int
    strategy: str
    scores: Mapping[str, tuple[float, float]]
    design: float | None

    @property
    def surveyed(self) -> bool:
        return self.design is not None or self.scores.get("survey_cv", (0, 0))[0] > 1e-9


@styled()
def survey_choice(results: StudyResults) -> list[Exhibit]:
    """Return risk and yield against CV and against cost, and achieved against target CV."""
    points = _points(results)
    surveyed = [point for point in points if point.surveyed]
    if not _survey_varies(results, surveyed):
        return []
    groups = _groups(results, points)
    targets = {point.scores.get(_TARGET) for point in surveyed}
    across = {"cv": _TARGET if None not in targets and len(targets) > 1 else "survey_cv"}
    if counted := [point for point in surveyed if "survey_cells" in point.scores]:
        priced = all("survey_cost" in point.scores for point in counted)
        across["cost"] = "survey_cost" if priced else "survey_cells"
    exhibits = []
    for (cause, x), (outcome, (ys, ylabel)) in itertools.product(across.items(), _OUTCOMES.items()):
        title = f"How does {outcome} change with the survey's {'CV' if cause == 'cv' else cause}?"
        exhibits += _chart(results, groups, f"{outcome}-against-{cause}", title, x, ys, ylabel)
    title, achieved = "Did the survey meet its target CV?", {"survey_cv": ""}
    return exhibits + _chart(
        results, groups, "achieved-cv", title, _TARGET, achieved, "Achieved CV"
    )


def _points(results: StudyResults) -> list[_Point]:
    points = []
    columns = results.trajectories.filter([*results.varied, "strategy", _TARGET, "survey_cells"])
    if not {_TARGET, "survey_cells", "index"} & set(results.trajectories):
        return []
    for case in all_cases(results):
        in_case = case.select(columns)
        for name, rows in case.performance():
            errors = zip(rows["value"], rows["se"], strict=True)
            scores = dict(zip(rows["metric"], errors, strict=True))
            years, design = in_case[in_case["strategy"] == name], None
            if _TARGET in years and pd.notna(target := years[_TARGET].mean()):
                design = round(float(target), 9)
                scores[_TARGET] = (design, 0.0)
            elif "survey_cells" in years and years["survey_cells"].max() > 0:
                design = float(years["survey_cells"].max())
            points.append(_Point(case.position, name, scores, design))
    return points


def _survey_varies(results: StudyResults, surveyed: Sequence[_Point]) -> bool:
    # An alternative's survey, such as a hyperstable one, is not a choice that anyone has.
    surveyed = [
        each for each in surveyed if results.cases[each.case].get(ALTERNATIVE, BASE) == BASE
    ]
    if len(surveyed) < 2:
        return False
    if any("monitoring" in name.split(".") for name in results.varied):
        return True
    if results.study is None:
        return len({point.design for point in surveyed}) > 1
    wanted = {(point.case, point.strategy) for point in surveyed}
    surveys = [
        [c for m in trial.strategy.monitors if "index" in getattr(c := m.component, "provides", ())]
        for case in range(len(results.cases))
        for trial in results.study.typical(case)
        if (case, trial.name) in wanted
    ]
    return any(each != surveys[0] for each in surveys)


def _groups(results: StudyResults, points: Sequence[_Point]) -> dict[str, list[_Point]]:
    """Group the points that differ only in the precision asked for. Nothing is averaged."""

    def apart_from(swept: str | None) -> dict[str, list[_Point]]:
        groups = defaultdict(list)
        for point in points:
            rest = {k: v for k, v in results.cases[point.case].items() if k != swept}
            groups[case_title(rest)].append(point)
        return dict(groups)

    def is_sweep(line: Sequence[_Point]) -> bool:
        """Whether each point asks for another precision, and all in the same terms."""
        alike = len({_TARGET in point.scores for point in line}) == 1
        return alike and len({point.design for point in line} - {None}) == len(line) > 1

    for groups in map(apart_from, results.varied):
        if any(is_sweep(line) for each in groups.values() for line in _lines(each).values()):
            return groups
    return apart_from(None)


def _lines(points: Sequence[_Point]) -> dict[str, list[_Point]]:
    lines = defaultdict(list)
    for point in sorted(points, key=lambda point: point.design or 0):
        lines[point.strategy].append(point)
    return lines


def _chart(
    results: StudyResults,
    groups: Mapping[str, list[_Point]],
    name: str,
    title: str,
    x: str,
    ys: Mapping[str, str],
    ylabel: str,
) -> list[Exhibit]:
    """Return one figure, with a panel for each of `ys` in each group; none if it is empty."""

    def drawable(point: _Point) -> bool:
        return point.surveyed and x in point.scores and all(y in point.scores for y in ys)

    labels = [label for label, points in groups.items() if any(map(drawable, points))]
    if not labels:
        return []
    shown = list(itertools.product(ys, labels[:MAX_GROUPS]))
    styles, lines = strategy_styles(results.strategies), []
    legend: dict[str, Any] = {}
    for y, label in shown:
        points = _lines([point for point in groups[label] if drawable(point)])
        levels = {} if y in _AXES else _levels(groups[label], y)
        lines.append((points, levels))
        legend |= {each: key(**styles[each].line) for each in points}
        legend |= {
            f"{each} (no survey error)": key(**_level_style(styles[each])) for each in levels
        }
    on_target: dict[str, Any] = DASHED | {"color": GREY}
    legend |= {"On target": key(**on_target)} if "survey_cv" in ys else {}
    headings = [": ".join(filter(None, (ys[y], label))) for y, label in shown]
    figure, axes = panels(title, "", headings, xlabel=_AXES[x], ylabel=ylabel, legend=legend)
    for panel, (y, _), (points, levels) in zip(axes, shown, lines, strict=True):
        for each, line in points.items():
            _draw(panel, line, x, y, styles[each])
        for each, level in levels.items():
            panel.axhline(level, **_level_style(styles[each]))
        if y == "survey_cv":
            panel.axline((0, 0), slope=1, **on_target)
    _share_axes(axes, as_percent=ys is _RISKS)
    cut = f"Only the first {MAX_GROUPS} of {len(labels)} groups of cases are drawn."
    caption = cut if len(labels) > MAX_GROUPS else ""
    return [Exhibit(name=name, title=title, caption=caption, figure=figure)]


def _levels(points: Sequence[_Point], y: str) -> dict[str, float]:
    """Return the one value of each strategy that the survey does not touch."""
    levels = {}
    for name, line in _lines([p for p in points if not p.surveyed and y in p.scores]).items():
        if len(values := {point.scores[y][0] for point in line}) == 1:
            levels[name] = values.pop()
    return levels


def _level_style(style: StrategyStyle) -> dict[str, Any]:
    return {"color": style.colour, "linestyle": ":", "gid": style.gid}


def _draw(panel: Axes, line: Sequence[_Point], x: str, y: str, style: StrategyStyle) -> None:
    pairs = [(point.scores[x], point.scores[y]) for point in line]
    panel.plot([a for (a, _), _ in pairs], [b for _, (b, _) in pairs], **style.line, clip_on=False)
    # All the bars are one path, broken at each NaN.
    xs, ys, gap = [], [], math.nan
    for (across, dx), (up, dy) in pairs:
        xs += [across - dx, across + dx, gap, across, across, gap]
        ys += [up, up, gap, max(up - dy, 0), up + dy, gap]
    panel.plot(xs, ys, color=style.colour, linewidth=0.8, alpha=0.7, gid=style.gid)


def _share_axes(axes: Sequence[Axes], *, as_percent: bool) -> None:
    right = max(panel.dataLim.x1 for panel in axes) or 1
    top = max(0.1, *(panel.dataLim.y1 for panel in axes))
    top = min(top, 1) if as_percent else top
    for panel in axes:
        panel.set(xlim=(0, 1.05 * right), ylim=(0, 1.06 * top))
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        if as_percent:
            whole_percent(panel.yaxis)
        panel.grid(color="0.92")
