"""Read any number of tables, and put them together as each stock's `Data`."""

import math
from collections.abc import Iterable, Mapping
from typing import TypeVar

import attrs

from mse.biology.life_history import LifeHistory
from mse.core.data import AgeSample, Data, Exhibit, MeanWeight
from mse.data_files.areas import area_data
from mse.data_files.contents import (
    MM_IN,
    UNNAMED_SOURCE,
    SpeciesData,
    SpeciesEntries,
    TableContents,
    short_name,
)
from mse.data_files.interpret import interpret
from mse.data_files.open_tables import open_tables
from mse.data_files.sample_sources import file_stem
from mse.data_files.series.combine import series_data, to_one_catch_unit
from mse.data_files.series.error_files import with_error_files
from mse.data_files.units import refuse_mixed_measures, unit_question
from mse.file_formats.cells import label_key, quoted
from mse.file_formats.headers import FIRST_YEAR
from mse.file_formats.options import ReadOptions
from mse.file_formats.table import Source
from mse.utils.formatting import counted

_Sourced = TypeVar("_Sourced", AgeSample, MeanWeight)


@attrs.frozen(eq=False, kw_only=True)
class LoadedData:
    """Each species' data by name ("" if the files name none), and how the files were read.

    `length_unit` is "mm", "cm" or "in", or None if nothing states it. `catch_units` are those
    that the files state for catches, and `biology` any keys of [stock].
    """

    stocks: dict[str, Data]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    length_unit: str | None
    catch_units: frozenset[str]
    exhibits: tuple[Exhibit, ...]
    biology: dict[str, float] = attrs.Factory(dict)


def read_data(sources: Iterable[Source], options: ReadOptions | None = None) -> LoadedData:
    """Return the data in some files or DataFrames."""
    options = options or ReadOptions()
    opened = with_error_files(open_tables(list(sources), options))
    return combined(list(map(interpret, opened)), options)


def combined(all_contents: list[TableContents], options: ReadOptions) -> LoadedData:
    """Return what some tables hold, in common units and put together for each species."""
    refuse_mixed_measures(all_contents)
    unit, catch_units = _to_one_unit(all_contents, options), to_one_catch_unit(all_contents)
    stocks = {name: _as_data(found) for name, found in _by_species(all_contents).items()}
    biology = {k: v for each in reversed(all_contents) for k, v in each.table.biology.items()}
    if lc := biology.pop("lc", None):
        stocks = {
            name: e if e.life_history.lc else attrs.evolve(e, life_history=LifeHistory(lc=lc))
            for name, e in stocks.items()
        }
    warnings = (
        f"{contents.table.name}: {each}" for contents in all_contents for each in contents.warnings
    )
    return LoadedData(
        stocks=stocks,
        notes=tuple(map(summary_of, all_contents)),
        warnings=tuple(dict.fromkeys(warnings)),
        length_unit=unit,
        catch_units=catch_units,
        exhibits=tuple(each for contents in all_contents for each in contents.exhibits),
        biology=biology,
    )


def unstated(biology: Mapping[str, float], stock: Mapping[str, object]) -> dict[str, float]:
    """Return the part of a file's biology that the user's own keys of [stock] leave to it."""
    if stock.get("species") or stock.get("at_age"):
        return {}
    taken = {*stock, *["m"] * ("m_over_k" in stock), *["l95"] * ("l50" in stock)}
    return {key: value for key, value in biology.items() if key not in taken}


def summary_of(contents: TableContents) -> str:
    """Return what was found in a table, and what was assumed or left out."""
    table, named = contents.table, [name for name in contents.stocks if name]
    phrases = [counted(len(table), "row"), *contents.description]
    if named:
        phrases.append(f"{len(named)} species" if len(named) > 1 else named[0])
    if _has_lengths(contents):
        phrases.append(f"lengths in {contents.unit}" if contents.unit else "no length unit stated")
    notes = list(dict.fromkeys(table.notes))
    if unused := contents.roles.unused():
        notes.append(f"Columns not used: {', '.join(map(quoted, unused[:20]))}.")
    form = f" ({table.form})" if table.form else ""
    return " ".join([f"{table.name}{form}: {'; '.join(phrases)}.", *notes])


def _has_lengths(contents: TableContents) -> bool:
    return any(stock.lengths or stock.means for stock in contents.stocks.values())


def _to_one_unit(all_contents: list[TableContents], options: ReadOptions) -> str | None:
    """Convert every table's lengths to the unit that was set, or else to the first stated."""
    measured = list(filter(_has_lengths, all_contents))
    stating = [contents for contents in measured if contents.unit]
    if not stating:
        return options.length_unit
    unit = options.length_unit or {"m": "cm"}.get(stating[0].unit or "", stating[0].unit or "")
    for contents in measured:
        if contents.unit is None and options.length_unit is None:
            raise unit_question(contents, stating[0])
        if contents.unit and contents.unit != unit:
            contents.note(f"Lengths are converted from {contents.unit} to {unit}.")
            for stock in contents.stocks.values():
                _rescale(stock, MM_IN[contents.unit], MM_IN[unit])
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


def _by_species(all_contents: list[TableContents]) -> dict[str, SpeciesEntries]:
    spellings: dict[str, str] = {}
    stocks: dict[str, SpeciesEntries] = {}
    for contents in all_contents:
        for name, data in contents.stocks.items():
            if data.lengths or data.means or data.series or data.ages or data.weights:
                spelling = spellings.setdefault(label_key(name), name)
                stocks.setdefault(spelling, []).append((contents, data))
            else:
                contents.warnings.append(f"There are no data for {quoted(name)}.")
    if "" in stocks and len(stocks) > 1:
        unnamed = stocks.pop("")
        if len(stocks) > 1:
            raise unnamed[0][0].error(
                f"names no species, but other files hold {', '.join(stocks)}. Add a species column."
            )
        (name,) = stocks
        stocks[name] = sorted(stocks[name] + unnamed, key=lambda each: all_contents.index(each[0]))
        for contents, _ in unnamed:
            contents.note(f"It is taken to be of {name}, as the other data are.")
    if not stocks:
        raise all_contents[0].error("holds no data. Check that it is the right file.")
    return stocks


def _observed_years(data: SpeciesData) -> list[int]:
    years = [each.year for each in data.lengths] + [each.year for each in data.means]
    years += [each.year for each in data.ages] + [each.year for each in data.weights]
    return years + [year for each in data.series if each.kind != "advice" for year in each.values]


def _years(entries: SpeciesEntries) -> range:
    dated = [(contents, years) for contents, each in entries if (years := _observed_years(each))]
    if not dated:
        raise entries[0][0].error("holds advice, but no catch, index or lengths. Add their file.")
    early, first = min(
        ((contents, min(years)) for contents, years in dated), key=lambda each: each[1]
    )
    late, last = max(
        ((contents, max(years)) for contents, years in dated), key=lambda each: each[1]
    )
    if first < 1000 and last >= FIRST_YEAR:
        problem = f"has no calendar years, but {late.table.name} has."
        if early.undated:
            count = max(max(years) for contents, years in dated if contents is early)
            raise early.error(problem, early.year_answer(last - count + 1))
        raise early.error(f"{problem} Write its years in four figures.")
    return range(first, last + 1)


def _name_by_file(contents: TableContents, data: SpeciesData) -> None:
    """Call lengths that name no source after their file, by which a fleet can claim them."""
    name = file_stem(contents)
    data.lengths = [e.from_source(name) if e.source == UNNAMED_SOURCE else e for e in data.lengths]
    data.means = [
        attrs.evolve(each, source=name) if each.source == UNNAMED_SOURCE else each
        for each in data.means
    ]


def _in_order(found: list[tuple[TableContents, _Sourced]], what: str) -> tuple[_Sourced, ...]:
    """Sort ages or weights by year and source, and refuse any that two files both hold."""
    by_key: dict[tuple[int, str], _Sourced] = {}
    for contents, each in found:
        if by_key.setdefault((each.year, each.source), each) is not each:
            raise contents.error(
                f"the {what} of {quoted(each.source)} in {each.year} is in another file too. Keep "
                "one, or give each its own name in a source column."
            )
    return tuple(by_key[key] for key in sorted(by_key))


def _name_sources(entries: SpeciesEntries) -> None:
    """Make each file a source of its own where files that name none share a year."""
    keys = [{(r.source, r.year) for r in (*each.lengths, *each.means)} for _, each in entries]  # type: ignore[attr-defined]
    shared = {key for i, each in enumerate(keys) for other in keys[:i] for key in each & other}
    for (contents, each), own in zip(entries, keys, strict=True):
        for source, year in sorted(own & shared):
            if source != UNNAMED_SOURCE:
                raise contents.error(
                    f"{quoted(source)} in {year} is in another file too. Keep one, or rename it."
                )
        if shared and any(source == UNNAMED_SOURCE for source, _ in own):
            name = short_name(contents, entries)
            contents.note(f"Its lengths are the source {quoted(name)}.")
            each.lengths = [sample.from_source(name) for sample in each.lengths]
            each.means = [attrs.evolve(mean, source=name) for mean in each.means]


def _as_data(entries: SpeciesEntries) -> Data:
    years = _years(entries)
    for contents, each in entries:
        if contents.options.fleets:
            _name_by_file(contents, each)
    _name_sources(entries)

    cutoffs = [(contents, each.lc) for contents, each in entries if each.lc]
    for contents, lc in cutoffs:
        if not math.isclose(lc, cutoffs[0][1]):
            raise contents.error(
                f"lc is {lc:g}, but {cutoffs[0][1]:g} in another file. Use one lc."
            )
    samples = (sample for _, each in entries for sample in each.lengths)
    means = (mean for _, each in entries for mean in each.means)
    return attrs.evolve(
        series_data(entries, years),
        lengths=tuple(sorted(samples, key=lambda each: (each.year, each.source))),
        mean_lengths=tuple(sorted(means, key=lambda each: (each.year, each.source))),
        ages=_in_order([(c, e) for c, each in entries for e in each.ages], "age sample"),
        mean_weights=_in_order(
            [(c, e) for c, each in entries for e in each.weights], "mean weight"
        ),
        areas=area_data(entries, years),
        life_history=LifeHistory(lc=cutoffs[0][1] if cutoffs else None),
    )
