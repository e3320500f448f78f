"""Write files whole or not at all, and tables that a spreadsheet opens safely."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from mse.utils.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Folder: TypeAlias = str | os.PathLike[str]

STUDY_MARK = "checkpoints/study.json"  # says which study a folder belongs to


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` once it is safely written."""
    temporary = path.with_name(f".{path.name}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        cure = "Check that the disk has room, and that no other program has the file open."
        raise InputError(f"{path}: cannot be written: {error.strerror or error}. {cure}") from None


def check_folder(folder: Path, for_study: bool = False) -> None:
    """Refuse a folder that results could not be written to, before the work of making them."""
    if not for_study and any(
        os.access(folder / name, os.F_OK) for name in (STUDY_MARK, "run.json")
    ):
        raise InputError(f"{folder}: holds a study, whose report would be lost. Choose another.")
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.access(p, os.F_OK))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        cause = "is read-only" if nearest.is_dir() else "is a file"
        raise InputError(
            f"{folder}: cannot hold results: {nearest} {cause}. Choose another folder."
        )


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace", newline="")


def _as_text(value: object) -> object:
    # A spreadsheet would run these as formulas; the apostrophe is its own mark for text.
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a table whose text stays text in a spreadsheet."""
    safe = table.astype(object).map(_as_text).rename(columns=_as_text)
    text = safe.to_csv(index=False, lineterminator="\n")
    # Excel takes a file for UTF-8 only if it is marked; plain ASCII is left unmarked for R.
    write_text(path, text if text.isascii() else f"\ufeff{text}")


_SAVED_FIGURE = re.compile(rb'<span class="file">figures/([a-z0-9-]+\.svg)</span>')


def figures_of(page: Path) -> list[Path]:
    """Return the files of the figures on a page, if it exists."""
    names = _SAVED_FIGURE.findall(page.read_bytes()) if page.is_file() else []
    return [page.parent / "figures" / each.decode() for each in names]
