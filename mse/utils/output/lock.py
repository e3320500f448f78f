"""Keep other runs out of a folder."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from mse.utils.errors import InputError
from mse.utils.output.atomic import discard_temporaries, explained
from mse.utils.output.folder import check_folder
from mse.utils.output.record import is_plain_file

LOCK = ".lock"
_HOLDER = re.compile(rb"(\d+\r?\n\S+\r?\n(\S+\r?\n)*)?")  # nothing, or a process and its computer


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder. Where the disk has locks, the system frees it however this process ends."""
    check_folder(folder)
    path = folder / LOCK
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        # filelock may empty or delete whatever has this name.
        if os.path.lexists(path) and not _is_lock(path):
            raise InputError(
                f"{path}: is in the place of the folder's lock. If it is yours, rename it. "
                "Otherwise delete it, once no run is using the folder on any computer."
            )
        lock = (filelock.FileLock if _has_locks(folder) else filelock.SoftFileLock)(path, timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{folder}: another run is writing to it. Wait for it to end, or choose another "
                "folder with --out. On some network drives a killed job leaves its lock behind: "
                f"if no run is using the folder on any computer, delete {path}"
            ) from None
    try:
        discard_temporaries(folder)
        yield
    finally:
        lock.release()


def _is_lock(path: Path) -> bool:
    if not is_plain_file(path):
        return False
    # An empty one is not read, as Windows forbids that while it is held.
    return not path.stat().st_size or _HOLDER.fullmatch(path.read_bytes()) is not None


def _has_locks(folder: Path) -> bool:
    """Say whether the disk has flock. Those without it refuse in more ways than filelock knows."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True
