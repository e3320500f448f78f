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
# A separator that no file has, so that each line is one cell.
_ONE_COLUMN = "\x1f"
# The top of a file, from which its separator is judged, and the characters that may hold a header.
_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 200_000
_HEAD = 20_000
# The groups are the # that starts a comment, the comment, and the first row under it.
_COMMENTED_HEADER = re.compile(r"^( *#+[ _]*)(.*)\n(?:[ #=-]*\n)*( *[^#\s].*)", re.MULTILINE)
_EXCEL_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_NUMBER = re.compile(
    r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?|\d{1,3}(?:[., \xa0\u202f]\d{3})+(?:[.,]\d+)?"
)


def read_delimited(text: str, encoding: str, name: str, options: ReadOptions) -> Cells:
    """Return the cells of a CSV, TSV or other file of separated values."""
    text = _header_uncommented(text)
    declared = _EXCEL_SEP_LINE.match(text)
    if declared:
        separator = declared[1]
        if separator not in SEPARATORS:
            raise InputError(f"{name}: row 1 sets an unknown separator. Use commas or semicolons.")
        # The line's end stays, so that the rows keep their numbers.
        text = text[declared.end() - 1 :]
    else:
        lines = text[:_SAMPLE_CHARACTERS].split("\n")[:_SAMPLE_LINES]
        separator = _separator([line for line in lines if line.strip()], name, options.decimal_mark)
    if separator == " ":
        text = _with_single_spaces(text)

    form = []
    if separator in SEPARATORS:
        form.append(SEPARATORS[separator])
    if encoding != "utf-8":
        form.append(encoding.upper())
    cells = from_rows(name, _rows(text, separator, name), ", ".join(form), separator)
    if '"' in text:
        _refuse_swallowed_rows(cells)
    if not encoding.startswith("utf") and not options.encoding:
        return cells.noting("If names look garbled, save the file as UTF-8, or set its encoding.")
    return cells


def _header_uncommented(text: str) -> str:
    """Take the # from a header that is written as the last comment above the data, as by NumPy."""
    match = _COMMENTED_HEADER.search(text, 0, _HEAD)
    if not match:
        return text
    above = text[: match.start()]
    if any(line.strip() and not line.lstrip().startswith("#") for line in above.split("\n")):
        return text

    lines = (match[2], match[3])
    headings, first_row = (re.split(r"\s*[,;|\t]\s*", line.strip()) for line in lines)
    if len(first_row) == 1:
        # Only spaces can separate the cells, and a unit in brackets is no cell.
        headings, first_row = (re.sub(r" [(\[].*?[)\]]", "", line).split() for line in lines)
    if len(headings) == len(first_row) and any(map(is_known, headings)):
        return above + text[match.end(1) :]
    return text


def _with_single_spaces(text: str) -> str:
    """Return aligned columns with one space between cells, and none within "length (cm)"."""
    text = re.sub(" {2,}", " ", text)
    text = re.sub(r"(?m) +$", "", text)
    return re.sub(r"(?<=[^\W\d]) (?=[(\[])", "_", text[:_HEAD]) + text[_HEAD:]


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
    """Refuse an unclosed quotation mark, which makes one cell of all the rows up to the next."""
    for code, value in enumerate(cells.values):
        if not (isinstance(value, str) and "\n" in value):
            continue
        row = int((cells.codes == code).any(axis=1).argmax())
        for line in value.split("\n")[1:]:
            fields = line.split(cells.separator)
            if len(fields) >= cells.fields[row] and _count_numbers(fields):
                raise InputError(
                    f"{cells.name}: row {row + 1} opens a quotation mark that takes in the rows "
                    f"below it: {quoted(value)}. Close it or remove it."
                )


def _count_numbers(fields: list[str]) -> int:
    return sum(1 for field in fields if _NUMBER.fullmatch(field.strip()))


def _separator(lines: list[str], name: str, decimal: str | None) -> str:
    """Return the separator under which most cells are numbers."""

    def numbers_by_line(separator: str) -> list[int]:
        return [_count_numbers(next(_rows(line, separator, name), [])) for line in lines]

    present = [separator for separator in "\t;|," if any(separator in line for line in lines)]
    best = max(present, key=lambda separator: sum(numbers_by_line(separator)), default=_ONE_COLUMN)

    # Spaces also stand within names, so they are the separator only if nothing else gives numbers.
    spaced = [count for count in numbers_by_line(" ") if count]
    is_spaced = sum(spaced) > len(lines) or (not present and min(spaced, default=0) > 1)
    if is_spaced and not sum(numbers_by_line(best)):
        return " "
    if best == "," and _are_decimal_commas(lines, name, decimal):
        return _ONE_COLUMN
    return best


def _are_decimal_commas(lines: list[str], name: str, decimal: str | None) -> bool:
    """Tell one column with decimal commas from two columns of whole numbers, as in 31,5."""
    data = [line.strip() for line in lines if line.strip()[0].isdigit()]
    if not all(re.fullmatch(r"\d{1,9}(,\d+)?", line) for line in data):
        return False
    pairs = [line.split(",") for line in data if "," in line]
    if not pairs or decimal == "." or all(map(header_year, pairs[0])):
        return False

    # A header shows the number of columns.
    first_row = [line.strip() for line in lines].index(data[0])
    header = lines[first_row - 1].strip() if first_row else ""
    if "," in header:
        # "length, cm" is one heading.
        heading, _, unit = header.lower().rpartition(",")
        return key(heading) in ALIASES["length"] and unit.strip(' "') in LENGTH_UNITS
    if decimal == "," or is_known(header) or header_year(header) or header_year(data[0]):
        return True

    # Failing that, the figures may. No whole number is written as 05.
    before = [int(left) for left, _ in pairs]
    after = [right for _, right in pairs]
    has_long_parts = any(len(part) > 1 for part in after)
    if any(len(part) > 1 and part[0] == "0" for part in after) or "," not in data[0]:
        return True
    if len(pairs) == len(data):
        # Rising numbers are years or classes, and not fish.
        is_rising = all(earlier < later for earlier, later in pairwise(before))
        if is_rising or (has_long_parts and not header):
            return False
    elif not has_long_parts:
        return True
    raise QuestionError(
        f"{name}: {quoted(','.join(pairs[0]))} could be one number with a decimal comma, or two "
        "columns.",
        PossibleAnswer.of("for one number", {"decimal": "comma"}),
        PossibleAnswer.of("for two", {"decimal": "point"}),
    )
