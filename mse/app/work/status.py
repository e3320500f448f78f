"""Run an estimator on the files, as `mse assess` does."""

import re
from collections.abc import Sequence
from pathlib import Path

import attrs

import mse
from mse.app.work.data import FileReading, command
from mse.app.work.fields import Field, beside_its_field, option_fields, read_fields, within_place
from mse.app.work.folder import Choices, Saved, inside
from mse.app.work.stock import StockChoices
from mse.file_formats.questions import QuestionError
from mse.plotting.page import file_stem
from mse.utils.errors import InputError


def plugin_flags(plugins: Sequence[Path]) -> list[str]:
    """Return the words by which a command loads some plug-ins."""
    return [word for each in plugins for word in ("--plugin", str(each))]


def fields_of(name: str, cls: type) -> tuple[Field, ...]:
    """Return an estimator's options."""
    return tuple(option_fields(cls, f"status.{name}"))


@attrs.frozen(eq=False)
class Assessed:
    """An estimator's result, and the command that repeats it."""

    assessment: mse.Assessment
    command: str


def assess(
    name: str,
    cls: type,
    choices: Choices,
    reading: FileReading,
    stock: StockChoices,
    plugins: Sequence[Path],
    out: Path | None = None,
) -> Assessed:
    """Return the status from one estimator, or raise why it gives none."""
    fields = fields_of(name, cls)
    settings = stock.to_assess | within_place(read_fields(fields, choices.values), f"status.{name}")
    try:
        found = mse.assess(name, *reading.files, set=settings, plugins=plugins, out=out)
    except QuestionError:
        raise
    except InputError as error:
        reason = re.sub(
            r"Give each as in --set .*",
            "Give them on the Stock screen.",
            str(error).rpartition(f"{name} gives no estimate. ")[2],
        )
        by_name = [attrs.evolve(each, place=each.label) for each in fields]
        raise beside_its_field(InputError(reason), by_name) from None
    words = ["assess", name, *reading.files, *plugin_flags(plugins), *(["--out", out] * bool(out))]
    return Assessed(found, command(*words, settings=settings))


def save_report(
    name: str,
    cls: type,
    choices: Choices,
    reading: FileReading,
    stock: StockChoices,
    plugins: Sequence[Path],
) -> Saved:
    """Write an estimator's report."""
    out = inside(Path("status", file_stem(name)))
    written = assess(name, cls, choices, reading, stock, plugins, out)
    return Saved(out.as_posix(), written.command)
