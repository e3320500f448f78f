"""One table from a file or a DataFrame, whatever it was saved in."""

import io
import os
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import NoReturn, TypeAlias

import attrs
import numpy as np
import pandas as pd

from mse.file_formats.cells import Cells, CellValue, Objects, as_text, from_frame, quoted
from mse.file_formats.delimited import read_delimited
from mse.file_formats.find_table import find_table, list_rows
from mse.file_formats.headers import bare_key, key, tokens, unit_of
from mse.file_formats.lowestoft import from_lowestoft
from mse.file_formats.numbers import decimal_marks, parse_number, parse_year, reads_both_ways
from mse.file_formats.openmse import from_openmse
from mse.file_formats.options import ReadOptions
from mse.file_formats.questions import PossibleAnswer, QuestionError
from mse.file_formats.r_data import expanded, is_r_data, read_r_data
from mse.file_formats.spict import from_observations
from mse.file_formats.stock_synthesis import from_stock_synthesis
from mse.file_formats.workbooks import read_other_workbook, read_xlsx
from mse.utils.arrays import Bools, Floats, Ints
from mse.utils.errors import InputError
from mse.utils.files import decode, read_bytes
from mse.utils.formatting import counted
from mse.utils.options import LARGEST

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


def read_cells(source: Source, options: ReadOptions) -> list[Cells]:
    """Return the cells of a file or a DataFrame. Another program's file may hold several tables."""
    if isinstance(source, pd.DataFrame):
        return [from_frame(source, "the DataFrame")]
    name, sheet = os.fspath(source), options.sheet
    assert not isinstance(sheet, tuple), "each sheet of a list is read apart"
    content = expanded(read_bytes(Path(source)), name)
    if is_r_data(content):
        return read_r_data(content, name, sheet)
    if content.startswith((_OLD_EXCEL, _ZIP)):
        is_xlsx = content.startswith(_ZIP) and not _has_member(
            content, "content.xml", "xl/workbook.bin"
        )
        cells = (read_xlsx if is_xlsx else read_other_workbook)(content, name, sheet)
    else:
        text, encoding = decode(content, name, options.encoding)
        if tables := from_stock_synthesis(text, name) or from_lowestoft(text, name):
            return tables
        cells = read_delimited(text, encoding, name, options)
    return from_openmse(cells) or from_observations(cells) or [cells]


def _has_member(content: bytes, *names: str) -> bool:
    with suppress(Exception), zipfile.ZipFile(io.BytesIO(content)) as archive:
        return bool(set(names).intersection(archive.namelist()))
    return False  # the damage is reported when it is read


_MARK_NAMES = {".": "point", ",": "comma"}


@attrs.frozen(eq=False)
class DataTable:
    """The body of a table. A column is named by its entry in `headers`, which are all different.

    `headings` are as written, "" for none. `rows` holds the number that a spreadsheet would show
    for each row. `notes` says what was left out or assumed, and grows as columns are read.
    """

    name: str
    headers: tuple[str, ...]
    headings: dict[str, str]
    rows: Ints
    notes: list[str]
    _cells: Cells
    _codes: dict[str, Ints]
    _decimal: str | None
    _distinct: dict[str, tuple[Objects, Ints]] = attrs.field(factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def form(self) -> str:
        """Return the separator and any unusual encoding, in words."""
        return self._cells.form

    @property
    def warnings(self) -> tuple[str, ...]:
        """Return what its file gives cause to doubt."""
        return self._cells.warnings

    @property
    def biology(self) -> dict[str, float]:
        """Return the keys of [stock] that its file states."""
        return self._cells.biology

    def with_columns(
        self, rows: Ints, codes: dict[str, Ints], added: dict[str, list[CellValue]]
    ) -> "DataTable":
        """Return other rows and columns of the same cells. `added` columns have new values."""
        values = self._cells.values
        for column, cells in added.items():
            places, distinct = pd.factorize(np.array(cells, dtype=object))
            codes = {column: places.astype(np.int64) + len(values)} | codes
            values = np.concatenate([values, distinct])
        return attrs.evolve(
            self,
            headers=tuple(codes),
            headings={each: self.headings.get(each, each) for each in codes},
            rows=rows,
            codes=codes,
            cells=attrs.evolve(self._cells, values=values),
        )

    def where(self, keep: Bools) -> "DataTable":
        """Return some of the rows. They keep their numbers, and share the notes."""
        codes = {column: each[keep] for column, each in self._codes.items()}
        return attrs.evolve(self, rows=self.rows[keep], codes=codes)

    def without(self, bad: Bools, reason: str) -> "DataTable":
        """Return the other rows, and record why these are left out."""
        if not bad.any():
            return self
        self.notes.append(f"Left out {self.list_rows(bad)}: {reason}.")
        return self.where(~bad)

    def list_rows(self, chosen: Bools) -> str:
        """Name some rows of the body as the user's file has them."""
        return list_rows(self.rows[chosen])

    def find(self, *aliases: str) -> str | None:
        """Return the column of the first alias that has one. Case, spaces and units are ignored."""
        for simplify in (key, bare_key):
            keys = {column: simplify(heading) for column, heading in self.headings.items()}
            for alias in map(key, aliases):
                found = [column for column, each in keys.items() if each == alias]
                if len(found) > 1:
                    raise InputError(
                        f"{self.name}: the columns {quoted(found[0])} and {quoted(found[1])} have "
                        "the same name. Rename or remove one."
                    )
                if found:
                    return found[0]
        return None

    def codes(self, column: str) -> Ints:
        """Return a number for each cell of a column: the same for equal cells, and 0 if blank."""
        return self._codes[column]

    def filled(self, column: str) -> Bools:
        """Return which cells of a column are neither blank nor marked as missing."""
        return np.asarray(self._codes[column] != 0)

    def distinct(self, column: str) -> tuple[Objects, Ints]:
        """Return a column's different cells, and each row's place among them."""
        if column not in self._distinct:
            places, codes = pd.factorize(self._codes[column])
            self._distinct[column] = self._cells.values[codes], np.asarray(places, np.int64)
        return self._distinct[column]

    def texts(self, column: str) -> Objects:
        """Return a column as text, "" where it is missing."""
        values, places = self.distinct(column)
        return np.array([as_text(value) for value in values], dtype=object)[places]

    def numbers(self, column: str) -> Floats:
        """Return a column's numbers, NaN where they are missing. 20% is 0.2."""
        values, places = self.distinct(column)
        if (plain := self._plain_numbers(values)) is not None:
            if not self._cells.has_formats and "%" in column:
                problem = "may be shown as a percentage. Save the workbook as xlsx, which tells."
                self.check((plain > 0)[places] & ~(plain > 1).any(), column, problem)
            return plain[places]
        mark = self._mark(column)
        parsed = [parse_number(value, mark) for value in values]
        bad = np.array([each is None for each in parsed], dtype=bool)
        other = "," if mark == "." else "."
        if bad.any() and parse_number(values[bad.argmax()], other):
            problem = (
                f"has no decimal {_MARK_NAMES[mark]} as other numbers do. Use one mark in all."
            )
            self.refuse(bad[places], column, problem)
        self.check(bad[places], column, "is not a number. Correct it, or leave it blank.")
        suffixes = np.array([each[1] for each in parsed if each], dtype=object)
        unit = self.unit(column)
        odd = ~np.isin(suffixes, ("", "%", unit or ""))
        self.check(odd[places], column, f"is not in {unit}. Use one unit in a column.")
        return np.array([each[0] for each in parsed if each], dtype=np.float64)[places]

    def years(self, column: str) -> Ints:
        """Return the year of each row, from years, dates or seasons. None may be missing."""
        values, places = self.distinct(column)
        self.check(~self.filled(column), column, "Give every row its year.")
        dated = bool({"date", "datetime", "fecha", "datum"} & set(tokens(column)))
        parsed = [parse_year(value, dated, self._cells.epoch) for value in values]
        bad = np.array([year is None for year in parsed], dtype=bool)
        problem = "is not a year or a date. Write the year in four figures, as in 2015-06-30."
        self.check(bad[places], column, problem)
        for value, year in zip(values, parsed, strict=True):
            if as_text(value).removesuffix(".0") != str(year):
                self._note(f"Years come from {quoted(column)}: {quoted(value)} is {year}.")
                break
        return np.array(parsed, dtype=np.int64)[places]

    def unit(self, column: str) -> str | None:
        """Return the unit in a column's heading or after its numbers: "mm", "cm", "kg", ..."""
        if stated := unit_of(self.headings[column]):
            return stated
        codes = self._codes[column]
        for value in self._cells.values[pd.unique(codes[self._cells.is_text[codes]])]:
            if value[-1].isalpha() and (unit := unit_of(value)):
                return unit
        return None

    def place(self, index: int) -> str:
        """Return the file and the row number of a row of the body, to start a message."""
        return f"{self.name}: row {self.rows[index]}"

    def check(self, bad: Bools, column: str, problem: str, *answers: PossibleAnswer) -> None:
        """Refuse the first bad cell of a column, if there is one."""
        if bad.any():
            self.refuse(bad, column, problem, *answers)

    def refuse(self, bad: Bools, column: str, problem: str, *answers: PossibleAnswer) -> NoReturn:
        """Raise for the first bad cell. `problem` follows the cell's value, or "is blank."."""
        first, others = int(bad.argmax()), int(bad.sum()) - 1
        value = self._cells.values[self._codes[column][first]]
        label = f"column {quoted(column)}" if self.headings[column] else column
        more = f" The same goes for {counted(others, 'more row')}." if others else ""
        shown = "is blank." if value == "" else quoted(value)
        raise QuestionError(f"{self.place(first)}, {label}: {shown} {problem}{more}", *answers)

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _plain_numbers(self, values: Objects) -> Floats | None:
        """Convert at once a column that can have nothing but decimal points."""
        if self._decimal == ",":
            return None
        filled, numbers = values != "", np.full(len(values), np.nan)
        try:
            numbers[filled] = values[filled].astype(np.float64)
        except ValueError:
            return None
        texts = [value for value in values if type(value) is str]
        if "_" in "".join(texts) or not (np.abs(numbers[filled]) < LARGEST).all():
            return None
        fractions = (reads_both_ways(value) for value in texts if "." in value)
        return None if next(fractions, False) and all(fractions) else numbers

    def _mark(self, column: str) -> str:
        """Return a column's decimal mark: as set, or as it shows, or as the file shows."""
        values, places = self.distinct(column)
        if marks := [self._decimal] if self._decimal else decimal_marks(values):
            if marks[0] == ",":
                self._note("Numbers have decimal commas.")
            return marks[0]
        ambiguous = np.array([reads_both_ways(value) for value in values], dtype=bool)
        if not ambiguous.any():
            return "."
        value = values[ambiguous.argmax()]
        marks = decimal_marks(self._cells.values)
        if len(marks) != 1:
            usual = {",": ".", ";": ","}.get(self._cells.separator)
            # A point is a decimal unless semicolons suggest otherwise; a comma needs a separator.
            if usual is None if "," in value else usual == ",":
                problem = "could have a decimal mark or a thousands separator."
                self.refuse(ambiguous[places], column, problem, *_either_mark(value).values())
            marks = [usual or "."]
        if marks[0] == "," or "," in value:
            number = parse_number(value, marks[0]) or [np.nan]
            other = _either_mark(value)["," if marks[0] == "." else "."]
            self._note(f"{quoted(value)} is read as {number[0]:g}. Add {other}.")
        return marks[0]


def _either_mark(value: str) -> dict[str, PossibleAnswer]:
    """Return the setting of each decimal mark, with the number that it makes of a cell."""
    numbers = {mark: (parse_number(value, mark) or [np.nan])[0] for mark in _MARK_NAMES}
    return {
        mark: PossibleAnswer.of(f"if it is {numbers[mark]:g}", {"decimal": name})
        for mark, name in _MARK_NAMES.items()
    }


def read_tables(source: Source, options: ReadOptions | None = None) -> list[DataTable]:
    """Return the table in a file or a DataFrame, or each of those in another program's file."""
    options = options or ReadOptions()
    return [_table_in(cells, options) for cells in read_cells(source, options)]


def _table_in(cells: Cells, options: ReadOptions) -> DataTable:
    if options.missing is not None:
        marks = options.missing
        cells = cells.blanking(marks if isinstance(marks, tuple) else [marks])
    found = find_table(cells)
    found.notes.extend(cells.notes)
    headings, codes = {}, {}
    for place, heading in enumerate(found.headings):
        column = cells.codes[found.rows, place]
        # pandas gives this name to a column that had none.
        heading = "" if heading.startswith("Unnamed: ") else heading
        if heading or column.any():
            header = heading or f"column {place + 1}"
            while header in headings:
                header += f" (column {place + 1})"
            headings[header], codes[header] = heading, column
    rows, decimal = found.rows + 1, options.decimal_mark
    return DataTable(
        cells.name, tuple(headings), headings, rows, found.notes, cells, codes, decimal
    )
