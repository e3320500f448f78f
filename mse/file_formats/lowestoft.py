"""The Lowestoft VPA files that hold a yearly catch or biomass indices (Darby & Flatman 1994)."""

import re

from mse.file_formats.cells import Cells, from_rows
from mse.utils.errors import InputError

_FORM = "Lowestoft layout"
_YEARS = re.compile(r"\s*((?:1[89]|2[01])\d\d)[\s,]+((?:1[89]|2[01])\d\d)(?:\s+\D.*|\s*)")
_LANDINGS, _BY_YEAR = 1, 5  # the codes of the file's content, and of a column with a row a year


def from_lowestoft(text: str, name: str) -> list[Cells] | None:
    """Return the table in a file of landings or of tuning fleets; None for another layout."""
    title, *lines = text[:1_000_000].split("\n")
    lines = [each for each in lines if each.strip()]
    if len(lines) < 5:
        return None
    codes = _numbers(lines[0])
    try:
        if len(codes) == 2 and all(0 < c < 20 for c in codes) and _YEARS.fullmatch(lines[1]):
            return [_landings(title, lines, name)]
        if len(codes) == 1 and 100 < codes[0] < 150 and _YEARS.fullmatch(lines[2]):
            return [_fleets(lines[1:], int(codes[0]) - 100, name)]
    except (ValueError, IndexError):
        problem = "looks like a Lowestoft file, but has not one value for each of its years."
        raise InputError(f"{name}: {problem} Check that it is complete.") from None
    return None


def _numbers(line: str) -> list[float]:
    """Return the numbers that start a line. Any text after them is a comment."""
    found = []
    for word in line.replace(",", " ").split():
        try:
            found.append(float(word))
        except ValueError:
            break
    return found


def _years(line: str) -> range:
    first, last = _numbers(line)[:2]
    return range(int(first), int(last) + 1)


def _landings(title: str, lines: list[str], name: str) -> Cells:
    if _numbers(lines[0])[1] != _LANDINGS or _numbers(lines[3])[:1] != [_BY_YEAR]:
        raise InputError(
            f"{name}: is a Lowestoft file of values at age. Give the file of landings in weight."
        )
    values = [value for line in lines[4:] for value in _numbers(line)]
    unit = re.search(r"\b(?:thousand |1000 ?|'000 ?)?(?:tonnes|tons|t|kg|kt)\b", title.lower())
    part = "discards" if "discard" in title.lower() and "landing" not in title.lower() else "catch"
    heading = f"{part} ({unit[0]})" if unit else part
    return from_rows(name, [["year", heading], *zip(_years(lines[1]), values, strict=True)], _FORM)


def _fleets(lines: list[str], count: int, name: str) -> Cells:
    rows: list[list[object]] = [["year", "source", "index"]]
    for _ in range(count):
        fleet, years, (youngest, oldest) = (
            lines[0].strip(),
            _years(lines[1]),
            _numbers(lines[3])[:2],
        )
        if youngest != oldest:
            raise InputError(
                f'{name}: "{fleet}" is in numbers at age. Give one index of biomass for each year.'
            )
        for year, line in zip(years, lines[4 : 4 + len(years)], strict=True):
            effort, value = _numbers(line)[:2]
            # A negative value, or no effort, marks a year with no survey.
            rows.append([year, fleet, value / effort if effort > 0 and value >= 0 else None])
        lines = lines[4 + len(years) :]
    return from_rows(name, rows, _FORM)
