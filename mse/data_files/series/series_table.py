"""One species' rows of a table of yearly series, and the values in its columns."""

import math

import attrs
import numpy as np
import pandas as pd

from mse.biology.fishery import Fleet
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
_LARGEST_CV = 5
_LARGEST_LN = 40
_MOST_KEPT = 15


@attrs.frozen(eq=False)
class CatchSeries(YearlySeries):
    """Catch or advice. `part` is "landings" or "discards" if it is only that.

    That of one `fleet` is `apart` if it is counted in another way than the total.
    """

    measure: CatchUnit | None = None
    part: str = "catch"
    fleet: Fleet | None = None
    in_numbers: bool = False
    apart: bool = False


@attrs.frozen(eq=False, kw_only=True)
class SeriesTable:
    """The rows of one species. `whole` has those of all.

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
            cvs = np.where(self.percent_cells(column), cvs, cvs / 100)
        problem = 'is too large for a CV. If it is a percentage, head the column "CV (%)".'
        self.table.check(cvs > _LARGEST_CV, column, problem)
        return cvs

    def percent_cells(self, column: str) -> Bools:
        """Return which cells are written with a % sign."""
        return np.array([each.endswith("%") for each in self.table.texts(column)], dtype=bool)

    def beside(self, values: Floats, rows: Bools, *keys: Ints) -> Floats:
        """Return values for some rows. If they have rows of their own, match them by year."""
        known = np.isfinite(values)
        if (known & rows).any():
            return values
        groups = grouped(self.years, *keys)
        moved = np.full(groups.max() + 1, np.nan)
        moved[groups[known]] = values[known]
        return moved[groups]

    def unit_column(self, column: str, kind: str) -> str | None:
        """Return the column that gives the unit of each row of a "catch", "effort" or "index"."""
        table, roles, bare = self.table, self.contents.roles, []
        for other in table.headers:
            filled = table.filled(other) & table.filled(column)
            if not filled.any() or roles.is_numeric(other):
                continue
            cells = table.where(filled).distinct(other)[0]
            words = set(words_of(other))
            is_catch = all(_is_catch_unit(str(each)) for each in cells[:20])
            if not (is_unit_heading(other) or is_catch):
                continue
            part = catch_part(" ".join(each for each in words if not is_unit_heading(each)))
            owner = "effort" if words & EFFORT else "index" if words & INDEX else part and "catch"
            name = {each for each in own_name(other) if not is_unit_heading(each)}
            if owner == kind and not (
                kind == "catch" and (name - own_name(column) or not _may_own(part, column))
            ):
                return other
            about = name - {"measure", "measurement", "name", "code", "de", "medida", "mesure"}
            if not owner and not (about and is_unit_heading(other)):
                bare.append(other)
        return bare[0] if bare else None

    def own_unit_column(self, column: str, kind: str) -> str | None:
        """Return the unit column of an effort or index, unless it is that of a catch beside it."""
        stating, table = self.unit_column(column, kind), self.table
        if not stating or (EFFORT | INDEX).intersection(words_of(stating)):
            return stating
        rows = table.filled(column) & table.filled(stating)
        beside = any((table.filled(e) & rows).any() for e in table.headers if catch_part(e))
        return None if beside and all(map(_is_catch_unit, table.texts(stating)[rows])) else stating

    def unit_scales(self, column: str, kind: str, series: Ints) -> Floats:
        """Return what puts each of a column's `series` of effort or index into its first unit."""
        table, scales = self.table, np.ones(len(series))
        if not (stating := self.own_unit_column(column, kind)):
            return scales
        self.contents.roles.use(stating, "unit of each row")
        texts, rows = table.texts(stating), table.filled(column) & table.filled(stating)
        for place in pd.unique(series[rows]):
            own = rows & (series == place)
            units = {text: _size_and_rest(text) for text in dict.fromkeys(texts[own])}
            sizes, rests = zip(*units.values(), strict=True)
            if len(set(rests)) > 1 and stating not in self.pooled:
                raise self.contents.error(
                    f"{quoted(column)} is in units that cannot be converted: "
                    f"{listed(list(map(quoted, units)))}.",
                    *self.each_alone(stating, own),
                )
            if len(set(sizes)) > 1:
                self.contents.note(f"{quoted(column)} is converted to {quoted(texts[own][0])}.")
                scales[own] = [units[text][0] / sizes[0] for text in texts[own]]
        return scales

    def without(self, column: str, rows: Bools, meaning: str) -> list[PossibleAnswer]:
        """Return the setting that leaves out the values which a column has on some rows."""
        dropped = set(map(label_key, self.table.texts(column)[rows]))
        kept = [e for e in dict.fromkeys(self.whole.texts(column)) if label_key(e) not in dropped]
        if not 0 < len(kept) <= _MOST_KEPT:
            return []
        return [PossibleAnswer.of(meaning, {("keep", column): kept if len(kept) > 1 else kept[0]})]

    def each_alone(self, column: str, rows: Bools) -> list[PossibleAnswer]:
        """Return a setting for each of a column's first few values, that leaves out the others."""
        texts = self.table.texts(column)
        folded = np.array(list(map(label_key, texts)), dtype=object)
        names = {label_key(each): each for each in texts[rows] if each}
        return [
            answer
            for key, name in list(names.items())[:6]
            for answer in self.without(column, rows & (folded != key), f"to use {quoted(name)}")
        ]

    def pooling(self, column: str, meaning: str) -> PossibleAnswer:
        """Return the setting that lets rows be pooled across a column."""
        return PossibleAnswer.of(meaning, {"pool": [*self.contents.options.pooled, column]})


def _may_own(part: str | None, column: str) -> bool:
    """Return whether units that are headed as those of one part of the catch are a column's."""
    return part != "discards" or catch_part(column) == "discards"


def _size_and_rest(text: str) -> tuple[float, object]:
    """Return a unit such as t/hour as its size, in kg, and whatever cannot be converted."""
    top, _, bottom = text.lower().replace(" per ", "/").partition("/")
    unit = catch_unit(top)
    size = unit.per(CatchUnit("kg")) if unit else 1.0
    words = [{word.removesuffix("s") for word in words_of(each)} for each in (top, bottom)]
    rest = frozenset(words[0] - UNIT_WORDS), frozenset(words[1] - {"thousand"})
    return size / qualifiers_of(bottom).times, (bool(unit and unit.is_weight), *rest)


def _is_catch_unit(cell: str) -> bool:
    words = set(words_of(cell)) - {"of", "fish", "q", "1"}
    return catch_unit(cell) is not None and words <= UNIT_WORDS and cell.lower() not in ("n", "no")


def is_percent(heading: str) -> bool:
    """Return whether a heading says that its values are percentages."""
    return qualifiers_of(heading).percent or "percent" in words_of(heading)


def by_year(years: Ints, values: Floats) -> dict[int, float]:
    """Return each year's sum, leaving out years with no value."""
    known = np.isfinite(values)
    distinct, places = np.unique(years[known], return_inverse=True)
    return dict(zip(distinct.tolist(), np.bincount(places, values[known]).tolist(), strict=True))
