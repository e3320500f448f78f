"""Quicker axes, ticks and SVG for a report's many panels, drawn just as Matplotlib draws them.

Matplotlib makes several objects for each tick, which is much of the time that a report takes. Here
it draws one tick of each style, and that tick's SVG is repeated along the axis.

This relies on private parts of Matplotlib: `Axes._init_axis`, the way in which an axis makes and
keeps its lists of ticks, the SVG renderer's `writer` and `height`, and the SVG of a tick. So use it
only through `mse.plotting.backend`, which falls back to the public interface.
"""

# Matplotlib's SVG backend has no type annotations.
# mypy: allow-untyped-calls

import io
import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple
from xml.etree import ElementTree

import matplotlib.style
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

_POINTS_PER_INCH = 72
_TICK_LISTS = ("majorTicks", "minorTicks")
_TICK_PREFIXES = ("xtick.", "ytick.", "grid.", "lines.", "markers.", "path.", "font.", "text.")
_TICK_SETTINGS = [name for name in matplotlib.rcParams if name.startswith(_TICK_PREFIXES)]
_NUMERAL = re.compile(r"[−-]?[\d.,]+%?")  # all of these stand on the same baseline
_SEGMENT = re.compile(r"M (\S+) (\S+)\s+L (\S+) (\S+)\s*")


def add_panel(figure: Figure, box: tuple[float, float, float, float]) -> Axes:
    """Add a `Panel` to a figure, with the settings for ticks that are now in force."""
    settings: dict[Any, Any] = {name: matplotlib.rcParams[name] for name in _TICK_SETTINGS}
    return figure.add_axes(Panel(figure, box, settings=settings))


def svg_file(figure: Figure) -> bytes:
    """Return a figure as SVG. Use it under `styled()`, since sizes are kept for the next one."""
    file = io.BytesIO()
    usual_canvas = figure.canvas
    try:
        _Canvas(figure).print_figure(file, format="svg")
    finally:
        figure.set_canvas(usual_canvas)
    return file.getvalue()


def draws_a_trial_figure() -> bool:
    """Draw a small figure that uses every private part, and say whether its ticks came out."""
    with matplotlib.style.context(["default", {"svg.fonttype": "none"}]):
        figure = Figure()
        panel = add_panel(figure, (0.1, 0.1, 0.8, 0.8))
        panel.grid()
        panel.xaxis.set_major_formatter("{x:.0%}")  # plain, so drawn here
        panel.set_yticks([0.5], ["half"])  # not plain, so left to Matplotlib
        figure.legend(panel.plot([0, 1]), ["line"])
        svg = svg_file(figure)
    texts = {text.text for text in ElementTree.fromstring(svg).findall(".//{*}text")}
    return isinstance(panel.xaxis, _LazyAxis) and texts >= {"0%", "100%", "half", "line"}


class Panel(Axes):
    """Ordinary rectangular axes. Their ticks follow `settings`, however late they are made."""

    def __init__(self, figure: Figure, *args: Any, settings: dict[Any, Any], **kwargs: Any) -> None:
        self.settings = settings
        super().__init__(figure, *args, **kwargs)
        for spine in self.spines.values():
            spine.get_position()  # a spine has no place until it, or a tick, asks for one

    def _init_axis(self) -> None:
        # As in Matplotlib's guide to custom projections.
        self.xaxis = _XAxis(self, clear=False)
        self.yaxis = _YAxis(self, clear=False)
        for side, spine in self.spines.items():
            spine.register_axis(self.xaxis if side in ("top", "bottom") else self.yaxis)


class _LazyAxis(Axis):
    """Has no ticks until some are asked for. From then on it is an ordinary axis."""

    axes: Panel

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
        if "majorTicks" in vars(self) or not _draw_plain_ticks(self, self.axes.settings, renderer):
            super().draw(renderer)


class _XAxis(_LazyAxis, XAxis):
    pass


class _YAxis(_LazyAxis, YAxis):
    pass


class _TickLook(NamedTuple):
    """A tick's CSS styles, and the places of its mark's ends and its label, from its foot."""

    grid_style: str | None
    mark_style: str
    label_style: str
    mark_ends: Floats
    label_anchor: Floats


# By the kind of axis and its settings. None marks a tick that is too elaborate to repeat.
_tick_looks: dict[str, _TickLook | None] = {}


def _draw_plain_ticks(axis: Axis, settings: Mapping[Any, Any], renderer: Any) -> bool:
    """Draw an axis that has no ticks yet, and say whether it was plain enough to be drawn."""
    if not (
        hasattr(renderer, "add_labels")
        and axis.get_visible()
        and axis.get_scale() == "linear"
        and isinstance(axis.get_minor_locator(), NullLocator)
        and not axis.get_label_text()
    ):
        return False

    values = axis.get_majorticklocs()
    formatter = axis.get_major_formatter()
    low, high = sorted(axis.get_view_interval())
    slack = 1e-10 * (high - low)  # rounding must not lose a tick at the end of the axis
    in_view = np.flatnonzero((low - slack <= values) & (values <= high + slack))
    all_labels = formatter.format_ticks(values.tolist())
    labels = [str(all_labels[position]) for position in in_view]
    if not labels or formatter.get_offset() or not all(map(_NUMERAL.fullmatch, labels)):
        return False

    key = repr((type(axis), settings, axis.get_tick_params()))
    if key not in _tick_looks:
        _tick_looks[key] = _look_of_one_tick(axis, low)
    look = _tick_looks[key]
    if look is None:
        return False

    renderer.open_group("matplotlib.axis", axis.get_gid())
    if look.grid_style:
        ends = [_places(axis, "grid", values[in_view], side) for side in (0, 1)]
        renderer.add_segments(np.stack(ends, axis=1), look.grid_style)
    feet = _places(axis, "tick1", values[in_view], 0)
    renderer.add_segments(feet[:, None] + look.mark_ends, look.mark_style)
    renderer.add_labels(labels, feet + look.label_anchor, look.label_style)
    renderer.close_group("matplotlib.axis")
    return True


def _places(axis: Any, part: str, values: Any, side: int) -> Floats:
    """Return where some values lie on the figure, along one side of the panel."""
    points = np.full((len(values), 2), float(side))
    points[:, "xy".index(axis.axis_name)] = values
    transform = getattr(axis.axes, f"get_{axis.axis_name}axis_transform")(part)
    return np.asarray(transform.transform(points))


def _look_of_one_tick(axis: Axis, value: float) -> _TickLook | None:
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
    paths = root.findall(".//{*}path")  # any grid line, and then the shape of the mark
    marks = root.findall(".//{*}use")
    texts = root.findall(".//{*}text")
    segments = list(filter(None, (_SEGMENT.fullmatch(path.attrib["d"]) for path in paths)))
    has_grid = tick.gridline.get_visible()
    expected_paths = 2 if has_grid else 1
    if not (len(marks) == len(texts) == 1 and len(paths) == len(segments) == expected_paths):
        return None
    mark = marks[0].attrib
    label = texts[0].attrib
    has_far_side = tick.tick2line.get_visible() or tick.label2.get_visible()
    if has_far_side or tick.label1.get_rotation() or "x" not in label:
        return None

    foot = np.array([mark["x"], mark["y"]], float)
    anchor = np.array([label["x"], label["y"]], float)
    upward = (1, -1)  # SVG counts down the page
    return _TickLook(
        grid_style=paths[0].attrib["style"] if has_grid else None,
        mark_style=mark["style"],
        label_style=label["style"],
        mark_ends=np.array(segments[-1].groups(), float).reshape(2, 2) * upward,
        label_anchor=(anchor - foot) * upward,
    )


class _Canvas(FigureCanvasSVG):
    """Draws a figure with `_Renderer`."""

    def print_svg(self, filename: Any, **_: Any) -> None:
        figure = self.figure
        image_dpi = figure.dpi
        figure.dpi = _POINTS_PER_INCH  # print_figure puts it back
        width, height = figure.get_size_inches()
        text = io.StringIO()
        svg = _Renderer(
            _POINTS_PER_INCH * width,
            _POINTS_PER_INCH * height,
            text,
            image_dpi=image_dpi,
            metadata={"Date": None, "Creator": None},
        )
        renderer: Any = MixedModeRenderer(figure, width, height, image_dpi, svg)
        with ExitStack() as undo:
            # Each of a legend's nested boxes would measure all that it holds again.
            for legend in figure.legends:
                for box in legend.findobj(OffsetBox):
                    vars(box)["get_bbox"] = cache(box.get_bbox)
                    undo.callback(vars(box).pop, "get_bbox")
            figure.draw(renderer)
        svg.finalize()
        filename.write(text.getvalue().encode())


# Matplotlib forgets these sizes after each figure.
_text_size = lru_cache(4096)(text_to_path.get_text_width_height_descent)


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
