"""Compile the hot kernels with numba, and keep the machine code between runs."""

import os
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function on first use. Division by zero gives inf or NaN, as in NumPy.

    numba renews a cached kernel only when the kernel's own file changes, so a kernel may call
    only kernels from the same file.
    """
    usual = numba.config.CACHE_DIR
    folder = _cache_folder(usual, Path(function.__code__.co_filename).parent)
    # numba reads this as it decorates, so other packages' kernels stay where they were.
    numba.config.CACHE_DIR = folder or ""
    try:
        return cast(Function, numba.njit(cache=folder is not None, error_model="numpy")(function))
    finally:
        numba.config.CACHE_DIR = usual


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
