"""The style that all figures share. Build a figure inside `with styled():` or under `@styled()`."""

import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import attrs
import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, PercentFormatter
from matplotlib.transforms import Affine2D

from mse.plotting.backend import add_panel

INK = "#1f2933"
GREY = "#6b7480"
WIDTH = 9.0  # inches, as are all the lengths of a layout
# With one or two columns, `panels` makes each panel this many times the height asked for.
WIDE_PANEL_STRETCH = 1.4
DASHED: dict[str, Any] = {"color": INK, "linewidth": 0.9, "linestyle": "--"}  # a reference line
DOTTED: dict[str, Any] = DASHED | {"linestyle": ":"}

# Okabe and Ito's colours, without their yellow, which is too faint on white.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">", "*")
_DASHES = ("-", "--", ":", "-.")
_SETTINGS = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.solid_capstyle": "butt",
    "svg.fonttype": "none",
    "svg.hashsalt": "mse",
    "text.color": INK,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}
# Reading the backend would load one.
_DEFAULTS = {name: value for name, value in matplotlib.rcParamsDefault.items() if name != "backend"}
_STYLE: dict[Any, Any] = _DEFAULTS | _SETTINGS
# On paper the text is of 7 points and not 9, and every length of a layout shrinks with it.
PRINT_SCALE = 7 / 9
_PRINT_STYLE: dict[Any, Any] = _STYLE | {
    "axes.linewidth": 0.6,
    "axes.titlesize": 7.4,
    "font.size": 7,
    "lines.linewidth": 1.0,
    "lines.markersize": 4.7,
    "pdf.fonttype": 42,  # journals refuse Matplotlib's usual Type 3 fonts
    "xtick.major.pad": 2.5,
    "xtick.major.size": 2.5,
    "ytick.major.pad": 2.5,
    "ytick.major.size": 2.5,
}
# The width of a layout while figures are made for print.
_print_width: ContextVar[float | None] = ContextVar("print_width", default=None)
_NARROWEST_PANEL = 1.3
_PRINT_ASPECT = 0.7  # the most that a printed panel's height is of its width
_LINE_HEIGHT = 0.19
_LETTERS_PER_INCH = 13
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


@contextmanager
def styled() -> Iterator[None]:
    """Apply the shared style for a while, then put the user's own settings back."""
    # Matplotlib is slow to check each setting that it is given, and most are right already.
    style = _STYLE if _print_width.get() is None else _PRINT_STYLE
    changes = {name: value for name, value in style.items() if matplotlib.rcParams[name] != value}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Style includes a parameter")  # such as the time zone
        # SVG keeps text as text, so the reader's fonts supply the letters that ours lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        with matplotlib.style.context(changes):
            yield


@contextmanager
def for_print(width_mm: float) -> Iterator[None]:
    """Have `panels` lay out its figures for paper, at their final width, for a while.

    A screen's figure that was merely shrunk to a column would have text of 3 points.
    """
    token = _print_width.set(width_mm / 25.4 / PRINT_SCALE)
    try:
        yield
    finally:
        _print_width.reset(token)


def plain(text: str, width: int = 200) -> str:
    """Return a user's text wrapped at `width` letters, and safe from being read as mathematics."""
    return textwrap.fill(_UNPRINTABLE.sub(" ", text), width).replace("$", r"\$")


@attrs.frozen
class StrategyStyle:
    """How the strategy at one position in a study is drawn, wherever it appears.

    A series that is no strategy takes `tagged=False`, so that a page's controls never hide it.
    """

    position: int
    tagged: bool = True

    @property
    def colour(self) -> str:
        return _COLOURS[self.position % len(_COLOURS)]

    @property
    def gid(self) -> str | None:
        """The id of the strategy's artists, which a page turns into `data-strategy`."""
        return f"strategy-{self.position}" if self.tagged else None

    @property
    def point(self) -> dict[str, Any]:
        """Keywords for `Axes.plot`. Seven colours and ten markers give 70 distinct points."""
        marker = _MARKERS[self.position % len(_MARKERS)]
        # Hollow, so that a strategy does not hide another that performs the same.
        hollow = {"marker": marker, "fillstyle": "none", "markeredgewidth": 1.4, "markersize": 8}
        return hollow | {"color": self.colour, "linestyle": "none", "gid": self.gid}

    @property
    def line(self) -> dict[str, Any]:
        """Keywords for `Axes.plot`. The dashes change each time that the colours come round."""
        dashes = _DASHES[self.position // len(_COLOURS) % len(_DASHES)]
        return self.point | {"linestyle": dashes, "fillstyle": "full", "markersize": 3.5}


def strategy_styles(strategies: Sequence[str]) -> dict[str, StrategyStyle]:
    """Return the style of each of a study's strategies."""
    return {name: StrategyStyle(position) for position, name in enumerate(strategies)}


def key(**style: Any) -> Line2D:
    """Return a legend handle for a line or marker."""
    return Line2D([], [], **style)


def panels(
    title: str,
    subtitle: str,
    headings: Sequence[str],
    *,
    xlabel: str,
    ylabel: str = "",
    legend: Mapping[str, Artist],
    height: float = 1.9,
    left: float = 0.8,
    below: float = 0.3,
    most_columns: int = 4,
    shared: bool = False,
    width: float = WIDTH,
    gap: float = 0.5,
    has_labelled_rows: bool = False,
    print_columns: int | None = None,
) -> tuple[Figure, list[Axes]]:
    """Return a titled figure with one panel for each heading, and a legend underneath.

    The layout is worked out here, because matplotlib's engines would draw everything twice.
    `shared` leaves the costly ticks to the outer panels; all must then have the same limits.

    Lengths are in inches: the figure's `width`, each panel's `height`, the margin on the `left`,
    the room `below` a panel for its ticks, and the `gap` between columns.

    In print, a figure has the columns that fit, or else `print_columns`. Its panels are lower too,
    unless each `has_labelled_rows`.
    """
    right = 0.2
    row_gap = below
    if shared:  # the inner panels need no room for ticks
        gap = 0.25
        row_gap = 0.1
    rows, columns = _grid(len(headings), most_columns)
    if columns <= 2:
        height *= WIDE_PANEL_STRETCH
    ylabel = plain(ylabel, 36 * rows)
    scale = 1.0
    print_width = _print_width.get()
    if print_width is not None:
        scale = PRINT_SCALE
        width = print_width
        if not ylabel and not has_labelled_rows:
            left = min(left, 0.65)
        fitting = int((width - left - right + gap) / (_NARROWEST_PANEL + gap))
        fitting = max(1, min(most_columns, fitting))
        rows, columns = _grid(len(headings), print_columns or fitting)
        if not has_labelled_rows:
            height = min(height, max(_PRINT_ASPECT * (width - left - right) / columns, 1.25))
            if columns == 1 and rows > 1 and not print_columns:
                height = min(height, 1.4)
        beside_panels = rows * (height + below)
        ylabel = textwrap.fill(ylabel, int(beside_panels * _LETTERS_PER_INCH))
        left += _LINE_HEIGHT * ylabel.count("\n")
    panel_width = (width - left - right - gap * (columns - 1)) / columns

    title = plain(title, int(85 * width / WIDTH))
    subtitle = plain(subtitle, int(115 * width / WIDTH))
    # In print a heading may overhang its panel, rather than break a strategy's name.
    heading_width = panel_width if print_width is None else panel_width + right
    headings = [plain(text, int(heading_width * _LETTERS_PER_INCH)) for text in headings]
    # The label is centred under the panels, which may leave it little room on the right.
    xlabel_lines = plain(xlabel, int((width - left + right) * _LETTERS_PER_INCH))
    labels = [plain(label, 45) for label in legend]
    legend_columns, legend_height = _legend_shape(labels, width)

    under_title = 0.12 + 1.2 * _height([title])
    top = under_title + _height([subtitle])
    above = 0.1 + _height(headings)
    bottom = legend_height + (0.35 if xlabel else 0.15) + _LINE_HEIGHT * xlabel_lines.count("\n")
    total = top + rows * (above + height) + (rows - 1) * row_gap + below + bottom

    figure = Figure(figsize=(scale * width, scale * total))
    inches: dict[str, Any] = {"transform": Affine2D().scale(scale) + figure.dpi_scale_trans}
    title_size = 12 if print_width is None else 8.5
    figure.suptitle(title, x=0.01, y=1 - 0.06 / total, ha="left", size=title_size, weight="bold")
    figure.text(0.01 * width, total - under_title, subtitle, va="top", color=GREY, **inches)
    figure.text((width + left - right) / 2, bottom, xlabel_lines, ha="center", va="top", **inches)
    middle = (bottom + below + total - top - above) / 2
    figure.text(0.12, middle, ylabel, rotation=90, va="center", **inches)

    axes = []
    for position, heading in enumerate(headings):
        row, column = divmod(position, columns)
        x = left + column * (panel_width + gap)
        y = total - top - (row + 1) * (above + height) - row * row_gap
        panel = add_panel(figure, (x / width, y / total, panel_width / width, height / total))
        panel.set_title(heading)
        panel.locator_params(nbins=5, steps=[1, 2, 5, 10])
        panel.locator_params(axis="x", nbins=4 if columns > 2 else 6)
        if shared:
            panel.xaxis.set_visible(position + columns >= len(headings))
            panel.yaxis.set_visible(column == 0)
        axes.append(panel)
    if legend:
        _add_legend(figure, list(legend.values()), labels, legend_columns)
    return figure, axes


def _grid(count: int, most_columns: int) -> tuple[int, int]:
    """Return the rows and columns that hold some panels most evenly."""
    rows = math.ceil(count / most_columns)
    return rows, math.ceil(count / rows)


def labelled_rows(
    title: str,
    labels: Sequence[str],
    headings: Sequence[str],
    legend: dict[str, Artist],
    layout: dict[str, Any],
    subtitle: str = "",
) -> tuple[Figure, list[Axes]]:
    """Return panels that have a labelled row for each of some strategies or cases.

    `layout` holds the keywords of `panels` for a narrow figure, or is empty.
    """
    is_printed = _print_width.get() is not None
    letters = 22 if layout else 48
    if is_printed:
        letters = 34  # which leaves a column's width just enough for one panel
    wrapped = [plain(label, letters) for label in labels]
    longest_line = max(len(line) for label in wrapped for line in label.split("\n"))
    extra_lines = max(label.count("\n") for label in wrapped)
    height = _LINE_HEIGHT * len(labels) * (extra_lines * 0.6 + 1) + 0.2
    # `panels` stretches one or two panels. More may be lower on a screen, but not on paper.
    if len(headings) <= 2 or not is_printed:
        height /= WIDE_PANEL_STRETCH
    figure, axes = panels(
        title,
        subtitle,
        headings,
        xlabel="",
        legend=legend,
        height=height,
        left=0.25 + 0.075 * longest_line,
        gap=0.3,
        has_labelled_rows=True,
        **layout,
    )
    for panel in axes:
        panel.set_yticks(range(len(labels)), wrapped)
        panel.set_ylim(len(labels) - 0.4, -0.6)
        is_leftmost = panel.get_position().x0 == axes[0].get_position().x0
        panel.tick_params(axis="y", length=0, pad=7, labelleft=is_leftmost)
    return figure, axes


def _height(texts: Sequence[str]) -> float:
    """Return the height in inches of the text that has the most lines."""
    return _LINE_HEIGHT * max((len(text.splitlines()) for text in texts), default=0)


def _legend_shape(labels: list[str], width: float) -> tuple[int, float]:
    """Return the most columns that fit across a figure, and the height that they take."""
    wrapped = [label.split("\n") for label in labels]
    widths = np.array([max(map(len, lines)) / _LETTERS_PER_INCH + 0.65 for lines in wrapped])
    heights = np.array([_LINE_HEIGHT * len(lines) for lines in wrapped])
    count = max(1, len(labels))
    while count > 1 and sum(column.max() for column in np.array_split(widths, count)) > width:
        count -= 1
    return count, max(column.sum() for column in np.array_split(heights, count))


def _add_legend(figure: Figure, handles: list[Artist], labels: list[str], columns: int) -> None:
    # The labels go in afterwards: some versions of matplotlib drop those that begin with "_".
    legend = figure.legend(handles, ["-"] * len(labels), loc="lower center", ncols=columns)
    for text, sample, handle, label in zip(
        legend.get_texts(), legend.legend_handles, handles, labels, strict=True
    ):
        text.set_text(label)
        gid = handle.get_gid()
        if sample is not None and gid:
            text.set_gid(gid)
            sample.set_gid(gid)


def label_panel(panel: Axes, xlabel: str) -> None:
    """Give a panel a horizontal label of its own, wrapped to fit. Leave room `below` for it."""
    inches = panel.bbox.width / panel.figure.dpi
    if _print_width.get() is not None:
        inches /= PRINT_SCALE
    panel.set_xlabel(plain(xlabel, int((inches + 0.3) * _LETTERS_PER_INCH)))


def share_scale(figures: Iterable[Figure | None]) -> None:
    """Give every panel of some figures one vertical scale, from zero, that holds them all."""
    axes = [panel for figure in figures if figure is not None for panel in figure.axes]
    top = max((panel.get_ylim()[1] for panel in axes), default=1)
    for panel in axes:
        panel.set_ylim(0, top)


def ticks_at(axis: Axis, values: Sequence[float]) -> None:
    """Fix an axis's ticks as `set_ticks` does, but leave them unmade, which is quicker to draw."""
    axis.set_view_interval(min(values), max(values))
    axis.set_major_locator(FixedLocator(values))


def with_thousands(axis: Axis, factor: float = 1.0) -> None:
    """Label an axis with its values times `factor`, written in full, as in 12,000."""
    axis.set_major_formatter(lambda value, _: f"{factor * value:,.10g}")


def whole_percent(axis: Axis) -> None:
    """Label an axis of shares in whole percentages."""
    axis.set_major_formatter(PercentFormatter(1, decimals=0))
