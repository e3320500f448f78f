"""A result in a few paragraphs and tables, for a terminal or a notebook."""

import shutil
import sys
import textwrap
from collections.abc import Sequence
from html import escape
from pathlib import Path

import attrs
import pandas as pd

from mse.utils.terminal import say, say_frame, warn
from mse.utils.warnings import grouped


@attrs.frozen(eq=False)
class TextTable:
    """A table of texts, whose first `labels` columns say what each row is."""

    table: pd.DataFrame
    labels: int = 1
    heading: str = ""


@attrs.frozen(eq=False)
class Summary:
    """Paragraphs and tables in order. `warnings` are those that the result does not hold.

    `alerts` are those of the result's warnings that come before all else.
    """

    title: str
    blocks: Sequence[str | TextTable]
    folder: Path | None = None
    warnings: Sequence[str] = ()
    width: int | None = None
    alerts: Sequence[str] = ()

    def print(self) -> None:
        """Print the summary, and where the report is."""
        # A log or a pipe gets whole paragraphs, which can be searched.
        width = min(shutil.get_terminal_size().columns, 100) if sys.stdout.isatty() else sys.maxsize
        width = min(width, self.width or width)
        for alert in self.alerts:
            say(textwrap.fill(alert, width, break_on_hyphens=False) + "\n")
        say(self.title)
        for block in self.blocks:
            if isinstance(block, str):
                # A later line is a command, which must stay whole to be copied.
                words, *commands = block.split("\n")
                say("\n".join(["", textwrap.fill(words, width, break_on_hyphens=False), *commands]))
            else:
                say(f"\n{block.heading}" if block.heading else "")
                say_frame(block.table, block.labels)
        warn(self.warnings)
        if self.folder is not None:
            say(f"Report: {(self.folder / 'report.html').resolve()}")

    def html(self, warnings: Sequence[str]) -> str:
        """Return the summary for a notebook, with the result's own warnings."""
        parts = [f"<p><b>{escape(alert)}</b></p>" for alert in self.alerts]
        parts.append(f"<h4>{escape(self.title)}</h4>")
        for block in self.blocks:
            if isinstance(block, str):
                parts.append(f"<p>{escape(block)}</p>")
            else:
                if block.heading:
                    parts.append(f"<p><b>{escape(block.heading)}</b></p>")
                parts.append(block.table.fillna("").to_html(index=False, border=0))
        groups = grouped(text for text in (*warnings, *self.warnings) if text not in self.alerts)
        parts += [f"<p><b>Warning:</b> {escape(str(group))}</p>" for group in groups]
        # Without these classes, a notebook takes what lies between two $ signs for mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
