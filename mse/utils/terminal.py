"""The terminal: results on standard output, and progress and warnings on standard error.

A run that `mse app` started also writes its progress as records. See `run_records`.
"""

import json
import math
import re
import shlex
import sys
import time
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Self

import rich.progress
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mse.utils import run_records
from mse.utils.errors import InputError
from mse.utils.warnings import grouped

if TYPE_CHECKING:
    import pandas as pd

_COMPILING = (
    "Compiling the calculations that this needs, for this computer. That takes some seconds, or "
    "about a minute for a fit, and happens only once."
)
SECONDS_BETWEEN_LOG_LINES = 15
SECONDS_BETWEEN_RECORDS = 0.3
# Holds the notice of compilation while that is wanted and has not yet been given.
_unexplained: list[str] = []


def printable(text: object) -> str:
    """Return text with its control characters spelt out, so that it cannot drive the terminal."""
    shown = []
    for character in str(text):
        if character != "\n" and unicodedata.category(character) in ("Cc", "Cs"):
            shown.append(repr(character)[1:-1])
        else:
            shown.append(character)
    return "".join(shown)


def quoted(word: object) -> str:
    """Return one word of a command, as it must be typed in this system's shell."""
    text = str(word)
    if sys.platform != "win32":
        return shlex.quote(text)
    # The Windows prompt takes single quotes for part of the word.
    if re.fullmatch(r"[\w.:=/\\-]+", text):
        return text
    return '"' + text.replace('"', r"\"") + '"'


def say(text: object = "") -> None:
    """Print a result."""
    print(printable(text))


def tell(text: object) -> None:
    """Print a remark that is not a result."""
    print(printable(text), file=sys.stderr)


def announce(text: str) -> None:
    """Print a remark on the stage that a run has reached. The app shows it above its bar."""
    tell(text)
    run_records.write(run_records.Remark(printable(text)))


def tell_error(error: InputError) -> None:
    """Print the error that ends a command. The app shows it as the reason that a run failed."""
    tell(error)
    run_records.write(run_records.Failure(printable(error), error.key))


def warn(warnings: Iterable[str]) -> None:
    """Print each kind of warning once, the worst first."""
    groups = grouped(warnings)
    for group in groups:
        tell(f"Warning: {group}")
    count = sum(len(group.warnings) for group in groups)
    if count > len(groups):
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
    return json.dumps(_finite_or_none(record), indent=2)


def _finite_or_none(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _finite_or_none(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite_or_none(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


class Progress:
    """A bar in a terminal or notebook; else a line in the log, or a record, every so often."""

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
        self._task = self._bar.add_task(unit, total=total)
        self._unit = unit
        self._total = total
        self._recorded = run_records.are_wanted()
        self._pause = SECONDS_BETWEEN_RECORDS if self._recorded else SECONDS_BETWEEN_LOG_LINES
        self._last_report = time.monotonic()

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
        is_due = time.monotonic() - self._last_report > self._pause
        if not (self._logged and task.time_remaining and is_due):
            return
        self._last_report = time.monotonic()
        done = round(task.completed)
        progress = run_records.StageProgress(self._unit, done, self._total, task.time_remaining)
        if self._recorded:
            run_records.write(progress)
        else:
            self._console.print(str(progress))


@contextmanager
def explaining_compilation(wanted: bool = True) -> Iterator[None]:
    """Within this, say why there is a wait, the first time that code has to be compiled."""
    _unexplained.clear()
    if wanted:
        _unexplained.append(_COMPILING)
    try:
        yield
    finally:
        _unexplained.clear()


def note_compilation() -> None:
    """Say that code is being compiled, if that is wanted and has not been said."""
    if _unexplained:
        announce(_unexplained.pop())
