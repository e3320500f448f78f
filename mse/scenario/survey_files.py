"""The files of a real survey that a scenario's monitoring names, wherever that table stands."""

from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from mse.scenario.merging import KeyPath, split_key
from mse.utils.parsing import Table

FILE_KEYS = ("samples", "strata")


def is_survey_file(path: KeyPath, value: object) -> bool:
    """Say whether a setting names a survey's file. A shipped survey's name has no extension."""
    is_of_monitoring = path[-3:-2] == ("monitoring",) and path[-1] in FILE_KEYS
    return is_of_monitoring and isinstance(value, str) and bool(PurePath(value).suffix)


def with_survey_files(scenario: Table, renamed: Callable[[str], str]) -> Table:
    """Return a scenario with the name of each survey file changed.

    The names may be in [monitoring], or in that of a strategy, an alternative or [vary].
    """

    def visit(value: Any, path: KeyPath) -> Any:
        if isinstance(value, dict):
            return {key: visit(item, (*path, *split_key(key))) for key, item in value.items()}
        if isinstance(value, list):
            return [visit(item, path) for item in value]
        return renamed(value) if is_survey_file(path, value) else value

    return dict(visit(scenario, ()))


def survey_files_of(scenario: Table) -> list[str]:
    """Return the survey files that a scenario names, each once."""
    files: dict[str, str] = {}
    with_survey_files(scenario, lambda file: files.setdefault(file, file))
    return list(files)
