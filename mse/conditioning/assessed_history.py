"""A history that an assessment gives: its first numbers, its recruits and its F at age."""

from functools import lru_cache

import attrs
import numpy as np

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
    table, m = numbers.rows(years), _biology(stock, numbers)[0]
    left = np.exp(m - np.cumsum(m))
    left[-1] /= -np.expm1(-m[-1]) if stock.ages.plus_group else 1
    recruits = np.concatenate([(table[0] / left)[:0:-1], table[:, 0]])
    return attrs.evolve(stock, past=PastRecruitment(years[-1], recruits, are_counts=True))


def plans_of(
    f: ByYearAndAge, stock: Stock, fishery: Fishery, years: range
) -> tuple[FishingPlan, ...]:
    """Return each year's fishing. A fleet's F is that at the age which meets its gear the most."""
    _refuse_mismatch(f, "f_at_age", stock, years)
    names = [each.name for each in fishery.fleets]
    for name in dict.fromkeys(f.fleet) if names else ():
        if name not in names:
            raise _error(f, "f_at_age", f'has the unknown fleet "{name}". {suggest(name, names)}')
    if names and not f.fleet:
        raise _error(f, "f_at_age", "needs a column fleet, as the scenario has [fleets].")
    for fate in set(f.fate).difference(FATES):
        raise _error(f, "f_at_age", f'has the fate "{fate}". {suggest(fate, FATES)}')
    return _plans(f, fishery.each, years)


@lru_cache(maxsize=16)
def _plans(f: ByYearAndAge, fleets: tuple[Fleet, ...], years: range) -> tuple[FishingPlan, ...]:
    by_fleet = []
    for fleet in fleets:
        landed, discarded = (f.rows(years, fleet.name, fate) for fate in FATES)
        if discarded.any() and not fleet.release_mortality:
            whose = f"fleets.{fleet.name}" if fleet.name else "fishery"
            raise _error(f, "f_at_age", f"has dead discards, so {whose} needs a release_mortality.")
        gears = [
            as_gear(*each, fleet.release_mortality) for each in zip(landed, discarded, strict=True)
        ]
        by_fleet.append(
            [
                (
                    FleetRegulations(
                        season=fleet.season,
                        at_age=FleetAtAge(age=f.age, selectivity=tuple(s), retention=tuple(r)),
                    ),
                    highest,
                )
                for highest, s, r in gears
            ]
        )
    whole, none = (1.0,) * len(fleets), (0.0,) * len(fleets)
    return tuple(
        FishingPlan(tuple(e[0] for e in year), tuple(e[1] for e in year), whole, none)
        for year in zip(*by_fleet, strict=True)
    )


def as_gear(
    landed: Floats, discarded: Floats, release_mortality: float
) -> tuple[float, Floats, Floats]:
    """Return the F, selectivity and retention that give these Fs of landings and dead discards."""
    caught = landed + discarded / (release_mortality or 1)
    highest = float(caught.max())
    kept = np.divide(landed, caught, out=np.ones(len(caught)), where=caught > 0)
    return highest, caught / (highest or 1), kept


def last_spawning(stock: Stock, numbers: ByYearAndAge, f: ByYearAndAge, year: int) -> float:
    """Return the spawning biomass of one year's row of numbers."""
    years, (m, spawning) = range(year, year + 1), _biology(stock, numbers)
    z = m + sum(f.rows(years, fate=fate)[0] for fate in FATES)
    return float(numbers.rows(years)[0] @ (spawning * np.exp(-z * stock.ages.spawning_time)))


def _biology(stock: Stock, table: ByYearAndAge) -> tuple[Floats, Floats]:
    life, given, ages = stock.life, stock.ages, np.array(table.age, np.float64)
    lengths = life.length_at(ages + 0.5)[:, None]
    spawning = given.spawning(life, ages, lengths, given.weight(life, ages, lengths))
    return given.m(life, ages, lengths)[:, 0], spawning[:, 0] * (ages > 0)


def _refuse_mismatch(table: ByYearAndAge, key: str, stock: Stock, years: range) -> None:
    if stock.ages.at_age is None:
        raise OptionError(
            "stock.at_age", f"is needed with {KEY}.numbers: give M and weight by age."
        )
    first = stock.recruitment.recruitment_age
    ages = tuple(range(first, first + round(stock.years_in_stock)))
    if table.age != ages:
        found, wanted = (spans(np.array(each)) for each in (table.age, ages))
        raise _error(table, key, f"has the ages {found}, but the stock has {wanted}.")
    if lacking := sorted(set(years).difference(table.year)):
        raise _error(
            table,
            key,
            f"has no row for {spans(np.array(lacking))}, though [data] has catches then. Import "
            "the newer assessment, or give the new data to mse advise.",
        )


def _error(table: ByYearAndAge, key: str, problem: str) -> OptionError:
    return OptionError(f"{KEY}.{key}", f"{table.file} {problem}")
