"""The sections that open a report: the answer, the trade-offs and the alternative truths."""

import math

import pandas as pd

from mse.core.data import Exhibit
from mse.report.common.cases import CaseResults, each_case
from mse.report.figures.trade_off import trade_off
from mse.report.plotting.html_page import STRATEGY, Section
from mse.scenario.cases import ALTERNATIVE
from mse.scenario.objectives import Goal, Limit
from mse.study.results import summary_text
from mse.study.results.strategy_ranking import Check, Choice, StrategyOutcomes
from mse.study.results.study_results import Answer, StudyResults
from mse.utils.formatting import case_label

MOST_IN_WORDS = 3
_QUESTION_MARK_NOTE = (
    "A question mark shows a limit that is met or missed within Monte Carlo error."
)


def answer_sections(results: StudyResults) -> list[Section]:
    """Return the sections, or none if the study has no answer."""
    answer = results.answer
    if answer is None:
        return []
    return [
        _opening(answer),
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
                f"{summary_text.measure_name(results, answer.objectives.goal)}. "
                + _QUESTION_MARK_NOTE
            ],
            exhibits=[_robustness(answer, each) for each in answer.choices if each.positions[1:]],
        ),
    ]


def _opening(answer: Answer) -> Section:
    if len(answer.choices) <= MOST_IN_WORDS:
        tables = [
            _objectives_table(answer, choice, _QUESTION_MARK_NOTE) for choice in answer.choices
        ]
        return Section("The answer", summary_text.in_words(answer), exhibits=tables)
    rows = [
        (
            case_label(choice.case),
            choice.best or "None",
            ", ".join(choice.qualifying[1:]) or None,
            "Yes" if choice.settled else "No",
            f"{needed:,}" if (needed := choice.replicates_needed) else None,
        )
        for choice in answer.choices
    ]
    columns = ["Case", "Best", "Also qualify", "Enough replicates", "Replicates needed"]
    table = pd.DataFrame(rows, columns=columns)
    exhibits = [Exhibit(name="answer", title="Which strategy is best in each case?", table=table)]
    exhibits += [
        _objectives_table(
            answer,
            choice,
            " ".join([*summary_text.about_choice(answer, choice), _QUESTION_MARK_NOTE]),
        )
        for choice in answer.choices
    ]
    return Section("The answer", summary_text.in_words(answer, most=0), exhibits=exhibits)


def _exhibit(
    answer: Answer, choice: Choice, name: str, title: str, table: pd.DataFrame, caption: str = ""
) -> Exhibit:
    title += f" ({case_label(choice.case)})" if choice.case else ""
    return CaseResults(answer.results, choice.positions[0]).exhibit(
        name, title, None, table, caption
    )


def _objectives_table(answer: Answer, choice: Choice, caption: str) -> Exhibit:
    results, limits, goal = answer.results, answer.objectives.limits, answer.objectives.goal
    rows = []
    for name in dict.fromkeys((*choice.qualifying, *choice.strategies)):
        strategy = choice.strategies[name]
        worst = [
            max((c for c in strategy.checks if c.limit == limit), key=lambda c: c.shortfall)
            for limit in limits
        ]
        cells = [_with_error(results, each.limit, each.value, each.se) for each in worst]
        score = _with_error(results, goal, strategy.base.value, strategy.base.se)
        rows.append([name, _verdict(choice, strategy), *cells, score])
    headings = [summary_text.limit_name(results, limit) for limit in limits]
    columns = [STRATEGY, "Verdict", *headings, summary_text.measure_name(results, goal)]
    if choice.required[1:]:
        caption += " Each limit shows its worst value in the cases that must be passed."
    table = pd.DataFrame(rows, columns=columns)
    return _exhibit(answer, choice, "objectives", "Which meet the objectives?", table, caption)


def _verdict(choice: Choice, strategy: StrategyOutcomes) -> str:
    if any(outcome.perfect for outcome in strategy.outcomes.values()):
        return "Benchmark"
    if not strategy.is_choice or math.isnan(strategy.base.value):
        return "Set aside"
    passing = "Best" if strategy.name == choice.best else "Qualifies"
    return ("Fails" if strategy.misses else passing) + ("?" if strategy.unclear_limit else "")


def _with_error(
    results: StudyResults, objective: Limit | Goal, value: float, se: float
) -> str | None:
    if math.isnan(value):
        return None
    error = f" ± {summary_text.amount(results, objective, se, 2)}" if math.isfinite(se) else ""
    return summary_text.amount(results, objective, value) + error


def _robustness(answer: Answer, choice: Choice) -> Exhibit:
    results, goal = answer.results, answer.objectives.goal

    def miss(check: Check) -> str:
        name = f"{summary_text.measure_name(results, check.limit)} " if several else ""
        unmeasured = math.isnan(check.value)
        return name + (
            "not measured" if unmeasured else summary_text.amount(results, check.limit, check.value)
        )

    def cell(case: int, name: str) -> str:
        outcome = answer.outcomes[case, name]
        alone = StrategyOutcomes(name, {case: outcome})
        text = ("✗ Fails" if alone.misses else "✓ Passes") + ("?" if alone.unclear_limit else "")
        text += f" ({'; '.join(map(miss, alone.misses))})" if alone.misses else ""
        known = not math.isnan(outcome.value)
        return f"{text} · {summary_text.amount(results, goal, outcome.value)}" if known else text

    several = len(answer.objectives.limits) > 1
    headings = [
        results.cases[case][ALTERNATIVE] + (" (must pass)" if case in choice.required else "")
        for case in choice.positions
    ]
    rows = [[name, *(cell(case, name) for case in choice.positions)] for name in choice.strategies]
    table = pd.DataFrame(rows, columns=[STRATEGY, *headings])
    title = "Which strategies hold up if the truth is different?"
    return _exhibit(answer, choice, "alternatives", title, table)
