"""Numbers that cannot be amounts: negative ones, and codes for a missing value."""

import re

import numpy as np

from mse.data_files.formats.options import ReadOptions
from mse.data_files.formats.table import DataTable
from mse.data_files.questions import Answer
from mse.utils.arrays import Floats

_HIGH_CODES = (999, 999.9, 9999, 99999, 999999)
_LOW_CODE = re.compile(r"-(1|[89]+(\.9+)?)")


def refuse_codes(table: DataTable, column: str, numbers: Floats, options: ReadOptions) -> None:
    """Refuse a negative amount, or a row of nines that is far above every other value."""
    given = options.missing if isinstance(options.missing, tuple) else (options.missing,)

    def as_missing(code: float) -> Answer:
        codes = [
            *(each for each in given if each is not None),
            int(code) if code % 1 == 0 else code,
        ]
        return Answer.of(
            "if it marks a missing value", {"missing": codes if codes[1:] else codes[0]}
        )

    if (negative := numbers < 0).any():
        code = float(numbers[negative][0])
        answers = [as_missing(code)] * bool(_LOW_CODE.fullmatch(f"{code:g}"))
        problem = "is negative. Correct it, or leave it blank if it is unknown."
        table.refuse(negative, column, problem, *answers)
    top = float(np.nanmax(numbers, initial=0))
    if top in _HIGH_CODES and options.missing is None:
        others = numbers[numbers < top]
        if len(others) > 2 and top > 3 * others.max() > 0:
            real = Answer.of("if it is a real value", {"missing": "none"})
            table.refuse(numbers == top, column, "is far above the rest.", as_missing(top), real)
