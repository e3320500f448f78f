"""The stock's form, and the settings that it gives to an assessment and to a study.

What is typed is in the unit of the files' lengths, and is kept for that unit and their species.
"""

from collections.abc import Iterator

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

_LABELS = {
    "linf": "Asymptotic length, linf ({unit})",
    "k": "Growth coefficient, k (per year)",
    "m": "Natural mortality, M (per year)",
    "l50": "Length at 50% maturity ({unit})",
    "l95": "Length at 95% maturity ({unit})",
    "t0": "Age at zero length, t0 (years)",
    "max_age": "Maximum age (years)",
    "weight_a": "Weight of a fish of unit length, a (kg)",
    "lc": "Length at first capture, lc ({unit})",
    "min_length": "Size limit ({unit})",
    "steepness": "Steepness",
    "depletion": "Today's biomass, over the unfished",
    "catch_unit": "Unit of the catches",
}
_HELP = {
    "lc": "The gear takes every fish from this length. Leave it empty to have a study estimate "
    "the gear from your lengths. Above 0.",
    "steepness": "Of recruitment. A number, or a range such as 0.6 to 0.9.",
    "depletion": "A range such as 0.2 to 0.5. Needed if there is no index and no sample.",
}
_LIFE = option_types(LifeHistory)
_LENGTHS = (*LENGTH_NAMES, "min_length")
_WITH_A_UNIT, _NO_UNIT = (*_LENGTHS, "weight_a"), "unit of your lengths"


@attrs.frozen
class StockForm:
    """The menu of species, and the fields in three groups."""

    species: Field
    life: tuple[Field, ...]
    fishery: tuple[Field, ...]
    more: tuple[Field, ...]

    @property
    def entries(self) -> tuple[Field, ...]:
        """All but the menu."""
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
        names = {"linf": "linf", "k": "k", "m": "M", "l50": "length at maturity", "lc": "lc"}
        values = {label: getattr(self.life, name) for name, label in names.items()}
        given = ", ".join(f"{label} {each:.4g}" for label, each in values.items() if each)
        unit = f" Lengths are in {self.unit}." * (self.unit != _NO_UNIT)
        return f"{self.name or 'The stock'}: {given or 'no life history is given'}.{unit}"


def _menu(reading: FileReading) -> Field:
    known = shipped_species()
    choices = [(name, f"{each.name}; {each.source}") for name, each in known.items()]
    # `mse assess` gives a species in the files the shipped life history of its name.
    same = [each for each in choices if loosely(each[0]) == loosely(reading.species)]
    choices = same or [("", "None: I will type the life history"), *choices]
    help = "What you type below takes the place of its values."
    key = _key("species", reading, "")
    return Field(key, "Species", help, choices=tuple(choices), first=choices[0][0])


def _key(name: str, reading: FileReading, unit: str) -> str:
    """Return where a field's text is kept, so that it never serves another species or unit."""
    species = reading.species if reading.species_field else ""
    is_length = name in _WITH_A_UNIT and unit != _NO_UNIT
    return f"stock.{name}" + f" of {species}" * bool(species) + f" in {unit}" * is_length


def with_unit(choices: Choices, reading: FileReading) -> Choices:
    """Give the unit, once it is known, to the lengths that were typed without one."""
    values, unit = dict(choices.values), _base(choices, reading)[2]
    for name in _WITH_A_UNIT if unit != _NO_UNIT else ():
        if text := values.pop(_key(name, reading, _NO_UNIT), ""):
            values[_key(name, reading, unit)] = text
    return attrs.evolve(choices, values=values)


def _base(choices: Choices, reading: FileReading) -> tuple[Species | None, LifeHistory, str]:
    """Return any species, the life history before the user's own values, and its unit."""
    species = shipped_species().get(_menu(reading).text(choices.values))
    unit = reading.loaded and reading.loaded.length_unit
    if species:
        return species, in_unit(species.life_history, unit or "mm"), unit or "mm"
    stated = reading.loaded.biology if reading.loaded else {}
    life = LifeHistory().changed({key: each for key, each in stated.items() if key in _LIFE})
    return None, life, unit or _NO_UNIT


def form_of(choices: Choices, reading: FileReading) -> StockForm:
    """Return the form, whose hints are the species' values or the files'."""
    species, life, unit = _base(choices, reading)
    known = dict(reading.loaded.biology) if reading.loaded and not species else {}
    known |= {key: each for key, each in life.given().items() if key != "lc"}
    fields = {}
    for cls, names in (
        (LifeHistory, _LIFE),
        (Fishery, ["min_length"]),
        (Recruitment, ["steepness"]),
        (History, ["depletion"]),
        (DataOptions, ["catch_unit"]),
    ):
        for field in (each for each in option_fields(cls, "stock") if each.label in names):
            name = field.label
            usual = f"{name} ({{unit}})" if name in LENGTH_NAMES else name
            fields[name] = attrs.evolve(
                field,
                key=_key(name, reading, unit),
                label=_LABELS.get(name, usual).format(unit=unit),
                help=_HELP.get(name, field.help),
                hint=_rounded(known[name])
                if name in known
                else ""
                if name in _HELP
                else field.hint,
                read=_Range(field) if name in ("steepness", "depletion") else field.read,
            )

    def group(names: list[str]) -> Iterator[Field]:
        return (fields.pop(name) for name in names)

    labelled = list(_LABELS)
    main, fishery = tuple(group(labelled[:8])), tuple(group(labelled[8:]))
    return StockForm(_menu(reading), main, fishery, tuple(fields.values()))


def _rounded(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else shown(value)


@attrs.frozen
class _Range:
    """Reads one value of a field, or the two ends of a range of them."""

    field: Field

    def __call__(self, text: str) -> object:
        ends = typed(float | tuple[float, float])(text)
        if not isinstance(ends, list):
            return self.field.read(text)
        low, high = (self.field.read(str(each)) for each in ends)
        if low >= high:
            raise OptionError("", f"must give the lower end first, as in {high:g} to {low:g}.")
        return {"uniform": [low, high]}


def stock_of(choices: Choices, reading: FileReading) -> StockChoices:
    """Return the stock that the form describes, or raise its mistakes."""
    reading.refuse_problems()
    form, (species, base, unit) = form_of(choices, reading), _base(choices, reading)
    given = within_place(read_fields(form.entries, choices.values), "stock")
    own = {key: each for key, each in given.items() if key in _LIFE}
    if not species:
        base = LifeHistory().changed(unstated(base.given(), own))
    data = reading.data
    stated = data.life_history.lc if data else None
    try:
        life = within("stock", lambda: base.changed({"lc": stated} | own))
    except InputError as error:
        raise beside_its_field(error, form.entries) from None
    is_mm_assumed = bool(species and reading.loaded and not reading.loaded.length_unit)
    warnings = check_lengths(attrs.evolve(data, life_history=life), is_mm_assumed) if data else []
    several = reading.species_field is not None
    of_files = reading.settings | ({"species": reading.species} if several else {})
    to_assess = of_files | {k: each for k, each in given.items() if k in (*_LIFE, "min_length")}
    to_study = given | {f"data.{key}": each for key, each in of_files.items()}
    if not reading.files:
        to_study.pop("catch_unit", None)
    gears = {"Caught": Selectivity(lc=life.lc)} if life.lc else {}
    limit = given.get("min_length")
    if species:
        name, size = form.species.text(choices.values), MM_IN[unit]
        to_assess[f"stocks.{quoted(reading.species)}.species" if several else "species"] = name
        to_study |= _in_mm(given, size, life.weight_b) | {"species": name}
        if not gears and (gear := species.fishery.get("selectivity")):
            scaled = {k: each if k == "at_linf" else each / size for k, each in gear.items()}
            gears["Caught, in the paper's fishery"] = Selectivity(**scaled)
        limit = species.fishery.get("min_length", 0) / size if limit is None else limit
    return StockChoices(
        name=species.name if species else reading.species,
        life=life,
        gears=gears,
        min_length=limit,
        unit=unit,
        warnings=tuple(warnings),
        to_assess=to_assess,
        to_study=to_study,
    )


def _in_mm(given: Table, size: float, weight_b: float) -> Table:
    """Return what was typed in a unit of `size` mm as a scenario that names a species has it."""
    scaled = {key: each * size for key, each in given.items() if key in _LENGTHS}
    scaled |= {"weight_a": given["weight_a"] / size**weight_b} if "weight_a" in given else {}
    return {key: float(f"{each:.12g}") for key, each in scaled.items()}
