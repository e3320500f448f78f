"""The values that a page shows when the pointer is over a figure."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, PercentFormatter

from mse.utils.arrays import Floats
from mse.utils.formatting import significant

_MOST_POINTS = 120
_THINNEST = 0.9  # thinner lines are examples, error bars and reference levels


def hover_values(figure: Figure) -> list[list[dict[str, Any]]]:
    """Return each panel's series: a name, any strategy, and points as [x, y, text] on the page."""
    names = {
        _look(handle): text.get_text().replace("\n", " ").replace(r"\$", "$")
        for legend in figure.legends
        for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True)
        if isinstance(handle, Line2D)
    }
    return [list(_series(figure, panel, names)) for panel in figure.axes]


def _look(line: Line2D) -> str:
    return line.get_gid() or to_hex(line.get_color())


def _series(figure: Figure, panel: Axes, names: dict[str, str]) -> Iterator[dict[str, Any]]:
    across, up = cache(_speller(panel.xaxis)), _speller(panel.yaxis)  # series share their years
    heading = (
        (panel.get_title(loc="left") or panel.get_title()).replace("\n", " ").replace(r"\$", "$")
    )
    has_rows = _labels(panel.yaxis) is not None

    def series(
        gid: str | None, name: str, points: Floats, texts: list[str] | None = None
    ) -> dict[str, Any]:
        if texts is None:
            texts = [
                f"{up(y)}: {across(x)}" if has_rows else f"{up(y)} at {across(x)}"
                for x, y in points.tolist()
            ]
        places = panel.transData.transform(points) * 72 / figure.dpi
        top = 72 * float(figure.get_figheight())
        shown = [
            [round(x), round(top - y), text]
            for (x, y), text in zip(places.tolist(), texts, strict=True)
            if math.isfinite(x + y)
        ]
        label = ", ".join(dict.fromkeys(filter(None, (heading, name))))
        return {"name": label, "strategy": (gid or "").rpartition("-")[2], "points": shown}

    for line in panel.lines:
        points = np.asarray(line.get_xydata(), np.float64)
        is_marked = line.get_marker() not in ("None", "", None)
        is_curve = (
            line.get_linewidth() > _THINNEST and np.isfinite(points).all() and len(points) > 2
        )
        if line.get_transform() is panel.transData and len(points) and (is_marked or is_curve):
            yield series(line.get_gid(), names.get(_look(line), ""), _thinned(points))
    for each in panel.collections:
        if isinstance(each, PathCollection):
            yield series(each.get_gid(), "", _thinned(np.asarray(each.get_offsets(), np.float64)))
        elif isinstance(each, PolyCollection) and len(each.get_paths()) == 1:
            corners = np.asarray(each.get_paths()[0].vertices, np.float64)
            corners = corners[np.lexsort(corners.T[::-1])]
            xs, first, counts = np.unique(corners[:, 0], return_index=True, return_counts=True)
            spans = np.column_stack([xs, corners[first, 1], corners[first + counts - 1, 1]])
            spans = spans[:: math.ceil(len(corners) / _MOST_POINTS * 2)]
            texts = [f"{up(low)} to {up(high)} at {across(x)}" for x, low, high in spans.tolist()]
            yield series(each.get_gid(), "", spans[:, ::2], texts)
    for bars in panel.containers:
        boxes = np.array(
            [each.get_bbox().extents for each in getattr(bars, "patches", ())]
        ).reshape(-1, 4)
        middles = (boxes[:, :2] + boxes[:, 2:]) / 2
        is_lying = getattr(bars, "orientation", "") == "horizontal"
        tips = [boxes[:, 2], middles[:, 1]] if is_lying else [middles[:, 0], boxes[:, 3]]
        yield series(None, "", _thinned(np.column_stack(tips)))


def _thinned(points: Floats) -> Floats:
    return points[:: math.ceil(len(points) / _MOST_POINTS) or 1]


def _labels(axis: Axis) -> dict[float, str] | None:
    """Return the names along an axis that has names, and not numbers."""
    if not isinstance(axis.get_major_locator(), FixedLocator):
        return None
    ticks = axis.get_majorticklocs().tolist()
    texts = [each.replace("\n", " ") for each in axis.get_major_formatter().format_ticks(ticks)]
    is_counted = ticks == list(range(len(ticks)))
    return dict(zip(ticks, texts, strict=True)) if ticks and is_counted else None


def _speller(axis: Axis) -> Callable[[float], str]:
    if labels := _labels(axis):
        return lambda value: labels[min(labels, key=lambda tick: abs(tick - value))]
    if isinstance(formatter := axis.get_major_formatter(), PercentFormatter):
        return lambda value: f"{100 * value / formatter.xmax:.1f}%"
    # A year has no thousands mark.
    return lambda value: f"{value:.0f}" if 1800 <= value <= 2200 else significant(value, 3)
