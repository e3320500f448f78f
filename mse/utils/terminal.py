"""The terminal: results on standard output, and progress and warnings on standard error."""

import json
import math
import os
import re
import shlex
import sys
import time
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING, Self

import rich.progress
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mse.utils.warnings import grouped

if TYPE_CHECKING:
    import pandas as pd

_COMPILING = (
    "Compiling the calculations that this needs, for this computer. That takes some seconds, or "
    "about a minute for a fit, and happens only once."
)
_unexplained: list[str] = []
# The variable by which `mse app` asks for a run's progress more often, and the line that it reads.
PROGRESS_SECONDS = "MSE_PROGRESS_SECONDS"
PROGRESS_LINE = re.compile(r"(?P<done>\d+)/(?P<total>\d+) .+, .+ left")


def printable(text: object) -> str:
    """Return text with its control characters spelt out, so that it cannot drive the terminal."""
    return "".join(
        repr(each)[1:-1] if unicodedata.category(each) in ("Cc", "Cs") and each != "\n" else each
        for each in str(text)
    )


def quoted(word: object) -> str:
    """Return one word of a command, as it must be typed in this system's shell."""
    text = str(word)
    if sys.platform != "win32":
        return shlex.quote(text)
    # The Windows prompt takes single quotes for part of the word.
    return text if re.fullmatch(r"[\w.:=/\\-]+", text) else '"' + text.replace('"', r"\"") + '"'


def say(text: object = "") -> None:
    """Print a result."""
    print(printable(text))


def tell(text: object) -> None:
    """Print a remark that is not a result."""
    print(printable(text), file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    """Print each kind of warning once, the worst first."""
    groups = grouped(warnings)
    for group in groups:
        tell(f"Warning: {group}")
    if (count := sum(len(group.warnings) for group in groups)) > len(groups):
        tell(f"All {count:,} warnings are in a report, in --json, and in Python's .warnings.")


def say_frame(frame: "pd.DataFrame", labels: int = 1) -> None:
    """Print a table of texts, its first `labels` columns to the left. Nothing is cut short."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, header in enumerate(frame.columns):
        table.add_column(Text(printable(header)), justify="left" if position < labels else "right")
    for row in frame.fillna("").itertuples(index=False):
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=100_000).print(table)


def as_json(record: object) -> str:
    """Return strict JSON, with null for what is not a finite number."""

    def strict(value: object) -> object:
        if isinstance(value, Mapping):
            return {key: strict(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [strict(each) for each in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(strict(record), indent=2)


class Progress:
    """A bar in a terminal or notebook; in a log, a line every so often."""

    def __init__(self, total: int, shown: bool = True, unit: str = "replicates") -> None:
        self._console = Console(stderr=True)
        live = self._console.is_terminal or self._console.is_jupyter
        self._logged = shown and not live
        self._bar = rich.progress.Progress(
            rich.progress.BarColumn(),
            rich.progress.MofNCompleteColumn(),
            unit,
            rich.progress.TimeRemainingColumn(),
            "left",
            console=self._console,
            transient=True,
            refresh_per_second=2,
            disable=not (shown and live),
        )
        self._task, self._unit = self._bar.add_task(unit, total=total), unit
        self._last_line = time.monotonic()
        self._pause = float(os.environ.get(PROGRESS_SECONDS, 15))

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def advance(self, count: int) -> None:
        """Count finished work."""
        self._bar.advance(self._task, count)
        task = self._bar.tasks[0]
        is_due = time.monotonic() - self._last_line > self._pause
        if self._logged and task.time_remaining and is_due:
            self._last_line = time.monotonic()
            left = timedelta(seconds=task.time_remaining)
            self._console.print(f"{task.completed:.0f}/{task.total:.0f} {self._unit}, {left} left")


@contextmanager
def explaining_compilation(wanted: bool = True) -> Iterator[None]:
    """Within this, say why there is a wait, the first time that code has to be compiled."""
    _unexplained[:] = [_COMPILING] * wanted
    try:
        yield
    finally:
        _unexplained.clear()


def note_compilation() -> None:
    """Say that code is being compiled, if that is wanted and has not been said."""
    if _unexplained:
        tell(_unexplained.pop())
