"""Read any number of tables, and put them together as each stock's `Data`."""

import math
from collections.abc import Iterable
from pathlib import Path

import attrs
import numpy as np

from mse.biology.life_history import LifeHistory
from mse.core.data import Advice, Data, Exhibit
from mse.data_files.formats.cells import quoted
from mse.data_files.formats.headers import FIRST_YEAR
from mse.data_files.formats.options import ReadOptions
from mse.data_files.formats.table import DataTable, Source, read_table
from mse.data_files.layouts.column_roles import Roles, check_named
from mse.data_files.layouts.length_samples import add_samples
from mse.data_files.layouts.lengths import find_fish
from mse.data_files.layouts.table_contents import (
    MM_IN,
    UNNAMED_SOURCE,
    SpeciesData,
    TableContents,
    YearlySeries,
    span,
)
from mse.data_files.layouts.time_series import add_yearly
from mse.utils.errors import InputError
from mse.utils.formatting import counted

_Held = list[tuple[TableContents, SpeciesData]]


@attrs.frozen(eq=False, kw_only=True)
class Reading:
    """Each species' data by name ("" if the files name none), and how the files were read.

    `length_unit` is "mm", "cm" or "in", or None if nothing states it. `catch_units` are those
    that the files state for catches.
    """

    stocks: dict[str, Data]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    length_unit: str | None
    catch_units: frozenset[str]
    exhibits: tuple[Exhibit, ...]


def read_data(sources: Iterable[Source], options: ReadOptions | None = None) -> Reading:
    """Return the data in some CSV, TSV or xlsx files, or DataFrames."""
    options = options or ReadOptions()
    grids = _grids(list(sources), options)
    check_named(options.columns or {}, grids)
    parts = [_read(grid, options) for grid in grids]
    unit = _to_one_unit(parts, options)
    stocks = {name: _joined(held) for name, held in _by_species(parts).items()}
    warnings = (f"{part.grid.name}: {each}" for part in parts for each in part.warnings)
    series = (each for part in parts for held in part.stocks.values() for each in held.series)
    return Reading(
        stocks=stocks,
        notes=tuple(map(_summary, parts)),
        warnings=tuple(dict.fromkeys(warnings)),
        length_unit=unit,
        catch_units=frozenset(each.unit for each in series if each.kind == "catch" and each.unit),
        exhibits=tuple(each for part in parts for each in part.exhibits),
    )


def _grids(sources: list[Source], options: ReadOptions) -> list[DataTable]:
    if not sources:
        raise InputError("There are no data. Give a CSV or xlsx file.")
    sheets = options.sheet if isinstance(options.sheet, tuple) else (options.sheet,)
    grids, seen = [], set()
    for number, source in enumerate(sources, 1):
        is_file = not hasattr(source, "columns")
        identity = Path(str(source)).absolute() if is_file else id(source)
        if identity in seen:
            raise InputError(
                f"{source if is_file else 'A DataFrame'}: is given twice. Give it once."
            )
        seen.add(identity)
        for sheet in dict.fromkeys(sheets or [None]):
            grid = read_table(source, attrs.evolve(options, sheet=sheet))
            renamed = not is_file and len(sources) > 1
            grids.append(attrs.evolve(grid, name=f"DataFrame {number}") if renamed else grid)
            if grid.form != "workbook":
                break
    return grids


def _read(grid: DataTable, options: ReadOptions) -> TableContents:
    part = TableContents(grid, Roles(grid, options.columns or {}), options)
    has_means = part.roles.has("mean_length") and not part.roles.has("length")
    as_means = options.layout == "means" and part.roles.has("length")
    if not (has_means or as_means) and (fish := find_fish(part)) is not None:
        add_samples(part, fish)
    else:
        add_yearly(part)
    return part


def _summary(part: TableContents) -> str:
    grid, named = part.grid, [name for name in part.stocks if name]
    contents = [counted(len(grid), "row"), *part.contents]
    if named:
        contents.append(f"{len(named)} species" if len(named) > 1 else named[0])
    if _has_lengths(part):
        contents.append(f"lengths in {part.unit}" if part.unit else "no length unit stated")
    notes = list(dict.fromkeys(grid.notes))
    if unused := part.roles.unused():
        notes.append(f"Columns not used: {', '.join(map(quoted, unused[:20]))}.")
    form = f" ({grid.form})" if grid.form else ""
    return " ".join([f"{grid.name}{form}: {'; '.join(contents)}.", *notes])


def _has_lengths(part: TableContents) -> bool:
    return any(stock.lengths or stock.means for stock in part.stocks.values())


def _to_one_unit(parts: list[TableContents], options: ReadOptions) -> str | None:
    """Convert every table's lengths to the unit that was set, or else to the first stated."""
    measured = list(filter(_has_lengths, parts))
    stating = [part for part in measured if part.unit]
    if not stating:
        return options.length_unit
    unit = options.length_unit or {"m": "cm"}.get(stating[0].unit or "", stating[0].unit or "")
    for part in measured:
        if part.unit is None and options.length_unit is None:
            raise part.error(
                f"states no unit of length, but {stating[0].grid.name} is in {stating[0].unit}. "
                f'Put it in the heading, as in "length ({unit})", or add --set length_unit={unit}.'
            )
        if part.unit and part.unit != unit:
            part.grid.notes.append(f"Lengths are converted from {part.unit} to {unit}.")
            for stock in part.stocks.values():
                _rescale(stock, MM_IN[part.unit], MM_IN[unit])
    return unit


def _rescale(stock: SpeciesData, old: float, new: float) -> None:
    # Multiplying first keeps 300 mm at exactly 30 cm, which matters at a cut-off such as lc.
    stock.lengths = [
        attrs.evolve(each, lengths=each.lengths * old / new, widths=each.widths * old / new)
        for each in stock.lengths
    ]
    stock.means = [
        attrs.evolve(each, mean=each.mean * old / new, se=each.se * old / new)
        for each in stock.means
    ]
    stock.lc = stock.lc and stock.lc * old / new


def _by_species(parts: list[TableContents]) -> dict[str, _Held]:
    spellings: dict[str, str] = {}
    stocks: dict[str, _Held] = {}
    for part in parts:
        for name, held in part.stocks.items():
            if held.lengths or held.means or held.series:
                spelling = spellings.setdefault(name.casefold(), name)
                stocks.setdefault(spelling, []).append((part, held))
            else:
                part.warnings.append(f"There are no data for {quoted(name)}.")
    if "" in stocks and len(stocks) > 1:
        unnamed = stocks.pop("")
        if len(stocks) > 1:
            raise unnamed[0][0].error(
                f"names no species, but other files hold {', '.join(stocks)}. Add a species column."
            )
        (name,) = stocks
        stocks[name] = sorted(stocks[name] + unnamed, key=lambda each: parts.index(each[0]))
        for part, _ in unnamed:
            part.grid.notes.append(f"It is taken to be of {name}, as the other data are.")
    if not stocks:
        raise parts[0].error("holds no data. Check that it is the right file.")
    return stocks


def _observed_years(held: SpeciesData) -> list[int]:
    years = [each.year for each in held.lengths] + [each.year for each in held.means]
    return years + [year for each in held.series if each.kind != "advice" for year in each.values]


def _years(held: _Held) -> range:
    dated = [(part, years) for part, each in held if (years := _observed_years(each))]
    if not dated:
        raise held[0][0].error("holds advice, but no catch, index or lengths. Add their file.")
    early, first = min(((part, min(years)) for part, years in dated), key=lambda each: each[1])
    late, last = max(((part, max(years)) for part, years in dated), key=lambda each: each[1])
    if first < 1000 and last >= FIRST_YEAR:
        cure = "Add --set year=YEAR." if early.undated else "Write its years in four figures."
        raise early.error(f"has no calendar years, but {late.grid.name} has. {cure}")
    return range(first, last + 1)


def _label(part: TableContents, held: _Held) -> str:
    """Return a short name for a table, if that tells it from the others."""
    stems = [Path(each.grid.name).stem for each, _ in held]
    stem = Path(part.grid.name).stem
    return stem if stems.count(stem) == 1 else part.grid.name


def _name_sources(held: _Held) -> None:
    """Make each file a source of its own where files that name none share a year."""
    keys = [{(r.source, r.year) for r in (*each.lengths, *each.means)} for _, each in held]  # type: ignore[attr-defined]
    shared = {key for i, each in enumerate(keys) for other in keys[:i] for key in each & other}
    for (part, each), own in zip(held, keys, strict=True):
        for source, year in sorted(own & shared):
            if source != UNNAMED_SOURCE:
                raise part.error(
                    f"{quoted(source)} in {year} is in another file too. Keep one, or rename it."
                )
        if shared and any(source == UNNAMED_SOURCE for source, _ in own):
            name = _label(part, held)
            part.grid.notes.append(f"Its lengths are the source {quoted(name)}.")
            each.lengths = [sample.from_source(name) for sample in each.lengths]
            each.means = [attrs.evolve(mean, source=name) for mean in each.means]


def _merged(held: _Held, kind: str) -> dict[int, float]:
    """Return a series that several tables may each hold some years of."""
    merged: dict[int, float] = {}
    units: set[str] = set()
    for part, each in held:
        for series in (series for series in each.series if series.kind == kind):
            units.update(filter(None, [series.unit]))
            if len(units) > 1:
                raise part.error(f"the {kind} is in {' and '.join(sorted(units))}. Use one unit.")
            for year, value in series.values.items():
                if not math.isclose(merged.setdefault(year, value), value, rel_tol=1e-6):
                    raise part.error(
                        f"the {kind} in {year} is {value:g}, but another file gives "
                        f"{merged[year]:g}. Keep one, or put both in one file with a fleet column."
                    )
    return merged


def _indices(held: _Held) -> dict[str, YearlySeries]:
    found = [(part, s) for part, each in held for s in each.series if s.kind == "index"]
    names, indices = [series.name.casefold() for _, series in found], {}
    for part, series in found:
        # "index" is the name that estimators give the first one.
        own = names.count(series.name.casefold()) == 1 and series.name != "index"
        indices[series.name if own else f"{_label(part, held)} {series.name}"] = series
    if len(found) > 1:
        found[0][0].grid.notes.append(f"The main index is {quoted(found[0][1].name)}.")
    return indices


def _joined(held: _Held) -> Data:
    years = _years(held)
    _name_sources(held)

    def yearly(values: dict[int, float]) -> list[float]:
        return [values.get(year, math.nan) for year in years]

    cutoffs = [(part, each.lc) for part, each in held if each.lc]
    for part, lc in cutoffs:
        if not math.isclose(lc, cutoffs[0][1]):
            raise part.error(f"lc is {lc:g}, but {cutoffs[0][1]:g} in another file. Use one lc.")
    weights = {s.unit for _, each in held for s in each.series if s.kind in ("catch", "advice")}
    if len(weights - {None}) > 1:
        stated = " and ".join(sorted(filter(None, weights)))
        raise held[-1][0].error(f"catch or advice is given in both {stated}. Use one unit.")
    indices = _indices(held)
    main = indices.pop(next(iter(indices))) if indices else YearlySeries("index", "", {})
    advice = sorted(_merged(held, "advice").items())
    if advice and advice[-1][0] > years[-1] + 1:
        held[0][0].warnings.append(
            f"The advice runs to {advice[-1][0]}, but the observations are of {span(list(years))}."
        )
    samples = (sample for _, each in held for sample in each.lengths)
    means = (mean for _, each in held for mean in each.means)
    return Data(
        years=np.array(years),
        catch=yearly(_merged(held, "catch")),
        effort=yearly(_merged(held, "effort")),
        index=yearly(main.values),
        index_cv=yearly(main.cvs),
        other_indices={name: yearly(each.values) for name, each in indices.items()},
        lengths=tuple(sorted(samples, key=lambda each: (each.year, each.source))),
        mean_lengths=tuple(sorted(means, key=lambda each: (each.year, each.source))),
        life_history=LifeHistory(lc=cutoffs[0][1] if cutoffs else None),
        advice=tuple(Advice(year=year, catch=catch) for year, catch in advice),
    )
