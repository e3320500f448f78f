"""The stratified survey's own figures: where its effort went, and a map of the reef."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.patches import Patch

import mse
from mse.plotting.reef_map import reef_map
from mse.plotting.style import key, panels
from mse.utils.arrays import evenly_spaced
from mse.utils.formatting import case_title

# Paul Tol's light scheme: safe for colour-blind readers, and pale enough to carry black marks.
_COLOURS = ("#77aadd", "#ee8866", "#eedd88", "#ffaabb", "#99ddff", "#44bb99", "#dddddd", "#aaaa00")
_MOST_SHOWN = 4  # cases, and strategies
_START_LINE: dict[str, Any] = {"color": "black", "linewidth": 0.8, "linestyle": ":"}
_DOT: dict[str, Any] = {
    "marker": "o",
    "linestyle": "none",
    "color": "black",
    "markeredgewidth": 0.5,
}


def allocation(
    results: mse.Results,
    strategies: Sequence[str],
    real_names: Mapping[tuple[int, str], Sequence[str]],
) -> list[mse.Exhibit]:
    """Return a figure of the mean cells sampled in each stratum, survey by survey.

    `real_names` has the strata of any real survey, by the position of a case and a strategy.
    """
    strata = [name for name in results.trajectories.columns if name.startswith("cells_stratum_")]
    surveys = _survey_years(results, strata)
    cases = [case for case in results.cases if len(results.select(surveys, case))]
    rows_by_panel = {}
    names_by_panel = {}
    for strategy in evenly_spaced(strategies, _MOST_SHOWN):
        for case in evenly_spaced(cases, _MOST_SHOWN):
            rows = results.select(surveys, case, strategy)
            if len(rows):
                heading = _joined(strategy, case_title(case))
                rows_by_panel[heading] = rows
                own_names = real_names.get((results.cases.index(case), strategy))
                count = int(rows[strata].notna().any().sum())
                names_by_panel[heading] = own_names or _numbered(count)
    if not rows_by_panel:
        return []

    # A stratum keeps its colour, though two surveys may list their strata in other orders.
    colours = _colours_by_name(name for names in names_by_panel.values() for name in names)
    title = "How were the survey's cells shared among the strata?"
    figure, axes = panels(
        title,
        "",
        list(rows_by_panel),
        xlabel="Year",
        ylabel="Cells in a survey",
        legend=_strata_legend(colours) | {"Management starts": key(**_START_LINE)},
        height=1.4,
    )
    for panel, (heading, rows) in zip(axes, rows_by_panel.items(), strict=True):
        names = names_by_panel[heading]
        _draw_allocation(panel, rows, strata[: len(names)], [colours[name] for name in names])
    caption = (
        "Means over replicates; each step lasts until the next survey. Each panel has its own "
        "scale, and stacks the strata from the first upwards."
    )
    if not any(real_names.values()):
        caption += " Strata are numbered from the shore."
    if max(len(cases), len(strategies)) > _MOST_SHOWN:
        caption += (
            f" At most {_MOST_SHOWN} cases and strategies are drawn; the trajectories hold all."
        )
    return [mse.Exhibit(name="allocation", title=title, caption=caption, figure=figure)]


def _survey_years(results: mse.Results, strata: list[str]) -> pd.DataFrame:
    """Return the trajectories' years with a survey, and the first managed year as `_start`."""
    table = results.trajectories.filter([*results.varied, "strategy", "year", "managed", *strata])
    managed_years = table["year"].where(table["managed"])
    by_case = [table[name] for name in (*results.varied, "strategy")]
    table = table.assign(_start=managed_years.groupby(by_case, observed=True).transform("min"))
    return table[table[strata].sum(axis=1) > 0]


def _draw_allocation(
    panel: Axes, rows: pd.DataFrame, strata: list[str], colours: list[str]
) -> None:
    means = rows.groupby("year")[strata].mean().fillna(0)
    # Each survey is a step, so that even a single one has a width.
    years = means.index.to_numpy()
    edges = np.append(years, years[-1] + 1)
    heights = np.vstack([means, means.tail(1)]).T
    panel.stackplot(edges, heights, colors=colours, step="post", linewidth=0)
    if rows["_start"].notna().any():
        panel.axvline(rows["_start"].min(), **_START_LINE)
    panel.margins(x=0)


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
    """Return a map of the strata, with a dot on each cell that one survey sampled."""
    seen = cells["cell_biomass_seen"].to_numpy()  # NaN where the divers did not go
    is_empty = seen == 0
    has_fish = seen > 0
    open_dot = _DOT | {"markerfacecolor": "white"}
    colours = _colours_by_name(_numbered(int(cells["cell_stratum"].max())))
    legend = _strata_legend(colours)
    legend[f"Sampled, no fish seen ({is_empty.sum():,})"] = key(**open_dot)
    legend[f"Sampled, fish seen ({has_fish.sum():,})"] = key(**_DOT)

    title = "Where on the reef did the divers go?"
    survey = cells.head(1).to_dict("records")[0]
    subtitle = _joined(
        survey["strategy"],
        case_title({setting: survey[setting] for setting in varied}),
        f"replicate {survey['replicate']}",
        f"year {survey['year']}",
    )
    drawn = reef_map(title, subtitle, cells, "cell_stratum", list(colours.values()), legend)
    for chosen, dot in ((is_empty, open_dot), (has_fish, _DOT)):
        drawn.panel.plot(drawn.x[chosen], drawn.y[chosen], markersize=1.2 * drawn.cell_size, **dot)
    return mse.Exhibit(name=name, title=title, caption=drawn.caption, figure=drawn.figure)


def _numbered(count: int) -> list[str]:
    return [f"Stratum {number}" for number in range(1, count + 1)]


def _colours_by_name(strata: Iterable[str]) -> dict[str, str]:
    """Return a colour for each stratum. A real survey's many strata reuse them, ever darker."""
    colours = {}
    for place, name in enumerate(dict.fromkeys(strata)):
        rounds, position = divmod(place, len(_COLOURS))
        red, green, blue = np.multiply(to_rgb(_COLOURS[position]), 0.6 ** (rounds % 3))
        colours[name] = to_hex((red, green, blue))
    return colours


def _strata_legend(colours: Mapping[str, str]) -> dict[str, Artist]:
    return {name: Patch(color=colour) for name, colour in colours.items()}


def _joined(*parts: str) -> str:
    """Join the parts of a title that are not empty."""
    return ", ".join(part for part in parts if part)
