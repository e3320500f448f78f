"""Density inside and outside reserves, in words, a table and figures."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.ticker import MaxNLocator

from mse.analysis.survey.reserves import ratios
from mse.core.data import Exhibit
from mse.report.common.status_text import as_text
from mse.report.common.summary import TextTable
from mse.report.plotting.html_page import Section
from mse.report.plotting.style import DASHED, INK, StrategyStyle, key, panels, styled

_SIDES = {"inside": (StrategyStyle(0).colour, -0.12), "outside": (StrategyStyle(1).colour, 0.12)}


def _as_text(areas: pd.DataFrame) -> pd.DataFrame:
    table = ratios(areas).dropna(axis="columns", how="all")
    counts = areas["basis"][areas["closed"]].str.rpartition(", ")[0]
    return as_text(table).assign(counts=counts.to_numpy())


def _meaning(areas: pd.DataFrame) -> str:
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


def section(areas: pd.DataFrame) -> Section:
    """Return the report's section on reserves."""
    table = Exhibit(name="areas", title="What did each side hold?", table=_as_text(areas))
    figures = [_figure(areas, name) for name in ("inside-outside", "density-ratio")]
    use = "Give areas.csv to mse advise, for the rule density-ratio."
    return Section("Reserves", [f"{_meaning(areas)} {use}"], exhibits=[table, *figures])


def blocks(areas: pd.DataFrame) -> list[str | TextTable]:
    """Return the summary's table and paragraph on reserves."""
    table = _as_text(areas)
    return [TextTable(table, len({"year", "species"} & set(table.columns))), _meaning(areas)]
