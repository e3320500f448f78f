"""The report of a real survey, and its summary."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from mse.analysis.survey.plan import LOOSER, SurveyPlan
from mse.analysis.survey.reserves import ratios
from mse.analysis.survey.result import SurveyResult
from mse.core.data import Exhibit
from mse.plotting.page import Section, write_page
from mse.plotting.style import (
    DASHED,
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
from mse.report.status_figures import ESTIMATE, plot_estimates
from mse.report.status_text import as_text
from mse.report.summary import Summary, TextTable
from mse.utils.files import write_csv
from mse.utils.formatting import listed, percent, significant


def _meaning(survey: SurveyResult) -> str:
    table = survey.estimates
    words = f"± is a standard error. Density is {survey.density_unit}."
    words += " Biomass density is their weight." * ("biomass_density" in table)
    measured = table["mean_length"].notna().any()
    return words + " Mean length is of the n fish measured from lc up." * bool(measured)


def _with_units(table: pd.DataFrame, survey: SurveyResult) -> pd.DataFrame:
    lengths = ("mean_length", "mean_length_se", "lc") if survey.length_unit else ()
    return table.rename(columns={name: f"{name} ({survey.length_unit})" for name in lengths})


def _estimates_as_text(survey: SurveyResult) -> pd.DataFrame:
    table = survey.estimates
    cv = table["density_se"] / table["density"].where(table["density"] > 0)
    table.insert(4, "density_cv", cv)
    text = as_text(table.dropna(axis="columns", how="all"))
    return _with_units(text, survey)


@styled()
def _by_year(survey: SurveyResult, name: str, title: str, label: str) -> Exhibit | None:
    """Return a panel for each species, of one estimate with its 95% interval."""
    table = survey.estimates.assign(species=lambda rows: rows["species"].fillna(""))
    names = list(table.dropna(subset=name)["species"].unique()) if name in table else []
    if not names:
        return None
    dated = table["year"].notna().all()
    legend = {"Estimate and 95% interval": key(**ESTIMATE)}
    legend |= {"lc": key(**DASHED)} if name == "mean_length" else {}
    xlabel = "Year" if dated else ""
    subtitle = f"Density is {survey.density_unit}" if name == "density" else ""
    figure, axes = panels(title, subtitle, names, xlabel=xlabel, ylabel=label, legend=legend)
    for panel, species in zip(axes, names, strict=True):
        rows = table[table["species"] == species]
        years = rows["year"].to_numpy() if dated else np.zeros(1)
        values, spread = rows[name], 1.96 * rows[f"{name}_se"]
        plot_estimates(panel, years, values, (values - spread).clip(lower=0), values + spread)
        if name == "mean_length":
            panel.axhline(rows["lc"].iloc[0], **DASHED)
        else:
            panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
        panel.set_xlim(years.min() - 0.7, years.max() + 0.7)
        panel.xaxis.set_major_locator(MaxNLocator(3, integer=True, min_n_ticks=1))
        panel.xaxis.set_visible(bool(dated))
    return Exhibit(name=name.replace("_", "-"), title=title, figure=figure)


def sections(survey: SurveyResult) -> list[Section]:
    """Return the report's sections."""
    length = f"Mean length, {survey.length_unit or 'in the unit of the file'}"
    exhibits = [
        Exhibit(name="estimates", title="What did it find?", table=_estimates_as_text(survey)),
        _by_year(survey, "density", "How many fish are there?", "Density"),
        _by_year(survey, "biomass_density", "What do they weigh?", "Biomass density"),
        _by_year(survey, "mean_length", "How long are the fish from lc up?", length),
    ]
    found = [Section("Estimates", [_meaning(survey)], exhibits=[each for each in exhibits if each])]
    if survey.plan:
        found.append(plan_section(survey, survey.plan))
    if survey.areas is not None:
        found.append(reserve_section(survey.areas))
    strata = survey.strata
    if strata["year"].notna().all():
        strata = strata[strata["year"] == strata["year"].max()]
    table = strata.assign(species=strata["species"].fillna("density")).pivot_table(
        "density", ["stratum", "size", "sampled"], "species", sort=False
    )
    title = "Where were the fish in the latest survey?"
    where = Exhibit(name="strata", title=title, caption="Density by stratum.", table=table)
    return [*found, Section("Strata", exhibits=[where]), Section("The inputs", survey.notes)]


def write_report(survey: SurveyResult, folder: Path) -> Path:
    """Write the page, its figures and its tables in a folder, and return the page's path."""
    write_csv(folder / "estimates.csv", _with_units(survey.estimates, survey))
    write_csv(folder / "allocation.csv", survey.allocation)
    write_csv(folder / "by-stratum.csv", survey.strata)
    if survey.areas is not None:
        areas = survey.areas.assign(closed=np.where(survey.areas["closed"], "yes", "no"))
        write_csv(folder / "areas.csv", areas.dropna(axis="columns", how="all"))
    if survey.plan:
        write_csv(folder / "precision.csv", survey.plan.species)
        write_csv(folder / "cost-curve.csv", survey.plan.cost_curve)
    subtitle = "Estimates from a stratified survey"
    return write_page(
        folder, survey.title, sections(survey), subtitle=subtitle, warnings=survey.warnings
    )


def summary(survey: SurveyResult) -> Summary:
    """Return the estimates, any density ratio and any plan."""
    estimates = _estimates_as_text(survey)
    labels = len({"year", "species"} & set(estimates.columns))
    blocks: list[str | TextTable] = [TextTable(estimates, labels), _meaning(survey)]
    if survey.areas is not None:
        blocks += reserve_blocks(survey.areas)
    if survey.plan:
        blocks += plan_blocks(survey, survey.plan)
    return Summary(f"{survey.title}: estimates from a stratified survey", blocks, survey.folder)


_LOOSER = f"{LOOSER - 1:.0%}"
_MOST_NAMED = 3


def _amount(cost: float, plan: SurveyPlan) -> str:
    return significant(cost, 3) if plan.priced else f"{cost:,.0f} cell{'s' * (cost != 1)}"


def _number(value: float) -> str:
    return "" if np.isnan(value) else f"{value:,.10g}" if value % 1 == 0 else f"{value:,.2f}"


def _allocation_as_text(survey: SurveyResult) -> pd.DataFrame:
    table = survey.allocation.set_index("stratum")
    total = table.sum().mask(table.columns == "cost_per_cell")
    table = pd.concat([table, total.to_frame("Total").T])
    text = table.map("{:.10g}".format).replace("nan", "")
    return text.rename(columns={"cost_per_cell": "cost per cell"}).reset_index(names="stratum")


def _species_as_text(plan: SurveyPlan) -> pd.DataFrame:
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


def _headline(survey: SurveyResult, plan: SurveyPlan) -> str:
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


def _drivers(plan: SurveyPlan) -> str:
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


def _caveat(plan: SurveyPlan) -> str:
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
def _cost_curve(plan: SurveyPlan) -> Exhibit | None:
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


def plan_section(survey: SurveyResult, plan: SurveyPlan) -> Section:
    """Return the report's section on the next survey."""
    title = "Which species drive the cost?" if len(plan.species) > 1 else "How precise will it be?"
    species = Exhibit(name="precision", title=title, table=_species_as_text(plan))
    exhibits = [species, _cost_curve(plan), _allocation(survey)]
    words = [_headline(survey, plan), _drivers(plan), _caveat(plan)]
    return Section(
        "The next survey", list(filter(None, words)), exhibits=list(filter(None, exhibits))
    )


def plan_blocks(survey: SurveyResult, plan: SurveyPlan) -> list[str | TextTable]:
    """Return the summary's tables and paragraphs on the next survey."""
    tables = [_allocation_as_text(survey), *[_species_as_text(plan)] * (len(plan.species) > 1)]
    words = filter(None, (_headline(survey, plan), _drivers(plan), _caveat(plan)))
    return [*map(TextTable, tables), " ".join(words)]


_SIDES = {"inside": (StrategyStyle(0).colour, -0.12), "outside": (StrategyStyle(1).colour, 0.12)}


def _as_text(areas: pd.DataFrame) -> pd.DataFrame:
    table = ratios(areas).dropna(axis="columns", how="all")
    counts = areas["basis"][areas["closed"]].str.rpartition(", ")[0]
    return as_text(table).assign(counts=counts.to_numpy())


def _reserve_meaning(areas: pd.DataFrame) -> str:
    bases = areas["basis"]
    words = f"The ratio is density outside reserves over inside, {bases[0].rpartition(', ')[2]}."
    if bases.str.contains("all lengths|all fish").any():
        words += " Fish too small to be caught draw it towards 1: give lengths, and set lc."
    elif not bases.str.contains(r"weight\b|biomass", case=False).all():
        words += (
            " A ratio of numbers is usually higher than one of weight, which simulations test. "
        )
        words += "For that, add --set weight_exponent=3."
    return words


@styled()
def _figure(areas: pd.DataFrame, name: str) -> Exhibit:
    """Return a panel for each species, of the ratio or of the two densities."""
    table, is_ratio = ratios(areas), name == "density-ratio"
    table["species"] = table["species"].fillna("")
    names, dated = list(table["species"].unique()), table["year"].notna().all()
    series = {"ratio": (INK, 0.0)} if is_ratio else _SIDES
    legend: dict[str, Artist] = {
        f"{side.capitalize()}, with 95% interval": key(color=colour, marker="o", linestyle="none")
        for side, (colour, _) in series.items()
    }
    legend |= {"The same on both sides": key(**DASHED)} if is_ratio else {}
    title = "How many fish are inside the reserves, and outside?"
    title = "How does density outside compare with inside?" if is_ratio else title
    ylabel = "Outside over inside" if is_ratio else "Density"
    figure, axes = panels(
        title, "", names, xlabel="Year" * int(dated), ylabel=ylabel, legend=legend
    )
    for panel, species in zip(axes, names, strict=True):
        rows = table[table["species"] == species]
        years = rows["year"].to_numpy() if dated else np.zeros(1)
        for side, (colour, shift) in series.items():
            values, spread = rows[side], 1.96 * rows[f"{side}_se"]
            panel.plot(years + shift, values, "o", color=colour, markersize=4)
            low, high = (values - spread).clip(lower=0), values + spread
            panel.vlines(years + shift, low, high, color=colour, alpha=0.35, linewidth=2)
        if is_ratio:
            panel.axhline(1, **DASHED)
        panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
        panel.set_xlim(years.min() - 0.7, years.max() + 0.7)
        panel.xaxis.set_major_locator(MaxNLocator(3, integer=True, min_n_ticks=1))
        panel.xaxis.set_visible(bool(dated))
    return Exhibit(name=name, title=title, figure=figure)


def reserve_section(areas: pd.DataFrame) -> Section:
    """Return the report's section on reserves."""
    table = Exhibit(name="areas", title="What did each side hold?", table=_as_text(areas))
    figures = [_figure(areas, name) for name in ("inside-outside", "density-ratio")]
    use = "Give areas.csv to mse advise, for the rule density-ratio."
    return Section("Reserves", [f"{_reserve_meaning(areas)} {use}"], exhibits=[table, *figures])


def reserve_blocks(areas: pd.DataFrame) -> list[str | TextTable]:
    """Return the summary's table and paragraph on reserves."""
    table = _as_text(areas)
    return [
        TextTable(table, len({"year", "species"} & set(table.columns))),
        _reserve_meaning(areas),
    ]
