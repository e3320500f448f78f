"""Numbers and years, however they are spelled."""

import datetime
import math
import re
from collections.abc import Iterable

from mse.file_formats.cells import EXCEL_EPOCH, CellValue
from mse.file_formats.headers import FIRST_YEAR, UNITS, month_year
from mse.file_formats.options import LAST_YEAR
from mse.utils.options import LARGEST


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    groups = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:{thousands}\d\d)+{thousands}\d{{3}}"
    digits = rf"(?:{groups}|{lakhs}|\d+)(?:{decimal}\d*)?|{decimal}\d+"
    return re.compile(rf"([-+]?(?:{digits})(?:e[-+]?\d+)?) ?(%|[a-z]*)", re.IGNORECASE | re.ASCII)


_NUMBERS = {".": _number_pattern(r"\.", ","), ",": _number_pattern(",", r"\.")}
_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}(?![\d.,eE])")
_NUMERIC = re.compile(r"[-+<>≤≥(\[]?=? ?[.,]?\d[-–—+\d.,:/ '’%)\]eE]*(?:to[\d., ]+)?(?:[cm]m|in)?")
_FOUR_DIGITS = re.compile(r"(?<!\d)(?:1[89]|2[01])\d\d(?!\d)")


def looks_numeric(value: CellValue) -> bool:
    """Return whether a cell is a number, a range or a date in figures."""
    return not isinstance(value, str) or bool(_NUMERIC.fullmatch(value))


def parse_number(value: CellValue, decimal: str) -> tuple[float, str] | None:
    """Return a cell's number and the unit or % after it. A blank is NaN; a bad cell is None."""
    if not isinstance(value, str):
        return (value, "") if abs(value) < LARGEST else None
    if not value:
        return math.nan, ""
    match = _NUMBERS[decimal].fullmatch(value)
    if not match or (match[2] and match[2] != "%" and match[2].lower() not in UNITS):
        return None
    number = float(match[1].translate(_PLAIN[decimal]))
    if abs(number) >= LARGEST:
        return None
    return (number / 100, "%") if match[2] == "%" else (number, UNITS.get(match[2].lower(), ""))


def reads_both_ways(value: CellValue) -> bool:
    """Return whether a cell, such as 1.234, is another number under the other decimal mark."""
    return isinstance(value, str) and bool(_EITHER.match(value))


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
    """Return the commoner of those marks, or else a point."""
    return next(iter(decimal_marks(values)), ".")


def parse_year(
    value: CellValue, dated: bool, epoch: datetime.date | None = EXCEL_EPOCH
) -> int | None:
    """Return the year of a number, date or season. `dated` allows Excel's count of days."""
    if isinstance(value, str) and re.fullmatch(r"\d\.\d+[eE]\+?\d\d?", value, re.ASCII):
        value = float(value)
    if isinstance(value, str):
        if year := month_year(value):
            return year
        if re.fullmatch(r"[12][., '’]\d{3}", value, re.ASCII):
            value = value[0] + value[2:]
        if not re.fullmatch(r"\d{1,12}([.,]\d+)?", value, re.ASCII):
            years = [int(each) for each in _FOUR_DIGITS.findall(value)]
            # In 2010-2011 the second is the season's end; in 2010 19:30 there is only one.
            return years[0] if years and years[1:] in ([], [years[0] + 1]) else None
        if re.fullmatch(r"\d\d?\.\d{4}", value):
            value = value[-4:]
        value = float(value.replace(",", "."))
    if FIRST_YEAR <= value <= LAST_YEAR or (0 <= value < 1000 and value % 1 == 0 and not dated):
        return int(value)
    if dated and epoch and 10_000 < value < 80_000:
        return (epoch + datetime.timedelta(days=value)).year
    for scale, month in ((100, value % 100), (10_000, value // 100 % 100)):
        if FIRST_YEAR <= value // scale <= LAST_YEAR and 1 <= month <= 12:
            return int(value // scale)
    return None
