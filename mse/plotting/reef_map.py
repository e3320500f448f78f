"""A map of the reef, which is far longer than it is wide and so is folded like lines of text."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import FixedFormatter

from mse.plotting.style import WIDTH, panels, ticks_at
from mse.utils.arrays import Ints

_STRIP_GAP = 3  # cells


class ReefMap(NamedTuple):
    """A map, with each cell's position on its panel and a cell's width in points."""

    figure: Figure
    panel: Axes
    x: Ints
    y: Ints
    cell_size: float
    caption: str


def reef_map(
    title: str,
    subtitle: str,
    cells: pd.DataFrame,
    column: str,
    colours: Sequence[str],
    legend: Mapping[str, Artist],
) -> ReefMap:
    """Return a map of a snapshot's cells, coloured by a column that counts from 1."""
    along = cells["cell_along"].to_numpy(int)
    across = cells["cell_across"].to_numpy(int)
    kind = cells[column].to_numpy(int)
    length = int(along.max()) + 1
    pitch = int(across.max()) + 1 + _STRIP_GAP  # from the top of one strip to the top of the next
    # This many strips make the map about 0.7 times as tall as it is wide.
    strips = max(1, round(math.sqrt(0.7 * length / pitch)))
    width = math.ceil(length / strips)
    strip, x = np.divmod(along, width)
    y = strip * pitch + across
    image = np.ones((y.max() + 1, width, 4))
    image[y, x] = to_rgba_array(list(colours))[kind - 1]
    figure, (panel,) = panels(
        title,
        subtitle,
        [""],
        xlabel="Cells along the strip",
        ylabel="Cell at which the strip starts",
        legend=legend,
        height=4,
    )
    panel.imshow(image, interpolation="none")
    starts = np.arange(strip.max() + 1)
    ticks_at(panel.yaxis, (starts * pitch + across.max() / 2).tolist())
    panel.yaxis.set_major_formatter(FixedFormatter([f"{start * width:,}" for start in starts]))
    panel.spines[:].set_visible(False)
    caption = (
        f"The reef's {len(cells):,} cells are folded into strips that follow on like lines of "
        "text, with the shore along the top of each. Every replicate has its own reef."
    )
    # The dots shrink with a figure that is made for print.
    cell_size = min(8, 400 / max(width, 1.4 * len(image))) * figure.get_figwidth() / WIDTH
    return ReefMap(figure, panel, x, y, cell_size, caption)
