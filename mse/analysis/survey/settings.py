"""A survey's settings that may be given for each species or stratum, as in lc.NAME."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mse.biology.species_names import name_in_files
from mse.data_files.survey.columns import listed
from mse.data_files.survey.read import SurveyTables
from mse.file_formats.questions import setting
from mse.utils.arrays import Floats
from mse.utils.errors import OptionError, suggest
from mse.utils.formatting import loosely
from mse.utils.parsing import convert

# The name under which a value is kept that was given for all species or strata.
SHARED = ""
_HIGHEST = {"target_cv": 1, "weight_exponent": 5}


def take_by_name(settings: dict[str, Any], key: str) -> dict[str, float]:
    """Remove a key from the settings, and return its values by species or stratum.

    A target of false, which leaves a species out, is infinite.
    """
    given = {}
    for full_key in list(settings):
        # Only the first full stop divides, as a name may hold others.
        start, _, name = full_key.partition(".")
        if start.replace("-", "_") == key:
            given[name.strip("\"'")] = settings.pop(full_key)
    if isinstance(given.get(SHARED), Mapping):
        given = {str(name): value for name, value in given.pop(SHARED).items()} | given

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


def value_for(name: str, values: Mapping[str, float]) -> float | None:
    """Return a species' own value, or else the shared one."""
    return values.get(name, values.get(SHARED))


def _matching(name: object, names: Iterable[str]) -> str | None:
    """Return the name that a user means, whatever the case, and with - or _ for a space."""
    exact_first = sorted(names, key=lambda known: known != name)
    return next((known for known in exact_first if known and loosely(known) == loosely(name)), None)


def species_named(name: object, tables: SurveyTables, place: str) -> str:
    """Return the species that a user means."""
    species = _matching(name, tables.species) or name_in_files(name, tables.species)
    if species:
        return species
    known = suggest(str(name), filter(None, tables.species))
    raise OptionError(place, f'{tables.name} has no species "{name}". {known}')


def by_species(values: Mapping[str, float], tables: SurveyTables, key: str) -> dict[str, float]:
    """Return some values under the names that the file gives their species."""
    renamed = {}
    for name, value in values.items():
        species = SHARED if name == SHARED else species_named(name, tables, f"{key}.{name}")
        renamed[species] = value
    return renamed


def targets_of(
    names: Sequence[str], given: Mapping[str, float], budget: float | None
) -> dict[str, float | None]:
    """Return the species to plan for, with their targets. A budget needs none."""
    kept = [name for name in names if given.get(name) != math.inf]
    targets = {name: value_for(name, given) for name in kept}
    # With a budget and no target, every species is planned for. Otherwise each needs a target.
    if budget is None or any(math.isfinite(cv) for cv in given.values()):
        targets = {name: cv for name, cv in targets.items() if cv is not None}
    if not targets and (given or budget is not None):
        raise OptionError("target_cv", f"is not given for {listed(names)}, so nothing is planned.")
    return targets


def costs_of(strata: pd.DataFrame, given: Mapping[str, float], file: str) -> Floats | None:
    """Return each stratum's cost a cell: its own, its habitat's, the file's or the shared one."""
    if not given and "cost" not in strata:
        return None
    costs = np.array(strata.get("cost", np.full(len(strata), np.nan)), np.float64)
    costs = np.where(np.isnan(costs), given.get(SHARED, np.nan), costs)

    # Strata come after habitats, so that a stratum's own cost is the one that stays.
    columns = [strata[heading] for heading in ("habitat", "stratum") if heading in strata]
    known = {label for column in columns for label in column}
    named_costs = {}
    for name, cost in given.items():
        if name == SHARED:
            continue
        label = _matching(name, known)
        if not label:
            problem = f'{file} has no stratum "{name}" in the latest survey.'
            raise OptionError(f"cost.{name}", f"{problem} {suggest(name, known)}")
        named_costs[label] = cost
    for column in columns:
        for label, cost in named_costs.items():
            costs[(column == label).to_numpy()] = cost

    missing = strata["stratum"][np.isnan(costs)]
    if len(missing):
        flag = setting(("cost", missing.iloc[0]), "VALUE")
        raise OptionError(
            "cost",
            f"is missing for {listed(missing)}. Give the cost of a cell in a column of {file}, or "
            f"with {flag}, or for all that lack one with --set cost=VALUE.",
        )
    return costs
