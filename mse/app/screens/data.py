"""Data: the files, and how each was read."""

import json
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
from htmltools import TagChild, TagList, tags
from shiny import ui

from mse.app import figures
from mse.app.screens import widgets as w
from mse.app.screens.widgets import problem
from mse.app.work import data
from mse.app.work.workspace import Workspace
from mse.data_files.describe import in_brief
from mse.utils.errors import InputError
from mse.utils.files import read_bytes


def layout(app: Workspace) -> TagList:
    """Return the screen."""
    examples = (
        tags.li(w.button(title, add_example, name)) for name, title in data.examples().items()
    )
    return TagList(
        tags.p(
            "Give catches, an index, lengths or ages, as you keep them: CSV, Excel or R files. "
            "With none, you can still study a species."
        ),
        ui.input_file(
            "data_upload",
            "Your files",
            multiple=True,
            width="100%",
            button_label="Choose files",
            placeholder="or drop them here",
        ),
        w.folded("Or take an example", tags.ul(*examples, class_="plain")),
        w.part("data_outcome", is_announced=True),
        w.part("data_files"),
        w.part("data_problems", is_announced=True),
        w.part("data_form"),
        w.part("data_reading"),
        w.folded(
            "The reader's settings",
            tags.p("Use one only where a message names it, as in --set sheet=2."),
            w.entries(data.READER_FIELDS),
        ),
        w.onward("stock"),
    )


def parts(app: Workspace) -> w.Parts:
    """Return what fills the screen."""
    return {
        "data_outcome": lambda: app.report_on(add_files, add_example),
        "data_files": lambda: _files(app),
        "data_problems": lambda: TagList(*map(problem, app.reading().check.problems)),
        "data_form": lambda: w.entries(filter(None, [app.reading().species_field])),
        "data_reading": lambda: app.background.result("data", _reading, app.reading()),
    }


def _files(app: Workspace) -> TagChild:
    files = [
        tags.li(tags.span(each), w.button(f"Leave out {Path(each).name}", leave_out, each))
        for each in app.choices.files
    ]
    answers = [
        tags.li(
            tags.span(f"Your answer: {each.meaning}"), w.button("Take it back", take_back, str(i))
        )
        for i, each in enumerate(app.choices.answers)
    ]
    return tags.ul(*files, *answers, class_="plain")


def _reading(reading: data.FileReading) -> TagChild:
    if not reading.files:
        return None
    shown: list[TagChild] = [w.warnings(reading.check.warnings)]
    if reading.loaded and (found := reading.data):
        figure = figures.data_figure(found, reading.loaded.length_unit)
        series = {
            name: ["" if np.isnan(each) else f"{each:.10g}" for each in values]
            for name, values in figures.series_of(found).items()
        }
        by_year = w.table(pd.DataFrame({"Year": found.years} | series), "The numbers by year")
        shown += [
            w.picture(figure, "The data, as they were read."),
            w.folded("The numbers", by_year),
        ]
    for each in reading.check.tables:
        columns = w.table(in_brief(each.columns), f"The columns of {each.name}")
        shown += [tags.h3(Path(each.name).name), tags.p(each.summary), columns]
    command = data.command("check", *reading.files, settings=reading.settings)
    return TagList(*shown, w.repeated_by(command))


def uploaded(listing: str) -> dict[str, bytes]:
    """Return the files of an upload by name, from the session's list of them."""
    return {name: read_bytes(Path(path)) for name, path in json.loads(listing)}


def add_files(app: Workspace, listing: str) -> None:
    """Keep and use the files that were uploaded."""
    app.choose(data.with_files(app.choices, uploaded(listing)))


def add_example(app: Workspace, name: str) -> None:
    """Use a shipped example."""
    if name not in data.examples():
        raise InputError(f'There is no example "{name}".')
    app.choose(data.with_example(app.choices, name))


def leave_out(app: Workspace, name: str) -> None:
    """Stop using a file. It stays in the folder, as earlier studies may name it."""
    app.choose(data.with_only(app.choices, (each for each in app.choices.files if each != name)))


def take_back(app: Workspace, position: str) -> None:
    """Forget an answer."""
    kept = tuple(each for i, each in enumerate(app.choices.answers) if str(i) != position)
    app.choose(attrs.evolve(app.choices, answers=kept))


ACTIONS = (add_example, leave_out, take_back)
UPLOADS = {"data_upload": add_files}
