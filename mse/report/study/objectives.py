"""The sections behind a choice of strategy: the reasons, trade-offs and alternative truths."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd
from matplotlib.ticker import PercentFormatter

from mse.core.data import Exhibit
from mse.plotting.page import STRATEGY, Section
from mse.plotting.style import DASHED, INK, key, panels, strategy_styles, styled
from mse.report.study.cases import CaseResults, each_case
from mse.report.study.opening import by_strategy
from mse.scenario.cases import ALTERNATIVE
from mse.study.findings import reasons
from mse.study.findings.reasons import limit_name, measure_name
from mse.study.ranking import Choice, LimitCheck, StrategyOutcomes
from mse.study.study_results import Answer, StudyResults
from mse.utils.formatting import case_title

_CROSS: dict[str, Any] = {
    "marker": "x",
    "color": INK,
    "markersize": 12,
    "markeredgewidth": 0.8,
    "linestyle": "none",
}


@styled()
def trade_off(case: CaseResults) -> Exhibit | None:
    """Return a panel for each limit, with the dominated strategies crossed out."""
    results, answer = case.results, case.results.answer
    if answer is None or not answer.objectives.limits:
        return None
    limits, goal = answer.objectives.limits, answer.objectives.goal
    shown = {
        name: (style, outcome)
        for name, style in strategy_styles(results.strategies).items()
        if not math.isnan((outcome := answer.outcomes[case.position, name]).value)
    }
    if not shown:
        return None
    dominated = answer.dominated(case.position)
    legend = {
        name + (" (yardstick)" if outcome.perfect else ""): key(**style.point)
        for name, (style, outcome) in shown.items()
    }
    title = "What does each strategy give up to stay within the limits?"
    figure, axes = panels(
        title,
        case.label,
        [limit_name(results, limit) for limit in limits],
        xlabel=measure_name(results, limits[0])
        if len(limits) == 1
        else "The metric that heads each panel",
        ylabel=measure_name(results, goal),
        legend=legend
        | {"Limit": key(**DASHED)}
        | ({"Dominated": key(**_CROSS)} if dominated else {}),
        height=2.1,
    )
    # All cases share their axes, so that they can be compared.
    every = answer.outcomes.values()
    heights = _range((each.value, each.se) for each in every)
    for position, (panel, limit) in enumerate(zip(axes, limits, strict=True)):
        share = results.metrics[limit.metric].share
        for name, (style, outcome) in shown.items():
            check, y, dy = outcome.checks[position], outcome.value, outcome.se
            x, ends = check.value, [check.value - check.se, check.value + check.se]
            ends = [min(max(end, 0), 1) for end in ends] if share else ends
            bars = [*ends, math.nan, x, x], [y, y, math.nan, y - dy, y + dy]
            panel.plot(*bars, color=style.colour, linewidth=1, gid=style.gid)
            panel.plot(x, y, **style.point, clip_on=False)
            if name in dominated:
                panel.plot(x, y, **_CROSS, gid=style.gid, clip_on=False)
        checks = (each.checks[position] for each in every)
        left, right = _range([(limit.value, 0), *((each.value, each.se) for each in checks)])
        panel.axvspan(limit.value, right if limit.at_most else min(left, 0), color="0.95", zorder=0)
        panel.axvline(limit.value, **DASHED)
        panel.set(xlim=(left, right), ylim=heights)
        if share:
            panel.set_xlim(0, min(right, 1.04))
            panel.xaxis.set_major_formatter(PercentFormatter(1))
        if results.metrics[goal.metric].share:
            panel.yaxis.set_major_formatter(PercentFormatter(1))
        panel.grid(color="0.9")
    caption = " ".join(f'"{name}" is dominated by "{rival}".' for name, rival in dominated.items())
    return case.exhibit("trade-off", title, figure, caption=caption)


def _range(points: Iterable[tuple[float, float]]) -> tuple[float, float]:
    """Return the ends of an axis that holds values with their errors."""
    known = [(v, se if math.isfinite(se) else 0) for v, se in points if math.isfinite(v)]
    least, most = min(v - se for v, se in known), max(v + se for v, se in known)
    margin = 0.08 * ((most - least) or abs(most) or 1)
    return least - margin, most + margin


_QUESTION_MARK_NOTE = (
    "A question mark shows a limit that is met or missed within Monte Carlo error."
)


def answer_sections(results: StudyResults) -> list[Section]:
    """Return the sections, or none if the study has no answer."""
    answer = results.answer
    if answer is None:
        return []
    return [
        _reasons(answer),
        Section(
            "Trade-offs",
            [
                "Higher is better, and the shaded side of each dashed line misses the limit. A "
                "strategy is dominated if another real choice does at least as well on every "
                "objective, and better on one, in that case alone; it may still hold up better "
                "under another truth. Monte Carlo error is not allowed for in that. Bars reach one "
                "error each way."
            ],
            each_case(results, trade_off),
        ),
        Section(
            "Alternative truths",
            [
                "The same strategies meet a stock or a fishery that is not as they assume. Each "
                f"cell gives the limits that are missed, if any, and then the "
                f"{reasons.measure_name(results, answer.objectives.goal)}. " + _QUESTION_MARK_NOTE
            ],
            exhibits=[_robustness(answer, each) for each in answer.choices if each.positions[1:]],
        ),
    ]


def _reasons(answer: Answer) -> Section:
    exhibits = [
        _exhibit(
            answer,
            choice,
            "objectives",
            "Which meet the objectives?",
            pd.DataFrame(list(by_strategy(answer.results, choice))),
            " ".join(reasons.about_choice(answer, choice)),
        )
        for choice in answer.choices
    ]
    return Section("How sure is the answer?", reasons.in_general(answer), exhibits=exhibits)


def _exhibit(
    answer: Answer, choice: Choice, name: str, title: str, table: pd.DataFrame, caption: str = ""
) -> Exhibit:
    title += f" ({case_title(choice.case)})" if choice.case else ""
    return CaseResults(answer.results, choice.positions[0]).exhibit(
        name, title, None, table, caption
    )


def _robustness(answer: Answer, choice: Choice) -> Exhibit:
    results, goal = answer.results, answer.objectives.goal

    def miss(check: LimitCheck) -> str:
        name = f"{reasons.measure_name(results, check.limit)} " if several else ""
        unmeasured = math.isnan(check.value)
        return name + (
            "not measured" if unmeasured else reasons.amount(results, check.limit, check.value)
        )

    def cell(case: int, name: str) -> str:
        outcome = answer.outcomes[case, name]
        alone = StrategyOutcomes(name, {case: outcome})
        text = ("✗ Fails" if alone.misses else "✓ Passes") + ("?" if alone.unclear_limit else "")
        text += f" ({'; '.join(map(miss, alone.misses))})" if alone.misses else ""
        known = not math.isnan(outcome.value)
        return f"{text} · {reasons.amount(results, goal, outcome.value)}" if known else text

    several = len(answer.objectives.limits) > 1
    headings = [
        results.cases[case][ALTERNATIVE] + (" (must pass)" if case in choice.required else "")
        for case in choice.positions
    ]
    rows = [[name, *(cell(case, name) for case in choice.positions)] for name in choice.strategies]
    table = pd.DataFrame(rows, columns=[STRATEGY, *headings])
    title = "Which strategies hold up if the truth is different?"
    return _exhibit(answer, choice, "alternatives", title, table)
