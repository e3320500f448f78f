"""A folder that one run has to itself, and in which it keeps its finished work."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import attrs

from mse.core.registry import PluginFile
from mse.execution.block import Block
from mse.execution.checkpoints import (
    INDEX,
    DamagedBlockError,
    is_block,
    numbers_in,
    read_block,
    read_sealed,
    read_tables,
    write_block,
    write_index,
)
from mse.execution.conditioning import CandidateBlock
from mse.execution.fingerprint import identity_of, is_about_code
from mse.scenario.study import Study
from mse.utils.atomic_files import create, discard_temporaries, exchange, explained, put
from mse.utils.errors import ComputerError, InputError
from mse.utils.files import read_bytes
from mse.utils.formatting import listed
from mse.utils.output_folder import LOCK, OutputFolder, is_plain_file, locked, paths_among
from mse.utils.terminal import tell, warn

FORMAT_VERSION = 2
STUDY_MARK = "checkpoints/study.json"  # says which study a folder belongs to
FIT_FOLDER = "fit"  # where `mse fit` writes, within the folder of its scenario's run
TABLES = (
    *("performance", "trajectories", "estimates", "assessments", "draws", "snapshots"),
    *("candidates", "fit", "scores", "fleets", "areas"),
)
SINCE_FORMAT_2 = ("fleets", "areas")
_PAGE = ("report.html", "figures/")
# The names that each command needs in its folder. Figures take any that are free.
RESULT_NAMES = {
    "run": (
        *("run.json", *_PAGE, "performance.csv", "accuracy.csv", "objectives.csv"),
        *(f"{name}.parquet" for name in TABLES),
    ),
    "tune": ("tune.json", *_PAGE, "curve.csv"),
}
_BLOCK = re.compile(r"(replicates|draws)-(\d{7})(-\d+)?\.zip")


@attrs.frozen
class RunFolder:
    """`data_files` are the folder's own copies of the study's, as paths from it."""

    output: OutputFolder
    data_files: list[str]
    # Of the blocks of replicates that this run has read or written: the last replicate in each.
    _blocks: dict[Path, int] = attrs.Factory(dict)
    _notes: list[dict[str, Any]] = attrs.Factory(list)

    @property
    def path(self) -> Path:
        """The folder itself."""
        return self.output.path

    def finished(self, unit: str, wanted: set[int]) -> Iterator[Any]:
        """Yield the stored blocks of "replicates" or "draws", and take them off `wanted`."""
        damaged = {}
        for path, name in _named_as_blocks(self.path).items():
            try:
                block = read_block(path, wanted) if name[1] == unit else None
            except DamagedBlockError:
                damaged[path] = int(name[2])
                continue
            if block is not None:
                wanted.difference_update(block.replicates)
                self._remember(path, block, numbers_in(path))
                yield block
        # Such a file stays, as it may be the user's. Nothing is said once its work is done again.
        warn(
            f"{path} is damaged, and is not used. Its {unit} will be simulated again."
            for path, first in damaged.items()
            if first in wanted
        )

    def keep(self, unit: str, block: Block | CandidateBlock) -> None:
        """Store a finished block."""
        stem = (self.path / STUDY_MARK).with_name(f"{unit}-{min(block.replicates):07}")
        paths = (Path(f"{stem}{f'-{copy}' if copy > 1 else ''}.zip") for copy in count(1))
        write_block(path := next(each for each in paths if not os.path.lexists(each)), block)
        self._remember(path, block, block.replicates)

    def _remember(self, path: Path, block: Block | CandidateBlock, held: Sequence[int]) -> None:
        if isinstance(block, Block):
            self._blocks[path] = max(held)
            self._notes.extend(block.tables["notes"].to_pylist())

    def leave_to_tables(self, replicates: int) -> None:
        """Remove the checkpoints of the first replicates, now that the tables hold them."""
        if not os.path.lexists(self.path / INDEX):
            write_index(
                self.path, replicates, [e for e in self._notes if e["replicate"] <= replicates]
            )
            exchange([path for path, last in self._blocks.items() if last <= replicates], {})

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield a folder for the results, which then take the place of any earlier ones."""
        try:
            with self.output.writing() as draft:
                yield draft
        except (InputError, MemoryError):
            tell(f"The replicates are safe in {self.path}, and will not be simulated again.")
            raise


@contextmanager
def open_run_folder(
    out: Path, study: Study, overwrite: bool, command: str = "run"
) -> Iterator[RunFolder]:
    """Yield a folder that holds this study or nothing. With `overwrite`, another is removed."""
    identity = identity_of(study)
    output = OutputFolder(out, command, paths_among(_data_files(study)))
    if not os.path.lexists(out / LOCK):  # so that none is left in a folder that is refused
        _must_clear(output, study, identity, overwrite)
    with locked(out):
        if _must_clear(output, study, identity, overwrite):
            _clear(output)
        # The run's own page shows the fit too, and the fit itself is kept.
        if of_fit := [name for name, each in output.ours().items() if each.command == "fit"]:
            output.remove([name for name in of_fit if name.startswith(_PAGE)])
        discard_temporaries((out / STUDY_MARK).parent)
        put(out / STUDY_MARK, _encode({"format_version": FORMAT_VERSION, "study": identity}))
        # The tables are about to be replaced, so their replicates become a checkpoint again.
        if block := read_tables(out, [each.labels for each in study.cases]):
            RunFolder(output, []).keep("replicates", block)
        _remove_index(out)
        yield RunFolder(output, _copy_inputs(study, out))


def _remove_index(out: Path) -> None:
    if read_sealed(out / INDEX) is not None:
        exchange([out / INDEX], {})


def _data_files(study: Study) -> tuple[str, ...]:
    return tuple(study.observed.options.files) if study.observed else ()


def _encode(mark: dict[str, Any]) -> bytes:
    return (json.dumps(mark, indent=2) + "\n").encode()


def _named_as_blocks(out: Path) -> dict[Path, re.Match[str]]:
    folder = (out / STUDY_MARK).parent
    with explained(folder, "read"):
        names = sorted(each.name for each in folder.iterdir()) if folder.is_dir() else []
    return {folder / name: found for name in names if (found := _BLOCK.fullmatch(name))}


def _must_clear(
    output: OutputFolder, study: Study, identity: dict[str, Any], overwrite: bool
) -> bool:
    """Say whether other results have to go first. Refuse if they may not, or are the user's."""
    names = RESULT_NAMES[output.command]
    has_inputs = bool(study.observed or study.registry.fingerprints())
    other = _other_contents(output, identity, names)
    refusal = f"{output.path}: holds {other}. " if other and not overwrite else ""
    try:
        output.check((*names, "checkpoints/", *["inputs/"] * has_inputs), overwrite=True)
    except ComputerError:
        raise
    except InputError as error:
        raise InputError(f"{refusal}{error}") from None
    if refusal:
        raise InputError(
            f"{refusal}To keep that, choose another folder with --out. To replace it, add "
            "--overwrite (in Python, overwrite=True)."
        )
    return bool(other)


def _read_mark(path: Path) -> dict[str, Any] | None:
    if not os.path.lexists(path):
        return None
    with explained(path, "read"):
        content = path.read_bytes() if is_plain_file(path) else b""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        mark: dict[str, Any] = json.loads(content)
        is_whole = isinstance(mark["format_version"], int) and isinstance(mark["study"], dict)
        if is_whole and _encode(mark).split() == content.split():
            return mark
    raise InputError(
        f"{path}: should say which study the folder holds, but is damaged or is a file of yours. "
        "Move it away, or choose another folder with --out."
    )


def _other_contents(output: OutputFolder, identity: dict[str, Any], names: tuple[str, ...]) -> str:
    out, ours = output.path, output.ours()
    mark = _read_mark(out / STUDY_MARK)
    found = [name for name in names if not name.endswith("/") and os.path.lexists(out / name)]
    found = [name for name in found if name not in ours or ours[name].command != "fit"]
    found += [
        name for name, each in ours.items() if each.command in RESULT_NAMES and name not in found
    ]
    if mark is None:
        found += [each.name for each in _named_as_blocks(out) if is_block(each)]
        return f"other results ({listed(found, most=3)})" if found else ""
    if mark["format_version"] > FORMAT_VERSION:
        return "a study from a newer fishmse"
    stored = mark["study"]
    changed = [name for name in identity | stored if identity.get(name) != stored.get(name)]
    # A run that stopped before it finished anything has nothing to protect.
    if changed and (found or _named_as_blocks(out)):
        if all(map(is_about_code, changed)):
            return (
                "this study as other code simulated it, and old and new replicates cannot be "
                f"mixed: it differs in {listed(changed, most=4)}"
            )
        return f"a different study: it differs in {listed(changed, most=4)}"
    others = {ours[name].command for name in found if name in ours} - {output.command}
    return f"the results of `mse {min(others)}`" if others else ""


def _clear(output: OutputFolder) -> None:
    """Remove any study and any report, and no file of the user's. The mark stays."""
    blocks = [each for each in _named_as_blocks(output.path) if is_block(each)]
    ours = output.ours().items()
    output.remove([n for n, each in ours if each.command in RESULT_NAMES or n.startswith(_PAGE)])
    exchange(blocks, {})
    _remove_index(output.path)


def _copy_inputs(study: Study, out: Path) -> list[str]:
    """Keep the data and plug-ins with the results, so that the run can be repeated from them."""
    files = _data_files(study)
    inputs = [(Path(name), read_bytes(Path(name))) for name in files]
    plugins = (each for each in study.registry.plugins if isinstance(each, PluginFile))
    inputs += [(Path(each.path), each.source.encode(errors="replace")) for each in plugins]
    copies = []
    for source, content in inputs:
        # A copy never takes the place of a different file: that may be the user's own.
        copy, number = out / "inputs" / source.name, 1
        while copy.parent.is_file() or (
            os.path.lexists(copy) and not (is_plain_file(copy) and read_bytes(copy) == content)
        ):
            number += 1
            copy = out / "inputs" / str(number) / source.name
        if not copy.exists():
            create(copy, content)
        copies.append(copy.relative_to(out).as_posix())
    return copies[: len(files)]


def refuse_newer(format_version: int, path: Path) -> None:
    """Refuse a file that only a later fishmse can read."""
    if format_version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format {format_version}, and this fishmse reads up to "
            f"{FORMAT_VERSION}. Update fishmse."
        )
