"""Text files: find the separator, and split the rows."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import pairwise

from mse.file_formats.cells import Cells, from_rows, quoted
from mse.file_formats.headers import ALIASES, LENGTH_UNITS, header_year, is_known, key
from mse.file_formats.options import ReadOptions
from mse.file_formats.questions import PossibleAnswer, QuestionError
from mse.utils.errors import InputError

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_ONE_COLUMN = "\x1f"
_SAMPLE_LINES, _HEAD = 300, 20_000
_COMMENTED_HEADER = re.compile(r"^( *#+[ _]*)(.*)\n(?:[ #=-]*\n)*( *[^#\s].*)", re.MULTILINE)
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_NUMBER = re.compile(
    r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?|\d{1,3}(?:[., \xa0\u202f]\d{3})+(?:[.,]\d+)?"
)


def read_delimited(text: str, encoding: str, name: str, options: ReadOptions) -> Cells:
    """Return the cells of a CSV, TSV or other file of separated values."""
    text = _header_uncommented(text)
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() - 1 :]
        if separator not in SEPARATORS:
            raise InputError(f"{name}: row 1 sets an unknown separator. Use commas or semicolons.")
    else:
        lines = text[:200_000].split("\n")
        lines = [each for each in lines[:_SAMPLE_LINES] if each.strip()]
        separator = _separator(lines, name, options.decimal_mark)
    if separator == " ":
        text = re.sub(r"(?m) +$", "", re.sub(" {2,}", " ", text))
        # A unit belongs to the heading before it.
        text = re.sub(r"(?<=[^\W\d]) (?=[(\[])", "_", text[:_HEAD]) + text[_HEAD:]
    form = [SEPARATORS.get(separator), encoding.upper() if encoding != "utf-8" else None]
    cells = from_rows(name, _rows(text, separator, name), ", ".join(filter(None, form)), separator)
    if '"' in text:
        _refuse_swallowed_rows(cells)
    if not encoding.startswith("utf") and not options.encoding:
        return cells.noting("If names look garbled, save the file as UTF-8, or set its encoding.")
    return cells


def _header_uncommented(text: str) -> str:
    """Take the # from a header that is written as the last comment above the data, as by NumPy."""
    if found := _COMMENTED_HEADER.search(text, 0, _HEAD):
        above, header, row = text[: found.start()], found[2], found[3]
        cells = [re.split(r"\s*[,;|\t]\s*", each.strip()) for each in (header, row)]
        if len(cells[1]) == 1:
            cells = [re.sub(r" [(\[].*?[)\]]", "", each).split() for each in (header, row)]
        is_first = all(
            line.lstrip().startswith("#") or not line.strip() for line in above.split("\n")
        )
        if is_first and len(cells[0]) == len(cells[1]) and any(map(is_known, cells[0])):
            return above + text[found.end(1) :]
    return text


def _rows(text: str, separator: str, name: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error:
        raise InputError(
            f"{name}: line {reader.line_num} is inside a very long cell. Look above it for a "
            "quotation mark that is never closed, or check that the file is a table."
        ) from None


def _refuse_swallowed_rows(cells: Cells) -> None:
    """A quotation mark that is left open makes one cell of all the rows up to the next."""
    for code, value in enumerate(cells.values):
        if isinstance(value, str) and "\n" in value:
            row = int((cells.codes == code).any(axis=1).argmax())
            later = [line.split(cells.separator) for line in value.split("\n")[1:]]
            whole = (line for line in later if len(line) >= cells.fields[row])
            if any(_NUMBER.fullmatch(cell.strip()) for line in whole for cell in line):
                raise InputError(
                    f"{cells.name}: row {row + 1} opens a quotation mark that takes in the rows "
                    f"below it: {quoted(value)}. Close it or remove it."
                )


def _separator(lines: list[str], name: str, decimal: str | None) -> str:
    """Return the separator under which most cells are numbers."""

    def numbers(separator: str) -> list[int]:
        rows = (next(_rows(line, separator, name), []) for line in lines)
        return [sum(bool(_NUMBER.fullmatch(cell.strip())) for cell in row) for row in rows]

    present = [each for each in "\t;|," if any(each in line for line in lines)]
    best = max(present, key=lambda each: sum(numbers(each)), default=_ONE_COLUMN)
    spaced = [each for each in numbers(" ") if each]
    is_spaced = sum(spaced) > len(lines) or (not present and min(spaced, default=0) > 1)
    if not sum(numbers(best)) and is_spaced:
        return " "
    if best == "," and _are_decimal_commas(lines, name, decimal):
        return _ONE_COLUMN
    return best


def _are_decimal_commas(lines: list[str], name: str, decimal: str | None) -> bool:
    """Tell one column with decimal commas from two columns of whole numbers."""
    data = [line.strip() for line in lines if line.strip()[0].isdigit()]
    if not all(re.fullmatch(r"\d{1,9}(,\d+)?", line) for line in data):
        return False
    pairs = [line.split(",") for line in data if "," in line]
    if not pairs or decimal == "." or all(header_year(each) for each in pairs[0]):
        return False
    first = next(i for i, line in enumerate(lines) if line.strip() == data[0])
    above = lines[first - 1].strip() if first else ""
    if "," in above:
        heading, _, unit = above.lower().rpartition(",")
        return key(heading) in ALIASES["length"] and unit.strip(' "') in LENGTH_UNITS
    if decimal == "," or is_known(above) or header_year(above) or header_year(data[0]):
        return True
    if any(len(part) > 1 and part[0] == "0" for _, part in pairs) or "," not in data[0]:
        return True
    if len(pairs) == len(data) and all(int(a[0]) < int(b[0]) for a, b in pairwise(pairs)):
        return False
    if len(pairs) == len(data) and not above and any(len(part) > 1 for _, part in pairs):
        return False
    if len(pairs) < len(data) and all(len(part) == 1 for _, part in pairs):
        return True
    raise QuestionError(
        f"{name}: {quoted(','.join(pairs[0]))} could be one number with a decimal comma, or two "
        "columns.",
        PossibleAnswer.of("for one number", {"decimal": "comma"}),
        PossibleAnswer.of("for two", {"decimal": "point"}),
    )
