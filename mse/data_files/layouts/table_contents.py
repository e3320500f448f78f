"""What one table holds, before tables are put together; and what all kinds of table share."""

import attrs
import numpy as np
import pandas as pd

from mse.core.data import Exhibit
from mse.core.length_samples import LengthSample, MeanLength
from mse.data_files.formats.cells import as_text, quoted
from mse.data_files.formats.headers import FIRST_YEAR, LENGTH_UNITS, header_year
from mse.data_files.formats.options import ReadOptions
from mse.data_files.formats.table import DataTable
from mse.data_files.meaning.column_roles import Roles, holds_units
from mse.data_files.questions import Answer, QuestionError
from mse.utils.arrays import Floats, Ints
from mse.utils.errors import InputError

MM_IN = {"mm": 1.0, "cm": 10.0, "in": 25.4, "m": 1000.0}
UNNAMED_SOURCE = "lengths"


@attrs.frozen(eq=False)
class YearlySeries:
    """The known values of a "catch", "effort", "advice" or "index", by year."""

    kind: str
    name: str
    values: dict[int, float]
    unit: str | None = None
    cvs: dict[int, float] = attrs.Factory(dict)


@attrs.define(eq=False)
class SpeciesData:
    """One table's data on one species."""

    lengths: list[LengthSample] = attrs.Factory(list)
    means: list[MeanLength] = attrs.Factory(list)
    series: list[YearlySeries] = attrs.Factory(list)
    lc: float | None = None


@attrs.define(eq=False)
class TableContents:
    """A table as it is being read. `description` says what it holds, in phrases."""

    table: DataTable
    roles: Roles
    options: ReadOptions
    stocks: dict[str, SpeciesData] = attrs.Factory(dict)
    description: list[str] = attrs.Factory(list)
    warnings: list[str] = attrs.Factory(list)
    exhibits: list[Exhibit] = attrs.Factory(list)
    unit: str | None = None
    undated: bool = False

    def stock(self, name: str) -> SpeciesData:
        """Return what the table holds on a species."""
        return self.stocks.setdefault(name, SpeciesData())

    def note(self, text: str) -> None:
        """Record how something was read."""
        self.table.notes.append(text)

    def error(self, problem: str, *answers: Answer) -> InputError:
        """Return an error that names the file, and offers any settings that would settle it."""
        return QuestionError(f"{self.table.name}: {problem}", *answers)

    def amounts(self, column: str | None) -> Floats:
        """Return a column of numbers that cannot be negative; all NaN if there is no column."""
        if not column:
            return np.full(len(self.table), np.nan)
        numbers = self.table.numbers(column)
        problem = "is negative. Correct it, or leave it blank if it is unknown."
        self.table.check(numbers < 0, column, problem)
        return numbers

    def labels(self, role: str, default: str) -> tuple[list[str], Ints]:
        """Return the names in a role's column, and each row's place among them. Case is ignored."""
        column = self.roles.one(role)
        if column is None:
            return [default], np.zeros(len(self.table), dtype=np.int64)
        problem = f"Fill it in, or leave the column unread with --set columns.{role}=false."
        self.table.check(~self.table.filled(column), column, problem)
        values, places = self.table.distinct(column)
        names = np.array([" ".join(as_text(value).split()) for value in values], dtype=object)
        same = pd.factorize(np.array([name.casefold() for name in names], dtype=object))[0]
        return list(names[np.unique(same, return_index=True)[1]]), same[places].astype(np.int64)

    def year_column(self) -> str | None:
        """Return the column of years, which may be R's row names or a DataFrame's index."""
        column, first = self.roles.one("year"), self.table.headers[0]
        if column or self.table.headings[first] or self.options.year:
            return column
        values = self.table.distinct(first)[0]
        if all(map(header_year, values)):
            self.roles.use(first, "year")
            return first
        return None

    def years(self) -> Ints:
        """Return each row's year, from its column or else from the settings."""
        column = self.year_column()
        if column is None:
            return np.full(len(self.table), self.first_year("There is no year column"))
        years = self.table.years(column)
        distinct = np.unique(years)
        gaps = np.diff(distinct)
        if len(gaps) and gaps.max() > (100 if distinct[0] >= FIRST_YEAR else 50):
            early = years <= distinct[gaps.argmax()]
            problem = "is far from the other years. Correct it, and write years in four figures."
            self.table.refuse(early if early.mean() <= 0.5 else ~early, column, problem)
        return years

    def first_year(self, cause: str, several: bool = False) -> int:
        """Return the year to give a table that has none, and say so."""
        year = self.options.year or 1
        self.undated = self.options.year is None
        taken = (
            f"the columns are years {year}, {year + 1}, ..." if several else f"all is year {year}."
        )
        remedy = " Name the year with --set year=YEAR." if self.undated else ""
        self.note(f"{cause}, so {taken}{remedy}")
        return year

    def length_scale(self, column: str) -> Floats:
        """Note a column's unit, and return what turns each of its rows into the table's unit."""
        table, units = self.table, [self.table.unit(column)]
        places = np.zeros(len(table), dtype=np.int64)
        if units[0] is not None and units[0] not in MM_IN:
            raise self.error(f"{quoted(column)} is in {units[0]}, which is not a unit of length.")
        stating = [each for each in table.headers if holds_units(table, each)]
        if stating and units[0] is None:
            self.roles.use(stating[0], "unit of length")
            values, places = table.distinct(stating[0])
            units = [LENGTH_UNITS.get(as_text(value).lower()) for value in values]
            unknown = np.array([unit is None for unit in units])[places] & table.filled(column)
            table.check(unknown, stating[0], "Give each length's unit as mm, cm or in.")
        self.unit = self.unit or next(filter(None, units), None)
        for unit in sorted({each for each in units if each and each != self.unit}):
            self.note(f"{quoted(column)} is converted from {unit} to {self.unit}.")
        scales = [MM_IN[unit] / MM_IN[self.unit] if unit and self.unit else 1 for unit in units]
        return np.array(scales, dtype=np.float64)[places]


def span(years: Ints | list[int]) -> str:
    """Return the first and last of some years."""
    first, last = min(years), max(years)
    return str(first) if first == last else f"{first} to {last}"


def list_years(years: Ints | list[int]) -> str:
    """Return a few years, or their number and span."""
    if len(years) > 4:
        return f"{len(years)} years from {span(years)}"
    return ", ".join(map(str, sorted(years)))
