"""Put together the series that several tables hold of one stock."""

import math
from typing import TypeAlias

import attrs
import numpy as np

from mse.core.data import Advice, Data
from mse.data_files.contents import (
    SpeciesEntries,
    TableContents,
    YearlySeries,
    list_years,
    short_name,
    span,
)
from mse.data_files.roles import best_match, error_kind, name_in
from mse.data_files.series.combine_fleets import fleet_data, total_landings
from mse.data_files.series.indices import ErrorSeries, IndexSeries
from mse.data_files.series.series_table import LN_OF_BASE, CatchSeries
from mse.data_files.vocabulary import clash, common_unit
from mse.file_formats.cells import label_key, quoted
from mse.file_formats.questions import PossibleAnswer
from mse.utils.errors import OptionError, suggest

_Found: TypeAlias = list[tuple[TableContents, YearlySeries]]
_LARGEST_LOG_ERROR = 5


def to_one_catch_unit(all_contents: list[TableContents]) -> frozenset[str]:
    """Convert each species' catches and advice to one unit, and return the units that remain."""
    species = {label_key(name) for contents in all_contents for name in contents.stocks} - {""}
    units: set[str] = set()
    for name in species or {""}:
        entries = [
            (contents, data)
            for contents in all_contents
            for own, data in contents.stocks.items()
            if label_key(own) in (name, "")
        ]
        units.update(_convert(entries))
    return frozenset(units)


def _convert(entries: SpeciesEntries) -> list[str]:
    found = [(c, s) for c, each in entries for s in each.series if isinstance(s, CatchSeries)]
    found = [(contents, series) for contents, series in found if not series.apart]
    stated = {series.measure: contents for contents, series in found if series.measure}
    if not stated:
        return []
    if pair := clash(stated):
        raise stated[pair[1]].error(
            f"is in {pair[1].kind}, but {stated[pair[0]].table.name} is in {pair[0].kind}. "
            "Give all catches and advice in one unit."
        )
    common = common_unit(stated)
    for contents, series in found:
        if series.measure is None and len(set(map(str, stated))) > 1:
            raise contents.error(
                f"{quoted(series.name)} states no unit, and the other catches differ in theirs. "
                "Put its unit in its heading."
            )
        if series.measure and (times := series.measure.per(common)) != 1:
            contents.note(f"The {series.kind} is converted from {series.measure} to {common}.")
            series.values.update({year: each * times for year, each in series.values.items()})
    return [str(common)] if any(s.kind != "advice" and s.measure for _, s in found) else []


def series_data(entries: SpeciesEntries, years: range) -> Data:
    """Return a stock's catch, effort, indices and advice."""

    def yearly(values: dict[int, float]) -> list[float]:
        return [values.get(year, math.nan) for year in years]

    indices = _indices(entries)
    name = next(iter(indices), "index")
    main = indices.pop(name, YearlySeries("index", name, {}))
    advice = sorted(_merged(_of_kind(entries, "advice")).items())
    if advice and advice[-1][0] > years[-1] + 1:
        entries[0][0].warnings.append(
            f"The advice runs to {advice[-1][0]}, but the observations are of {span(list(years))}."
        )
    catch = np.array(yearly(_catch(_of_kind(entries, "catch"))))
    if fleets := fleet_data(entries, years):
        landed = total_landings(entries[0][0].options.fleets, fleets)
        catch = np.where(np.isnan(landed), catch, landed)
    return Data(
        years=np.array(years),
        catch=catch,
        fleets=fleets,
        effort=yearly(_effort(_of_kind(entries, "effort"))),
        index=yearly(main.values),
        index_cv=yearly(main.cvs),
        index_name=name,
        other_indices={name: yearly(each.values) for name, each in indices.items()},
        other_index_cvs={name: yearly(each.cvs) for name, each in indices.items() if each.cvs},
        advice=tuple(Advice(year=year, catch=catch) for year, catch in advice),
    )


def _of_kind(entries: SpeciesEntries, kind: str) -> _Found:
    return [(contents, s) for contents, each in entries for s in each.series if s.kind == kind]


def _merged(found: _Found, *answers: PossibleAnswer) -> dict[int, float]:
    """Return a series that several tables may each hold some years of."""
    merged: dict[int, float] = {}
    for contents, series in found:
        for year, value in series.values.items():
            if not math.isclose(merged.setdefault(year, value), value, rel_tol=1e-6):
                raise contents.error(
                    f"the {series.kind} in {year} is {value:g}, but another file gives "
                    f"{merged[year]:g}. Keep one, or put both in one file with a fleet column.",
                    *answers,
                )
    return merged


def _effort(found: _Found) -> dict[int, float]:
    if len(units := {series.unit for _, series in found if series.unit}) > 1:
        raise found[-1][0].error(f"the effort is in {' and '.join(sorted(units))}. Use one unit.")
    return _merged(found)


def _catch(found: _Found) -> dict[int, float]:
    """Return the catch: as a file gives it, or else as the landings and discards of several."""
    if any(contents.options.add_catches for contents, _ in found):
        found[0][0].note("The catches of the files are added up.")
        return _added(found[0][0], [series.values for _, series in found])
    add = PossibleAnswer.of("if they are parts of one catch", {"add_catches": True})
    catch, landings, discards = (
        _merged([(c, s) for c, s in found if isinstance(s, CatchSeries) and s.part == part], add)
        for part in ("catch", "landings", "discards")
    )
    if not (landings or discards):
        return catch
    contents = found[-1][0]
    if both := sorted(catch.keys() & (landings.keys() | discards.keys())):
        if any(landings.get(year, math.inf) > 1.02 * catch[year] for year in both):
            raise contents.error(
                f"one file has the catch in {list_years(both)}, and another has landings or "
                "discards that it may not include. Leave one file out.",
                add,
            )
        contents.note(f"In {list_years(both)} the catch is taken to include the landings.")
    if landings and discards:
        contents.note("The landings and the discards of the files are added up.")
    elif discards:
        contents.warnings.append("The catch is only discards, as no file has landings.")
    return _added(contents, [each for each in (landings, discards) if each]) | catch


def _added(contents: TableContents, parts: list[dict[int, float]]) -> dict[int, float]:
    years = sorted({year for each in parts for year in each})
    if short := [year for year in years if not all(year in each for each in parts)]:
        contents.warnings.append(
            f"Not every file has its part of the catch in {list_years(short)}."
        )
    return {year: sum(each.get(year, 0.0) for each in parts) for year in years}


def _indices(entries: SpeciesEntries) -> dict[str, YearlySeries]:
    """Return the indices by name, with any errors from other files, and the main one first."""
    found = _of_kind(entries, "index")
    names, indices = [series.name.casefold() for _, series in found], {}
    for place, (contents, series) in enumerate(found):
        # The parameters of a fit call the first index "index", whatever its name.
        own = names.count(series.name.casefold()) == 1 and (series.name != "index" or not place)
        indices[series.name if own else f"{short_name(contents, entries)} {series.name}"] = series
    for contents, errors in _of_kind(entries, "errors"):
        assert isinstance(errors, ErrorSeries)
        _attach(contents, errors, indices)
    wanted = next(filter(None, (contents.options.main_index for contents, _ in entries)), None)
    if wanted and indices:
        main = next((each for each in indices if each.casefold() == wanted.casefold()), None)
        if main is None:
            problem = f'there is no index "{wanted}". {suggest(wanted, indices)}'
            raise OptionError("main_index", problem)
        indices = {main: indices[main]} | indices
    if len(found) > 1:
        found[0][0].note(f"The main index is {quoted(next(iter(indices)))}.")
    return indices


def _attach(contents: TableContents, errors: ErrorSeries, indices: dict[str, YearlySeries]) -> None:
    """Give an index the errors that another file holds of it."""
    own = {name: name_in(each.name) for name, each in indices.items()}
    name = best_match(name_in(errors.name), own)
    if name is None and len(indices) == 1 and not name_in(errors.name):
        (name,) = indices
    if name is None:
        contents.warnings.append(f"{quoted(errors.name)} is not used: its index is not being read.")
        return
    index, relative = indices[name], errors.relative
    log = index.log if isinstance(index, IndexSeries) else None
    if relative is None:
        # Under the index's own heading, as in JABBA's files, errors are on the log scale.
        small = max(errors.values.values()) <= _LARGEST_LOG_ERROR
        relative = bool(log) or (small and not error_kind(errors.column))
        other = "absolute" if relative else "relative"
        scale = "on the log scale" if relative else "in the unit of their index"
        contents.note(
            f"The errors are read as {scale}. If they are not, add {errors.settings[other]}."
        )
        times = LN_OF_BASE.get(log or "", 1.0)
    else:
        times = 1.0
    cvs = {
        year: each * times if relative else each / index.values[year]
        for year, each in errors.values.items()
        if index.values.get(year, 0) > 0
    }
    indices[name] = attrs.evolve(index, cvs=index.cvs | cvs)
