"""The answer of a study that varies a survey's precision: the loosest that will do."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from mse.scenario.cases import ALTERNATIVE
from mse.study import significance
from mse.study.findings.finding import Finding, rough, yield_of
from mse.study.findings.rules import failures_of, no_qualifier, performance
from mse.study.ranking import TIE_DECIMALS, Choice, Ranking, StrategyOutcomes
from mse.study.scores import Measurement, measurements
from mse.study.significance import Evidence
from mse.study.tables import ResultTables
from mse.utils.formatting import case_title

# A manager can choose what these tables hold. Any other varied key is a state of nature.
_CHOSEN = ("monitoring.", "management.", "strategies.")


@attrs.frozen(eq=False)
class Level:
    """One precision, with the `strategies` under it in every state of nature.

    `rule` is the one to use there, if any meets the objectives. `cells` and `cost` are by strategy.
    """

    cv: float
    choice: Choice
    strategies: dict[str, StrategyOutcomes]
    cells: dict[str, float]
    cost: dict[str, float]

    @property
    def rule(self) -> str | None:
        """Return the best strategy that clearly passes, or else the nearest to that."""
        passing = [
            strategy
            for strategy in self.strategies.values()
            if strategy.is_choice and not math.isnan(strategy.base.value) and not strategy.misses
        ]
        if not passing:
            return None
        best = min(passing, key=lambda strategy: (_still_needed(strategy), -strategy.base.value))
        return best.name

    @property
    def doubts(self) -> list[Evidence]:
        """Return what leaves it unclear whether this precision is enough."""
        deciding = [self.strategies[self.rule]] if self.rule else self.strategies.values()
        checks = [strategy.unclear_limit for strategy in deciding if strategy.is_choice]
        return [check.evidence for check in checks if check]


def _still_needed(strategy: StrategyOutcomes) -> float:
    """Return the replicates that would make a strategy's limits clear, or 0 if they are."""
    check = strategy.unclear_limit
    if check is None or math.isnan(check.evidence.needed):
        return 0.0
    return check.evidence.needed


@attrs.frozen(eq=False)
class Sweep:
    """The precisions tried under one `design`, the tightest first."""

    design: dict[str, Any]
    levels: list[Level]

    @property
    def enough(self) -> Level | None:
        """Return the loosest level at which some strategy meets the objectives."""
        return next((level for level in reversed(self.levels) if level.rule), None)

    def looser(self, level: Level) -> list[Level]:
        """Return the levels that are looser than the given one."""
        return self.levels[self.levels.index(level) + 1 :]

    def crossing(self) -> tuple[float, str] | None:
        """Return the CV between two levels at which the last strategy reaches a limit."""
        if self.enough is None or not self.looser(self.enough):
            return None
        passed = self.enough
        failed = self.looser(passed)[0]
        # For each strategy, the share of the way to the looser CV at which it first misses a limit.
        shares = {}
        for name, before in passed.strategies.items():
            after = failed.strategies.get(name)
            if after and before.is_choice and after.misses and not before.misses:
                shares[name] = min(
                    tight.shortfall / (tight.shortfall - loose.shortfall)
                    for tight, loose in zip(before.checks, after.checks, strict=True)
                    if not loose.met
                )
        if not shares:
            return None
        name = max(shares, key=shares.__getitem__)
        return passed.cv + shares[name] * (failed.cv - passed.cv), name


def survey_finding(ranking: Ranking) -> Finding | None:
    """Return the loosest survey that will do; None unless the study varies a survey's precision."""
    sweeps = _sweeps(ranking)
    if not sweeps:
        return None
    sweeps.sort(key=_expense)
    sweep = sweeps[0]
    deciding = [sweep.enough, *sweep.looser(sweep.enough)] if sweep.enough else sweep.levels
    doubts = [doubt for level in deciding for doubt in level.doubts]
    sentences = _sentences(ranking, sweep, " so far" if doubts else "")
    return Finding.of("survey", ranking.results, sentences, doubts, sweeps)


def _expense(sweep: Sweep) -> tuple[float, float]:
    """Return a key that sorts designs by the cost, or else the cells, of a survey that will do."""
    level = sweep.enough
    if level is None or level.rule is None:
        return math.inf, math.inf
    return level.cost.get(level.rule) or level.cells.get(level.rule, 0), -level.cv


def _sweeps(ranking: Ranking) -> list[Sweep]:
    """Return a sweep for each design, along the first varied key that sets the precision in all."""
    results = ranking.results
    measured = measurements(results)
    for key in results.varied:
        if key == ALTERNATIVE:
            continue
        designs = _by_design(ranking.choices, key)
        sweeps = []
        for design, by_value in designs.items():
            levels = [_level(results, measured, key, choices) for choices in by_value.values()]
            distinct_cvs = {level.cv for level in levels if level.cv > 0}
            if len(levels) > 1 and len(distinct_cvs) == len(levels):
                sweeps.append(Sweep(dict(design), sorted(levels, key=lambda level: level.cv)))
        if len(sweeps) == len(designs):
            return sweeps
    return []


def _by_design(
    choices: tuple[Choice, ...], key: str
) -> dict[tuple[Any, ...], dict[Any, list[Choice]]]:
    """Group the choices by the other keys that a manager sets, and then by the value of `key`."""
    designs: dict[tuple[Any, ...], dict[Any, list[Choice]]] = defaultdict(dict)
    for choice in choices:
        design = tuple(
            (name, value)
            for name, value in choice.case.items()
            if name != key and name.startswith(_CHOSEN)
        )
        designs[design].setdefault(choice.case[key], []).append(choice)
    return designs


def _level(
    results: ResultTables,
    measured: dict[tuple[int, str, str], Measurement],
    key: str,
    choices: list[Choice],
) -> Level:
    """Return one precision, from its choice in each state of nature. The first gives its costs."""
    first = choices[0]
    case = first.positions[0]

    def by_strategy(metric: str) -> dict[str, float]:
        return {
            name: measured[case, name, metric].value
            for name in first.strategies
            if (case, name, metric) in measured
        }

    return Level(
        cv=_cv(results, key, first, by_strategy("survey_cv")),
        choice=first,
        strategies=_in_all_states(choices),
        cells=by_strategy("survey_cells"),
        cost=by_strategy("survey_cost"),
    )


def _cv(results: ResultTables, key: str, choice: Choice, achieved: dict[str, float]) -> float:
    """Return the precision that a varied key sets in one case, or NaN if it sets none."""
    *tables, option = key.split(".")
    value = choice.case[key]
    if "monitoring" in tables and option in ("cv", "target_cv"):
        return float(value) if isinstance(value, int | float) else math.nan
    if "monitoring" in tables and option == "cells":
        return float(f"{max(achieved.values(), default=math.nan):.2g}")
    years = results.select(results.trajectories, results.cases[choice.positions[0]])
    if "survey_target_cv" not in years:
        return math.nan
    return round(float(years["survey_target_cv"].mean()), 9)


def _in_all_states(choices: list[Choice]) -> dict[str, StrategyOutcomes]:
    """Return the strategies that every choice has, each with its outcomes in all their cases."""
    strategies = {}
    for name in choices[0].strategies:
        if all(name in choice.strategies for choice in choices):
            outcomes = {}
            for choice in choices:
                outcomes.update(choice.strategies[name].outcomes)
            strategies[name] = StrategyOutcomes(name, outcomes)
    return strategies


def _price(level: Level, rule: str, unit: str = "cells") -> str:
    """Return the size and cost of a level's survey, or "" if it counts no cells."""
    cells = level.cells.get(rule)
    if not cells:
        return ""
    cost = level.cost.get(rule)
    costing = f", costing {rough(cost)}" if cost else ""
    return f"about {rough(cells)} {unit}{costing}"


def _sentences(ranking: Ranking, sweep: Sweep, so_far: str) -> Iterator[str]:
    """Yield the answer's sentences, the most important first."""
    level = sweep.enough
    if level is None or level.rule is None:
        tightest = sweep.levels[0]
        choice = attrs.evolve(tightest.choice, strategies=tightest.strategies)
        yield from no_qualifier(ranking, (choice,), f", even at a survey CV of {tightest.cv:g}")
        return

    rule = level.rule
    design = f" ({case_title(sweep.design)})" if sweep.design else ""
    loosest = "" if sweep.looser(level) else ", the loosest tried,"
    verdict = f"A survey CV of {level.cv:g}{design}{loosest} is enough{so_far}"
    price = _price(level, rule, "cells a year")
    yield f"{verdict}: {price}." if price else f"{verdict}."

    choice = attrs.evolve(level.choice, strategies=level.strategies)
    yield f'With it, "{rule}" {performance(ranking, choice, rule)}.'
    yield failures_of(level.strategies[rule])
    yield from _next_looser(sweep, level)
    position = sweep.levels.index(level)
    if position > 0:
        yield _next_tighter(ranking, level, sweep.levels[position - 1])
    best = level.choice.best
    if best and best != rule and best in level.strategies:
        value = level.strategies[best].base.value
        gives = yield_of(ranking.results, level.choice.positions[0], best, value)
        yield f'At CV {level.cv:g}, "{best}" gives {gives}, but may miss a limit.'


def _next_looser(sweep: Sweep, level: Level) -> Iterator[str]:
    """Yield that the next looser precision is not enough, and where the limit lies between."""
    crossing = sweep.crossing()
    if crossing is None:
        return
    cv, name = crossing
    looser = sweep.looser(level)[0]
    cells = level.cells.get(name)
    fewer_cells = looser.cells.get(name)
    about = ""
    if cells and fewer_cells:
        # In logs, since the cells that are needed go roughly as a power of the CV.
        log_cells = np.interp(
            math.log(cv), np.log([level.cv, looser.cv]), np.log([cells, fewer_cells])
        )
        about = f", or {rough(math.exp(log_cells))} cells"
    yield f"CV {looser.cv:g} is not enough; interpolating puts the limit near {cv:.2f}{about}."


def _next_tighter(ranking: Ranking, level: Level, tighter: Level) -> str:
    """Return what the next tighter precision costs, and what it gains."""
    results = ranking.results
    rule = tighter.rule
    if rule is None:
        return f"But no rule meets the objectives at CV {tighter.cv:g}."
    outcome = level.strategies[str(level.rule)].base
    tighter_outcome = tighter.strategies[rule].base
    error = float(np.linalg.norm(outcome.deviations - tighter_outcome.deviations))
    gain = round(tighter_outcome.value - outcome.value, TIE_DECIMALS)
    is_clear = significance.of_difference(gain, error, results.scenario["replicates"]).clear

    subject = f"CV {tighter.cv:g}"
    price = _price(tighter, rule)
    if price:
        subject += f" takes {price}, and"
    if not (gain > 0 and is_clear):
        what = "extra yield" if ranking.objectives.goal.metric == "yield_over_msy" else "gain"
        return f"{subject} buys no clear {what}."
    gives = yield_of(results, tighter.choice.positions[0], rule, tighter_outcome.value)
    under = "" if rule == level.rule else f' under "{rule}"'
    return f"{subject} gives {gives}{under}."
