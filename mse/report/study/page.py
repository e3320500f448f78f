"""The report of a study: which sections it has, in what order, and what they say."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from mse.core.data import Exhibit
from mse.execution.workers import few_collections
from mse.plotting.page import MISSING, STRATEGY, Opening, Section, write_page
from mse.report.fit import fitted_section
from mse.report.plugin_figures import plugin_exhibits
from mse.report.resampled_fit import resampled_section
from mse.report.study.accuracy import accuracy_details, accuracy_summary
from mse.report.study.areas import area_sections
from mse.report.study.cases import each_case
from mse.report.study.fleets import fleet_sections
from mse.report.study.objectives import answer_sections
from mse.report.study.opening import answer_figure, overview
from mse.report.study.outcomes import outcomes
from mse.report.study.performance_table import glossary, performance_table
from mse.report.study.summary import summary
from mse.report.study.survey_precision import survey_choice, survey_precision
from mse.study.study_results import StudyResults
from mse.utils.formatting import counted, key_titles
from mse.utils.terminal import warn

__all__ = ["sections", "summary", "what_was_run", "write_report"]
# The page's groups, from what a manager would open down to what only a reviewer needs.
_GROUPS = {
    "The stock and the catch": (
        "Depletion over time",
        "Catch over time",
        "Kobe plots",
        "Final depletion",
    ),
    "The objectives": (
        "How sure is the answer?",
        "Trade-offs",
        "Alternative truths",
        "Performance",
    ),
    "The fleets": (
        "Who gains and who loses?",
        "Are fish saved, or only thrown back?",
        "Each fleet's performance",
    ),
    "The areas": (
        *("Where are the areas?", "Biomass inside and outside"),
        *("Does a closure mislead the methods?", "Each area's fishing"),
    ),
    "The survey": ("How precise must the survey be?", "Survey"),
    "The assessments": (
        *("Which method did best?", "How accurate was the method?", "How good were the estimates?"),
        *(
            "Failed assessments",
            "The spread of errors",
            "What drives the error",
            "Estimates over time",
        ),
    ),
    "The fit to your data": ("The fit to your data",),
}
_OTHER_GROUP = "For a reviewer"
_IN_WORDS = ("Which method did best?", "How accurate was the method?")


def sections(results: StudyResults) -> list[Section]:
    """Return the report's sections."""
    first = opening(results)
    exhibits = [each for each in (first.figure, first.table) if each]
    return [
        Section("The answer", [str(results.finding)], exhibits=exhibits),
        *_sections(results)[0],
    ]


def opening(results: StudyResults) -> Opening:
    """Return the answer, with its figure and its table."""
    finding = results.finding
    return Opening(finding.text, finding.command, answer_figure(results), overview(results))


@few_collections()
def write_report(results: StudyResults, folder: Path) -> Path:
    """Write `report.html` and its figures in `folder`, and return the page's path."""
    size = [
        counted(len(results.strategies), "strategy", "strategies"),
        counted(len(results.cases), "case"),
        counted(results.scenario["replicates"], "replicate"),
        counted(results.scenario["years"], "managed year"),
    ]
    found, warnings = _sections(results)
    return write_page(
        folder,
        results.title,
        found,
        subtitle=" · ".join(size),
        warnings=(*results.warnings, *warnings),
        strategies=results.strategies,
        cases=results.cases,
        opening=attrs.evolve(opening(results), narrow=answer_figure(results, narrow=True)),
    )


def _sections(results: StudyResults) -> tuple[list[Section], list[str]]:
    """Return the sections that have something to show, and what could not be drawn."""
    from_plugins, warnings = plugin_exhibits(results)
    warn(warnings)
    if results.is_estimator_test:
        sections = [accuracy_summary(results), _failures(results), *accuracy_details(results)]
    else:
        sections = _management(results)
    sections = answer_sections(results) + sections
    sections += [
        *area_sections(results),
        Section(
            "Survey",
            [
                "The achieved CV is measured against the truth: it is the root mean square, over "
                "replicates, of the index's relative error in each year. Strategies with no "
                "survey, or with perfect information, are left out."
            ],
            each_case(results, survey_precision),
        ),
        fitted_section(results),
        resampled_section(results),
        Section("The methods in detail", exhibits=from_plugins),
        what_was_run(results),
    ]
    shown = [
        attrs.evolve(
            each, group=next((g for g in _GROUPS if each.heading in _GROUPS[g]), _OTHER_GROUP)
        )
        for each in sections
        if each.cases or each.exhibits or (each.paragraphs and each.heading in _IN_WORDS)
    ]
    order = [heading for each in _GROUPS.values() for heading in each]
    return sorted(
        shown, key=lambda e: order.index(e.heading) if e.heading in order else len(order)
    ), warnings


def _management(results: StudyResults) -> list[Section]:
    return [
        Section(
            "Performance",
            _about_errors(results.scenario["replicates"]),
            each_case(results, performance_table),
            glossary(results),
        ),
        _failures(results),
        Section(
            "How precise must the survey be?",
            [
                "Each point is one strategy in one case, and bars reach one Monte Carlo error each "
                "way. A line joins cases that differ in the precision asked of the survey; any "
                "other varied key has its own panels. Cost is a mean over all managed years, with "
                "or without a survey. It is partly a result: a thinner stock needs more cells to "
                "meet the same CV. To find the loosest CV that meets a limit, use mse tune."
            ],
            exhibits=survey_choice(results),
        ),
        *outcomes(results),
        *fleet_sections(results),
        accuracy_summary(results),
    ]


def _about_errors(replicates: int) -> list[str]:
    unseen = 1 - 0.05 ** (1 / replicates)
    return [
        "After each value stands its Monte Carlo error (±), or for a share its 95% interval, which "
        f"come from simulating only {counted(replicates, 'replicate')}. Neither covers "
        "mistakes in the scenario's assumptions. An outcome seen in no replicate could still "
        f"have a chance of up to {unseen * 100:.2g}% (at 95% confidence). A dash ({MISSING}) "
        "marks a metric that does not apply."
    ]


def _failures(results: StudyResults) -> Section:
    table = results.failures.astype(dict.fromkeys(results.varied, str)).rename(
        columns={
            **dict(zip(results.varied, key_titles(results.varied), strict=True)),
            "strategy": STRATEGY,
            "assessments": "Assessments",
            "failures": "Failures",
            "first_message": "First message",
        }
    )
    return Section(
        "Failed assessments",
        [
            "These assessments gave no estimate. They count against their method above."
            if results.is_estimator_test
            else "When an assessment gives no usable advice, the regulations of the year before "
            "stay in force. Those years count in every result on this page."
        ],
        exhibits=[Exhibit(name="failures", title="What failed, and why?", table=table)]
        if len(table)
        else [],
    )


def what_was_run(results: StudyResults) -> Section:
    scenario = results.scenario
    rows = [
        ("Replicates", str(scenario["replicates"])),
        ("Seed", str(scenario["seed"])),
        ("Managed years", str(scenario["years"])),
        ("Versions", ", ".join(f"{name} {number}" for name, number in results.versions.items())),
    ]
    table = pd.DataFrame(rows, columns=["Setting", "Value"])
    return Section(
        "What was run",
        exhibits=[Exhibit(name="run", title="What would repeat this study?", table=table)],
        details={"The scenario in full": "\n".join(_settings(scenario))},
    )


def _settings(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from _settings(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name} = {json.dumps(value, ensure_ascii=False, default=str)}"
