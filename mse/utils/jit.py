"""Compile the hot kernels with numba, and keep the machine code between runs."""

import hashlib
import itertools
import os
import pickle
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
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.types.misc import unliteral
from numba.core.typing.templates import infer_global
from numba.extending import is_jitted

from mse.utils.terminal import note_compilation

Function = TypeVar("Function", bound=Callable[..., Any])

_actions: list[Callable[[], None]] = []
_subroutines: dict[Callable[..., Any], Any] = {}  # numba's own references to them are weak

# numba numbers its symbols from 1 in each process. A kernel that is compiled again could then share
# the name, and the constants, of its older self within a cached caller.
FunctionIdentity._unique_ids = itertools.count(uuid.uuid4().int >> 80)


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function on first use. Division by zero gives inf or NaN, as in NumPy.

    A kernel may use kernels and constants from any file: its cache is renewed when they change.
    numba cannot cache a kernel that takes a function as an argument. Capture the function in a
    closure instead, as `estimators.newton.solver` does.
    """
    if function.__closure__:
        # Closures from one factory would otherwise share their cache files and their symbols.
        function.__qualname__ += f"_{_digest(function)[:8]}"
    compiled = _compiled(function, **options)
    usual = numba.config.CACHE_DIR
    folder = _cache_folder(usual, Path(function.__code__.co_filename).parent)
    if folder is not None and is_jitted(compiled):
        # numba reads this as it makes a cache, so other packages' kernels stay where they were.
        numba.config.CACHE_DIR = folder
        try:
            with suppress(OSError, RuntimeError):  # numba finds no folder that it can write
                compiled._cache = _DependencyCache(function)
        finally:
            numba.config.CACHE_DIR = usual
    return cast(Function, compiled)


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    # An option that is left out would be taken from whichever caller is compiled first.
    options = {"fastmath": False, "_nrt": True, "error_model": "numpy"} | options
    return numba.njit(no_cfunc_wrapper=True, **options)(function)


def summing_kernel(function: Function) -> Function:
    """Compile a kernel whose sums may be reordered for speed, and which lets other threads run."""
    return kernel(function, nogil=True, fastmath={"reassoc", "contract"})


def subroutine(function: Function, **options: Any) -> Function:
    """Let kernels call a function. It compiles sooner than one, and stays plain for Python."""
    # With numba's `register_jitable` it would be compiled again for each kind of caller.
    compiled = _compiled(function, no_cpython_wrapper=True, **options)
    if is_jitted(compiled):
        # Else each constant that a caller passes would make a version of its own.
        template = compiled.get_call_template
        compiled.get_call_template = lambda args, kws: template([*map(unliteral, args)], kws)
        _subroutines[function] = compiled
        infer_global(function, numba.typeof(compiled))
    return function


def light_subroutine(function: Function) -> Function:
    """Let kernels call a function that makes no array, returns none, and calls none that does.

    It then counts no references to arrays, which is most of the cost of a short call.
    """
    return subroutine(function, _nrt=False)


def summing_subroutine(function: Function) -> Function:
    """Let kernels call a function whose sums may be reordered for speed.

    Each caller optimises it again, so its last digit can differ once it comes from the cache.
    """
    return subroutine(function, fastmath={"reassoc", "contract"})


@contextmanager
def when_compiling(action: Callable[[], None]) -> Iterator[None]:
    """Within this, do something once, as soon as a kernel is missing from the cache."""
    _actions.append(action)
    try:
        yield
    finally:
        with suppress(ValueError):
            _actions.remove(action)


def _before_compiling() -> None:
    note_compilation()
    while _actions:
        _actions.pop()()


class _DependencyCache(FunctionCache):  # type: ignore[misc]
    """A cache whose key covers all that is compiled into a kernel, and is alike in every process.

    numba's own key ignores other files, and holds a random id for each kernel in a closure.
    The cache only saves time, so whatever goes wrong with it, the kernel is compiled and runs.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            # numba's own method imports all of its compiler, and compiled code needs only this.
            rtsys.initialize(target_context)
            if (found := self._load_overload(sig, target_context)) is not None:
                return found
        _before_compiling()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return codegen.magic_tuple(), _digest((self._py_func, sig))


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Cache files with a checksum, as damaged machine code could crash or give wrong numbers.

    It covers the key too, since a damaged index could point to the code for other arguments.
    """

    def save(self, key: Any, data: Any) -> None:
        content = dumps(data)
        entry = (_checksum(key, content), content)
        try:
            super().save(key, entry)
        except Exception:  # the index may be damaged, so start a new one
            self.flush()
            super().save(key, entry)

    def load(self, key: Any) -> Any:
        checksum, content = super().load(key) or ("", b"")
        return pickle.loads(content) if checksum == _checksum(key, content) else None


def _checksum(key: object, content: bytes) -> str:
    return hashlib.sha256(repr(key).encode() + content).hexdigest()


def _digest(value: object) -> str:
    return hashlib.sha256("\n".join(_describe(value, set())).encode()).hexdigest()


def _describe(value: Any, seen: set[FunctionType]) -> Iterator[str]:
    """Yield text that changes with a constant, a type, or a kernel and whatever it uses."""
    parts: Iterable[object] = ()
    if is_jitted(value):
        options = value.targetoptions.items()
        parts = (
            value.py_func,
            sorted((k, sorted(v) if isinstance(v, set) else v) for k, v in options),
        )
    elif isinstance(value, FunctionType):
        yield value.__name__
        if value not in seen:
            seen.add(value)
            parts = (value.__code__, value.__defaults__, *_used_by(value), _subroutines.get(value))
    elif isinstance(inner := getattr(value, "__wrapped__", None), FunctionType):  # an intrinsic
        parts = (inner,)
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


def _used_by(function: FunctionType) -> Iterator[object]:
    """Yield what a function captures, the globals that it names, and their named attributes."""
    names, codes = set[str](), [function.__code__]
    for code in codes:
        names.update(code.co_names)
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    used = [function.__globals__.get(name) for name in sorted(names)]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a cell is empty until its name is assigned
            used.append(cell.cell_contents)
    modules = set()
    for value in used:
        if not isinstance(value, ModuleType):
            yield value
        # numba has its own code for NumPy's functions.
        elif value not in modules and value is not np:
            modules.add(value)
            used += [vars(value).get(name) for name in sorted(names)]


@cache
def _cache_folder(chosen: str, package: Path) -> str | None:
    """Return the first folder that can be written, with "" for numba's own, beside the source."""
    if chosen and _writable(Path(chosen)):
        return chosen
    if _writable(package / "__pycache__"):
        return ""
    return next((str(each) for each in _private_folders() if _writable(each)), None)


def _private_folders() -> Iterator[Path]:
    """Yield folders that only this user can fill, since whatever a cache holds is run."""
    with suppress(RuntimeError):  # an account may have no home
        caches = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
        yield Path(caches or Path.home() / ".cache", "fishmse")
    if sys.platform != "win32":
        with suppress(OSError):
            folder = Path(tempfile.gettempdir(), f"fishmse-{os.getuid()}")
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            if found.st_uid == os.getuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
                yield folder


def _writable(folder: Path) -> bool:
    # numba's own test uses tempfile, which on Windows keeps trying a folder that it may not write.
    probe = folder / uuid.uuid4().hex
    try:
        probe.mkdir(parents=True)
        probe.rmdir()
    except OSError:
        return False
    return True
