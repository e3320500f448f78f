"""The errors that a user is meant to read."""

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
        raise InputError(f"{source}: {error}") from error.__cause__
