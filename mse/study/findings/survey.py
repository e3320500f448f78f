"""The answer of a study that varies a survey's precision: the loosest that will do."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from mse.core.survey_terms import SurveyTerms
from mse.scenario.cases import ALTERNATIVE, BASE
from mse.study import significance
from mse.study.findings.finding import (
    Essential,
    Finding,
    failures_of,
    in_quotes,
    rough,
    though_it_fails,
    yield_of,
)
from mse.study.findings.reasons import which_case
from mse.study.findings.rules import cautions, in_cases, no_qualifier, performance, unjudged
from mse.study.ranking import (
    TIE_DECIMALS,
    Choice,
    Ranking,
    StrategyOutcomes,
    preferring,
    rank_strategies,
)
from mse.study.scores import Measurement, measurements
from mse.study.significance import Evidence
from mse.study.surveys_tested import main_survey
from mse.study.tables import ResultTables
from mse.utils.errors import InputError
from mse.utils.formatting import case_title, listed

# A manager can choose what these tables hold. Any other varied key is a state of nature.
_CHOSEN = ("monitoring.", "management.", "strategies.")


@attrs.frozen(eq=False)
class SurveyCase:
    """One precision in one state of nature. Its dictionaries are by strategy.

    A survey of so many cells has no `stated_cv`. What it achieves depends on the stock.
    """

    choice: Choice
    stated_cv: float | None
    achieved_cv: dict[str, float]
    cells: dict[str, float]
    cost: dict[str, float]
    terms: dict[str, SurveyTerms]

    def cv(self, strategy: str | None = None) -> float:
        """Return the CV under a strategy, by default the best or else the nearest to passing."""
        if self.stated_cv is not None:
            return self.stated_cv
        name = strategy or self.choice.best or self.choice.nearest or ""
        highest = max(self.achieved_cv.values(), default=math.nan)
        # A strategy that reads no survey, or a perfect one, has no CV of its own.
        return float(f"{round(self.achieved_cv.get(name, 0), 9) or highest:.2g}")


@attrs.frozen(eq=False, slots=False)
class Level:
    """One precision, with its survey in each state of nature. `looseness` puts levels in order."""

    looseness: float
    surveys: list[SurveyCase]

    @property
    def choices(self) -> list[Choice]:
        return [survey.choice for survey in self.surveys]

    @cached_property
    def strategies(self) -> dict[str, StrategyOutcomes]:
        """Return the strategies that every state has, each with its outcomes in all of them."""
        return {
            name: StrategyOutcomes.across(self.choices, name)
            for name in self.choices[0].strategies
            if all(name in choice.strategies for choice in self.choices)
        }

    @cached_property
    def rule(self) -> str | None:
        """Return the best strategy that clearly passes in every state, or the nearest to that."""

        def rank(name: str) -> tuple[float, float]:
            goals = [choice.strategies[name].base.value for choice in self.choices]
            return _still_needed(self.strategies[name]), -round(sum(goals), TIE_DECIMALS)

        passing = [
            name
            for name in self.strategies
            if all(name in choice.qualifying for choice in self.choices)
        ]
        return min(passing, key=rank, default=None)

    @property
    def is_unjudged(self) -> bool:
        """Say whether it might be enough, but for an objective that was not measured."""
        return self.rule is None and any(
            all(name in (*choice.qualifying, *choice.unjudged) for choice in self.choices)
            for name in self.strategies
        )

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

    @property
    def state(self) -> int:
        """Return the position of the state of nature that the answer is told in: the hardest."""
        level = self.enough or self.levels[0]

        def shortfall(state: int) -> float:
            choice = level.choices[state]
            strategy = choice.strategies.get(level.rule or choice.best or choice.nearest or "")
            check = strategy.closest_check if strategy else None
            return check.shortfall if check else -math.inf

        return max(range(len(level.surveys)), key=shortfall)

    def survey(self, level: Level) -> SurveyCase:
        """Return a level's survey in the state of nature that the answer is told in."""
        return level.surveys[self.state]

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
            if after and before.is_choice and after.misses and before.verdict == "passes":
                shares[name] = min(
                    tight.shortfall / (tight.shortfall - loose.shortfall)
                    for tight, loose in zip(before.checks, after.checks, strict=True)
                    if loose.missed
                )
        if not shares:
            return None
        name = max(shares, key=shares.__getitem__)
        tight_cv = self.survey(passed).cv(name)
        loose_cv = self.survey(failed).cv(name)
        return tight_cv + shares[name] * (loose_cv - tight_cv), name


def with_rules_for_surveys(ranking: Ranking) -> Ranking:
    """Return a ranking whose best strategy, at each precision of a survey, is that level's rule.

    The rule must pass in every state of nature, so it may not have the highest goal in each.
    """
    replaced = {}
    for sweep in _sweeps(ranking):
        for level in sweep.levels:
            for choice in level.choices:
                if level.rule and level.rule != choice.best:
                    replaced[choice] = preferring(ranking, choice, level.rule)
    choices = tuple(replaced.get(choice, choice) for choice in ranking.choices)
    return attrs.evolve(ranking, choices=choices)


def survey_finding(ranking: Ranking) -> Finding | None:
    """Return the loosest survey that will do; None unless the study varies a survey's precision."""
    sweeps = _sweeps(ranking)
    if not sweeps:
        return None
    sweeps.sort(key=_expense)
    sweep = sweeps[0]
    deciding = [sweep.enough, *sweep.looser(sweep.enough)] if sweep.enough else sweep.levels
    doubts = [doubt for level in deciding for doubt in level.doubts]
    sentences = _sentences(ranking.results, sweep, " so far" if doubts else "")
    return Finding.of("survey", ranking.results, sentences, doubts, sweeps)


def chosen_survey(results: ResultTables) -> SurveyTerms:
    """Return the survey that a study's answer names, or else the only one that it tested."""
    study = str(results.folder or "The study")
    if not any(results.surveys):
        raise InputError(
            f"{study}: was stored by an earlier release, which kept no record of what its survey "
            "measured. Run the study again."
        )
    if not results.has_converged:
        raise InputError(f"{study}: its fit has not converged, so it chose no survey. Run mse fit.")
    ranking = rank_strategies(results)
    sweeps = sorted(_sweeps(ranking), key=_expense) if ranking else []
    if not sweeps:
        return _only_survey(results, study)
    level = sweeps[0].enough
    if level is None or level.rule is None:
        raise InputError(
            f"{study}: no survey that it tried was enough, so it chose none. Try a lower CV, more "
            "cells or another rule."
        )
    terms = sweeps[0].survey(level).terms.get(level.rule)
    if terms is None:
        raise InputError(
            f'{study}: its best rule, "{level.rule}", has no survey that says what it measures. '
            'Study the monitoring "stratified" or "index".'
        )
    return terms


def _only_survey(results: ResultTables, study: str) -> SurveyTerms:
    """Return the one survey of a study that compares no precisions. Cells come before an index."""
    tested = [
        terms
        for case, by_strategy in zip(results.cases, results.surveys, strict=True)
        if case.get(ALTERNATIVE, BASE) == BASE
        for surveys in by_strategy.values()
        for terms in surveys.values()
        if terms
    ]
    tested = [terms for terms in tested if terms.design] or tested
    if not tested:
        raise InputError(
            f'{study}: has no survey. Give its scenario the monitoring "stratified", as mse new '
            "--use survey does."
        )
    designs = {
        (terms.of_what, terms.design, terms.target_cv, terms.cells, terms.max_cells, terms.every)
        for terms in tested
    }
    if len(designs) > 1:
        raise InputError(
            f"{study}: tested {len(designs)} surveys, and its answer chooses none of them. Give "
            "its strategies a rule, and list the survey's target_cv or cells in [vary]."
        )
    return tested[0]


def _expense(sweep: Sweep) -> tuple[float, float]:
    """Return a key that sorts designs by the cost, or else the cells, of a survey that will do."""
    level = sweep.enough
    if level is None or level.rule is None:
        return math.inf, math.inf
    dearest = max(_outlay(survey, level.rule) for survey in level.surveys)
    return dearest, -sweep.survey(level).cv()


def _outlay(survey: SurveyCase, rule: str) -> float:
    """Return a survey's cost a year under a rule, or else its cells."""
    return survey.cost.get(rule) or survey.cells.get(rule, 0)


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
            distinct = {level.looseness for level in levels if level.looseness > 0}
            if len(levels) > 1 and len(distinct) == len(levels):
                levels.sort(key=lambda level: level.looseness)
                sweeps.append(Sweep(dict(design), levels))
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
    """Return one precision, from its choice in each state of nature."""

    def by_strategy(choice: Choice, metric: str) -> dict[str, float]:
        case = choice.positions[0]
        return {
            name: measured[case, name, metric].value
            for name in choice.strategies
            if (case, name, metric) in measured
        }

    surveys = [
        SurveyCase(
            choice=choice,
            stated_cv=_stated_cv(results, key, choice),
            achieved_cv=by_strategy(choice, "survey_cv"),
            cells=by_strategy(choice, "survey_cells"),
            cost=by_strategy(choice, "survey_cost"),
            terms=_terms(results, key, choice),
        )
        for choice in choices
    ]
    first = surveys[0]
    cells = first.choice.case[key]
    if first.stated_cv is None and first.cv() > 0 and isinstance(cells, int | float) and cells > 0:
        # By the cells, since chance can put the achieved CVs out of order.
        return Level(1 / cells, surveys)
    return Level(first.cv(), surveys)


def _terms(results: ResultTables, key: str, choice: Choice) -> dict[str, SurveyTerms]:
    """Return, by strategy, the terms of the monitor that a key names, or else of the main index."""
    *tables, _ = key.split(".")
    monitor = tables[-1] if "monitoring" in tables[:-1] else None
    found = {
        name: surveys.get(monitor) if monitor else main_survey(surveys)
        for name, surveys in results.surveys[choice.positions[0]].items()
    }
    return {name: terms for name, terms in found.items() if terms}


def _stated_cv(results: ResultTables, key: str, choice: Choice) -> float | None:
    """Return the CV that a varied key sets in one case: None if it sets cells, NaN if neither."""
    *tables, option = key.split(".")
    value = choice.case[key]
    if "monitoring" in tables and option in ("cv", "target_cv"):
        return float(value) if isinstance(value, int | float) else math.nan
    if "monitoring" in tables and option == "cells":
        return None
    if "survey_target_cv" not in results.trajectories:
        return math.nan
    years = results.select(results.trajectories, results.cases[choice.positions[0]])
    return round(float(years["survey_target_cv"].mean()), 9)


def state_of(sweep: Sweep, survey: SurveyCase) -> dict[str, Any]:
    """Return the varied values that tell a survey's state of nature from the others."""
    choices = sweep.levels[0].choices
    return {
        key: value
        for key, value in survey.choice.case.items()
        if any(choice.case[key] != choices[0].case[key] for choice in choices)
    }


def _setting(survey: SurveyCase) -> str:
    """Return what the study set: a CV, or else the cells, whose CV depends on the rule."""
    if survey.stated_cv is None and survey.cells:
        return f"{rough(max(survey.cells.values()))} cells a year"
    return f"CV {survey.cv():g}"


def _price(survey: SurveyCase, rule: str, unit: str = "cells") -> str:
    """Return the size and cost of a survey, or "" if it counts no cells."""
    cells = survey.cells.get(rule)
    if not cells:
        return ""
    cost = survey.cost.get(rule)
    costing = f", costing {rough(cost)}" if cost else ""
    return f"about {rough(cells)} {unit}{costing}"


def _sentences(results: ResultTables, sweep: Sweep, so_far: str) -> Iterator[str]:
    """Yield the answer's sentences, the most important first."""
    level = sweep.enough
    if level is None or level.rule is None:
        yield from _none_is_enough(results, sweep, so_far)
        return

    rule = level.rule
    survey = sweep.survey(level)
    yield _verdict(sweep, level, rule, so_far)
    strategy = survey.choice.strategies[rule]
    yield Essential(f'With it, "{rule}" {performance(results, strategy)}.')
    yield from cautions(results, StrategyOutcomes.across([survey.choice, *level.choices], rule))
    deciding = [level, *sweep.looser(level)]
    yield unjudged(results, [choice for looser in deciding for choice in looser.choices])
    equals = [
        name
        for name in level.strategies
        if name != rule and all(name in choice.winners for choice in level.choices)
    ]
    if equals:
        yield f'"{rule}" ties with {listed(in_quotes(equals), most=3)}.'
    yield from _next_looser(sweep, level)
    position = sweep.levels.index(level)
    if position > 0:
        yield _next_tighter(results, sweep, level, sweep.levels[position - 1])
    yield _bolder_rule(results, level, survey)


def _verdict(sweep: Sweep, level: Level, rule: str, so_far: str) -> str:
    """Return which survey is enough and its price, and the state of nature that these are of."""
    survey = sweep.survey(level)
    design = f" ({case_title(sweep.design)})" if sweep.design else ""
    loosest = "" if sweep.looser(level) else ", the loosest tried,"
    state_count = len(level.surveys)
    is_enough = f"{design}{loosest} is enough{in_cases(state_count, state_count)}{so_far}"
    verdict = f"A survey CV of {survey.cv():g}{is_enough}"
    price = _price(survey, rule, "cells a year")
    if state_count == 1:
        return f"{verdict}: {price}." if price else f"{verdict}."

    state = case_title(state_of(sweep, survey))
    if survey.stated_cv is None and price:
        # The cells are the same in every state, and the CV is not.
        size = f"{price}," if survey.cost.get(rule) else price
        return (
            f"A survey of {size}{is_enough}. In the hardest ({state}), its CV is {survey.cv():g}."
        )
    dearest = max(level.surveys, key=lambda other: _outlay(other, rule))
    highest_price = _price(dearest, rule, "cells a year")
    if highest_price != price:
        verdict += f": at most {highest_price} ({case_title(state_of(sweep, dearest))})"
    elif price:
        verdict += f": {price}"
    return f"{verdict}. What follows is for the hardest ({state})."


def _none_is_enough(results: ResultTables, sweep: Sweep, so_far: str) -> Iterator[str]:
    """Yield that no precision will do, and the nearest miss at the tightest."""
    if any(level.is_unjudged for level in sweep.levels):
        yield unjudged(results, [choice for level in sweep.levels for choice in level.choices])
        return
    tightest = sweep.levels[0]
    survey = sweep.survey(tightest)
    even_at = f", even at a survey CV of {survey.cv():g}"
    case = sweep.design | state_of(sweep, survey)
    if case:
        even_at += f" ({case_title(case)})"
    if survey.choice.best:  # even the hardest state has a rule, but none serves them all
        yield f"No one rule meets the objectives in all cases{so_far}{even_at}."
    else:
        yield from no_qualifier(results, [survey.choice], even_at)


def _next_looser(sweep: Sweep, level: Level) -> Iterator[str]:
    """Yield that the next looser precision is not enough, and where the limit lies between."""
    crossing = sweep.crossing()
    if crossing is None or sweep.looser(level)[0].is_unjudged:
        return
    cv, name = crossing
    survey = sweep.survey(level)
    looser = sweep.survey(sweep.looser(level)[0])
    if looser.cv(name) <= survey.cv(name):  # by chance, fewer cells achieved as good a CV
        yield f"The next smaller survey, of {_price(looser, name)}, is not enough."
        return
    cells = survey.cells.get(name)
    fewer_cells = looser.cells.get(name)
    about = ""
    if cells and fewer_cells:
        # In logs, since the cells that are needed go roughly as a power of the CV.
        log_cvs = np.log([survey.cv(name), looser.cv(name)])
        log_cells = np.interp(math.log(cv), log_cvs, np.log([cells, fewer_cells]))
        about = f", or {rough(math.exp(log_cells))} cells"
    yield (
        f"CV {looser.cv(name):g} is not enough; interpolating puts the limit near {cv:.2f}{about}."
    )


def _next_tighter(results: ResultTables, sweep: Sweep, level: Level, tighter: Level) -> str:
    """Return what the next tighter precision costs, and what it gains."""
    survey = sweep.survey(tighter)
    rule = tighter.rule
    if rule is None:
        if tighter.is_unjudged:
            return ""
        return f"But no rule meets the objectives at {_setting(survey)}."
    before = sweep.survey(level).choice.strategies[str(level.rule)]
    after = survey.choice.strategies[rule]
    error = float(np.linalg.norm(before.base.deviations - after.base.deviations))
    gain = round(after.base.value - before.base.value, TIE_DECIMALS)
    is_clear = significance.of_difference(gain, error, results.scenario["replicates"]).clear

    subject = f"CV {survey.cv():g}"
    price = _price(survey, rule)
    if price:
        subject += f" takes {price}, and"
    gives = yield_of(results, after)
    if not (gain > 0 and is_clear) or gives == yield_of(results, before):
        what = "extra yield" if results.objectives.goal.metric == "yield_over_msy" else "gain"
        return f"{subject} buys no clear {what}."
    under = "" if rule == level.rule else f' under "{rule}"'
    return f"{subject} gives {gives}{under}{though_it_fails(results, after)}."


def _bolder_rule(results: ResultTables, level: Level, survey: SurveyCase) -> str:
    """Return the rule that gives most with a survey, if a limit keeps it from being the best."""
    choice = survey.choice
    ahead = [lead.rival for lead in choice.leads if lead.size < 0]
    if not ahead or ahead[0] not in level.strategies:
        return ""
    name = ahead[0]
    strategy = choice.strategies[name]
    gives = yield_of(results, strategy)
    if gives == yield_of(results, choice.strategies[str(level.rule)]):
        return ""
    in_all_states = level.strategies[name]
    if in_all_states.misses:
        case = which_case(results, in_all_states.misses[0].case, strategy.base_case)
        drawback = f"misses a limit{case}"
    elif in_all_states.unclear_limit:
        drawback = "may miss a limit"
    else:
        return ""
    failures = failures_of(results, strategy, strategy.base_case)
    if failures:
        drawback += f", and {failures}"
    return f'At {_setting(survey)}, "{name}" gives {gives}, but {drawback}.'
