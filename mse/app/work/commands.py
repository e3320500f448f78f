"""The commands that the screens show, which repeat the app's work in a terminal."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from mse.file_formats.questions import PossibleAnswer
from mse.utils.terminal import quoted


def command(*words: object, settings: Mapping[str, object] = {}) -> str:
    """Return an `mse` command as it is typed, with a --set flag for each setting."""
    flags = PossibleAnswer("", dict(settings)).flags
    return " ".join(["mse", *map(quoted, words), flags]).strip()


def plugin_flags(plugins: Sequence[Path]) -> list[str]:
    """Return the words by which a command loads some plug-ins."""
    words = []
    for plugin in plugins:
        words += ["--plugin", str(plugin)]
    return words
