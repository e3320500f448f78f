"""Write a scenario's tables as a TOML file that a person can read."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from mse.scenario.merging import is_whole
from mse.utils.formatting import as_toml, toml_key

WIDTH, COMMENT_COLUMN = 100, 44
# Tables whose entries each get a heading of their own.
_NAMED = ("fleets", "alternatives", "changes", "areas")


def scenario_text(table: Mapping[str, Any], comments: Mapping[str, str]) -> str:
    """Return the file. `comments` are by dotted key, and that of "" heads it."""
    return "\n".join(_lines(table, (), comments)).strip() + "\n"


def _is_table(value: object) -> bool:
    return isinstance(value, Mapping) and not is_whole(value)


def _lines(
    table: Mapping[str, Any], path: tuple[str, ...], comments: Mapping[str, str]
) -> Iterator[str]:
    inner = {
        key: value
        for key, value in table.items()
        if _is_table(value) and (not path or path[-1] in _NAMED or key in ("history", "vary"))
    }
    own = {key: value for key, value in table.items() if key not in inner}
    if own or ".".join(path) in comments:
        yield ""
        yield from (f"# {e}" for e in textwrap.wrap(comments.get(".".join(path), ""), WIDTH - 2))
    if path and own:
        yield f"[{'.'.join(map(toml_key, path))}]"
    for key, value in own.items():
        line, rest = f"{toml_key(key)} = {as_toml(value)}", []
        if isinstance(value, list) and len(line) > WIDTH:
            line, rest = f"{toml_key(key)} = [", [*_packed(list(map(as_toml, value))), "]"]
        comment = " ".join(comments.get(".".join((*path, key)), "").split())
        yield f"{line.ljust(COMMENT_COLUMN)} # {comment}" if comment else line
        yield from rest
    for key, value in inner.items():
        yield from _lines(value, (*path, key), comments) if value else ()


def _packed(items: list[str]) -> Iterator[str]:
    count = max(WIDTH // (max(map(len, items)) + 2), 1)
    for start in range(0, len(items), count):
        yield f"  {', '.join(items[start : start + count])},"
