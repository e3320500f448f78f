"""A run's folder: its tables, and the run.json that describes them."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from mse.core.metric import MetricInfo, MetricThresholds
from mse.scenario.objectives import Objectives
from mse.study.execution.run_folder import FORMAT_VERSION, TABLES, refuse_newer
from mse.study.results.study_results import StudyResults
from mse.utils.encoding import read_bytes
from mse.utils.errors import InputError
from mse.utils.files import STUDY_MARK, replacing, write_csv, write_text
from mse.utils.parsing import build

_GO_ON = "Repeat the command to go on."
_CURE = "Restore the folder from a copy, or run the study again."


def save(
    results: StudyResults,
    folder: Path,
    plugins: list[dict[str, str]],
    tables: Iterable[str] = TABLES,
) -> None:
    """Write the tables, or those that changed, and then the run.json that marks them complete."""
    # These go first, as they are the ones that a spreadsheet may hold open.
    write_csv(folder / "performance.csv", results.performance)
    write_csv(folder / "accuracy.csv", results.accuracy)
    if results.answer is None:
        (folder / "objectives.csv").unlink(missing_ok=True)
    else:
        write_csv(folder / "objectives.csv", results.answer.table)
    for name in tables:
        with replacing(folder / f"{name}.parquet") as temporary:
            getattr(results, name).to_parquet(temporary, index=False)
    record = {
        "format_version": FORMAT_VERSION,
        "scenario": results.scenario,
        "plugins": plugins,
        "versions": results.versions,
        "cases": results.cases,
        "strategies": results.strategies,
        "parts": results.parts,
        "perfect": results.perfect,
        "yardsticks": [attrs.asdict(each) for each in results.yardsticks],
        "metrics": {name: attrs.asdict(info) for name, info in results.metrics.items()},
        "warnings": results.warnings,
        "tables": {name: _digest(folder / f"{name}.parquet") for name in TABLES},
    }
    write_text(folder / "run.json", json.dumps(record, indent=2) + "\n")


def read_results(folder: Path) -> StudyResults:
    """Return the results that a run stored in a folder. No code is run, so `study` is None."""
    record = read_record(folder)
    try:
        fields: dict[str, Any] = {
            "title": record["scenario"]["title"],
            "scenario": record["scenario"],
            "objectives": Objectives.of(record["scenario"]),
            "cases": [dict(each) for each in record["cases"]],
            "strategies": tuple(record["strategies"]),
            "parts": {name: dict(record["parts"][name]) for name in record["strategies"]},
            "perfect": [list(each) for each in record["perfect"]],
            "yardsticks": [
                build(MetricThresholds, each, "yardsticks") for each in record["yardsticks"]
            ],
            "metrics": {name: MetricInfo(**each) for name, each in record["metrics"].items()},
            "versions": dict(record["versions"]),
            "warnings": tuple(record["warnings"]),
        }
        digests = {name: record["tables"][name] for name in TABLES}
        if not 0 < len(record["cases"]) == len(record["yardsticks"]) == len(record["perfect"]):
            raise ValueError("its lists of cases differ in length")
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{folder / 'run.json'}: is damaged: {cause}. {_CURE}") from None
    for name, digest in digests.items():
        fields[name] = _read(folder / f"{name}.parquet", digest)
    return StudyResults(**fields, folder=folder)


def read_record(folder: Path) -> dict[str, Any]:
    """Return a folder's run.json, if this version can read it."""
    path = folder / "run.json"
    if not os.access(path, os.F_OK):
        if os.access(folder / STUDY_MARK, os.F_OK) and not (folder / "tune.json").exists():
            raise InputError(f"{folder}: has no run.json, so its run has not finished. {_GO_ON}")
        cause = "it has no run.json" if os.access(folder, os.F_OK) else "there is no such folder"
        raise InputError(
            f"{folder}: is not a run: {cause}. Give the folder that `mse run` wrote, such as "
            "runs/black-grouper."
        )
    content = read_bytes(path)
    try:
        record: dict[str, Any] = json.loads(content)
        refuse_newer(record["format_version"], path)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: is damaged, or is not a study's. {_CURE}") from None
    return record


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read(path: Path, digest: str) -> pd.DataFrame:
    try:
        # An interrupted run can leave its tables beside the run.json of the one before.
        if _digest(path) != digest:
            raise InputError(f"{path}: is damaged, or belongs to another run. {_CURE}")
        return pd.read_parquet(path)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}. {_CURE}") from None
