"""The answer of a study: which strategies meet the objectives, and which of those is best."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse.scenario.cases import ALTERNATIVE
from mse.scenario.objectives import Goal, Limit, Objectives, measure_of
from mse.study import significance
from mse.study.scores import measurements
from mse.study.significance import Evidence
from mse.study.tables import ResultTables

# Beyond this share of failures, the results are those of frozen regulations, not of the rule.
MOST_FAILURES = 0.5


@attrs.frozen
class LimitCheck:
    """One limit on one strategy in one case. `value` is NaN if it could not be measured."""

    case: int
    limit: Limit
    value: float
    se: float
    evidence: Evidence

    @property
    def met(self) -> bool:
        return bool(self.limit.is_met(self.value))

    @property
    def shortfall(self) -> float:
        """Return the miss as a share of the limit, so that different metrics compare."""
        excess = float(self.limit.excess(self.value)) / (abs(self.limit.value) or 1)
        return math.inf if math.isnan(excess) else excess


@attrs.frozen(eq=False)
class StrategyOutcome:
    """One strategy in one case: its limits, and its `value` of the maximised metric."""

    checks: tuple[LimitCheck, ...]
    value: float
    se: float
    deviations: Any
    failure_rate: float
    perfect: bool

    @property
    def is_choice(self) -> bool:
        """Say whether a manager could adopt the strategy and expect these results."""
        return not self.perfect and self.failure_rate <= MOST_FAILURES

    def dominates(self, other: "StrategyOutcome") -> bool:
        """Say whether it is as good as another on every objective, and better on one."""
        pairs = zip(self.checks, other.checks, strict=True)
        gains = [float(b.limit.excess(b.value) - a.limit.excess(a.value)) for a, b in pairs]
        gains.append(round(self.value - other.value, 12))
        return all(gain >= 0 for gain in gains) and any(gain > 0 for gain in gains)


@attrs.frozen(eq=False)
class StrategyOutcomes:
    """One strategy in the cases that it must pass, by their position, the base case first."""

    name: str
    outcomes: dict[int, StrategyOutcome]

    @property
    def base(self) -> StrategyOutcome:
        return next(iter(self.outcomes.values()))

    @property
    def checks(self) -> list[LimitCheck]:
        return [check for outcome in self.outcomes.values() for check in outcome.checks]

    @property
    def misses(self) -> list[LimitCheck]:
        """Return the limits that it misses, the worst first."""
        return sorted((c for c in self.checks if not c.met), key=lambda c: -c.shortfall)

    @property
    def is_choice(self) -> bool:
        return all(outcome.is_choice for outcome in self.outcomes.values())

    @property
    def unclear_limit(self) -> LimitCheck | None:
        """Return the check that leaves its passing or failing in doubt, if one does."""
        misses = self.misses
        if any(check.evidence.clear for check in misses):
            return None
        unclear = [check for check in misses or self.checks if not check.evidence.clear]
        # One clear miss would rule it out, but a pass needs every limit to be clear.
        pick = min if misses else max
        return pick(unclear, key=lambda check: check.evidence.needed, default=None)


@attrs.frozen
class Lead:
    """How far the best strategy is ahead of a `rival`, with the paired Monte Carlo error."""

    rival: str
    size: float
    se: float
    evidence: Evidence


@attrs.frozen(eq=False, kw_only=True)
class Choice:
    """The answer for one combination of the varied keys, `case`.

    `qualifying` meet every limit, the best first, and `leads` compare the best with the others.
    `unclear_limits` are those within Monte Carlo error that could change the answer, by strategy.
    `positions` are those of the base case and its alternatives in `ResultTables.cases`.
    """

    case: dict[str, Any]
    qualifying: tuple[str, ...]
    leads: tuple[Lead, ...]
    unclear_limits: dict[str, LimitCheck]
    positions: tuple[int, ...] = attrs.field(repr=False)
    required: tuple[int, ...] = attrs.field(repr=False)
    strategies: dict[str, StrategyOutcomes] = attrs.field(repr=False)

    @property
    def best(self) -> str | None:
        return self.qualifying[0] if self.qualifying else None

    @property
    def nearest(self) -> str | None:
        """Return the strategy whose worst miss is least, of those that miss a limit."""
        missing = [each for each in self.strategies.values() if each.is_choice and each.misses]
        return min(missing, key=lambda s: s.misses[0].shortfall).name if missing else None

    @property
    def doubts(self) -> list[Evidence]:
        """Return each comparison that could change the answer, and is not clear."""
        every: list[Lead | LimitCheck] = [*self.leads, *self.unclear_limits.values()]
        return [each.evidence for each in every if not each.evidence.clear]

    @property
    def settled(self) -> bool:
        """Say whether the answer stands clear of Monte Carlo error."""
        return not self.doubts

    @property
    def replicates_needed(self) -> int | None:
        """Return roughly how many replicates would settle all that replicates can."""
        return significance.replicates_for(self.doubts)


@attrs.frozen(eq=False, slots=False, repr=False)
class Ranking:
    """Each strategy against the objectives, and the best of them. `table` has the numbers.

    `choices` has an answer for each combination of the varied keys, other than the alternative.
    """

    results: ResultTables
    objectives: Objectives
    outcomes: dict[tuple[int, str], StrategyOutcome]
    choices: tuple[Choice, ...]

    def dominated(self, case: int) -> dict[str, str]:
        """Return, for each strategy that a real choice dominates in a case, the first that does."""
        here = {name: each for (position, name), each in self.outcomes.items() if position == case}
        return {
            name: rival
            for name, outcome in here.items()
            for rival, other in reversed(here.items())
            if other.is_choice and not outcome.perfect and other.dominates(outcome)
        }

    @cached_property
    def table(self) -> pd.DataFrame:
        """Return a row for each objective of each strategy in each case."""
        rows = [row for choice in self.choices for row in self._rows(choice)]
        names = ["strategy", "objective", "value", "se", "met", "clear", "must_pass"]
        columns = [*self.results.varied, *names, "qualifies", "best", "lead", "lead_se"]
        table = pd.DataFrame(rows, columns=columns)
        return table.astype({"met": "boolean", "clear": "boolean", "lead": float, "lead_se": float})

    def _rows(self, choice: Choice) -> Iterator[list[Any]]:
        leads = {lead.rival: lead for lead in choice.leads}
        for case in choice.positions:
            for name in choice.strategies:
                outcome, head = (
                    self.outcomes[case, name],
                    [*self.results.cases[case].values(), name],
                )
                tail = [case in choice.required, name in choice.qualifying, name == choice.best]
                for check in outcome.checks:
                    found: list[Any] = [check.value, check.se, check.met, check.evidence.clear]
                    yield [*head, str(check.limit), *found, *tail, None, None]
                lead = leads.get(name) if case == choice.positions[0] else None
                found = [outcome.value, outcome.se, None, lead.evidence.clear if lead else None]
                behind = [lead.size, lead.se] if lead else [None, None]
                yield [*head, str(self.objectives.goal), *found, *tail, *behind]


def rank_strategies(results: ResultTables) -> Ranking | None:
    """Return the ranking, unless the study neither states objectives nor tries a rule."""
    objectives = results.objectives
    if not (objectives.are_stated or results.strategies_with("rule")):
        return None
    outcomes = _outcomes(results, objectives)
    groups: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    for position, case in enumerate(results.cases):
        others = (each for each in case.items() if each[0] != ALTERNATIVE)
        groups[tuple(others)].append(position)
    choices = []
    for case_items, (base, *rest) in groups.items():
        marked = [p for p in rest if results.cases[p][ALTERNATIVE] in objectives.must_pass]
        present = set(results.select(results.performance, results.cases[base])["strategy"])
        strategies = {
            name: StrategyOutcomes(name, {case: outcomes[case, name] for case in (base, *marked)})
            for name in results.strategies
            if name in present
        }
        qualifying, leads, unclear_limits = _choose(
            list(strategies.values()), results.scenario["replicates"], results.looks
        )
        if not results.has_converged:
            qualifying, leads, unclear_limits = (), (), {}
        choices.append(
            Choice(
                case=dict(case_items),
                qualifying=qualifying,
                leads=leads,
                unclear_limits=unclear_limits,
                positions=(base, *rest),
                required=(base, *marked),
                strategies=strategies,
            )
        )
    return Ranking(results, objectives, outcomes, tuple(choices))


def _outcomes(
    results: ResultTables, objectives: Objectives
) -> dict[tuple[int, str], StrategyOutcome]:
    measured, replicates = measurements(results), results.scenario["replicates"]

    def find(case: int, name: str, wanted: Limit | Goal) -> tuple[float, float, Any]:
        return measured.get((case, name, measure_of(wanted)), (math.nan, math.nan, None))

    def check(case: int, name: str, limit: Limit) -> LimitCheck:
        value, se, _ = find(case, name, limit)
        share = results.metrics[limit.metric].share
        if math.isnan(value):  # no number of replicates would measure it
            return LimitCheck(case, limit, value, se, Evidence(True))
        return LimitCheck(
            case,
            limit,
            value,
            se,
            significance.of_limit(limit, value, se, replicates, share, results.looks),
        )

    return {
        (case, name): StrategyOutcome(
            tuple(check(case, name, limit) for limit in objectives.limits),
            *find(case, name, objectives.goal),
            failure_rate=measured.get((case, name, "failure_rate"), (0.0,))[0],
            perfect=name in results.perfect[case],
        )
        for case in range(len(results.cases))
        for name in results.strategies
    }


def _choose(
    strategies: Sequence[StrategyOutcomes], replicates: int, looks: int
) -> tuple[tuple[str, ...], tuple[Lead, ...], dict[str, LimitCheck]]:
    real = [each for each in strategies if each.is_choice and not math.isnan(each.base.value)]
    ranked = sorted(real, key=lambda each: -round(each.base.value, 12))
    passing = [each for each in ranked if not each.misses]
    best = passing[0] if passing else None

    def lead_over(rival: StrategyOutcomes) -> Lead:
        assert best is not None
        size = round(best.base.value - rival.base.value, 12)
        error = float(np.linalg.norm(best.base.deviations - rival.base.deviations))
        return Lead(
            rival.name, size, error, significance.of_difference(size, error, replicates, looks)
        )

    def could_win(rival: StrategyOutcomes) -> bool:
        if best is None or rival is best:
            return True
        lead = lead_over(rival)
        return bool(rival.misses) and (lead.size < 0 or not lead.evidence.clear)

    unclear_limits = {
        each.name: check for each in ranked if (check := each.unclear_limit) and could_win(each)
    }
    return tuple(each.name for each in passing), tuple(map(lead_over, passing[1:])), unclear_limits
