"""Matplotlib's SVG output, without measuring anything twice."""

# Matplotlib's SVG backend has no type annotations.
# mypy: allow-untyped-calls

import io
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache, lru_cache
from typing import Any

from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.offsetbox import OffsetBox
from matplotlib.textpath import text_to_path

from mse.utils.arrays import Floats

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
