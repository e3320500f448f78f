"""A strategy's advice: its summary, and a sheet of one page."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mse.analysis.advice_checks import QualifiedAdvice
from mse.analysis.advice_result import four_figures
from mse.analysis.exceptional import NAMES, mean_lengths
from mse.core.data import QUANTITIES, Exhibit
from mse.plotting.page import Opening, Section, write_page
from mse.plotting.style import INK, StrategyStyle, key, panels, styled
from mse.report.status_text import opening
from mse.report.summary import Summary, TextTable
from mse.utils.files import write_text
from mse.utils.terminal import as_json

YEARS_AHEAD = 5
_MOST_AREAS = 10


def _title(advised: QualifiedAdvice) -> str:
    parts = ", then ".join(f"the {kind} {name}" for kind, name in advised.parts.items())
    return f"Strategy {advised.strategy}: {parts}."


def _in_words(advised: QualifiedAdvice) -> str:
    doubt = ["It rests on a status that the data do not settle."] if advised.unsettled else []
    return " ".join([*advised.sentences(), *doubt])


def _steps(advised: QualifiedAdvice) -> pd.DataFrame:
    steps = advised.steps.assign(value=advised.steps["value"].map(four_figures))
    return steps.rename(columns=str.capitalize)


def _next_time(advised: QualifiedAdvice) -> str:
    return (
        f"Next time, add {advised.next_time}, so that the rule's reference values stay as they are."
    )


def summary(advised: QualifiedAdvice) -> Summary:
    """Return the status, the derivation and the advice."""
    tables = (advised.status_as_text(), _steps(advised))
    blocks = [*opening(advised.unsettled), *(TextTable(each) for each in tables if len(each))]
    blocks += [_in_words(advised), *map(str, filter(None, [advised.against])), _next_time(advised)]
    if advised.advice.catch is not None:
        blocks.append('Keep each catch that was advised in a column "advice", beside the catches.')
    return Summary(_title(advised), blocks, advised.folder)


@styled()
def _figure(advised: QualifiedAdvice) -> Exhibit | None:
    """Return the real series, with the advised catch and any range that a study tested."""
    data, advice = advised.data, advised.advice
    checks = {each.name: each for each in (advised.against.checks if advised.against else ())}
    series = {name: (data.years, getattr(data, name)) for name in ("catch", "index")}
    if means := mean_lengths(data):
        series["mean_length"] = np.array(list(means)), np.array(list(means.values()))
    series = {name: each for name, each in series.items() if np.isfinite(each[1]).any()}
    areas = dict(list(data.areas.items())[:_MOST_AREAS])
    if not (series or areas):
        return None
    colour = StrategyStyle(0).colour
    real: dict[str, Any] = {"color": INK, "marker": "o", "markersize": 3, "linewidth": 1}
    given: dict[str, Any] = {"color": colour, "marker": "D", "linestyle": "none"}
    alarm: dict[str, Any] = {
        "color": StrategyStyle(1).colour,
        "marker": "X",
        "markersize": 10,
        "ls": "",
    }
    legend: dict[str, Artist] = {"Your data": key(**real)} if series else {}
    legend |= {"Advice": key(**given)} if advice.catch is not None and "catch" in series else {}
    legend |= {"Range tested": Patch(color=colour, alpha=0.25, linewidth=0)} if checks else {}
    legend |= (
        {"Outside it": key(**alarm)} if advised.against and advised.against.exceptional else {}
    )
    lines = [StrategyStyle(place + 2, tagged=False).line for place in range(len(areas))]
    for (name, area), line in zip(areas.items(), lines, strict=True):
        legend[f"{name} ({'closed' if area.closed[-1] else 'open'})"] = key(**line)
    title = "Do the data lie inside what was tested?" if checks else "What does the advice rest on?"
    headings = [NAMES[name].capitalize() for name in series] + ["Index by area"] * bool(areas)
    figure, axes = panels(title, "", headings, xlabel="Year", legend=legend, height=1.5)
    for panel, (name, (years, values)) in zip(axes, series.items(), strict=False):
        known = np.isfinite(values)
        panel.plot(years[known], values[known], **real)
        if name == "catch" and advice.catch is not None:
            panel.plot(data.advice_year, advice.catch, **given)
        if check := checks.get(name):
            shown = (check.years <= data.advice_year + YEARS_AHEAD) & np.isfinite(check.low)
            band = check.years[shown], check.low[shown], check.high[shown]
            panel.fill_between(*band, color=colour, alpha=0.25, linewidth=0)
            if not (latest := check.to_dict())["inside"]:
                panel.plot(latest["year"], latest["value"], **alarm)
        panel.set_ylim(bottom=None if name == "mean_length" else 0)
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    for area, line in zip(areas.values(), lines, strict=True):
        known = np.isfinite(area.index)
        axes[-1].plot(data.years[known], area.index[known], **line)
    if areas:
        axes[-1].set_xlim(data.years[0] - 0.7, data.years[-1] + 0.7)
        axes[-1].set_ylim(0, 1.1 * axes[-1].get_ylim()[1])
        axes[-1].xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    return Exhibit(name="advice", title=title, figure=figure)


def _opening(advised: QualifiedAdvice) -> Opening:
    status = advised.status_as_text()
    rows = [
        (f"{name} in {advised.status.year}", f"{v} ± {se}" if se else v)
        for name, v, se in status.values
    ]
    rows = [
        row for row, name in zip(rows, advised.status.values(), strict=True) if name in QUANTITIES
    ]
    table = pd.concat([pd.DataFrame(rows, columns=["Step", "Value"]), _steps(advised)])
    steps = Exhibit(name="steps", title="How was it reached?", table=table) if len(table) else None
    words = " ".join([_in_words(advised), *map(str, filter(None, [advised.against]))])
    return Opening(words, figure=_figure(advised), table=steps)


def sections(advised: QualifiedAdvice) -> list[Section]:
    """Return the sheet as one section."""
    first = _opening(advised)
    return [
        Section(
            "The advice", [first.text], exhibits=list(filter(None, (first.figure, first.table)))
        )
    ]


def write_report(advised: QualifiedAdvice, folder: Path) -> Path:
    """Write the advice sheet and its JSON in a folder, and return the page's path."""
    write_text(folder / "advice.json", as_json(advised.to_dict()) + "\n")
    return write_page(
        folder,
        f'Advice from "{advised.strategy}"',
        [],
        subtitle=" ".join([_title(advised), *advised.notes, _next_time(advised)]),
        warnings=advised.warnings,
        opening=_opening(advised),
    )
