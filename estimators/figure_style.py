"""The look that several estimators' figures share. Importing this loads matplotlib."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from mse.plotting.style import GREY, INK, StrategyStyle

FITTED: dict[str, Any] = {"color": StrategyStyle(0).colour, "linewidth": 1.6}
BAND: dict[str, Any] = {"color": StrategyStyle(0).colour, "alpha": 0.18, "linewidth": 0}
OBSERVED: dict[str, Any] = {"color": INK, "marker": "o", "markersize": 3.5, "linestyle": "none"}
REFERENCE: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 0.9}


def draw_residuals(panel: Axes, years: ArrayLike, residuals: ArrayLike) -> None:
    """Draw standardised residuals by year, over the band within two standard deviations."""
    panel.axhspan(-2, 2, color=GREY, alpha=0.15, linewidth=0)
    panel.vlines(years, 0, residuals, color=GREY, linewidth=0.8)
    panel.plot(years, residuals, **OBSERVED)


def finish_yearly_axes(axes: Sequence[Axes], from_zero: bool = True) -> None:
    """Give whole-number ticks to panels that have years or ages along the bottom."""
    most_intervals = 4 if len(axes) > 2 else 7
    for panel in axes:
        panel.xaxis.set_major_locator(
            MaxNLocator(most_intervals, integer=True, steps=[1, 2, 5, 10])
        )
        if from_zero:
            panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
