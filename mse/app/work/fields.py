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
from mse.utils.parsing import Table, convert, members, option_types, parse_assignments

YES, NO = "yes", "no"
# A comma alone does not part a list, as 0,2 may be one number.
_BETWEEN = re.compile(r",\s+|\s+to\s+|\s*;\s*")


@attrs.frozen
class Field:
    """One entry of a form. `key` names its text among the choices, and `place` its setting.

    An empty field gives `preset`, if there is one, and shows `hint`. A menu has `choices`, each a
    text and its label, and starts at `first`, as does a tick box. `read` turns text into a value.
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
        """Return what the field holds. A choice that is no longer offered is forgotten."""
        text = values.get(self.key, self.first).strip()
        return self.first if self.choices and text not in dict(self.choices) else text

    def is_ticked(self, values: Mapping[str, str]) -> bool:
        """Say whether a tick box is ticked."""
        return self.text(values) == YES


class FormError(InputError):
    """Mistakes in a form, by the key of the field that each belongs beside."""

    def __init__(self, errors: Mapping[str, str]) -> None:
        super().__init__(" ".join(errors.values()))
        self.errors = dict(errors)


def tick_box(key: str, label: str, is_ticked: bool, help: str = "") -> Field:
    """Return a field that is ticked or not."""
    choices = ((YES, YES), (NO, NO))
    return Field(key, label, help, "", choices, YES if is_ticked else NO)


def gist_of(cls: type) -> str:
    """Return the first paragraph of a component's help."""
    return " ".join(help_of(cls).split("\n\n")[0].split())


def typed(kind: Any, check: Callable[[Any], object] = lambda _: None) -> Callable[[str], Any]:
    """Return what reads a text as a scenario would hold a value of some type."""

    def one(text: str) -> Any:
        return parse_assignments([f"value={text}"])["value"]

    def read(text: str) -> Any:
        refusals = []
        for value in (one(text), [one(each) for each in _BETWEEN.split(text)], text):
            try:
                converted = convert(value, kind, "")
            except OptionError as error:
                refusals.append(error)
            else:
                check(converted)
                return value
        cure = " Write decimals with a point." * bool(re.search(r"\d,\d", text))
        raise OptionError("", refusals[0].problem + cure)

    return read


def shown(value: object) -> str:
    """Return a value as it would be typed in a field."""
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if isinstance(value, str) else as_toml(value)


def option_fields(
    cls: type, place: str, presets: Mapping[str, Any] = {}, leave_out: Collection[str] = ()
) -> Iterator[Field]:
    """Yield a field for each option of a class, and for each limit if it is a rule."""
    words = {each.key: each for each in catalogue.component_topic(cls).options}
    for owner in (cls, Limits) if hasattr(cls, "advise") else (cls,):
        for attribute in filter(is_option, attrs.fields(owner)):
            name = attribute.alias
            if (option := words.pop(name, None)) and name not in leave_out:
                kind, preset = option_types(owner)[name], presets.get(name)
                hint = option.default.strip('"') if preset is None else shown(preset)
                choices = _choices(kind, hint)
                valid = "" if choices else f" {option.valid[:1].upper()}{option.valid[1:]}."
                yield Field(
                    f"{place}.{name}" if place else name,
                    name,
                    option.help + valid,
                    "" if hint == "none" else hint,
                    choices,
                    preset=preset,
                    read=typed(kind, _range_of(attribute)),
                )


def _range_of(attribute: "attrs.Attribute[Any]") -> Callable[[Any], object]:
    # A plug-in's own validator may need the whole component, so it waits for the study's check.
    validator: Any = attribute.validator if "valid" in attribute.metadata else None
    return lambda value: validator and validator(None, attribute, value)


def _choices(kind: Any, default: str) -> tuple[tuple[str, str], ...]:
    kinds = [each for each in members(kind) if each is not NoneType]
    if not all(each is bool or get_origin(each) is Literal for each in kinds):
        return ()
    texts = [shown(value) for each in kinds for value in get_args(each) or (True, False)]
    usual = "not set" if default == "none" else default
    return (("", usual), *((each, each) for each in texts if each != usual))


def read_fields(fields: Iterable[Field], values: Mapping[str, str]) -> Table:
    """Return the settings that some fields hold, by place, or raise all their mistakes."""
    settings, errors = {}, {}
    for field in fields:
        try:
            if text := field.text(values):
                settings[field.place] = field.read(text)
            elif field.preset is not None:
                settings[field.place] = field.preset
        except InputError as error:
            errors[field.key] = f"{field.label}: {getattr(error, 'problem', error)}"
    if errors:
        raise FormError(errors)
    return settings


def beside_its_field(error: InputError, fields: Iterable[Field]) -> InputError:
    """Return a mistake as that of the field whose place it names most nearly, if there is one."""
    message = str(error)
    for field in sorted(fields, key=lambda each: -len(each.place)):
        if found := re.search(rf"(?:^|: ){re.escape(field.place)}(:|\.(?=\S+: ))", message):
            return FormError({field.key: f"{field.label}: {message[found.end() :].strip()}"})
        if re.search(flag := rf"--set {re.escape(field.place)}=", message):
            return FormError({field.key: re.sub(flag, f"{field.label} = ", message)})
    return error


def within_place(settings: Table, place: str) -> Table:
    """Return the settings under a place, by the rest of their keys."""
    lead = f"{place}."
    return {key.removeprefix(lead): v for key, v in settings.items() if key.startswith(lead)}
