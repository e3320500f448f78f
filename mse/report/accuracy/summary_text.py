"""Which method did best where, in words that the table bears out."""

import math
from collections import Counter

from mse.study.results.findings.method_ranking import FEWEST_REPLICATES, Comparison
from mse.utils.formatting import case_title, counted, listed, percent, quantity_name


def verdict(comparison: Comparison) -> str:
    """Return a few sentences on one quantity."""
    results, name = comparison.results, quantity_name(comparison.quantity)
    cases = range(len(results.cases))
    methods = list(dict.fromkeys(method for case in cases for method in comparison.errors(case)))
    words = _alone(comparison, methods[0]) if len(methods) == 1 else _among(comparison)
    if absent := [each for each in results.strategies_with("estimator") if each not in methods]:
        words += f" There is no estimate of it from {listed(absent, 'or')}."
    return f"For {name}, {words}"


def _alone(comparison: Comparison, method: str) -> str:
    results = comparison.results
    median_errors = {
        i: comparison.median_errors(i).get(method, math.nan) for i in range(len(results.cases))
    }
    finite = {case: error for case, error in median_errors.items() if math.isfinite(error)}
    failed = [case for case, error in median_errors.items() if error == math.inf]
    failures = f"{method} failed in at least half of its fits{_where(comparison, failed)}."
    if not finite:
        return failures if failed else "there is no relative error, because the truth is zero."

    def at(case: int) -> str:
        label = case_title(results.cases[case])
        return percent(finite[case]) + (f" ({label})" if label else "")

    best, worst = min(finite, key=finite.__getitem__), max(finite, key=finite.__getitem__)
    size = f"was {at(best)}" if best == worst else f"ran from {at(best)} to {at(worst)}"
    return f"the median absolute error of {method} {size}." + (f" {failures}" if failed else "")


def _among(comparison: Comparison) -> str:
    results, leaders = comparison.results, comparison.leaders
    if results.scenario["replicates"] < FEWEST_REPLICATES:
        return f"it takes at least {FEWEST_REPLICATES} replicates to tell the methods apart."
    wins = {
        method: [case for case, names in enumerate(leaders) if names == [method]]
        for method in results.strategies
    }
    sentences = [
        f"{method} had clearly the smallest error{_where(comparison, cases)}"
        for method, cases in sorted(wins.items(), key=lambda each: -len(each[1]))
        if cases
    ]
    if tied := [case for case, names in enumerate(leaders) if len(names) > 1]:
        if len(leaders) == 1:
            return f"{listed(leaders[0])} did best, and are too close to tell apart."
        sentences.append(f"the best were too close to tell apart in {_share(tied, leaders)}")
    if unscored := [case for case, names in enumerate(leaders) if not names]:
        sentences.append(f"no method could be scored{_where(comparison, unscored)}")
    words = "; ".join(sentences) + "."
    if tied:
        counts = Counter(method for names in leaders for method in names).most_common()
        words += f" Best or tied for it: {listed([f'{name} in {n}' for name, n in counts])}."
    return words


def _share(cases: list[int], every: list[list[str]]) -> str:
    return f"{len(cases)} of {counted(len(every), 'case')}"


def _where(comparison: Comparison, cases: list[int]) -> str:
    """Return how many cases these are, and what they have in common."""
    every = comparison.results.cases
    if not cases or len(every) == 1:
        return ""
    if len(cases) == len(every):
        return " in every case"
    first = every[cases[0]]
    shared = {
        key: value
        for key, value in first.items()
        if all(every[case][key] == value for case in cases) and any(c[key] != value for c in every)
    }
    count = f" in {_share(cases, comparison.leaders)}"
    return (
        f"{count} ({'all ' if len(cases) > 1 else ''}with {case_title(shared)})"
        if shared
        else count
    )
