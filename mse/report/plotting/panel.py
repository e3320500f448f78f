"""Axes that put off making their ticks, which are most of the cost of a report's many panels."""

from functools import cached_property
from typing import Any

import matplotlib
from matplotlib.artist import allow_rasterization
from matplotlib.axes import Axes
from matplotlib.axis import Axis, Tick, XAxis, YAxis
from matplotlib.figure import Figure

from mse.report.plotting.ticks import draw_plain_ticks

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
