"""Repeat calls in another process, to which the component is sent as it is in a study."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import cloudpickle
import loky

from mse.testing._support.calls import Call, FaultError, describe_fault
from mse.testing._support.value_diff import Values, difference

IDLE_SECONDS = 30  # the worker waits this long for another check, which then need not start one


def pack(component: object) -> bytes:
    """Return the component as it is sent: a class from a notebook or script goes by value."""
    try:
        return bytes(cloudpickle.dumps(component))
    except Exception as error:
        raise FaultError(
            f"It cannot be packed ({error}). Open files, connections and locks inside the method "
            "that uses them, and keep none in the class or in a global variable."
        ) from error


def compare_on_worker(payload: bytes, calls: Sequence[Call], here: Sequence[Values]) -> None:
    """Raise unless a worker gives the answers that were given `here`."""
    if _problem(payload, calls, here):
        # A worker that was kept may hold an older version of the user's module.
        _pool().shutdown(kill_workers=True)
        _pool.cache_clear()
        if problem := _problem(payload, calls, here):
            raise FaultError(problem)


@cache
def _pool() -> Any:
    return loky.ProcessPoolExecutor(1, timeout=IDLE_SECONDS)


def _problem(payload: bytes, calls: Sequence[Call], here: Sequence[Values]) -> str:
    try:
        there = _pool().submit(_work, payload, calls).result()
    except Exception as error:
        cure = "Define it in a file that Python can import, or in the notebook or script itself."
        return f"In another process {describe_fault(error)} {cure}"
    for call, ours, theirs in zip(calls, here, there, strict=True):
        if change := difference(ours, theirs):
            return (
                f"With {call.situation}, a worker that saw the data in another order gave another "
                f"answer ({change}). Keep nothing between calls, and rely on nothing that only "
                "this process has."
            )
    return ""


def _work(payload: bytes, calls: Sequence[Call]) -> list[Values]:
    component = cloudpickle.loads(payload)
    # Backwards, to expose a component that remembers the first data that it saw.
    return [call.outcome(component) for call in reversed(calls)][::-1]
