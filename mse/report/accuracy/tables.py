"""Tables of the errors of estimates."""

import math

import pandas as pd

from mse.core.data import Exhibit
from mse.report.common.cases import CaseResults
from mse.report.plotting.html_page import STRATEGY
from mse.study.results.accuracy import Measured
from mse.study.results.findings.method_ranking import (
    FEWEST_REPLICATES,
    LEAST_LEAD,
    RANKING_MEASURE,
    Comparison,
)
from mse.utils.formatting import key_titles, listed, percent, quantity_name, share_with_interval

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


def by_condition(comparison: Comparison) -> Exhibit:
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
        for method, errors in Comparison(case.results, quantity).errors(case.position).items():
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
