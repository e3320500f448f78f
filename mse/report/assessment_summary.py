"""What an assessment prints. It loads no matplotlib, so that `mse assess` answers soon."""

import pandas as pd

from mse.analysis.assessment_result import AssessmentResult
from mse.report.status_text import as_text, latest_in_words, opening, reference_in_words, with_error
from mse.report.summary import Summary, TextTable


def summary(assessment: AssessmentResult) -> Summary:
    """Return the latest status in words, the status by year, and the parameters."""
    findings = next(iter(assessment.findings.values()))
    verdict = [] if assessment.several else latest_in_words(findings)
    blocks: list[str | TextTable] = [*opening(assessment.unsettled), *verdict]
    blocks.append(TextTable(as_text(mark_settled(assessment, assessment.years))))
    parameters = assessment.parameters
    if assessment.several:
        parameters = parameters[parameters["species"] == "all"].drop(columns="species")
    if len(parameters):
        blocks.append(TextTable(parameters_as_text(parameters)))
    last = findings.statuses[-1].year
    intervals = [
        f"{name} {with_error(low)} to {with_error(high)}"
        for (year, name), (low, high) in findings.intervals.items()
        if year == last and name in ("spr", "depletion", "f_over_fref", "b_over_bref")
    ]
    if intervals and not assessment.several:
        blocks.append(f"95% intervals in {last}: {'; '.join(intervals)}.")
    note = "± is a standard error."
    # A verdict has already said what F_ref is.
    if not verdict and findings.statuses[-1].f_over_fref is not None:
        note += f" {reference_in_words(findings)}"
    blocks.append(note)
    title = f"{assessment.inputs.title}: stock status from {assessment.estimator}"
    return Summary(title, blocks, assessment.folder)


def mark_settled(
    assessment: AssessmentResult, years: pd.DataFrame, species: str = ""
) -> pd.DataFrame:
    """Return a table of years with a column that says which are settled, unless all are."""
    unsettled = {(stock.species, year) for stock in assessment.unsettled for year in stock.years}
    rows = zip(years.get("species", [species] * len(years)), years["year"], strict=True)
    settled = ["no" if row in unsettled else "yes" for row in rows]
    return years.assign(settled=settled) if "no" in settled else years


def parameters_as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of parameters with their errors and intervals as text."""
    text = as_text(table.rename(columns={"se": "value_se"}).drop(columns=["low", "high"]))
    if table["low"].notna().any():
        text["95% interval"] = [
            f"{with_error(low)} to {with_error(high)}" if pd.notna(low) else ""
            for low, high in zip(table["low"], table["high"], strict=True)
        ]
    return text
