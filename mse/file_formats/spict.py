"""SPiCT's catches and indices, as a list of inputs or as rows with a start and an end."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mse.file_formats.cells import Cells, as_text, from_rows
from mse.file_formats.headers import key
from mse.utils.errors import InputError

_COLUMNS = ("timestart", "timeend", "fleet", "obs")
_FORM = "SPiCT's layout"


def from_observations(cells: Cells) -> list[Cells] | None:
    """Return the tables in rows of time_start, time_end, fleet and obs; None for another layout.

    An observation over a period is a catch, and one at a moment is an index.
    """
    keys = [key(as_text(each)) for each in cells.row(0)] if len(cells.codes) else []
    if not set(_COLUMNS) <= set(keys):
        return None
    catches, indices = [], []
    for number in np.flatnonzero(cells.codes.any(axis=1))[1:]:
        start, end, fleet, value = (cells.row(number)[keys.index(each)] for each in _COLUMNS)
        try:
            start, end = (float(as_text(each).replace(",", ".")) for each in (start, end))
        except ValueError:
            raise InputError(f"{cells.name}: row {number + 1} has no start or end.") from None
        if end > start:
            catches.append((start, end, f"fleet {as_text(fleet)}", value))
        else:
            indices.append((start, f"fleet {as_text(fleet)}", value))
    return _tables(cells.name, catches, indices)


def from_inputs(inputs: Mapping[str, Any], name: str) -> list[Cells]:
    """Return the tables in a list with obsC and timeC, and perhaps obsI and timeI."""
    times = np.ravel(inputs["timeC"]).astype(float)
    usual = np.diff(times).min() if len(times) > 1 else 1.0
    ends = times + np.ravel(inputs.get("dtc", min(usual, 1.0)))
    catches = zip(times, ends, ["all"] * len(times), np.ravel(inputs["obsC"]), strict=True)

    def each_index(part: Any) -> list[Any]:
        return (
            list(part.values())
            if isinstance(part, Mapping)
            else part
            if type(part) is list
            else [part]
        )

    series = zip(*(each_index(inputs.get(part, [])) for part in ("timeI", "obsI")), strict=True)
    indices = [
        (float(time), f"obsI {number}", value)
        for number, (when, values) in enumerate(series, 1)
        for time, value in zip(np.ravel(when), np.ravel(values), strict=True)
    ]
    return _tables(name, catches, indices)


def _tables(
    name: str,
    catches: Iterable[tuple[float, float, str, Any]],
    indices: Iterable[tuple[float, str, Any]],
) -> list[Cells]:
    rows, covered = [], defaultdict[tuple[int, str], float](float)
    for start, end, fleet, value in catches:
        year = math.floor(start + 1e-6)
        # A whole fishing year counts in the year that it starts.
        if end - start > 1 + 1e-6:
            raise InputError(f"{name}: the catch from {start:g} spans over a year. Split it.")
        covered[year, fleet] += end - start
        rows.append([year, f"from {start % 1:.3g}", fleet, value])
    for (year, _), share in covered.items():
        if share > 1 + 1e-2:
            raise InputError(f"{name}: the periods of the catches in {year} overlap. Correct them.")
    seen = [[math.floor(time + 1e-6), f"at {time % 1:.3g}", *rest] for time, *rest in indices]
    headed: dict[str, list[Any]] = {
        "catches": [["year", "period", "fleet", "catch"], *rows],
        "indices": [["year", "period", "source", "index"], *seen],
    }
    return [from_rows(f'{name}, "{t}"', each, _FORM) for t, each in headed.items() if each[1:]]
