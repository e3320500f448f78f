"""The answer of a study that chooses a rule: the best, its yield and risk, and the runner-up."""

from collections import Counter
from collections.abc import Iterator

from mse.scenario.cases import ALTERNATIVE
from mse.study.findings.areas import best_closure, misled
from mse.study.findings.finding import (
    Finding,
    in_common,
    rough_percent,
    standing,
    yield_of,
)
from mse.study.findings.fleets import wasteful, who_gains
from mse.study.findings.reasons import MANY_FAILURES
from mse.study.ranking import Choice, LimitCheck, Ranking, StrategyOutcomes
from mse.utils.formatting import listed


def rule_finding(ranking: Ranking) -> Finding:
    """Return which strategy to choose, once for all cases."""
    doubts = [each for choice in ranking.choices for each in choice.doubts]
    return Finding.of("rule", ranking.results, _sentences(ranking), doubts)


def _sentences(ranking: Ranking) -> Iterator[str]:
    choices, wins = ranking.choices, Counter(each.best for each in ranking.choices if each.best)
    if not wins:
        yield from no_qualifier(
            ranking, choices, f" in any of the {len(choices)} cases" * (len(choices) > 1)
        )
        return
    best = wins.most_common(1)[0][0]
    won = [each for each in choices if each.best == best]
    choice, so_far = won[0], "" if all(each.settled for each in won) else " so far"
    ties = [e.rival for e in choice.leads if e.size == 0 and e.evidence.clear]
    where = ""
    if len(choices) > 1:
        where = (
            f" in all {len(choices)} cases"
            if won == list(choices)
            else f" in {len(won)} of {len(choices)} cases"
        )
        where = where.replace("all 2 cases", "both cases")
    if ties:
        yield f"{listed(_quoted([best, *ties]), most=3)} tie as the best rule{where}."
    elif len(choice.qualifying) == 1 and all(len(each.qualifying) == 1 for each in won):
        yield f'"{best}" is the only rule that meets the objectives{where}{so_far}.'
    else:
        yield f'"{best}" is the best rule{where}{so_far}.'
    which = in_common([choice.case], [e.case for e in choices])
    lead = "It" if len(choices) == 1 else f"In {'the first' if won[1:] else 'that one'}{which}, it"
    yield f"{lead} {performance(ranking, choice, best)}."
    yield failures_of(choice.strategies[best])
    yield who_gains(ranking.results, choice, best)
    for other, count in Counter(each.best for each in choices if each.best != best).most_common(2):
        cases = in_common([e.case for e in choices if e.best == other], [e.case for e in choices])
        yield (
            f'"{other}" is best in {count}{cases}.'
            if other
            else f"No rule qualifies in {count}{cases}."
        )
    yield from wasteful(ranking.results, choices)
    yield from best_closure(ranking.results, choices, best)
    yield from misled(ranking.results)
    yield from _runner_up(ranking, choice, ties) if len(wins) == 1 else ()
    missed = [
        ranking.results.cases[case][ALTERNATIVE]
        for case in choice.positions
        if not all(check.met for check in ranking.outcomes[case, best].checks)
    ]
    if missed:
        yield (
            f'"{best}" misses a limit under {listed(_quoted(missed), most=3)}, which it need '
            "not pass."
        )


def _quoted(names: list[str]) -> list[str]:
    return [f'"{each}"' for each in names]


def closest_check(strategy: StrategyOutcomes) -> LimitCheck | None:
    """Return the limit that a strategy comes closest to missing, or misses by most."""
    return max(strategy.checks, key=lambda each: each.shortfall, default=None)


def performance(ranking: Ranking, choice: Choice, name: str) -> str:
    """Return a strategy's yield and its closest limit, as the rest of a sentence."""
    strategy = choice.strategies[name]
    gives = "yields" if ranking.objectives.goal.metric == "yield_over_msy" else "gives"
    words = f"{gives} {yield_of(ranking.results, choice.positions[0], name, strategy.base.value)}"
    if check := closest_check(strategy):
        words += f", and keeps {standing(ranking.results, check, explain=True)}"
    return words


def failures_of(strategy: StrategyOutcomes) -> str:
    """Return a caution if many of a strategy's assessments failed."""
    rate = max(each.failure_rate for each in strategy.outcomes.values())
    return f"But {rough_percent(rate)} of its assessments failed." * (rate >= MANY_FAILURES)


def _runner_up(ranking: Ranking, choice: Choice, ties: list[str]) -> Iterator[str]:
    others = [name for name in choice.qualifying[1:] if name not in ties]
    if name := others[0] if others else choice.nearest:
        strategy = choice.strategies[name]
        gives = yield_of(ranking.results, choice.positions[0], name, strategy.base.value)
        if others:
            yield f'The runner-up, "{name}", gives {gives}.'
        else:
            yield (
                f'"{name}" gives {gives}, but leaves '
                f"{standing(ranking.results, strategy.misses[0])}."
            )


def no_qualifier(ranking: Ranking, choices: tuple[Choice, ...], where: str) -> Iterator[str]:
    """Yield that no rule will do, and which comes nearest."""
    results, so_far = ranking.results, "" if all(e.settled for e in choices) else " so far"
    yield f"No rule meets the objectives{where}{so_far}."
    near = [(each, each.strategies[each.nearest]) for each in choices if each.nearest]
    if not near:
        yield "Each has perfect information, or mostly failed assessments."
        return
    choice, strategy = min(near, key=lambda each: each[1].misses[0].shortfall)
    miss = strategy.misses[0]
    under = in_common([results.cases[miss.case]], results.cases)
    under = under if miss.case != choice.positions[0] or len(choices) > 1 else ""
    yield (
        f'"{strategy.name}" comes nearest, and leaves '
        f"{standing(results, miss, explain=True)}{under}."
    )
    limit = miss.limit
    if limit.metric in ("max_annual_risk", "p_ever_below_limit") and not limit.years:
        runs = results.runs(results.cases[miss.case], strategy.name)
        start = float((runs["depletion"][:, 0] < runs.limit).mean())
        if limit.at_most and not limit.is_met(start):
            yield (
                f"It is {rough_percent(start)} before any rule can act, so score later years only."
            )
