"""The sections of a report that compare estimates with the truth."""

import math
from collections import Counter

import pandas as pd

from mse.core.data import Exhibit
from mse.plotting.page import STRATEGY, Section
from mse.report.study import accuracy_figures as figures
from mse.report.study.accuracy_figures import against_cost
from mse.report.study.cases import CaseResults, each_case
from mse.study.accuracy import Measured
from mse.study.findings.methods import (
    FEWEST_REPLICATES,
    LEAST_LEAD,
    RANKING_MEASURE,
    MethodComparison,
    main_quantities,
)
from mse.study.study_results import StudyResults
from mse.utils.formatting import (
    case_title,
    counted,
    key_titles,
    listed,
    percent,
    quantity_name,
    share_with_interval,
)


def verdict(comparison: MethodComparison) -> str:
    """Return a few sentences on one quantity."""
    results, name = comparison.results, quantity_name(comparison.quantity)
    cases = range(len(results.cases))
    methods = list(dict.fromkeys(method for case in cases for method in comparison.errors(case)))
    words = _alone(comparison, methods[0]) if len(methods) == 1 else _among(comparison)
    if absent := [each for each in results.strategies_with("estimator") if each not in methods]:
        words += f" There is no estimate of it from {listed(absent, 'or')}."
    return f"For {name}, {words}"


def _alone(comparison: MethodComparison, method: str) -> str:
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


def _among(comparison: MethodComparison) -> str:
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


def _where(comparison: MethodComparison, cases: list[int]) -> str:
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


MOST_CASES_OVER_TIME = 24


def accuracy_summary(results: StudyResults) -> Section:
    """Return which method did best where. A study of rules gives this only its first quantity."""
    quantities = main_quantities(results)[: None if results.is_estimator_test else 1]
    comparisons = [MethodComparison(results, each) for each in quantities]
    # A test of estimators opens with the first table.
    exhibits = [by_condition(each) for each in comparisons[results.answer is None :]]
    paragraphs = [verdict(each) for each in comparisons]
    costs = against_cost(results, quantities[0]) if quantities else []
    if results.is_estimator_test:
        several = len(results.strategies_with("estimator")) > 1
        heading = "Which method did best?" if several else "How accurate was the method?"
        return Section(heading, paragraphs, exhibits=exhibits + costs)
    if comparisons and (outcomes := figures.against_outcome(comparisons[0])):
        exhibits.append(outcomes)
    paragraphs.append(
        "Each strategy's fishing shapes its own data. All measures are in accuracy.csv."
    )
    return Section("How good were the estimates?", paragraphs, exhibits=exhibits + costs)


def accuracy_details(results: StudyResults) -> list[Section]:
    """Return the figures and the full measures of a test of estimators."""
    quantities = main_quantities(results)
    if not quantities:
        return []
    over_time = [
        "Lines are medians over replicates. Only fits that succeeded are drawn. If each method "
        "assessed a single year, set management.assess_history to see more."
    ]
    if len(results.cases) > MOST_CASES_OVER_TIME:
        over_time.append(f"Only the first {MOST_CASES_OVER_TIME} cases are drawn.")
    return [
        Section(
            "The spread of errors",
            [
                "Relative error is (estimate − truth) / truth, where the truth has the method's "
                "own definition and reference point. The scale is even up to +100%, and "
                "logarithmic beyond. Only fits that succeeded are drawn."
            ],
            exhibits=figures.boxes(results, quantities),
        ),
        Section("What drives the error", exhibits=figures.against_inputs(results, quantities)),
        Section(
            "Estimates over time",
            over_time,
            each_case(
                results, lambda case: figures.over_time(case, quantities), MOST_CASES_OVER_TIME
            ),
        ),
        Section(
            "Every measure",
            ["± is the Monte Carlo error. accuracy.csv also holds the quantities not shown here."],
            each_case(results, lambda case: all_measures(case, quantities)),
            [glossary()],
        ),
    ]


MEASURES = {
    "median_error": ("Median error", "The median of (estimate − truth) / truth: the bias."),
    "median_absolute_error": (
        "Median absolute error",
        "Half of the fits that succeeded came closer to the truth than this.",
    ),
    "error_5th": ("5th percentile", "One fit in twenty had a lower relative error."),
    "error_95th": ("95th percentile", "One fit in twenty had a higher relative error."),
    "coverage": (
        "Coverage",
        "How often the estimate ± 1.96 of the method's own standard errors held the truth. "
        "An honest interval scores 95%.",
    ),
    "failure_rate": ("Failed", "Share of assessments that gave no estimate of the quantity."),
    "p_false_healthy": (
        "Wrongly called healthy",
        "Of the fits where B was truly under B_ref, F over F_ref or depletion under the limit, the "
        "share that said otherwise.",
    ),
    "p_false_alarm": ("False alarm", "Of the other fits, the share that wrongly said so."),
}


def _text(measured: Measured | None, is_share: bool = False, replicates: int = 1) -> str | None:
    if measured is None:
        return None
    if is_share:
        return share_with_interval(measured.value, measured.se, replicates)
    error = f" ± {percent(measured.se)}" if math.isfinite(measured.se) else ""
    return percent(measured.value) + error


def _cell(measures: dict[str, Measured] | None) -> str | None:
    if measures is None:
        return None
    failed = measures["failure_rate"].value
    parts = (
        [_text(measures[RANKING_MEASURE])]
        if RANKING_MEASURE in measures and measures[RANKING_MEASURE].value < math.inf
        else []
    )
    parts += [f"{percent(failed) if failed < 1 else 'all'} failed"] if failed else []
    return "; ".join(map(str, parts)) or None


def by_condition(comparison: MethodComparison) -> Exhibit:
    """Return each method's median absolute error in each case, and the best of them."""
    results, name = comparison.results, quantity_name(comparison.quantity)
    methods = results.strategies_with("estimator")
    several = len(methods) > 1
    too_few = results.scenario["replicates"] < FEWEST_REPLICATES
    rows = [
        [
            *map(str, case.values()),
            *(_cell(measures.get(method)) for method in methods),
            ("too few to tell" if too_few and len(leaders) > 1 else listed(leaders, "or") or None)
            if several
            else _text(measures.get(methods[0], {}).get("median_error")),
        ]
        for case, measures, leaders in zip(
            results.cases, comparison.measures, comparison.leaders, strict=True
        )
    ]
    columns = [*key_titles(results.varied), *methods, "Best" if several else "Median error, signed"]
    caption = (
        "Median absolute relative error, ± its Monte Carlo error. A failed fit counts as the worst "
        "error. A dash marks no estimate, or a true value of zero."
    )
    if several:
        caption += (
            f" A method is best alone if it leads each other by {LEAST_LEAD * 100:g} points or "
            "more, and in 97.5% of paired resamples of the replicates."
        )
    return Exhibit(
        name=f"methods-{comparison.quantity}",
        title=f"How far from the true {name} was each method?",
        table=pd.DataFrame(rows, columns=columns),
        caption=caption,
    )


def all_measures(case: CaseResults, quantities: list[str]) -> Exhibit:
    """Return every measure of some quantities, for each method."""
    rows = []
    for quantity in quantities:
        for method, errors in (
            MethodComparison(case.results, quantity).errors(case.position).items()
        ):
            measures = errors.measures()
            cells = [
                _text(measures.get(name), "error" not in name, case.results.scenario["replicates"])
                for name in MEASURES
            ]
            rows.append([method, quantity_name(quantity), *cells])
    columns = [STRATEGY, "Quantity", *(label for label, _ in MEASURES.values())]
    table = pd.DataFrame(rows, columns=columns)
    return case.exhibit("accuracy", "How accurate was each method?", table=table)


def glossary() -> Exhibit:
    """Return the meaning of each measure."""
    table = pd.DataFrame(list(MEASURES.values()), columns=["Measure", "Meaning"])
    return Exhibit(name="measures", title="What do the measures mean?", table=table)
