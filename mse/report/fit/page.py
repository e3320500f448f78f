"""A fit's own page and summary, and its section of a study's report."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from mse.core.data import Exhibit
from mse.report.common.cases import CaseResults, all_cases
from mse.report.common.summary import Summary, TextTable
from mse.report.fit import figures
from mse.report.fit.resampled import is_sampled
from mse.report.plotting.html_page import Case, Opening, Section, write_page
from mse.study.results.fit_result import FitResult
from mse.study.results.study_results import StudyResults
from mse.utils.files import write_csv, write_text
from mse.utils.terminal import as_json

_Make = Callable[[CaseResults, pd.DataFrame], list[Exhibit | None]]


def _distinct(results: StudyResults, make: _Make) -> list[Case]:
    """Return exhibits for each case whose fit differs from those before it."""
    cases: list[Case] = []
    shown: list[pd.DataFrame] = []
    for case in all_cases(results) if len(results.fit) else ():
        fit = case.select(results.fit).drop(columns=list(results.varied)).reset_index(drop=True)
        if is_sampled(fit) and not any(map(fit.equals, shown)):
            shown.append(fit)
            cases.append(Case(case.position, case.label, list(filter(None, make(case, fit)))))
    return cases


def _prior(case: CaseResults, fit: pd.DataFrame) -> Exhibit:
    return figures.prior_and_posterior(case, fit, case.select(case.results.candidates))


def fitted_section(results: StudyResults) -> Section:
    """Return the main figures of a study's fits."""
    paragraph = (
        "The history is fitted to your data, and each replicate starts from one draw of it. Errors "
        "allow for replicates that share a draw. Cases with the same past share the first one's "
        "figures. mse fit adds a retrospective analysis, and the pull of each source."
    )

    def make(case: CaseResults, fit: pd.DataFrame) -> list[Exhibit | None]:
        drawn = [*figures.against_data(case, fit)[:-1], _prior(case, fit)]
        return [figures.sampler(case, fit), *drawn]

    return Section("The fit to your data", [paragraph], _distinct(results, make))


def sections(fitted: FitResult) -> list[Section]:
    """Return the sections of the fit's own page."""
    parts: dict[str, _Make] = {
        "The history": lambda case, fit: [figures.history(case, fit)],
        "The fit to each source": lambda case, fit: list(figures.against_data(case, fit)),
        "Prior and posterior": lambda case, fit: [_prior(case, fit)],
        "What decides the stock's size": lambda case, fit: [figures.pulls(case, fit)],
        "Retrospective analysis": lambda case, fit: [figures.retrospective(case, fit)],
        "The sampler": lambda case, fit: [figures.sampler(case, fit)],
    }
    found = [
        Section(heading, cases=_distinct(fitted.tables, make)) for heading, make in parts.items()
    ]
    return [each for each in found if any(each.all_exhibits())]


def _first(fitted: FitResult) -> tuple[CaseResults, pd.DataFrame]:
    case = all_cases(fitted.tables)[0]
    return case, case.select(fitted.fit)


def summary(fitted: FitResult) -> Summary:
    """Return the answer and the main estimates."""
    table = TextTable(figures.estimates(_first(fitted)[1]))
    return Summary(fitted.tables.title, [str(fitted), table], fitted.folder, width=100)


def write_report(fitted: FitResult, folder: Path) -> Path:
    """Write the page, its tables and its JSON in a folder, and return the page's path."""
    write_text(folder / "fit.json", as_json(fitted.to_dict()) + "\n")
    write_csv(folder / "fit.csv", fitted.fit)
    write_csv(folder / "draws.csv", fitted.draws)
    (case, fit), found = _first(fitted), sections(fitted)
    table = Exhibit(name="estimates", title="What does the fit find?", table=figures.estimates(fit))
    narrow = figures.history(case, fit, width=4.6, most_columns=1, height=0.9)
    opening = Opening(str(fitted), figure=found[0].cases[0].exhibits[0], table=table, narrow=narrow)
    others = [Section("The history in other cases", cases=found[0].cases[1:])] * (
        len(found[0].cases) > 1
    )
    return write_page(
        folder,
        f"The fit: {fitted.tables.title}",
        [*found[1:], *others],
        warnings=fitted.warnings,
        cases=fitted.tables.cases,
        opening=opening,
    )
