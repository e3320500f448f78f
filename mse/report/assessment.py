"""The report of an assessment."""

from collections.abc import Iterable
from pathlib import Path

import attrs
import pandas as pd

from mse.analysis.assessment_result import AssessmentResult, years_of
from mse.analysis.sensitivity import sensitivity
from mse.core.data import Exhibit
from mse.plotting.page import Section, file_stem, write_page
from mse.report import status_figures as status
from mse.report.assessment_summary import mark_settled, parameters_as_text
from mse.report.plugin_figures import checked_exhibits
from mse.report.status_text import as_text, latest_in_words, opening
from mse.report.summary import TextTable
from mse.study.collation import versions
from mse.utils.files import write_csv, write_text
from mse.utils.formatting import as_toml
from mse.utils.terminal import as_json

Tables = dict[str, pd.DataFrame]


def sections(assessment: AssessmentResult) -> list[Section]:
    """Return the report's sections."""
    return _contents(assessment)[0]


def _contents(assessment: AssessmentResult) -> tuple[list[Section], list[str], Tables]:
    """Return the report's sections, warnings of what was left out, and the tables behind them."""
    warnings: list[str] = []
    tables = {"status": assessment.years, "parameters": assessment.parameters}
    found = [_unsettled(assessment)]
    if assessment.several:
        latest = mark_settled(assessment, assessment.years).groupby("species", sort=False).tail(1)
        summary = Exhibit(name="latest", title="How does each stand?", table=as_text(latest))
        together = checked_exhibits(assessment.estimator, assessment.community.exhibits, warnings)
        plots = [] if any(each.figure for each in together) else [status.kobe(assessment.findings)]
        found.append(Section("All species", exhibits=_present([summary, *plots, *together])))
        tables |= {each.name: each.table for each in together if each.table is not None}
    for name, findings in assessment.findings.items():
        data, label = assessment.inputs.stocks[name], name if assessment.several else ""
        suffix = f"-{label}" if label else ""
        own = checked_exhibits(assessment.estimator, findings.exhibits, warnings)
        changes = sensitivity(assessment.method, data)
        tables |= {each.name + suffix: each.table for each in own if each.table is not None}
        tables[f"sensitivity{suffix}"] = changes
        years = as_text(mark_settled(assessment, pd.DataFrame(years_of(findings)), label))
        has_kobe = assessment.several or any("kobe" in each.name for each in own)
        parts: dict[str, list[Exhibit | None]] = {
            "Status": [
                status.status_over_time(findings, label),
                None if has_kobe else status.kobe({"": findings}),
                Exhibit(name="years", title="What are the figures?", table=years),
                _parameters(assessment, name),
            ],
            "The fit": [*own],
            "Sensitivity": [status.sensitivity_figure(changes, findings, label)],
        }
        if label:
            parts = {label: [each for part in parts.values() for each in part]}
        words = [
            *latest_in_words(findings),
            "± is a standard error. Unless the method says otherwise, it takes what was assumed "
            "as exact.",
        ]
        for heading, exhibits in parts.items():
            named = [attrs.evolve(each, name=each.name + suffix) for each in _present(exhibits)]
            found.append(Section(heading, words if heading in ("Status", label) else [], [], named))
    found.append(_inputs(assessment))
    shown = [each for each in found if each.exhibits or (each is found[0] and each.paragraphs)]
    return shown, warnings, tables


def _unsettled(assessment: AssessmentResult) -> Section:
    blocks = opening(assessment.unsettled)
    exhibits = [
        Exhibit(
            name=f"unsettled-{each.heading}".rstrip("-"),
            title=f"How far does another fit{' of ' * bool(each.heading)}{each.heading} differ?",
            table=each.table,
        )
        for each in blocks
        if isinstance(each, TextTable)
    ]
    return Section("Not settled", [each for each in blocks if isinstance(each, str)], [], exhibits)


def _present(exhibits: Iterable[Exhibit | None]) -> list[Exhibit]:
    return [each for each in exhibits if each is not None]


def _parameters(assessment: AssessmentResult, name: str) -> Exhibit | None:
    table = assessment.parameters
    if assessment.several:
        table = table[table["species"] == name].drop(columns="species")
    title = "What else was estimated?"
    return (
        None if table.empty else Exhibit(name="fit", title=title, table=parameters_as_text(table))
    )


def _inputs(assessment: AssessmentResult) -> Section:
    rows = [("estimator", assessment.estimator)]
    options = attrs.asdict(assessment.method).items()
    rows += [(name, as_toml(value)) for name, value in options if value is not None]
    for name, data in assessment.inputs.stocks.items():
        life = data.life_history.given()
        if life.get("linf"):
            rows.append((name or "life history", as_toml(life).strip("{ }")))
    rows.append(("versions", ", ".join(f"{name} {v}" for name, v in versions().items())))
    table = pd.DataFrame(rows, columns=["Setting", "Value"])
    settings = Exhibit(name="settings", title="What was assumed?", table=table)
    return Section(
        "The inputs", assessment.inputs.notes, [], [*assessment.inputs.exhibits, settings]
    )


def write_report(assessment: AssessmentResult, folder: Path) -> Path:
    """Write the page, its figures and its tables in a folder, and return the page's path."""
    found, warnings, tables = _contents(assessment)
    tables |= {e.name: e.table for e in assessment.inputs.exhibits if e.table is not None}
    for name, table in tables.items():
        if len(table):
            write_csv(folder / f"{file_stem(name)}.csv", table)
    write_text(folder / "assessment.json", as_json(assessment.to_dict()) + "\n")
    return write_page(
        folder,
        assessment.inputs.title,
        found,
        subtitle=f"Stock status from {assessment.estimator}",
        warnings=(*assessment.warnings, *warnings),
    )
