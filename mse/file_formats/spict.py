"""SPiCT's catches and indices, as a list of inputs or as rows with a start and an end."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mse.file_formats.cells import Cells, as_text, from_rows
from mse.file_formats.headers import key
from mse.utils.errors import InputError

_COLUMNS = ("timestart", "timeend", "fleet", "obs")
_FORM = "SPiCT's layout"
# Times are fractions of a year, so one that should be whole may be a little off.
_ROUNDING = 1e-6
# Periods such as months are written to a few decimals, so a year's may add up to a little over 1.
_MOST_OVERLAP = 1e-2


class _Catch(NamedTuple):
    start: float
    end: float
    fleet: str
    value: Any


class _IndexValue(NamedTuple):
    time: float
    source: str
    value: Any


def from_observations(cells: Cells) -> list[Cells] | None:
    """Return the tables in rows of time_start, time_end, fleet and obs; None for another layout.

    An observation over a period is a catch, and one at a moment is an index.
    """
    if not len(cells.codes):
        return None
    keys = [key(as_text(heading)) for heading in cells.row(0)]
    if not set(_COLUMNS) <= set(keys):
        return None
    places = [keys.index(column) for column in _COLUMNS]

    catches = []
    indices = []
    for number in np.flatnonzero(cells.codes.any(axis=1))[1:]:
        row = cells.row(number)
        start_cell, end_cell, fleet, value = (row[place] for place in places)
        try:
            start = float(as_text(start_cell).replace(",", "."))
            end = float(as_text(end_cell).replace(",", "."))
        except ValueError:
            raise InputError(f"{cells.name}: row {number + 1} has no start or end.") from None
        if end > start:
            catches.append(_Catch(start, end, f"fleet {as_text(fleet)}", value))
        else:
            indices.append(_IndexValue(start, f"fleet {as_text(fleet)}", value))
    return _tables(cells.name, catches, indices)


def from_inputs(inputs: Mapping[str, Any], name: str) -> list[Cells]:
    """Return the tables in a list with obsC and timeC, and perhaps obsI and timeI."""
    starts = np.ravel(inputs["timeC"]).astype(float)
    # Without dtc, each catch is over the shortest step between two, and over a year at most.
    shortest_step = np.diff(starts).min() if len(starts) > 1 else 1.0
    ends = starts + np.ravel(inputs.get("dtc", min(shortest_step, 1.0)))
    catches = [
        _Catch(start, end, "all", value)
        for start, end, value in zip(starts, ends, np.ravel(inputs["obsC"]), strict=True)
    ]

    indices = []
    all_times = _one_for_each_index(inputs.get("timeI", []))
    all_values = _one_for_each_index(inputs.get("obsI", []))
    for number, (times, values) in enumerate(zip(all_times, all_values, strict=True), 1):
        for time, value in zip(np.ravel(times), np.ravel(values), strict=True):
            indices.append(_IndexValue(float(time), f"obsI {number}", value))
    return _tables(name, catches, indices)


def _one_for_each_index(vectors: Any) -> list[Any]:
    """Return timeI or obsI, which may be one vector or a list of them, as a list of vectors."""
    if isinstance(vectors, Mapping):
        return list(vectors.values())
    if type(vectors) is list:
        return vectors
    return [vectors]


def _tables(name: str, catches: list[_Catch], indices: list[_IndexValue]) -> list[Cells]:
    tables = []
    if catches:
        tables.append(from_rows(f'{name}, "catches"', _catch_rows(name, catches), _FORM))
    if indices:
        rows: list[list[Any]] = [["year", "period", "source", "index"]]
        for time, source, value in indices:
            rows.append([math.floor(time + _ROUNDING), f"at {time % 1:.3g}", source, value])
        tables.append(from_rows(f'{name}, "indices"', rows, _FORM))
    return tables


def _catch_rows(name: str, catches: list[_Catch]) -> list[list[Any]]:
    rows: list[list[Any]] = [["year", "period", "fleet", "catch"]]
    time_covered: dict[tuple[int, str], float] = defaultdict(float)
    for start, end, fleet, value in catches:
        # A whole fishing year counts in the year that it starts.
        year = math.floor(start + _ROUNDING)
        if end - start > 1 + _ROUNDING:
            raise InputError(f"{name}: the catch from {start:g} spans over a year. Split it.")
        time_covered[year, fleet] += end - start
        rows.append([year, f"from {start % 1:.3g}", fleet, value])
    for (year, _), share in time_covered.items():
        if share > 1 + _MOST_OVERLAP:
            raise InputError(f"{name}: the periods of the catches in {year} overlap. Correct them.")
    return rows
