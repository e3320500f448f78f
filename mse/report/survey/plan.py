"""The next survey, in words, tables and figures."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from mse.analysis.survey.plan import LOOSER, Plan
from mse.analysis.survey.result import SurveyResult
from mse.core.data import Exhibit
from mse.report.common.summary import TextTable
from mse.report.plotting.html_page import Section
from mse.report.plotting.style import (
    DOTTED,
    GREY,
    INK,
    WIDTH,
    StrategyStyle,
    key,
    panels,
    plain,
    styled,
)
from mse.utils.formatting import listed, percent, significant

_LOOSER = f"{LOOSER - 1:.0%}"
_MOST_NAMED = 3


def _amount(cost: float, plan: Plan) -> str:
    return significant(cost, 3) if plan.priced else f"{cost:,.0f} cell{'s' * (cost != 1)}"


def _number(value: float) -> str:
    return "" if np.isnan(value) else f"{value:,.10g}" if value % 1 == 0 else f"{value:,.2f}"


def _allocation_as_text(survey: SurveyResult) -> pd.DataFrame:
    table = survey.allocation.set_index("stratum")
    total = table.sum().mask(table.columns == "cost_per_cell")
    table = pd.concat([table, total.to_frame("Total").T])
    text = table.map("{:.10g}".format).replace("nan", "")
    return text.rename(columns={"cost_per_cell": "cost per cell"}).reset_index(names="stratum")


def _species_as_text(plan: Plan) -> pd.DataFrame:
    table, unit = plan.species, "cost" if plan.priced else "cells"
    text = {
        "species": table["species"],
        "target CV": table["target_cv"].map("{:g}".format).replace("nan", ""),
        "expected CV": table["expected_cv"].map("{:.3f}".format),
        f"{unit} alone": table["cost_alone"].map(_number),
        "drives the cost": table["drives_cost"].map({True: "yes", False: "no"}),
        f"saved if {_LOOSER} looser": table["saving_if_looser"].map(_number),
    }
    return pd.DataFrame({name: each for name, each in text.items() if each.any()})


def _headline(survey: SurveyResult, plan: Plan) -> str:
    table, species = survey.allocation, plan.species
    cells, several = f"{table['planned'].sum():,} cells", len(species) > 1
    cells += f", at a cost of {_amount(plan.cost, plan)}" * plan.priced
    latest = f"the latest survey sampled {table['sampled'].sum():,}"
    if plan.priced:
        latest += f", for {_amount(table['sampled'] @ table['cost_per_cell'], plan)}"
    is_all = len(species) == len(survey.species)
    every = " for every species at once" if is_all else f" for {listed(list(species['species']))}"
    every *= len(survey.species) > 1
    if plan.budget is not None:
        gives = f"a density CV of {species['expected_cv'].max():.3g}{' or less' * several}{every}"
        if plan.multiple is not None:
            gives = f"CVs of at most {plan.multiple:.3g} times their targets" if several else gives
        return f"A budget of {plan.budget:,.10g} buys {cells}, and {gives}; {latest}."
    missed = species[species["expected_cv"] > species["target_cv"]]
    if len(missed) == len(species):
        return f"No survey can meet the target{'s' * several}, not even one of all {cells}."
    aim = f"A density CV of {species['target_cv'].iloc[0]:g}{every}"
    if len(missed):
        aim = f"Meeting every target but that of {listed(list(missed['species']))}"
    elif species["target_cv"].nunique() > 1:
        aim = f"Meeting the target{every}"
    return f"{aim} needs about {cells}; {latest}."


def _drivers(plan: Plan) -> str:
    """Say which species set the cost, and what sharing one survey among them saves."""
    drivers = plan.species[plan.species["drives_cost"]]
    drivers = drivers.sort_values("saving_if_looser", ascending=False)
    if drivers.empty:
        return "" if plan.budget else "Two cells in each stratum are enough."
    words = []
    if len(plan.species) > 1:
        what = "precision is limited" if plan.budget else "cost is driven"
        words.append(f"The {what} by {listed(list(drivers['species']))}.")
    for row in drivers.head(_MOST_NAMED).to_dict("records"):
        if saving := row["saving_if_looser"]:
            cv = f"{LOOSER * (row['expected_cv'] if plan.budget else row['target_cv']):.3g}"
            loose = f"A CV {_LOOSER} higher" if plan.budget else f"A CV of {cv}"
            whose = f" for {row['species']}" * (len(plan.species) > 1)
            share = percent(saving / plan.cost)
            words.append(f"{loose}{whose} would save {_amount(saving, plan)} ({share}).")
    if len(plan.species) > 1 and plan.cost_of_largest > plan.cost:
        words.append(
            "Giving each stratum the most that any species needs alone would take "
            f"{_amount(plan.cost_of_largest, plan)}; this plan is "
            f"{percent(1 - plan.cost / plan.cost_of_largest)} less."
        )
    return " ".join(words)


def _caveat(plan: Plan) -> str:
    if not plan.is_optimised:
        return "The plan keeps a margin, as the variances behind it are uncertain."
    return (
        "The plan is fitted to past variances, so the true CVs tend to be a little higher, most "
        "of all for a rare species or after a small survey."
    )


@styled()
def _allocation(survey: SurveyResult) -> Exhibit:
    table, title = survey.allocation, "How many cells does each stratum need?"
    bars = {
        "sampled": ("Latest survey", GREY, -0.2),
        "planned": ("Planned", StrategyStyle(0).colour, 0.2),
    }
    figure, (panel,) = panels(
        title,
        f"{table['planned'].sum():,} cells are planned; the latest survey sampled "
        f"{table['sampled'].sum():,}",
        [""],
        xlabel="Cells",
        legend={label: Patch(color=colour) for label, colour, _ in bars.values()},
        height=max(1.0, 0.2 * len(table)),
    )
    places = np.arange(len(table))
    for column, (_, colour, shift) in bars.items():
        panel.barh(places + shift, table[column], 0.4, color=colour)
    labels = [plain(name, 28) for name in table["stratum"]]
    panel.set_yticks(places, labels)
    panel.set_ylim(len(table) - 0.4, -0.6)
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    box = panel.get_position()
    left = max(box.x0, (0.3 + 0.085 * min(28, max(map(len, labels)))) / WIDTH)
    panel.set_position((left, box.y0, box.x1 - left, box.height))
    caption = 'A column "for" a species has the cells that it would need alone.'
    caption *= len(survey.species) > 1
    text = _allocation_as_text(survey)
    return Exhibit(name="allocation", title=title, caption=caption, figure=figure, table=text)


@styled()
def _cost_curve(plan: Plan) -> Exhibit | None:
    curve, title = plan.cost_curve, "What does precision cost?"
    together = curve[curve["species"].isna()]
    if together.empty:
        return None
    names = list(curve["species"].dropna().unique())
    styles = [StrategyStyle(place, tagged=False) for place in range(len(names))]
    legend: dict[str, Artist] = {"This plan's cost": key(**DOTTED)}
    legend |= {name: key(**style.line) for name, style in zip(names, styles, strict=True)}
    headings = ["All targets change together", "One target changes; the others stay"]
    figure, axes = panels(
        title,
        "",
        headings if names else [""],
        xlabel=" ",
        ylabel="Cost" if plan.priced else "Cells",
        legend=legend,
        left=1.0,
        gap=0.8,
    )
    by_cv = together["cv"].notna().all()
    axes[0].plot(together["cv" if by_cv else "multiple"], together["cost"], color=INK)
    scale = "the CVs that the budget buys" if plan.budget else "every target CV"
    axes[0].set_xlabel("CV of density" if by_cv else f"Multiple of {scale}")
    for name, style in zip(names, styles, strict=True):
        own = curve[curve["species"] == name]
        axes[1].plot(own["cv"], own["cost"], **style.line)
    if names:
        # Species' targets may differ severalfold.
        axes[1].set(xscale="log", xlabel="CV of that species' density")
        axes[1].xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axes[1].xaxis.set_major_formatter("{x:g}")
        axes[1].minorticks_off()
    for panel in axes:
        panel.axhline(plan.cost, **DOTTED)
        panel.set_ylim(0, 1.05 * curve["cost"].max())
        panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    return Exhibit(name="cost-curve", title=title, figure=figure)


def section(survey: SurveyResult, plan: Plan) -> Section:
    """Return the report's section on the next survey."""
    title = "Which species drive the cost?" if len(plan.species) > 1 else "How precise will it be?"
    species = Exhibit(name="precision", title=title, table=_species_as_text(plan))
    exhibits = [species, _cost_curve(plan), _allocation(survey)]
    words = [_headline(survey, plan), _drivers(plan), _caveat(plan)]
    return Section(
        "The next survey", list(filter(None, words)), exhibits=list(filter(None, exhibits))
    )


def blocks(survey: SurveyResult, plan: Plan) -> list[str | TextTable]:
    """Return the summary's tables and paragraphs on the next survey."""
    tables = [_allocation_as_text(survey), *[_species_as_text(plan)] * (len(plan.species) > 1)]
    words = filter(None, (_headline(survey, plan), _drivers(plan), _caveat(plan)))
    return [*map(TextTable, tables), " ".join(words)]
