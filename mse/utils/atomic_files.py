"""Put files in place whole or not at all. Only this module replaces or deletes a result."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mse.utils.errors import DiskError, InputError

# A glob for the names that `temporary_in` gives.
_TEMPORARY = f".mse-{'[0-9a-f]' * 16}.tmp"


@contextmanager
def explained(path: Path, action: str = "written") -> Iterator[None]:
    """Turn an error of the system into a message that names the file and the cure."""
    try:
        yield
    except DiskError:
        raise
    except OSError as error:
        if isinstance(error, PermissionError):
            cure = "If it is open in Excel or another program, close it. Otherwise check its rights"
        elif action == "read":
            cure = "Check that the disk is working"
        else:
            cure = "Check that the disk has room"
        cause = error.strerror or error
        raise DiskError(
            f"{path}: cannot be {action}: {cause}. {cure}, and repeat the command."
        ) from error


@contextmanager
def temporary_in(folder: Path) -> Iterator[Path]:
    """Yield an unused path in a folder. Afterwards, remove any file or folder that is there."""
    path = folder / f".mse-{secrets.token_hex(8)}.tmp"
    try:
        yield path
    finally:
        _discard(path)


def discard_temporaries(folder: Path) -> None:
    """Remove what a killed command left half written. No other may be at work in the folder."""
    for path in folder.glob(_TEMPORARY):
        _discard(path)


def _discard(path: Path) -> None:
    """Remove a file or a folder, if that can be done."""
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def flush(path: Path) -> None:
    """Wait until a file is on the disk, so that a power cut cannot empty it."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def put(path: Path, content: bytes) -> None:
    """Write a file in the place of any other, which the caller knows to be ours."""
    with explained(path), temporary_in(path.parent) as temporary:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(content)
        flush(temporary)
        temporary.replace(path)


def create(path: Path, content: bytes) -> None:
    """Write a file where there is none."""
    if os.path.lexists(path):
        raise InputError(f"{path}: exists already. Give another name.")
    put(path, content)


def exchange(removed: Iterable[Path], moves: Mapping[Path, Path]) -> None:
    """Remove some files and move others to their places. If one step fails, undo them all.

    `moves` gives the source of each place.
    """
    steps: dict[Path, Path | None] = {**dict.fromkeys(removed), **moves}
    with ExitStack() as backups, ExitStack() as undo:
        for path, source in steps.items():
            with explained(path, "replaced" if os.path.lexists(path) else "written"):
                path.parent.mkdir(parents=True, exist_ok=True)
                backup = None
                if path.exists():
                    backup = backups.enter_context(temporary_in(path.parent))
                    _duplicate(path, backup)
                if source is None:
                    path.unlink(missing_ok=True)
                else:
                    _move(source, path)
            undo.callback(_restore, path, backup)
        undo.pop_all()  # every step has succeeded, so none is undone


def _duplicate(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy)
    except OSError:  # a memory stick or a network drive may have no hard links
        shutil.copyfile(path, copy)


def _move(source: Path, path: Path) -> None:
    try:
        source.replace(path)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        put(path, source.read_bytes())  # its folder is a link to another disk


def _restore(path: Path, backup: Path | None) -> None:
    """Put back the file that was at a path, or remove the new one if there was none."""
    with suppress(OSError):  # the first error is the one to report
        if backup is None:
            path.unlink()
        else:
            backup.replace(path)
