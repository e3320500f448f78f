"""The catches and indices in a data file of Stock Synthesis 3.30."""

import re
from collections.abc import Iterator

import attrs

from mse.file_formats.cells import Cells, from_rows
from mse.utils.errors import InputError

_FORM = "Stock Synthesis"
_END = "-9999"
_SURVEY, _NUMBERS, _NORMAL = "3", "2", "-1"
# Numbers, biomass, spawning biomass and depletion. The other units are of effort or recruitment.
_ABUNDANCE = ("0", "1", "30", "34")
_CUT_SHORT = (
    "is cut short, or is not a data file of Stock Synthesis 3.30. Give its data_echo.ss_new."
)


def from_stock_synthesis(text: str, name: str) -> list[Cells] | None:
    """Return a data file's catches and indices; None for another layout."""
    top = text[:20_000]
    if not re.search(r"(?im)^\s*\d+\s*#\s*_?(styr|StartYr)", top) and not top.startswith("#V3."):
        return None
    if re.match(r"#V3\.[012]", top):
        raise InputError(f"{name}: is from before Stock Synthesis 3.30. Convert it with ss_trans.")
    lines = (words for line in text.split("\n") if (words := line.partition("#")[0].split()))
    try:
        return _tables(lines, name)
    except (StopIteration, ValueError, IndexError, KeyError):
        raise InputError(f"{name}: {_CUT_SHORT}") from None


def _until_end(first: list[str], lines: Iterator[list[str]]) -> list[list[str]]:
    """Return a list's rows, but for those that a negative year or fleet switches off."""
    rows, words = [], first
    while words[0] != _END:
        rows += [words] * (int(words[0]) > 0 and int(words[2]) > 0)
        words = next(lines)
    return rows


def _tables(lines: Iterator[list[str]], name: str) -> list[Cells]:
    fleets: dict[str, list[str]] = {}
    while not (len(words := next(lines)) == 5 and not words[4][0].isalpha()):
        if len(words) == 6 and words[0] in "1234" and not words[5].lstrip("-").isdigit():
            fleets[str(len(fleets) + 1)] = words
    catches: list[list[str]] = [["year", "quarter", "fleet", "catch", "unit"]]
    for year, season, fleet, catch, _ in _until_end(words, lines):
        kind, _, _, unit, _, label = fleets.get(fleet, ["1", "", "", "", "", f"fleet {fleet}"])
        if kind != _SURVEY:
            catches.append([year, season, label, catch, "thousands" if unit == _NUMBERS else "t"])
    found = [from_rows(f'{name}, "catches"', catches, _FORM)]
    if not fleets:
        return found
    about = {words[0]: words for words in [next(lines) for _ in fleets]}
    indices: list[list[object]] = [["year", "month", "source", "index", "index cv"]]
    unread = []
    for year, month, fleet, value, error in _until_end(next(lines), lines):
        if about[fleet][1] not in _ABUNDANCE:
            unread.append(f'"{fleets[fleet][5]}" is not read, as it is no index of abundance.')
            continue
        scale = float(value) if about[fleet][2] == _NORMAL else 1
        indices.append([year, month, fleets[fleet][5], value, scale and float(error) / scale])
    found += [from_rows(f'{name}, "indices"', indices, _FORM)] * (len(indices) > 1)
    if int(next(lines)[0]):
        unread.append("Its discards are not read, so the catch is only what was kept.")
    first = found[0].noting("Its lengths, ages and equilibrium catch are not read.")
    return [attrs.evolve(first, warnings=tuple(dict.fromkeys(unread))), *found[1:]]
