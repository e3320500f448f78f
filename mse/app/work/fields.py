"""Forms without their look: fields made from components' options, and what was typed in them."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from types import NoneType
from typing import Any, Literal, get_args, get_origin

import attrs

from mse.api import catalogue
from mse.core.strategy import Limits
from mse.utils.errors import InputError, OptionError
from mse.utils.formatting import as_toml
from mse.utils.options import help_of, is_option
from mse.utils.parsing import Table, convert, join, members, option_types, parse_assignments

YES = "yes"
NO = "no"
# A comma alone does not separate the items of a list, as 0,2 may be one number.
_LIST_SEPARATOR = re.compile(r",\s+|\s+to\s+|\s*;\s*")
_DECIMAL_COMMA = re.compile(r"\d,\d")
_NO_DEFAULT = "none"  # how the catalogue writes a default of None


@attrs.frozen
class Field:
    """One entry of a form: a text box, a menu or a tick box.

    Attributes
    ----------
    key
        The name under which the field's text is stored among the user's choices.
    hint
        The grey text of an empty text box.
    choices
        A menu's entries, each the text that is stored and the label that is shown.
    first
        The field's text until the user changes it.
    preset
        The value that an empty field gives, if any.
    read
        Turns the field's text into a value, or raises `InputError`.
    place
        The dotted key of the setting that the field gives. By default, `key`.
    """

    key: str
    label: str
    help: str = ""
    hint: str = ""
    choices: tuple[tuple[str, str], ...] = ()
    first: str = ""
    preset: Any = None
    read: Callable[[str], Any] = attrs.field(default=str, eq=False)
    place: str = attrs.Factory(lambda self: self.key, takes_self=True)

    def text(self, values: Mapping[str, str]) -> str:
        """Return the field's text. A choice that the menu no longer offers is forgotten."""
        text = values.get(self.key, self.first).strip()
        if self.choices and text not in dict(self.choices):
            return self.first
        return text

    def is_ticked(self, values: Mapping[str, str]) -> bool:
        """Say whether a tick box is ticked."""
        return self.text(values) == YES


class FormError(InputError):
    """Mistakes in a form. `errors` has each message by the key of the field to be marked."""

    def __init__(self, errors: Mapping[str, str]) -> None:
        super().__init__(" ".join(errors.values()))
        self.errors = dict(errors)


def read_fields(fields: Iterable[Field], values: Mapping[str, str]) -> Table:
    """Return the settings that some fields hold, by place, or raise all their mistakes."""
    settings = {}
    errors = {}
    for field in fields:
        text = field.text(values)
        if text:
            try:
                settings[field.place] = field.read(text)
            except InputError as error:
                errors[field.key] = f"{field.label}: {error.problem}"
        elif field.preset is not None:
            settings[field.place] = field.preset
    if errors:
        raise FormError(errors)
    return settings


def beside_its_field(error: InputError, fields: Iterable[Field]) -> InputError:
    """Return an error as a `FormError` of the field that it is about, or unchanged if none is.

    The field is the one that gives the error's key, or a table around that key, or a setting that
    the error asks for. Of several, the innermost is marked.
    """
    innermost_first = sorted(fields, key=lambda field: -len(field.place))
    for field in innermost_first:
        if error.key == field.place:
            message = f"{field.label}: {error.problem}"
        elif error.key.startswith(f"{field.place}."):
            inner_key = error.key.removeprefix(f"{field.place}.")
            message = f"{field.label}: {inner_key}: {error.problem}"
        elif field.place in error.settings:
            # A form has no command line, so any flag for this setting is shown as the field.
            message = str(error).replace(f"--set {field.place}=", f"{field.label} = ")
        else:
            continue
        return FormError({field.key: message})
    return error


def within_place(settings: Table, place: str) -> Table:
    """Return the settings under a place, by the rest of their keys."""
    prefix = f"{place}."
    return {
        key.removeprefix(prefix): value for key, value in settings.items() if key.startswith(prefix)
    }


def tick_box(key: str, label: str, is_ticked: bool, help: str = "") -> Field:
    """Return a field that is ticked or not."""
    choices = ((YES, YES), (NO, NO))
    return Field(key, label, help, choices=choices, first=YES if is_ticked else NO)


def plain_choices(names: Iterable[str]) -> tuple[tuple[str, str], ...]:
    """Return the choices of a menu that shows each name as it is."""
    return tuple((name, name) for name in names)


def summary_of(cls: type) -> str:
    """Return the first paragraph of a component's help."""
    first_paragraph = help_of(cls).split("\n\n")[0]
    return " ".join(first_paragraph.split())


def typed(kind: Any, check: Callable[[Any], None] | None = None) -> Callable[[str], Any]:
    """Return a function that reads a field's text as a scenario's value of the type `kind`.

    The text is tried as one value, then as a list, and then as it stands. `check` may refuse the
    value once it has that type.
    """

    def read(text: str) -> Any:
        as_list = [_parse(item) for item in _LIST_SEPARATOR.split(text)]
        refusals = []
        for value in (_parse(text), as_list, text):
            try:
                converted = convert(value, kind, "")
            except OptionError as error:
                refusals.append(error)
                continue
            if check:
                check(converted)
            return value
        problem = refusals[0].problem
        if _DECIMAL_COMMA.search(text):
            problem += " Write decimals with a point."
        raise OptionError("", problem)

    return read


def _parse(text: str) -> Any:
    """Return a text as --set would read it."""
    return parse_assignments([f"value={text}"])["value"]


def shown(value: object) -> str:
    """Return a value as it would be typed in a field."""
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, str):
        return value
    return as_toml(value)


def option_fields(
    cls: type, place: str, presets: Mapping[str, Any] = {}, leave_out: Collection[str] = ()
) -> Iterator[Field]:
    """Yield a field for each option of a class, and for each limit on advice if it is a rule."""
    descriptions = {option.key: option for option in catalogue.component_topic(cls).options}
    owners: list[type] = [cls]
    if hasattr(cls, "advise"):
        owners.append(Limits)
    for owner in owners:
        for attribute in filter(is_option, attrs.fields(owner)):
            name = attribute.alias
            # Popped, so that a rule's own option hides a limit of the same name.
            option = descriptions.pop(name, None)
            if option is None or name in leave_out:
                continue
            kind = option_types(owner)[name]
            preset = presets.get(name)
            default = option.default.strip('"') if preset is None else shown(preset)
            choices = _menu_for(kind, default)
            help = option.help
            if not choices:
                help += f" {option.valid[:1].upper()}{option.valid[1:]}."
            yield Field(
                key=join(place, name),
                label=name,
                help=help,
                hint="" if default == _NO_DEFAULT else default,
                choices=choices,
                preset=preset,
                read=typed(kind, _range_check(attribute)),
            )


def _range_check(attribute: "attrs.Attribute[Any]") -> Callable[[Any], None] | None:
    """Return the check on the range of an option that was declared with `mse.option`."""
    validator: Any = attribute.validator
    # A plug-in's own validator may need the whole component, so it waits for the study's check.
    if validator is None or "valid" not in attribute.metadata:
        return None
    return lambda value: validator(None, attribute, value)


def _menu_for(kind: Any, default: str) -> tuple[tuple[str, str], ...]:
    """Return the choices for a type that has only a few values, the default first, or else none."""
    texts: list[str] = []
    for member in members(kind):
        if member is bool:
            texts += [shown(True), shown(False)]
        elif get_origin(member) is Literal:
            texts += [shown(value) for value in get_args(member)]
        elif member is not NoneType:
            return ()
    default_label = "not set" if default == _NO_DEFAULT else default
    others = [text for text in texts if text != default_label]
    return (("", default_label), *plain_choices(others))
