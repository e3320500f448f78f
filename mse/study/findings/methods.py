"""The answer of a study that compares assessment methods: which to trust, and where it misleads."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from mse.study import significance
from mse.study.accuracy import EstimationErrors, Measured, ResultsWithErrors
from mse.study.findings.finding import Finding, rough_percent
from mse.study.significance import Evidence
from mse.utils.formatting import case_title, listed, quantity_name

RANKING_MEASURE = "median_absolute_error_with_failures"
# Within a family, errors are much alike, so one member stands for it.
_FAMILIES = (
    ("f_over_fref",),
    ("spr", "depletion", "b_over_bref"),
    ("f_over_m", "f", "z"),
)
# A smaller lead is of no use, however surely it is known.
LEAST_LEAD = 0.005
# Resamples of fewer replicates agree with each other by chance.
FEWEST_REPLICATES = 10


def main_quantities(results: ResultsWithErrors) -> list[str]:
    """Return the scenario's quantities or the most widely estimated, and one for every method."""
    methods_of: dict[str, set[str]] = defaultdict(set)
    for _, strategy, quantity in results.errors:
        methods_of[quantity].add(strategy)
    chosen = [name for name in results.yardsticks[0].quantities if name in methods_of]
    for family in () if chosen else _FAMILIES:
        if members := [name for name in family if name in methods_of]:
            chosen.append(max(members, key=lambda name: len(methods_of[name])))
    for strategy in results.strategies:
        own = [name for name in methods_of if strategy in methods_of[name]]
        if own and not set(own) & set(chosen):
            chosen.append(max(own, key=lambda name: len(methods_of[name])))
    return chosen


@attrs.frozen(eq=False, slots=False)
class MethodComparison:
    """The methods that estimate one quantity, case by case."""

    results: ResultsWithErrors
    quantity: str

    def errors(self, case: int) -> dict[str, EstimationErrors]:
        """Return each method's errors in one case."""
        keys = ((case, name, self.quantity) for name in self.results.strategies)
        return {key[1]: self.results.errors[key] for key in keys if key in self.results.errors}

    @cached_property
    def measures(self) -> list[dict[str, dict[str, Measured]]]:
        """Return the measures of each method, for each case."""
        cases = range(len(self.results.cases))
        return [{name: each.measures() for name, each in self.errors(i).items()} for i in cases]

    def median_errors(self, case: int) -> dict[str, float]:
        """Return each method's median absolute error, with failures counted as the worst."""
        return {
            name: each[RANKING_MEASURE].value
            for name, each in self.measures[case].items()
            if RANKING_MEASURE in each
        }

    @cached_property
    def leaders(self) -> list[list[str]]:
        """Return, for each case, the best method and those that it does not clearly beat."""
        return [self._leaders(case) for case in range(len(self.results.cases))]

    def _leaders(self, case: int) -> list[str]:
        median_errors, errors = self.median_errors(case), self.errors(case)
        ranked = sorted(
            (name for name in median_errors if median_errors[name] < math.inf),
            key=median_errors.__getitem__,
        )
        if len(ranked) < 2 or self.results.scenario["replicates"] < FEWEST_REPLICATES:
            return ranked
        best = errors[ranked[0]].resampled_miss()

        def is_beaten(name: str) -> bool:
            ahead = np.mean(best < errors[name].resampled_miss())
            return (
                bool(ahead >= 0.975)
                and median_errors[name] - median_errors[ranked[0]] >= LEAST_LEAD
            )

        return [ranked[0], *(name for name in ranked[1:] if not is_beaten(name))]


# An estimate that is out by more is of no more use than a failure.
WORST_ERROR = 1.0
MISLEADING = 0.2
_QUANTITIES = {
    "f_over_fref": "fishing pressure (F / F_ref)",
    "b_over_bref": "stock size (B / B_ref)",
}


@attrs.frozen(eq=False)
class Standings:
    """Each method's typical error over all cases, the least first."""

    comparison: MethodComparison
    errors: dict[str, float]


def method_finding(results: ResultsWithErrors) -> Finding | None:
    """Return which method has the least error; None if nothing was estimated."""
    quantities = main_quantities(results)
    if not quantities:
        return None
    comparison = MethodComparison(results, quantities[0])
    by_case = [e for e in map(comparison.median_errors, range(len(results.cases))) if e]
    errors = {
        name: float(np.mean([min(each.get(name, math.inf), WORST_ERROR) for each in by_case]))
        for name in results.strategies
        if any(name in each for each in by_case)
    }
    standings = Standings(comparison, dict(sorted(errors.items(), key=lambda each: each[1])))
    if not errors:
        return Finding.of(
            "none", results, ["The truth is zero, so no method has a relative error."]
        )
    lead = _lead(standings)
    doubts = [] if lead.clear else [lead]
    return Finding.of("methods", results, _sentences(standings, lead), doubts, standings)


def _lead(standings: Standings) -> Evidence:
    """Judge the best method's lead over the next, on paired resamples of the replicates."""
    comparison, names = standings.comparison, list(standings.errors)
    results, count = comparison.results, comparison.results.scenario["replicates"]
    if count < FEWEST_REPLICATES:
        return Evidence(False, FEWEST_REPLICATES)
    if len(names) < 2:
        return Evidence(True)
    cases = [case for case in range(len(results.cases)) if comparison.median_errors(case)]

    def resampled(name: str) -> np.ndarray:
        known = [case for case in cases if name in comparison.median_errors(case)]
        misses = [comparison.errors(case)[name].resampled_miss() for case in known]
        return np.asarray(np.minimum(misses, WORST_ERROR).sum(axis=0) / len(cases))

    error = float(np.std(resampled(names[1]) - resampled(names[0]), ddof=1))
    gap = standings.errors[names[1]] - standings.errors[names[0]]
    return significance.of_difference(gap, error, count, results.looks)


def _sentences(standings: Standings, lead: Evidence) -> Iterator[str]:
    comparison, errors = standings.comparison, standings.errors
    best, *others = errors
    what = _QUANTITIES.get(comparison.quantity, quantity_name(comparison.quantity))
    typical = rough_percent(errors[best])
    if errors[best] >= WORST_ERROR:
        yield f"No method can be trusted here: each mostly fails, or misses {what} by over 100%."
        return
    if not others:
        yield f'"{best}" typically estimates {what} to within {typical}.'
    elif errors[others[0]] - errors[best] < LEAST_LEAD and lead.clear:
        yield (
            f'"{best}" and "{others[0]}" tie: each typically estimates {what} to within {typical}.'
        )
    else:
        yield (
            f'Trust "{best}" most{"" if lead.clear else " so far"}: it typically estimates {what} '
            f'to within {typical}, against {rough_percent(errors[others[0]])} for "{others[0]}".'
        )
    leaders = comparison.leaders
    beaten = Counter(each[0] for each in leaders if each and best not in each)
    if len(leaders) > 2 and beaten:
        (rival, wins), total = beaten.most_common(1)[0], sum(beaten.values())
        yield f'Others beat it in {total} of {len(leaders)} cases, "{rival}" in {wins}.'
    yield from _where_it_misleads(comparison, best)
    if absent := [
        f'"{e}"' for e in comparison.results.strategies_with("estimator") if e not in errors
    ]:
        yield f"There is no such estimate from {listed(absent, 'or', most=3)}."


def _in_words(case: dict[str, Any]) -> str:
    """Return a case as a phrase, such as "long life and M 0.2"."""
    return listed(
        [
            f"{value} {key}"
            if isinstance(value, str) and key.isalpha()
            else case_title({key: value})
            for key, value in case.items()
        ]
    )


def _where_it_misleads(comparison: MethodComparison, best: str) -> Iterator[str]:
    cases = comparison.results.cases
    own = {i: e[best] for i in range(len(cases)) if best in (e := comparison.median_errors(i))}
    worst = max(own, key=own.__getitem__)
    measures = comparison.measures[worst][best]
    bias = measures["median_error"].value if "median_error" in measures else math.nan
    if math.isinf(own[worst]):
        how = f"{rough_percent(measures['failure_rate'].value)} of its fits fail"
    elif abs(bias) > own[worst] / 2:
        how = f"it is {rough_percent(bias)} too {'high' if bias > 0 else 'low'}"
    else:
        how = f"it is out by {rough_percent(own[worst])} either way"
    if len(cases) == 1:
        yield f"Typically {how}." * (abs(bias) > own[worst] / 2 or math.isinf(own[worst]))
    else:
        verb = "misleads most" if own[worst] > MISLEADING else "does worst"
        yield f'"{best}" {verb} with {_in_words(cases[worst])}, where {how}.'
    if (leaders := comparison.leaders[worst]) and best not in leaders:
        error = comparison.median_errors(worst)[leaders[0]]
        yield f'There, "{leaders[0]}" is within {rough_percent(error)}.'
    calls = [
        each[best]["p_false_healthy"]
        for each in comparison.measures
        if "p_false_healthy" in each.get(best, {})
    ]
    if calls:
        share = float(np.average([e.value for e in calls], weights=[e.assessments for e in calls]))
        missed = "overfishing" if comparison.quantity == "f_over_fref" else "an overfished stock"
        yield f'Overall, "{best}" misses {missed} {rough_percent(share)} of the time.'


def plain_finding(results: ResultsWithErrors) -> Finding:
    """Return how the stock ends, in a study that tries no method and no rule."""
    ends = results.performance.query("metric == 'final_depletion'")["value"]
    span = " to ".join(dict.fromkeys(f"{each:.0%}" for each in (ends.min(), ends.max())))
    words = (
        f"With no rule and no assessment, the stock typically ends at {span} of unfished biomass."
    )
    return Finding.of("none", results, [words] * len(ends[:1]))
