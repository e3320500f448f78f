"""Excel workbooks: choose the sheet, and take its values."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from mse.data_files.formats.cells import Cells, from_rows, refuse_huge
from mse.utils.errors import InputError, suggest

MAX_EXPANDED_BYTES = 500_000_000
# Real sheets shrink about tenfold. Small ones may shrink more, and do no harm.
MAX_EXPANSION, HARMLESS_BYTES = 200, 20_000_000
EXCEL_ROWS = 1_048_576


def read_workbook(content: bytes, name: str, sheet: str | int | None) -> Cells:
    """Return the cells of the sheet asked for, or of the only one that holds numbers."""
    try:
        _check_archive(content, name)
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions, which hold no data.
            warnings.simplefilter("ignore")
            with closing(_open(content, False)) as book, closing(_open(content, True)) as results:
                title = _chosen(results, name, sheet)
                place = f'{name}, sheet "{title}"' if len(book.sheetnames) > 1 else name
                return from_rows(place, _rows(book[title], results[title], place), "workbook")
    except InputError:
        raise
    except Exception as error:
        # A damaged archive can raise nearly anything from the zip and XML libraries.
        raise InputError(
            f"{name}: is damaged, or is not an xlsx workbook ({type(error).__name__}). "
            "Open it in a spreadsheet program and save it as xlsx or CSV."
        ) from None


def _check_archive(content: bytes, name: str) -> None:
    # zipfile never gives more of a member than its stated size, so the sizes can be trusted.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > min(MAX_EXPANDED_BYTES, max(HARMLESS_BYTES, MAX_EXPANSION * len(content))):
        raise InputError(
            f"{name}: would expand from {len(content) / 1e6:,.1f} MB to {size / 1e6:,.0f} MB, "
            "which is too much to open safely. Save the table alone as CSV."
        )


def _open(content: bytes, results: bool) -> Any:
    from openpyxl import load_workbook

    return load_workbook(io.BytesIO(content), read_only=True, data_only=results, keep_links=False)


def _chosen(book: Any, name: str, sheet: str | int | None) -> str:
    titles: list[str] = [each.title for each in book.worksheets]
    if sheet is not None:
        for title in titles:
            if title.strip().lower() == str(sheet).strip().lower():
                return title
        if isinstance(sheet, int) and 1 <= sheet <= len(titles):
            return titles[sheet - 1]
        raise InputError(f'{name}: has no sheet "{sheet}". {suggest(str(sheet), titles)}')
    shown = [each for each in book.worksheets if each.sheet_state == "visible"]
    filled: list[str] = [each.title for each in shown if len(shown) == 1 or _has_numbers(each)]
    if len(filled) > 1:
        raise InputError(
            f"{name}: has data on the sheets {', '.join(filled)}. Choose one, as in "
            f'--set sheet="{filled[0]}", or several, as in --set \'sheet=["{filled[0]}", '
            f'"{filled[1]}"]\'.'
        )
    return (filled or titles)[0]


def _has_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=200, max_col=200, values_only=True)
    return any(str(value).replace(",", "").replace(".", "").isdigit() for r in rows for value in r)


def _rows(written: Any, results: Any, name: str) -> Iterator[list[Any]]:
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
            if row[i].value is None and row[i].data_type == "n":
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
    if isinstance(value, int | float) and cell.has_style and cell.number_format.endswith("%"):
        return f"{100 * value:.12e}%"
    return value
