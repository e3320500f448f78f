"""Workbooks in xlsx, xls, xlsb and ods: the choice of a sheet, and what its cells hold."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import cache
from typing import IO, Any
from xml.etree.ElementTree import iterparse

import attrs

from mse.file_formats.cells import Cells, as_text, from_rows, quoted, refuse_huge
from mse.file_formats.headers import ALIASES, bare_key, header_year, is_known
from mse.file_formats.questions import PossibleAnswer, QuestionError
from mse.utils.errors import InputError, suggest
from mse.utils.formatting import listed

MAX_EXPANDED_BYTES = 500_000_000
# Real sheets shrink about tenfold. Small ones may shrink more, and do no harm.
MAX_EXPANSION, HARMLESS_BYTES = 200, 20_000_000
# A number under one of these headings names its rows. Any other is an amount, and counts once.
_LABELS = {
    *(name for role in ("year", "species", "source", "fleet") for name in ALIASES[role]),
    *(name for role in ("sampling_unit", "length", "lower", "upper") for name in ALIASES[role]),
    *("stratum", "site", "station", "transect", "month", "quarter", "vessel", "visit", "zone"),
}


def most_expanded(content: bytes) -> int:
    """Return the size to which a compressed file may expand."""
    return min(MAX_EXPANDED_BYTES, max(HARMLESS_BYTES, MAX_EXPANSION * len(content)))


def check_archive(content: bytes, name: str) -> None:
    """Refuse a zip file that would expand too far."""
    # zipfile never gives more of a member than its stated size, so the sizes can be trusted.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > most_expanded(content):
        raise InputError(
            f"{name}: would expand from {len(content) / 1e6:,.1f} MB to {size / 1e6:,.0f} MB, "
            "which is too much to open safely. Save the table alone as CSV."
        )


@contextmanager
def refusing_damage(name: str, problem: str) -> Iterator[None]:
    """Turn a library's error into a refusal, since a damaged file can raise nearly anything."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in a compiled library is no Exception
        raise InputError(f"{name}: {problem} ({type(error).__name__})") from None


def chosen_sheet(
    name: str,
    visible: Mapping[str, bool],
    top_rows: Callable[[str], Iterable[Iterable[Any]]],
    sheet: str | int | None,
    noun: str = "sheet",
) -> tuple[str, tuple[str, ...]]:
    """Return the sheet asked for, or the only one that shows numbers, and any notes."""
    titles, shown = list(visible), [title for title, is_shown in visible.items() if is_shown]

    def question(problem: str, choices: list[str], *more: PossibleAnswer) -> InputError:
        answers = [PossibleAnswer.of("to read that one", {"sheet": each}) for each in choices[:8]]
        return QuestionError(f"{name}: {problem}", *answers, *more)

    def has_numbers(title: str) -> bool:
        cells = (str(value) for row in top_rows(title) for value in row)
        return any(each.replace(",", "").replace(".", "").isdigit() for each in cells)

    if sheet is not None:
        for title in titles:
            if title.strip().lower() == str(sheet).strip().lower():
                return title, ()
        if not (isinstance(sheet, int) and 1 <= sheet <= len(titles)):
            raise InputError(f'{name}: has no {noun} "{sheet}". {suggest(str(sheet), titles)}')
        if shown[sheet - 1 : sheet] not in ([], [titles[sheet - 1]]):
            problem = f"has hidden sheets, so sheet {sheet} could be either of two."
            raise question(problem, [shown[sheet - 1], titles[sheet - 1]])
        return titles[sheet - 1], ()
    if len(titles) == 1:
        return titles[0], ()
    filled = list(filter(has_numbers, shown))
    hidden = [each for each in titles if each not in shown]
    if len(filled) > 1:
        every = PossibleAnswer.of("to read them all", {"sheet": filled})
        raise question(f"has data on the {noun}s {', '.join(filled)}.", filled, every)
    if not filled and (unseen := list(filter(has_numbers, hidden))):
        raise question("has numbers only on hidden sheets.", unseen)
    notes = [f"Hidden, and not read: {listed(list(map(quoted, hidden)))}."] * bool(hidden)
    return (filled or shown or titles)[0], tuple(notes)


def with_merged_cells(cells: Cells, ranges: Iterable[tuple[int, int, int]]) -> Cells:
    """Copy each merged label down its rows. A range is its first row, last row and column."""
    codes, headings = cells.codes.copy(), dict[int, str]()
    for first, last, column in ranges:
        if first >= len(codes) or column >= codes.shape[1]:
            continue
        if column not in headings:
            texts = [each for each in cells.values[cells.codes[:60, column]] if is_known(each)]
            texts = texts or list(cells.values[cells.codes[:60, column]])
            keys = (bare_key(each) for each in texts if isinstance(each, str))
            headings[column] = next((each for each in keys if each in _LABELS), "")
        value = cells.values[codes[first, column]]
        is_name = any(map(str.isalpha, as_text(value)[:3]))
        if is_name or headings[column] or (column == 0 and header_year(value)):
            rows = codes[first : last + 1]
            rows[rows.any(axis=1), column] = codes[first, column]
    return attrs.evolve(cells, codes=codes)


EXCEL_ROWS = 1_048_576
_DAMAGED_XLSX = "is damaged, or is not an xlsx workbook. Save it again as xlsx or CSV."
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")
# Text in a number format, and the characters after _ and *, which only make space.
_LITERAL = re.compile(r'"[^"]*"|\\.')
_PADDING = re.compile(r"[_*].|\[[^\]]*\]")
_MANUAL = "Its formulas are set to be calculated by hand, so their results may be out of date."


def read_xlsx(content: bytes, name: str, sheet: str | int | None) -> Cells:
    """Return the cells of the sheet asked for, or of the only one that holds numbers."""
    with refusing_damage(name, _DAMAGED_XLSX), warnings.catch_warnings():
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
        values = [_xlsx_value(cell) for cell in row]
        while values and values[-1] is None:
            values.pop()
        yield values


def _xlsx_value(cell: Any) -> Any:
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
