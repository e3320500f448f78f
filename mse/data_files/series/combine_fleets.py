"""Put each fleet's catches from all tables together, and add up their landings."""

import math
from typing import TypeAlias

import numpy as np

from mse.biology.fishery import Fleet
from mse.core.data import FleetData
from mse.data_files.contents import SpeciesEntries, TableContents, list_years
from mse.data_files.series.series_table import CatchSeries
from mse.utils.arrays import Floats

# The fleets' catches, each with the table that it is from.
_Catches: TypeAlias = list[tuple[TableContents, CatchSeries]]


def fleet_data(entries: SpeciesEntries, years: range) -> dict[str, FleetData]:
    """Return each fleet's series, or nothing if the tables give no catches by fleet."""
    catches = [
        (contents, series)
        for contents, data in entries
        for series in data.series
        if isinstance(series, CatchSeries) and series.fleet
    ]
    if not catches:
        return {}
    first_table, _ = catches[0]
    fleets = {fleet.name: _one_fleet(catches, fleet, years) for fleet in first_table.options.fleets}

    any_landed = np.any([np.isfinite(data.catch) for data in fleets.values()], axis=0)
    for name, data in fleets.items():
        blank = any_landed & np.isnan(data.catch)
        if blank.any():
            when = list_years(np.array(years)[blank])
            first_table.warn(
                f'"{name}" has no landings in {when}, and adds none to the total there.',
                "fleet-without-landings",
            )
    return fleets


def _one_fleet(catches: _Catches, fleet: Fleet, years: range) -> FleetData:
    """Return a fleet's landings, which must be counted as its `catch_in` says, and its discards."""
    in_numbers = fleet.catch_in == "numbers"
    landings = _yearly(catches, fleet, "landings", in_numbers, years)
    discards = _yearly(catches, fleet, "discards", in_numbers, years)

    if np.isnan(landings).all():
        first_table, _ = catches[0]
        if np.isnan(_yearly(catches, fleet, "landings", not in_numbers, years)).all():
            raise first_table.error(
                f'has catches by fleet, but no file has landings of "{fleet.name}".'
            )
        other = "weight" if in_numbers else "numbers"
        raise first_table.error(
            f'the landings of "{fleet.name}" are in {other}. Set fleets.{fleet.name}.catch_in '
            f'= "{other}".'
        )

    # A fleet's discards may be counted where its landings are weighed, or the reverse.
    discards_in_numbers = in_numbers
    if np.isnan(discards).all():
        discards_in_numbers = not in_numbers
        discards = _yearly(catches, fleet, "discards", discards_in_numbers, years)
    return FleetData(
        catch=landings,
        effort=np.full(len(years), math.nan),
        dead_discards=discards,
        in_numbers=in_numbers,
        discards_in_numbers=discards_in_numbers,
    )


def _yearly(catches: _Catches, fleet: Fleet, part: str, in_numbers: bool, years: range) -> Floats:
    """Return a fleet's landings or discards by year. Tables that share a year must agree."""
    values: dict[int, float] = {}
    for contents, series in catches:
        if (series.fleet, series.part, series.in_numbers) != (fleet, part, in_numbers):
            continue
        for year, value in series.values.items():
            if not math.isclose(values.setdefault(year, value), value, rel_tol=1e-6):
                raise contents.error(
                    f"has other {part} of {fleet.name} in {year} than another column or file. "
                    "Keep one."
                )
    return np.array([values.get(year, math.nan) for year in years])


def total_landings(fleets: tuple[Fleet, ...], data: dict[str, FleetData]) -> Floats:
    """Return the fleets' landings added up: in weight, unless all are in numbers.

    The total is NaN where fish in numbers have no known weight.
    """
    counted_alike = len({fleet.catch_in for fleet in fleets}) == 1
    factors = []
    for fleet in fleets:
        if counted_alike or fleet.catch_in == "weight":
            factors.append(1.0)
        else:
            factors.append(fleet.mean_weight or math.nan)
    catches = np.array([data[fleet.name].catch for fleet in fleets])
    total = np.where(catches > 0, catches * np.array(factors)[:, None], 0).sum(axis=0)
    return np.where(np.isfinite(catches).any(axis=0), total, math.nan)
