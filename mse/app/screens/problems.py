"""Show why something cannot be done. A question of the reader's is answered by a button."""

import attrs
from htmltools import Tag, tags

from mse.app.screens.widgets import button, id_of
from mse.app.work.fields import FormError, shown
from mse.app.work.folder import Answered
from mse.app.work.workspace import Workspace
from mse.data_files.questions import QuestionError
from mse.utils.errors import InputError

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
        _offered[name := id_of(f"{error.problem} {each}")] = Answered(
            error.problem, label, settings
        )
        buttons.append(tags.li(button(label, answer, name)))
    return tags.div(tags.p(error.problem), tags.ul(*buttons), class_="question")


def answer(app: Workspace, name: str) -> None:
    """Take one of the answers that were offered."""
    if (chosen := _offered.get(name)) and chosen not in app.choices.answers:
        app.choose(attrs.evolve(app.choices, answers=(*app.choices.answers, chosen)))


ACTIONS = (answer,)
