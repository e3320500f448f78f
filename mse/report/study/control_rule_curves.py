"""What each rule advises, drawn from its own `shape()`."""

from collections import defaultdict
from functools import partial
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse.core.data import Exhibit
from mse.plotting.page import STRATEGY
from mse.plotting.style import key, label_panel, panels, strategy_styles, styled
from mse.report.plugin_figures import checked_exhibits
from mse.report.study.cases import CaseResults


@attrs.frozen
class Shape:
    """A rule's advice against what it responds to."""

    xlabel: str
    ylabel: str
    x: tuple[float, ...]
    y: tuple[float, ...]


def rules_of(case: CaseResults) -> dict[str, Any]:
    """Return each strategy's rule, with uncertain options at their medians, if it is loaded."""
    study = case.results.study
    if not study:
        return {}
    rules = {trial.name: trial.strategy.rule for trial in study.typical(case.position)}
    return {name: rule for name, rule in rules.items() if rule is not None}


def shapes_of(case: CaseResults, warnings: list[str]) -> dict[str, Shape]:
    """Return the shape of each strategy's rule that has one. An error in one is a warning."""
    shapes: dict[str, Shape] = {}

    # It draws nothing, but has the form that `checked_exhibits` guards.
    def keep(name: str, rule: Any) -> list[Exhibit]:
        shape = rule.shape()
        if shape is not None:
            shapes[name] = _checked(*shape)
        return []

    for name, rule in rules_of(case).items():
        if callable(getattr(rule, "shape", None)):
            checked_exhibits(f'the rule of "{name}"', partial(keep, name, rule), warnings)
    return shapes


def _checked(xlabel: str, ylabel: str, x: Any, y: Any) -> Shape:
    points = np.array([x, y], dtype=float)
    if points.ndim != 2 or np.isfinite(points).all(axis=0).sum() < 2:
        raise ValueError("shape must return two labels, then x and y for two or more points.")
    return Shape(str(xlabel), str(ylabel), tuple(points[0]), tuple(points[1]))


@styled()
def rule_shapes(case: CaseResults, shapes: dict[str, Shape], every_case: bool = False) -> Exhibit:
    """Return a panel for each pair of axes, and a list of the rules that have no shape."""
    results = case.results
    title = "What does each rule advise?"
    shapeless = [
        (name, results.parts[name]["rule"])
        for name in rules_of(case) or results.strategies_with("rule")
        if name not in shapes
    ]
    table = pd.DataFrame(shapeless, columns=[STRATEGY, "Rule with no shape to draw"])
    exhibit = case.exhibit("rule-shapes", title, table=table if shapeless else None)
    if every_case:
        exhibit = attrs.evolve(exhibit, name="rule-shapes")
    if not shapes:
        return exhibit
    alike: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name, shape in shapes.items():
        alike[shape.xlabel, shape.ylabel].append(name)
    styles = strategy_styles(results.strategies)
    figure, axes = panels(
        title,
        "" if every_case else case.label,
        [ylabel for _, ylabel in alike],
        xlabel="",
        legend={name: key(**styles[name].line) for name in shapes},
        height=1.7,
        below=0.7,
        most_columns=3,
    )
    for panel, ((xlabel, _), names) in zip(axes, alike.items(), strict=True):
        for place, name in enumerate(names):
            # Staggered markers tell apart rules that run along the same line.
            marks = (0.25 * (place + 0.5) / len(names), 0.25)
            panel.plot(shapes[name].x, shapes[name].y, markevery=marks, **styles[name].line)
        panel.update_datalim([(0, 0)], updatex=False)
        label_panel(panel, xlabel)
        panel.grid(color="0.92")
    return attrs.evolve(exhibit, figure=figure)
