"""Figures as PNG and PDF files for a document, laid out again at the width that they will have."""

import io
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from pathlib import Path

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, FixedLocator

from mse.core.data import Exhibit
from mse.plotting.page import unused_file_name
from mse.plotting.style import for_print, styled
from mse.utils.formatting import listed
from mse.utils.output_folder import PAGE, OutputFolder
from mse.utils.terminal import warn
from mse.utils.warnings import WarningText

DOTS_PER_INCH = 600
_LABEL_GAP = 3  # points
_PAGE_HEIGHT_MM = 250  # of A4, inside its margins
# With no date in it, a file is the same each time for the same figure.
_METADATA = {"png": {}, "pdf": {"CreationDate": None}}


def save_figures(
    make_exhibits: Callable[[], Iterable[Exhibit]],
    folder: Path,
    formats: Sequence[str],
    width_mm: float,
) -> list[Path]:
    """Add a report's figures to its folder in each of some formats, and return the new files.

    The files count as those of the command that wrote the report. So they are removed when it
    writes the report again, and cannot be taken for figures of the new results.
    """
    written = OutputFolder(folder, "").ours()
    output = OutputFolder(folder, written[PAGE].command)
    taken = output.taken("figures")
    names: list[str] = []
    missing_letters: set[str] = set()
    too_tall = []
    with for_print(width_mm), styled(), output.writing(keep=written) as draft:
        (draft / "figures").mkdir()
        for exhibit in make_exhibits():
            if exhibit.figure is None:
                continue
            thin_crowded_ticks(exhibit.figure)
            missing_letters |= _missing_letters(exhibit.figure)
            if 25.4 * exhibit.figure.get_figheight() > _PAGE_HEIGHT_MM:
                too_tall.append(exhibit.name)
            for kind in formats:
                name = unused_file_name(exhibit.name, kind, {*taken, *names})
                (draft / "figures" / name).write_bytes(_file(exhibit.figure, kind))
                names.append(name)
    if missing_letters:
        text = (
            f"The font of the PNG and PDF figures lacks {listed(sorted(missing_letters), most=5)}, "
            "so they show boxes there. The SVG figures use your computer's fonts."
        )
        warn([WarningText(text, "letters-missing")])
    if too_tall:
        text = (
            f"Taller than a page at {width_mm:g} mm wide: {listed(too_tall, most=3)}. A greater "
            "--figure-width puts more panels side by side."
        )
        warn([WarningText(text, "figures-too-tall", "remark")])
    return [folder / "figures" / name for name in names]


def thin_crowded_ticks(figure: Figure) -> None:
    """Drop ticks from any horizontal axis of numbers until its labels no longer touch."""
    FigureCanvasAgg(figure)  # which measures text
    for panel in figure.axes:
        if panel.xaxis.get_visible():
            _thin_ticks(panel, _LABEL_GAP * figure.dpi / 72)


def _thin_ticks(panel: Axes, least_gap: float) -> None:
    low, high = sorted(panel.get_xlim())
    slack = 1e-10 * (high - low)  # rounding must not lose a tick at the end of the axis
    labels = [
        label
        for label in panel.get_xticklabels()
        if label.get_text() and low - slack <= label.get_position()[0] <= high + slack
    ]
    if not all(any(map(str.isdigit, label.get_text())) for label in labels):
        return  # a name cannot be guessed from its neighbours
    extents = [label.get_window_extent() for label in labels]
    step = 1
    while any(left.x1 + least_gap > right.x0 for left, right in pairwise(extents[::step])):
        step += 1
    if step == 1:
        return
    places = [label.get_position()[0] for label in labels]
    first = places.index(0) % step if 0 in places else 0
    formatter = FixedFormatter([label.get_text() for label in labels[first::step]])
    formatter.set_offset_string(panel.xaxis.get_major_formatter().get_offset())
    panel.xaxis.set_major_locator(FixedLocator(places[first::step]))
    panel.xaxis.set_major_formatter(formatter)


def _missing_letters(figure: Figure) -> set[str]:
    """Return the letters in a figure's titles and legends that its font cannot draw."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    letters = {letter for text in figure.findobj(Text) for letter in text.get_text()}
    return {letter for letter in letters - {"\n"} if not font.get_char_index(ord(letter))}


def _file(figure: Figure, kind: str) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=kind, dpi=DOTS_PER_INCH, metadata=_METADATA[kind])
    return file.getvalue()
