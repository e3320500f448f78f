"""A Data file of openMSE or DLMtool, in which each row is a name and then its values."""

import re
from itertools import pairwise

from mse.data_files.formats.cells import Cells, CellValue, as_text, from_rows, quoted
from mse.utils.errors import InputError
from mse.utils.formatting import listed

_FORM = "openMSE's layout"
_INDEX = re.compile(r"((spawning |vulnerable )?abundance index|index \d+)")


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
    """Return a Data file's series and lengths; None for another layout."""
    names = [as_text(each).lower() for each in cells.values[cells.codes[:500, :1]].ravel()]
    if names[:1] != ["name"] or not {"year", "catch"} <= set(names):
        return None
    rows = named_rows(cells)
    if "year" not in rows:
        raise InputError(f'{cells.name}: is in {_FORM}, but its row "Year" is empty. Fill it in.')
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
    found = [series] * (len(columns) > 1) + _lengths(rows, cells.name)
    if not found:
        raise InputError(f"{cells.name}: is in {_FORM}, but has no catch, index or lengths.")
    read = {"name", "year", "units", *headings}
    unread = [name for name in rows if name not in read and not name.startswith(("cal", "cv "))]
    notes = [f"Rows not read: {listed(list(map(quoted, unread)), most=8)}."] * bool(unread)
    return [found[0].noting(*notes), *found[1:]]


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
