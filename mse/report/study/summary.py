"""A study in a few lines, for a terminal or a notebook."""

import textwrap

import pandas as pd

from mse.report.study.cases import all_cases
from mse.report.study.opening import overview
from mse.report.study.performance_table import performance_table
from mse.report.summary import Summary, TextTable
from mse.study.study_results import StudyResults
from mse.utils.formatting import counted

MOST_ROWS, WIDTH = 12, 100
_PLAIN_METRICS = ("final_depletion", "max_annual_risk", "yield_over_msy", "survey_cells")


def summary(results: StudyResults) -> Summary:
    """Return the answer and one table."""
    finding = results.finding
    blocks: list[str | TextTable] = ["\n".join(filter(None, (finding.text, finding.command)))]
    if (table := _table(results)) is not None:
        heading = "Median absolute error of each method:" * (finding.kind == "methods")
        labels = sum(
            not table[each].fillna("0").str.match(r"[<>\d]").all() for each in table.columns[:3]
        )
        blocks.append(TextTable(_fitted(table[:MOST_ROWS]), max(labels, 1), heading))
        if len(table) > MOST_ROWS:
            blocks.append(f"The report has {counted(len(table) - MOST_ROWS, 'more row')}.")
    return Summary(results.title, blocks, results.folder, _failures(results), WIDTH)


def _table(results: StudyResults) -> pd.DataFrame | None:
    if exhibit := overview(results):
        return exhibit.table
    exhibit = performance_table(all_cases(results)[0])
    if exhibit is None or exhibit.table is None:
        return None
    labels = [results.metrics[name].label for name in _PLAIN_METRICS if name in results.metrics]
    return exhibit.table.loc[:, [True, *exhibit.table.columns[1:].isin(labels)]]


def _fitted(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table that fits a terminal if it can: with folded headings, then without errors."""

    def widths(cells: pd.DataFrame) -> list[int]:
        return [int(cells.iloc[:, i].fillna("").str.len().max()) for i in range(cells.shape[1])]

    if sum(max(w, len(str(h))) + 2 for w, h in zip(widths(table), table, strict=True)) <= WIDTH:
        return table
    if sum(max(each, 9) + 2 for each in widths(table)) > WIDTH:
        table = table.replace(r" ± [\d.,<]+%?| \([\d.]+–[\d.]+\)", "", regex=True)
    pairs = zip(table, widths(table), strict=True)
    folded = [
        textwrap.fill(str(name), max(width, 9), break_long_words=False) for name, width in pairs
    ]
    return table.set_axis(folded, axis="columns")


def _failures(results: StudyResults) -> list[str]:
    if results.failures.empty:
        return []
    worst = max(results.failures.to_dict("records"), key=lambda row: row["failures"])
    failed, every = results.failures["failures"].sum(), len(results.assessments)
    words = f'{failed:,} of {every:,} assessments failed, most under "{worst["strategy"]}".'
    is_rare = results.folder is not None and failed < 0.05 * every
    return [
        f"{words} The report says why."
        if is_rare
        else f"{words} The first: {worst['first_message']}"
    ]
