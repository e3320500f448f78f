"""The page of an import: our history beside the source's, and what became of each part."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mse.core.data import Exhibit
from mse.importers.comparison import LABELS, ImportComparison
from mse.importers.imported import Imported
from mse.plotting.page import Section, write_page
from mse.plotting.style import INK, StrategyStyle, key, panels, styled

TITLE = "Is this the same stock as in the source?"
OURS = StrategyStyle(0).colour
_THEIRS: dict[str, Any] = {"color": INK, "marker": "o", "fillstyle": "none", "linestyle": "none"}


def account(imported: Imported) -> dict[str, Sequence[str]]:
    """Return what became of the source's parts, under a heading for each fate."""
    found = {"Carried over": imported.carried, "Approximated": imported.approximated}
    return found | {"Left out": imported.left_out}


@styled()
def comparison_figure(found: ImportComparison) -> Figure:
    """Return the two histories, and each reference point as a share of the source's."""
    source = found.imported
    points = [name for name in LABELS if name in source.reference_points]
    what = "Spawning biomass" + (" over the unfished" if not source.spawning_biomass else "")
    legend: dict[str, Artist] = {"fishmse": key(color=OURS), "The source": key(**_THEIRS)}
    headings = [what, *["Reference points, over the source's"] * bool(points)]
    figure, axes = panels(TITLE, found.name, headings, xlabel="", legend=legend, gap=0.6, below=0.5)
    for row in found.spawning if len(found.spawning) > 1 else ():
        axes[0].plot(found.years, row, color=OURS, linewidth=0.5, alpha=0.3)
    axes[0].plot(found.years, np.median(found.spawning, axis=0), color=OURS, linewidth=2)
    axes[0].plot(list(source.spawning_biomass), list(source.spawning_biomass.values()), **_THEIRS)
    if found.stated and not source.spawning_biomass:
        axes[0].plot([found.years[-1]] * 2, found.stated, "o-", color=INK, fillstyle="none")
    axes[0].set_ylim(bottom=0)
    axes[0].xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if points:
        ratios = [found.reference_points[each] / source.reference_points[each] for each in points]
        bars = axes[1].bar(range(len(points)), ratios, 0.5, color=OURS, alpha=0.6)
        axes[1].bar_label(bars, [f"{each - 1:+.1%}" for each in ratios], padding=6)
        axes[1].plot(range(len(points)), [1] * len(points), **_THEIRS)
        names = [LABELS[each].replace(" biomass", "\nbiomass") for each in points]
        axes[1].set_xticks(range(len(points)), names)
        axes[1].set_ylim(0, 1.2 * max(1, *ratios))
    return figure


def write_report(comparisons: Sequence[ImportComparison], folder: Path) -> Path:
    """Write the page, and return its path."""
    sections = []
    for found in comparisons:
        theirs = found.imported.reference_points
        points = [(LABELS[e], found.reference_points[e], theirs[e]) for e in LABELS if e in theirs]
        figure = Exhibit(
            name="comparison",
            title=TITLE,
            figure=comparison_figure(found),
            table=pd.DataFrame(points, columns=["Quantity", "fishmse", "Source"])
            if points
            else None,
            caption=""
            if found.imported.spawning_biomass
            else "Each thin line is a replicate. The source gives only the range at the end.",
        )
        rows = [(fate, each) for fate, own in account(found.imported).items() for each in own]
        table = pd.DataFrame(rows, columns=["Fate", "Part"])
        parts = Exhibit(name="parts", title="What became of each part?", table=table)
        sections.append(Section(found.name, exhibits=[figure, parts]))
    warnings = [each for found in comparisons for each in found.warnings()]
    return write_page(folder, f"The import of {comparisons[0].name}", sections, warnings=warnings)
