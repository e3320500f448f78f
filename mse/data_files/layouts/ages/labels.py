"""Ages as headings and cells write them."""

import re

import numpy as np

from mse.data_files.formats.cells import CellValue, as_text, quoted
from mse.data_files.formats.headers import tokens
from mse.data_files.layouts.table_contents import TableContents
from mse.data_files.meaning.column_roles import Roles
from mse.data_files.questions import Answer
from mse.utils.arrays import Bools, Floats

_OLDEST = 250
_AGE = re.compile(
    r"(?:(?:n[ _.]?)?age|edad|a|x)?[ _.]?(?:(?<=age)-)?(>=|≥)? ?(\d{1,3})(?:[.,]0+)?"
    r"(?: ?(?:y|yrs?|years?))?[ _.]?(\+|plus|p|and over|and older)?"
)


def parse_age(value: CellValue) -> tuple[int, bool] | None:
    """Return the age in 3, "age 3", a3, X3 or 12+, and whether it holds all older fish too."""
    # R turns the heading 12+ into X12. with a full stop.
    text = re.sub(r"^((?:x|a|age\.?)\d+)\.$", r"\1+", as_text(value).lower().strip())
    if re.fullmatch(r"\d+([.,]\d*)?e[+-]\d+", text):  # a spreadsheet's scientific format
        text = f"{float(text.replace(',', '.')):.12g}"
    match = _AGE.fullmatch(text)
    if not match or int(match[2]) > _OLDEST:
        return None
    return int(match[2]), bool(match[1] or match[3])


def age_columns(roles: Roles) -> dict[str, tuple[int, bool]]:
    """Return the columns whose headings could be ages."""
    headings = roles.table.headings
    plain = {each: re.sub(r"\(\D*\)", "", headings[each]) for each in roles.free()}
    return {each: age for each, heading in plain.items() if (age := parse_age(heading))}


def ages_in(contents: TableContents, column: str) -> tuple[Floats, Bools]:
    """Return each row's age, NaN if it is blank, and whether it is a plus group."""
    table = contents.table
    if {"month", "months", "day", "days", "weeks"}.intersection(tokens(column)):
        raise contents.error(f"{quoted(column)} is not in years. Give ages in whole years.")
    values, places = table.distinct(column)
    parsed = [parse_age(each) for each in values]
    ages = np.array([each[0] if each else np.nan for each in parsed], dtype=np.float64)[places]
    bad = np.isnan(ages) & table.filled(column)
    if len(known := np.unique(ages[np.isfinite(ages)])) > 1 and known[-1] == 99 > 2 * known[-2]:
        bad |= ages == 99
    if bad.any():
        cell = as_text(values[places[bad.argmax()]])
        is_code = re.fullmatch(r"-\d+|9{2,}", cell) and contents.options.missing is None
        codes = [Answer.of("if it marks no age", {"missing": int(cell)})] if is_code else []
        problem = 'is not an age in whole years, such as 3 or "12+". Correct it, or leave it blank.'
        table.refuse(bad, column, problem, *codes)
    return ages, np.array([bool(each and each[1]) for each in parsed])[places]
