"""A command's output folder, in which it replaces or deletes only what it wrote itself.

A run's Parquet tables have checksums. Any other file must have the name and the exact form that we
give it, and be no newer than the rest. In doubt, a file is the user's.
"""

import csv
import hashlib
import html
import io
import json
import os
import re
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import attrs
import filelock

from mse.utils.atomic_files import (
    discard_temporaries,
    exchange,
    explained,
    flush,
    put,
    temporary_in,
)
from mse.utils.errors import FolderInUseError, InputError
from mse.utils.formatting import listed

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


PAGE = "report.html"
SLACK_SECONDS = 0.1  # files that were written or copied together differ a little in age

_PAGE = re.compile(
    r'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n<meta http-equiv='
    r'"Content-Security-Policy".*<div id="meaning" role="status"></div>\n</body>\n</html>\n?',
    re.DOTALL,
)
_FIGURE = re.compile(
    r'<\?xml version="1.0" encoding="utf-8" standalone="no"\?>\n<!DOCTYPE svg PUBLIC .*'
    r'<g id="figure_1">.*\n</svg>\n',
    re.DOTALL,
)
_SURVEY = '<p class="subtitle">Estimates from a stratified survey</p>'
# Each command's JSON file, with keys that it has.
_SUMMARIES = {
    "run": ("run.json", {"format_version", "scenario", "tables"}),
    "tune": ("tune.json", {"key", "outcome", "achieved"}),
    "assess": ("assessment.json", {"estimator", "parameters"}),
}
# Patterns for the names of each command's tables, and for their first lines.
_TABLES = {
    "run": {
        "performance": r"(.*,)?strategy,metric,value,se",
        "accuracy": r"(.*,)?strategy,quantity,measure,value,se,count",
        "objectives": r"(.*,)?strategy,objective,value,se,met,.*",
    },
    "tune": {"curve": r"value,achieved,se,met,worst_case"},
    "assess": {
        "status": r"(species,)?year,(z|f|f_over_m|spr|biomass|depletion|[fb]_over_[fb]ref)(,.*)?",
        "parameters": r"(species,)?parameter,value,se,low,high",
        "sensitivity(-.*)?": r"assumed,change,value.*",
    },
    "survey": {
        "estimates": r"year,species,density.*",
        "allocation": r"stratum,size,sampled.*",
        "by-stratum": r"year,species,stratum,size,sampled,.*",
    },
}


def recognise(folder: Path, wanted: Collection[str]) -> list[Written]:
    """Return the files that a command wrote in a folder. `wanted` are about to be written."""
    if not os.access(folder, os.F_OK):
        return []
    with explained(folder, "read"):
        page = text if _PAGE.fullmatch(text := _text(folder / PAGE)) else ""
        summaries = {c: found for c in _SUMMARIES if (found := _summary(folder, c))}
        author = _author(page, summaries)
        figures = re.findall(r'<span class="file">(figures/[a-z0-9-]+\.svg)</span>', page)
        owners = {name: author for name in figures if _FIGURE.fullmatch(_text(folder / name))}
        for command in [*summaries, *["survey"] * (author == "survey")]:
            owners |= dict.fromkeys(_tables(folder, command, page, wanted), command)
        owners |= {_SUMMARIES[command][0]: command for command in summaries}
        proven = list(_checksummed(folder, summaries.get("run", {})))
        times = {name: (folder / name).stat().st_mtime for name in (*owners, *proven)}
        # The page is written last, together with its figures.
        last = [times[name] for name in proven]
        if page:
            written = (folder / PAGE).stat().st_mtime
            if not times.keys() & figures or written <= max(times.values()) + SLACK_SECONDS:
                owners[PAGE], times[PAGE] = author, written
                last.append(written)
        if PAGE not in owners:
            last += [times[_SUMMARIES[command][0]] for command in summaries]
    finished = max(last, default=0) + SLACK_SECONDS
    owners = {name: command for name, command in owners.items() if times[name] <= finished}
    owners |= dict.fromkeys(proven, "run")
    return [Written(name, command, file_digest(folder / name)) for name, command in owners.items()]


def _text(path: Path) -> str:
    return path.read_bytes().decode("utf-8-sig", errors="replace") if is_plain_file(path) else ""


def _author(page: str, summaries: Collection[str]) -> str:
    """Return the command that wrote a page."""
    if _SURVEY in page:
        return "survey"
    if '<p class="subtitle">Stock status from ' in page:
        return "assess"
    return "tune" if "tune" in summaries and '<p class="subtitle">' not in page else "run"


def _summary(folder: Path, command: str) -> dict[str, Any]:
    name, keys = _SUMMARIES[command]
    text = _text(folder / name)
    with suppress(ValueError, RecursionError):
        found = json.loads(text)
        forms = (json.dumps(found, indent=2, ensure_ascii=each) + "\n" for each in (True, False))
        if isinstance(found, dict) and keys <= found.keys() and text in forms:
            return found
    return {}


def _checksummed(folder: Path, run: dict[str, Any]) -> Iterator[str]:
    tables = run.get("tables")
    for name, digest in tables.items() if isinstance(tables, dict) else ():
        path = folder / f"{name}.parquet"
        if name.isidentifier() and is_plain_file(path) and file_digest(path) == digest:
            yield path.name


def _tables(folder: Path, command: str, page: str, wanted: Collection[str]) -> Iterator[str]:
    """Yield a command's tables.

    An estimator names its own, so those are known by a heading on the page. A user's copy would
    pass that test too, so it is put only to a file that is about to be written again.
    """
    on_page = [
        [html.unescape(each) for each in re.findall(r"<th [^>]*>(.*?)</th>", head)]
        for head in re.findall(r"<thead>.*?</thead>", page, re.DOTALL)
    ]
    for path in folder.glob("*.csv"):
        is_wanted = command == "assess" and path.name in wanted
        patterns = [
            heading
            for name, heading in _TABLES[command].items()
            if path.stem == name or (is_wanted and re.fullmatch(name, path.stem))
        ]
        if (patterns or is_wanted) and (heading := _heading(_text(path))):
            fits = any(re.fullmatch(each, ",".join(heading)) for each in patterns)
            if fits or (not patterns and heading in on_page):
                yield path.name


def _heading(text: str) -> list[str]:
    """Return a table's first row, if the whole is in the form that we write."""
    try:
        rows = list(csv.reader(io.StringIO(text, newline="")))
    except csv.Error:
        return []
    csv.writer(again := io.StringIO(), lineterminator="\n").writerows(rows)
    return rows[0] if again.getvalue() == text and len({len(row) for row in rows}) == 1 else []


_drafts: dict[Path, "OutputFolder"] = {}


@attrs.frozen
class OutputFolder:
    """Where a command, such as "assess", keeps its result. `inputs` are the files that it reads.

    Call `check` before the work, and write the result inside `writing`. A file is the user's unless
    the folder's record lists it with the content that it has now. An input is always the user's.
    """

    path: Path
    command: str
    inputs: tuple[Path, ...] = ()

    def ours(self, wanted: Collection[str] = ()) -> dict[str, Written]:
        """Return the files that are still as one of our commands wrote them, by name."""
        recorded = read_written(self.path)
        files = recognise(self.path, wanted) if recorded is None else recorded
        inputs = [each for each in self.inputs if os.access(each, os.F_OK)]
        return {
            each.name: each
            for each in files
            if is_plain_file(path := self.path / each.name)
            and not any(map(path.samefile, inputs))
            and file_digest(path) == each.sha256
        }

    def taken(self, subfolder: str) -> set[str]:
        """Return the names in a subfolder that the command must leave alone, in lower case."""
        own = {name for name, each in self.ours().items() if each.command == self.command}
        paths = (self.path / subfolder).glob("*")
        return {path.name.lower() for path in paths if f"{subfolder}/{path.name}" not in own}

    def check(self, names: Collection[str], overwrite: bool = False) -> dict[str, Written]:
        """Refuse unless these files can be written, and return `ours`.

        A name that ends in a slash is a folder's. `overwrite` allows another command's files.
        """
        for folder in {self.path, *((self.path / f"{name}_").parent for name in names)}:
            check_folder(folder)
        ours = self.ours(names)
        there = [n for n in names if not n.endswith("/") and os.path.lexists(self.path / n)]
        if theirs := [str(self.path / name) for name in there if name not in ours]:
            it = "it" if len(theirs) == 1 else "them"
            raise InputError(
                f"{listed(theirs, most=6)}: would be replaced by the results, but this command "
                f"reads {it}, or fishmse did not write {it}, or you have edited {it} since. Rename "
                f"or move {it}, or choose another folder with --out."
            )
        for name in there:
            if ours[name].command != self.command and not overwrite:
                raise InputError(
                    f"{self.path / name}: is a result of `mse {ours[name].command}`, and would be "
                    "lost. Choose another folder with --out."
                )
        return ours

    @contextmanager
    def writing(self, keep: Collection[str] = ()) -> Iterator[Path]:
        """Yield an empty folder for a draft, whose files then take their places all or none.

        The command's earlier files are removed, apart from those in `keep`, as they could be taken
        for part of this result.
        """
        is_new = not os.path.lexists(self.path)
        try:
            with explained(self.path), temporary_in(self.path) as draft:
                draft.mkdir(parents=True)
                _drafts[draft] = self
                try:
                    yield draft
                finally:
                    del _drafts[draft]
                self._publish(draft, keep)
        except BaseException:
            if is_new:
                with suppress(OSError):
                    self.path.rmdir()
            raise

    def remove(self, names: Collection[str]) -> None:
        """Remove those of these files that are ours, all or none. The record can stay as it is."""
        ours = self.ours()
        if ours and read_written(self.path) is None:
            put(self.path / RECORD, encode_record(ours.values()))
        exchange([self.path / name for name in names if name in ours], {})

    def _publish(self, draft: Path, keep: Collection[str]) -> None:
        files = {p.relative_to(draft).as_posix(): p for p in draft.rglob("*") if p.is_file()}
        ours = self.check(files)
        for path in files.values():
            flush(path)
        new = [Written(name, self.command, file_digest(path)) for name, path in files.items()]
        kept = [
            each
            for name, each in ours.items()
            if name not in files and (each.command != self.command or name in keep)
        ]
        stale = ours.keys() - files.keys() - {each.name for each in kept}
        # The record first allows both old and new, so that a kill leaves no file that it disowns.
        both, final = draft / f"{RECORD}.both", draft / RECORD
        put(both, encode_record([*ours.values(), *new]))
        put(final, encode_record([*kept, *new]))
        # A JSON file marks a result as complete, so it goes last.
        order = sorted(files, key=lambda name: (name.endswith(".json"), name))
        moves = {self.path / RECORD: both} | {self.path / name: files[name] for name in order}
        exchange([self.path / name for name in sorted(stale)], moves)
        with suppress(OSError):  # the wider record serves too
            final.replace(self.path / RECORD)


@contextmanager
def drafting(folder: Path, command: str) -> Iterator[tuple[OutputFolder, Path]]:
    """Yield the output that a folder is the draft of, and where to write.

    Any other folder becomes an output of its own, so that no writer can bypass the record.
    """
    for each in (folder, *folder.parents):
        if each in _drafts:
            yield _drafts[each], folder
            return
    output = OutputFolder(folder, command)
    with output.writing() as draft:
        yield output, draft


def check_folder(folder: Path) -> None:
    """Refuse a folder that results could not be written to."""
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        cause = "is read-only" if nearest.is_dir() else "is a file"
        raise InputError(
            f"{folder}: cannot hold results: {nearest} {cause}. Choose another folder."
        )


def paths_among(sources: Iterable[object]) -> tuple[Path, ...]:
    """Return those of a command's sources that may be files."""
    return tuple(Path(each) for each in sources if isinstance(each, str | os.PathLike))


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
            raise FolderInUseError(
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
