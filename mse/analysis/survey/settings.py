"""A survey's settings that may be given for each species or stratum, as in lc.NAME."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mse.data_files.survey.columns import listed
from mse.data_files.survey.read import SurveyTables
from mse.file_formats.questions import setting
from mse.utils.arrays import Floats
from mse.utils.errors import OptionError, suggest
from mse.utils.formatting import loosely
from mse.utils.parsing import convert

_HIGHEST = {"target_cv": 1, "weight_exponent": 5}


def take_by_name(settings: dict[str, Any], key: str) -> dict[str, float]:
    """Remove a key from the settings, and return its values by name: "" for the shared one.

    A target of false, which leaves a species out, is infinite.
    """
    # Split by hand, as a name may hold spaces and full stops.
    keys = [each for each in settings if each.partition(".")[0].replace("-", "_") == key]
    given = {each.partition(".")[2].strip("\"'"): settings.pop(each) for each in keys}
    if isinstance(given.get(""), Mapping):
        given = {str(name): value for name, value in given.pop("").items()} | given
    values = {}
    for name, value in given.items():
        place = f"{key}.{name}" if name else key
        if key == "target_cv" and name and value is False:
            values[name] = math.inf
            continue
        values[name] = convert(value, float, place)
        if not 0 < values[name] < math.inf:
            raise OptionError(place, f"must be above 0, not {values[name]:g}.")
        if values[name] > _HIGHEST.get(key, math.inf):
            raise OptionError(place, f"must be at most {_HIGHEST[key]}, not {values[name]:g}.")
    return values


def _matching(name: object, names: Iterable[str]) -> str | None:
    """Return the name that a user means, whatever the case, and with - or _ for a space."""
    ordered = sorted(names, key=lambda known: known != name)
    return next((known for known in ordered if known and loosely(known) == loosely(name)), None)


def species_named(name: object, tables: SurveyTables, place: str) -> str:
    """Return the species that a user means."""
    if found := _matching(name, tables.species):
        return found
    known = suggest(str(name), filter(None, tables.species))
    raise OptionError(place, f'{tables.name} has no species "{name}". {known}')


def by_species(values: Mapping[str, float], tables: SurveyTables, key: str) -> dict[str, float]:
    """Return some values under the names that the file gives their species."""
    return {n and species_named(n, tables, f"{key}.{n}"): value for n, value in values.items()}


def targets_of(
    names: Sequence[str], given: Mapping[str, float], budget: float | None
) -> dict[str, float | None]:
    """Return the species to plan for, with their targets. A budget needs none."""
    kept = [name for name in names if given.get(name) != math.inf]
    targets: dict[str, float | None]
    targets = {name: cv for name in kept if (cv := given.get(name, given.get("")))}
    if budget is not None and not any(map(math.isfinite, given.values())):
        targets = dict.fromkeys(kept)
    if not targets and (given or budget is not None):
        raise OptionError("target_cv", f"is not given for {listed(names)}, so nothing is planned.")
    return targets


def costs_of(strata: pd.DataFrame, given: Mapping[str, float], file: str) -> Floats | None:
    """Return each stratum's cost a cell: its own, its habitat's, the file's or the shared one."""
    if not given and "cost" not in strata:
        return None
    costs = np.array(strata.get("cost", np.full(len(strata), np.nan)), np.float64)
    costs = np.where(np.isnan(costs), given.get("", np.nan), costs)
    labels = [strata[each] for each in ("habitat", "stratum") if each in strata]
    known = {each for column in labels for each in column}
    for name in filter(None, given):
        if not _matching(name, known):
            problem = f'{file} has no stratum "{name}" in the latest survey.'
            raise OptionError(f"cost.{name}", f"{problem} {suggest(name, known)}")
    for column in labels:
        for name in filter(None, given):
            costs[(column == _matching(name, known)).to_numpy()] = given[name]
    if len(missing := strata["stratum"][np.isnan(costs)]):
        own = setting(("cost", missing.iloc[0]), "VALUE")
        raise OptionError(
            "cost",
            f"is missing for {listed(missing)}. Give the cost of a cell in a column of {file}, or "
            f"with {own}, or for all that lack one with --set cost=VALUE.",
        )
    return costs
