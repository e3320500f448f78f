"""Write formatted tables as an Excel workbook, in which text always stays text."""

import io
import math
import re
import textwrap
import zipfile
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

import attrs

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Every date in the file is this one, so that the same results give the same bytes.
_DATE = (2000, 1, 1, 0, 0, 0)
_HEADING_FILL = "E4E8ED"
_LINE_HEIGHT = 15  # in points
_MOST_HEIGHT = 409  # of a row in Excel
_NARROWEST = 8  # a column's width, in letters
_WIDEST = 90
_LETTERS_ON_A_PAGE = 170  # across a landscape sheet, in small print


class SheetCell(NamedTuple):
    """A number or a text, with Excel's format for a number, and a fill such as "FFEEDD"."""

    value: str | float | None
    number_format: str = "General"
    fill: str = ""
    bold: bool = False


@attrs.frozen
class FormattedSheet:
    """A table with one row of headings.

    The first `frozen_columns` stay in view. A line is ruled above each of the rows in `ruled`.
    """

    name: str
    headings: Sequence[str]
    rows: Sequence[Sequence[SheetCell]]
    frozen_columns: int = 0
    ruled: frozenset[int] = frozenset()


def workbook_bytes(sheets: Sequence[FormattedSheet]) -> bytes:
    """Return an .xlsx file that holds these sheets."""
    from openpyxl import Workbook  # slow to load, and most commands write no workbook

    workbook = Workbook()
    workbook.remove(workbook.worksheets[0])
    for sheet in sheets:
        worksheet = workbook.create_sheet(sheet.name)
        headings = [SheetCell(text, fill=_HEADING_FILL, bold=True) for text in sheet.headings]
        rows = [headings, *sheet.rows]
        _write_cells(worksheet, rows, sheet.ruled)
        _lay_out(worksheet, rows, sheet.frozen_columns)
    return _undated(workbook)


def _write_cells(
    worksheet: "Worksheet", rows: Sequence[Sequence[SheetCell]], ruled: frozenset[int]
) -> None:
    from openpyxl.styles import Alignment, Border, Font, PatternFill, Side

    bold = Font(name="Calibri", size=11, bold=True)
    line_above = Border(top=Side("thin", color="808080"))
    wrapped = Alignment(wrap_text=True, vertical="top")
    over_numbers = Alignment(wrap_text=True, vertical="top", horizontal="right")
    number_columns = {
        column
        for row in rows
        for column, shown in enumerate(row)
        if isinstance(shown.value, float | int)
    }
    for position, row in enumerate(rows):
        for column, shown in enumerate(row):
            cell = worksheet.cell(position + 1, column + 1)
            if isinstance(shown.value, str):
                cell.value = _NOT_IN_XML.sub("\ufffd", shown.value)
                # openpyxl would store "=..." as a formula, and "#N/A" as an error.
                cell.data_type = "s"
                cell.quotePrefix = True  # so that it is still text once someone edits it
                cell.alignment = over_numbers if column in number_columns else wrapped
            elif shown.value is not None and math.isfinite(shown.value):
                cell.value = shown.value
                cell.number_format = shown.number_format
            if shown.fill:
                cell.fill = PatternFill("solid", fgColor=shown.fill)
            if shown.bold:
                cell.font = bold
            if position - 1 in ruled:
                cell.border = line_above


def _lay_out(
    worksheet: "Worksheet", rows: Sequence[Sequence[SheetCell]], frozen_columns: int
) -> None:
    """Size the columns and rows to their contents, and repeat the headings on each printed page."""
    from openpyxl.utils import get_column_letter

    widths = []
    for column, (heading, *cells) in enumerate(zip(*rows, strict=True), start=1):
        longest_word = max(map(len, str(heading.value).split()), default=0)
        needed = max([_NARROWEST, longest_word, *map(_letters, cells)])
        widths.append(min(needed, _WIDEST) + 2)
        worksheet.column_dimensions[get_column_letter(column)].width = widths[-1]
    for position, row in enumerate(rows, start=1):
        lines = max(_lines(cell, width) for cell, width in zip(row, widths, strict=True))
        if lines > 1:
            worksheet.row_dimensions[position].height = min(lines * _LINE_HEIGHT, _MOST_HEIGHT)

    worksheet.freeze_panes = f"{get_column_letter(frozen_columns + 1)}2"
    worksheet.print_title_rows = "1:1"
    worksheet.page_setup.orientation = "landscape"
    if frozen_columns:
        worksheet.print_title_cols = f"A:{get_column_letter(frozen_columns)}"
    worksheet.page_setup.fitToPage = True
    worksheet.page_setup.fitToWidth = math.ceil(sum(widths) / _LETTERS_ON_A_PAGE)
    worksheet.page_setup.fitToHeight = 0  # as many pages as the rows need


def _letters(cell: SheetCell) -> int:
    """Return about how many letters a cell takes on one line."""
    if cell.value is None:
        return 0
    if isinstance(cell.value, str):
        return len(cell.value)
    _, point, decimals = cell.number_format.partition(".")
    return len(f"{cell.value:,.0f}{point}{decimals}")


def _lines(cell: SheetCell, width: int) -> int:
    return len(textwrap.wrap(cell.value, width - 1)) if isinstance(cell.value, str) else 1


def _undated(workbook: "Workbook") -> bytes:
    """Return a workbook's file, without the time of writing that openpyxl would put in it."""
    from openpyxl.writer.excel import ExcelWriter

    workbook.properties.creator = "fishmse"
    workbook.properties.created = datetime(*_DATE)
    workbook.properties.modified = datetime(*_DATE)
    dated = io.BytesIO()
    ExcelWriter(workbook, zipfile.ZipFile(dated, "w")).save()
    undated = io.BytesIO()
    with zipfile.ZipFile(dated) as source, zipfile.ZipFile(undated, "w") as archive:
        for name in source.namelist():
            archive.writestr(zipfile.ZipInfo(name, _DATE), source.read(name), zipfile.ZIP_DEFLATED)
    return undated.getvalue()
