"""Values given age by age, as an assessment has them, in place of curves."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import scipy
from numpy.typing import ArrayLike

from mse.biology.life_history import LifeHistory
from mse.utils.arrays import Floats
from mse.utils.errors import OptionError
from mse.utils.formatting import first_few
from mse.utils.options import document_options, option

Column = tuple[float, ...] | None


@attrs.frozen(kw_only=True, cache_hash=True)
class Schedule:
    """A row for each whole year of age. Each value holds for all fish throughout that year."""

    file: str = option("", "The file that it was read from.")
    age: tuple[int, ...] = option(doc="Ages in whole years, with none left out.", at_least=0)

    def __attrs_post_init__(self) -> None:
        if not self.columns or not self.age:
            raise self.error(f"needs a column beside age: {' or '.join(self.names())}.")
        for name, values in self.columns.items():
            if len(values) != len(self.age):
                raise self.error(f"has {len(values)} values of {name} for {len(self.age)} ages.")
        if repeated := sorted({age for age in self.age if self.age.count(age) > 1}):
            raise self.error(f"has more than one row for age {first_few(repeated, 6)}.")
        self.refuse_gaps(min(self.age), max(self.age), "Add it.")

    @classmethod
    def names(cls) -> list[str]:
        """Return the columns that it may have beside age."""
        return [each.name for each in attrs.fields(cls) if each.name not in ("file", "age")]

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """Return the columns that it has, youngest first."""
        given = {name: getattr(self, name) for name in self.names()}
        order = np.argsort(self.age)
        return {
            name: np.array(values)[order] if len(values) == len(order) else np.array(values)
            for name, values in given.items()
            if values is not None
        }

    def error(self, problem: str) -> OptionError:
        """Return an error that names the file."""
        return OptionError("", f"{self.file} {problem}".strip())

    def refuse_gaps(self, first: int, last: int, cure: str) -> None:
        """Refuse a schedule that lacks any age in a range."""
        if missing := sorted(set(range(first, last + 1)) - set(self.age)):
            raise self.error(f"has a gap: there is no row for age {first_few(missing, 6)}. {cure}")

    def at(self, name: str, ages: ArrayLike) -> Floats | None:
        """Return a column's value at each age, or None if it has no such column."""
        if name not in self.columns:
            return None
        rows = np.floor(np.asarray(ages) + 1e-9).astype(np.int64) - min(self.age)
        return np.asarray(self.columns[name][np.clip(rows, 0, len(self.age) - 1)])


@attrs.frozen(kw_only=True, cache_hash=True)
class StockAtAge(Schedule):
    """A stock's schedules. Each column takes the place of its curve."""

    length: Column = option(None, "Mean length. Fish vary about it by cv_linf.", above=0)
    weight: Column = option(None, "Weight of one fish.", at_least=0)
    maturity: Column = option(None, "Share that spawn.", at_least=0, at_most=1)
    spawning: Column = option(None, "Spawning biomass for each fish alive.", at_least=0)
    m: Column = option(None, "Natural mortality.", above=0, at_most=20)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.maturity and self.spawning:
            raise self.error("has both maturity and spawning. Keep one.")
        for name in ("weight", "maturity", "spawning"):
            if name in self.columns and not self.columns[name].any():
                raise self.error(f"has a {name} of zero at every age.")

    def implied(self, plus_group: bool) -> dict[str, Any]:
        """Return keys of [stock] that sum it up, for the methods that need curves."""
        ages, columns = np.array(sorted(self.age), np.float64), self.columns
        found: dict[str, Any] = {"recruitment_age": int(ages[0])}
        found["max_age"] = float(ages[-1] + (not plus_group))
        mature = columns.get("maturity", columns.get("spawning"))
        if "spawning" in columns and "weight" in columns:
            mature = columns["spawning"] / np.maximum(columns["weight"], 1e-300)
        if "m" in columns:
            alive = np.exp(columns["m"] / 2 - np.cumsum(columns["m"]))
            weights = alive * (1 if mature is None else mature)
            found["m"] = float(np.average(columns["m"], weights=weights))
        if "length" not in columns or len(ages) < 3:
            return found
        lengths = columns["length"]

        def misfit(x: Floats) -> Floats:
            return np.asarray(
                x[0] * -np.expm1(-x[1] * (ages + 0.5 - x[2])) - lengths / lengths.max()
            )

        fit = scipy.optimize.least_squares(
            misfit,
            [1.1, min(3 / ages[-1], 4), -0.5],
            bounds=([0.8, 0.01, -19], [1.6, 5, min(ages[0], 5) - 0.01]),
        ).x.tolist()
        found |= {"linf": fit[0] * float(lengths.max()), "k": fit[1], "t0": fit[2]}
        if mature is not None:
            rising = np.maximum.accumulate(mature) / mature.max()
            row = int(np.argmax(rising >= 0.5))
            either_side = slice(max(row - 1, 0), row + 1)
            found["l50"] = float(np.interp(0.5, rising[either_side], lengths[either_side]))
        if "weight" in columns and (weighed := columns["weight"] > 0).sum() > 1:
            logs = np.log([lengths[weighed], columns["weight"][weighed]])
            exponent = (
                float(np.clip(np.polyfit(logs[0], logs[1], 1)[0], 1, 5)) if np.ptp(logs[0]) else 3.0
            )
            scale = math.exp(np.mean(logs[1] - exponent * logs[0]))
            found |= {"weight_a": scale, "weight_b": exponent}
        return found


@attrs.frozen(kw_only=True, cache_hash=True)
class FleetAtAge(Schedule):
    """A fleet's schedules."""

    selectivity: Column = option(None, "Takes the place of selectivity by length.", at_least=0)
    retention: Column = option(
        None, "Share of the legal fish caught that are kept.", at_least=0, at_most=1
    )
    weight: Column = option(None, "Weight of one fish in its catch.", at_least=0)


@document_options
@attrs.frozen(kw_only=True, cache_hash=True)
class AgeStructure:
    """How a true stock's ages end, when it spawns, and any values that are given by age.

    Examples
    --------
    >>> from mse.biology.schedules import AgeStructure
    >>> AgeStructure(plus_group=True).spawning_time
    0.0
    """

    plus_group: bool = option(False, "Fish live on past max_age, and count as of that age.")
    spawning_time: float = option(
        0.0, "When spawning biomass is counted, as a share of the year.", at_least=0, below=1
    )
    at_age: StockAtAge | None = option(
        None, "A file with a column age, and any of length, weight, maturity, spawning and m."
    )

    def given(self, name: str, ages: Floats) -> Floats | None:
        """Return a column of `at_age` as a row for each age, or None if there is none."""
        values = self.at_age.at(name, ages) if self.at_age else None
        return None if values is None else values[:, None]

    def weight(self, life: LifeHistory, ages: Floats, lengths: Floats) -> Floats:
        """Return the weight of one fish. `lengths` has a row for each age."""
        given = self.given("weight", ages)
        return life.weight_at(lengths) if given is None else np.broadcast_to(given, lengths.shape)

    def spawning(self, life: LifeHistory, ages: Floats, lengths: Floats, weight: Floats) -> Floats:
        """Return the spawning biomass of one fish."""
        if (given := self.given("spawning", ages)) is not None:
            return np.broadcast_to(given, lengths.shape)
        mature = self.given("maturity", ages)
        return (life.spawning_share_at(lengths) if mature is None else mature) * weight

    def m(self, life: LifeHistory, ages: Floats, lengths: Floats) -> Floats:
        """Return natural mortality per year."""
        given = self.given("m", ages)
        return life.m_at(lengths) if given is None else np.broadcast_to(given, lengths.shape)


@attrs.frozen(kw_only=True, cache_hash=True)
class ByYearAndAge:
    """An assessment's table, with a column for each age. `values` runs along each row in turn."""

    file: str = option("", "The file that it was read from.")
    age: tuple[int, ...] = option(doc="The age of each column.", at_least=0)
    year: tuple[int, ...] = option(doc="The year of each row.")
    fleet: tuple[str, ...] = option((), "The fleet of each row.")
    fate: tuple[str, ...] = option((), 'Whether each row is of "landings" or of "discards".')
    values: tuple[float, ...] = option(doc="The cells.", at_least=0)

    def __attrs_post_init__(self) -> None:
        labels = {len(each) for each in (self.year, self.fleet, self.fate) if each}
        if len(labels) != 1 or len(self.values) != len(self.year) * len(self.age):
            raise OptionError("", f"{self.file} needs a value for each age in each row.")

    def rows(self, years: range, fleet: str = "", fate: str = "landings") -> Floats:
        """Return a row for each year: the sum of those of this fleet and fate, or else zeros."""
        table, found = (
            np.reshape(self.values, (-1, len(self.age))),
            np.zeros((len(years), len(self.age))),
        )
        for row, year in enumerate(self.year):
            is_wanted = (self.fate[row] if self.fate else "landings") == fate
            if is_wanted and year in years and (not fleet or self.fleet[row] == fleet):
                found[year - years.start] += table[row]
        return found
