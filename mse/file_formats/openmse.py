"""A Data file of openMSE or DLMtool, in which each row is a name and then its values."""

import re
from itertools import pairwise

import attrs

from mse.file_formats.cells import Cells, CellValue, as_text, from_rows, quoted
from mse.file_formats.numbers import parse_number, usual_decimal_mark
from mse.utils.errors import InputError
from mse.utils.formatting import listed

_FORM = "openMSE's layout"
_INDEX = re.compile(r"((spawning |vulnerable )?abundance index|index \d+)")
_BIOLOGY = {
    "m": "m",
    "maximum age": "max_age",
    "von bertalanffy linf parameter": "linf",
    "von bertalanffy k parameter": "k",
    "von bertalanffy t0 parameter": "t0",
    "cv of length-at-age": "cv_linf",
    "length-weight parameter a": "weight_a",
    "length-weight parameter b": "weight_b",
    "length at 50% maturity": "l50",
    "length at 95% maturity": "l95",
    "length at full selection": "lc",
    "steepness": "steepness",
    "sigmar": "sigma_r",
}
_WANTED = (
    *("Year", "Catch", "Abundance index", "CAL_bins", "M", "Von Bertalanffy Linf parameter"),
    *("Von Bertalanffy K parameter", "Length at 50% maturity"),
)


def named_rows(cells: Cells) -> dict[str, list[CellValue]]:
    """Return the values of each row that has any, by its name in lower case."""
    rows = {}
    for number in range(len(cells.codes)):
        name, *values = cells.row(number)
        while values and values[-1] == "":
            values.pop()
        if values:
            rows[" ".join(as_text(name).lower().split())] = values
    return rows


def from_openmse(cells: Cells) -> list[Cells] | None:
    """Return a Data file's series, lengths and ages; None for another layout."""
    names = [as_text(each).lower() for each in cells.values[cells.codes[:500, :1]].ravel()]
    # Under a title, it takes more to tell it from a plain table that lies on its side.
    is_named = names[:1] == ["name"] or {"name", "abundance index"} <= set(names)
    if not (is_named and {"year", "catch"} <= set(names)):
        return None
    rows = named_rows(cells)
    if "year" not in rows:
        empty = [each for each in _WANTED if each.lower() not in rows]
        raise InputError(
            f"{cells.name}: is in {_FORM}, but has nothing in the rows {listed(empty, most=20)}. "
            "Fill in Year, and as many of the others as you can."
        )
    years, unit = rows["year"], as_text(rows.get("units", [""])[0])
    headings = {"catch": f"catch ({unit})" if unit else "catch", "effort": "effort"}
    for name in filter(_INDEX.fullmatch, rows):
        headings |= {name: name.capitalize(), f"cv {name}": f"CV {name.capitalize()}"}
    columns = [["year", *years]]
    for name, heading in headings.items():
        values = rows.get(name, [])
        if len(values) > len(years):
            raise InputError(
                f"{cells.name}: {quoted(heading)} has more values than there are years."
            )
        # One CV stands for every year.
        values = values * len(years) if len(values) == 1 and name.startswith("cv") else values
        columns += [[heading, *values, *[""] * (len(years) - len(values))]] * bool(values)
    series = from_rows(f'{cells.name}, "series"', zip(*columns, strict=True), _FORM)
    found = [series] * (len(columns) > 1) + _lengths(rows, cells.name) + _ages(rows, cells.name)
    if not found:
        raise InputError(f"{cells.name}: is in {_FORM}, but has no catch, index, lengths or ages.")
    read = {"name", "year", "units", *headings, *_BIOLOGY}
    unread = [e for e in rows if e not in read and not e.startswith(("cal", "caa", "cv "))]
    notes = [f"Rows not read: {listed(list(map(quoted, unread)), most=8)}."] * bool(unread)
    biology = _biology(rows, cells.name)
    stated = ", ".join(f"{key} = {value:g}" for key, value in biology.items())
    notes += [f"It states {stated}. Your own settings override these."] * bool(biology)
    return [attrs.evolve(found[0].noting(*notes), biology=biology), *found[1:]]


def _decimal(rows: dict[str, list[CellValue]]) -> str:
    return usual_decimal_mark(each for values in rows.values() for each in values)


def _biology(rows: dict[str, list[CellValue]], name: str) -> dict[str, float]:
    decimal, found = _decimal(rows), {}
    for row in filter(rows.__contains__, _BIOLOGY):
        if (number := parse_number(rows[row][0], decimal)) is None:
            raise InputError(f"{name}: {quoted(row)} is {quoted(rows[row][0])}, not a number.")
        found[_BIOLOGY[row]] = number[0]
    return found


def _ages(rows: dict[str, list[CellValue]], name: str) -> list[Cells]:
    samples = {key[4:]: each for key, each in rows.items() if re.fullmatch(r"caa \d+", key)}
    if not samples:
        return []
    # Files of DLMtool have a column for each age from 1, and those of openMSE one more, from 0.
    width, oldest = max(map(len, samples.values())), _biology(rows, name).get("max_age")
    first, decimal = int(width == oldest), _decimal(rows)
    table: list[list[CellValue]] = [["year", "source", "age", "count", "fish aged"]]
    for year, counts in samples.items():
        numbers = (parse_number(each, decimal) for each in counts if each != "")
        fish = float(max(round(sum(each[0] for each in numbers if each)), 1))
        table += [
            [year, "CAA", str(age), n, fish] for age, n in enumerate(counts, first) if n != ""
        ]
    note = f"Each row is taken to begin at age {first}, and to add up to the fish that were aged."
    return [from_rows(f'{name}, "ages"', table, _FORM).noting(note)]


def _lengths(rows: dict[str, list[CellValue]], name: str) -> list[Cells]:
    samples = {key[4:]: each for key, each in rows.items() if re.fullmatch(r"cal \d+", key)}
    if not samples:
        return []
    classes = max(map(len, samples.values()))
    try:
        edges = [float(re.sub(r"[^ -~]", "", as_text(each))) for each in rows.get("cal_bins", [])]
    except ValueError:
        raise InputError(f'{name}: "CAL_bins" holds something that is not a number.') from None
    labels: list[CellValue] = [f"[{lower:g},{upper:g})" for lower, upper in pairwise(edges)]
    if len(edges) == classes:
        labels.append(f"{edges[-1]:g}+")
    labels = labels or rows.get("cal_mids", [])
    if len(labels) < classes:
        raise InputError(
            f'{name}: has {classes} counts in a year, and too few "CAL_bins" for them.'
        )
    table: list[list[CellValue]] = [["year", "length class", "count"]]
    for year, counts in samples.items():
        table += [[year, label, n] for label, n in zip(labels, counts, strict=False) if n != ""]
    return [from_rows(f'{name}, "lengths"', table, _FORM)]
