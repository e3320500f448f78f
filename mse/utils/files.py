"""Read text as people save it, and write results in a form that a spreadsheet opens safely.

A command writes them inside `OutputFolder.writing`, so that they appear together.
"""

import codecs
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from mse.utils.errors import InputError, OptionError
from mse.utils.output_folder import drafting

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


MAX_FILE_BYTES = 500_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "big5", "mac_roman", "cp850"),
)
# Three accents in a row, a symbol within a word, or a capital accent after a small letter.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f\xa0–—‘’“”]{3}|[a-z][¡-¬®¯±-³¹¼-¿×÷†‡‰‚ƒ„][a-zà-ÿ]|\b[£¥³¹][a-z]{2}|[a-z][À-ÞŠŽŒ]"
)


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's content, or say why it cannot be had."""
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            # A pipe or a device has no size, so it is read only as far as the limit.
            content = file.read(size or limit + 1) if size <= limit else b""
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
    """Return the text with Unix line ends, and the encoding that it was in."""
    marked = [encoding for mark, encoding in _MARKS if content.startswith(mark)]
    head = content[:2000]
    if not marked and head.count(0) > len(head) // 4:
        marked = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in marked[:1] or ("utf-8", stated or ""):
        encoding = encoding or _code_page(content)
        try:
            text = content.decode(encoding)
        except LookupError:
            problem = f'"{encoding}" is not known. Try windows-1250, windows-1251 or shift-jis.'
            raise OptionError("encoding", problem) from None
        except UnicodeError:
            continue
        if "\0" not in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            return text.lstrip("\ufeff").rstrip("\x1a"), encoding.removesuffix("-sig")
    raise InputError(f"{name}: is not text in {stated or 'a known encoding'}. Save it as UTF-8.")


def _code_page(content: bytes) -> str:
    """Return the likeliest code page, which is Windows-1252 unless that gives nonsense."""
    # Figures say nothing of it, and would swamp the few names that do.
    words = dict.fromkeys(re.findall(rb"[^\0-@]*[\x80-\xff][^\0-@]*", content[:200_000]))
    sample = b" ".join(words)
    with suppress(UnicodeError):
        if not _NOT_WESTERN.search(sample.decode("windows-1252")):
            return "windows-1252"
    from charset_normalizer import from_bytes

    found = from_bytes(sample, cp_isolation=list(_CODE_PAGES), threshold=0.5).best()
    return re.sub(r"^cp(?=125)", "windows-", found.encoding) if found else "windows-1252"
