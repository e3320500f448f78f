"""Put each fleet's catches together, and add up their landings."""

import math

import numpy as np

from mse.biology.fishery import Fleet
from mse.core.data import FleetData
from mse.data_files.contents import SpeciesEntries, list_years
from mse.data_files.series.series_table import CatchSeries
from mse.utils.arrays import Floats


def fleet_data(entries: SpeciesEntries, years: range) -> dict[str, FleetData]:
    """Return each fleet's series, or nothing if the tables give no catches by fleet."""
    found = [
        (contents, each)
        for contents, data in entries
        for each in data.series
        if isinstance(each, CatchSeries) and each.fleet
    ]
    if not found:
        return {}
    first = found[0][0]

    def yearly(fleet: Fleet, part: str, in_numbers: bool) -> Floats:
        values: dict[int, float] = {}
        for contents, each in found:
            if (each.fleet, each.part, each.in_numbers) == (fleet, part, in_numbers):
                for year, value in each.values.items():
                    if not math.isclose(values.setdefault(year, value), value, rel_tol=1e-6):
                        raise contents.error(
                            f"has other {part} of {fleet.name} in {year} than another column or "
                            "file. Keep one."
                        )
        return np.array([values.get(year, math.nan) for year in years])

    fleets = {}
    for fleet in first.options.fleets:
        in_numbers = fleet.catch_in == "numbers"
        catch, discards = (yearly(fleet, part, in_numbers) for part in ("landings", "discards"))
        if np.isnan(catch).all():
            if np.isnan(yearly(fleet, "landings", not in_numbers)).all():
                raise first.error(
                    f'has catches by fleet, but no file has landings of "{fleet.name}".'
                )
            other = "weight" if in_numbers else "numbers"
            raise first.error(
                f'the landings of "{fleet.name}" are in {other}. Set fleets.{fleet.name}.catch_in '
                f'= "{other}".'
            )
        otherwise = bool(np.isnan(discards).all())
        fleets[fleet.name] = FleetData(
            catch=catch,
            effort=np.full(len(years), math.nan),
            dead_discards=yearly(fleet, "discards", not in_numbers) if otherwise else discards,
            in_numbers=in_numbers,
            discards_in_numbers=in_numbers != otherwise,
        )
    fished = np.any([np.isfinite(each.catch) for each in fleets.values()], axis=0)
    for name, each in fleets.items():
        if (blank := fished & np.isnan(each.catch)).any():
            when = list_years(np.array(years)[blank])
            first.warnings.append(
                f'"{name}" has no landings in {when}, and adds none to the total there.'
            )
    return fleets


def total_landings(fleets: tuple[Fleet, ...], data: dict[str, FleetData]) -> Floats:
    """Return the fleets' landings added up.

    It is NaN where fish in numbers have no known weight.
    """
    alike = len({each.catch_in for each in fleets}) == 1
    units = [1.0 if alike or e.catch_in == "weight" else e.mean_weight or math.nan for e in fleets]
    catches = np.array([data[each.name].catch for each in fleets])
    total = np.where(catches > 0, catches * np.array(units)[:, None], 0).sum(axis=0)
    return np.where(np.isfinite(catches).any(axis=0), total, math.nan)
