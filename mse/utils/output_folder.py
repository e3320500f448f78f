"""A command's output folder, in which it replaces or deletes only what it wrote itself.

Each folder has a record of the files that fishmse wrote there, with their checksums. A folder from
before there were records has its files recognised by their form. In doubt, a file is the user's.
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
from collections.abc import Collection, Iterable, Iterator, Mapping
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
LOCK = ".lock"
_RECORD_KEY = "written_by_fishmse"


class Written(NamedTuple):
    """A file as a command wrote it. `name` is its path from the folder, with forward slashes."""

    name: str
    command: str
    sha256: str


# The drafts that are being written, and the output that each will become.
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
        files = read_written(self.path)
        if files is None:
            files = recognise(self.path, wanted)
        inputs = [path for path in self.inputs if os.access(path, os.F_OK)]
        unchanged = {}
        for file in files:
            path = self.path / file.name
            if not is_plain_file(path) or any(map(path.samefile, inputs)):
                continue
            if file_digest(path) == file.sha256:
                unchanged[file.name] = file
        return unchanged

    def taken(self, subfolder: str) -> set[str]:
        """Return the names in a subfolder that the command must leave alone, in lower case."""
        replaceable = {name for name, file in self.ours().items() if file.command == self.command}
        paths = (self.path / subfolder).glob("*")
        return {
            path.name.lower() for path in paths if f"{subfolder}/{path.name}" not in replaceable
        }

    def check(self, names: Collection[str], overwrite: bool = False) -> dict[str, Written]:
        """Refuse unless these files can be written, and return `ours`.

        A name that ends in a slash is a folder's. `overwrite` allows another command's files.
        """
        # With a character added, the parent of "inputs/" is "inputs", as it is of a file in there.
        parents = [(self.path / f"{name}_").parent for name in names]
        for folder in {self.path, *parents}:
            check_folder(folder)
        ours = self.ours(names)
        files = [name for name in names if not name.endswith("/")]
        existing = [name for name in files if os.path.lexists(self.path / name)]
        theirs = [str(self.path / name) for name in existing if name not in ours]
        if theirs:
            it = "it" if len(theirs) == 1 else "them"
            raise InputError(
                f"{listed(theirs, most=6)}: would be replaced by the results, but this command "
                f"reads {it}, or fishmse did not write {it}, or you have edited {it} since. Rename "
                f"or move {it}, or choose another folder with --out."
            )
        for name in existing:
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
        """Move a draft's files to their places, and remove the command's stale ones."""
        paths = [path for path in draft.rglob("*") if path.is_file()]
        files = {path.relative_to(draft).as_posix(): path for path in paths}
        ours = self.check(files)
        for path in paths:
            flush(path)
        new = [Written(name, self.command, file_digest(path)) for name, path in files.items()]
        kept = []
        stale = []
        for name, file in ours.items():
            if name in files:
                continue
            if file.command != self.command or name in keep:
                kept.append(file)
            else:
                stale.append(name)

        # The record first allows both old and new, so that a kill leaves no file that it disowns.
        wider_record = draft / f"{RECORD}.both"
        final_record = draft / RECORD
        put(wider_record, encode_record([*ours.values(), *new]))
        put(final_record, encode_record([*kept, *new]))
        moves = {self.path / RECORD: wider_record}
        # A JSON file marks a result as complete, so it goes last.
        for name in sorted(files, key=lambda name: (name.endswith(".json"), name)):
            moves[self.path / name] = files[name]
        exchange([self.path / name for name in sorted(stale)], moves)
        with suppress(OSError):  # the wider record serves too
            final_record.replace(self.path / RECORD)


@contextmanager
def drafting(folder: Path, command: str) -> Iterator[tuple[OutputFolder, Path]]:
    """Yield the output that a folder is the draft of, and where to write.

    Any other folder becomes an output of its own, so that no writer can bypass the record.
    """
    for path in (folder, *folder.parents):
        if path in _drafts:
            yield _drafts[path], folder
            return
    output = OutputFolder(folder, command)
    with output.writing() as draft:
        yield output, draft


def check_folder(folder: Path) -> None:
    """Refuse a folder that results could not be written to."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        cause = "is read-only" if nearest.is_dir() else "is a file"
        raise InputError(
            f"{folder}: cannot hold results: {nearest} {cause}. Choose another folder."
        )


def paths_among(sources: Iterable[object]) -> tuple[Path, ...]:
    """Return those of a command's sources that may be files."""
    return tuple(Path(source) for source in sources if isinstance(source, str | os.PathLike))


def is_plain_file(path: Path) -> bool:
    """Say whether a path is a file itself. We write no links, so a link is the user's."""
    return not path.is_symlink() and path.is_file()


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with explained(path, "read"), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


# The record


def encode_record(files: Iterable[Written]) -> bytes:
    """Return the content of a record."""
    entries = [file._asdict() for file in sorted(set(files))]
    return (json.dumps({_RECORD_KEY: entries}, indent=2) + "\n").encode()


def read_written(folder: Path) -> list[Written] | None:
    """Return a folder's record, or None if it has none."""
    path = folder / RECORD
    if not os.path.lexists(path):
        return None
    with explained(path, "read"):
        content = path.read_bytes() if is_plain_file(path) else b""
    try:
        files = [Written(**entry) for entry in json.loads(content)[_RECORD_KEY]]
        # Spaces and the ends of lines may differ, as after a copy from another system.
        is_as_written = encode_record(files).split() == content.split()
        if is_as_written and all(map(_is_inside, files)):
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


# The lock

# What a lock's file may hold: nothing, or a process and its computer.
_HOLDER = re.compile(rb"(\d+\r?\n\S+\r?\n(\S+\r?\n)*)?")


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
        lock_class = filelock.FileLock if _has_locks(folder) else filelock.SoftFileLock
        lock = lock_class(path, timeout=0)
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
    """Say whether a path holds a lock, and not something of the user's."""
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


# A folder with no record
#
# Release 0.1 kept no record. A run's Parquet tables have checksums in its run.json. Any other file
# must have the name and the exact form that release 0.1 gave it, and be no newer than the rest.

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
_FIGURE_LINK = re.compile(r'<span class="file">(figures/[a-z0-9-]+\.svg)</span>')
_SUBTITLE = '<p class="subtitle">'
_SURVEY_SUBTITLE = f"{_SUBTITLE}Estimates from a stratified survey</p>"
_ASSESS_SUBTITLE = f"{_SUBTITLE}Stock status from "
# Each command's JSON file, and some keys that it has.
_SUMMARY_FILES = {"run": "run.json", "tune": "tune.json", "assess": "assessment.json"}
_SUMMARY_KEYS = {
    "run": {"format_version", "scenario", "tables"},
    "tune": {"key", "outcome", "achieved"},
    "assess": {"estimator", "parameters"},
}
# Patterns for the names of each command's tables, and for their first lines.
_TABLES = {
    "run": {
        "performance": r"(.*,)?strategy,metric,value,se(,first_year,last_year)?",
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
        page = _text(folder / PAGE)
        if not _PAGE.fullmatch(page):
            page = ""
        summaries = _summaries(folder)
        author = _author(page, summaries)
        figures = _FIGURE_LINK.findall(page)

        # The command that seems to have written each file, by the file's name.
        writers = {name: author for name in figures if _FIGURE.fullmatch(_text(folder / name))}
        commands = list(summaries)
        if author == "survey":  # the one command with no JSON file
            commands.append(author)
        for command in commands:
            writers |= dict.fromkeys(_tables(folder, command, page, wanted), command)
        writers |= {_SUMMARY_FILES[command]: command for command in summaries}
        proven = list(_checksummed(folder, summaries.get("run", {})))

        times = {name: (folder / name).stat().st_mtime for name in (*writers, *proven)}
        if page:
            page_time = (folder / PAGE).stat().st_mtime
            # The page is written last, together with its figures. A later one has been edited.
            has_figures = any(name in times for name in figures)
            if not has_figures or page_time <= max(times.values()) + SLACK_SECONDS:
                writers[PAGE] = author
                times[PAGE] = page_time

    last_written = [PAGE] if PAGE in writers else [_SUMMARY_FILES[name] for name in summaries]
    finished = max((times[name] for name in (*proven, *last_written)), default=0) + SLACK_SECONDS
    writers = {name: command for name, command in writers.items() if times[name] <= finished}
    writers |= dict.fromkeys(proven, "run")
    return [Written(name, command, file_digest(folder / name)) for name, command in writers.items()]


def _text(path: Path) -> str:
    """Return a file's text, or none if the path is not a plain file."""
    if not is_plain_file(path):
        return ""
    return path.read_bytes().decode("utf-8-sig", errors="replace")


def _author(page: str, summaries: Collection[str]) -> str:
    """Return the command that wrote a page."""
    if _SURVEY_SUBTITLE in page:
        return "survey"
    if _ASSESS_SUBTITLE in page:
        return "assess"
    if "tune" in summaries and _SUBTITLE not in page:
        return "tune"
    return "run"


def _summaries(folder: Path) -> dict[str, dict[str, Any]]:
    """Return each command's JSON file that is there, and is still laid out as it was written."""
    summaries = {}
    for command, name in _SUMMARY_FILES.items():
        text = _text(folder / name)
        with suppress(ValueError, RecursionError):
            summary = json.loads(text)
            layouts = [
                json.dumps(summary, indent=2, ensure_ascii=is_ascii) + "\n"
                for is_ascii in (True, False)
            ]
            has_keys = isinstance(summary, dict) and _SUMMARY_KEYS[command] <= summary.keys()
            if has_keys and text in layouts:
                summaries[command] = summary
    return summaries


def _checksummed(folder: Path, run: Mapping[str, Any]) -> Iterator[str]:
    """Yield the Parquet tables and other files that still have the checksums in a run.json."""
    digests: dict[str, str] = {}
    if isinstance(run.get("tables"), dict):
        digests |= {f"{name}.parquet": digest for name, digest in run["tables"].items()}
    if isinstance(run.get("files"), dict):
        digests |= run["files"]
    for name, digest in digests.items():
        path = folder / name
        is_in_folder = name.replace(".", "_", 1).isidentifier()
        if is_in_folder and is_plain_file(path) and file_digest(path) == digest:
            yield name


def _tables(folder: Path, command: str, page: str, wanted: Collection[str]) -> Iterator[str]:
    """Yield the names of a command's CSV files.

    An estimator names its own, so those are known by a heading on the page. A user's copy would
    pass that test too, so it is put only to a file that is about to be written again.
    """
    headings_on_page = [
        [html.unescape(cell) for cell in re.findall(r"<th [^>]*>(.*?)</th>", head)]
        for head in re.findall(r"<thead>.*?</thead>", page, re.DOTALL)
    ]
    for path in folder.glob("*.csv"):
        is_wanted = command == "assess" and path.name in wanted
        patterns = [
            heading_pattern
            for name_pattern, heading_pattern in _TABLES[command].items()
            if path.stem == name_pattern or (is_wanted and re.fullmatch(name_pattern, path.stem))
        ]
        if not (patterns or is_wanted):
            continue
        heading = _heading(_text(path))
        if patterns:
            is_known = any(re.fullmatch(pattern, ",".join(heading)) for pattern in patterns)
        else:
            is_known = heading in headings_on_page
        if heading and is_known:
            yield path.name


def _heading(text: str) -> list[str]:
    """Return a table's first row, if the whole is in the form that we write."""
    try:
        rows = list(csv.reader(io.StringIO(text, newline="")))
    except csv.Error:
        return []
    rewritten = io.StringIO()
    csv.writer(rewritten, lineterminator="\n").writerows(rows)
    is_rectangular = len({len(row) for row in rows}) == 1
    if rewritten.getvalue() == text and is_rectangular:
        return rows[0]
    return []
