"""The checks that every kind of component shares, and the list of those that failed."""

import inspect
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import attrs

from mse.core.registry import KINDS
from mse.testing._support.calls import (
    DECLARES,
    DETERMINISTIC,
    EDGE_CASES,
    PROTOCOL,
    WORKER,
    Call,
    FaultError,
    describe_fault,
)
from mse.testing._support.value_diff import difference, values_of
from mse.testing._support.worker import compare_on_worker, pack
from mse.utils.errors import NoEstimateError, suggest
from mse.utils.formatting import counted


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
        situations += [situation] if situation and situation not in situations else []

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
        listed = isinstance(names, tuple | list | set | frozenset)
        if not listed or not all(isinstance(each, str) for each in names):
            self.fail(DECLARES, f'{name} must be a tuple of names. One needs a comma: ("index",).')
            return None
        for each in names:
            if valid is not None and each not in valid:
                self.fail(DECLARES, f'{name} has the unknown "{each}". {suggest(each, valid)}')
        return tuple(each for each in names if valid is None or each in valid)

    def check_answers(self, calls: Sequence[Call]) -> list[Any]:
        """Return the answers to calls that must succeed, every time and in any process.

        If one of them has no answer, the list is empty.
        """
        answers, first = [], []
        for call in calls:
            with self.checking(PROTOCOL, call.situation):
                answers.append(call.run(self.component))
                first.append(values_of(answers[-1]))
        if len(answers) < len(calls):
            return []
        for call, values in zip(calls, first, strict=True):
            if change := difference(values, call.outcome(self.component)):
                problem = (
                    f"the same input gave two answers ({change}). Keep nothing between calls, "
                    "and draw random numbers only from a generator that is given or has a seed."
                )
                self.fail(DETERMINISTIC, problem, call.situation)
                return answers
        if self._payload:
            with self.checking(WORKER):
                compare_on_worker(self._payload, calls, first)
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
