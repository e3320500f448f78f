"""Step 1, read: a scenario's file, the files that it extends, and what is set over it."""

import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mse.biology.schedules import FleetAtAge, StockAtAge
from mse.data_files.schedules import read_by_year_and_age, read_schedule
from mse.scenario.merging import (
    KeyPath,
    Layer,
    nested,
    split_key,
)
from mse.utils.errors import InputError, OptionError, located, suggest
from mse.utils.files import decode, read_bytes
from mse.utils.parsing import Table, as_table
from mse.utils.terminal import warn

MAX_BYTES = 10_000_000
MAX_DEPTH = 20
UNNAMED = "scenario"  # what a message calls a scenario that is not in a file

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]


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
    if not encoding.startswith("utf"):
        warn(
            [
                f"{name}: was read as {encoding.capitalize()}. If its names look wrong, save it as "
                "UTF-8."
            ]
        )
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


def read_layers(source: ScenarioSource, settings: Mapping[str, Any] | None = None) -> list[Layer]:
    """Return what a scenario extends, the scenario, and then `settings`, given by dotted key."""
    if isinstance(source, Mapping):
        name = UNNAMED
        layers = _with_parents(_plain(source), name, Path(), ())
    else:
        name = os.fspath(source)
        layers = _read_file(name, Path(), ())
    with located(name):
        over = nested(_plain(settings or {}))
        _locate_files(over.get("data"), Path())
        over = _with_schedules(over, Path())
        if "extends" in over:
            raise OptionError("extends", "can be given only in a file.")
    return [*layers, Layer(name, over)]


def _read_file(name: str, folder: Path, chain: tuple[Path, ...]) -> list[Layer]:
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
    return _with_parents(read_toml(path, name), name, path.parent, (*chain, path.resolve()))


def _with_parents(table: Table, name: str, folder: Path, chain: tuple[Path, ...]) -> list[Layer]:
    with located(name):
        table = nested(table)
        parent = table.pop("extends", None)
        _locate_files(table.get("data"), folder)
        table = _with_schedules(table, folder)
        if parent is not None and not isinstance(parent, str):
            raise OptionError("extends", "must be a file or a shipped name, in quotes.")
        with located("extends"):
            parents = _read_file(parent, folder, chain) if parent else []
    inherited = [Layer(f"{name}: extends: {each.source}", each.table) for each in parents]
    return [*inherited, Layer(name, table)]


def _exists(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a name too long for the system, for one
        return False


def _locate_files(data: object, folder: Path) -> None:
    """Take data files from the folder of the scenario that names them."""
    if isinstance(data, dict) and isinstance(files := data.get("files"), str | list):
        names = [files] if isinstance(files, str) else files
        data["files"] = [
            (folder / each).as_posix() if isinstance(each, str) else each for each in names
        ]


def _with_schedules(value: Any, folder: Path, path: KeyPath = ()) -> Any:
    """Put each schedule in place of its file's name, so that a stored scenario holds it whole."""
    if path == ("data",):  # its keys can be the user's own column names
        return value
    if isinstance(value, dict):
        return {k: _with_schedules(v, folder, (*path, *split_key(k))) for k, v in value.items()}
    if isinstance(value, list):
        return [_with_schedules(each, folder, path) for each in value]
    is_history = path[-2:] in (("history", "numbers"), ("history", "f_at_age"))
    if not (isinstance(value, str) and (is_history or path[-1:] == ("at_age",))):
        return value
    with located(".".join(path)):
        if is_history:
            return read_by_year_and_age(folder / value)
        kind = StockAtAge if path[-2:-1] == ("stock",) else FleetAtAge
        return read_schedule(folder / value, kind.names())
