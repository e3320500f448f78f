"""Measure what a task costs on a Dask cluster on loopback, and what a replicate costs to keep."""

import pickle
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import attrs
import pyarrow as pa

from benchmarks._shared import Row, cpu_seconds, report, warmed
from benchmarks._studies import STUDIES
from mse.execution import workers
from mse.execution.block import Block, simulate_block
from mse.execution.checkpoints import write_block
from mse.execution.cluster import connect
from mse.execution.worker_payload import Task, pack
from mse.scenario.pipeline import prepare
from mse.scenario.study import Study
from mse.study.collation import collate
from tests.helpers.clusters import Loopback


def measure(small: bool) -> Iterator[Row]:
    count = 40 if small else 300
    study = warmed(prepare("black-grouper", replicates=count))
    seconds = min(cpu_seconds(simulate_block, study, [replicate]) for replicate in (2, 3, 4))
    block = simulate_block(study, [2])
    yield "Simulating a `black-grouper` replicate", f"{seconds:.2f} s"
    quick = warmed(prepare(STUDIES["yearly"]))
    seconds = cpu_seconds(simulate_block, quick, range(1, 49)) / 48
    size = f"{len(pickle.dumps(simulate_block(quick, range(1, 49)))) / 48e3:.0f} kB"
    yield "Simulating one of the yearly study", f"{1e3 * seconds:.1f} ms, {size}"
    yield "The study, as sent to a worker", f"{len(pack(study)[1]) / 1e3:.1f} kB"
    yield "A replicate, as sent back", f"{len(pickle.dumps(block)) / 1e3:.0f} kB"
    with tempfile.TemporaryDirectory() as name:
        yield from _tasks(study, Path(name), count)
        files = [Path(name, f"{number}.zip") for number in range(count)]
        seconds = sum(cpu_seconds(write_block, path, block) for path in files)
        size = f"{files[0].stat().st_size / 1e3:.0f} kB"
        yield "Storing a replicate", f"{1e3 * seconds / count:.1f} ms, {size}"
    blocks = [_renumbered(block, number) for number in range(1, count + 1)]
    seconds = cpu_seconds(collate, study, blocks)
    yield f"Collating and scoring {count} replicates, each", f"{1e3 * seconds / count:.1f} ms"


def _tasks(study: Study, folder: Path, count: int) -> Iterator[Row]:
    def nothing(study: Study, task: Task) -> Task:
        return task

    def same_replicate(study: Study, task: Task) -> Block:
        if "block" not in vars(simulate_block):  # it lasts between a worker's tasks
            vars(simulate_block)["block"] = simulate_block(study, [2])
        return vars(simulate_block)["block"]

    workers.BLOCK_SECONDS, workers.TASKS_A_SECOND = 0, float("inf")  # one replicate a task
    with Loopback(folder) as dask, connect(dask.start().address) as client:
        others = dask.scheduler, dask.add_worker()

        def clocks() -> list[float]:
            return [time.process_time(), *(sum(other.cpu_times()[:2]) for other in others)]

        for name, job in (("An empty task", nothing), ("One with a replicate", same_replicate)):
            before = None
            blocks = workers.work_on(client, job, study, range(count + 1), 1)
            for _ in blocks:
                before = before or clocks()
            used = [1e3 * (b - a) / count for a, b in zip(before, clocks(), strict=True)]
            yield f"{name}: main, scheduler, worker", "{:.1f}, {:.1f}, {:.1f} ms".format(*used)


def _renumbered(block: Block, replicate: int) -> Block:
    tables = {
        name: table.set_column(
            table.column_names.index("replicate"),
            "replicate",
            pa.array([replicate] * len(table), pa.int32()),
        )
        for name, table in block.tables.items()
    }
    return attrs.evolve(block, replicates=(replicate,), tables=tables)


if __name__ == "__main__":
    report(__doc__, measure)
