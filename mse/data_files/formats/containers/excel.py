"""Workbooks in xlsx, whose formats and formulas bear on what their cells mean."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import attrs

from mse.data_files.formats.cells import Cells, from_rows, refuse_huge
from mse.data_files.formats.containers.sheets import (
    check_archive,
    chosen_sheet,
    refusing_damage,
    with_merged_cells,
)
from mse.utils.errors import InputError

EXCEL_ROWS = 1_048_576
_DAMAGED = "is damaged, or is not an xlsx workbook. Save it again as xlsx or CSV."
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")
# Text in a number format, and the characters after _ and *, which only make space.
_LITERAL = re.compile(r'"[^"]*"|\\.')
_PADDING = re.compile(r"[_*].|\[[^\]]*\]")
_MANUAL = "Its formulas are set to be calculated by hand, so their results may be out of date."


def read_xlsx(content: bytes, name: str, sheet: str | int | None) -> Cells:
    """Return the cells of the sheet asked for, or of the only one that holds numbers."""
    with refusing_damage(name, _DAMAGED), warnings.catch_warnings():
        check_archive(content, name)
        # openpyxl warns of styles and extensions, which hold no data.
        warnings.simplefilter("ignore")
        with closing(_open(content, False)) as book, closing(_open(content, True)) as results:
            title, notes = chosen_sheet(
                name,
                {each.title: each.sheet_state == "visible" for each in results.worksheets},
                lambda title: results[title].iter_rows(max_row=200, max_col=200, values_only=True),
                sheet,
            )
            place = f'{name}, sheet "{title}"' if len(book.sheetnames) > 1 else name
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                main = next(each for each in archive.namelist() if each.endswith("workbook.xml"))
                settings, xml = archive.read(main), archive.read(book[title]._worksheet_path)
            uncalculated = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", settings))
            rows = _rows(book[title], results[title], place, uncalculated)
            cells = from_rows(place, rows, "workbook").noting(*notes)
            if re.search(rb"""calcMode=["']manual""", settings) and re.search(rb"<f[ >]", xml):
                cells = attrs.evolve(cells, warnings=(_MANUAL,))
            return with_merged_cells(attrs.evolve(cells, epoch=book.epoch.date()), _merged(xml))


def _merged(xml: bytes) -> Iterator[tuple[int, int, int]]:
    from openpyxl.utils import column_index_from_string

    for column, first, last in _MERGED.findall(xml):
        yield int(first) - 1, int(last) - 1, column_index_from_string(column.decode()) - 1


def _open(content: bytes, results: bool) -> Any:
    from openpyxl import load_workbook

    return load_workbook(io.BytesIO(content), read_only=True, data_only=results, keep_links=False)


def _rows(written: Any, results: Any, name: str, uncalculated: bool) -> Iterator[list[Any]]:
    # The size that a sheet states is often wrong: too small loses rows, too large wastes hours.
    written.reset_dimensions()
    results.reset_dimensions()
    # The sheet is parsed a second time only as far as its last formula.
    computed = enumerate(results.iter_rows(), 1)
    spanned = 0
    for number, row in enumerate(written.iter_rows(), 1):
        if number > EXCEL_ROWS:
            raise InputError(f"{name}: has more rows than Excel allows. Save the table as CSV.")
        spanned += len(row)
        refuse_huge(name, number, spanned // number)
        formulas = [i for i, cell in enumerate(row) if cell.data_type == "f"]
        if formulas:
            row = next(cells for n, cells in computed if n == number)
        for i in formulas:
            # A program that cannot calculate leaves a 0, and asks for the book to be recalculated.
            is_placeholder = uncalculated and row[i].value == 0
            if is_placeholder or (row[i].value is None and row[i].data_type == "n"):
                raise InputError(
                    f"{name}: row {number}, column {i + 1} is a formula with no saved result. "
                    "Open the workbook in a spreadsheet program and save it again."
                )
        values = [_value(cell) for cell in row]
        while values and values[-1] is None:
            values.pop()
        yield values


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, str) and "_x" in value:
        from openpyxl.utils.escape import unescape

        return unescape(value)
    if isinstance(value, int | float) and cell.has_style and "%" in cell.number_format:
        shown = _PADDING.sub("", cell.number_format).partition(";")[0]
        if "%" in shown:
            # A % sign that is only text stands after the number as it is.
            return f"{value * (100 if '%' in _LITERAL.sub('', shown) else 1):.12e}%"
    return value
