"""The errors that a user is meant to read."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A mistake in a scenario, file or option. The message names the place, cause and cure."""


class OptionError(InputError):
    """A bad value for one named option. Whoever read the option adds where it came from."""

    def __init__(self, option: str, problem: str) -> None:
        super().__init__(option, problem)
        self.option = option
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.option}: {self.problem}"


class NoEstimateError(ValueError):
    """The data cannot support an estimate or advice. In a simulation, one failed assessment."""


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
