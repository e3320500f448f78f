"""Text as people save it: any common encoding, and any line ends."""

import codecs
from pathlib import Path

from mse.utils.errors import InputError

MAX_FILE_BYTES = 500_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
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


def decode(content: bytes, name: str) -> tuple[str, str]:
    """Return the text with Unix line ends, and the encoding that it was in."""
    marked = [encoding for mark, encoding in _MARKS if content.startswith(mark)]
    head = content[:2000]
    if not marked and head.count(0) > len(head) // 4:
        marked = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in marked[:1] or ("utf-8", "windows-1252"):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            return text.lstrip("\ufeff").rstrip("\x1a"), encoding.removesuffix("-sig")
    raise InputError(f"{name}: is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
