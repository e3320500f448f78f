"""One call of a component, and the ways in which it can go wrong."""

import pickle
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs

from mse.testing._support.value_diff import Values, difference, values_of
from mse.utils.errors import NoEstimateError

PROTOCOL = "Follows the protocol"
DECLARES = "Declares what it needs and provides"
DETERMINISTIC = "Is deterministic and keeps no state"
INPUT = "Leaves its input alone"
EDGE_CASES = "Copes with gaps and zeros"
WORKER = "Can be sent to a worker"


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
        inputs = get_inputs().items()
        return {k: v for name, each in inputs for k, v in values_of(each, name).items()}

    before, cure = values(), "Other strategies share it, so work on a copy."
    try:
        yield
    except (ValueError, attrs.exceptions.FrozenError) as error:
        if isinstance(error, ValueError) and "read-only" not in str(error):
            raise
        raise FaultError(f"It writes to its input{_place(error)}. {cure}", INPUT) from error
    if change := difference(before, values()):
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
    libraries = {"mse", "numpy", "scipy", "pandas", "attr", "loky", *sys.stdlib_module_names}
    places = [
        f" ({Path(frame.f_code.co_filename).name}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in libraries
    ]
    return "".join(places[-1:])
