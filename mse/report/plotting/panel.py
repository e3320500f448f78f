"""Axes that put off making their ticks, which are most of the cost of a report's many panels."""

from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis


class _XAxis(XAxis):
    def set_clip_path(self, path: Any, transform: Any = None) -> None:
        Artist.set_clip_path(self, path, transform)  # no grid line leaves a rectangle


class _YAxis(YAxis):
    def set_clip_path(self, path: Any, transform: Any = None) -> None:
        Artist.set_clip_path(self, path, transform)


class Panel(Axes):
    """Ordinary rectangular axes."""

    def _init_axis(self) -> None:
        # As in Matplotlib's guide to custom projections.
        self.xaxis, self.yaxis = _XAxis(self, clear=False), _YAxis(self, clear=False)
        for side, spine in self.spines.items():
            spine.register_axis(self.xaxis if side in ("top", "bottom") else self.yaxis)
