"""The app's own figures: the data, the stock over its lengths, and the estimators together."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mse.biology.fishery import Selectivity
from mse.biology.life_history import LifeHistory, ogive
from mse.core.data import Data
from mse.core.findings import Findings
from mse.plotting import svg
from mse.plotting.style import DASHED, DOTTED, INK, StrategyStyle, key, panels, styled
from mse.utils.arrays import Floats
from mse.utils.formatting import QUANTITY_NAMES

_BARS: dict[str, Any] = {"color": "#c3cbd4", "linewidth": 0}
_MOST_SERIES, _MOST_CLASSES = 8, 60


def address_of(figure: Figure) -> str:
    """Return a figure as the address of an image, which can run no script."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.draw(figure)).decode()}"


def series_of(data: Data) -> dict[str, Floats]:
    """Return each yearly series that the data hold, by its heading."""
    found = {"Catch": data.catch} | {f"Catch: {k}": each.catch for k, each in data.fleets.items()}
    found["Effort"] = data.effort
    found |= {f"Index: {name}": values for name, values, _ in data.all_indices()}
    for mean in data.mean_lengths:
        own = found.setdefault(f"Mean length: {mean.source}", np.full(len(data.years), np.nan))
        own[data.years == mean.year] = mean.mean
    for what, samples in (("measured", data.lengths), ("aged", data.ages)):
        fish = [sum(e.counts.sum() for e in samples if e.year == year) for year in data.years]
        found[f"Fish {what}"] = np.where(np.array(fish) > 0, fish, np.nan)
    return {name: each for name, each in found.items() if np.isfinite(each).any()}


def _length_bars(data: Data) -> tuple[Floats, Floats]:
    """Return all years' fish in common classes, as a share of the commonest, and the edges."""
    lengths, counts, widths = (
        np.concatenate([getattr(each, name) for each in data.lengths])
        for name in ("lengths", "counts", "widths")
    )
    low, high, own = (lengths - widths / 2).min(), (lengths + widths / 2).max(), widths.max()
    rough = (high - low) / _MOST_CLASSES or 1.0
    # A whole number of the files' own classes, or some bars would hold more of them than others.
    width = own * np.ceil(rough / own) if own else rough
    heights, edges = np.histogram(
        lengths, np.arange(low, high + width * 1.01, width), weights=counts
    )
    return heights / (heights.max() or 1), edges


def _whole_years(panel: Axes, years: Any) -> None:
    panel.set_xlim(min(years) - 0.8, max(years) + 0.8)
    panel.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))


@styled()
def data_figure(data: Data, unit: str | None) -> Figure | None:
    """Return each series by year, and the lengths and ages of all years together."""
    series = {k: each for k, each in series_of(data).items() if not k.startswith("Fish ")}
    series = dict(list(series.items())[:_MOST_SERIES])
    headings = [f"{name}, by year" for name in series]
    headings += [f"Fish by length{f' ({unit})' if unit else ''}, all years"] * bool(data.lengths)
    headings += ["Fish by age, all years"] * bool(data.ages)
    if not headings:
        return None
    figure, axes = panels("What was read?", "", headings, xlabel="", legend={}, most_columns=3)
    for panel, values in zip(axes, series.values(), strict=False):
        known = np.isfinite(values)
        panel.plot(data.years[known], values[known], color=INK, marker="o", markersize=3)
        panel.set_ylim(0, 1.1 * values[known].max() or 1)
        _whole_years(panel, data.years)
    if data.lengths:
        heights, edges = _length_bars(data)
        fish = sum(each.counts.sum() for each in data.lengths)
        axes[len(series)].stairs(heights * fish / (heights.sum() or 1), edges, fill=True, **_BARS)
    if data.ages:
        ages, counts = (
            np.concatenate([getattr(e, k) for e in data.ages]) for k in ("ages", "counts")
        )
        axes[-1].bar(np.arange(ages.max() + 1), np.bincount(ages, counts), **_BARS)
    return figure


@styled()
def stock_figure(
    life: LifeHistory,
    gears: Mapping[str, Selectivity],
    limit: float | None,
    data: Data | None,
    unit: str,
) -> Figure:
    """Return growth, maturity and any gears, by their labels, over the measured lengths."""
    linf = life.need("linf")
    bars = _length_bars(data) if data and data.lengths else None
    longest = max(1.15 * linf, bars[1][-1] if bars else 0)
    lengths = np.linspace(0, longest, 400)
    curves = {"Mature": ogive(lengths, life.l50, life.l95)} if life.l50 else {}
    curves |= {k: e.between(lengths, lengths + lengths[1], linf) for k, e in gears.items()}
    colours = {name: StrategyStyle(place + 1).colour for place, name in enumerate(curves)}
    legend: dict[str, Artist] = {"Fish measured": Patch(**_BARS)} if bars else {}
    legend |= {"Mean length": key(color=StrategyStyle(0).colour)} if life.k else {}
    legend |= {name: key(color=colour) for name, colour in colours.items()}
    legend |= {"linf": key(**DASHED)} | ({"Size limit": key(**DOTTED)} if limit else {})
    figure, (growth, shares) = panels(
        "Does the life history suit the fish that were measured?" if bars else "The life history",
        "",
        ["Growth", "Maturity and selectivity"],
        xlabel="",
        legend=legend,
        below=0.5,
        gap=0.8,
    )
    oldest = life.max_age or (4 / life.k if life.k else 1)
    if bars:
        shares.stairs(*bars, fill=True, **_BARS)
        growth.stairs(bars[0] * oldest / 3, bars[1], fill=True, orientation="horizontal", **_BARS)
    if life.k:
        ages = np.linspace(0, oldest, 200)
        growth.plot(ages, life.length_at(ages), color=StrategyStyle(0).colour)
    growth.axhline(linf, **DASHED)
    growth.set(xlim=(0, oldest), ylim=(0, longest), xlabel="Age (years)", ylabel=f"Length ({unit})")
    for name, curve in curves.items():
        shares.plot(lengths, curve, color=colours[name])
    shares.axvline(linf, **DASHED)
    if limit:
        shares.axvline(limit, **DOTTED)
    shares.set(xlim=(0, longest), ylim=(0, 1.05), xlabel=f"Length ({unit})", ylabel="Share")
    return figure


@styled()
def status_figure(found: Mapping[str, Findings]) -> Figure | None:
    """Return each estimator's settled status by year, against its own reference point."""
    names = ("f_over_fref", "b_over_bref")
    points = {
        (method, name): own
        for method, findings in found.items()
        for name in names
        if (
            own := [
                (s.year, s.values()[name])
                for s in findings.statuses
                if name in s.values() and not s.unsettled
            ]
        )
    }
    if not points:
        return None
    lines = {e: StrategyStyle(i).line for i, e in enumerate(dict.fromkeys(e for e, _ in points))}
    figure, axes = panels(
        "Do the estimators agree?",
        "Each is against its own reference point. Years that the data do not settle are left out.",
        [QUANTITY_NAMES[name] for name in names],
        xlabel="Year",
        legend={method: key(**line) for method, line in lines.items()},
    )
    for (method, name), own in points.items():
        axes[names.index(name)].plot(*zip(*own, strict=True), **lines[method])
    for panel in axes:
        panel.axhline(1, **DASHED)
        panel.set_ylim(bottom=0)
        _whole_years(panel, [year for own in points.values() for year, _ in own])
    return figure
