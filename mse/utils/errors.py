"""The errors that a user is meant to read.

An error carries what it is about as data: its key, its places and the settings that would mend it.
No code needs to search a message, so a message can be reworded freely. To pass an error on in
other words, use `located`, `restated` or `with_note`: one made from its text loses the data.
"""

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
    key
        The dotted key of the setting that is wrong, such as "stock.linf", if there is one.
    problem
        What is wrong, for a form that shows the key and offers the settings in its own way.
        By default, the whole message, so give it whenever the message begins with the key.
    settings
        The dotted keys of the settings that the message tells the user to give.

    Attributes
    ----------
    places
        The files or other sources that have been named before the message, the outermost first.

    Examples
    --------
    >>> import mse
    >>> try:
    ...     mse.LifeHistory(linf=-80)
    ... except mse.InputError as error:
    ...     print(error)
    ...     print(error.key)
    linf: must be above 0, not -80.
    linf
    """

    # A subclass may never call this class's __init__, as DiskError does not.
    key: str = ""
    settings: tuple[str, ...] = ()
    places: tuple[str, ...] = ()
    _problem: str | None = None

    def __init__(
        self, *args: object, key: str = "", problem: str | None = None, settings: Iterable[str] = ()
    ) -> None:
        super().__init__(*args)
        self.key = key
        self.settings = tuple(settings)
        self._problem = problem

    @property
    def problem(self) -> str:
        """What is wrong, without the key and the places."""
        if self._problem is None:
            return str(self)
        return self._problem

    @problem.setter
    def problem(self, text: str) -> None:
        self._problem = text

    def _at(self, place: str) -> "InputError":
        """Return the same mistake, with a place before its message."""
        error = restated(self, f"{place}: {self}")
        error.places = (place, *self.places)
        return error


class OptionError(InputError):
    """An `InputError` about one named option. The scenario's reader adds the file and the table.

    Parameters
    ----------
    option
        The option's name.
    problem
        What is wrong and how to mend it, worded to follow the name.
    settings
        The dotted keys of any other settings that the message tells the user to give.

    Examples
    --------
    >>> import mse
    >>> print(mse.OptionError("trigger", "must be above the limit, 0.2."))
    trigger: must be above the limit, 0.2.
    """

    def __init__(self, option: str, problem: str, *, settings: Iterable[str] = ()) -> None:
        super().__init__(option, problem, key=option, problem=problem, settings=settings)
        self.option = option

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


class FolderInUseError(InputError):
    """Another process holds the lock of a folder."""


def restated(error: Exception, message: str) -> InputError:
    """Return an error with another message, but the same key, problem, places and settings."""
    original = _first_raised(error)
    if not isinstance(original, InputError):
        return InputError(message, problem=str(original))
    new = InputError(
        message, key=original.key, problem=original.problem, settings=original.settings
    )
    new.places = original.places
    return new


def _first_raised(error: BaseException) -> BaseException:
    """Return the error that a `NoEstimateError` only repeats, or else the error itself.

    A wrong option of an estimator counts as a failed estimate, but is still about that option.
    """
    cause = error.__cause__
    if isinstance(error, NoEstimateError) and cause is not None and str(cause) == str(error):
        return _first_raised(cause)
    return error


def with_note(error: InputError, note: str) -> InputError:
    """Return an error with a further sentence at the end of its message and of its problem."""
    new = restated(error, f"{error} {note}")
    new.problem = f"{error.problem} {note}"
    return new


@contextmanager
def located(source: str) -> Iterator[None]:
    """Begin the message of any mistake with the file that holds it."""
    try:
        yield
    except InputError as error:
        raise error._at(source) from error.__cause__


@contextmanager
def about_key(key: str) -> Iterator[None]:
    """Make any mistake one about a setting, such as the setting that names a faulty file."""
    try:
        yield
    except InputError as error:
        keyed = error._at(key)
        keyed.key = key
        keyed.problem = str(error)
        keyed.places = ()
        raise keyed from error.__cause__


def message_without(place: str, error: InputError) -> str:
    """Return an error's message without the place that `located` last put before it."""
    if error.places[:1] == (place,):
        return str(error).removeprefix(f"{place}: ")
    return str(error)


def stop_if_computer_fault(error: BaseException) -> None:
    """Raise `ComputerError` if an exception is, or was caused by, an OSError or a MemoryError.

    Call it first in any `except` clause that turns a component's error into a result.
    """
    for cause in _causes(error):
        if isinstance(cause, ComputerError):
            raise cause
        if isinstance(cause, MemoryError):
            raise OutOfMemoryError(
                f"Stopped, as the computer ran out of memory: {_describe(cause)}. Close other "
                "programs or use fewer workers, and repeat the command."
            ) from cause
        if isinstance(cause, OSError):
            raise DiskError(
                f"Stopped by a fault of the computer: {_describe(cause)}. Check that the disk is "
                "working and has room, and that any file named here can be opened. Then repeat "
                "the command."
            ) from cause


def _describe(error: BaseException) -> str:
    """Return an exception's type, its message, and the line that raised it."""
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    frames = traceback.extract_tb(error.__traceback__)
    if frames:
        text += f" ({frames[-1].filename}, line {frames[-1].lineno})"
    return text


def _causes(error: BaseException) -> Iterator[BaseException]:
    """Yield an exception and all that it wraps, but none that a caller was already handling."""
    callers = []
    if error.__traceback__:
        stack = traceback.walk_stack(error.__traceback__.tb_frame)
        callers = [frame for frame, _ in stack][1:]

    causes = [error]
    for cause in causes:  # the list grows as it is walked
        yield cause
        wrapped = [cause.__cause__]
        if isinstance(cause, BaseExceptionGroup):
            wrapped += cause.exceptions
        context = cause.__context__
        # Code often looks for a file, and does the work itself in the `except` clause.
        if (
            context
            and not cause.__suppress_context__
            and not isinstance(context, FileNotFoundError)
        ):
            handled_by_caller = context.__traceback__ and context.__traceback__.tb_frame in callers
            if not handled_by_caller:
                wrapped.append(context)
        causes += [inner for inner in wrapped if inner is not None and inner not in causes]


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return the end of a message about an unknown name: the nearest name, and all of them."""
    names = sorted(valid)
    nearest = get_close_matches(name.lower(), names, n=1)
    listing = f"Valid: {', '.join(names) or 'none'}."
    if nearest:
        return f'Did you mean "{nearest[0]}"? {listing}'
    return listing
