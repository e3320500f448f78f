"""Numbers and years, however they are spelled."""

import datetime
import math
import re
from collections.abc import Iterable

from mse.data_files.formats.cells import Word
from mse.data_files.formats.headers import FIRST_YEAR, UNITS
from mse.data_files.formats.options import LAST_YEAR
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
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


def looks_numeric(word: Word) -> bool:
    """Return whether a cell is a number, a range or a date in figures."""
    return not isinstance(word, str) or bool(_NUMERIC.fullmatch(word))


def parse_number(word: Word, decimal: str) -> tuple[float, str] | None:
    """Return a cell's number and the unit or % after it. A blank is NaN; a bad cell is None."""
    if not isinstance(word, str):
        return (word, "") if abs(word) < LARGEST else None
    if not word:
        return math.nan, ""
    match = _NUMBERS[decimal].fullmatch(word)
    if not match or (match[2] and match[2] != "%" and match[2].lower() not in UNITS):
        return None
    number = float(match[1].translate(_PLAIN[decimal]))
    if abs(number) >= LARGEST:
        return None
    return (number / 100, "%") if match[2] == "%" else (number, UNITS.get(match[2].lower(), ""))


def reads_both_ways(word: Word) -> bool:
    """Return whether a cell, such as 1.234, is another number under the other decimal mark."""
    return isinstance(word, str) and bool(_EITHER.match(word))


def decimal_marks(words: Iterable[Word]) -> list[str]:
    """Return the decimal marks that some cell can only be read with, the commoner first."""
    votes = {".": 0, ",": 0}
    for word in words:
        if isinstance(word, str) and ("." in word or "," in word):
            fitting = [mark for mark in votes if parse_number(word, mark)]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
    return sorted((mark for mark in votes if votes[mark]), key=lambda mark: -votes[mark])


def parse_year(word: Word, dated: bool) -> int | None:
    """Return the year of a number, date or season. `dated` allows Excel's count of days."""
    if isinstance(word, str):
        if re.fullmatch(r"[12][., '’]\d{3}", word, re.ASCII):
            word = word[0] + word[2:]
        if not re.fullmatch(r"\d{1,12}([.,]\d+)?", word, re.ASCII):
            years = [int(each) for each in _FOUR_DIGITS.findall(word)]
            # In 2010-2011 the second is the season's end; in 2010 19:30 there is only one.
            return years[0] if years and years[1:] in ([], [years[0] + 1]) else None
        if re.fullmatch(r"\d\d?\.\d{4}", word):
            word = word[-4:]
        word = float(word.replace(",", "."))
    if FIRST_YEAR <= word <= LAST_YEAR or (0 <= word < 1000 and word % 1 == 0 and not dated):
        return int(word)
    if dated and 10_000 < word < 80_000:
        return (_EXCEL_EPOCH + datetime.timedelta(days=word)).year
    for scale, month in ((100, word % 100), (10_000, word // 100 % 100)):
        if FIRST_YEAR <= word // scale <= LAST_YEAR and 1 <= month <= 12:
            return int(word // scale)
    return None
