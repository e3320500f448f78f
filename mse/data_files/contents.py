"""What one table holds, before tables are put together; and what all kinds of table share."""

import datetime
import re
from pathlib import Path
from typing import TypeAlias

import attrs
import numpy as np
import pandas as pd

from mse.core.data import AgeSample, Exhibit, MeanWeight
from mse.core.length_samples import LengthSample, MeanLength
from mse.data_files.roles import Roles, holds_units, refuse_codes
from mse.data_files.vocabulary import qualifiers_of
from mse.file_formats.cells import as_text, label_key, quoted
from mse.file_formats.headers import FIRST_YEAR, LENGTH_UNITS, header_year
from mse.file_formats.options import ReadOptions
from mse.file_formats.questions import PossibleAnswer, QuestionError, settings_at, settings_table
from mse.file_formats.table import DataTable
from mse.utils.arrays import Floats, Ints
from mse.utils.errors import InputError

MM_IN = {"mm": 1.0, "cm": 10.0, "in": 25.4, "m": 1000.0}
UNNAMED_SOURCE = "lengths"
# Years that are counted, as a simulation's are, start no later than this.
_LAST_COUNTED_START = 101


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
    ages: list[AgeSample] = attrs.Factory(list)
    weights: list[MeanWeight] = attrs.Factory(list)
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
    length_types: set[str] = attrs.Factory(set)
    undated: bool = False
    # Where this table's settings are given, for messages that come after all tables are read.
    keys: tuple[str, ...] = attrs.Factory(settings_table)

    def stock(self, name: str) -> SpeciesData:
        """Return what the table holds on a species."""
        return self.stocks.setdefault(name, SpeciesData())

    def note(self, text: str) -> None:
        """Record how something was read."""
        self.table.notes.append(text)

    def error(self, problem: str, *answers: PossibleAnswer) -> InputError:
        """Return an error that names the file, and offers any settings that would settle it."""
        return QuestionError(f"{self.table.name}: {problem}", *answers)

    def amounts(self, column: str | None) -> Floats:
        """Return a column of numbers that cannot be negative; all NaN if there is no column."""
        if not column:
            return np.full(len(self.table), np.nan)
        numbers = self.table.numbers(column)
        refuse_codes(self.table, column, numbers, self.options)
        return numbers

    def labels(self, role: str, default: str) -> tuple[list[str], Ints]:
        """Return the names in a role's column, and each row's place among them. Case is ignored."""
        column = self.roles.one(role)
        if column is None:
            return [default], np.zeros(len(self.table), dtype=np.int64)
        unread = PossibleAnswer.of("to leave the column unread instead", {f"columns.{role}": False})
        return self.labels_in(column, unread)

    def labels_in(self, column: str, *answers: PossibleAnswer) -> tuple[list[str], Ints]:
        """Return the names in a column that may have no blanks, and each row's place among them."""
        self.table.check(~self.table.filled(column), column, "Fill it in.", *answers)
        values, places = self.table.distinct(column)
        names = np.array([" ".join(as_text(value).split()) for value in values], dtype=object)
        same = pd.factorize(np.array(list(map(label_key, names)), dtype=object))[0]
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
        problem = "is not a plausible year. Check the headings, and write years in four figures."
        self.table.check(
            (years < FIRST_YEAR) & (distinct[0] > _LAST_COUNTED_START), column, problem
        )
        latest = datetime.date.today().year + 1
        if len(gaps) and distinct[-2] <= latest < distinct[-1] - 2:
            self.table.refuse(years > latest, column, "is in the future. Correct it.")
        if len(gaps) > 2 and distinct[0] >= FIRST_YEAR and gaps[0] > max(30, gaps[1:].sum()):
            self.warnings.append(f"{distinct[0]} is long before the other years. Check it.")
        return years

    def first_year(self, cause: str, several: bool = False) -> int:
        """Return the year to give a table that has none, and say so."""
        year = self.options.year or 1
        self.undated = self.options.year is None
        taken = (
            f"the columns are years {year}, {year + 1}, ..." if several else f"all is year {year}."
        )
        remedy = f" Add {self.year_answer()}." if self.undated else ""
        self.note(f"{cause}, so {taken}{remedy}")
        return year

    def year_answer(self, likely: int | None = None) -> PossibleAnswer:
        """Return the setting that dates a table with no years: by its file's name, if that can."""
        named = re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", Path(self.table.name).name)
        year = int(named[0]) if named else likely or datetime.date.today().year - 1
        with settings_at(self.keys):
            return PossibleAnswer.of(
                "if that is its first year, or else give the right one", {"year": year}
            )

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
        return np.array(scales, dtype=np.float64)[places] / self._length_ratios(column)

    def _length_ratios(self, column: str) -> Floats:
        """Note which measure of length each row is, and return any ratio that is set for it."""
        table, kinds = self.table, [qualifiers_of(self.table.headings[column]).length_type]
        places = np.zeros(len(table), dtype=np.int64)
        for other in self.roles.free() if kinds == [None] else ():
            if self.roles.is_numeric(other) or len(values := table.distinct(other)[0]) > 6:
                continue
            named = [qualifiers_of(f"{as_text(each)} length").length_type for each in values]
            if all(kind or each == "" for kind, each in zip(named, values, strict=True)):
                self.roles.use(other, "measure of length")
                kinds, places = named, table.distinct(other)[1]
                if len(set(named) - {None}) > 1:
                    blank = ~table.filled(other) & table.filled(column)
                    table.check(blank, other, "Say how each fish was measured.")
        ratios = {name.upper(): each for name, each in (self.options.length_ratio or {}).items()}
        for kind in sorted(filter(None, set(kinds))):
            if kind not in ratios:
                self.length_types.add(kind)
            elif (note := f"{kind} is divided by {ratios[kind]:g}.") not in table.notes:
                self.note(note)
        return np.array([ratios.get(kind or "", 1.0) for kind in kinds])[places]


# Each table that has data on one species, with those data.
SpeciesEntries: TypeAlias = list[tuple[TableContents, SpeciesData]]


def short_name(contents: TableContents, entries: SpeciesEntries) -> str:
    """Return a short name for a table, if that tells it from the others."""
    stems = [Path(each.table.name).stem for each, _ in entries]
    stem = Path(contents.table.name).stem
    return stem if stems.count(stem) == 1 else contents.table.name


def span(years: Ints | list[int]) -> str:
    """Return the first and last of some years."""
    first, last = min(years), max(years)
    return str(first) if first == last else f"{first} to {last}"


def list_years(years: Ints | list[int]) -> str:
    """Return a few years, or their number and span."""
    if len(years) > 4:
        return f"{len(years)} years from {span(years)}"
    return ", ".join(map(str, sorted(years)))
