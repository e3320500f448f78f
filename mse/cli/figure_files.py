"""`--figures` and `--figure-width`, which every command that writes a report takes."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from mse.utils.errors import OptionError

FORMATS = ("png", "pdf")
COLUMN_MM = 85  # one column of a journal or a working group's report
_WIDEST_MM = 300


class FigureFiles(NamedTuple):
    """The formats in which to save a report's figures besides SVG, and their width."""

    formats: tuple[str, ...]
    width_mm: float

    def need(self, out: Path | None) -> None:
        """Refuse before the work if figures are wanted from a command that writes no report."""
        if self.formats and out is None:
            raise OptionError("--figures", "needs a folder for the report. Add --out DIR.")

    def save(self, make_exhibits: Callable[[], Iterable[Any]], folder: Path) -> str:
        """Save the figures of the report in `folder`, and return a line that says where."""
        from mse.plotting.printing import save_figures
        from mse.utils.formatting import counted

        files = save_figures(make_exhibits, folder, self.formats, self.width_mm)
        if not files:
            return "This report has no figures to save."
        count = counted(len(files) // len(self.formats), "figure")
        kinds = " and ".join(kind.upper() for kind in self.formats)
        return f"{count} as {kinds}, {self.width_mm:g} mm wide: {folder / 'figures'}"


def figure_files(formats: Iterable[str] | None, width_mm: float | None) -> FigureFiles:
    """Return what the two flags ask for, or refuse them."""
    kinds = [kind.strip().lower() for text in formats or () for kind in text.split(",")]
    for kind in kinds:
        if kind not in FORMATS:
            problem = f'must be png or pdf, not "{kind}". SVG files are always written.'
            raise OptionError("--figures", problem)
    if width_mm is None:
        width_mm = COLUMN_MM
    elif not kinds:
        raise OptionError("--figure-width", "needs --figures png or --figures pdf.")
    elif not COLUMN_MM <= width_mm <= _WIDEST_MM:
        problem = f"must be from {COLUMN_MM} to {_WIDEST_MM} millimetres, not {width_mm:g}."
        raise OptionError("--figure-width", problem)
    return FigureFiles(tuple(dict.fromkeys(kinds)), width_mm)
