"""A study in a few lines, for a terminal or a notebook."""

from collections.abc import Iterator

from mse.report.accuracy.sections import accuracy_summary
from mse.report.common.cases import all_cases
from mse.report.common.performance_table import performance_table
from mse.report.common.summary import Summary, TextTable
from mse.study.results.study_results import StudyResults
from mse.study.results.summary_text import in_words
from mse.utils.formatting import case_label, counted

HEADLINE = (
    "final_depletion",
    "p_final_below_limit",
    "max_annual_risk",
    "yield_over_msy",
    "yield_cv",
    "survey_cells",
)
MOST_CASES = 6
MOST_ROWS = 24
MOST_FAILURES = 6


def summary(results: StudyResults) -> Summary:
    """Return the answer, the main metrics and the failures."""
    tables = _accuracy if results.is_estimator_test else _performance
    blocks = [*_answer(results), *tables(results)]
    if (replicates := results.scenario["replicates"]) > 1:
        blocks.append(f"± is the Monte Carlo error from {replicates:,} replicates.")
    return Summary(results.title, blocks, results.folder, _failures(results))


def _answer(results: StudyResults) -> Iterator[str]:
    if results.answer is not None:
        yield from in_words(results.answer, MOST_CASES)
        if (more := len(results.answer.choices) - MOST_CASES) > 0:
            yield f"The report has the answer for {more} more."


def _accuracy(results: StudyResults) -> Iterator[str | TextTable]:
    section = accuracy_summary(results)
    for first in section.exhibits[:1]:
        assert first.table is not None
        yield TextTable(first.table, len(results.varied), f"{first.title} Median absolute error:")
    yield from section.paragraphs


def _performance(results: StudyResults) -> Iterator[str | TextTable]:
    labels = [results.metrics[name].label for name in HEADLINE if name in results.metrics]
    shown = min(len(results.cases), MOST_CASES, max(1, MOST_ROWS // len(results.strategies)))
    for case in all_cases(results)[:shown]:
        exhibit = performance_table(case)
        if exhibit is None or exhibit.table is None:
            continue
        table = exhibit.table.loc[:, [True, *exhibit.table.columns[1:].isin(labels)]]
        yield TextTable(table, heading=case.label)
    if more := len(results.cases) - shown:
        yield f"The report has {counted(more, 'more case')}."


def _failures(results: StudyResults) -> list[str]:
    lines, last = [], None
    for row in results.failures.to_dict("records"):
        case = case_label({key: row[key] for key in results.varied})
        why = "as above." if row["first_message"] == last else row["first_message"]
        last = row["first_message"]
        lines.append(
            f"{row['strategy']}{f' ({case})' if case else ''}: {row['failures']:,} of "
            f"{row['assessments']:,} assessments failed. The first: {why}"
        )
    more = [f"The report lists {len(lines) - MOST_FAILURES} more with failures."]
    return lines if len(lines) <= MOST_FAILURES else lines[:MOST_FAILURES] + more
