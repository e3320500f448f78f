"""A refusal that a setting can answer, and how such a setting is written on a command line."""

import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

import attrs

from mse.utils.errors import InputError
from mse.utils.formatting import as_toml
from mse.utils.parsing import parse_assignments
from mse.utils.terminal import quoted

_TABLE: ContextVar[tuple[str, ...]] = ContextVar("table", default=())


def settings_table() -> tuple[str, ...]:
    """Return the keys of the table under which settings are now offered."""
    return _TABLE.get()


def settings_under(*parts: str) -> AbstractContextManager[None]:
    """Offer settings under a table, such as a scenario's [data], or one file's own."""
    return settings_at((*_TABLE.get(), *parts))


@contextmanager
def settings_at(table: tuple[str, ...]) -> Iterator[None]:
    """Offer settings under a table that `settings_table` gave, wherever they are offered now."""
    token = _TABLE.set(table)
    try:
        yield
    finally:
        _TABLE.reset(token)


def _full_key(key: str | tuple[str, ...]) -> str:
    parts = (*_TABLE.get(), *(key.split(".") if isinstance(key, str) else key))
    # A key needs quotes only if some part has a full stop or a quote; then all odd parts do.
    if all(re.fullmatch(r"[\w/()%-]+( [\w/()%-]+)*", part) for part in parts):
        return ".".join(parts)
    # The = is escaped because --set splits at the first.
    return ".".join(
        part if re.fullmatch(r"[\w-]+", part, re.ASCII) else _toml(part).replace("=", r"\u003d")
        for part in parts
    )


def _toml(value: object) -> str:
    """Return a value as TOML, with escapes for whatever a terminal would not show."""
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in as_toml(value))


def _flag(key: str, value: object) -> str:
    bare = isinstance(value, str) and parse_assignments([f"x={value}"]) == {"x": value}
    text = f"{key}={value if bare and str(value).isprintable() else _toml(value)}"
    if re.fullmatch(r"[\w.=+/-]*\w", text):
        return f"--set {text}"
    # Double quotes work in every shell, where nothing within them is special.
    if not re.search(r"""["$`!\\]""", text):
        return f'--set "{text}"'
    return f"--set {quoted(text)}"


def setting(key: str | tuple[str, ...], value: object) -> str:
    """Return a --set flag for a message. A key that holds a user's own name is given in parts."""
    return _flag(_full_key(key), value)


@attrs.frozen
class PossibleAnswer:
    """One way to settle a question: what it asserts, and the settings that say so, in full."""

    meaning: str
    settings: dict[str, object]

    @classmethod
    def of(cls, meaning: str, settings: Mapping[str | tuple[str, ...], object]) -> "PossibleAnswer":
        """Return an answer. `meaning` follows a flag, as in "if each row is one fish"."""
        return cls(meaning, {_full_key(key): value for key, value in settings.items()})

    def __str__(self) -> str:
        return f"{self.flags} {self.meaning}"

    @property
    def flags(self) -> str:
        """Return the settings as they are typed on a command line."""
        return " ".join(_flag(*each) for each in self.settings.items())


class QuestionError(InputError):
    """A file can be read in several ways that give different results. Each answer chooses one."""

    def __init__(self, problem: str, *answers: PossibleAnswer) -> None:
        super().__init__(problem, *answers)
        self.problem, self.answers = problem, answers

    def _led_by(self, lead: str) -> InputError:
        return QuestionError(f"{lead}{self.problem}", *self.answers)

    def __str__(self) -> str:
        if len(self.answers) < 2:
            return " ".join([self.problem, *(f"Add {each}." for each in self.answers)])
        return "\n  ".join([f"{self.problem} Add one of these:", *map(str, self.answers)])
