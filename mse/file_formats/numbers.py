"""Numbers and years, however they are spelled."""

import datetime
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from mse.file_formats.cells import EXCEL_EPOCH, CellValue
from mse.file_formats.headers import FIRST_YEAR, UNITS, month_year
from mse.file_formats.options import LAST_YEAR
from mse.utils.options import LARGEST


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return a pattern whose two groups are a number, and any unit or % after it."""
    groups = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+"
    # India groups its figures as in 12,34,567.
    lakhs = rf"[1-9]\d?(?:{thousands}\d\d)+{thousands}\d{{3}}"
    digits = rf"(?:{groups}|{lakhs}|\d+)(?:{decimal}\d*)?|{decimal}\d+"
    return re.compile(rf"([-+]?(?:{digits})(?:e[-+]?\d+)?) ?(%|[a-z]*)", re.IGNORECASE | re.ASCII)


# For each decimal mark: the pattern of a number, and what turns it into Python's spelling.
_NUMBER_PATTERNS = {".": _number_pattern(r"\.", ","), ",": _number_pattern(",", r"\.")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}(?![\d.,eE])")
_NUMERIC = re.compile(r"[-+<>≤≥(\[]?=? ?[.,]?\d[-–—+\d.,:/ '’%)\]eE]*(?:to[\d., ]+)?(?:[cm]m|in)?")
_FOUR_DIGIT_YEAR = re.compile(r"(?<!\d)(?:1[89]|2[01])\d\d(?!\d)")


class ParsedNumber(NamedTuple):
    """A cell's number, and the unit or "%" that follows it ("" for none)."""

    value: float
    suffix: str = ""


def looks_numeric(value: CellValue) -> bool:
    """Return whether a cell is a number, a range or a date in figures."""
    return not isinstance(value, str) or bool(_NUMERIC.fullmatch(value))


def parse_number(value: CellValue, decimal: str) -> ParsedNumber | None:
    """Return a cell's number and the unit or % after it. A blank is NaN; a bad cell is None."""
    if not isinstance(value, str):
        return ParsedNumber(value) if abs(value) < LARGEST else None
    if not value:
        return ParsedNumber(math.nan)
    match = _NUMBER_PATTERNS[decimal].fullmatch(value)
    if not match:
        return None
    number = float(match[1].translate(_TO_PYTHON[decimal]))
    suffix = match[2].lower()
    if abs(number) >= LARGEST:
        return None
    if not suffix:
        return ParsedNumber(number)
    if suffix == "%":
        return ParsedNumber(number / 100, "%")
    if suffix in UNITS:
        return ParsedNumber(number, UNITS[suffix])
    return None


def number_or_nan(value: CellValue, decimal: str) -> float:
    """Return a cell's number, or NaN if the cell is blank or is no number."""
    number = parse_number(value, decimal)
    return number.value if number else math.nan


def reads_both_ways(value: CellValue) -> bool:
    """Return whether a cell, such as 1.234, is another number under the other decimal mark."""
    return isinstance(value, str) and bool(_AMBIGUOUS.match(value))


def decimal_marks(values: Iterable[CellValue]) -> list[str]:
    """Return the decimal marks that some cell can only be read with, the commoner first."""
    votes = {".": 0, ",": 0}
    for value in values:
        if isinstance(value, str) and ("." in value or "," in value):
            fitting = [mark for mark in votes if parse_number(value, mark)]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
    return sorted((mark for mark in votes if votes[mark]), key=lambda mark: -votes[mark])


def usual_decimal_mark(values: Iterable[CellValue]) -> str:
    """Return the decimal mark that most of some cells need, or else a point."""
    marks = decimal_marks(values)
    return marks[0] if marks else "."


def parse_year(
    value: CellValue, dated: bool, epoch: datetime.date | None = EXCEL_EPOCH
) -> int | None:
    """Return the year of a number, date or season. `dated` allows Excel's count of days."""
    if not isinstance(value, str):
        return _year_of_number(value, dated, epoch)
    if re.fullmatch(r"\d\.\d+[eE]\+?\d\d?", value, re.ASCII):  # 2.015E+03
        return _year_of_number(float(value), dated, epoch)
    year = month_year(value)
    if year:
        return year
    if re.fullmatch(r"[12][., '’]\d{3}", value, re.ASCII):  # 2,015
        value = value[0] + value[2:]
    if not re.fullmatch(r"\d{1,12}([.,]\d+)?", value, re.ASCII):
        return _year_in_text(value)
    if re.fullmatch(r"\d\d?\.\d{4}", value):  # 06.2015
        value = value[-4:]
    return _year_of_number(float(value.replace(",", ".")), dated, epoch)


def _year_in_text(text: str) -> int | None:
    """Return the one year in a date, or the first of a season such as 2010-2011."""
    years = [int(digits) for digits in _FOUR_DIGIT_YEAR.findall(text)]
    is_season = len(years) == 2 and years[1] == years[0] + 1
    if len(years) == 1 or is_season:
        return years[0]
    return None


def _year_of_number(number: float, dated: bool, epoch: datetime.date | None) -> int | None:
    """Return the year of 2015.5, of a counted year, of a count of days, or of 20150630."""
    is_counted_year = 0 <= number < 1000 and number % 1 == 0 and not dated
    if FIRST_YEAR <= number <= LAST_YEAR or is_counted_year:
        return int(number)
    # From Excel's usual epoch, these are the days from 1927 to 2119.
    if dated and epoch and 10_000 < number < 80_000:
        return (epoch + datetime.timedelta(days=number)).year
    as_yyyymm = (number // 100, number % 100)
    as_yyyymmdd = (number // 10_000, number // 100 % 100)
    for year, month in (as_yyyymm, as_yyyymmdd):
        if FIRST_YEAR <= year <= LAST_YEAR and 1 <= month <= 12:
            return int(year)
    return None
