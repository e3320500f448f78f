"""One table over all of a study's cases."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from mse.core.data import Exhibit
from mse.report.accuracy.tables import by_condition
from mse.report.common.performance_table import with_error
from mse.report.plotting.html_page import STRATEGY
from mse.scenario.objectives import Goal, Limit
from mse.study.results.findings.finding import rough
from mse.study.results.findings.reasons import limit_name, measure_name
from mse.study.results.findings.survey import Sweep
from mse.study.results.strategy_ranking import Choice, StrategyOutcomes
from mse.study.results.study_results import StudyResults
from mse.utils.formatting import as_toml, case_title, key_titles, listed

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
