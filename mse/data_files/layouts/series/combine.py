"""Put together the series that several tables hold of one stock."""

import math
from pathlib import Path

import numpy as np

from mse.core.data import Advice, Data
from mse.data_files.formats.cells import quoted
from mse.data_files.layouts.table_contents import SpeciesData, TableContents, YearlySeries, span

_SpeciesEntries = list[tuple[TableContents, SpeciesData]]


def catch_units(all_contents: list[TableContents]) -> frozenset[str]:
    """Return the units that the tables state for their catches."""
    stocks = (data for contents in all_contents for data in contents.stocks.values())
    series = (each for data in stocks for each in data.series)
    return frozenset(each.unit for each in series if each.kind == "catch" and each.unit)


def series_data(entries: _SpeciesEntries, years: range) -> Data:
    """Return a stock's catch, effort, indices and advice."""

    def yearly(values: dict[int, float]) -> list[float]:
        return [values.get(year, math.nan) for year in years]

    weights = {s.unit for _, each in entries for s in each.series if s.kind in ("catch", "advice")}
    if len(weights - {None}) > 1:
        stated = " and ".join(sorted(filter(None, weights)))
        raise entries[-1][0].error(f"catch or advice is given in both {stated}. Use one unit.")
    indices = _indices(entries)
    main = indices.pop(next(iter(indices))) if indices else YearlySeries("index", "", {})
    advice = sorted(_merged(entries, "advice").items())
    if advice and advice[-1][0] > years[-1] + 1:
        entries[0][0].warnings.append(
            f"The advice runs to {advice[-1][0]}, but the observations are of {span(list(years))}."
        )
    return Data(
        years=np.array(years),
        catch=yearly(_merged(entries, "catch")),
        effort=yearly(_merged(entries, "effort")),
        index=yearly(main.values),
        index_cv=yearly(main.cvs),
        other_indices={name: yearly(each.values) for name, each in indices.items()},
        advice=tuple(Advice(year=year, catch=catch) for year, catch in advice),
    )


def _label(contents: TableContents, entries: _SpeciesEntries) -> str:
    """Return a short name for a table, if that tells it from the others."""
    stems = [Path(each.table.name).stem for each, _ in entries]
    stem = Path(contents.table.name).stem
    return stem if stems.count(stem) == 1 else contents.table.name


def _merged(entries: _SpeciesEntries, kind: str) -> dict[int, float]:
    """Return a series that several tables may each hold some years of."""
    merged: dict[int, float] = {}
    units: set[str] = set()
    for contents, each in entries:
        for series in (series for series in each.series if series.kind == kind):
            units.update(filter(None, [series.unit]))
            if len(units) > 1:
                raise contents.error(
                    f"the {kind} is in {' and '.join(sorted(units))}. Use one unit."
                )
            for year, value in series.values.items():
                if not math.isclose(merged.setdefault(year, value), value, rel_tol=1e-6):
                    raise contents.error(
                        f"the {kind} in {year} is {value:g}, but another file gives "
                        f"{merged[year]:g}. Keep one, or put both in one file with a fleet column."
                    )
    return merged


def _indices(entries: _SpeciesEntries) -> dict[str, YearlySeries]:
    found = [(contents, s) for contents, each in entries for s in each.series if s.kind == "index"]
    names, indices = [series.name.casefold() for _, series in found], {}
    for contents, series in found:
        # "index" is the name that estimators give the first one.
        own = names.count(series.name.casefold()) == 1 and series.name != "index"
        indices[series.name if own else f"{_label(contents, entries)} {series.name}"] = series
    if len(found) > 1:
        found[0][0].note(f"The main index is {quoted(found[0][1].name)}.")
    return indices
