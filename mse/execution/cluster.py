"""Run tasks on a Dask cluster. Dask is imported only when one is used."""

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from functools import partial
from importlib.metadata import entry_points, version
from types import ModuleType
from typing import Any, TypeVar

import cloudpickle

from mse.core.registry import Registry
from mse.execution.fingerprint import package_digest, portable_digest
from mse.utils.errors import InputError, OptionError
from mse.utils.terminal import tell

CONNECT_SECONDS = 10.0
POLL_SECONDS = 1.0
REMINDER_SECONDS = 300.0
MUST_MATCH = ("fishmse", "numpy", "scipy", "numba")  # another version may give other numbers

T = TypeVar("T")


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """Give a client of the Dask scheduler at an address, or None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError as error:
        cure = 'Install fishmse with its extra "cluster": pip install "fishmse[cluster]"'
        raise OptionError("--scheduler", f"needs Dask, which is not installed. {cure}") from error
    try:
        get_address_host_port(address)
    except (ValueError, TypeError, NotImplementedError) as error:
        problem = f'must be an address such as tcp://HOST:8786, not "{address}".'
        raise OptionError("--scheduler", problem) from error
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, RuntimeError) as error:
        raise OptionError(
            "--scheduler",
            f"no Dask scheduler answered at {address} ({error}). Check that it is running, and "
            "that this is the address that it printed.",
        ) from error
    with client:
        yield client


def as_cluster(executor: object, registry: Registry) -> "Cluster | None":
    """Return the cluster behind a Dask client or its executor, or None for any other executor."""
    distributed, client = sys.modules.get("distributed"), getattr(executor, "_client", executor)
    is_dask = distributed and isinstance(client, distributed.Client)
    return Cluster(client, registry) if is_dask else None


class Cluster(Executor):
    """A Dask client as an executor that checks each worker, and says plainly what went wrong.

    Shutting it down withdraws its tasks, and leaves the client open.
    """

    def __init__(self, client: Any, registry: Registry) -> None:
        self._client, self._out = client, set[Any]()
        plugins = (entry.dist.name for entry in entry_points(group="mse") if entry.dist)
        versions = {name: version(name) for name in (*MUST_MATCH, *plugins)}
        self._guard = _guard(versions, _imported_code(registry))
        self._threads, self._next_count, self._next_reminder = 0, 0.0, 0.0

    def count_threads(self) -> int:
        """Return how many tasks the cluster can now run at once, and say so if it is none."""
        if (now := time.monotonic()) < self._next_count:
            return self._threads
        with self._connected():
            threads = sum(self._client.nthreads().values())
        if threads and not self._threads:
            self._next_reminder = 0.0
        elif not threads and now >= self._next_reminder:
            gone = " They have all gone: their logs may say why." if self._threads else ""
            tell(f"Waiting for workers to join the scheduler.{gone} Ctrl-C stops the run.")
            self._next_reminder = now + REMINDER_SECONDS
        self._threads, self._next_count = threads, now + POLL_SECONDS
        return self._threads

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        """Send a call to the cluster. Dask runs it again if its worker dies."""
        # As bytes, so that neither the scheduler nor an unchecked worker has to import fishmse.
        call = cloudpickle.dumps(partial(fn, *args, **kwargs))
        with self._connected():
            theirs = self._client.submit(self._guard, call, pure=False)
        ours = Future[T]()
        ours.set_running_or_notify_cancel()
        self._out.add(theirs)
        theirs.add_done_callback(partial(self._fetch, ours))
        return ours

    def _fetch(self, ours: Future[Any], theirs: Any) -> None:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            # Not every OSError, as the task may have raised one of its own.
            with self._connected((CancelledError, CommClosedError)):
                problem, result = theirs.result()
            if problem:
                raise InputError(problem)
            ours.set_result(result)
        except KilledWorker as error:
            ours.set_exception(BrokenExecutor(str(error)))
        except BaseException as error:
            ours.set_exception(error)
        finally:
            self._out.discard(theirs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Withdraw the tasks that have not finished."""
        if self._out:
            with suppress(InputError), self._connected():
                self._client.cancel(list(self._out))

    @contextmanager
    def _connected(self, signs_of_loss: tuple[type[Exception], ...] = (OSError,)) -> Iterator[None]:
        lost = InputError(
            "The connection to the Dask scheduler was lost. Check that it is running, and start "
            "the study again."
        )
        if self._client.status != "running":
            raise lost
        try:
            yield
        except Exception as error:
            if isinstance(error, signs_of_loss) or self._client.status != "running":
                raise lost from error
            raise


def _imported_code(registry: Registry) -> dict[str, str]:
    """Return the digest of each package that a worker imports for itself, and is not sent."""
    modules = ["mse", *(entry.module for entry in entry_points(group="mse"))]
    modules += [base.__module__ for cls in registry.origins for base in cls.__mro__[:-1]]
    modules += [each.__name__ for each in registry.plugins if isinstance(each, ModuleType)]
    sent = {"__main__", *cloudpickle.list_registry_pickle_by_value(), *sys.stdlib_module_names}
    packages = {name.partition(".")[0] for name in modules if name not in sent} - sent
    digests = {n: package_digest(n) for n in sorted(packages) if not n.startswith("mse_plugin_")}
    return {name: digest for name, digest in digests.items() if digest}


def _guard(wanted: dict[str, str], code: dict[str, str]) -> Callable[[bytes], tuple[str, Any]]:
    """Return a function that makes a pickled call on a worker, or else says what the worker lacks.

    It is nested so that it travels by value, and it must use nothing from fishmse.
    """
    source_digest = portable_digest()

    def fishmse(call: bytes) -> tuple[str, Any]:
        from importlib.metadata import PackageNotFoundError

        from distributed import get_worker

        worker = get_worker()
        found = vars(worker).setdefault("fishmse_versions", {})
        for name, ours in wanted.items():
            if name not in found:
                with suppress(PackageNotFoundError):
                    found[name] = version(name)
            # A package of plug-ins may be absent, as this study need not use it.
            if found.get(name, None if name in MUST_MATCH else ours) != ours:
                has = f"has {name} {found[name]}" if name in found else f"lacks {name}"
                cure = f"Install {name} {ours} for every worker, and start the workers again."
                return (
                    f"The worker at {worker.address} {has}, but this run uses {ours}. {cure}",
                    None,
                )
        # Kept, since a worker goes on with the code that it imported, whatever its disk now holds.
        digests = vars(worker).setdefault("fishmse_digests", {})
        for name, ours in code.items():
            digests[name] = digests.get(name) or source_digest(name)
            if digests[name] not in (None, ours):
                return (
                    f'The worker at {worker.address} has other code for "{name}" than this run, '
                    "so its results could differ. Install the same code for every worker, and "
                    "start the workers again.",
                    None,
                )
        return "", cloudpickle.loads(call)()

    return fishmse
