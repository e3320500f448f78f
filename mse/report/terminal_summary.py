"""A study in a few lines of the terminal."""

import shutil
import sys
import textwrap

from mse.report.accuracy.sections import accuracy_summary
from mse.report.common.cases import CaseResults
from mse.report.common.performance_table import performance_table
from mse.study.results.summary_text import in_words
from mse.study.results.tables import Results
from mse.utils.formatting import case_label, counted
from mse.utils.terminal import say, say_frame, say_where, warn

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


def say_summary(results: Results) -> None:
    """Print the answer, the main metrics, the failures and where the report is."""
    say(results.title)
    _say_answer(results)
    (_say_accuracy if results.is_estimator_test else _say_performance)(results)
    if (replicates := results.scenario["replicates"]) > 1:
        say(f"\n± is the Monte Carlo error from {replicates:,} replicates.")
    _warn_of_failures(results)
    say_where(results.folder)


def _say_answer(results: Results) -> None:
    if results.answer is None:
        return
    # A log or a pipe gets whole paragraphs, which can be searched.
    width = min(shutil.get_terminal_size().columns, 100) if sys.stdout.isatty() else sys.maxsize
    for paragraph in in_words(results.answer, MOST_CASES):
        say(f"\n{textwrap.fill(paragraph, width, break_on_hyphens=False)}")
    if (more := len(results.answer.choices) - MOST_CASES) > 0:
        say(f"\nThe report has the answer for {more} more.")


def _say_accuracy(results: Results) -> None:
    section = accuracy_summary(results)
    for first in section.exhibits[:1]:
        assert first.table is not None
        say(f"\n{first.title} Median absolute error:")
        say_frame(first.table, len(results.varied))
    for paragraph in section.paragraphs:
        say(f"\n{paragraph}")


def _say_performance(results: Results) -> None:
    labels = [results.metrics[name].label for name in HEADLINE if name in results.metrics]
    shown = min(len(results.cases), MOST_CASES, max(1, MOST_ROWS // len(results.strategies)))
    for position in range(shown):
        case = CaseResults(results, position)
        exhibit = performance_table(case)
        if exhibit is None or exhibit.table is None:
            continue
        table = exhibit.table.loc[:, [True, *exhibit.table.columns[1:].isin(labels)]]
        say(f"\n{case.label}" if case.label else "")
        say_frame(table)
    if more := len(results.cases) - shown:
        say(f"\nThe report has {counted(more, 'more case')}.")


def _warn_of_failures(results: Results) -> None:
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
    warn(lines if len(lines) <= MOST_FAILURES else lines[:MOST_FAILURES] + more)
