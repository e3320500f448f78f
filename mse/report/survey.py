"""The report of a real survey, and its summary."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from mse.analysis.survey.result import SurveyResult
from mse.core.data import Exhibit
from mse.plotting.page import Section, write_page
from mse.plotting.style import (
    DASHED,
    key,
    panels,
    styled,
)
from mse.report.status_figures import ESTIMATE, plot_estimates
from mse.report.status_text import as_text
from mse.report.summary import Summary, TextTable
from mse.report.survey_plan import plan_blocks, plan_section
from mse.report.survey_reserves import reserve_blocks, reserve_section
from mse.utils.files import write_csv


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
        write_csv(folder / "quantities.csv", survey.plan.quantities)
        write_csv(folder / "cost-curve.csv", survey.plan.cost_curve)
    subtitle = "Estimates from a stratified survey"
    return write_page(
        folder, survey.title, sections(survey), subtitle=subtitle, warnings=survey.warnings
    )


def sections(survey: SurveyResult) -> list[Section]:
    """Return the report's sections."""
    length = f"Mean length, {survey.length_unit or 'in the unit of the file'}"
    exhibits = [
        Exhibit(name="estimates", title="What did it find?", table=_estimates_as_text(survey)),
        _by_year(survey, "density", "How many fish are there?", "Density"),
        _by_year(survey, "biomass_density", "What do they weigh?", "Biomass density"),
        _by_year(survey, "mean_length", "How long are the fish from lc up?", length),
    ]
    shown = [Section("Estimates", [_meaning(survey)], exhibits=list(filter(None, exhibits)))]
    if survey.plan:
        shown.append(plan_section(survey, survey.plan))
    if survey.areas is not None:
        shown.append(reserve_section(survey.areas))
    return [*shown, _strata_section(survey), Section("The inputs", survey.notes)]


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


def _meaning(survey: SurveyResult) -> str:
    """Return how to read the table of estimates."""
    table = survey.estimates
    words = f"± is a standard error. Density is {survey.density_unit}."
    if "biomass_density" in table:
        words += " Biomass density is their weight."
    if table["mean_length"].notna().any():
        words += " Mean length is of the n fish measured from lc up."
    return words


def _with_units(table: pd.DataFrame, survey: SurveyResult) -> pd.DataFrame:
    """Return a table with the unit in the headings of its lengths, if the unit is known."""
    if not survey.length_unit:
        return table
    lengths = ("mean_length", "mean_length_se", "lc")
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
    if name == "mean_length":
        legend["lc"] = key(**DASHED)
    xlabel = "Year" if dated else ""
    subtitle = f"Density is {survey.density_unit}" if name == "density" else ""
    figure, axes = panels(title, subtitle, names, xlabel=xlabel, ylabel=label, legend=legend)
    for panel, species in zip(axes, names, strict=True):
        rows = table[table["species"] == species]
        years = rows["year"].to_numpy() if dated else np.zeros(1)
        values = rows[name]
        spread = 1.96 * rows[f"{name}_se"]
        plot_estimates(panel, years, values, (values - spread).clip(lower=0), values + spread)
        if name == "mean_length":
            panel.axhline(rows["lc"].iloc[0], **DASHED)
        else:
            panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
        panel.set_xlim(years.min() - 0.7, years.max() + 0.7)
        panel.xaxis.set_major_locator(MaxNLocator(3, integer=True, min_n_ticks=1))
        panel.xaxis.set_visible(bool(dated))
    return Exhibit(name=name.replace("_", "-"), title=title, figure=figure)


def _strata_section(survey: SurveyResult) -> Section:
    """Return each species' density by stratum, in the latest survey."""
    strata = survey.strata
    if strata["year"].notna().all():
        strata = strata[strata["year"] == strata["year"].max()]
    table = strata.assign(species=strata["species"].fillna("density")).pivot_table(
        "density", ["stratum", "size", "sampled"], "species", sort=False
    )
    title = "Where were the fish in the latest survey?"
    where = Exhibit(name="strata", title=title, caption="Density by stratum.", table=table)
    return Section("Strata", exhibits=[where])
