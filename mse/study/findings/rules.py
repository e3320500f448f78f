"""The answer of a study that chooses a rule: the best, its yield and risk, and the runner-up."""

from collections import Counter
from collections.abc import Iterator

from mse.scenario.cases import ALTERNATIVE
from mse.study.findings.areas import best_closure, misled
from mse.study.findings.finding import (
    Finding,
    in_common,
    in_quotes,
    rough_percent,
    standing,
    yield_of,
)
from mse.study.findings.fleets import wasteful, who_gains
from mse.study.findings.reasons import MANY_FAILURES, risk_before_management
from mse.study.ranking import Choice, LimitCheck, Ranking, StrategyOutcomes
from mse.utils.formatting import listed


def rule_finding(ranking: Ranking) -> Finding:
    """Return which strategy to choose, once for all cases."""
    doubts = [doubt for choice in ranking.choices for doubt in choice.doubts]
    return Finding.of("rule", ranking.results, _sentences(ranking), doubts)


def _sentences(ranking: Ranking) -> Iterator[str]:
    """Yield the answer's sentences, the most important first."""
    results = ranking.results
    choices = ranking.choices
    wins = Counter(choice.best for choice in choices if choice.best)
    if not wins:
        where = f" in any of the {len(choices)} cases" if len(choices) > 1 else ""
        yield from no_qualifier(ranking, choices, where)
        return
    best, _ = wins.most_common(1)[0]
    won = [choice for choice in choices if choice.best == best]
    shown = won[0]
    yield _verdict(best, won, len(choices))

    subject = "It"
    if len(choices) > 1:
        which = "the first" if len(won) > 1 else "that one"
        subject = f"In {which}{in_common([shown.case], [choice.case for choice in choices])}, it"
    yield f"{subject} {performance(ranking, shown, best)}."
    yield failures_of(shown.strategies[best])
    yield who_gains(results, shown, best)
    yield from _other_winners(choices, best)
    yield from wasteful(results, choices)
    yield from best_closure(results, choices, best)
    yield from misled(results)
    if len(wins) == 1:
        yield from _runner_up(ranking, shown)

    missed = [
        results.cases[case][ALTERNATIVE]
        for case in shown.positions
        if not all(check.met for check in ranking.outcomes[case, best].checks)
    ]
    if missed:
        under = listed(in_quotes(missed), most=3)
        yield f'"{best}" misses a limit under {under}, which it need not pass.'


def _verdict(best: str, won: list[Choice], case_count: int) -> str:
    """Return the first sentence: which rule is the best, and in how many of the cases."""
    if case_count == 1:
        where = ""
    elif len(won) < case_count:
        where = f" in {len(won)} of {case_count} cases"
    elif case_count == 2:
        where = " in both cases"
    else:
        where = f" in all {case_count} cases"
    if won[0].ties:
        return f"{listed(in_quotes([best, *won[0].ties]), most=3)} tie as the best rule{where}."
    so_far = "" if all(choice.settled for choice in won) else " so far"
    if all(len(choice.qualifying) == 1 for choice in won):
        return f'"{best}" is the only rule that meets the objectives{where}{so_far}.'
    return f'"{best}" is the best rule{where}{so_far}.'


def _other_winners(choices: tuple[Choice, ...], best: str) -> Iterator[str]:
    """Yield the two commonest answers in the cases that the best rule does not win."""
    all_cases = [choice.case for choice in choices]
    winners = Counter(choice.best for choice in choices if choice.best != best)
    for winner, count in winners.most_common(2):
        cases = in_common([choice.case for choice in choices if choice.best == winner], all_cases)
        if winner:
            yield f'"{winner}" is best in {count}{cases}.'
        else:
            yield f"No rule qualifies in {count}{cases}."


def closest_check(strategy: StrategyOutcomes) -> LimitCheck | None:
    """Return the limit that a strategy comes closest to missing, or misses by most."""
    return max(strategy.checks, key=lambda check: check.shortfall, default=None)


def performance(ranking: Ranking, choice: Choice, name: str) -> str:
    """Return a strategy's yield and its closest limit, as the rest of a sentence."""
    strategy = choice.strategies[name]
    gives = "yields" if ranking.objectives.goal.metric == "yield_over_msy" else "gives"
    words = f"{gives} {yield_of(ranking.results, choice.positions[0], name, strategy.base.value)}"
    check = closest_check(strategy)
    if check:
        words += f", and keeps {standing(ranking.results, check, explain=True)}"
    return words


def failures_of(strategy: StrategyOutcomes) -> str:
    """Return a caution if many of a strategy's assessments failed."""
    rate = max(outcome.failure_rate for outcome in strategy.outcomes.values())
    if rate >= MANY_FAILURES:
        return f"But {rough_percent(rate)} of its assessments failed."
    return ""


def _runner_up(ranking: Ranking, choice: Choice) -> Iterator[str]:
    """Yield the next strategy that qualifies, or else the one that comes nearest to it."""
    others = [name for name in choice.qualifying[1:] if name not in choice.ties]
    name = others[0] if others else choice.nearest
    if not name:
        return
    strategy = choice.strategies[name]
    gives = yield_of(ranking.results, choice.positions[0], name, strategy.base.value)
    if others:
        yield f'The runner-up, "{name}", gives {gives}.'
    else:
        yield f'"{name}" gives {gives}, but leaves {standing(ranking.results, strategy.misses[0])}.'


def no_qualifier(ranking: Ranking, choices: tuple[Choice, ...], where: str) -> Iterator[str]:
    """Yield that no rule will do, and which comes nearest."""
    results = ranking.results
    so_far = "" if all(choice.settled for choice in choices) else " so far"
    yield f"No rule meets the objectives{where}{so_far}."
    nearest = {choice: choice.strategies[choice.nearest] for choice in choices if choice.nearest}
    if not nearest:
        yield "Each has perfect information, or mostly failed assessments."
        return

    choice = min(nearest, key=lambda choice: nearest[choice].misses[0].shortfall)
    strategy = nearest[choice]
    miss = strategy.misses[0]
    under = ""
    if miss.case != choice.positions[0] or len(choices) > 1:
        under = in_common([results.cases[miss.case]], results.cases)
    yield (
        f'"{strategy.name}" comes nearest, and leaves '
        f"{standing(results, miss, explain=True)}{under}."
    )
    start = risk_before_management(results, miss, strategy.name)
    if start is not None:
        yield f"It is {rough_percent(start)} before any rule can act, so score later years only."
