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
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, PercentFormatter

from mse.utils.arrays import Floats
from mse.utils.formatting import significant

_MOST_POINTS = 120  # of one series, to keep the page small
_POINTS_PER_INCH = 72
_THINNEST = 0.9  # thinner lines are examples, error bars and reference levels


def hover_values(figure: Figure) -> list[list[dict[str, Any]]]:
    """Return each panel's series: a name, any strategy, and points as [x, y, text] on the page."""
    names = {
        _look(handle): _as_typed(text.get_text())
        for legend in figure.legends
        for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True)
        if isinstance(handle, Line2D)
    }
    return [list(_series(figure, panel, names)) for panel in figure.axes]


def _as_typed(text: str) -> str:
    """Undo the wrapping and escaping of `style.plain`."""
    return text.replace("\n", " ").replace(r"\$", "$")


def _look(line: Line2D) -> str:
    """Return what a line shares with its entry in the legend."""
    return line.get_gid() or to_hex(line.get_color())


def _series(figure: Figure, panel: Axes, names: dict[str, str]) -> Iterator[dict[str, Any]]:
    """Yield a panel's lines, points, bands and bars. `names` has the legend's text by `_look`."""
    x_text = cache(_formatter(panel.xaxis))  # cached, because series share their years
    y_text = _formatter(panel.yaxis)
    heading = _as_typed(panel.get_title(loc="left") or panel.get_title())
    has_rows = _labels(panel.yaxis) is not None

    def point_text(x: float, y: float) -> str:
        if has_rows:
            return f"{y_text(y)}: {x_text(x)}"
        return f"{y_text(y)} at {x_text(x)}"

    def series(
        gid: str | None, name: str, points: Floats, texts: list[str] | None = None
    ) -> dict[str, Any]:
        if texts is None:
            texts = [point_text(x, y) for x, y in points.tolist()]
        places = panel.transData.transform(points) * _POINTS_PER_INCH / figure.dpi
        top = _POINTS_PER_INCH * float(figure.get_figheight())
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
    for collection in panel.collections:
        if isinstance(collection, PathCollection):
            points = np.asarray(collection.get_offsets(), np.float64)
            yield series(collection.get_gid(), "", _thinned(points))
        elif isinstance(collection, PolyCollection) and len(collection.get_paths()) == 1:
            spans = _band_spans(collection)
            texts = [
                f"{y_text(low)} to {y_text(high)} at {x_text(x)}" for x, low, high in spans.tolist()
            ]
            upper_edge = spans[:, [0, 2]]
            yield series(collection.get_gid(), "", upper_edge, texts)
    for bars in panel.containers:
        yield series(None, "", _thinned(_bar_tips(bars)))


def _band_spans(band: PolyCollection) -> Floats:
    """Return rows of x, the lowest y and the highest y, at intervals along a shaded band."""
    corners = np.asarray(band.get_paths()[0].vertices, np.float64)
    corners = corners[np.lexsort(corners.T[::-1])]  # by x, and then by y
    xs, first, counts = np.unique(corners[:, 0], return_index=True, return_counts=True)
    spans = np.column_stack([xs, corners[first, 1], corners[first + counts - 1, 1]])
    return spans[:: math.ceil(len(corners) / _MOST_POINTS * 2)]


def _bar_tips(bars: Container) -> Floats:
    """Return the middle of the far end of each bar. Error bars have no patches, and give none."""
    extents = [bar.get_bbox().extents for bar in getattr(bars, "patches", ())]
    left, bottom, right, top = np.array(extents).reshape(-1, 4).T
    if getattr(bars, "orientation", "") == "horizontal":
        return np.column_stack([right, (bottom + top) / 2])
    return np.column_stack([(left + right) / 2, top])


def _thinned(points: Floats) -> Floats:
    return points[:: math.ceil(len(points) / _MOST_POINTS) or 1]


def _labels(axis: Axis) -> dict[float, str] | None:
    """Return the names along an axis that has names, and not numbers."""
    if not isinstance(axis.get_major_locator(), FixedLocator):
        return None
    ticks = axis.get_majorticklocs().tolist()
    texts = [text.replace("\n", " ") for text in axis.get_major_formatter().format_ticks(ticks)]
    is_counted = ticks == list(range(len(ticks)))
    return dict(zip(ticks, texts, strict=True)) if ticks and is_counted else None


def _formatter(axis: Axis) -> Callable[[float], str]:
    """Return a function that writes a value on an axis as a name, a percentage or a number."""
    labels = _labels(axis)
    if labels:
        return lambda value: labels[min(labels, key=lambda tick: abs(tick - value))]
    formatter = axis.get_major_formatter()
    if isinstance(formatter, PercentFormatter):
        return lambda value: f"{100 * value / formatter.xmax:.1f}%"
    # A year has no thousands mark.
    return lambda value: f"{value:.0f}" if 1800 <= value <= 2200 else significant(value, 3)
