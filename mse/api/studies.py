"""Run a study from end to end."""

import os
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import attrs

from mse.conditioning.fitting import Solved, condition, solve_block
from mse.plugins import Registry, gather
from mse.study.collation import collate
from mse.study.folder import RunFolder, claimed
from mse.study.records import Block, simulate_block
from mse.study.results import Results
from mse.study.scenario import ScenarioSource, read_scenario
from mse.study.storage import save
from mse.study.study import Study
from mse.study.workers import Job, work_locally, work_on, worker_count
from mse.terminal import Progress, tell, warn

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T", Block, Solved)


def prepare(
    scenario: ScenarioSource,
    plugins: Iterable[object] = (),
    settings: Mapping[str, Any] | None = None,
    **header: int | None,
) -> Study:
    """Return the study of a scenario, with the settings and any header keys that are given."""
    registry = Registry(gather(plugins))
    given = {key: value for key, value in header.items() if value is not None}
    return Study(read_scenario(scenario, registry, {**(settings or {}), **given}), registry)


def simulate(
    study: Study,
    replicates: Iterable[int],
    workers: int | None = None,
    executor: "Executor | Client | None" = None,
    progress: bool = True,
    folder: RunFolder | None = None,
) -> Iterator[Block]:
    """Yield blocks of replicates: those that a folder holds, and the rest as they finish."""
    count = worker_count(workers)

    def spread(job: Job[T], numbers: Sequence[int], unit: str) -> Iterator[T]:
        wanted = set(numbers)
        if folder:
            yield from folder.finished(unit, wanted)
        stored = len(numbers) - len(wanted)
        if stored and progress:
            tell(f"{stored:,} of {len(numbers):,} {unit} are already in {folder and folder.path}.")
        if not wanted:
            return
        on = partial(work_on, executor) if executor else work_locally
        # Closed below, so that the workers stop as soon as anything goes wrong here.
        blocks = cast(Generator[T, None, None], on(job, study, sorted(wanted), count))
        try:
            with Progress(len(wanted), progress, unit) as bar, closing(blocks):
                for block in blocks:
                    if folder:
                        folder.keep(unit, block)
                    stored += len(block.replicates)
                    bar.advance(len(block.replicates))
                    yield block
        except (KeyboardInterrupt, Exception):
            if folder and stored:
                done = f"{stored:,} of {len(numbers):,} {unit} are safe in {folder.path}"
                tell(f"Stopped. {done}. The same command goes on from there.")
            raise

    if study.observed:
        condition(
            study, lambda draws, cases: spread(partial(solve_block, cases=cases), draws, "draws")
        )
    yield from spread(simulate_block, list(replicates), "replicates")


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
    with nullcontext() if out is None else claimed(Path(out), study, overwrite) as folder:
        blocks = simulate(study, wanted, workers, executor, progress, folder)
        results = collate(study, blocks, warnings)
        warn(results.warnings[len(warnings) :])
        return results if folder is None else _stored(results, study, folder)


def checked(study: Study) -> list[str]:
    """Say how any data were read, refuse any mistake, and show and return the warnings."""
    for note in study.observed.notes if study.observed else ():
        tell(note)
    warnings = study.check()
    warn(warnings)
    return warnings


def _stored(results: Results, study: Study, folder: RunFolder) -> Results:
    from mse.report.study import write_report

    scenario = dict(results.scenario)
    if study.observed:
        scenario["data"] = scenario["data"] | {"files": folder.data_files}
    results = attrs.evolve(results, folder=folder.path, scenario=scenario)
    save(results, folder.path, study.registry.fingerprints())
    write_report(results, folder.path)
    return results
