"""Run a study from end to end."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from mse.scenario.pipeline import checked, prepare
from mse.scenario.reader import ScenarioSource
from mse.scenario.study import Study
from mse.study.execution.run_folder import RunFolder, open_run_folder
from mse.study.execution.simulate import simulate
from mse.study.execution.workers import worker_count
from mse.study.results.collation import collate
from mse.study.results.storage import save
from mse.study.results.tables import Results
from mse.utils.terminal import warn

if TYPE_CHECKING:
    from distributed import Client


def run(
    scenario: ScenarioSource,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    replicates: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    plugins: Iterable[object] = (),
    set: Mapping[str, Any] | None = None,
    executor: "Executor | Client | None" = None,
    progress: bool = True,
) -> Results:
    """Run a study, from a path, a shipped name or a dictionary, and return its results.

    With `out`, the results and a report are stored in that folder, and a run that was stopped
    goes on; `overwrite` lets it replace a different study there. `set` overrides any keys, as in
    `{"stock.steepness": 0.8}`. Each of `plugins` is a file, a module or a hook function. `workers`
    is the number of processes, by default one for each core. `executor` is any
    concurrent.futures executor, or a Dask client, to work on instead.
    """
    study = prepare(scenario, plugins, set, replicates=replicates, seed=seed)
    workers = worker_count(workers)
    warnings = checked(study)
    wanted = range(1, study.header.replicates + 1)
    with nullcontext() if out is None else open_run_folder(Path(out), study, overwrite) as folder:
        blocks = simulate(study, wanted, workers, executor, progress, folder)
        results = collate(study, blocks, warnings)
        warn(results.warnings[len(warnings) :])
        return results if folder is None else _stored(results, study, folder)


def _stored(results: Results, study: Study, folder: RunFolder) -> Results:
    from mse.report.study import write_report

    scenario = dict(results.scenario)
    if study.observed:
        scenario["data"] = scenario["data"] | {"files": folder.data_files}
    results = attrs.evolve(results, folder=folder.path, scenario=scenario)
    save(results, folder.path, study.registry.fingerprints())
    write_report(results, folder.path)
    return results
