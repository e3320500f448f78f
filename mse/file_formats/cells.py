"""A rectangle of cells, each distinct value stored once so that it is parsed once."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mse.utils.arrays import Bools, Ints
from mse.utils.errors import InputError

# A float is a number that its container had already typed, so it has no ambiguous decimal mark.
CellValue: TypeAlias = str | float
Objects: TypeAlias = NDArray[np.object_]

MAX_CELLS = 50_000_000
EXCEL_EPOCH = datetime.date(1899, 12, 30)
_MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "nd", "n.d.", "\\n")
) | frozenset(("-", "--", "---", "–", "—", ".", "..", "...", "?", "missing", "no data"))
_WRAPPED = re.compile(r"""=?"(.*)"|'(.*?)'?""", re.DOTALL)
# Not Unicode's own compatibility form, which would turn 12 with a footnote mark, 12¹, into 121.
_PLAIN = (
    dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
    | dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " ")
    | {0x2212: "-"}
    | {full_width: chr(full_width - 0xFEE0) for full_width in range(0xFF01, 0xFF5F)}
)


@attrs.frozen(eq=False)
class Cells:
    """`values[codes[row, column]]` is a cell; code 0 is a blank, or any mark of a missing value.

    `fields` counts the cells written on each row of a text file, and `separator` divides them.
    `notes` and `warnings` say what was assumed or left out on the way from the file. `epoch` is
    the day from which a workbook counts its dates. Unless `has_formats`, 20% shows only as 0.2.
    `biology` holds any keys of [stock] that the file states beside its table.
    """

    name: str
    codes: Ints
    values: Objects
    fields: Ints
    form: str
    separator: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    epoch: datetime.date | None = EXCEL_EPOCH
    has_formats: bool = True
    biology: dict[str, float] = attrs.Factory(dict)

    def noting(self, *notes: str) -> "Cells":
        """Return the same cells with more notes."""
        return attrs.evolve(self, notes=self.notes + notes)

    def blanking(self, marks: Sequence[CellValue]) -> "Cells":
        """Return the same cells, blank where they hold one of some codes for a missing value."""
        wanted = {_comparable(each) for each in marks}
        is_mark = np.array([_comparable(each) in wanted for each in self.values], dtype=bool)
        return attrs.evolve(self, codes=np.where(is_mark[self.codes], 0, self.codes))

    def row(self, index: int) -> list[CellValue]:
        """Return one row's cells."""
        return list(self.values[self.codes[index]])

    def matching(self, pattern: re.Pattern[str]) -> Bools:
        """Return which of the values are text, and fit a pattern."""
        fits = np.zeros(len(self.values), dtype=bool)
        fits[self.is_text] = [bool(pattern.match(value)) for value in self.values[self.is_text]]
        return fits

    @cached_property
    def is_text(self) -> Bools:
        """Return which of the values are text, other than plain figures. Most tables have few."""
        figures = "0123456789.,"
        return np.array(
            [type(value) is str and value.strip(figures) != "" for value in self.values]
        )


def _comparable(value: CellValue) -> CellValue:
    try:
        return float(as_text(value).replace(",", "."))
    except ValueError:
        return as_text(value).casefold()


def as_text(value: CellValue) -> str:
    """Return a cell as its user sees it."""
    return value if isinstance(value, str) else f"{value:.15g}"


def label_key(label: str) -> str:
    """Return a label without what typing varies: case, spacing and a last full stop."""
    return " ".join(label.casefold().rstrip(". ").split())


def quoted(value: CellValue) -> str:
    """Return a cell for a message: short, and on one line."""
    text = " ".join("".join(c if c.isprintable() else " " for c in as_text(value)[:200]).split())
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'


def _tidy(value: Any) -> CellValue:
    if type(value) is not str:
        if isinstance(value, Real | Decimal) and not isinstance(value, bool):
            return "" if math.isnan(value) else float(value)
        value = "" if value is None else str(value)
    if not value.isascii():
        value = unicodedata.normalize("NFC", value).translate(_PLAIN)
    text: str = value.strip()
    if text[:1].isdigit():
        return text
    if wrapped := _WRAPPED.fullmatch(text):
        text = (wrapped[1] or wrapped[2] or "").strip()
    return "" if text.lower() in _MISSING else text


def _encoded(raw: Iterable[Any]) -> tuple[Ints, Objects]:
    codes, values = pd.factorize(np.array(["", *map(_tidy, raw)], dtype=object))
    return codes[1:].astype(np.int64), values


def refuse_huge(name: str, rows: int, columns: int) -> None:
    """Refuse a table that would not fit in memory."""
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{name}: spans {rows:,} rows and {columns:,} columns, over the limit of "
            f"{MAX_CELLS:,} cells. Delete stray cells, or copy the table alone to a new file."
        )


def from_rows(name: str, rows: Iterable[Sequence[Any]], form: str, separator: str = "") -> Cells:
    """Return rows of any lengths as a rectangle."""
    flat: list[Any] = []
    lengths = []
    for row in rows:
        flat += row
        lengths.append(len(row))
        if len(flat) > MAX_CELLS:
            break
    fields = np.array(lengths, dtype=np.int64)
    width = int(fields.max(initial=0))
    refuse_huge(name, len(fields), width)
    places, distinct = pd.factorize(np.array(flat, dtype=object), use_na_sentinel=False)
    recoded, values = _encoded(distinct)
    codes = np.zeros((len(fields), width), dtype=np.int64)
    codes[np.arange(width) < fields[:, None]] = recoded[places]
    return Cells(name, codes, values, fields, form, separator)


def from_frame(frame: pd.DataFrame, name: str) -> Cells:
    """Return a DataFrame's cells, under its header and after its index if they say anything."""
    columns = [(label, frame.iloc[:, i]) for i, label in enumerate(frame.columns)]
    if any(frame.index.names) or not frame.index.equals(pd.RangeIndex(len(frame))):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        columns[:0] = [(level.name, level.to_series()) for level in levels]  # type: ignore[misc]
    headed = any(frame.index.names) or not frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    refuse_huge(name, len(frame), len(columns))
    raw: list[Any] = []
    last_levels = [label[-1] for label, _ in columns if isinstance(label, tuple)]
    places = np.zeros((len(frame) + 1, len(columns)), dtype=np.int64)
    for i, (label, column) in enumerate(columns):
        try:
            codes, distinct = pd.factorize(column, use_na_sentinel=False)
        except (TypeError, NotImplementedError):
            codes, distinct = pd.factorize(column.map(str), use_na_sentinel=False)
        places[:, i] = len(raw) + np.concatenate(([0], codes + 1))
        if isinstance(label, tuple):
            levels_named = [str(each) for each in label if str(each)]
            is_enough = label[-1] != "" and last_levels.count(label[-1]) == 1
            label = label[-1] if is_enough else " ".join(levels_named)
        raw += [label if headed else None, *distinct.tolist()]
    recoded, values = _encoded(raw)
    return Cells(name, recoded[places], values, np.full(len(places), len(columns)), "")
