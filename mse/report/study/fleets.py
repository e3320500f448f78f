"""The sections of a study's report on fleets and on dead discards."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.patches import Patch

from mse.core.data import Exhibit
from mse.plotting.page import STRATEGY, Section
from mse.plotting.style import GREY, INK, strategy_styles, styled, whole_percent
from mse.report.study.cases import CaseResults, each_case
from mse.report.study.opening import labelled_rows
from mse.report.study.performance_table import with_error
from mse.study.findings.fleets import FIRST_YEARS, LEAST_LOSS, status_quo, waste
from mse.study.study_results import StudyResults


def fleet_sections(results: StudyResults) -> list[Section]:
    """Return who gains and loses, and what is thrown back."""
    usual = status_quo(results)
    about = (
        "Bars are each fleet's mean landings over the managed years, as a share of its own in the "
        "last five years before management. Grey bars add the weight that it kills and releases. "
        "A falling stock lowers every fleet's landings with no change of rule"
    )
    about += f', so compare each with "{usual}".' if usual else "."
    has_discards = (
        "dead_discards" in results.trajectories and results.trajectories["dead_discards"].max() > 0
    )
    return [
        Section("Who gains and who loses?", [about], each_case(results, _gains)),
        Section("Each fleet's performance", cases=each_case(results, _by_fleet)),
        Section(
            "Are fish saved, or only thrown back?",
            [
                f"Over the first {FIRST_YEARS} managed years, and as shares of the landings under "
                f'"{usual}". Where dead discards rise by as much as landings fall, the rule '
                "kills as "
                "many fish as before."
            ],
            each_case(results, _waste) if has_discards else [],
        ),
    ]


@styled()
def _gains(case: CaseResults) -> Exhibit | None:
    results, labels = case.results, case.results.cases[case.position]
    runs = {name: results.runs(labels, name) for name in results.strategies}
    runs = {name: each for name, each in runs.items() if len(each.replicates)}
    fleets = [name for name in results.fleet_names if any(e.of_fleet(name) for e in runs.values())]
    if not fleets:
        return None
    styles, title = strategy_styles(results.strategies), "Who gains and who loses?"
    legend: dict[str, Artist] = {"Dead discards": Patch(color=GREY, alpha=0.45, linewidth=0)}
    figure, axes = labelled_rows(title, list(runs), fleets, legend, {}, case.label)
    for panel, fleet in zip(axes, fleets, strict=True):
        for row, (name, whole) in enumerate(runs.items()):
            if (own := whole.of_fleet(fleet)) and (recent := own["recent_catch"].mean()):
                landed, dead = (own[each].mean() / recent for each in ("catch", "dead_discards"))
                panel.barh(row, landed, 0.7, color=styles[name].colour, gid=styles[name].gid)
                panel.barh(row, dead, 0.7, landed, color=GREY, alpha=0.45, gid=styles[name].gid)
        panel.axvline(1, color=INK, linewidth=0.8)
        whole_percent(panel.xaxis)
    right = 1.03 * max(1, *(panel.dataLim.x1 for panel in axes))
    for panel in axes:
        panel.set_xlim(0, right)
    return case.exhibit("fleets", title, figure, caption="100% is the fleet's recent landings.")


def _by_fleet(case: CaseResults) -> Exhibit | None:
    results, rows = case.results, []
    for strategy, scores in case.performance():
        for fleet in results.fleet_names:
            own = scores[scores["metric"].str.endswith(f"[{fleet}]")]
            cells = {
                results.metrics[name.partition("[")[0]].label: with_error(results, name, value, se)
                for name, value, se in zip(own["metric"], own["value"], own["se"], strict=True)
            }
            rows += [{STRATEGY: strategy, "Fleet": fleet, **cells}] if cells else []
    title = "How did each fleet fare?"
    return case.exhibit("fleet-performance", title, table=pd.DataFrame(rows)) if rows else None


def _waste(case: CaseResults) -> Exhibit | None:
    rows = [
        {
            STRATEGY: name,
            "Change in landings": f"{0 - round(each.forgone, 3):+.1%}",
            "Change in dead discards": f"{round(each.added, 3) + 0:+.1%}",
            "Forgone landings that die anyway": f"{np.clip(each.added / each.forgone, 0, 1):.0%}"
            if each.forgone >= LEAST_LOSS
            else None,
        }
        for name in case.results.strategies
        if (each := waste(case.results, case.position, name))
    ]
    title = "How much of what is not landed dies anyway?"
    return case.exhibit("dead-discards", title, table=pd.DataFrame(rows)) if rows else None
