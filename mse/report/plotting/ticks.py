"""A plain axis in a report's SVG, made by repeating one tick that Matplotlib has drawn."""

# Matplotlib's SVG backend has no type annotations.
# mypy: allow-untyped-calls

import io
import re
from collections.abc import Mapping
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.ticker import NullLocator

from mse.utils.arrays import Floats

_NUMERAL = re.compile(r"[−-]?[\d.,]+%?")  # all of these stand on the same baseline
_SEGMENT = re.compile(r"M (\S+) (\S+)\s+L (\S+) (\S+)\s*")


class _Look(NamedTuple):
    """A tick's CSS styles, and the places of its mark's ends and its label, from its foot."""

    grid: str | None
    mark: str
    label: str
    ends: Floats
    anchor: Floats


_looks: dict[str, _Look | None] = {}


def draw_plain_ticks(axis: Axis, settings: Mapping[Any, Any], renderer: Any) -> bool:
    """Draw an axis that has no ticks yet, and say whether it was plain enough to be drawn."""
    if not (
        hasattr(renderer, "add_labels")
        and axis.get_visible()
        and axis.get_scale() == "linear"
        and isinstance(axis.get_minor_locator(), NullLocator)
        and not axis.get_label_text()
    ):
        return False
    values, formatter = axis.get_majorticklocs(), axis.get_major_formatter()
    low, high = sorted(axis.get_view_interval())
    slack = 1e-10 * (high - low)
    in_view = np.flatnonzero((low - slack <= values) & (values <= high + slack))
    every = formatter.format_ticks(values.tolist())
    labels = [str(every[each]) for each in in_view]
    if not labels or formatter.get_offset() or not all(map(_NUMERAL.fullmatch, labels)):
        return False
    key = repr((type(axis), settings, axis.get_tick_params()))
    if key not in _looks:
        _looks[key] = _look(axis, low)
    if (look := _looks[key]) is None:
        return False
    renderer.open_group("matplotlib.axis", axis.get_gid())
    if look.grid:
        ends = [_places(axis, "grid", values[in_view], side) for side in (0, 1)]
        renderer.add_segments(np.stack(ends, axis=1), look.grid)
    feet = _places(axis, "tick1", values[in_view], 0)
    renderer.add_segments(feet[:, None] + look.ends, look.mark)
    renderer.add_labels(labels, feet + look.anchor, look.label)
    renderer.close_group("matplotlib.axis")
    return True


def _places(axis: Any, part: str, values: Any, side: int) -> Floats:
    """Return where some values lie on the figure, along one side of the panel."""
    points = np.full((len(values), 2), float(side))
    points[:, "xy".index(axis.axis_name)] = values
    transform = getattr(axis.axes, f"get_{axis.axis_name}axis_transform")(part)
    return np.asarray(transform.transform(points))


def _look(axis: Axis, value: float) -> _Look | None:
    """Return how Matplotlib draws a tick, if as one mark, one level label and any grid line."""
    tick = axis.majorTicks[0]
    axis.reset_ticks()
    tick.update_position(value)
    tick.label1.set_text("0")
    file = io.StringIO()
    renderer = RendererSVG(0, 0, file)
    tick.draw(renderer)
    renderer.finalize()
    root = ElementTree.fromstring(file.getvalue())
    paths, marks, texts = (root.findall(f".//{{*}}{tag}") for tag in ("path", "use", "text"))
    lines = [found for each in paths if (found := _SEGMENT.fullmatch(each.attrib["d"]))]
    has_grid = tick.gridline.get_visible()
    if (
        not len(marks) == len(texts) == len(paths) - has_grid == len(lines) - has_grid == 1
        or tick.tick2line.get_visible()
        or tick.label2.get_visible()
        or tick.label1.get_rotation()
        or "x" not in texts[0].attrib
    ):
        return None
    foot, anchor = (np.array([e.attrib["x"], e.attrib["y"]], float) for e in (*marks, *texts))
    upward = (1, -1)  # SVG counts down the page
    return _Look(
        paths[0].attrib["style"] if has_grid else None,
        marks[0].attrib["style"],
        texts[0].attrib["style"],
        np.array(lines[-1].groups(), float).reshape(2, 2) * upward,
        (anchor - foot) * upward,
    )
