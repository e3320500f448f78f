"""The sections behind a choice of strategy: the reasons, trade-offs and alternative truths."""

import math

import pandas as pd

from mse.core.data import Exhibit
from mse.report.common.cases import CaseResults, each_case
from mse.report.figures.trade_off import trade_off
from mse.report.opening.tables import by_strategy
from mse.report.plotting.html_page import STRATEGY, Section
from mse.scenario.cases import ALTERNATIVE
from mse.study.results.findings import reasons
from mse.study.results.strategy_ranking import Check, Choice, StrategyOutcomes
from mse.study.results.study_results import Answer, StudyResults
from mse.utils.formatting import case_title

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

    def miss(check: Check) -> str:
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
