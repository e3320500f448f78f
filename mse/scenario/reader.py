"""Read a scenario: a file, a shipped name or a table, with what it extends and what is set."""

import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from mse.core.registry import Registry
from mse.scenario.distributions import is_distribution
from mse.scenario.merging import (
    KeyPath,
    from_leaves,
    leaves,
    merge,
    nested,
    quoted,
    refuse_idle_removal,
    refuse_stray_strategies,
    split_key,
)
from mse.utils.encoding import decode, read_bytes
from mse.utils.errors import InputError, OptionError, located, suggest
from mse.utils.parsing import Table, as_table, refuse_unknown
from mse.utils.terminal import warn

STUDY_KEYS = (
    "title",
    "seed",
    "replicates",
    "extends",
    "vary",
    "data",
    "objectives",
    "alternatives",
)
CASE_KEYS = (
    *("years", "stock", "operating_model", "fishery", "metrics", "strategies"),
    *("monitoring", "management", "bias", "assumed"),
)
MAX_BYTES = 10_000_000
MAX_DEPTH = 20

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]


@attrs.frozen(eq=False)
class Scenario:
    """A scenario with nothing left to look up. `source` is what a message calls it."""

    source: str
    table: Table

    @property
    def name(self) -> str:
        """Return a short name, fit for a folder."""
        return Path(self.source).stem


def shipped_scenarios() -> dict[str, Path]:
    """Return the scenarios that come with the package, by name."""
    package = Path(__file__).resolve().parents[1]
    # In a checkout they are at the top; a wheel carries them inside the package.
    checkout = (package.parent / "pyproject.toml").is_file()
    folder = package.parent / "scenarios" if checkout else package / "shipped_scenarios"
    paths = sorted(folder.rglob("*.toml"))
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in paths}


def read_toml(path: Path, name: str) -> Table:
    """Return a TOML file, or the scenario in a run.json, however its text was saved."""
    text, encoding = decode(read_bytes(path, MAX_BYTES), name)
    if encoding == "windows-1252":
        warn([f"{name}: was read as Windows-1252. If its names look wrong, save it as UTF-8."])
    try:
        table = json.loads(text)["scenario"] if path.suffix == ".json" else tomllib.loads(text)
    except (KeyError, TypeError, json.JSONDecodeError):
        raise InputError(f"{name}: is not the run.json of a study.") from None
    except RecursionError:
        raise InputError(f"{name}: is nested more than {MAX_DEPTH} deep. Flatten it.") from None
    except ValueError as error:
        raise InputError(f"{name}: is not valid TOML: {error}. {_syntax_cure(text)}") from None
    with located(name):
        return as_table(_plain(table), "scenario")


def _syntax_cure(text: str) -> str:
    cure = "Text needs quotes, decimals need a point, and a key may appear only once."
    if any(quote in text for quote in "“”‘’"):
        cure += " Use straight quotes, not curly ones."
    if "\N{NO-BREAK SPACE}" in text:
        cure += " The file has no-break spaces, as pasted text often does: retype the spaces."
    return cure


def _plain(value: Any, depth: int = 0) -> Any:
    """Return a copy made only of what TOML and JSON share."""
    if depth > MAX_DEPTH:
        raise InputError(f"is nested more than {MAX_DEPTH} deep. Flatten it.")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(each, depth + 1) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(each, depth + 1) for each in value]
    return False if value is None else value if isinstance(value, int | float) else str(value)


def read_scenario(
    source: ScenarioSource, registry: Registry, settings: Mapping[str, Any] | None = None
) -> Scenario:
    """Return a scenario with `settings`, by dotted key, laid over it."""
    if isinstance(source, Mapping):
        name, table = "scenario", _extended(_plain(source), "scenario", Path(), registry, ())
    else:
        name = os.fspath(source)
        table = _read(name, Path(), registry, ())
    with located(name):
        over = nested(_plain(settings or {}))
        _locate_files(over.get("data"), Path())
        if "extends" in over:
            raise OptionError("extends", "can be given only in a file.")
        return Scenario(name, _lay_over(table, over, registry))


def _read(name: str, folder: Path, registry: Registry, chain: tuple[Path, ...]) -> Table:
    shipped = shipped_scenarios()
    # A file may extend the shipped scenario whose name it shares.
    files = (folder / name, folder / f"{name}.toml", folder / name / "run.json")
    candidates = [path for path in (*files, shipped.get(name)) if path and _exists(path)]
    if not candidates:
        raise InputError(f"{name}: no such file or shipped scenario. {suggest(name, shipped)}")
    path = next((each for each in candidates if each.resolve() not in chain), None)
    if path is None or len(chain) >= MAX_DEPTH:
        cause = "extends itself" if path is None else f"is more than {MAX_DEPTH} files deep"
        raise InputError(f"{name}: {cause}, through extends. Remove one extends.")
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise InputError(
            f"{name}: is a data file, not a scenario. To write a scenario for it, use "
            "mse new NAME.toml --data FILE; for stock status, use mse assess ESTIMATOR FILE."
        )
    return _extended(read_toml(path, name), name, path.parent, registry, (*chain, path.resolve()))


def _exists(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a name too long for the system, for one
        return False


def _extended(
    table: Table, name: str, folder: Path, registry: Registry, chain: tuple[Path, ...]
) -> Table:
    with located(name):
        table = nested(table)
        parent = table.pop("extends", None)
        _locate_files(table.get("data"), folder)
        if parent is not None and not isinstance(parent, str):
            raise OptionError("extends", "must be a file or a shipped name, in quotes.")
        with located("extends"):
            base = _read(parent, folder, registry, chain) if parent else {}
        return _lay_over(base, table, registry)


def _locate_files(data: object, folder: Path) -> None:
    """Take data files from the folder of the scenario that names them."""
    if isinstance(data, dict) and isinstance(files := data.get("files"), str | list):
        names = [files] if isinstance(files, str) else files
        data["files"] = [
            (folder / each).as_posix() if isinstance(each, str) else each for each in names
        ]


def _lay_over(base: Table, over: Table, registry: Registry) -> Table:
    """Merge two scenarios. Giving a key a value stops the base from varying it."""
    over, varied = dict(over), dict(base.get("vary", {}))
    for name, levels in list(varied.items()):
        if isinstance(levels, dict) and name in over:
            level = str(over.pop(name))
            if level not in levels:
                raise OptionError(name, f'has no level "{level}". {suggest(level, levels)}')
            varied[name] = {level: levels[level]}
    refuse_unknown(over, (*STUDY_KEYS, *CASE_KEYS), "")
    vary = over.pop("vary", {})
    refuse_idle_removal(base.get("alternatives"), over.get("alternatives"), "alternatives")
    refuse_stray_strategies(base, over)
    refuse_idle_removal(base.get("monitoring"), over.get("monitoring"), "monitoring")
    varied = {} if vary is False else _still_varied(varied, base, over, registry)
    for key, values in _read_vary(vary).items():
        if isinstance(values, dict):
            levels = varied[key] if isinstance(varied.get(key), dict) else {}
            refuse_idle_removal(varied.get(key), values, f"vary.{key}")
            added = {k: nested(v) if isinstance(v, dict) else v for k, v in values.items()}
            levels = merge(levels, added, registry, ("vary", key))
            values = {name: level for name, level in levels.items() if level is not False}
        elif values is False and base and key not in base.get("vary", {}):
            raise OptionError("vary", f'"{key}" is not varied. {suggest(key, varied)}')
        varied[key] = values
    varied = {key: values for key, values in varied.items() if values is not False}
    merged: Table = merge(base, over, registry)
    merged.pop("vary", None)
    return merged | ({"vary": varied} if varied else {})


def _still_varied(varied: Table, base: Table, over: Table, registry: Registry) -> Table:
    """Return [vary] without the settings that `over` fixes, replaces or removes."""
    given, marker = dict(leaves(over)), object()

    def free(path: KeyPath, value: object) -> bool:
        if value is False and any(
            len(key) > len(path) and key[: len(path)] == path for key in given
        ):
            return True
        marked = merge(base, from_leaves([(path, marker)]), registry)
        return any(each is marker for _, each in leaves(merge(marked, over, registry)))

    def remainder(value: Any, path: KeyPath) -> Any:
        """Return what is left of one value of a varied key, or None if nothing is."""
        whole = list(leaves(merge({}, from_leaves([(path, value)]), registry)))
        kept = [(key[len(path) :], each) for key, each in whole if free(key, each)]
        return value if len(kept) == len(whole) else from_leaves(kept) or None

    left: Table = {}
    for key, values in varied.items():
        if isinstance(values, dict):
            left[key] = {
                name: from_leaves(
                    each for each in leaves(level) if remainder(each[1], each[0]) is not None
                )
                if isinstance(level, dict)
                else level
                for name, level in values.items()
            }
        elif isinstance(values, list) and values:
            rest = [remainder(each, split_key(key)) for each in values]
            if any(each is not None for each in rest):
                left[key] = [{} if each is None else each for each in rest]
        elif free(split_key(key), values):
            left[key] = values
    return left


def _read_vary(vary: object) -> Table:
    """Return [vary] by dotted key, whether or not the keys were in quotes."""
    varied = {}
    for key, value in as_table(vary, "vary").items():
        if is_distribution(value):
            problem = "must be a list of values. For a draw, put the distribution outside [vary]."
            raise OptionError(f"vary.{key}", problem)
        if isinstance(value, Mapping) and split_key(key)[0] in CASE_KEYS:
            for path, values in leaves(value):
                varied[".".join((key, *map(quoted, path)))] = values
        else:
            varied[key] = value
    return varied
