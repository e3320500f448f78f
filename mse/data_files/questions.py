"""A refusal that a setting can answer, and how such a setting is written on a command line."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import attrs

from mse.utils.errors import InputError
from mse.utils.formatting import as_toml
from mse.utils.parsing import parse_assignments

_TABLE: ContextVar[tuple[str, ...]] = ContextVar("table", default=())


@contextmanager
def settings_under(*parts: str) -> Iterator[None]:
    """Offer settings under a table, such as a scenario's [data], or one file's own."""
    token = _TABLE.set((*_TABLE.get(), *parts))
    try:
        yield
    finally:
        _TABLE.reset(token)


def _full_key(key: str | tuple[str, ...]) -> str:
    parts = (*_TABLE.get(), *(key.split(".") if isinstance(key, str) else key))
    # The = is escaped because --set splits at the first.
    return ".".join(
        part
        if re.fullmatch(r"[\w-]+", part, re.ASCII)
        else json.dumps(part, ensure_ascii=False).replace("=", r"\u003d")
        for part in parts
    )


def _flag(key: str, value: object) -> str:
    bare = isinstance(value, str) and parse_assignments([f"x={value}"]) == {"x": value}
    text = f"{key}={value if bare else as_toml(value)}"
    if re.fullmatch(r"[\w.=+-]+", text):
        return f"--set {text}"
    # Double quotes work in every shell, where nothing within them is special.
    if not re.search(r"""["$`!\\]""", text):
        return f'--set "{text}"'
    return "--set '{}'".format(text.replace("'", "'\\''"))


def setting(key: str | tuple[str, ...], value: object) -> str:
    """Return a --set flag for a message. A key that holds a user's own name is given in parts."""
    return _flag(_full_key(key), value)


@attrs.frozen
class Answer:
    """One way to settle a question: what it asserts, and the settings that say so, in full."""

    meaning: str
    settings: dict[str, object]

    @classmethod
    def of(cls, meaning: str, settings: Mapping[str | tuple[str, ...], object]) -> "Answer":
        """Return an answer. `meaning` follows a flag, as in "if each row is one fish"."""
        return cls(meaning, {_full_key(key): value for key, value in settings.items()})

    def __str__(self) -> str:
        return f"{' '.join(_flag(*each) for each in self.settings.items())} {self.meaning}"


class QuestionError(InputError):
    """A file can be read in several ways that give different results. Each answer chooses one."""

    def __init__(self, problem: str, *answers: Answer) -> None:
        super().__init__(problem, *answers)
        self.problem, self.answers = problem, answers

    def __str__(self) -> str:
        if len(self.answers) < 2:
            return " ".join([self.problem, *(f"Add {each}." for each in self.answers)])
        return "\n  ".join([f"{self.problem} Add one of these:", *map(str, self.answers)])
