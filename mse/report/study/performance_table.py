"""The metrics: their table, and what they mean."""

import math
from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from mse.core.data import Exhibit
from mse.plotting.page import MISSING, STRATEGY, Section
from mse.report.study.cases import CaseResults, bmsy_in_words, depletion_in_words, each_case
from mse.study.study_results import StudyResults
from mse.study.years import in_years, metric_years
from mse.utils.formatting import counted, listed, share_with_interval


def performance_section(results: StudyResults) -> Section:
    """Return the table of metrics for each case, and their glossary."""
    replicates = results.scenario["replicates"]
    # With this chance in each replicate, an outcome would be seen in none 5% of the time.
    unseen = 1 - 0.05 ** (1 / replicates)
    about = (
        "After each value stands its Monte Carlo error (±), or for a share its 95% interval, which "
        f"come from simulating only {counted(replicates, 'replicate')}. Neither covers "
        "mistakes in the scenario's assumptions. An outcome seen in no replicate could still "
        f"have a chance of up to {unseen * 100:.2g}% (at 95% confidence). A dash ({MISSING}) "
        "marks a metric that does not apply."
    )
    return Section("Performance", [about], each_case(results, performance_table), glossary(results))


def performance_table(case: CaseResults) -> Exhibit | None:
    """Return each strategy's metrics with their Monte Carlo errors, as text."""
    results = case.results
    metrics = _measured(results)
    if not metrics:
        return None
    # A metric has the same decimals in every case, so that the tables can be compared.
    decimals = {name: _decimals(_values_of(results, name)) for name in metrics}
    lines = []
    for strategy, rows in case.performance():
        cells = {
            name: with_error(results, name, value, se, decimals[name])
            for name, value, se in zip(rows["metric"], rows["value"], rows["se"], strict=True)
            if name in decimals
        }
        lines.append([strategy, *(cells.get(name) for name in metrics)])
    columns = [STRATEGY, *(results.metrics[name].label for name in metrics)]
    table = pd.DataFrame(lines, columns=columns)
    caption = (
        f"{depletion_in_words(case)} "
        f"The limit is {results.limit_text(case.position)}, "
        f"and the target {results.target_text(case.position)}. "
        f"{bmsy_in_words(case)}"
    )
    title = f"How did each strategy perform {in_years(case.scored_years)}?"
    return case.exhibit("performance", title, None, table, caption + other_years(case, metrics))


def other_years(case: CaseResults, metrics: Iterable[str]) -> str:
    """Return sentences on the metrics and objectives that are not of all the scored years."""
    results = case.results
    labels_by_span = defaultdict(list)
    for name in metrics:
        span = metric_years(results, case.position, name)
        if span != case.scored_years:
            labels_by_span[span].append(results.metrics[name].label)
    words = ""
    for span, labels in labels_by_span.items():
        words += f" Measured {in_years(span)}: {listed(labels, most=100)}."
    if any(aim.years not in (None, case.scored_years) for aim in results.objectives.every):
        words += " The objectives score other years, so the answer's values differ from these."
    return words


def glossary(results: StudyResults) -> list[Exhibit]:
    """Return the meaning of each metric in the performance table, if it has any."""
    metrics = [results.metrics[name] for name in _measured(results)]
    rows = [(metric.label, metric.description, metric.better) for metric in metrics]
    table = pd.DataFrame(rows, columns=["Metric", "Meaning", "Better"])
    return [Exhibit(name="metrics", title="What do the metrics mean?", table=table)] if rows else []


def _measured(results: StudyResults) -> list[str]:
    """Return the metrics that have values, but not one fleet's, whose names end in "[fleet]"."""
    present = set(results.performance["metric"])
    return [name for name in results.metrics if name in present and not name.endswith("]")]


def _values_of(results: StudyResults, metric: str) -> "pd.Series[float]":
    return results.performance["value"][results.performance["metric"] == metric]


def _decimals(values: "pd.Series[float]") -> int:
    """Return the decimals that give the largest value three significant figures."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    if largest <= 1e-8:  # zero, but for rounding noise
        largest = 1
    return max(0, 2 - math.floor(math.log10(largest)))


def with_error(
    results: StudyResults, metric: str, value: float, se: float, decimals: int | None = None
) -> str | None:
    """Return a metric's value with its error, or a share with its interval."""
    if math.isnan(value):
        return None
    if results.metrics[metric].share:
        return share_with_interval(value, se, results.scenario["replicates"])
    if decimals is None:
        decimals = _decimals(_values_of(results, metric))
    text = f"{value:,.{decimals}f}"
    if math.isfinite(se):
        text += f" ± {se:,.{decimals}f}"
    return text
