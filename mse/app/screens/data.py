"""Data: the files, and how each was read."""

import json
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
from htmltools import TagChild, TagList, tags
from shiny import ui

from mse.app import figures
from mse.app.screens import widgets
from mse.app.work import data
from mse.app.work.commands import command
from mse.app.work.workspace import Workspace
from mse.core.data import Data
from mse.data_files.describe import in_brief
from mse.utils.errors import InputError
from mse.utils.files import read_bytes


def layout(app: Workspace) -> TagList:
    """Return the screen, with an empty place for each of its parts."""
    examples = (
        tags.li(widgets.button(title, add_example, name)) for name, title in data.examples().items()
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
        widgets.folded("Or take an example", tags.ul(*examples, class_="plain")),
        widgets.part("data_outcome", is_announced=True),
        widgets.part("data_files"),
        widgets.part("data_problems", is_announced=True),
        widgets.part("data_form"),
        widgets.part("data_reading"),
        widgets.folded(
            "The reader's settings",
            tags.p("Use one only where a message names it, as in --set sheet=2."),
            widgets.entries(data.READER_FIELDS),
        ),
        widgets.onward("stock"),
    )


def parts(app: Workspace) -> widgets.Parts:
    """Return the function that draws each part of the screen."""
    return {
        "data_outcome": lambda: app.report_on(add_files, add_example),
        "data_files": lambda: _files(app),
        "data_problems": lambda: TagList(*map(widgets.problem, app.reading().check.problems)),
        "data_form": lambda: _species_menu(app),
        "data_reading": lambda: app.background.result("data", _reading, app.reading()),
    }


def _files(app: Workspace) -> TagChild:
    """Draw the files in use and the answers given, each with a button that drops it."""
    items = []
    for file in app.choices.files:
        button = widgets.button(f"Leave out {Path(file).name}", leave_out, file)
        items.append(tags.li(tags.span(file), button))
    for index, answer in enumerate(app.choices.answers):
        button = widgets.button("Take it back", take_back, str(index))
        items.append(tags.li(tags.span(f"Your answer: {answer.meaning}"), button))
    return tags.ul(*items, class_="plain")


def _species_menu(app: Workspace) -> TagChild:
    menu = app.reading().species_field
    return widgets.entries([menu] if menu else [])


def _reading(reading: data.FileReading) -> TagChild:
    """Draw the reader's warnings, the data, and what each column was taken for."""
    if not reading.files:
        return None
    contents: list[TagChild] = [widgets.warnings(reading.check.warnings)]
    if reading.data:
        figure = figures.data_figure(reading.data, reading.length_unit)
        contents += [
            widgets.picture(figure, "The data, as they were read."),
            widgets.folded("The numbers", _numbers_by_year(reading.data)),
        ]
    for table in reading.check.tables:
        columns = widgets.table(in_brief(table.columns), f"The columns of {table.name}")
        contents += [tags.h3(Path(table.name).name), tags.p(table.summary), columns]
    repeat = command("check", *reading.files, settings=reading.settings)
    return TagList(*contents, widgets.repeated_by(repeat))


def _numbers_by_year(stock_data: Data) -> TagChild:
    columns = {
        heading: ["" if np.isnan(value) else f"{value:.10g}" for value in series]
        for heading, series in figures.series_of(stock_data).items()
    }
    frame = pd.DataFrame({"Year": stock_data.years} | columns)
    return widgets.table(frame, "The numbers by year")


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
    others = [file for file in app.choices.files if file != name]
    app.choose(data.with_only(app.choices, others))


def take_back(app: Workspace, position: str) -> None:
    """Forget an answer."""
    answers = enumerate(app.choices.answers)
    kept = tuple(answer for index, answer in answers if str(index) != position)
    app.choose(attrs.evolve(app.choices, answers=kept))


ACTIONS = (add_example, leave_out, take_back)
UPLOADS = {"data_upload": add_files}
