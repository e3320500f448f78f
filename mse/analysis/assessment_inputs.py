"""Gather an assessment's files and settings into each stock's `Data`."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from mse.biology.life_history import LifeHistory
from mse.biology.species import find_species, shipped_species
from mse.core.data import Data, Exhibit
from mse.data_files.contents import MM_IN
from mse.data_files.read_data import read_data, unstated
from mse.data_files.units import LENGTH_NAMES, check_lengths, in_unit
from mse.file_formats.options import ReadOptions
from mse.file_formats.questions import PossibleAnswer, QuestionError
from mse.file_formats.table import Source
from mse.scenario.merging import from_leaves, leaves, nested
from mse.scenario.reader import read_toml
from mse.utils.errors import InputError, OptionError, located, suggest
from mse.utils.options import option
from mse.utils.parsing import Table, as_table, build, convert, option_types, refuse_unknown

_LIFE = option_types(LifeHistory)
_STOCK_KEYS = ("species", "min_length", *_LIFE)
_OF_ONE_SPECIES = {"linf", "k", "m", "max_age", "l50", "lc", "min_length"}


@attrs.frozen(kw_only=True)
class About:
    """The settings of an assessment that are not biology, or the estimator's or reader's own."""

    title: str = option("", "Heads the report.")
    files: tuple[str, ...] = option((), "Data files, from the folder of the TOML file.")
    species: str | None = option(
        None, "A shipped life history. If the files hold several species, the one to assess."
    )
    min_length: float | None = option(None, "The size limit in force.", above=0)
    stocks: dict[str, Any] | None = option(
        None, "With several species in the files, a table of life history for each, by its name."
    )


@attrs.frozen(eq=False, kw_only=True)
class Inputs:
    """Each stock's data by name ("" if the files name none), and how they were read."""

    title: str
    stocks: dict[str, Data]
    options: Table
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    exhibits: tuple[Exhibit, ...]


def shipped_examples() -> dict[str, Path]:
    """Return the example assessments that come with the package, by name."""
    return {path.stem: path for path in sorted(Path(__file__).parents[1].glob("examples/*.toml"))}


def files_and_settings(
    sources: Iterable[Source], settings: Mapping[str, Any], own: Iterable[str]
) -> tuple[list[Source], ReadOptions, Table]:
    """Return the data files, the reader's settings and all settings, which may include `own`."""
    valid = (*option_types(About), *_LIFE, *option_types(ReadOptions), *own)
    tables: list[Source] = []
    layers = []
    for source in map(_resolved, sources):
        if isinstance(source, Path) and source.suffix.lower() == ".toml":
            layers.append(_flat(read_toml(source, str(source))))
            with located(str(source)):
                refuse_unknown(layers[-1], valid, "")
                files = convert(layers[-1].pop("files", []), tuple[str, ...], "files")
            tables += [source.parent / name for name in files]
        else:
            tables.append(source)
    layers.append(_flat(settings))
    with located("--set"):
        refuse_unknown(layers[-1], valid, "")
    given = from_leaves(each for layer in _without_replaced(layers) for each in leaves(layer))
    tables += convert(given.get("files", []), tuple[str, ...], "files")
    if not tables:
        raise InputError("There are no data. Give a CSV or xlsx file, or an example from mse list.")
    return tables, build(ReadOptions, _only(given, option_types(ReadOptions)), ""), given


def gather_inputs(sources: Iterable[Source], settings: Mapping[str, Any], cls: type) -> Inputs:
    """Read data files, TOML files of settings and shipped examples, for an estimator's class."""
    own = [key for key in option_types(cls) if key not in _LIFE]
    tables, how, given = files_and_settings(sources, settings, own)
    about, reading = build(About, _only(given, option_types(About)), ""), read_data(tables, how)
    names = [Path(each).name for each in tables if not isinstance(each, pd.DataFrame)]
    stocks, notes, warnings = {}, list(reading.notes), list(reading.warnings)
    for name, (data, table) in _chosen(reading.stocks, about, _only(given, _STOCK_KEYS)).items():
        place = ", ".join(names or ["the data"]) + (f" ({name})" if name else "")
        table = _only(unstated(reading.biology, table), _LIFE) | table
        with located(place):
            stocks[name] = _with_biology(data, table, reading.length_unit, notes)
            shipped = not (reading.length_unit or "linf" in table)
            warnings += [f"{place}: {each}" for each in check_lengths(stocks[name], shipped)]
    return Inputs(
        title=about.title or ", ".join(names) or "Stock status",
        stocks=stocks,
        options=_only(given, own),
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(warnings),
        exhibits=tuple(reading.exhibits),
    )


def _resolved(source: Source) -> Source:
    if isinstance(source, pd.DataFrame):
        return source
    example = shipped_examples().get(os.fspath(source))
    return example if example and not Path(source).is_file() else Path(source)


def _flat(settings: Mapping[str, Any]) -> Table:
    """Return settings with a scenario's [stock] table opened up, so that either form will do."""
    table = nested(settings)
    return as_table(table.pop("stock", None), "stock") | table


def _without_replaced(layers: list[Table]) -> list[Table]:
    """Let a later m or m_over_k stand in for an earlier one of either."""
    pair = {"m", "m_over_k"}
    last = max((i for i, layer in enumerate(layers) if pair & layer.keys()), default=0)
    return [_only(t, t.keys() - pair) if i < last else t for i, t in enumerate(layers)]


def _only(table: Table, keys: Iterable[str]) -> Table:
    return {key: value for key, value in table.items() if key in set(keys)}


def _slug(name: str) -> str:
    return "-".join(re.findall(r"\w+", name.lower().replace("_", " ")))


def _chosen(stocks: dict[str, Data], about: About, shared: Table) -> dict[str, tuple[Data, Table]]:
    """Return the stocks to assess, each with its own settings."""
    own = as_table(about.stocks, "stocks")
    refuse_unknown(own, stocks, "stocks")
    named = [name for name in stocks if about.species and _slug(name) == _slug(about.species)]
    if named:
        stocks, shared = {named[0]: stocks[named[0]]}, _only(shared, shared.keys() - {"species"})
    if len(stocks) > 1:
        if about.species:
            problem = f'the files have no "{about.species}". {suggest(about.species, stocks)}'
            raise OptionError("species", problem)
        for key in sorted(shared.keys() & _OF_ONE_SPECIES):
            raise QuestionError(
                f"{key}: cannot be right for all of {', '.join(stocks)}. Give each its own, as "
                f"stocks.NAME.{key}, or pick one.",
                *(
                    PossibleAnswer.of("to assess only that", {"species": name})
                    for name in list(stocks)[:6]
                ),
            )
    chosen = {}
    for name, data in stocks.items():
        table = as_table(own.get(name), f"stocks.{name}")
        refuse_unknown(table, _STOCK_KEYS, f"stocks.{name}")
        shipped = {"species": _slug(name)} if _slug(name) in shipped_species() else {}
        chosen[name] = (data, shipped | shared | table)
    return chosen


def _with_biology(data: Data, table: Table, unit: str | None, notes: list[str]) -> Data:
    """Return the data with the species' life history, then the file's lc, then the settings."""
    values = {key: convert(v, _LIFE[key], key) for key, v in _only(table, _LIFE).items()}
    stated, sampled = data.life_history.lc, values.get("lc")
    if stated and sampled and data.mean_lengths and stated != sampled:
        problem = f"is {sampled:g}, but the file's mean lengths are of fish from {stated:g} up."
        raise OptionError("lc", problem)
    life = LifeHistory()
    if table.get("species"):
        species = find_species(table["species"])
        life = in_unit(species.life_history, unit or "mm")
        has_lengths = data.lengths or data.mean_lengths
        if unit is None and has_lengths and "linf" in values:
            _refuse_mixed_units(life, values)
        notes.append(f"Life history of {species.name}, from {species.source}, in {unit or 'mm'}.")
        if life.lc and has_lengths and not (stated or sampled):
            notes.append(f"lc is {life.lc:g}, as in that paper's fishery. Set lc if yours differs.")
    life = life.changed(({"lc": stated} if stated else {}) | values)
    min_length = build(About, _only(table, ["min_length"]), "").min_length
    return attrs.evolve(data, life_history=life, min_length=min_length)


def _refuse_mixed_units(life: LifeHistory, values: Table) -> None:
    kept = [name for name in LENGTH_NAMES if name not in values and getattr(life, name)]
    if kept and not 0.5 < values["linf"] / life.need("linf") < 2:
        raise QuestionError(
            f"linf: is {values['linf']:g}, but the species' {kept[0]} is "
            f"{getattr(life, kept[0]):g} mm. Give both in one unit.",
            *(
                PossibleAnswer.of(f"if your lengths are in {unit}", {"length_unit": unit})
                for unit in ("cm", "in")
                if 0.5 < values["linf"] * MM_IN[unit] / life.need("linf") < 2
            ),
        )
