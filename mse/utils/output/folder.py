"""A command's output folder, in which it replaces or deletes only what it wrote itself."""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import attrs

from mse.utils.errors import InputError
from mse.utils.formatting import listed
from mse.utils.output.atomic import exchange, explained, flush, put, temporary_in
from mse.utils.output.record import (
    RECORD,
    Written,
    encode_record,
    file_digest,
    is_plain_file,
    read_written,
)
from mse.utils.output.unrecorded import recognise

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
