"""The fitted lengths of each year, their residuals, and selectivity beside maturity."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from estimators.lbspr.composition import Composition
from mse import Exhibit, LifeHistory, Status
from mse.biology.life_history import ogive
from mse.core.findings import spans
from mse.plotting.style import GREY, INK, StrategyStyle, key, panels, styled

Years: TypeAlias = Sequence[tuple[Status, Composition]]

YEARS_A_FIGURE = 12
LENGTH = "Length, in linf's unit"
BARS = "#c3c9d1"
LINF: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 0.9}
MORE, FEWER = StrategyStyle(0).colour, StrategyStyle(1).colour


@styled()
def exhibits_of(years: Years, life: LifeHistory) -> list[Exhibit]:
    """Return the exhibits of the yearly fits, which are oldest first."""
    linf = life.need("linf")
    shortest = min(each.lower[each.observed > 0][0] for _, each in years)
    longest = max(linf, *(each.upper[each.observed > 0][-1] for _, each in years))
    limits = (max(shortest - 0.05 * linf, 0), longest + 0.02 * linf)
    size = math.ceil(len(years) / math.ceil(len(years) / YEARS_A_FIGURE))
    pages = [years[first : first + size] for first in range(0, len(years), size)]
    return [
        *(_lengths(page, linf, limits, alone=len(pages) == 1) for page in pages),
        _residuals(years, limits),
        _selectivity([status for status, _ in years], life),
    ]


def _size(composition: Composition) -> str:
    return f"{composition.size:,.0f}" if composition.sized else "unknown"


def _lengths(years: Years, linf: float, limits: tuple[float, float], alone: bool) -> Exhibit:
    title = "Does the model fit the lengths?"
    line: dict[str, Any] = {"color": StrategyStyle(0).colour, "linewidth": 1.6}
    figure, axes = panels(
        title,
        "In brackets: the number of independent fish.",
        [f"{s.year}: SPR {s.spr:.2f} ({_size(each)})" for s, each in years],
        xlabel=LENGTH,
        ylabel="% of fish per unit of length",
        legend={"Observed": Patch(color=BARS), "Fitted": key(**line), "linf": key(**LINF)},
        height=1.9 if len(years) <= 4 else 1.3,
    )
    for panel, (_, each) in zip(axes, years, strict=True):
        heights = 100 * each.observed / (each.upper - each.lower)
        panel.stairs(heights, [0, *each.upper], fill=True, color=BARS)
        panel.plot(each.lengths, 100 * each.density, **line)
        panel.axvline(linf, **LINF)
        panel.set(xlim=limits, ylim=(0, None))
    name = "lengths" if alone else f"lengths-{years[0][0].year}-{years[-1][0].year}"
    caption = "Narrow classes are joined for drawing. The last class holds all longer fish too."
    return Exhibit(name=name, title=title, caption=caption, figure=figure)


def _residuals(years: Years, limits: tuple[float, float]) -> Exhibit:
    title, several = "Which lengths does the model miss?", len(years) > 1
    dot: dict[str, Any] = {"marker": "o", "linestyle": "none", "markersize": 9, "alpha": 0.7}
    span = (years[-1][0].year or 0) - (years[0][0].year or 0) + 1
    dot["markersize"] = min(9, 300 / span)
    legend = {
        "2 SD more fish than fitted": key(color=MORE, **dot),
        "2 SD fewer": key(color=FEWER, **dot),
    }
    figure, (panel,) = panels(
        title,
        "A circle's area is the size of the miss." if several else str(years[0][0].year),
        [""],
        xlabel="Year" if several else LENGTH,
        ylabel=LENGTH if several else "Observed less fitted, in SDs",
        legend=legend if several else {"95% should lie between": key(**LINF)},
        height=2.6 if several else 1.9,
    )
    for status, each in years:
        middles, residuals = (each.lower + each.upper) / 2, each.residuals
        colours = [MORE if residual > 0 else FEWER for residual in residuals]
        if several:
            areas = dot["markersize"] ** 2 * np.minimum(np.abs(residuals), 10) / 2
            across = np.full(len(middles), status.year)
            panel.scatter(across, middles, areas, colours, alpha=0.7, linewidths=0)
        else:
            panel.bar(middles, residuals, 0.9 * (each.upper - each.lower), color=colours)
    caption = "Misses beyond 2 SD should be rare."
    if nominal := [each.size for _, each in years if not each.sized]:
        caption += f" Where the sample size is unknown, SDs are those of {nominal[0]:g} fish."
    if several:
        panel.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
        caption += (
            " Circles stop growing at 10 SD. A band that climbs over the years is a year class. A "
            "level band points to the gear or the life history."
        )
    else:
        panel.set_xlim(limits)
        for level in (-1.96, 1.96):
            panel.axhline(level, **LINF)
    return Exhibit(name="residuals", title=title, caption=caption, figure=figure)


def _selectivity(statuses: Sequence[Status], life: LifeHistory) -> Exhibit:
    title, lengths = (
        "Are fish caught before they can spawn?",
        np.linspace(0, life.need("linf"), 400),
    )
    latest: dict[str, Any] = {"color": StrategyStyle(0).colour, "linewidth": 2}
    earlier: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "alpha": 0.5}
    mature: dict[str, Any] = {"color": StrategyStyle(1).colour, "linewidth": 2, "linestyle": "--"}
    legend = {f"Selectivity in {statuses[-1].year}": key(**latest)}
    if len(statuses) > 1:
        years = spans(each.year or 0 for each in statuses[:-1])
        legend[f"Selectivity in {'earlier years' if ',' in years else years}"] = key(**earlier)
    legend["Maturity, as assumed"] = key(**mature)
    figure, (panel,) = panels(title, "", [""], xlabel=LENGTH, ylabel="Share of fish", legend=legend)
    for status in statuses:
        selected = ogive(lengths, status.parameters["sl50"], status.parameters["sl95"])
        panel.plot(lengths, selected, **(latest if status is statuses[-1] else earlier))
    panel.plot(lengths, ogive(lengths, life.need("l50"), life.l95), **mature)
    panel.set(xlim=(0, lengths[-1]), ylim=(0, 1.03))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    caption = "Where selectivity lies to the left of maturity, the gear takes immature fish."
    return Exhibit(name="selectivity", title=title, caption=caption, figure=figure)
