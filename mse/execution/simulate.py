"""Simulate a study's replicates, resuming from those that its folder holds."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, cast

from mse.execution.block import Block, simulate_block
from mse.execution.conditioning import CandidateBlock, condition, solve_block
from mse.execution.run_folder import FIT_FOLDER, RunFolder
from mse.execution.stored_fits import fit_study
from mse.execution.workers import Job, work_locally, work_on, worker_count
from mse.scenario.study import Study
from mse.utils.terminal import Progress, tell

if TYPE_CHECKING:
    from distributed import Client


T = TypeVar("T", Block, CandidateBlock)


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

    def distribute(job: Job[T], numbers: Sequence[int], unit: str) -> Iterator[T]:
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

    if study.observed and not study.posteriors:
        kept = folder.path / "checkpoints" if folder else None
        # Where the commands put their fits by default is searched too. A fit's name vouches for it.
        runs = [*([folder.path] if folder else []), Path("runs", study.scenario.name)]
        runs += sorted(Path("runs").glob("*"))
        others = [run / each / "checkpoints" for run in runs for each in (FIT_FOLDER, "")]
        fit_study(study, count, progress, kept, others)
        condition(
            study,
            lambda draws, cases: distribute(partial(solve_block, cases=cases), draws, "draws"),
        )
    yield from distribute(simulate_block, list(replicates), "replicates")
