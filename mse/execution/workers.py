"""Spread replicates over processes. Where one runs has no effect on its results."""

import gc
import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Generic, TypeVar

import loky

from mse.execution.cluster import POLL_SECONDS, as_cluster
from mse.execution.worker_payload import Job as Job
from mse.execution.worker_payload import Reply, Task, pack, timed, work
from mse.scenario.study import Study
from mse.utils.errors import InputError, OptionError
from mse.utils.terminal import warn

if TYPE_CHECKING:
    from distributed import Client

BLOCK_SECONDS = 0.5  # long beside the cost of a task, and short beside a study
TASKS_A_SECOND = 25  # blocks grow with the number of workers, to keep to this
TASKS_IN_HAND = 3  # for each worker, so that none waits for this process
WORTH_A_WORKER_SECONDS = 3.0  # a new process spends about half of this on imports
SMALL_PAYLOAD_BYTES = 20_000  # cheaper to send every time than to be asked for
MOST_DEATHS = 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

T = TypeVar("T")


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    return int(loky.cpu_count())


def worker_count(workers: int | None) -> int:
    """Return the number that was asked for, or else one for each core."""
    if workers is not None and workers < 1:
        raise OptionError("workers", f"must be at least 1, not {workers}.")
    return workers or available_cores()


class _Queue:
    """The replicates still to hand out, in blocks sized by how long the last ones took."""

    def __init__(self, replicates: Iterable[int]) -> None:
        self.waiting = deque(replicates)
        self.seconds_each = float("inf")

    def take(self, workers: int) -> Task:
        fair_share = len(self.waiting) // (4 * workers) if workers > 1 else 1000
        seconds = max(BLOCK_SECONDS, workers / TASKS_A_SECOND)
        size = max(1, min(int(seconds / self.seconds_each), fair_share))
        return tuple(self.waiting.popleft() for _ in range(min(size, len(self.waiting))))


class _Dispatcher(Generic[T]):
    """The tasks that are out on an executor. A large payload goes only where it is needed."""

    def __init__(self, executor: Executor, job: Job[T], study: Study) -> None:
        self._executor, self._job, self._sent = executor, job, 0
        self._label, self._payload = pack(study)
        self.running: dict[Future[Reply[T]], Task] = {}
        self.lost: list[int] = []  # replicates whose worker died

    def send(self, task: Task, workers: int) -> None:
        self._submit(task, self._sent < workers or len(self._payload) <= SMALL_PAYLOAD_BYTES)
        self._sent += 1

    def _submit(self, task: Task, with_payload: bool) -> None:
        payload = self._payload if with_payload else None
        try:
            future = self._executor.submit(work, self._job, self._label, payload, task)
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        self.running[future] = task

    def finished(self) -> Iterator[tuple[T, float]]:
        """Yield what has come back. Any error is raised after the good blocks."""
        errors: list[BaseException] = []
        for future in [each for each in self.running if each.done()]:
            task, reply = self.running.pop(future), future.exception() or future.result()
            if isinstance(reply, BrokenExecutor):
                self.lost += task
            elif isinstance(reply, BaseException):
                errors.append(reply)
            elif reply is None:
                self._submit(task, with_payload=True)
            else:
                yield reply
        if errors:
            raise errors[0]


def work_locally(job: Job[T], study: Study, replicates: Iterable[int], workers: int) -> Iterator[T]:
    """Yield blocks as they finish, from this process and up to `workers` - 1 more.

    The others start only if enough work is left to repay them, and are never waited for while they
    start, so a small study loses nothing by them.
    """
    queue, deaths = _Queue(replicates), Counter[int]()
    while queue.waiting:
        block, queue.seconds_each = timed(job, study, queue.take(workers))
        yield block
        worthwhile = int(len(queue.waiting) * queue.seconds_each / WORTH_A_WORKER_SECONDS)
        size, lost = min(workers - 1, worthwhile, len(queue.waiting) - 1), list[int]()
        while size > 0 and (queue.waiting or lost):
            with process_pool(size) as pool:
                dispatcher = _Dispatcher(pool, job, study)
                # What may have killed a worker is kept away from this process.
                for replicate in lost:
                    dispatcher.send((replicate,), size)
                yield from _work_with_pool(
                    dispatcher, job, study, queue, size, workers_started=bool(lost)
                )
            lost = sorted(
                dispatcher.lost + [r for task in dispatcher.running.values() for r in task]
            )
            deaths.update(lost)
            if fatal := [each for each in lost if deaths[each] == MOST_DEATHS]:
                raise _died(fatal)
            warn(["A worker died. Its replicates will be run again."] if lost else [])


def _work_with_pool(
    dispatcher: _Dispatcher[T],
    job: Job[T],
    study: Study,
    queue: _Queue,
    size: int,
    workers_started: bool,
) -> Iterator[T]:
    """Work here and in a pool of `size`, until all is done or one of the pool dies."""
    while (queue.waiting or dispatcher.running) and not dispatcher.lost:
        # Each has work in hand for as long as this process is busy, except at the end.
        while len(dispatcher.running) < min(TASKS_IN_HAND * size, len(queue.waiting)):
            dispatcher.send(queue.take(size + 1), size)
        if queue.waiting or not workers_started:
            # Until something has come back, the workers may still be starting.
            task = queue.take(size + 1) if queue.waiting else dispatcher.running.popitem()[1]
            block, queue.seconds_each = timed(job, study, task)
            yield block
        else:
            wait(dispatcher.running, POLL_SECONDS, FIRST_COMPLETED)
        for block, _ in dispatcher.finished():
            workers_started = True
            yield block


@contextmanager
def process_pool(size: int) -> Iterator[Executor]:
    """Yield a pool of workers, which end with it or with this process."""
    parent_pipe, held = multiprocessing.Pipe(duplex=False)
    with parent_pipe, held:
        pool = loky.ProcessPoolExecutor(
            size, initializer=_die_with_parent, initargs=(parent_pipe,), env=_ONE_THREAD
        )
        try:
            yield pool
        finally:
            pool.shutdown(wait=True, kill_workers=True)


def _die_with_parent(parent_pipe: Connection) -> None:
    """End this worker when the pipe's other end closes, as it does however the parent ends."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            parent_pipe.recv_bytes()
        os._exit(1)

    gc.set_threshold(20_000)  # as in `few_collections`
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to answer
    threading.Thread(target=watch, daemon=True).start()


def work_on(
    executor: "Executor | Client",
    job: Job[T],
    study: Study,
    replicates: Iterable[int],
    workers: int,
) -> Iterator[T]:
    """Yield blocks as they finish on someone else's executor.

    It is taken to have about `workers`, unless it tells its own size.
    """
    queue = _Queue(replicates)
    workers = getattr(executor, "_max_workers", workers)
    with ExitStack() as cleanup:
        if cluster := as_cluster(executor, study.registry):
            executor = cleanup.enter_context(cluster)
        if not callable(getattr(executor, "submit", None)):
            problem = f"must be a concurrent.futures executor or a Dask Client, not {executor!r}."
            raise OptionError("executor", problem)
        dispatcher = _Dispatcher(executor, job, study)
        cleanup.callback(lambda: [future.cancel() for future in dispatcher.running])
        while queue.waiting or dispatcher.running:
            # An empty cluster is given tasks too, because an adaptive one grows only on demand.
            workers = max(cluster.count_threads(), 1) if cluster else workers
            while queue.waiting and len(dispatcher.running) < TASKS_IN_HAND * workers:
                dispatcher.send(queue.take(workers), workers)
            wait(dispatcher.running, POLL_SECONDS, FIRST_COMPLETED)
            for block, seconds_each in dispatcher.finished():
                queue.seconds_each = seconds_each
                yield block
            if dispatcher.lost:
                raise _died(dispatcher.lost)


def _died(replicates: list[int]) -> InputError:
    shown = ", ".join(map(str, sorted(replicates)[:10])) + (", ..." * (len(replicates) > 10))
    return InputError(
        f"The study stopped because its workers died while on these replicates or draws: {shown}. "
        "The usual cause is too little memory: use fewer workers, or give each more. Otherwise a "
        "plug-in may be crashing Python: look for it with --workers 1 on your own computer."
    )


@contextmanager
def few_collections() -> Iterator[None]:
    """Keep Python's garbage collector from walking the libraries' objects again and again."""
    thresholds, is_ours = gc.get_threshold(), not gc.get_freeze_count()
    if is_ours:
        gc.freeze()
    gc.set_threshold(thresholds[0] and max(thresholds[0], 20_000))
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        if is_ours:
            gc.unfreeze()
