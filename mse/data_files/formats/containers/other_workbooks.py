"""Workbooks in xls, xlsb and ods, of which only the values can be had."""

import io
import zipfile
from collections.abc import Iterator
from functools import cache
from typing import IO, Any
from xml.etree.ElementTree import iterparse

import attrs

from mse.data_files.formats.cells import Cells, from_rows, refuse_huge
from mse.data_files.formats.containers.sheets import (
    check_archive,
    chosen_sheet,
    refusing_damage,
    with_merged_cells,
)

_DAMAGED = "is damaged, has a password, or is not a workbook. Save it again as xlsx or CSV."
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ROW_RECORD, _LAST_CELL_RECORD = 0, 11  # of an xlsb sheet, as in [MS-XLSB] 2.3.2


def read_other_workbook(content: bytes, name: str, sheet: str | int | None) -> Cells:
    """Return the cells of the sheet asked for, or of the only one that holds numbers."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with refusing_damage(name, _DAMAGED):
        merged = _checked_merges(content, name) if content.startswith(b"PK") else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        opened = cache(book.get_sheet_by_name)
        visible = {
            each.name: each.visible == SheetVisibleEnum.Visible
            for each in book.sheets_metadata
            if each.typ == SheetTypeEnum.WorkSheet
        }
        title, notes = chosen_sheet(name, visible, lambda t: opened(t).to_python(nrows=200), sheet)
        place = f'{name}, sheet "{title}"' if len(visible) > 1 else name
        rows = opened(title).to_python(skip_empty_area=False)
        cells = from_rows(place, ([_value(each) for each in row] for row in rows), "workbook")
        ranges = [(r, end, c) for (r, c), (end, _) in opened(title).merged_cell_ranges or ()]
    cells = attrs.evolve(cells, notes=notes, epoch=None, has_formats=False)
    return with_merged_cells(cells, ranges or merged.get(title, []))


def _value(value: Any) -> Any:
    return str(value) if isinstance(value, bool) else value


def _checked_merges(content: bytes, name: str) -> dict[str, list[tuple[int, int, int]]]:
    """Refuse a sheet that spans too many cells, and return an ods file's merged cells by sheet.

    The library makes room for every cell up to the furthest, so one stray cell could fill memory.
    """
    check_archive(content, name)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" in archive.namelist():
            with archive.open("content.xml") as xml:
                return dict(_ods_sheets(xml, name))
        for member in archive.namelist():
            if member.startswith("xl/worksheets/") and member.endswith(".bin"):
                refuse_huge(name, *_xlsb_span(archive.read(member)))
    return {}


def _ods_sheets(xml: IO[bytes], name: str) -> Iterator[tuple[str, list[tuple[int, int, int]]]]:
    rows = columns = above = 0
    merged = []
    for _, element in iterparse(xml):
        if element.tag == f"{_TABLE}table-row":
            left, repeats = 0, int(element.get(f"{_TABLE}number-rows-repeated", 1))
            for cell in element:
                if (spanned := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                    merged.append((above, above + spanned - 1, left))
                left += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                if len(cell) or any(key.endswith("value-type") for key in cell.attrib):
                    rows, columns = above + repeats, max(columns, left)
            above += repeats
            refuse_huge(name, rows, columns)
            element.clear()
        elif element.tag == f"{_TABLE}table":
            yield element.get(f"{_TABLE}name", ""), merged
            rows, columns, above, merged = 0, 0, 0, []


def _xlsb_span(records: bytes) -> tuple[int, int]:
    place = row = rows = columns = 0

    def number() -> int:
        """Read a record's type or size, which has seven bits in each byte."""
        nonlocal place
        value = 0
        for shift in range(0, 28, 7):
            byte, place = records[place], place + 1
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        return value

    while place < len(records):
        kind, size = number(), number()
        position = int.from_bytes(records[place : place + 4], "little") + 1
        if kind == _ROW_RECORD:
            row = position
        elif 1 < kind <= _LAST_CELL_RECORD:
            rows, columns = max(rows, row), max(columns, position)
        place += size
    return rows, columns
