"""The sections of a study's report on areas: the map, the fish in each, and misled methods."""

from typing import Any

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.patches import Patch

from mse.core.data import Exhibit
from mse.plotting.page import STRATEGY, Section
from mse.plotting.reef_map import reef_map
from mse.plotting.style import GREY, INK, key, share_scale, strategy_styles, styled
from mse.report.study.cases import (
    CaseResults,
    arrays_by_strategy,
    depletion_label,
    each_case,
    reference_legend,
    strategy_panels,
    tag_panels,
)
from mse.report.study.opening import labelled_rows
from mse.study.findings.areas import LAST_YEARS, readings
from mse.study.study_results import StudyResults
from mse.utils.formatting import case_title

# Paul Tol's muted scheme, safe for colour-blind readers and unlike the strategies' colours.
_COLOURS = ("#332288", "#44aa99", "#cc6677", "#999933", "#88ccee", "#882255", "#117733", "#aa4499")
_CLOSED: dict[str, Any] = {"linestyle": "-", "linewidth": 2.2}
_OPEN: dict[str, Any] = {"linestyle": "--", "linewidth": 1.1}
_MOST_PANELS = 12


def area_sections(results: StudyResults) -> list[Section]:
    """Return where the areas are, how their fish fare, and what a closure does to estimates."""
    if not len(results.areas):
        return []
    return [
        Section("Where are the areas?", exhibits=_maps(results)),
        Section(
            "Biomass inside and outside",
            ["Each area's biomass is over its own unfished level, so that sizes do not matter."],
            each_case(results, _over_time),
        ),
        Section("Each area's fishing", cases=each_case(results, _by_area)),
        Section(
            "Does a closure mislead the methods?",
            [
                "Catch rates and catch lengths describe only where people fish. The truth is that "
                "of the whole stock. Both are medians over replicates and the last "
                f"{LAST_YEARS} years. A method's gap where nothing is closed is its own bias."
            ],
            exhibits=_misled(results),
        ),
    ]


def _colours(results: StudyResults) -> dict[str, str]:
    named = [name for name in results.areas["area"].unique() if name != "rest"]
    return {name: _COLOURS[i % len(_COLOURS)] for i, name in enumerate(named)} | {"rest": "#b4b9c0"}


@styled()
def _maps(results: StudyResults) -> list[Exhibit]:
    if "cell_area" not in results.snapshots:
        return []
    mapped, colours, found = results.snapshots.dropna(subset="cell_area"), _colours(results), []
    cases = [case for case in results.cases if len(results.select(mapped, case))]
    for number, case in enumerate(cases, 1):
        rows = results.select(results.areas, case).query("replicate == 1")
        shares = rows.drop_duplicates("area").set_index("area")["share"]
        legend: dict[str, Artist] = {
            f"{name} ({share:.0%} of unfished fish)": Patch(color=colours[str(name)])
            for name, share in shares.items()
        }
        title, cells = "Where are the areas?", results.select(mapped, case)
        subtitle = ", ".join([case_title(case)] * (len(cases) > 1) + ["Replicate 1"])
        own = [colours[name] for name in shares.index]
        drawn = reef_map(title, subtitle, cells, "cell_area", own, legend)
        found.append(
            Exhibit(
                name=f"area-map-{number}", title=title, caption=drawn.caption, figure=drawn.figure
            )
        )
    return found


@styled()
def _over_time(case: CaseResults) -> Exhibit | None:
    if not len(rows := case.select(case.results.areas)):
        return None
    medians = rows.groupby(["strategy", "area", "year"], observed=True)[
        ["depletion", "closed"]
    ].median()
    shown, title = arrays_by_strategy(case), "How do the fish fare inside and outside?"
    colours = {k: v for k, v in _colours(case.results).items() if k in set(rows["area"])}
    legend: dict[str, Artist] = {name: Patch(color=each) for name, each in colours.items()}
    legend |= {"Closed to all": key(color=INK, **_CLOSED), "Open": key(color=INK, **_OPEN)}
    legend |= reference_legend({}, history=True)
    figure, axes = strategy_panels(case, shown, title, "Year", depletion_label(case), legend)
    for panel, arrays in zip(axes, shown, strict=True):
        for name, colour in colours.items():
            own = medians.xs((arrays.name, name))
            panel.plot(own["depletion"], color=colour, **_OPEN)
            panel.plot(own["depletion"].where(own["closed"] >= 0.5), color=colour, **_CLOSED)
        arrays.mark_years(panel)
    tag_panels(axes, shown)
    axes[0].set_ylim(0, max(axes[0].get_ylim()[1], 1.05))  # the same in all cases, as a rule
    share_scale([figure])
    return case.exhibit("areas", title, figure, caption="Lines are medians over replicates.")


def _by_area(case: CaseResults) -> Exhibit | None:
    rows, found = case.select(case.results.areas), []
    rows = rows[
        rows["managed"] | (rows["year"] == rows["year"].max()) * (not rows["managed"].any())
    ]
    for (strategy, area), own in rows.groupby(["strategy", "area"], observed=True, sort=False):
        landed = rows.loc[rows["strategy"] == strategy, "catch"].sum()
        last = own[own["year"] == own["year"].max()]
        found.append(
            {
                STRATEGY: strategy,
                "Area": area,
                "Years closed": f"{own['closed'].mean():.0%}",
                "Mean F": f"{own['f'].mean():.3f}",
                "Share of landings": f"{own['catch'].sum() / landed:.0%}" if landed else None,
                "Median final depletion": f"{last['depletion'].median():.2f}",
            }
        )
    title = "How was each area fished under management?"
    return case.exhibit("area-fishing", title, table=pd.DataFrame(found)) if found else None


@styled()
def _misled(results: StudyResults) -> list[Exhibit]:
    if not any(each.closed for each in readings(results)):
        return []
    table = pd.DataFrame(readings(results))
    groups = list(table.groupby(["case", "quantity"], sort=False))[:_MOST_PANELS]
    headings = [
        f"{name} ({case_title(results.cases[own['case'].iloc[0]])})".removesuffix(" ()")
        for (_, name), own in groups
    ]
    names, styles = list(table["strategy"].unique()), strategy_styles(results.strategies)
    dot: dict[str, Any] = {"marker": "o", "linestyle": "none", "markersize": 7, "clip_on": False}
    legend: dict[str, Artist] = {"True": key(color=GREY, **dot)}
    legend["Estimated"] = key(color=GREY, markerfacecolor="white", **dot)
    title = "How far are the estimates from the whole stock's truth?"
    figure, axes = labelled_rows(title, names, headings, legend, {})
    for panel, (_, own) in zip(axes, groups, strict=True):
        for name, truth, estimate in own[["strategy", "truth", "estimate"]].to_numpy():
            row = names.index(name)
            style: dict[str, Any] = {"color": styles[name].colour, "gid": styles[name].gid}
            panel.plot([truth, estimate], [row, row], **style)
            panel.plot(truth, row, **style, **dot)
            panel.plot(estimate, row, markerfacecolor="white", **style, **dot)
        panel.set_xlim(0, 1.08 * table[["truth", "estimate"]].to_numpy().max())
    shown: dict[str, Any] = {
        "Case": [case_title(results.cases[each]) for each in table["case"]],
        STRATEGY: table["strategy"],
        "Method": table["method"],
        "Closed": table["closed"].map("{:.0%}".format),
        "Quantity": table["quantity"],
        "True": table["truth"].map("{:.2f}".format),
        "Estimated": table["estimate"].map("{:.2f}".format),
    }
    listing = pd.DataFrame({name: values for name, values in shown.items() if any(values)})
    return [Exhibit(name="closure-bias", title=title, figure=figure, table=listing)]
