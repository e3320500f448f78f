"""Which quantities to compare methods on, and which method leads in each case."""

import math
from collections import defaultdict
from functools import cached_property

import attrs
import numpy as np

from mse.study.results.accuracy import Errors, Measured, ResultsWithErrors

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
class Comparison:
    """The methods that estimate one quantity, case by case."""

    results: ResultsWithErrors
    quantity: str

    def errors(self, case: int) -> dict[str, Errors]:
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
