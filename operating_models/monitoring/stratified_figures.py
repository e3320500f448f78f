"""The stratified survey's own figures: where its effort went, and a map of the reef."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.patches import Patch

import mse
from mse.plotting.reef_map import reef_map
from mse.plotting.style import key, panels
from mse.utils.arrays import evenly_spaced
from mse.utils.formatting import case_title

# Paul Tol's light scheme: safe for colour-blind readers, and pale enough to carry black marks.
_COLOURS = ("#77aadd", "#ee8866", "#eedd88", "#ffaabb", "#99ddff", "#44bb99", "#dddddd", "#aaaa00")
_MOST_SHOWN = 4


def _colours(strata: int) -> list[str]:
    return [_COLOURS[each % len(_COLOURS)] for each in range(strata)]


def _strata_legend(strata: int) -> dict[str, Artist]:
    return {f"Stratum {h}": Patch(color=colour) for h, colour in enumerate(_colours(strata), 1)}


def allocation(results: mse.Results, strategies: Sequence[str]) -> list[mse.Exhibit]:
    """Return the mean cells sampled in each stratum, survey by survey."""
    names = [name for name in results.trajectories.columns if name.startswith("cells_stratum_")]
    table = results.trajectories.filter([*results.varied, "strategy", "year", "managed", *names])
    managed_years = table["year"].where(table["managed"])
    by_case = [table[name] for name in (*results.varied, "strategy")]
    table = table.assign(_start=managed_years.groupby(by_case, observed=True).transform("min"))
    table = table[table[names].sum(axis=1) > 0]
    cases = [case for case in results.cases if len(results.select(table, case))]
    shown = {}
    for name, case in itertools.product(
        evenly_spaced(strategies, _MOST_SHOWN), evenly_spaced(cases, _MOST_SHOWN)
    ):
        if len(rows := results.select(table, case, name)):
            shown[", ".join(filter(None, (name, case_title(case))))] = rows
    if not shown:
        return []
    title = "How were the survey's cells shared among the strata?"
    start: dict[str, Any] = {"color": "black", "linewidth": 0.8, "linestyle": ":"}
    legend = _strata_legend(len(names)) | {"Management starts": key(**start)}
    figure, axes = panels(
        title, "", list(shown), xlabel="Year", ylabel="Cells in a survey", legend=legend, height=1.4
    )
    for panel, rows in zip(axes, shown.values(), strict=True):
        means = rows.groupby("year")[names].mean().fillna(0)
        # Each survey is a step, so that even a single one has a width.
        years = means.index.to_numpy()
        edges = np.append(years, years[-1] + 1)
        heights = np.vstack([means, means.tail(1)]).T
        panel.stackplot(edges, heights, colors=_colours(len(names)), step="post", linewidth=0)
        if rows["_start"].notna().any():
            panel.axvline(rows["_start"].min(), **start)
        panel.margins(x=0)
    caption = (
        "Means over replicates; each step lasts until the next survey. Strata are numbered from "
        "the shore, and each panel has its own scale."
    )
    if max(len(cases), len(strategies)) > _MOST_SHOWN:
        caption += (
            f" At most {_MOST_SHOWN} cases and strategies are drawn; the trajectories hold all."
        )
    return [mse.Exhibit(name="allocation", title=title, caption=caption, figure=figure)]


def reef_maps(results: mse.Results) -> list[mse.Exhibit]:
    """Return a map for each survey whose cells were kept."""
    if "cell_stratum" not in results.snapshots:
        return []
    cells = results.snapshots.dropna(subset="cell_stratum")
    surveys = cells.groupby([*results.varied, "strategy", "monitor"], observed=True, sort=False)
    return [
        _reef_map(rows, f"reef-map-{number}", results.varied)
        for number, (_, rows) in enumerate(surveys, 1)
    ]


def _reef_map(cells: pd.DataFrame, name: str, varied: Sequence[str]) -> mse.Exhibit:
    seen, first = cells["cell_biomass_seen"].to_numpy(), cells.head(1).to_dict("records")[0]
    strata = int(cells["cell_stratum"].max())
    dot: dict[str, Any] = {
        "marker": "o",
        "linestyle": "none",
        "color": "black",
        "markeredgewidth": 0.5,
    }
    marks: dict[str, tuple[Any, dict[str, Any]]] = {
        f"Sampled, no fish seen ({np.sum(seen == 0):,})": (seen == 0, {"markerfacecolor": "white"}),
        f"Sampled, fish seen ({np.sum(seen > 0):,})": (seen > 0, {}),
    }
    legend = _strata_legend(strata)
    legend |= {label: key(**dot, **fill) for label, (_, fill) in marks.items()}
    title = "Where on the reef did the divers go?"
    case = case_title({each: first[each] for each in varied})
    which = (first["strategy"], case, f"replicate {first['replicate']}", f"year {first['year']}")
    subtitle = ", ".join(filter(None, which))
    drawn = reef_map(title, subtitle, cells, "cell_stratum", _colours(strata), legend)
    for chosen, fill in marks.values():
        place = (drawn.x[chosen], drawn.y[chosen])
        drawn.panel.plot(*place, markersize=1.2 * drawn.cell_size, **dot, **fill)
    return mse.Exhibit(name=name, title=title, caption=drawn.caption, figure=drawn.figure)
