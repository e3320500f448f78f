"""The years that a metric's value is of, as numbers and in words."""

from collections.abc import Iterable

import pandas as pd

from mse.scenario.objectives import Goal, Limit
from mse.scenario.periods import Span
from mse.study.tables import ResultTables

COLUMNS = ["first_year", "last_year"]
# These metrics look only at so many of the last years that they are given.
_LAST_YEARS = {
    "final_depletion": 1,
    "p_final_below_limit": 1,
    "p_final_above_target": 1,
    "yield_cv": 10,
}
_FIRST_CALENDAR_YEAR = 1000  # lower numbers count the years of management


def metric_years(results: ResultTables, case: int, metric: str, span: Span | None = None) -> Span:
    """Return the years that a metric measures in a case, within `span` or the managed years."""
    first, last = span or results.scored_years[case]
    count = _LAST_YEARS.get(metric.partition("[")[0])  # a fleet's name may follow
    if count:
        first = max(first, last - count + 1)
    return first, last


def last_years_text(metric: str) -> str:
    """Return "last year" or the like for a metric that looks only at the end, or else ""."""
    count = _LAST_YEARS.get(metric.partition("[")[0])
    if not count:
        return ""
    return "last year" if count == 1 else f"last {count} years at most"


def objective_years(results: ResultTables, case: int, objective: Limit | Goal) -> Span:
    """Return the years that an objective measures in a case."""
    return metric_years(results, case, objective.metric, objective.years)


def in_years(span: Span) -> str:
    """Return years as in "in years 11–20", "in year 20" or "in 2032–41"."""
    first, last = span
    if first >= _FIRST_CALENDAR_YEAR:
        return f"in {span_text(span)}"
    noun = "year" if first == last else "years"
    return f"in {noun} {span_text(span)}"


def span_text(span: Span) -> str:
    """Return years as in "11–20", "20" or "2032–41"."""
    first, last = span
    if first == last:
        return str(first)
    if first >= _FIRST_CALENDAR_YEAR and first // 100 == last // 100:
        return f"{first}–{last % 100:02}"
    return f"{first}–{last}"


def in_common_years(spans: Iterable[Span]) -> str:
    """Return the years of several cases in words, or that each has its own."""
    distinct = set(spans)
    if len(distinct) == 1:
        return in_years(distinct.pop())
    if all(first == last for first, last in distinct):
        return "in each case's last year"
    return "in each case's own years"


def performance_with_years(results: ResultTables) -> pd.DataFrame:
    """Return the performance table, with the first and last year of each value."""
    positions = {
        tuple(case.values()): position for position, case in enumerate(results.scored_cases)
    }
    performance = results.performance
    spans = []
    for row in performance.to_dict("records"):
        case = positions[tuple(row[key] for key in results.varied)]
        spans.append(metric_years(results, case, row["metric"]))
    years = pd.DataFrame(spans, index=performance.index, columns=COLUMNS)
    return pd.concat([performance, years], axis="columns")
