"""Questions: refusals of a file that a setting can answer, and how such a setting is typed.

The same setting has a different key in different places: `length_unit` for `mse assess`, and
`data.length_unit` in a scenario. So the reader names a setting by its short key, and its caller
says with `settings_under` which table of settings is being read.
"""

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
# A part of a key that --set can read without quotes, and one that TOML can.
_PLAIN_PART = re.compile(r"[\w/()%-]+( [\w/()%-]+)*")
_BARE_IN_TOML = re.compile(r"[\w-]+", re.ASCII)


def settings_table() -> tuple[str, ...]:
    """Return the path of the table that now begins the key of every suggested setting."""
    return _TABLE.get()


def settings_under(*parts: str) -> AbstractContextManager[None]:
    """Within this block, suggest settings in an inner table, such as a scenario's [data]."""
    return settings_at((*_TABLE.get(), *parts))


@contextmanager
def settings_at(table: tuple[str, ...]) -> Iterator[None]:
    """Within this block, begin suggested settings with a path that `settings_table` returned."""
    token = _TABLE.set(table)
    try:
        yield
    finally:
        _TABLE.reset(token)


def _full_key(key: str | tuple[str, ...]) -> str:
    """Return a setting's dotted key, with the present table's path before it."""
    if isinstance(key, str):
        key = tuple(key.split("."))
    parts = (*_TABLE.get(), *key)
    # A key needs quotes only if some part has a full stop or a quote; then all odd parts do.
    if all(_PLAIN_PART.fullmatch(part) for part in parts):
        return ".".join(parts)
    return ".".join(_quoted_part(part) for part in parts)


def _quoted_part(part: str) -> str:
    if _BARE_IN_TOML.fullmatch(part):
        return part
    # The = is escaped because --set splits at the first.
    return _toml(part).replace("=", r"\u003d")


def _toml(value: object) -> str:
    """Return a value as TOML, with escapes for whatever a terminal would not show."""
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in as_toml(value))


def _flag(key: str, value: object) -> str:
    """Return the --set flag that gives a key a value, quoted as a shell needs it."""
    reads_back_unquoted = (
        isinstance(value, str)
        and value.isprintable()
        and parse_assignments([f"x={value}"]) == {"x": value}
    )
    text = f"{key}={value}" if reads_back_unquoted else f"{key}={_toml(value)}"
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
    """One answer to a question: what it means, and the settings that give it, by full key."""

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
        return " ".join(_flag(key, value) for key, value in self.settings.items())


class QuestionError(InputError):
    """A file can be read in several ways that give different results. Each answer chooses one.

    `question` is the message without the answers. It begins with any places, and then any `key`.
    """

    def __init__(self, problem: str, *answers: PossibleAnswer, key: str = "") -> None:
        offered = dict.fromkeys(name for answer in answers for name in answer.settings)
        super().__init__(problem, *answers, key=key, problem=problem, settings=offered)
        self.question = f"{key}: {problem}" if key else problem
        self.answers = answers

    def _at(self, place: str) -> InputError:
        error = QuestionError(self.problem, *self.answers, key=self.key)
        error.question = f"{place}: {self.question}"
        error.places = (place, *self.places)
        return error

    def __str__(self) -> str:
        if not self.answers:
            return self.question
        if len(self.answers) == 1:
            return f"{self.question} Add {self.answers[0]}."
        return "\n  ".join([f"{self.question} Add one of these:", *map(str, self.answers)])
