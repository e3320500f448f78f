"""Hold this year's files and settings against the record of the earlier advice."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from mse.analysis.advice_record import KEY, AdviceRecord
from mse.biology.species_names import are_one_species
from mse.conditioning.catch_meaning import LANDINGS, REMOVALS
from mse.core.data import Data
from mse.core.findings import spans
from mse.simulation.advice_calendar import SERIES
from mse.utils.arrays import Floats, Ints
from mse.utils.errors import OptionError
from mse.utils.formatting import listed
from mse.utils.warnings import WarningText

REVISION = 1e-3  # a value that has moved by less than this share was only rounded


def refuse_other_course(
    record: AdviceRecord, data: Data, first_managed_year: int | None, catch_unit: str | None
) -> None:
    """Refuse files or flags that cannot follow on from a record."""
    if first_managed_year not in (None, record.first_managed_year):
        raise OptionError(
            "--first-managed-year",
            f"is {first_managed_year}, but the advice that {KEY} names began in "
            f"{record.first_managed_year}. Leave one of them out.",
        )
    if record.series and data.years[-1] < record.series.years[-1]:
        raise OptionError(
            KEY,
            f"its advice had data to {record.series.years[-1]}, but these files end in "
            f"{data.years[-1]}. Give the newer files, or an earlier advice.",
        )
    if record.catch_unit and catch_unit not in (None, record.catch_unit):
        raise OptionError(
            KEY,
            f"its advice is in {record.catch_unit}, but these catches are in {catch_unit}. "
            f"Convert them to {record.catch_unit}.",
        )


def refuse_other_catch(record: AdviceRecord, catch_is: str) -> None:
    """Refuse to build advice on landings from one that held discards too, or the reverse."""
    if {record.catch_is, catch_is} == {LANDINGS, REMOVALS}:
        as_before = "landings" if record.catch_is == LANDINGS else "removals"
        raise OptionError(
            KEY,
            f"its advice is of {record.catch_is}, but this one would be of {catch_is}. Add "
            f"--set data.catch_is={as_before} to go on as before.",
        )


def another_species_than(record: AdviceRecord, species: str) -> list[str]:
    """Warn if the files name another species than those of the earlier advice did."""
    if not (record.species and species) or are_one_species(record.species, species) is not False:
        return []
    text = f'These files are of "{species}", but the earlier advice was for "{record.species}".'
    return [WarningText(f"{text} Check the files, and the folder of {KEY}.", "another-species")]


def changes_since(
    record: AdviceRecord, strategy: str, settings: Mapping[str, str], data: Data
) -> Iterator[WarningText]:
    """Warn of another strategy, other settings, or revised data behind the reference levels."""
    changed = [key for key, value in settings.items() if record.settings.get(key, value) != value]
    if strategy != record.strategy:
        text = (
            f'The earlier advice was from "{record.strategy}", and this is from "{strategy}". It '
            "builds on that advice, and keeps its reference years. No study has tested the switch."
        )
        yield WarningText(text, "strategy-changed")
    elif changed:
        text = f"Since the earlier advice, these have changed: {listed(changed)}."
        yield WarningText(f"{text} Check that the study tested them.", "settings-changed")
    for kind, years in _revised_years(record, data).items():
        text = (
            f"The {kind} of {spans(years)} has been revised since the earlier advice. Any "
            "reference level that rests on it follows the new values."
        )
        yield WarningText(text, "reference-data-revised")


def _revised_years(record: AdviceRecord, data: Data) -> dict[str, Ints]:
    """Return the years before management in which each series is no longer as it was."""
    if record.series is None:
        return {}
    years = record.series.years
    revised = {}
    for kind in SERIES:
        then = getattr(record.series, kind)
        now = _in_years(years, data.years, getattr(data, kind))
        has_moved = np.abs(now - then) > REVISION * np.abs(then)
        has_moved &= years <= record.reference_until.get(kind, record.first_managed_year)
        if has_moved.any():
            revised[kind] = years[has_moved]
    return revised


def with_recorded_years(data: Data, record: AdviceRecord) -> tuple[Data, list[str]]:
    """Return the data with any first years that only the record still has, and a note of that."""
    recorded = record.series
    if recorded is None or recorded.years[0] >= data.years[0]:
        return data, []
    missing = spans(range(recorded.years[0], data.years[0]))
    if "index" in _revised_years(record, data):
        raise OptionError(
            KEY,
            f"these files lack {missing}, on which the rule's reference levels rest. The record's "
            "own cannot stand in, as the index has been revised. Put those years back.",
        )
    years = np.arange(recorded.years[0], data.years[-1] + 1)

    def padded(values: Floats) -> Floats:
        return _in_years(years, data.years, values)

    def joined(earlier: Floats, values: Floats) -> Floats:
        return np.where(
            years < data.years[0], _in_years(years, recorded.years, earlier), padded(values)
        )

    fleets = {}
    for name, fleet in data.fleets.items():
        catch = padded(fleet.catch)
        if name in recorded.fleets:
            catch = joined(recorded.fleets[name].catch, fleet.catch)
        fleets[name] = attrs.evolve(
            fleet,
            catch=catch,
            effort=padded(fleet.effort),
            dead_discards=padded(fleet.dead_discards),
        )
    areas = {
        name: attrs.evolve(
            area,
            index=padded(area.index),
            index_cv=padded(area.index_cv),
            closed=padded(area.closed.astype(float)) == 1,
        )
        for name, area in data.areas.items()
    }
    series: dict[str, Any] = {
        kind: joined(getattr(recorded, kind), getattr(data, kind)) for kind in SERIES
    }
    whole = attrs.evolve(
        data,
        years=years,
        index_cv=padded(data.index_cv),
        other_indices={name: padded(index) for name, index in data.other_indices.items()},
        other_index_cvs={name: padded(cvs) for name, cvs in data.other_index_cvs.items()},
        fleets=fleets,
        areas=areas,
        **series,
    )
    note = f"The files lack {missing}, so the earlier advice's catch, effort and index stand in."
    return whole, [note]


def _in_years(wanted: Ints, years: Ints, values: Floats) -> Floats:
    """Return a series' values in other years, with NaN where it has none."""
    by_year = dict(zip(years.tolist(), values.tolist(), strict=True))
    return np.array([by_year.get(year, math.nan) for year in wanted.tolist()])
