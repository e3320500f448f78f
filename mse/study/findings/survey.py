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
from mse.study.ranking import Choice, Ranking, StrategyOutcomes
from mse.study.scores import measurements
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
        real = [e for e in self.strategies.values() if e.is_choice and not math.isnan(e.base.value)]
        passing = [each for each in real if not each.misses]
        ranked = sorted(passing, key=lambda each: (_still_needed(each), -each.base.value))
        return ranked[0].name if ranked else None

    @property
    def doubts(self) -> list[Evidence]:
        """Return what leaves it unclear whether this precision is enough."""
        real = [self.strategies[self.rule]] if self.rule else self.strategies.values()
        return [c.evidence for each in real if each.is_choice and (c := each.unclear_limit)]


def _still_needed(strategy: StrategyOutcomes) -> float:
    check = strategy.unclear_limit
    return 0.0 if check is None or math.isnan(check.evidence.needed) else check.evidence.needed


@attrs.frozen(eq=False)
class Sweep:
    """The precisions tried under one `design`, the tightest first."""

    design: dict[str, Any]
    levels: list[Level]

    @property
    def enough(self) -> Level | None:
        """Return the loosest level at which some strategy meets the objectives."""
        return next((each for each in reversed(self.levels) if each.rule), None)

    def looser(self, level: Level) -> list[Level]:
        """Return the levels after one."""
        return self.levels[self.levels.index(level) + 1 :]

    def crossing(self) -> tuple[float, str] | None:
        """Return the CV between two levels at which the last strategy reaches a limit."""
        if self.enough is None or not self.looser(self.enough):
            return None
        passed, failed, shares = self.enough, self.looser(self.enough)[0], {}
        for name, before in passed.strategies.items():
            after = failed.strategies.get(name)
            if after and before.is_choice and after.misses and not before.misses:
                pairs = zip(before.checks, after.checks, strict=True)
                shares[name] = min(
                    a.shortfall / (a.shortfall - b.shortfall) for a, b in pairs if not b.met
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
    doubts = [each for level in deciding for each in level.doubts]
    sentences = _sentences(ranking, sweep, " so far" * bool(doubts))
    return Finding.of("survey", ranking.results, sentences, doubts, sweeps)


def _expense(sweep: Sweep) -> tuple[float, float]:
    if (level := sweep.enough) is None:
        return math.inf, math.inf
    return level.cost.get(level.rule or "") or level.cells.get(level.rule or "", 0), -level.cv


def _sweeps(ranking: Ranking) -> list[Sweep]:
    results, measured = ranking.results, measurements(ranking.results)

    def of_each(choice: Choice, metric: str) -> dict[str, float]:
        keys = {name: (choice.positions[0], name, metric) for name in choice.strategies}
        return {name: measured[key][0] for name, key in keys.items() if key in measured}

    for key in (each for each in results.varied if each != ALTERNATIVE):
        groups = defaultdict[tuple[Any, ...], dict[Any, list[Choice]]](lambda: defaultdict(list))
        for choice in ranking.choices:
            design = tuple(
                (k, v) for k, v in choice.case.items() if k != key and k.startswith(_CHOSEN)
            )
            groups[design][choice.case[key]].append(choice)
        sweeps = []
        for design, by_value in groups.items():
            levels = [
                Level(
                    _cv(results, key, choices[0], of_each(choices[0], "survey_cv")),
                    choices[0],
                    _in_all(choices),
                    of_each(choices[0], "survey_cells"),
                    of_each(choices[0], "survey_cost"),
                )
                for choices in by_value.values()
            ]
            if len({each.cv for each in levels if each.cv > 0}) == len(levels) > 1:
                sweeps.append(Sweep(dict(design), sorted(levels, key=lambda each: each.cv)))
        if len(sweeps) == len(groups):
            return sweeps
    return []


def _cv(results: ResultTables, key: str, choice: Choice, achieved: dict[str, float]) -> float:
    """Return the precision that a varied key sets in one case, or NaN if it sets none."""
    *tables, last = key.split(".")
    if "monitoring" in tables and last in ("cv", "target_cv"):
        return float(choice.case[key]) if isinstance(choice.case[key], int | float) else math.nan
    if "monitoring" in tables and last == "cells":
        return float(f"{max(achieved.values(), default=math.nan):.2g}")
    years = results.select(results.trajectories, results.cases[choice.positions[0]])
    return (
        round(float(years["survey_target_cv"].mean()), 9)
        if "survey_target_cv" in years
        else math.nan
    )


def _in_all(choices: list[Choice]) -> dict[str, StrategyOutcomes]:
    names = [name for name in choices[0].strategies if all(name in e.strategies for e in choices)]
    return {
        name: StrategyOutcomes(
            name, {k: v for each in choices for k, v in each.strategies[name].outcomes.items()}
        )
        for name in names
    }


def _price(cells: float | None, cost: float | None) -> str:
    costing = f", costing {rough(cost)}" if cost else ""
    return f"about {rough(cells)} cells a year{costing}" if cells else ""


def _sentences(ranking: Ranking, sweep: Sweep, so_far: str) -> Iterator[str]:
    level = sweep.enough
    if level is None or level.rule is None:
        tightest = sweep.levels[0]
        choice = attrs.evolve(tightest.choice, strategies=tightest.strategies)
        yield from no_qualifier(ranking, (choice,), f", even at a survey CV of {tightest.cv:g}")
        return
    rule, looser = level.rule, sweep.looser(level)
    price = _price(level.cells.get(rule), level.cost.get(rule))
    design = f" ({case_title(sweep.design)})" if sweep.design else ""
    loosest = "" if looser else ", the loosest tried,"
    yield (
        f"A survey CV of {level.cv:g}{design}{loosest} is "
        f"enough{so_far}{': ' * bool(price)}{price}."
    )
    choice = attrs.evolve(level.choice, strategies=level.strategies)
    yield f'With it, "{rule}" {performance(ranking, choice, rule)}.'
    yield failures_of(level.strategies[rule])
    if crossing := sweep.crossing():
        cv, name = crossing
        cells = [each.cells.get(name) for each in (level, looser[0])]
        about = ""
        if cells[0] and cells[1]:
            logs = np.interp(
                math.log(cv), np.log([level.cv, looser[0].cv]), np.log([cells[0], cells[1]])
            )
            about = f", or {rough(math.exp(logs))} cells"
        yield (
            f"CV {looser[0].cv:g} is not enough; interpolating puts the limit near {cv:.2f}{about}."
        )
    if tighter := sweep.levels[: sweep.levels.index(level)]:
        yield _next_step(ranking, level, tighter[-1])
    if (best := level.choice.best) and best != rule and best in level.strategies:
        value = level.strategies[best].base.value
        gives = yield_of(ranking.results, level.choice.positions[0], best, value)
        yield f'At CV {level.cv:g}, "{best}" gives {gives}, but may miss a limit.'


def _next_step(ranking: Ranking, level: Level, tighter: Level) -> str:
    """Return what the next precision costs, and what it buys."""
    results, rule = ranking.results, tighter.rule
    if rule is None:
        return f"But no rule meets the objectives at CV {tighter.cv:g}."
    now, then = level.strategies[str(level.rule)].base, tighter.strategies[rule].base
    error = float(np.linalg.norm(now.deviations - then.deviations))
    gain = round(then.value - now.value, 12)
    clear = significance.of_difference(gain, error, results.scenario["replicates"]).clear
    price = _price(tighter.cells.get(rule), tighter.cost.get(rule)).replace(" a year", "")
    step = f"CV {tighter.cv:g}{' takes ' * bool(price)}{price}{', and' * bool(price)}"
    if not (gain > 0 and clear):
        what = "yield" if ranking.objectives.goal.metric == "yield_over_msy" else "gain"
        return f"{step} buys no clear {'extra yield' if what == 'yield' else what}."
    other = f' under "{rule}"' * (rule != level.rule)
    return (
        f"{step} gives {yield_of(results, tighter.choice.positions[0], rule, then.value)}{other}."
    )
