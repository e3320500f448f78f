"""The record, kept in an output folder, of which command wrote each file and with what content."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from mse.utils.errors import InputError
from mse.utils.output.atomic import explained

RECORD = ".mse-files.json"
_KEY = "written_by_fishmse"


class Written(NamedTuple):
    """A file as a command wrote it. `name` is its path from the folder, with forward slashes."""

    name: str
    command: str
    sha256: str


def is_plain_file(path: Path) -> bool:
    """Say whether a path is a file itself. We write no links, so a link is the user's."""
    return not path.is_symlink() and path.is_file()


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with explained(path, "read"), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def encode_record(files: Iterable[Written]) -> bytes:
    """Return the content of a record."""
    entries = [each._asdict() for each in sorted(set(files))]
    return (json.dumps({_KEY: entries}, indent=2) + "\n").encode()


def read_written(folder: Path) -> list[Written] | None:
    """Return a folder's record, or None if it has none."""
    path = folder / RECORD
    if not os.path.lexists(path):
        return None
    with explained(path, "read"):
        content = path.read_bytes() if is_plain_file(path) else b""
    try:
        files = [Written(**each) for each in json.loads(content)[_KEY]]
        if encode_record(files).split() == content.split() and all(map(_is_inside, files)):
            return files
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise InputError(
        f"{path}: should list the files that fishmse wrote here, but is damaged or is a file of "
        "yours. Move it away, or choose another folder with --out."
    )


def _is_inside(file: Written) -> bool:
    path = PureWindowsPath(file.name)  # which knows both kinds of slash, and drives
    return not path.anchor and ".." not in path.parts
