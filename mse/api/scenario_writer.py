"""Write a scenario's tables as a TOML file that a person can read."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from mse.scenario.merging import is_whole
from mse.scenario.tuned import TUNED_FOR
from mse.utils.formatting import as_toml, toml_key

WIDTH = 100
COMMENT_COLUMN = 44
# Tables whose entries each get a heading of their own.
_NAMED = ("fleets", "alternatives", "changes", "areas")


def scenario_text(table: Mapping[str, Any], comments: Mapping[str, str]) -> str:
    """Return the file. `comments` are by dotted key, and that of "" heads it."""
    return "\n".join(_lines(table, (), comments)).strip() + "\n"


def _lines(
    table: Mapping[str, Any], path: tuple[str, ...], comments: Mapping[str, str]
) -> Iterator[str]:
    """Yield one table's comment, heading and values, and then the tables within it."""
    inner = {key: value for key, value in table.items() if _has_heading(path, key, value)}
    values = {key: value for key, value in table.items() if key not in inner}
    dotted = ".".join(path)
    if values or dotted in comments:
        yield ""
        for line in textwrap.wrap(comments.get(dotted, ""), WIDTH - 2):
            yield f"# {line}"
    if path and values:
        yield f"[{'.'.join(map(toml_key, path))}]"
    for key, value in values.items():
        yield from _assignment(key, value, comments.get(".".join((*path, key)), ""))
    for key, value in inner.items():
        if value:
            yield from _lines(value, (*path, key), comments)


def _has_heading(path: tuple[str, ...], key: str, value: object) -> bool:
    """Say whether a value is written as a table under a heading, and not on one line."""
    if not isinstance(value, Mapping) or is_whole(value):
        return False
    return not path or path[-1] in _NAMED or key in ("history", "vary", TUNED_FOR)


def _assignment(key: str, value: Any, comment: str) -> list[str]:
    """Return the lines that give a key its value. Only a long list takes more than one."""
    lines = [f"{toml_key(key)} = {as_toml(value)}"]
    if isinstance(value, list) and len(lines[0]) > WIDTH:
        lines = [f"{toml_key(key)} = [", *_packed([as_toml(item) for item in value]), "]"]
    comment = " ".join(comment.split())
    if comment:
        lines[0] = f"{lines[0].ljust(COMMENT_COLUMN)} # {comment}"
    return lines


def _packed(items: list[str]) -> Iterator[str]:
    """Yield a list's items, with the same number on each line."""
    widest = max(len(item) for item in items) + len(", ")
    per_line = max(WIDTH // widest, 1)
    for start in range(0, len(items), per_line):
        yield f"  {', '.join(items[start : start + per_line])},"
