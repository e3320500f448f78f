"""A folder that one run has to itself, and in which it keeps its finished work."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs
import filelock

from mse.core.registry import PluginFile
from mse.scenario.study import Study
from mse.study.execution.checkpoints import DAMAGE, read_block, write_block
from mse.study.execution.condition_study import CandidateBlock
from mse.study.execution.fingerprint import identity_of
from mse.study.execution.simulate_block import Block
from mse.utils.encoding import read_bytes
from mse.utils.errors import InputError
from mse.utils.files import STUDY_MARK, check_folder, figures_of, replacing, write_text
from mse.utils.formatting import listed
from mse.utils.terminal import warn


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder. The system frees the lock however this process ends."""
    check_folder(folder, for_study=True)
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        cure = "Wait for it to end, or choose another folder with --out."
        raise InputError(f"{folder}: another run is writing to it. {cure}") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}.") from None
    try:
        yield
    finally:
        lock.release()


@attrs.frozen
class RunFolder:
    """`data_files` are the folder's own copies of the study's, as paths from it."""

    path: Path
    data_files: list[str]

    @property
    def _blocks(self) -> Path:
        return (self.path / STUDY_MARK).parent

    def finished(self, unit: str, wanted: set[int]) -> Iterator[Any]:
        """Yield the stored blocks of "replicates" or "draws", and take them off `wanted`."""
        for path in _of_unit(self._blocks, unit):
            try:
                block = read_block(path, wanted)
            except DAMAGE:
                warn([f"{path} is damaged. Its {unit} will be simulated again."])
                path.unlink()
                continue
            if block is not None:
                wanted.difference_update(block.replicates)
                yield block

    def keep(self, unit: str, block: Block | CandidateBlock) -> None:
        """Store a finished block."""
        write_block(self._blocks / f"{unit}-{min(block.replicates):07}.zip", block)


@contextmanager
def open_run_folder(out: Path, study: Study, overwrite: bool) -> Iterator[RunFolder]:
    """Yield a folder that holds this study or nothing. With `overwrite`, another is removed."""
    identity = identity_of(study)
    with locked(out):
        if other := _other_contents(out, identity):
            if not overwrite:
                raise InputError(
                    f"{out}: holds {other}. To keep that, choose another folder with --out. To "
                    "replace it, add --overwrite (in Python, overwrite=True)."
                )
            _clear(out)
        record = {"format_version": FORMAT_VERSION, "study": identity}
        write_text(out / STUDY_MARK, json.dumps(record, indent=2) + "\n")
        yield RunFolder(out, _copy_inputs(study, out))


def _block_files(out: Path) -> list[Path]:
    folder = (out / STUDY_MARK).parent
    return [path for unit in ("replicates", "draws") for path in _of_unit(folder, unit)]


def _of_unit(folder: Path, unit: str) -> list[Path]:
    """Return the files that `keep` names, and no copy or archive that a user put beside them."""
    return sorted(folder.glob(f"{unit}-{'[0-9]' * 7}.zip"))


def _other_contents(out: Path, identity: dict[str, Any]) -> str:
    mark = out / STUDY_MARK
    if not mark.is_file():
        found = [name for name in RESULT_FILES if (out / name).exists()]
        found += [each.name for each in _block_files(out)]
        return f"other results ({listed(found, most=3)})" if found else ""
    try:
        record = json.loads(read_bytes(mark))
        refuse_newer(record["format_version"], mark)
        stored = dict(record["study"])
    except InputError:
        return "a study from a newer fishmse, or one that cannot be read"
    except (ValueError, KeyError, TypeError):
        return f"a study whose {STUDY_MARK} is damaged"
    changed = [name for name in identity | stored if identity.get(name) != stored.get(name)]
    # A run that stopped before it finished anything has nothing to protect.
    is_empty = not _block_files(out) and not (out / "report.html").exists()
    if not changed or (is_empty and not (out / "run.json").exists()):
        return ""
    return f"a different study: it differs in {listed(changed, most=4)}"


def _clear(out: Path) -> None:
    """Remove what a run wrote, and no other file. The mark stays until nothing else does."""
    blocks = _block_files(out)
    for path in (*figures_of(out / "report.html"), *(out / n for n in RESULT_FILES), *blocks):
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            cure = "Close any program that has it open."
            raise InputError(f"{path}: cannot be replaced: {error.strerror}. {cure}") from None


def _copy_inputs(study: Study, out: Path) -> list[str]:
    """Keep the data and plug-ins with the results, so that the run can be repeated from them."""
    files = study.observed.options.files if study.observed else ()
    inputs = [(Path(name), read_bytes(Path(name))) for name in files]
    plugins = (each for each in study.registry.plugins if isinstance(each, PluginFile))
    inputs += [(Path(each.path), each.source.encode(errors="replace")) for each in plugins]
    copies = []
    for source, content in inputs:
        # A copy never takes the place of a different file: that may be the user's own.
        copy, number = out / "inputs" / source.name, 1
        while copy.exists() and (copy.is_dir() or read_bytes(copy) != content):
            number += 1
            copy = out / "inputs" / str(number) / source.name
        if not copy.exists():
            with replacing(copy) as temporary:
                temporary.write_bytes(content)
        copies.append(copy.relative_to(out).as_posix())
    return copies[: len(files)]


FORMAT_VERSION = 1


TABLES = (
    *("performance", "trajectories", "estimates", "assessments", "draws", "snapshots"),
    *("candidates", "fit", "scores"),
)


RESULT_FILES = (
    *("run.json", "report.html", "performance.csv", "accuracy.csv", "objectives.csv"),
    *("tune.json", "curve.csv", *(f"{name}.parquet" for name in TABLES)),
)


def refuse_newer(format_version: int, path: Path) -> None:
    """Refuse a file that only a later fishmse can read."""
    if format_version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format {format_version}, and this fishmse reads up to "
            f"{FORMAT_VERSION}. Update fishmse."
        )
