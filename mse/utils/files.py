"""Read a user's file as bytes or text, and write results that a spreadsheet opens safely.

A command writes its results inside `OutputFolder.writing`, so that they appear together.
"""

import codecs
import encodings
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from mse.utils.errors import InputError, OptionError
from mse.utils.output_folder import drafting

if TYPE_CHECKING:
    import pandas as pd


Folder: TypeAlias = str | os.PathLike[str]

MAX_FILE_BYTES = 500_000_000

# UTF-16 and UTF-32 under these names are tried only on a file that has their byte-order mark.
_SELF_EVIDENT = ("ascii", "utf_8", "utf_16", "utf_32")
# A table has too few words to tell code pages apart: given more of them to choose from, the library
# often takes Spanish or French names for another script. Latin-1 decodes any bytes at all, so a
# file in another code page keeps its figures.
_UNLESS_STATED = ("utf_16_le", "utf_16_be", "cp1252", "latin_1")
_USUAL_NAMES = {"ascii": "utf-8", "cp1252": "windows-1252"}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's content, or say why the file cannot be read."""
    content = b""
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            if size <= limit:
                # A pipe or a device has no size, so it is read only as far as the limit.
                content = file.read(size or limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}.") from None
    if max(size, len(content)) > limit:
        raise InputError(
            f"{path}: is larger than the limit of {limit / 1e6:,.0f} MB for this kind of file. "
            "Check that it is the right file, or make it smaller."
        )
    return content


def decode(content: bytes, name: str, stated: str | None = None) -> tuple[str, str]:
    """Return a file's text with Unix line ends, and the name of its encoding.

    `stated` is the user's `encoding` setting, for a file that is not Unicode.
    """
    from charset_normalizer import from_bytes

    others = [encodings.normalize_encoding(stated)] if stated else _UNLESS_STATED
    match = from_bytes(
        content,
        cp_isolation=[*_SELF_EVIDENT, *others],
        # A table of figures and punctuation looks like noise to the library, so none is too noisy.
        threshold=math.inf,
        # A word such as "encoding" in a cell or a comment declares nothing.
        preemptive_behaviour=False,
    ).best()
    if match is None or "\0" in str(match):
        raise _not_text(name, stated)

    encoding = _USUAL_NAMES.get(match.encoding, match.encoding.replace("_", "-"))
    if stated and match.encoding not in _SELF_EVIDENT:
        encoding = stated
    text = str(match).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a"), encoding


def _not_text(name: str, stated: str | None) -> InputError:
    """Return the refusal of a file that is not text, or of an encoding that does not exist."""
    if stated:
        try:
            codecs.lookup(stated)
        except LookupError:
            problem = f'"{stated}" is not known. Try windows-1250, windows-1251 or shift-jis.'
            return OptionError("encoding", problem)
    return InputError(f"{name}: is not text in {stated or 'a known encoding'}. Save it as UTF-8.")


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, but never over a file of the user's."""
    write_bytes(path, text.encode(errors="replace"))


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file, but never over one of the user's."""
    with drafting(path.parent, path.name) as (_, draft):
        draft.mkdir(parents=True, exist_ok=True)
        (draft / path.name).write_bytes(content)


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a table whose text stays text in a spreadsheet."""
    write_text(path, csv_text(table))


def csv_text(table: "pd.DataFrame") -> str:
    """Return the text that `write_csv` writes."""
    safe = table.astype(object).map(_not_a_formula).rename(columns=_not_a_formula)
    text = safe.to_csv(index=False, lineterminator="\n")
    # Excel takes a file for UTF-8 only if it is marked; plain ASCII is left unmarked for R.
    return text if text.isascii() else f"\ufeff{text}"


def _not_a_formula(value: object) -> object:
    """Put an apostrophe, a spreadsheet's own mark for text, before text that it would run."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
