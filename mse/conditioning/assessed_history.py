"""A history that an assessment gives: its first numbers, its recruits and its F at age."""

from functools import lru_cache

import attrs
import numpy as np

from mse.biology.curves import survivorship
from mse.biology.fishery import Fishery, Fleet
from mse.biology.recruitment import PastRecruitment
from mse.biology.regulations import FishingPlan, FleetRegulations
from mse.biology.schedules import ByYearAndAge, FleetAtAge
from mse.biology.stock import Stock
from mse.core.findings import spans
from mse.utils.arrays import Floats
from mse.utils.errors import OptionError, suggest

KEY = "fishery.history"
FATES = ("landings", "discards")


def with_recruits(stock: Stock, numbers: ByYearAndAge, years: range) -> Stock:
    """Return a stock with the table's recruits, and earlier ones that leave its first row."""
    _refuse_mismatch(numbers, "numbers", stock, years)
    numbers_at_age = numbers.rows(years)
    ages = np.array(numbers.age, np.float64)
    m = stock.ages.m(stock.life, ages, stock.life.length_at(ages + 0.5)[:, None])[:, 0]
    # The share of a year class that is left at each age, with no fishing.
    left = survivorship(m)
    if stock.ages.plus_group:
        left[-1] /= -np.expm1(-m[-1])
    first_row_as_recruits = numbers_at_age[0] / left
    earlier_recruits = first_row_as_recruits[1:][::-1]  # the oldest fish recruited first
    recruits = np.concatenate([earlier_recruits, numbers_at_age[:, 0]])
    return attrs.evolve(stock, past=PastRecruitment(years[-1], recruits, are_counts=True))


def plans_of(
    f: ByYearAndAge, stock: Stock, fishery: Fishery, years: range
) -> tuple[FishingPlan, ...]:
    """Return each year's fishing. A fleet's F is that at the age which meets its gear the most."""
    _refuse_mismatch(f, "f_at_age", stock, years)
    names = [fleet.name for fleet in fishery.fleets]
    if names:
        if not f.fleet:
            raise _error(f, "f_at_age", "needs a column fleet, as the scenario has [fleets].")
        for name in f.fleet:
            if name not in names:
                problem = f'has the unknown fleet "{name}". {suggest(name, names)}'
                raise _error(f, "f_at_age", problem)
    for fate in f.fate:
        if fate not in FATES:
            raise _error(f, "f_at_age", f'has the fate "{fate}". {suggest(fate, FATES)}')
    return _plans(f, fishery.all_fleets, years)


@lru_cache(maxsize=16)  # every replicate has the same
def _plans(f: ByYearAndAge, fleets: tuple[Fleet, ...], years: range) -> tuple[FishingPlan, ...]:
    by_fleet = [_fishing_of(fleet, f, years) for fleet in fleets]
    all_kept = (1.0,) * len(fleets)
    no_bycatch = (0.0,) * len(fleets)
    plans = []
    for fleets_in_year in zip(*by_fleet, strict=True):
        regulations, fleet_f = zip(*fleets_in_year, strict=True)
        plans.append(FishingPlan(regulations, fleet_f, all_kept, no_bycatch))
    return tuple(plans)


def _fishing_of(
    fleet: Fleet, f: ByYearAndAge, years: range
) -> list[tuple[FleetRegulations, float]]:
    """Return one fleet's gear, in the form of regulations, and its F in each year."""
    landings_f = f.rows(years, fleet.name, "landings")
    discards_f = f.rows(years, fleet.name, "discards")
    if discards_f.any() and not fleet.release_mortality:
        whose = f"fleets.{fleet.name}" if fleet.name else "fishery"
        raise _error(f, "f_at_age", f"has dead discards, so {whose} needs a release_mortality.")
    by_year = []
    for landed, discarded in zip(landings_f, discards_f, strict=True):
        highest_f, selectivity, retention = as_gear(landed, discarded, fleet.release_mortality)
        gear = FleetAtAge(age=f.age, selectivity=tuple(selectivity), retention=tuple(retention))
        # The assessment's F lasts all year, so the fleet's season holds only under management.
        by_year.append((FleetRegulations(at_age=gear), highest_f))
    return by_year


def as_gear(
    landed: Floats, discarded: Floats, release_mortality: float
) -> tuple[float, Floats, Floats]:
    """Return the F, selectivity and retention that give these Fs of landings and dead discards."""
    caught = landed + discarded / (release_mortality or 1)
    highest = float(caught.max())
    kept = np.divide(landed, caught, out=np.ones(len(caught)), where=caught > 0)
    return highest, caught / (highest or 1), kept


def _refuse_mismatch(table: ByYearAndAge, key: str, stock: Stock, years: range) -> None:
    if stock.ages.at_age is None:
        raise OptionError(
            "stock.at_age", f"is needed with {KEY}.numbers: give M and weight by age."
        )
    first = stock.recruitment.recruitment_age
    ages = tuple(range(first, first + round(stock.years_in_stock)))
    if table.age != ages:
        problem = f"has the ages {spans(table.age)}, but the stock has {spans(ages)}."
        raise _error(table, key, problem)
    lacking = set(years).difference(table.year)
    if lacking:
        raise _error(
            table,
            key,
            f"has no row for {spans(lacking)}, though [data] has catches then. Import "
            "the newer assessment, or give the new data to mse advise.",
        )


def _error(table: ByYearAndAge, key: str, problem: str) -> OptionError:
    return OptionError(f"{KEY}.{key}", f"{table.file} {problem}")
