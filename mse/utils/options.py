"""Fields for components: a default, a valid range and a line of help, in one place."""

import math
import operator
from typing import Any

import attrs

from mse.errors import OptionError

# Far beyond any fishery in any unit, yet small enough that their products stay finite.
LARGEST, SMALLEST = 1e30, 1e-30
LARGEST_WHOLE = 2**53


def option(
    default: Any = attrs.NOTHING,
    doc: str = "",
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> Any:
    """Declare a scenario option. The range applies to a number, or to each number of a tuple."""
    limits = [
        (words, holds, limit)
        for words, holds, limit in (
            ("above", operator.gt, above),
            ("at least", operator.ge, at_least),
            ("below", operator.lt, below),
            ("at most", operator.le, at_most),
        )
        if limit is not None
    ]
    valid = " and ".join(f"{words} {_in_full(limit)}" for words, _, limit in limits)

    def check(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
        for number in value if isinstance(value, tuple) else (value,):
            if not isinstance(number, int | float):
                continue
            if not math.isfinite(number):
                raise OptionError(field.name, f"must be a finite number, not {number}.")
            if not all(holds(number, limit) for _, holds, limit in limits):
                raise OptionError(field.name, f"must be {valid}, not {number:g}.")
            largest = LARGEST_WHOLE if isinstance(number, int) else LARGEST
            if number and not SMALLEST <= abs(number) <= largest:
                sizes = f"from {SMALLEST:g} to {largest:.3g} in size"
                problem = f"is {number:g}, and must be {sizes}. Check its exponent and its unit."
                raise OptionError(field.name, problem)

    return attrs.field(default=default, validator=check, metadata={"doc": doc, "valid": valid})


def _in_full(limit: float) -> str:
    return f"{limit:,}" if isinstance(limit, int) else f"{limit:,.10g}"
