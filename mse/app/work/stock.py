"""The stock's form, and the settings that it gives to an assessment and to a study.

What is typed is in the unit of the files' lengths, and is kept for that unit and their species.
"""

from typing import NamedTuple

import attrs

from mse.app.work.data import FileReading
from mse.app.work.fields import (
    Field,
    beside_its_field,
    option_fields,
    read_fields,
    shown,
    typed,
    within_place,
)
from mse.app.work.folder import Choices
from mse.biology.fishery import Fishery, Selectivity
from mse.biology.life_history import LifeHistory
from mse.biology.recruitment import Recruitment
from mse.biology.species import Species, shipped_species
from mse.conditioning.observed_data import DataOptions
from mse.data_files.contents import MM_IN
from mse.data_files.read_data import unstated
from mse.data_files.units import LENGTH_NAMES, check_lengths, in_unit
from mse.scenario.merging import quoted
from mse.simulation.history import History
from mse.utils.errors import InputError, OptionError
from mse.utils.formatting import loosely
from mse.utils.parsing import Table, option_types, within

# The labels of the form's first two groups. The rest of the life history is in a third.
_LIFE_LABELS = {
    "linf": "Asymptotic length, linf ({unit})",
    "k": "Growth coefficient, k (per year)",
    "m": "Natural mortality, M (per year)",
    "l50": "Length at 50% maturity ({unit})",
    "l95": "Length at 95% maturity ({unit})",
    "t0": "Age at zero length, t0 (years)",
    "max_age": "Maximum age (years)",
    "weight_a": "Weight of a fish of unit length, a (kg)",
}
_FISHERY_LABELS = {
    "lc": "Length at first capture, lc ({unit})",
    "min_length": "Size limit ({unit})",
    "steepness": "Steepness",
    "depletion": "Today's biomass, over the unfished",
    "catch_unit": "Unit of the catches",
}
# Options that the app treats otherwise than a scenario does, so their usual help would mislead.
_HELP = {
    "lc": "The gear takes every fish from this length. Leave it empty to have a study estimate "
    "the gear from your lengths. Above 0.",
    "steepness": "Of recruitment. A number, or a range such as 0.6 to 0.9.",
    "depletion": "A range such as 0.2 to 0.5. Needed if there is no index and no sample.",
}
_LIFE = option_types(LifeHistory)
_OPTIONS_BY_CLASS: dict[type, tuple[str, ...]] = {
    LifeHistory: tuple(_LIFE),
    Fishery: ("min_length",),
    Recruitment: ("steepness",),
    History: ("depletion",),
    DataOptions: ("catch_unit",),
}
_MAY_BE_A_RANGE = ("steepness", "depletion")
_LENGTHS = (*LENGTH_NAMES, "min_length")
_WITH_A_UNIT = (*_LENGTHS, "weight_a")
_NO_UNIT = "unit of your lengths"


@attrs.frozen
class StockForm:
    """The menu of species, and the fields in three groups."""

    species: Field
    life: tuple[Field, ...]
    fishery: tuple[Field, ...]
    more: tuple[Field, ...]

    @property
    def entries(self) -> tuple[Field, ...]:
        """All the fields but the menu of species."""
        return (*self.life, *self.fishery, *self.more)


@attrs.frozen(eq=False, kw_only=True)
class StockChoices:
    """A life history, any gear that is known, and the settings of `mse assess` and `mse new`."""

    name: str
    life: LifeHistory
    gears: dict[str, Selectivity]
    min_length: float | None
    unit: str
    warnings: tuple[str, ...]
    to_assess: Table
    to_study: Table

    def __str__(self) -> str:
        life = self.life
        values = {
            "linf": life.linf,
            "k": life.k,
            "M": life.m,
            "length at maturity": life.l50,
            "lc": life.lc,
        }
        given = ", ".join(f"{label} {value:.4g}" for label, value in values.items() if value)
        text = f"{self.name or 'The stock'}: {given or 'no life history is given'}."
        if self.unit != _NO_UNIT:
            text += f" Lengths are in {self.unit}."
        return text


class _Defaults(NamedTuple):
    """Any shipped species, the life history before the user's own values, and its unit."""

    species: Species | None
    life: LifeHistory
    unit: str


def form_of(choices: Choices, reading: FileReading) -> StockForm:
    """Return the form, whose hints are the species' values or the files'."""
    defaults = _defaults(choices, reading)
    known: Table = {}
    if reading.loaded and not defaults.species:
        known |= reading.loaded.biology
    known |= {name: value for name, value in defaults.life.given().items() if name != "lc"}

    fields = {}
    for cls, names in _OPTIONS_BY_CLASS.items():
        for field in option_fields(cls, "stock"):
            if field.label in names:
                fields[field.label] = _stock_field(field, reading, defaults.unit, known)
    life = tuple(fields.pop(name) for name in _LIFE_LABELS)
    fishery = tuple(fields.pop(name) for name in _FISHERY_LABELS)
    return StockForm(_species_menu(reading), life, fishery, tuple(fields.values()))


def stock_of(choices: Choices, reading: FileReading) -> StockChoices:
    """Return the stock that the form describes, or raise its mistakes."""
    reading.refuse_problems()
    form = form_of(choices, reading)
    defaults = _defaults(choices, reading)
    entered = within_place(read_fields(form.entries, choices.values), "stock")
    life = _life_history(form, defaults, entered, reading)
    species = defaults.species

    warnings: list[str] = []
    if reading.data:
        is_mm_assumed = species is not None and not reading.length_unit
        warnings += check_lengths(attrs.evolve(reading.data, life_history=life), is_mm_assumed)

    file_settings = reading.settings_with_species
    assessed_keys = (*_LIFE, "min_length")
    to_assess = file_settings | {key: entered[key] for key in entered if key in assessed_keys}
    to_study = entered | {f"data.{key}": value for key, value in file_settings.items()}
    if not reading.files:
        to_study.pop("catch_unit", None)
    gears = {"Caught": Selectivity(lc=life.lc)} if life.lc else {}
    min_length = entered.get("min_length")

    if species:
        name = form.species.text(choices.values)
        mm_in_unit = MM_IN[defaults.unit]
        if reading.species_field:
            to_assess[f"stocks.{quoted(reading.species)}.species"] = name
        else:
            to_assess["species"] = name
        to_study |= _in_mm(entered, mm_in_unit, life.weight_b) | {"species": name}
        if not gears:
            gears = _published_gear(species, mm_in_unit)
        if min_length is None:
            min_length = species.fishery.get("min_length", 0) / mm_in_unit

    return StockChoices(
        name=species.name if species else reading.species,
        life=life,
        gears=gears,
        min_length=min_length,
        unit=defaults.unit,
        warnings=tuple(warnings),
        to_assess=to_assess,
        to_study=to_study,
    )


def with_unit(choices: Choices, reading: FileReading) -> Choices:
    """Give the unit, once it is known, to the lengths that were typed without one."""
    unit = _defaults(choices, reading).unit
    if unit == _NO_UNIT:
        return choices
    values = dict(choices.values)
    for name in _WITH_A_UNIT:
        text = values.pop(_key(name, reading, _NO_UNIT), "")
        if text:
            values[_key(name, reading, unit)] = text
    return attrs.evolve(choices, values=values)


def _defaults(choices: Choices, reading: FileReading) -> _Defaults:
    """Return the chosen species' life history, or else whatever the files state."""
    species = shipped_species().get(_species_menu(reading).text(choices.values))
    if species:
        unit = reading.length_unit or "mm"
        return _Defaults(species, in_unit(species.life_history, unit), unit)
    stated = reading.loaded.biology if reading.loaded else {}
    life = LifeHistory().changed({name: value for name, value in stated.items() if name in _LIFE})
    return _Defaults(None, life, reading.length_unit or _NO_UNIT)


def _species_menu(reading: FileReading) -> Field:
    labels = {name: f"{entry.name}; {entry.source}" for name, entry in shipped_species().items()}
    # `mse assess` gives a species in the files the shipped life history of its name, so the menu
    # then offers no other.
    choices = {name: labels[name] for name in labels if loosely(name) == loosely(reading.species)}
    if not choices:
        choices = {"": "None: I will type the life history"} | labels
    return Field(
        _key("species", reading, ""),
        "Species",
        "What you type below takes the place of its values.",
        choices=tuple(choices.items()),
        first=next(iter(choices)),
    )


def _key(name: str, reading: FileReading, unit: str) -> str:
    """Return the key for a field's text, such that it never serves another species or unit."""
    key = f"stock.{name}"
    if reading.species_field and reading.species:
        key += f" of {reading.species}"
    if name in _WITH_A_UNIT and unit != _NO_UNIT:
        key += f" in {unit}"
    return key


def _stock_field(field: Field, reading: FileReading, unit: str, known: Table) -> Field:
    """Return an option's field with the key, label, help and hint that it has in this form."""
    name = field.label
    labels = _LIFE_LABELS | _FISHERY_LABELS
    if name in labels:
        label = labels[name].format(unit=unit)
    elif name in LENGTH_NAMES:
        label = f"{name} ({unit})"
    else:
        label = name

    if name in known:
        hint = _rounded(known[name])
    elif name in _HELP:
        hint = ""
    else:
        hint = field.hint

    return attrs.evolve(
        field,
        key=_key(name, reading, unit),
        label=label,
        help=_HELP.get(name, field.help),
        hint=hint,
        read=_Range(field) if name in _MAY_BE_A_RANGE else field.read,
    )


def _rounded(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else shown(value)


@attrs.frozen
class _Range:
    """Reads one value of a field, or the two ends of a range as a uniform distribution."""

    field: Field

    def __call__(self, text: str) -> object:
        ends = typed(float | tuple[float, float])(text)
        if not isinstance(ends, list):
            return self.field.read(text)
        low, high = (self.field.read(str(end)) for end in ends)
        if low >= high:
            raise OptionError("", f"must give the lower end first, as in {high:g} to {low:g}.")
        return {"uniform": [low, high]}


def _life_history(
    form: StockForm, defaults: _Defaults, entered: Table, reading: FileReading
) -> LifeHistory:
    """Return the default life history with the files' lc, and then what the user entered."""
    changes = {name: value for name, value in entered.items() if name in _LIFE}
    life = defaults.life
    if not defaults.species:
        life = LifeHistory().changed(unstated(life.given(), changes))
    lc_in_files = reading.data.life_history.lc if reading.data else None
    try:
        return within("stock", lambda: life.changed({"lc": lc_in_files} | changes))
    except InputError as error:
        raise beside_its_field(error, form.entries) from None


def _published_gear(species: Species, mm_in_unit: float) -> dict[str, Selectivity]:
    """Return any selectivity that a species' paper gives, by its label, in the files' unit."""
    in_mm = species.fishery.get("selectivity")
    if not in_mm:
        return {}
    # at_linf is a share, and the others are lengths.
    scaled = {
        key: value if key == "at_linf" else value / mm_in_unit for key, value in in_mm.items()
    }
    return {"Caught, in the paper's fishery": Selectivity(**scaled)}


def _in_mm(entered: Table, mm_in_unit: float, weight_b: float) -> Table:
    """Return the entered lengths and weight_a in mm, as a study of a shipped species has them."""
    scaled = {key: value * mm_in_unit for key, value in entered.items() if key in _LENGTHS}
    if "weight_a" in entered:
        scaled["weight_a"] = entered["weight_a"] / mm_in_unit**weight_b
    # Twelve digits keep rounding errors out of the scenario's text.
    return {key: float(f"{value:.12g}") for key, value in scaled.items()}
