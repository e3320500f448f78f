"""The errors that a user is meant to read."""

import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A mistake in a scenario, file or option. The message names the place, cause and cure.

    Parameters
    ----------
    *args
        The message.

    Examples
    --------
    >>> import mse
    >>> try:
    ...     mse.LifeHistory(linf=-80)
    ... except mse.InputError as error:
    ...     print(error)
    linf: must be above 0, not -80.
    """

    def _led_by(self, lead: str) -> "InputError":
        """Return the same mistake, with some words before its message."""
        return InputError(f"{lead}{self}")


class OptionError(InputError):
    """An `InputError` about one named option. The scenario's reader adds the file and the table.

    Parameters
    ----------
    option
        The option's name.
    problem
        What is wrong and how to mend it, worded to follow the name.

    Examples
    --------
    >>> import mse
    >>> print(mse.OptionError("trigger", "must be above the limit, 0.2."))
    trigger: must be above the limit, 0.2.
    """

    def __init__(self, option: str, problem: str) -> None:
        super().__init__(option, problem)
        self.option = option
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.option}: {self.problem}"


class NoEstimateError(ValueError):
    """The data cannot support an estimate or advice.

    A simulation counts it as one failed assessment, and leaves the regulations as they were.

    Parameters
    ----------
    *args
        The message, which says what the data lack.

    Examples
    --------
    >>> import mse
    >>> from control_rules import ConstantCatch
    >>> try:
    ...     ConstantCatch().advise(mse.Data(years=[2023]), mse.Status())
    ... except mse.NoEstimateError as error:
    ...     print(error)
    There is no catch in the 5 years before management.
    """


class ComputerError(InputError):
    """A fault of the computer. It stops a command, and never counts as a failed assessment."""


class DiskError(OSError, ComputerError):
    """An error of the operating system, with a message for the user."""


class OutOfMemoryError(ComputerError, MemoryError):
    """A lack of memory, with a message for the user."""


def stop_if_computer_fault(error: BaseException) -> None:
    """Raise `ComputerError` if an exception is, or was caused by, an OSError or a MemoryError.

    Call it first in any `except` clause that turns a component's error into a result.
    """
    for cause in _causes(error):
        if isinstance(cause, ComputerError):
            raise cause
        if isinstance(cause, OSError | MemoryError):
            frames = traceback.extract_tb(cause.__traceback__)[-1:]
            place = "".join(f" ({each.filename}, line {each.lineno})" for each in frames)
            what = f"{type(cause).__name__}: {cause}".removesuffix(": ") + place
            if isinstance(cause, MemoryError):
                raise OutOfMemoryError(
                    f"Stopped, as the computer ran out of memory: {what}. Close other programs or "
                    "use fewer workers, and repeat the command."
                ) from cause
            raise DiskError(
                f"Stopped by a fault of the computer: {what}. Check that the disk is working and "
                "has room, and that any file named here can be opened. Then repeat the command."
            ) from cause


def _causes(error: BaseException) -> Iterator[BaseException]:
    """Yield an exception and all that it wraps, but none that a caller was already handling."""
    handler = error.__traceback__
    callers = [frame for frame, _ in traceback.walk_stack(handler.tb_frame)][1:] if handler else []
    found = [error]
    for each in found:
        yield each
        within = [
            each.__cause__,
            *(each.exceptions if isinstance(each, BaseExceptionGroup) else ()),
        ]
        context = None if each.__suppress_context__ else each.__context__
        # Code often looks for a file, and does the work itself in the `except` clause.
        if context and not isinstance(context, FileNotFoundError):
            is_callers = context.__traceback__ and context.__traceback__.tb_frame in callers
            within += [] if is_callers else [context]
        found += [one for one in within if one is not None and one not in found]


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return the end of a message about an unknown name: the nearest name, and all of them."""
    names = sorted(valid)
    nearest = get_close_matches(name.lower(), names, n=1)
    guess = f'Did you mean "{nearest[0]}"? ' if nearest else ""
    return f"{guess}Valid: {', '.join(names) or 'none'}."


@contextmanager
def located(source: str) -> Iterator[None]:
    """Begin the message of any mistake with the file that holds it."""
    try:
        yield
    except InputError as error:
        raise error._led_by(f"{source}: ") from error.__cause__
