"""The sections of a study's report on fleets and on dead discards."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.patches import Patch

from mse.core.data import Exhibit
from mse.plotting.page import STRATEGY, Section
from mse.plotting.style import GREY, INK, labelled_rows, strategy_styles, styled, whole_percent
from mse.report.study.cases import CaseResults, each_case
from mse.report.study.performance_table import other_years, with_error
from mse.study.findings.fleets import FIRST_YEARS, LEAST_LOSS, early_years, status_quo, waste
from mse.study.study_results import StudyResults
from mse.study.units import label_with_unit
from mse.study.years import in_years


def gains_section(results: StudyResults) -> Section:
    """Return each fleet's landings under each strategy, against its recent ones."""
    about = (
        "Bars are each fleet's mean landings over the managed years, as a share of its own in the "
        "last five years before management. Grey bars add the weight that it kills and releases. "
        "A falling stock lowers every fleet's landings with no change of rule"
    )
    no_rule = status_quo(results)
    if no_rule:
        about += f', so compare each with "{no_rule}"'
    return Section("Who gains and who loses?", [f"{about}."], each_case(results, _gains))


def discards_section(results: StudyResults) -> Section | None:
    """Return how much of the forgone landings dies anyway, if any released fish die."""
    years = results.trajectories
    if not ("dead_discards" in years and years["dead_discards"].max() > 0):
        return None
    about = (
        f"Over the first {FIRST_YEARS} managed years, and as shares of the landings under "
        f'"{status_quo(results)}". Where dead discards rise by as much as landings fall, the rule '
        "kills as many fish as before."
    )
    return Section("Are fish saved, or only thrown back?", [about], each_case(results, _waste))


def performance_section(results: StudyResults) -> Section:
    """Return a table of each fleet's metrics."""
    return Section("Each fleet's performance", cases=each_case(results, _by_fleet))


@styled()
def _gains(case: CaseResults) -> Exhibit | None:
    """Return a panel for each fleet, with a bar of landings and dead discards for each strategy."""
    results = case.results
    by_strategy = {}
    for name in results.strategies:
        runs = results.runs(results.cases[case.position], name)
        if len(runs.replicates):
            by_strategy[name] = runs
    fleets = [
        fleet
        for fleet in results.fleet_names
        if any(runs.of_fleet(fleet) for runs in by_strategy.values())
    ]
    if not fleets:
        return None

    styles = strategy_styles(results.strategies)
    title = "Who gains and who loses?"
    legend: dict[str, Artist] = {"Dead discards": Patch(color=GREY, alpha=0.45, linewidth=0)}
    figure, axes = labelled_rows(title, list(by_strategy), fleets, legend, {}, case.label)
    for panel, fleet in zip(axes, fleets, strict=True):
        for row, (name, runs) in enumerate(by_strategy.items()):
            fleet_runs = runs.of_fleet(fleet)
            if not fleet_runs:
                continue
            recent = fleet_runs["recent_catch"].mean()
            if not recent:
                continue
            landed = fleet_runs["catch"].mean() / recent
            dead = fleet_runs["dead_discards"].mean() / recent
            panel.barh(row, landed, 0.7, color=styles[name].colour, gid=styles[name].gid)
            panel.barh(row, dead, 0.7, landed, color=GREY, alpha=0.45, gid=styles[name].gid)
        panel.axvline(1, color=INK, linewidth=0.8)
        whole_percent(panel.xaxis)
    right = 1.03 * max(1, *(panel.dataLim.x1 for panel in axes))
    for panel in axes:
        panel.set_xlim(0, right)
    caption = f"Means {in_years(case.scored_years)}. 100% is the fleet's recent landings."
    return case.exhibit("fleets", title, figure, caption=caption)


def _by_fleet(case: CaseResults) -> Exhibit | None:
    """Return a row for each strategy and fleet, of the metrics named as "metric[fleet]"."""
    results = case.results
    rows = []
    for strategy, performance in case.performance():
        for fleet in results.fleet_names:
            scores = performance[performance["metric"].str.endswith(f"[{fleet}]")]
            cells = {}
            for name, value, se in zip(
                scores["metric"], scores["value"], scores["se"], strict=True
            ):
                label = label_with_unit(results, name.partition("[")[0])
                cells[label] = with_error(results, name, value, se)
            if cells:
                rows.append({STRATEGY: strategy, "Fleet": fleet, **cells})
    if not rows:
        return None
    title = f"How did each fleet fare {in_years(case.scored_years)}?"
    by_fleet = [name.partition("[")[0] for name in results.metrics if name.endswith("]")]
    caption = other_years(case, dict.fromkeys(by_fleet)).strip()
    return case.exhibit("fleet-performance", title, table=pd.DataFrame(rows), caption=caption)


def _waste(case: CaseResults) -> Exhibit | None:
    """Return each strategy's change in landings and in dead discards, from the status quo."""
    rows = []
    for name in case.results.strategies:
        change = waste(case.results, case.position, name)
        if change is None:
            continue
        dies_anyway = None
        if change.forgone >= LEAST_LOSS:
            dies_anyway = f"{np.clip(change.added / change.forgone, 0, 1):.0%}"
        rows.append(
            {
                STRATEGY: name,
                # The sums with 0 keep a zero from being written as -0.0%.
                "Change in landings": f"{0 - round(change.forgone, 3):+.1%}",
                "Change in dead discards": f"{round(change.added, 3) + 0:+.1%}",
                "Forgone landings that die anyway": dies_anyway,
            }
        )
    if not rows:
        return None
    years = in_years(early_years(case.results, case.position))
    title = f"How much of what is not landed dies anyway {years}?"
    return case.exhibit("dead-discards", title, table=pd.DataFrame(rows))
