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
from mse.biology.species_names import name_in_files, shipped_species_of
from mse.core.data import Data, Exhibit
from mse.core.protocols import inputs_of
from mse.core.registry import example_of
from mse.data_files.contents import MM_IN
from mse.data_files.read_data import read_data, unstated
from mse.data_files.units import LENGTH_NAMES, check_lengths, in_unit
from mse.file_formats.options import ReadOptions
from mse.file_formats.questions import PossibleAnswer, QuestionError, setting
from mse.file_formats.table import Source
from mse.scenario.merging import from_leaves, leaves, nested
from mse.scenario.reader import read_toml
from mse.utils.errors import InputError, OptionError, located, suggest
from mse.utils.options import option
from mse.utils.parsing import Table, as_table, build, convert, option_types, refuse_unknown
from mse.utils.warnings import at_place

_LIFE_HISTORY = option_types(LifeHistory)
_STOCK_KEYS = ("species", "min_length", *_LIFE_HISTORY)
# One value of these cannot be right for several species.
_OF_ONE_SPECIES = {"linf", "k", "m", "max_age", "l50", "lc", "min_length"}
_MOST_ANSWERS = 6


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


def gather_inputs(sources: Iterable[Source], settings: Mapping[str, Any], cls: type) -> Inputs:
    """Read data files, TOML files of settings and shipped examples, for an estimator's class."""
    estimator_keys = [key for key in option_types(cls) if key not in _LIFE_HISTORY]
    files, read_options, given = files_and_settings(sources, settings, estimator_keys)
    about = build(About, _only(given, option_types(About)), "")
    loaded = read_data(files, read_options)
    file_names = ", ".join(Path(file).name for file in files if not isinstance(file, pd.DataFrame))

    stocks = {}
    notes = list(loaded.notes)
    warnings = list(loaded.warnings)
    chosen = _stocks_to_assess(loaded.stocks, about, _only(given, _STOCK_KEYS))
    for name, (data, stock_settings) in chosen.items():
        if "catch" in inputs_of(example_of(cls)) and loaded.catch_parts[name].has_discards:
            notes.append(
                "The catch is all removals, landings and dead discards together. So are any MSY "
                "and catch that are estimated from it."
            )
        place = file_names or "the data"
        if name:
            place += f" ({name})"
        from_files = _only(unstated(loaded.biology, stock_settings), _LIFE_HISTORY)
        biology = from_files | stock_settings
        with located(place):
            stocks[name] = _with_biology(data, biology, loaded.length_unit, notes)
            linf_is_shipped = not loaded.length_unit and "linf" not in biology
            for warning in check_lengths(stocks[name], linf_is_shipped):
                warnings.append(at_place(place, warning))
    return Inputs(
        title=about.title or file_names or "Stock status",
        stocks=stocks,
        options=_only(given, estimator_keys),
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(warnings),
        exhibits=tuple(loaded.exhibits),
    )


def files_and_settings(
    sources: Iterable[Source], settings: Mapping[str, Any], other_keys: Iterable[str]
) -> tuple[list[Source], ReadOptions, Table]:
    """Return the data files, the reader's settings, and all settings.

    A later TOML file overrides an earlier one, and `settings` override them all. `other_keys` are
    allowed beside those of the assessment, the life history and the reader.
    """
    valid = (*option_types(About), *_LIFE_HISTORY, *option_types(ReadOptions), *other_keys)
    files: list[Source] = []
    layers = []
    for source in map(_resolved, sources):
        if isinstance(source, Path) and source.suffix.lower() == ".toml":
            layer = _flat(read_toml(source, str(source)))
            with located(str(source)):
                refuse_unknown(layer, valid, "")
                names = convert(layer.pop("files", []), tuple[str, ...], "files")
            files += [source.parent / name for name in names]
            layers.append(layer)
        else:
            files.append(source)
    layer = _flat(settings)
    with located("--set"):
        refuse_unknown(layer, valid, "")
    layers.append(layer)

    given = from_leaves(leaf for layer in _without_replaced_m(layers) for leaf in leaves(layer))
    files += convert(given.get("files", []), tuple[str, ...], "files")
    if not files:
        raise InputError("There are no data. Give a CSV or xlsx file, or an example from mse list.")
    return files, build(ReadOptions, _only(given, option_types(ReadOptions)), ""), given


def _resolved(source: Source) -> Source:
    """Return a source's path: that of a shipped example, unless the user has a file of its name."""
    if isinstance(source, pd.DataFrame):
        return source
    example = shipped_examples().get(os.fspath(source))
    if example and not Path(source).is_file():
        return example
    return Path(source)


def _flat(settings: Mapping[str, Any]) -> Table:
    """Return settings with a scenario's [stock] table opened up, so that either form will do."""
    table = nested(settings)
    stock = as_table(table.pop("stock", None), "stock")
    return stock | table


def _without_replaced_m(layers: list[Table]) -> list[Table]:
    """Let a later m or m_over_k replace an earlier one of either."""
    mortality = {"m", "m_over_k"}
    last = max((i for i, layer in enumerate(layers) if mortality & layer.keys()), default=0)
    return [_only(layer, layer.keys() - mortality) for layer in layers[:last]] + layers[last:]


def _only(table: Table, keys: Iterable[str]) -> Table:
    wanted = set(keys)
    return {key: value for key, value in table.items() if key in wanted}


def _stocks_to_assess(
    stocks: dict[str, Data], about: About, shared: Table
) -> dict[str, tuple[Data, Table]]:
    """Return the stocks to assess, each with its settings laid over the shared ones."""
    by_stock = _settings_by_stock(about, stocks)
    # The setting `species` picks a stock in the files if it can, and else a shipped life history.
    picked = _picked_stock(about.species, stocks, by_stock)
    if picked:
        stocks = {picked: stocks[picked]}
        shared = _only(shared, shared.keys() - {"species"})
        if about.species in shipped_species():
            shared["species"] = about.species
    if len(stocks) > 1:
        _refuse_shared_biology(list(stocks), about, shared)

    chosen = {}
    for name, data in stocks.items():
        settings = shared | by_stock.get(name, {})
        chosen[name] = (data, _shipped_by_name(name, settings) | settings)
    return chosen


def _settings_by_stock(about: About, stocks: dict[str, Data]) -> dict[str, Table]:
    """Return each table of [stocks], under the name that the files give its species."""
    by_stock: dict[str, Table] = {}
    for key, table in as_table(about.stocks, "stocks").items():
        name = name_in_files(key, stocks) or key
        refuse_unknown({name: table}, stocks, "stocks")
        if name in by_stock:
            raise OptionError(f"stocks.{key}", f'is a second table for "{name}". Join the two.')
        by_stock[name] = as_table(table, f"stocks.{key}")
        refuse_unknown(by_stock[name], _STOCK_KEYS, f"stocks.{key}")
    return by_stock


def _picked_stock(
    species: str | None, stocks: dict[str, Data], by_stock: dict[str, Table]
) -> str | None:
    """Return the stock in the files that the user says is a species, or else that is named so."""
    if not species:
        return None
    declared = [name for name, settings in by_stock.items() if settings.get("species") == species]
    if len(declared) == 1 and species not in stocks:
        return declared[0]
    return name_in_files(species, stocks)


def _shipped_by_name(name: str, settings: Table) -> Table:
    """Return the setting of the shipped species that a name in the files stands for, if any."""
    species = shipped_species_of(name)
    if species is None:
        return {}
    # A code or a scientific name must not add shipped values to a life history of the user's own.
    is_our_name = re.findall(r"[^\W_]+", name.lower()) == species.split("-")
    if "linf" in settings and not is_our_name:
        return {}
    return {"species": species}


def _refuse_shared_biology(names: list[str], about: About, shared: Table) -> None:
    """Refuse a setting that would give several species the life history of one."""
    if about.species:
        problem = f'the files have no "{about.species}". {suggest(about.species, names)}'
        if about.species in shipped_species():
            cure = setting(("stocks", "NAME", "species"), about.species)
            problem += f" If it is one of theirs under another name, add {cure}."
        raise OptionError("species", problem)
    specific = shared.keys() & _OF_ONE_SPECIES
    if specific:
        key = min(specific)
        answers = [PossibleAnswer.of("to assess only that", {"species": name}) for name in names]
        raise QuestionError(
            f"cannot be right for all of {', '.join(names)}. Give each its own, as "
            f"stocks.NAME.{key}, or pick one.",
            *answers[:_MOST_ANSWERS],
            key=key,
        )


def _with_biology(data: Data, settings: Table, unit: str | None, notes: list[str]) -> Data:
    """Return the data with the species' life history, then the file's lc, then the settings."""
    values = {
        key: convert(value, _LIFE_HISTORY[key], key)
        for key, value in _only(settings, _LIFE_HISTORY).items()
    }
    file_lc = data.life_history.lc
    set_lc = values.get("lc")
    if file_lc and set_lc and data.mean_lengths and file_lc != set_lc:
        problem = f"is {set_lc:g}, but the file's mean lengths are of fish from {file_lc:g} up."
        raise OptionError("lc", problem)

    life = LifeHistory()
    if settings.get("species"):
        species = find_species(settings["species"])
        life = in_unit(species.life_history, unit or "mm")
        has_lengths = data.lengths or data.mean_lengths
        if unit is None and has_lengths and "linf" in values:
            _refuse_mixed_units(life, values)
        notes.append(f"Life history of {species.name}, from {species.source}, in {unit or 'mm'}.")
        if life.lc and has_lengths and not (file_lc or set_lc):
            notes.append(f"lc is {life.lc:g}, as in that paper's fishery. Set lc if yours differs.")
    if file_lc:
        values = {"lc": file_lc} | values
    life = life.changed(values)
    min_length = build(About, _only(settings, ["min_length"]), "").min_length
    return attrs.evolve(data, life_history=life, min_length=min_length)


def _refuse_mixed_units(shipped: LifeHistory, values: Table) -> None:
    """Refuse a linf that seems not to be in mm, while a shipped species' other lengths are."""
    kept = [name for name in LENGTH_NAMES if name not in values and getattr(shipped, name)]

    def fits(unit: str) -> bool:
        # Any two of these units differ by more than twofold.
        return bool(0.5 < values["linf"] * MM_IN[unit] / shipped.need("linf") < 2)

    if kept and not fits("mm"):
        answers = [
            PossibleAnswer.of(f"if your lengths are in {unit}", {"length_unit": unit})
            for unit in ("cm", "in")
            if fits(unit)
        ]
        raise QuestionError(
            f"is {values['linf']:g}, but the species' {kept[0]} is "
            f"{getattr(shipped, kept[0]):g} mm. Give both in one unit.",
            *answers,
            key="linf",
        )
