"""The checks that every kind of component shares, and the list of those that failed.

Start with `CheckRunner`. It puts each `Call` to a component, and collects what goes wrong.
"""

import inspect
import pickle
import sys
import traceback
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import attrs
import cloudpickle
import loky

from mse.core.registry import KINDS
from mse.execution.worker_payload import one_blas_thread
from mse.testing._values import Values, difference, values_of
from mse.utils.errors import InputError, NoEstimateError, suggest
from mse.utils.formatting import counted

# The names of the checks, as a failure lists them.
PROTOCOL = "Follows the protocol"
DECLARES = "Declares what it needs and provides"
DETERMINISTIC = "Is deterministic and keeps no state"
INPUT = "Leaves its input alone"
EDGE_CASES = "Copes with gaps and zeros"
WORKER = "Can be sent to a worker"

IDLE_SECONDS = 30  # the worker waits this long for another check, which then need not start one


class FaultError(Exception):
    """What a component did wrong. Without a `check`, it counts against the one under way."""

    def __init__(self, problem: str, check: str | None = None) -> None:
        super().__init__(problem)
        self.check = check


@attrs.frozen(eq=False)
class Call:
    """`call(component, **inputs)`, with its `situation` in words for a message."""

    situation: str
    call: Callable[..., Any]
    inputs: dict[str, Any] = attrs.field(factory=dict)

    # As in a study, since threads change the last digit of a sum.
    @one_blas_thread()
    def run(self, component: object) -> Any:
        """Return the answer. The component gets a copy of the inputs, and may not change it."""
        # Unlike deepcopy, this protocol keeps read-only arrays read-only.
        inputs = pickle.loads(pickle.dumps(self.inputs, protocol=5))
        # Only the answer is checked, so NumPy's warnings are ignored.
        with warnings.catch_warnings(action="ignore"), unchanged(lambda: inputs):
            return self.call(component, **inputs)

    def outcome(self, component: object) -> Values:
        """Return the values of the answer, or the kind of error that came in its place."""
        try:
            return values_of(self.run(component))
        except (Exception, SystemExit) as error:
            return {"": type(error).__name__}


@contextmanager
def unchanged(get_inputs: Callable[[], dict[str, Any]]) -> Iterator[None]:
    """Raise if any of the things that `get_inputs` returns by name has changed by the end."""

    def values() -> Values:
        by_path: Values = {}
        for name, thing in get_inputs().items():
            by_path |= values_of(thing, name)
        return by_path

    before = values()
    cure = "Other strategies share it, so work on a copy."
    try:
        yield
    except (ValueError, attrs.exceptions.FrozenError) as error:
        if isinstance(error, ValueError) and "read-only" not in str(error):
            raise
        raise FaultError(f"It writes to its input{_place(error)}. {cure}", INPUT) from error
    change = difference(before, values())
    if change:
        raise FaultError(f"It changed its input ({change}). {cure}", INPUT)


@contextmanager
def rejection_as_fault() -> Iterator[None]:
    """Turn the framework's rejection of an answer into a fault, as it is no clean refusal."""
    try:
        yield
    except NoEstimateError as error:
        raise FaultError(str(error)) from None


def describe_fault(error: BaseException) -> str:
    """Return what went wrong, with the line of the component that raised it."""
    if isinstance(error, FaultError):
        return str(error)
    if isinstance(error, NoEstimateError):
        return f'it refused: "{error}"'
    return f"it raised {type(error).__name__}: {str(error).rstrip('.')}{_place(error)}."


def _place(error: BaseException) -> str:
    """Return the file and line of the last call that was in the user's own code, if any."""
    libraries = {"mse", "numpy", "scipy", "pandas", "attr", "loky", *sys.stdlib_module_names}
    places = [
        f" ({Path(frame.f_code.co_filename).name}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in libraries
    ]
    return "".join(places[-1:])


class CheckRunner:
    """One component under test. Making one raises at once if nothing could be run."""

    def __init__(self, component: Any, kind: str, *other_methods: str) -> None:
        self._noun, method = KINDS[kind]
        self._cls = component if isinstance(component, type) else type(component)
        # By check and then by problem, the situations in which it showed.
        self._failures: dict[str, dict[str, list[str]]] = defaultdict(dict)
        self.component = component
        if isinstance(component, type):
            try:
                self.component = component()
            except Exception as error:
                cure = f"Pass one with its options, as in {component.__name__}(option=value)."
                self.fail(
                    PROTOCOL, f"It cannot be made with no options: {describe_fault(error)} {cure}"
                )
        for name in (method, *other_methods):
            if not callable(getattr(component, name, None)):
                self.fail(PROTOCOL, f"It needs a method called {name}.")
        cannot_run = bool(self._failures)
        self._check_class()
        if cannot_run:
            self.raise_failures()
        self._payload = b""
        with self.checking(WORKER):
            self._payload = pack(self.component)

    def _check_class(self) -> None:
        setter: object = self._cls.__setattr__
        if not attrs.has(self._cls) or setter is not _Frozen.__setattr__:
            self.fail(PROTOCOL, "Mark the class @attrs.frozen, so that its options cannot change.")
        if not inspect.cleandoc(self._cls.__doc__ or ""):
            self.fail(PROTOCOL, "Give the class a docstring: it is the help that mse list shows.")

    def fail(self, check: str, problem: str, situation: str = "") -> None:
        """Record a failure."""
        situations = self._failures[check].setdefault(problem, [])
        if situation and situation not in situations:
            situations.append(situation)

    @contextmanager
    def checking(self, check: str, situation: str = "", cure: str = "") -> Iterator[None]:
        """Record any error as a failure of a check, and go on."""
        try:
            yield
        except (Exception, SystemExit) as error:
            if isinstance(error, FaultError) and error.check:
                self.fail(error.check, str(error))
            else:
                self.fail(check, f"{describe_fault(error)} {cure}".strip(), situation)

    def declared(self, name: str, valid: Collection[str] | None = None) -> tuple[str, ...] | None:
        """Return the valid names of `needs` or `provides`, or None if there is no such list."""
        names = getattr(self.component, name, None)
        if names is None:
            return None
        is_collection = isinstance(names, tuple | list | set | frozenset)
        if not is_collection or not all(isinstance(entry, str) for entry in names):
            self.fail(DECLARES, f'{name} must be a tuple of names. One needs a comma: ("index",).')
            return None
        known = []
        for entry in names:
            if valid is None or entry in valid:
                known.append(entry)
            else:
                self.fail(DECLARES, f'{name} has the unknown "{entry}". {suggest(entry, valid)}')
        return tuple(known)

    def check_answers(self, calls: Sequence[Call]) -> list[Any]:
        """Return the answers to calls that must succeed, every time and in any process.

        If one of them has no answer, the list is empty.
        """
        answers = []
        first_values = []
        for call in calls:
            with self.checking(PROTOCOL, call.situation):
                answers.append(call.run(self.component))
                first_values.append(values_of(answers[-1]))
        if len(answers) < len(calls):
            return []
        for call, values in zip(calls, first_values, strict=True):
            change = difference(values, call.outcome(self.component))
            if change:
                problem = (
                    f"the same input gave two answers ({change}). Keep nothing between calls, "
                    "and draw random numbers only from a generator that is given or has a seed."
                )
                self.fail(DETERMINISTIC, problem, call.situation)
                return answers
        if self._payload:
            with self.checking(WORKER):
                compare_on_worker(self._payload, calls, first_values)
        return answers

    def check_edge_cases(self, calls: Iterable[Call], may_refuse: bool = False) -> None:
        """Make calls with gaps and zeros, which must give a valid answer or a clean refusal."""
        cure = "Skip what is missing, or raise mse.NoEstimateError." if may_refuse else ""
        for call in calls:
            with self.checking(EDGE_CASES, call.situation, cure):
                try:
                    call.run(self.component)
                except NoEstimateError:
                    if not may_refuse:
                        raise

    def raise_failures(self) -> None:
        """Raise one error that lists every failure, if there is any."""
        if not self._failures:
            return
        count = len(self._failures)
        lines = [f"The {self._noun} {self._cls.__name__} failed {counted(count, 'check')}."]
        for check, problems in self._failures.items():
            lines.append(f"\n{check}")
            for problem, situations in problems.items():
                lead = f"With {'; or '.join(situations)}: " if situations else ""
                lines.append(f"  - {lead}{problem}")
        raise AssertionError("\n".join(lines))


@attrs.frozen
class _Frozen:
    """Every frozen class shares this one's way of refusing a change."""


def check_needs(
    checks: CheckRunner,
    needs: Collection[str] | None,
    available: Collection[str],
    given_only: Callable[[Collection[str]], Call],
) -> None:
    """Withhold what is `available` but not asked for. With no `needs`, it may refuse cleanly."""

    def problem(names: Collection[str]) -> str:
        try:
            given_only(names).run(checks.component)
        except (Exception, SystemExit) as error:
            excused = needs is None and isinstance(error, NoEstimateError | InputError)
            return "" if excused else describe_fault(error)
        return ""

    declared = tuple(needs or ())
    fault = problem(declared)
    if not fault:
        return
    # Find what it truly needs: offer everything, then take away each thing that it can do without.
    needed = list(dict.fromkeys((*declared, *available)))
    for name in needed[::-1]:
        others = [other for other in needed if other != name]
        if name not in declared and not problem(others):
            needed = others
    cure = f"Declare needs = {tuple(needed)}, so that a strategy that lacks one is refused."
    checks.fail(DECLARES, f"{fault} {cure}", "only what it says it needs")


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
    if not _problem_on_worker(payload, calls, here):
        return
    # A worker that was kept may hold an older version of the user's module, so try a new one.
    _pool().shutdown(kill_workers=True)
    _pool.cache_clear()
    problem = _problem_on_worker(payload, calls, here)
    if problem:
        raise FaultError(problem)


@cache
def _pool() -> Any:
    return loky.ProcessPoolExecutor(1, timeout=IDLE_SECONDS)


def _problem_on_worker(payload: bytes, calls: Sequence[Call], here: Sequence[Values]) -> str:
    """Return how a worker failed or answered differently, or nothing if all is well."""
    try:
        there = _pool().submit(_work, payload, calls).result()
    except Exception as error:
        cure = "Define it in a file that Python can import, or in the notebook or script itself."
        return f"In another process {describe_fault(error)} {cure}"
    for call, ours, theirs in zip(calls, here, there, strict=True):
        change = difference(ours, theirs)
        if change:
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
