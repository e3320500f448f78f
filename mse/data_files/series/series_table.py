"""One species' rows of a table of yearly series: the values and units of its columns."""

import math
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from mse.biology.fishery import Fleet
from mse.data_files.catch_parts import CatchParts
from mse.data_files.contents import TableContents, YearlySeries
from mse.data_files.roles import ErrorColumn, named_columns
from mse.data_files.series.long_form import is_unit_heading
from mse.data_files.totals import grouped
from mse.data_files.vocabulary import (
    EFFORT,
    INDEX,
    UNIT_WORDS,
    CatchUnit,
    catch_part,
    catch_unit,
    own_name,
    qualifiers_of,
    words_of,
)
from mse.file_formats.cells import label_key, quoted
from mse.file_formats.questions import PossibleAnswer
from mse.file_formats.table import DataTable
from mse.utils.arrays import Bools, Floats, Ints
from mse.utils.formatting import listed

LN_OF_BASE = {"ln": 1.0, "log10": math.log(10), "log2": math.log(2)}
# A larger CV, or error on the log scale, is surely a percentage or in the unit of its index.
LARGEST_RELATIVE_ERROR = 5
# exp(40) is 2e17, so a larger value is not in logs.
_LARGEST_LN = 40
# These keep a question short enough to read.
_MOST_VALUES_KEPT = 15
_MOST_ANSWERS = 6
# "Unit of measure" and "unit code" say no more than "unit".
_UNIT_FILLERS = {"measure", "measurement", "name", "code", "de", "medida", "mesure"}


@attrs.frozen(eq=False, kw_only=True)
class SeriesTable:
    """The rows of one species, with each row's year. `whole` has the rows of all species.

    `errors` holds the errors of each column. `value_columns` are all that hold amounts or errors.
    """

    contents: TableContents
    whole: DataTable
    species: str
    years: Ints
    errors: dict[str, list[ErrorColumn]]
    value_columns: frozenset[str]

    @property
    def table(self) -> DataTable:
        """Return the species' rows."""
        return self.contents.table

    @property
    def pooled(self) -> list[str]:
        """Return the columns across which the settings let rows be pooled."""
        return named_columns(self.table, self.contents.options.pooled)

    # Values

    def values(self, column: str, log: str | None = None) -> Floats:
        """Return a column's amounts. If they are in a `log`, it is undone."""
        if not log:
            return self.contents.amounts(column)
        logs = self.table.numbers(column) * LN_OF_BASE[log]
        problem = "is too far from zero for a log. Correct it, or the heading."
        self.table.check(np.abs(logs) > _LARGEST_LN, column, problem)
        self.contents.note(f"{quoted(column)} is in logs ({log}), and is transformed back.")
        if "+1" not in column.replace(" ", ""):
            return np.exp(logs)
        self.table.check(logs < 0, column, "is below the log of 1. Correct it, or the heading.")
        return np.expm1(logs)

    def amounts(self, column: str) -> Floats:
        """Return a column of catch, effort, advice or mean length, which is seldom in logs."""
        log = qualifiers_of(column).log
        if log == "log":
            raise self.contents.error(
                f"{quoted(column)} does not say which log it is in. Put ln or log10 in the heading."
            )
        return self.values(column, log)

    def cvs(self, column: str) -> Floats:
        """Return a column of relative errors as fractions."""
        cvs = self.contents.amounts(column)
        if is_percent(column):
            # A cell that has its own % sign has been divided by 100 already.
            cvs = np.where(self.percent_cells(column), cvs, cvs / 100)
        problem = 'is too large for a CV. If it is a percentage, head the column "CV (%)".'
        self.table.check(cvs > LARGEST_RELATIVE_ERROR, column, problem)
        return cvs

    def percent_cells(self, column: str) -> Bools:
        """Return which cells are written with a % sign."""
        return np.array([text.endswith("%") for text in self.table.texts(column)], dtype=bool)

    def in_percent(self, column: str) -> bool:
        """Return whether a column's heading, or any of its cells, says that it is a percentage."""
        return is_percent(column) or bool(self.percent_cells(column).any())

    def aligned(self, values: Floats, rows: Bools, *keys: Ints) -> Floats:
        """Return values that go with some rows, such as the errors of an index.

        If the values are on rows of their own, they are matched by year and by any other `keys`.
        """
        known = np.isfinite(values)
        if (known & rows).any():
            return values
        groups = grouped(self.years, *keys)
        by_group = np.full(groups.max() + 1, np.nan)
        by_group[groups[known]] = values[known]
        return by_group[groups]

    # Units that are given row by row

    def unit_column(self, column: str, quantity: str) -> str | None:
        """Return the column that gives the unit of each row of a "catch", "effort" or "index".

        One that is headed for that quantity, as "effort unit" is, comes before a plain "unit".
        """
        plain = None
        for candidate in self.table.headers:
            if not self._holds_units_beside(candidate, column):
                continue
            words = set(words_of(candidate))
            part = catch_part(" ".join(word for word in words if not is_unit_heading(word)))
            name = {word for word in own_name(candidate) if not is_unit_heading(word)}
            if words & EFFORT:
                is_match = quantity == "effort"
            elif words & INDEX:
                is_match = quantity == "index"
            elif part:
                same_part = part != "discards" or catch_part(column) == "discards"
                is_match = quantity == "catch" and same_part and name <= own_name(column)
            else:
                is_match = False
                # "Price unit" is the unit of something else.
                is_of_another = is_unit_heading(candidate) and name - _UNIT_FILLERS
                if plain is None and not is_of_another:
                    plain = candidate
            if is_match:
                return candidate
        return plain

    def _holds_units_beside(self, candidate: str, column: str) -> bool:
        """Return whether a column has units on the rows where another has values."""
        table = self.table
        both_filled = table.filled(candidate) & table.filled(column)
        if not both_filled.any() or self.contents.roles.is_numeric(candidate):
            return False
        if is_unit_heading(candidate):
            return True
        cells = table.where(both_filled).distinct(candidate)[0]
        return all(_is_catch_unit(str(cell)) for cell in cells[:20])

    def own_unit_column(self, column: str, quantity: str) -> str | None:
        """Return the unit column of an effort or index, unless it is that of a catch beside it."""
        table = self.table
        unit_column = self.unit_column(column, quantity)
        if not unit_column or (EFFORT | INDEX).intersection(words_of(unit_column)):
            return unit_column
        rows = table.filled(column) & table.filled(unit_column)
        catches = [header for header in table.headers if catch_part(header)]
        has_catch = any((table.filled(catch) & rows).any() for catch in catches)
        if has_catch and all(_is_catch_unit(text) for text in table.texts(unit_column)[rows]):
            return None
        return unit_column

    def unit_scales(self, column: str, quantity: str, source_of_row: Ints) -> Floats:
        """Return the factors that put each source's effort or index into its first row's unit."""
        table = self.table
        scales = np.ones(len(source_of_row))
        unit_column = self.own_unit_column(column, quantity)
        if not unit_column:
            return scales
        self.contents.roles.use(unit_column, "unit of each row")
        texts = table.texts(unit_column)
        stated = table.filled(column) & table.filled(unit_column)
        for source in pd.unique(source_of_row[stated]):
            rows = stated & (source_of_row == source)
            units = {text: _rate_unit(text) for text in dict.fromkeys(texts[rows])}
            dimensions = {unit.dimension for unit in units.values()}
            if len(dimensions) > 1 and unit_column not in self.pooled:
                raise self.contents.error(
                    f"{quoted(column)} is in units that cannot be converted: "
                    f"{listed([quoted(text) for text in units])}.",
                    *self.answers_keeping_one(unit_column, rows),
                )
            if len({unit.size for unit in units.values()}) > 1:
                first = texts[rows][0]
                self.contents.note(f"{quoted(column)} is converted to {quoted(first)}.")
                scales[rows] = [units[text].size / units[first].size for text in texts[rows]]
        return scales

    # Answers to a question about rows

    def answers_dropping(self, column: str, rows: Bools, meaning: str) -> list[PossibleAnswer]:
        """Return the setting, if it is short, that drops the labels which some rows have."""
        dropped = {label_key(text) for text in self.table.texts(column)[rows]}
        labels = dict.fromkeys(self.whole.texts(column))
        kept = [label for label in labels if label_key(label) not in dropped]
        if not 0 < len(kept) <= _MOST_VALUES_KEPT:
            return []
        return [PossibleAnswer.of(meaning, {("keep", column): kept if len(kept) > 1 else kept[0]})]

    def answers_keeping_one(self, column: str, rows: Bools) -> list[PossibleAnswer]:
        """Return a setting for each of a column's first few labels, that drops the others."""
        texts = self.table.texts(column)
        key_of_row = np.array([label_key(text) for text in texts], dtype=object)
        labels = {label_key(text): text for text in texts[rows] if text}
        answers = []
        for key, label in list(labels.items())[:_MOST_ANSWERS]:
            others = rows & (key_of_row != key)
            answers += self.answers_dropping(column, others, f"to use {quoted(label)}")
        return answers

    def answer_pooling(self, column: str, meaning: str) -> PossibleAnswer:
        """Return the setting that lets rows be pooled across a column."""
        return PossibleAnswer.of(meaning, {"pool": [*self.contents.options.pooled, column]})


@attrs.frozen(eq=False)
class CatchSeries(YearlySeries):
    """Catch or advice, in the unit `measure`. `part` is "landings" or "discards" if only that.

    One `fleet`'s catch is `counted_apart` if it is in numbers and the total is in weight, or the
    reverse. It is then not converted to the common unit.
    """

    measure: CatchUnit | None = None
    part: str = "catch"
    fleet: Fleet | None = None
    in_numbers: bool = False
    counted_apart: bool = False
    parts: CatchParts = attrs.Factory(CatchParts)

    def forget(self, year: int) -> None:
        """Make a year's catch unknown, and its parts."""
        for values in (self.values, self.parts.landings, self.parts.discards):
            values.pop(year, None)

    def scale(self, factor: float) -> None:
        """Convert the catch and its parts to another unit, in place."""
        for values in (self.values, self.parts.landings, self.parts.discards):
            values.update({year: value * factor for year, value in values.items()})


class _RateUnit(NamedTuple):
    """A unit such as t/hour. Two of one `dimension` are converted by the ratio of their sizes."""

    size: float
    dimension: tuple[bool, frozenset[str], frozenset[str]]


def _rate_unit(text: str) -> _RateUnit:
    numerator, _, denominator = text.lower().replace(" per ", "/").partition("/")
    unit = catch_unit(numerator)
    kg = unit.per(CatchUnit("kg")) if unit else 1.0
    is_weight = bool(unit and unit.is_weight)
    return _RateUnit(
        size=kg / qualifiers_of(denominator).times,
        dimension=(
            is_weight,
            _singulars(numerator) - UNIT_WORDS,
            _singulars(denominator) - {"thousand"},
        ),
    )


def _singulars(text: str) -> frozenset[str]:
    return frozenset(word.removesuffix("s") for word in words_of(text))


def _is_catch_unit(cell: str) -> bool:
    """Return whether a cell holds a unit of catch and nothing else."""
    # Alone, these as likely mean north, or the opposite of yes.
    if cell.lower() in ("n", "no"):
        return False
    words = set(words_of(cell)) - {"of", "fish", "q", "1"}
    return catch_unit(cell) is not None and words <= UNIT_WORDS


def is_percent(heading: str) -> bool:
    """Return whether a heading says that its values are percentages."""
    return qualifiers_of(heading).percent or "percent" in words_of(heading)


def by_year(years: Ints, values: Floats) -> dict[int, float]:
    """Return each year's sum, leaving out years with no value."""
    known = np.isfinite(values)
    distinct_years, year_of_row = np.unique(years[known], return_inverse=True)
    sums = np.bincount(year_of_row, values[known])
    return dict(zip(distinct_years.tolist(), sums.tolist(), strict=True))
