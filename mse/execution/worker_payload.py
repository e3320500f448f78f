"""Carry a study to a worker, which needs no shared disk, and run a task of it there."""

import copy
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

import attrs
import cloudpickle
from threadpoolctl import ThreadpoolController

from mse.core.registry import describe_error
from mse.scenario.study import Study
from mse.utils.errors import InputError

STUDIES_KEPT = 4  # by a worker, which may serve several runs at once

Task = tuple[int, ...]  # the numbers of some replicates or draws
T = TypeVar("T")
Job = Callable[[Study, Task], T]
# A block with the seconds that each replicate took; a mistake; or None, to ask for the payload.
Reply = tuple[T, float] | InputError | None

_lock = threading.Lock()
_this_thread = threading.local()
_received: dict[str, Study] = {}  # by label
_blas_limit = ExitStack()
_threads_under_limit: set[int] = set()


def pack(study: Study) -> tuple[str, bytes]:
    """Return a label and all that a worker needs. A notebook's or script's classes go by value."""
    label = uuid.uuid4().hex
    study = attrs.evolve(study, pools={}, fits={})
    try:
        # The registry goes first, as it loads the plug-in files that hold the study's classes.
        payload = bytes(cloudpickle.dumps((study.registry, study)))
    except Exception as error:
        raise InputError(
            f"A plug-in cannot be sent to the workers ({describe_error(error)}). Keep no open "
            "file, connection or lock in its classes or global variables."
        ) from error
    with _lock:
        # Threads take the study as it is: unpickling here would rewrite a notebook's classes.
        _keep(label, study)
    return label, payload


def work(job: Job[T], label: str, payload: bytes | None, task: Task) -> Reply[T]:
    """Run a task on a worker. The payload may be left out once the worker has had it."""
    try:
        with _lock:
            if label not in _received and payload is None:
                return None
            study = _open(label, payload)
        return timed(job, study, task)
    except InputError as error:
        # A copy has no cause, which may be a plug-in's exception that cannot be pickled.
        return copy.copy(error)


def _keep(label: str, study: Study) -> None:
    _received[label] = study
    if len(_received) > STUDIES_KEPT:
        del _received[next(iter(_received))]


def _open(label: str, payload: bytes | None) -> Study:
    try:
        if label not in _received:
            _registry, study = cloudpickle.loads(payload)
            _keep(label, study)
        return _copy_for_thread(label)
    except (ImportError, AttributeError, InputError) as error:
        raise InputError(
            f"A worker cannot load the study: {str(error).rstrip('.')}. Plug-in files and a "
            "notebook's classes are sent to it, but any module or package that they use is not. "
            "Install that on every worker."
        ) from error


def _copy_for_thread(label: str) -> Study:
    # Threads share no Study, because its cache of instances changes as it goes.
    if getattr(_this_thread, "label", None) != label:
        _this_thread.study = attrs.evolve(_received[label])
        _this_thread.label = label
    study: Study = _this_thread.study
    return study


def timed(job: Job[T], study: Study, task: Task) -> tuple[T, float]:
    """Return a task's block, and the seconds that each of its replicates took."""
    started = time.perf_counter()
    with one_blas_thread():
        block = job(study, task)
    return block, (time.perf_counter() - started) / len(task)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (only a library that is loaded can be limited)

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold linear algebra to one thread, so that its sums are alike on any computer."""
    # The limit holds for the whole process, so the first thread sets it and the last lifts it.
    with _lock:
        if not _threads_under_limit:
            _blas_limit.enter_context(_thread_pools().limit(limits=1))
        _threads_under_limit.add(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _threads_under_limit.discard(threading.get_ident())
            if not _threads_under_limit:
                _blas_limit.close()
