"""Write the text and tables of a result, in a form that a spreadsheet opens safely.

A command writes them inside `OutputFolder.writing`, so that they appear together.
"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from mse.utils.output.folder import drafting

if TYPE_CHECKING:
    import pandas as pd

Folder: TypeAlias = str | os.PathLike[str]


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, but never over a file of the user's."""
    with drafting(path.parent, path.name) as (_, draft):
        draft.mkdir(parents=True, exist_ok=True)
        (draft / path.name).write_bytes(text.encode(errors="replace"))


def _as_text(value: object) -> object:
    # A spreadsheet would run these as formulas; the apostrophe is its own mark for text.
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a table whose text stays text in a spreadsheet."""
    write_text(path, csv_text(table))


def csv_text(table: "pd.DataFrame") -> str:
    """Return what `write_csv` writes."""
    safe = table.astype(object).map(_as_text).rename(columns=_as_text)
    text = safe.to_csv(index=False, lineterminator="\n")
    # Excel takes a file for UTF-8 only if it is marked; plain ASCII is left unmarked for R.
    return text if text.isascii() else f"\ufeff{text}"
