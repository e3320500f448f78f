"""What makes two runs the same study: everything that could change a simulated replicate."""

import hashlib
import json
import sys
from collections.abc import Callable, Iterator
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import attrs
import numpy as np

from mse.core.registry import digest
from mse.scenario.merging import KeyPath, leaves
from mse.scenario.study import Study
from mse.utils.files import read_bytes

_THRESHOLDS = ("limit", "target", "quantities")
_PLAIN = (type(None), bool, int, float, str, bytes)


def only_scores(path: KeyPath) -> bool:
    """Say whether a key changes only how the replicates are judged."""
    within = path[2:] if path[0] == "alternatives" else path
    is_threshold = len(within) == 2 and within[0] == "metrics" and within[1] in _THRESHOLDS
    is_mark = within in (("must_pass",), ("metrics",))  # the second is an empty table
    return is_threshold or is_mark or path[0] in ("title", "objectives")


def is_about_code(part: str) -> bool:
    """Say whether a part of a study's identity is installed code, and not the user's choice."""
    return part.startswith(('the code of "', "the version of "))


def identity_of(study: Study) -> dict[str, Any]:
    """Return each thing that the replicates depend on, under the words that a message uses."""
    table = attrs.asdict(study.header) | study.scenario.table
    del table["replicates"]
    parts: dict[str, Any] = {}
    if study.observed:
        table["data"] = attrs.asdict(study.observed.options) | table["data"] | {"files": None}
        parts["the data files"] = [
            (Path(name).name, hashlib.sha256(read_bytes(Path(name))).hexdigest())
            for name in study.observed.options.files
        ]
    parts |= {
        # As text, since false (no limit) would otherwise equal 0 (no change allowed).
        ".".join(path): json.dumps(value) if isinstance(value, bool) else value
        for path, value in leaves(table)
        if not only_scores(path) and value is not None
    }
    monitors = [
        [[monitor.name for monitor in each.monitors] for each in case.strategies.values()]
        for case in study.cases
    ]
    order = [study.strategies, [case.labels for case in study.cases], monitors]
    parts["the lists of strategies, cases or monitoring"] = digest(json.dumps(order))
    parts["the plug-in files"] = sorted(each["sha256"] for each in study.registry.fingerprints())
    parts |= {f"the version of {name}": version(name) for name in ("numpy", "scipy", "numba")}
    return dict(json.loads(json.dumps(parts | _code(study))))


def _code(study: Study) -> dict[str, str | None]:
    used: set[type] = set()
    for trial in (each for case in range(len(study.cases)) for each in study.typical(case)):
        monitoring = (monitor.component for monitor in trial.strategy.monitors)
        parts = (trial.system.model, *monitoring, *trial.strategy.parts)
        used |= {type(part) for part in parts if part is not None}
    code = {'the code of "mse"': package_digest("mse")}
    for cls in sorted(used, key=lambda each: each.__qualname__):
        package = cls.__module__.partition(".")[0]
        if study.registry.is_installed(cls):
            code[f'the code of "{package}"'] = package_digest(package)
        elif not package.startswith("mse_plugin_"):
            code[f"the code of {cls.__name__}"] = digest(
                repr(list(_contents(cls, cls.__module__, set())))
            )
    return code


def portable_digest() -> Callable[[str], str | None]:
    """Return a function that gives the digest of a package's or module's source, if it is there.

    It is nested so that it travels to a worker by value, and it must use nothing from fishmse.
    """

    def source_digest(name: str) -> str | None:
        if module := sys.modules.get(name):
            folders, file = getattr(module, "__path__", ()), getattr(module, "__file__", None)
        elif spec := find_spec(name):
            folders, file = spec.submodule_search_locations or (), spec.origin
        else:
            return None
        folders = [a for a in folders if not any(Path(b) in Path(a).parents for b in folders)]
        found = {p.relative_to(top).parts: p for top in folders for p in Path(top).rglob("*")}
        files = [
            path
            for parts, path in sorted(found.items())  # Windows would sort paths without case
            if path.suffix in (".py", ".toml")  # the species' values are in the second
            and not any(part.startswith(".") for part in parts)  # an editor's copies
            and (name, parts[0]) != ("mse", "shipped_scenarios")  # only a wheel has these
        ]
        if not files and not (file and Path(file).is_file()):
            return None
        # Line ends are left out, so that a run can move between Windows and Linux.
        sources = (b"\n".join(p.read_bytes().splitlines()) for p in files or [Path(str(file))])
        return hashlib.sha256(b"\0".join(sources)).hexdigest()

    return source_digest


package_digest = cache(portable_digest())


def _contents(value: Any, module: str, seen: set[int]) -> Iterator[object]:
    """Yield the code and constants that a class from a notebook or script reaches there.

    Such a class may have no source to read, and its pickle differs from one process to the next.
    """
    within: list[Any] = []
    if isinstance(value, _PLAIN):
        yield value
    elif isinstance(value, np.ndarray | np.generic):
        within = [value.tolist()]
    elif isinstance(value, tuple | list | dict):
        within = list(value.items() if isinstance(value, dict) else value)
    elif isinstance(value, frozenset | set):
        yield sorted(repr(each) for each in value if isinstance(each, _PLAIN))
    elif isinstance(value, CodeType):
        within = [value.co_code, value.co_consts, value.co_names]
    elif isinstance(value, property | staticmethod | classmethod):
        within = [value.fget if isinstance(value, property) else value.__func__]
    elif isinstance(value, type | FunctionType) and value.__module__ == module:
        within = _class_parts(value) if isinstance(value, type) else _function_parts(value)
    if within and id(value) not in seen:
        for each in within:
            yield from _contents(each, module, seen | {id(value)})


def _class_parts(cls: type) -> list[Any]:
    own = [(name, each) for name, each in vars(cls).items() if not name.startswith("__")]
    defaults = [field.default for field in attrs.fields(cls)] if attrs.has(cls) else []
    return [own, defaults, cls.__bases__, vars(cls).get("__attrs_post_init__")]


def _function_parts(function: FunctionType) -> list[Any]:
    def names(code: CodeType) -> Iterator[str]:
        yield from code.co_names
        for each in code.co_consts:
            yield from names(each) if isinstance(each, CodeType) else ()

    reached = [function.__globals__.get(name) for name in names(function.__code__)]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, reached, enclosed]
