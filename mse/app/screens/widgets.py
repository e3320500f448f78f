"""The elements that the screens share. All text goes through htmltools, which escapes it.

Fields hold no values here. `app.js` fills them in, so that a form is not redrawn as it is used.
"""

import hashlib
from collections.abc import Callable, Iterable
from urllib.parse import quote

import attrs
import pandas as pd
from htmltools import Tag, TagAttrs, TagChild, TagList, tags
from matplotlib.figure import Figure
from shiny import ui

from mse.app.figures import address_of
from mse.app.work.fields import YES, Field, FormError, shown
from mse.app.work.folder import Answered, Saved
from mse.app.work.workspace import Action, Workspace
from mse.file_formats.questions import QuestionError
from mse.utils.errors import InputError
from mse.utils.warnings import grouped

Parts = dict[str, Callable[[], TagChild]]


def id_of(text: str) -> str:
    """Return an id that is the same for the same text, whatever characters that has."""
    return "e" + hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]


def part(name: str, is_announced: bool = False) -> Tag:
    """Return the place for one of a screen's parts."""
    return ui.output_ui(name, **({"aria-live": "polite"} if is_announced else {}))  # type: ignore[arg-type]


def _control(field: Field) -> TagAttrs:
    own = id_of(field.key)
    return {
        "id": own,
        "data-key": field.key,
        "data-first": field.first,
        "data-shiny-no-bind-input": "",
        "aria-describedby": f"{own}-error {own}-help",
    }


def _notes(field: Field) -> TagList:
    own = id_of(field.key)
    return TagList(
        tags.div(id=f"{own}-error", class_="mistake", role="alert"),
        tags.div(field.help, id=f"{own}-help", class_="help"),
    )


def entry(field: Field) -> Tag:
    """Return a field with its label, its help and a place for its mistake."""
    if field.choices:
        options = (tags.option(label, value=text) for text, label in field.choices)
        control = tags.select(_control(field), *options, class_="form-select")
    else:
        control = tags.input(
            _control(field),
            type="text",
            placeholder=field.hint,
            autocomplete="off",
            class_="form-control",
        )
    label = tags.label(field.label, for_=id_of(field.key))
    return tags.div(label, control, _notes(field), class_="field")


def entries(fields: Iterable[Field]) -> Tag:
    """Return some fields in a grid."""
    return tags.div(*map(entry, fields), class_="fields")


def tick(field: Field, *when_ticked: TagChild) -> Tag:
    """Return a tick box, and what it shows while it is ticked."""
    box = tags.input(_control(field), type="checkbox", value=YES, class_="form-check-input")
    more = tags.div(*when_ticked, class_="when-ticked")
    return tags.div(tags.label(box, field.label), _notes(field), more, class_="tick")


def folded(summary: str, *contents: TagChild, key: str = "") -> Tag:
    """Return what is shown on request. `key` tells it from others with the same summary."""
    return tags.details(tags.summary(summary), *contents, id=id_of(f"folded {summary} {key}"))


def button(label: str, action: Action, argument: str = "", is_main: bool = False) -> Tag:
    """Return a button that asks for an action."""
    return tags.button(
        label,
        {"data-action": action.__name__, "data-argument": argument},
        id=id_of(f"{action.__name__} {argument}"),
        type="button",
        class_=f"btn {'btn-primary' if is_main else 'btn-outline-primary btn-sm'}",
    )


def onward(screen: str) -> Tag:
    """Return the button to the next screen."""
    label = f"Next: {screen.capitalize()}"
    return tags.p(
        tags.button(label, {"data-go": screen}, type="button", class_="btn btn-primary"),
        class_="onward",
    )


def table(frame: pd.DataFrame, label: str) -> Tag:
    """Return a table of texts, which the keyboard can scroll."""
    head = tags.tr(*(tags.th(str(each), scope="col") for each in frame.columns))
    rows = frame.fillna("").itertuples(index=False)
    body = (tags.tr(*(tags.td(str(cell)) for cell in row)) for row in rows)
    whole = tags.table(tags.thead(head), tags.tbody(*body), class_="table table-sm")
    return tags.div(whole, {"aria-label": label}, class_="scroll", tabindex="0", role="region")


def picture(figure: Figure | None, description: str) -> Tag | None:
    """Return a figure as an image."""
    return tags.img(src=address_of(figure), alt=description, class_="plot") if figure else None


def warnings(found: Iterable[str]) -> TagList:
    """Return each kind of warning once."""
    return TagList(*(tags.p(str(each), class_="caution") for each in grouped(found)))


def repeated_by(command: str) -> Tag:
    """Return the command that does the same in a terminal."""
    return tags.p("In a terminal, from this folder: ", tags.code(command), class_="command")


def link(label: str, path: str) -> Tag:
    """Return a link that opens a report, or saves another result."""
    return tags.a(
        label, href=f"files/{quote(path)}", target="_blank" if path.endswith(".html") else None
    )


def report(saved: Saved, title: str, version: object = "") -> TagList:
    """Return a report within the page. A new `version` has it loaded again."""
    page = f"{saved.folder}/report.html"
    return TagList(
        repeated_by(saved.command),
        tags.p(f"Saved in {saved.folder}. ", link("Open it in its own tab", page), "."),
        tags.iframe(src=f"files/{quote(page)}?{version}", title=title, sandbox="allow-scripts"),
    )


# A page sends back only an answer's id, so that it cannot make up settings.
_offered: dict[str, Answered] = {}


def problem(error: InputError | OSError) -> Tag:
    """Return a refusal, with its answers if it is a question."""
    if not isinstance(error, QuestionError):
        text = str(error).removeprefix("scenario: ")
        if isinstance(error, FormError):
            text = f"Mend the marked field{'s' * (len(error.errors) > 1)}. {text}"
        return tags.p(text, class_="problem")
    buttons = []
    for each in error.answers:
        settings = {key.removeprefix("data."): value for key, value in each.settings.items()}
        values = ", ".join(f"{key.rpartition('.')[2]}: {shown(v)}" for key, v in settings.items())
        words = each.meaning.removeprefix("if ").removeprefix("to ")
        label = f"{words[:1].upper()}{words[1:]} ({values})"
        _offered[name := id_of(f"{error.question} {each}")] = Answered(
            error.question, label, settings
        )
        buttons.append(tags.li(button(label, answer, name)))
    return tags.div(tags.p(error.question), tags.ul(*buttons), class_="question")


def answer(app: Workspace, name: str) -> None:
    """Take one of the answers that were offered."""
    if (chosen := _offered.get(name)) and chosen not in app.choices.answers:
        app.choose(attrs.evolve(app.choices, answers=(*app.choices.answers, chosen)))


ACTIONS = (answer,)
