"""Where compiled kernels are kept, when they are out of date, and what happens if one is missing.

`mse.utils.numba_private` joins these decisions to numba.
"""

import hashlib
import os
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from functools import cache
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from mse.utils.terminal import note_compilation

# The compiled version of each subroutine. numba's own references to them are weak.
compiled_subroutines: dict[Callable[..., Any], Any] = {}
_waiting_actions: list[Callable[[], None]] = []


@cache
def cache_folder(chosen: str, package: Path) -> str | None:
    """Return the first folder that can be written, with "" for numba's own, beside the source."""
    if chosen and _is_writable(Path(chosen)):
        return chosen
    if _is_writable(package / "__pycache__"):
        return ""
    for folder in _private_folders():
        if _is_writable(folder):
            return str(folder)
    return None


def _private_folders() -> Iterator[Path]:
    """Yield folders that only this user can fill, since whatever a cache holds is run."""
    with suppress(RuntimeError):  # an account may have no home
        caches = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
        yield Path(caches or Path.home() / ".cache", "fishmse")
    if sys.platform != "win32":
        with suppress(OSError):
            folder = Path(tempfile.gettempdir(), f"fishmse-{os.getuid()}")
            folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.lstat()
            others_can_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
            if status.st_uid == os.getuid() and not others_can_write:
                yield folder


def _is_writable(folder: Path) -> bool:
    # numba's own test uses tempfile, which on Windows keeps trying a folder that it may not write.
    probe = folder / uuid.uuid4().hex
    try:
        probe.mkdir(parents=True)
        probe.rmdir()
    except OSError:
        return False
    return True


def digest(value: object) -> str:
    """Return a hash that changes with a constant, a type, or a kernel and whatever it uses."""
    return hashlib.sha256("\n".join(_describe(value, set())).encode()).hexdigest()


def _describe(value: Any, seen: set[FunctionType]) -> Iterator[str]:
    """Yield the lines of text that `digest` hashes. `seen` holds the functions described so far."""
    parts: Iterable[object] = ()
    wrapped = getattr(value, "__wrapped__", None)
    if is_jitted(value):
        parts = (value.py_func, _sorted_options(value))
    elif isinstance(value, FunctionType):
        yield value.__name__
        if value not in seen:
            seen.add(value)
            compiled = compiled_subroutines.get(value)
            parts = (value.__code__, value.__defaults__, *_used_by(value), compiled)
    elif isinstance(wrapped, FunctionType):  # an intrinsic
        parts = (wrapped,)
    elif isinstance(value, CodeType):
        parts = (value.co_code, value.co_consts, value.co_names, value.co_varnames)
    elif isinstance(value, numba.types.BaseTuple):
        parts = (getattr(value, "instance_class", None), value.types)
    elif isinstance(value, type):
        parts = (value.__module__, value.__qualname__, getattr(value, "_fields", None))
    elif isinstance(value, np.ndarray):
        parts = (str(value.dtype), value.shape, value.tobytes())
    elif isinstance(value, tuple | list):
        parts = (getattr(value, "_fields", len(value)), *value)
    elif isinstance(value, Number | np.generic | str | bytes | Enum | numba.types.Type | None):
        yield repr(value)
    for part in parts:
        yield from _describe(part, seen)


def _sorted_options(compiled: Any) -> list[tuple[str, object]]:
    """Return a compiled function's options in an order that is alike in every process."""
    return sorted(
        (name, sorted(setting) if isinstance(setting, set) else setting)
        for name, setting in compiled.targetoptions.items()
    )


def _used_by(function: FunctionType) -> Iterator[object]:
    """Yield what a function captures, the globals that it names, and their named attributes."""
    names = sorted(_names_in(function.__code__))
    used = [function.__globals__.get(name) for name in names]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a cell is empty until its name is assigned
            used.append(cell.cell_contents)

    modules = set()
    for value in used:  # the list grows as modules are opened
        if not isinstance(value, ModuleType):
            yield value
        elif value not in modules and value is not np:  # numba has its own code for NumPy
            modules.add(value)
            used += [vars(value).get(name) for name in names]


def _names_in(code: CodeType) -> set[str]:
    """Return the globals and attributes that some code names, with those of its inner functions."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= _names_in(constant)
    return names


@contextmanager
def when_compiling(action: Callable[[], None]) -> Iterator[None]:
    """Within this block, do something once, as soon as a kernel is missing from the cache."""
    _waiting_actions.append(action)
    try:
        yield
    finally:
        with suppress(ValueError):  # the action has been done
            _waiting_actions.remove(action)


def before_compiling() -> None:
    """Explain the wait to the user, and do the actions that `when_compiling` holds."""
    note_compilation()
    while _waiting_actions:
        action = _waiting_actions.pop()
        action()
