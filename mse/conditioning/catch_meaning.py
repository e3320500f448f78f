"""What a scenario makes of the files' catch: landings, or landings and dead discards together.

In the loop, a strategy's catch and its quota are the fish that the operating model lands. So on
files they are the landings too, and the discards are left to the model to make. Only if it cannot
make them are they counted in the catch, so that those deaths are not lost. A study and `mse advise`
both decide this here, and so agree.
"""

import math

import attrs
import numpy as np

from mse.biology.fishery import Fishery
from mse.core.data import Data
from mse.core.findings import spans
from mse.data_files.catch_parts import CatchParts
from mse.utils.errors import OptionError
from mse.utils.warnings import WarningText

LANDINGS = "landings"
REMOVALS = "landings and dead discards"
UNSTATED = "catch"
TO_MAKE_DISCARDS = "release_mortality, and a size limit or a retention by age"


@attrs.frozen(eq=False, kw_only=True)
class CatchMeaning:
    """What the catch of a scenario's data is of, and what the user is to be told of that.

    `dead_discards` are those of all fleets together that are kept apart from the catch, by year.
    `unstated_years` have a catch that may or may not include discards.
    """

    name: str = UNSTATED
    dead_discards: dict[int, float] = attrs.Factory(dict)
    unstated_years: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def makes_dead_discards(fishery: Fishery) -> bool:
    """Say whether any fleet releases fish before management, of which some die."""
    return any(fleet.makes_dead_discards for fleet in fishery.all_fleets)


def catch_meaning(
    data: Data, parts: CatchParts, fishery: Fishery, catch_is: str | None
) -> tuple[Data, CatchMeaning]:
    """Return the data with the catch that a strategy is to see, and what that catch is of.

    `data` and `parts` are as the files were read. `catch_is` is the option of [data].
    """
    if data.fleets:
        if catch_is == "removals":
            problem = "cannot be used with catches by fleet, whose dead discards are kept apart."
            raise OptionError("data.catch_is", f'"removals" {problem} Remove it.')
        has_own = any((fleet.dead_discards > 0).any() for fleet in data.fleets.values())
        # A total beside the fleets' own discards would count the same fish again.
        return data, _as_landings(data, {} if has_own else parts.discards, catch_is)

    is_model_discarding = makes_dead_discards(fishery)
    if catch_is == "removals":
        text = "Each catch, yield and advice is of landings and dead discards together."
        warning = WarningText(text, "discards-in-catch", "remark")
        return data, CatchMeaning(name=REMOVALS, warnings=(warning,))
    if catch_is is None and parts.has_discards and not is_model_discarding:
        text = (
            "The scenario's fishery makes no dead discards, so those of the files are counted in "
            "the catch: each catch, yield and advice is of landings and dead discards together. "
            f"To keep them apart, give the fishery {TO_MAKE_DISCARDS}."
        )
        warning = WarningText(text, "discards-in-catch", "remark")
        return data, CatchMeaning(name=REMOVALS, warnings=(warning,))

    landings = []
    unstated_years = []
    for year, catch in zip(data.years.tolist(), data.catch.tolist(), strict=True):
        if parts.tell_apart(year):
            landings.append(parts.landings.get(year, math.nan))
            continue
        landings.append(catch)
        if catch > 0 and catch_is is None:
            unstated_years.append(year)
    if not (catch_is or is_model_discarding) and (unstated_years or not parts.landings):
        return data, CatchMeaning(unstated_years=tuple(unstated_years))
    data = attrs.evolve(data, catch=np.array(landings))
    meaning = _as_landings(data, parts.discards, catch_is)
    meaning = attrs.evolve(meaning, unstated_years=tuple(unstated_years))
    warnings = (*meaning.warnings, *unstated_catch_warnings(meaning, fishery))
    return data, attrs.evolve(meaning, warnings=warnings)


def _as_landings(data: Data, discards: dict[int, float], catch_is: str | None) -> CatchMeaning:
    """Return the meaning of a catch that is landings, with these discards of all the fleets."""
    has_discards = any(discards.values()) or any(
        (fleet.dead_discards > 0).any() for fleet in data.fleets.values()
    )
    notes = []
    warnings = []
    if has_discards:
        notes.append("The catch and the advice are of landings. Dead discards are kept apart.")
    if has_discards and data.advice and catch_is is None:
        text = (
            "The files' advice is taken to be of landings, as the new advice is. If it includes "
            "discards, as ICES catch advice does, give its landings instead, or set "
            'data.catch_is = "removals" to advise on both. Else set data.catch_is = "landings".'
        )
        warnings.append(WarningText(text, "advice-taken-as-landings"))
    return CatchMeaning(
        name=LANDINGS,
        dead_discards={year: weight for year, weight in discards.items() if weight > 0},
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def unstated_catch_warnings(meaning: CatchMeaning, fishery: Fishery) -> list[WarningText]:
    """Warn if the model adds dead discards to a catch that may hold them already."""
    if not (meaning.unstated_years and makes_dead_discards(fishery)):
        return []
    text = (
        f"The files' catch of {spans(meaning.unstated_years)} is taken to be landings, and the "
        "fishery's dead discards come on top of it. If it includes them, they count twice: give "
        "columns landings and discards. If it does not, head it landings, or set "
        'data.catch_is = "landings".'
    )
    return [WarningText(text, "catch-taken-as-landings")]
