"""The error of each method against what its data cost."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from mse.core.data import Exhibit
from mse.report.plotting.html_page import STRATEGY
from mse.report.plotting.style import key, panels, strategy_styles, styled, whole_percent
from mse.study.results.findings.method_ranking import RANKING_MEASURE, Comparison
from mse.study.results.study_results import StudyResults
from mse.utils.formatting import case_title, quantity_name

PRICED = ("survey_cost", "sampling_cost")
MOST_PANELS = 12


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
    for position, measures in enumerate(Comparison(results, quantity).measures):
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
