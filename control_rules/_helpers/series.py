"""Means of the series in `Data`, over the windows that rules use."""

import math

import numpy as np

import mse
from mse.analysis.advice.dated_data import DatedData
from mse.core.advice_limits import last_positive
from mse.utils.arrays import Floats


def mean_of(values: Floats, what: str) -> float:
    """Return the mean of the values that are not missing."""
    known = [value for value in values.tolist() if not math.isnan(value)]
    if not known:
        raise mse.NoEstimateError(f"There is no {what}.")
    return sum(known) / len(known)


def recent(series: Floats, years: int, name: str) -> float:
    """Return the mean over the latest years."""
    return mean_of(series[-years:], f"{name} in the last {years} years")


def mean_when_open(series: Floats, years: int, what: str) -> float:
    """Return the mean catch or effort of the latest years, or of those before they were closed.

    No share of a closed fishery could ever reopen it.
    """
    mean = mean_of(series[-years:], what)
    if mean == 0 and len(fished := np.flatnonzero(series > 0)):
        return mean_of(series[: fished[-1] + 1][-years:], what)
    return mean


def before_management(data: mse.Data, kind: str, years: int) -> float:
    """Return the mean "catch", "effort" or "index" of the last years that the first advice saw."""
    last, seen = reference_years(data, kind, years)
    values = window(data, getattr(data, kind), last, len(data.years))
    what = f"{kind} in the {years} years before management"
    if kind == "index" or not seen:
        return mean_of(window(data, values, last, seen), what)
    return mean_when_open(values, seen, what)


def last_unmanaged_year(data: mse.Data, kind: str) -> int:
    """Return the last year of "catch", "effort", "index" or "lengths" that the first advice saw."""
    if isinstance(data, DatedData) and kind in data.reference_until:
        return data.reference_until[kind]
    return data.years.item(-1) - max(data.advice_year - data.first_managed_year, 0)


def reference_years(data: mse.Data, kind: str, years: int) -> tuple[int, int]:
    """Return the last of some years before management that a series had, and their number.

    A series that was behind the catches is missing in the latest of those years.
    """
    last = last_unmanaged_year(data, kind)
    behind = max(last_unmanaged_year(data, "catch") - last, 0)
    return last, max(years - behind, 0)


def index_year(data: mse.Data) -> int:
    """Return the latest year with an index, which must be one of the last three of the data."""
    last: int = data.years.item(-1)
    for behind, value in enumerate(data.index[:-4:-1].tolist()):
        if not math.isnan(value):
            return last - behind
    raise mse.NoEstimateError(f"There is no index in {span(last, 3)}.")


def window(data: mse.Data, series: Floats, last: int, years: int) -> Floats:
    """Return the values of some years that end with `last`."""
    end = max(last - data.years.item(0) + 1, 0)
    return series[max(end - years, 0) : end]


def span(last: int, years: int) -> str:
    """Name some years that end with `last`."""
    return f"{last - years + 1} to {last}" if years > 1 else str(last)


def in_force(data: mse.Data, kind: str) -> tuple[str, float]:
    """Return a label and the "effort" or "catch" that a rule changes, passing over closures."""
    value = last_positive(data, kind)
    if value is None:
        raise mse.NoEstimateError(f"There is no {kind} above zero, advised or reported, to change.")
    when = ""
    for advice in reversed(data.advice):
        if advised := getattr(advice, kind):
            return f"last advised {kind}{when}", value
        when = when if advised is None else " before the closure"
    return f"last reported {kind}", value
