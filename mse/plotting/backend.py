"""Axes and SVG from Matplotlib: the quick way if it is allowed and works, or else the public way.

The quick way is `fast_axes`, which relies on private parts of Matplotlib. Only this module imports
it. Both ways give the same picture.
"""

import io
from functools import cache

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mse.utils.libraries import private_parts_allowed

# A panel's left, bottom, width and height, as shares of its figure.
Box = tuple[float, float, float, float]


def add_panel(figure: Figure, box: Box) -> Axes:
    """Add axes to a figure. Their ticks keep the settings now in force, whenever they are drawn."""
    if _use_fast_axes():
        from mse.plotting import fast_axes

        return fast_axes.add_panel(figure, box)

    panel = figure.add_axes(box)
    for axis in (panel.xaxis, panel.yaxis):
        # Asking for the first tick makes it now, and later ticks copy its look.
        for tick in (*axis.get_major_ticks(1), *axis.get_minor_ticks(1)):
            tick.gridline.set_clip_on(False)  # as in fast_axes
    return panel


def svg_file(figure: Figure) -> bytes:
    """Return a figure as an undated SVG file. Call this under `styled()`."""
    if _use_fast_axes():
        from mse.plotting import fast_axes

        return fast_axes.svg_file(figure)

    file = io.BytesIO()
    figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    return file.getvalue()


def _use_fast_axes() -> bool:
    return private_parts_allowed() and _fast_axes_work()


@cache
def _fast_axes_work() -> bool:
    """Say whether the installed Matplotlib has every private part that `fast_axes` uses."""
    try:
        from mse.plotting import fast_axes

        return fast_axes.draws_a_trial_figure()
    except Exception:  # a part that was removed or changed could raise any kind of error
        return False
