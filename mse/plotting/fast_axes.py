"""Quicker axes, ticks and SVG for a report's many panels, drawn just as Matplotlib draws them."""

import io
import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple
from xml.etree import ElementTree

import matplotlib
import numpy as np
from matplotlib.artist import allow_rasterization
from matplotlib.axes import Axes
from matplotlib.axis import Axis, Tick, XAxis, YAxis
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.offsetbox import OffsetBox
from matplotlib.textpath import text_to_path
from matplotlib.ticker import NullLocator

from mse.utils.arrays import Floats

# Matplotlib's SVG backend has no type annotations.
# mypy: allow-untyped-calls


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


_TICK_LISTS = ("majorTicks", "minorTicks")
_OF_TICKS = ("xtick.", "ytick.", "grid.", "lines.", "markers.", "path.", "font.", "text.")
_SETTINGS = [name for name in matplotlib.rcParams if name.startswith(_OF_TICKS)]


def tick_settings() -> dict[Any, Any]:
    """Return the settings in force that decide how a new tick looks."""
    return {name: matplotlib.rcParams[name] for name in _SETTINGS}


class _LazyAxis(Axis):
    """Has no ticks until some are asked for. From then on it is an ordinary axis."""

    axes: "Panel"

    @cached_property
    def majorTicks(self) -> list[Tick]:  # type: ignore[override]
        with matplotlib.rc_context(self.axes.settings):
            return super().majorTicks

    @cached_property
    def minorTicks(self) -> list[Tick]:  # type: ignore[override]
        with matplotlib.rc_context(self.axes.settings):
            return super().minorTicks

    def set_clip_path(self, path: Any, transform: Any = None) -> None:
        """Do nothing: no grid line leaves a rectangle."""

    def set_tick_params(self, *args: Any, **kwargs: Any) -> None:
        # Matplotlib keeps the parameters for later ticks, so it needs none to apply them to.
        unmade: dict[str, list[Tick]] = {name: [] for name in _TICK_LISTS if name not in vars(self)}
        vars(self).update(unmade)
        try:
            super().set_tick_params(*args, **kwargs)
        finally:
            for name in unmade:
                vars(self).pop(name, None)

    @allow_rasterization  # type: ignore[untyped-decorator]
    def draw(self, renderer: Any) -> None:
        # A tick that exists may have been restyled.
        if "majorTicks" in vars(self) or not draw_plain_ticks(self, self.axes.settings, renderer):
            super().draw(renderer)


class _XAxis(_LazyAxis, XAxis):
    pass


class _YAxis(_LazyAxis, YAxis):
    pass


class Panel(Axes):
    """Ordinary rectangular axes. Their ticks follow `settings`, however late they are made."""

    def __init__(self, figure: Figure, *args: Any, settings: dict[Any, Any], **kwargs: Any) -> None:
        self.settings = settings
        super().__init__(figure, *args, **kwargs)
        for spine in self.spines.values():
            spine.get_position()  # a spine has no place until it, or a tick, asks for one

    def _init_axis(self) -> None:
        # As in Matplotlib's guide to custom projections.
        self.xaxis, self.yaxis = _XAxis(self, clear=False), _YAxis(self, clear=False)
        for side, spine in self.spines.items():
            spine.register_axis(self.xaxis if side in ("top", "bottom") else self.yaxis)


# Matplotlib's SVG backend has no type annotations.
# mypy: allow-untyped-calls


# Matplotlib forgets these sizes after each figure.
_text_size = lru_cache(4096)(text_to_path.get_text_width_height_descent)


def svg_file(figure: Figure) -> bytes:
    """Return a figure as SVG. Use it under `styled()`, since sizes are kept for the next one."""
    file, canvas = io.BytesIO(), figure.canvas
    try:
        _Canvas(figure).print_figure(file, format="svg")
    finally:
        figure.set_canvas(canvas)
    return file.getvalue()


class _Canvas(FigureCanvasSVG):
    def print_svg(self, filename: Any, **_: Any) -> None:
        figure, text = self.figure, io.StringIO()
        dpi, figure.dpi = figure.dpi, 72  # print_figure puts it back
        width, height = figure.get_size_inches()
        metadata = {"Date": None, "Creator": None}
        svg = _Renderer(72 * width, 72 * height, text, image_dpi=dpi, metadata=metadata)
        renderer: Any = MixedModeRenderer(figure, width, height, dpi, svg)
        with ExitStack() as undo:
            # Each of a legend's nested boxes would measure all that it holds again.
            for box in (each for legend in figure.legends for each in legend.findobj(OffsetBox)):
                vars(box)["get_bbox"] = cache(box.get_bbox)
                undo.callback(vars(box).pop, "get_bbox")
            figure.draw(renderer)
        svg.finalize()
        filename.write(text.getvalue().encode())


class _Renderer(RendererSVG):
    """Also takes ticks in bulk, placed in points from the figure's lower left corner."""

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> Any:
        return _text_size(s, prop.copy(), ismath)

    def add_segments(self, ends: Floats, style: str) -> None:
        path = (
            f"M {x:f} {self.height - y:f} L {to_x:f} {self.height - to_y:f}"
            for (x, y), (to_x, to_y) in ends.tolist()
        )
        self.writer.element("path", d=" ".join(path), style=style)

    def add_labels(self, labels: Sequence[str], places: Floats, style: str) -> None:
        for label, (x, y) in zip(labels, places.tolist(), strict=True):
            self.writer.element("text", label, style=style, x=f"{x:f}", y=f"{self.height - y:f}")
