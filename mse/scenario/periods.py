"""The named spans of years in `metrics.periods`, by which a study reports and sets objectives."""

import re
from collections.abc import Mapping
from typing import Any

from mse.utils.errors import OptionError
from mse.utils.formatting import as_toml
from mse.utils.parsing import as_table, entries

Span = tuple[int, int]  # the first year and the last

PLACE = "metrics.periods"
_SPAN = re.compile(r"\s*(-?\d{1,9})\s*:\s*(-?\d{1,9})\s*")
# A name starts with a letter, so that "in NAME" cannot be taken for years.
_NAME = re.compile(r"[^\W\d_]([\w -]*\w)?")


def span_in(text: object) -> Span | None:
    """Return the first and last year of a text such as "11:30", or None if it is anything else."""
    match = _SPAN.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        return None
    return int(match[1]), int(match[2])


def periods_of(scenario: Mapping[str, Any]) -> dict[str, Span]:
    """Return the years of each period of a scenario, by name."""
    metrics = as_table(scenario.get("metrics"), "metrics")
    periods = {}
    for name, text in entries(metrics.get("periods"), PLACE).items():
        if not _NAME.fullmatch(name):
            raise OptionError(
                PLACE,
                f"{as_toml(name)} cannot name a period. Start with a letter, and go on with "
                "letters, digits, spaces, - or _.",
            )
        span = span_in(text)
        if span is None:
            problem = f'must be FIRST:LAST in quotes, such as "11:30", not {as_toml(text)}.'
            raise OptionError(f"{PLACE}.{name}", problem)
        periods[name] = span
    return periods


def check_periods(periods: Mapping[str, Span], managed: range) -> None:
    """Refuse a period that runs backwards, or that has a year which is not managed."""
    for name, (first, last) in periods.items():
        place = f"{PLACE}.{name}"
        if not managed:
            raise OptionError(place, "has nothing to score, because years is 0. Raise years.")
        if first > last:
            raise OptionError(place, f'"{first}:{last}" runs backwards. Write "{last}:{first}".')
        if first not in managed or last not in managed:
            raise OptionError(
                place,
                f'"{first}:{last}" must lie within the managed years, {managed[0]}:{managed[-1]}. '
                "Change the period, or years.",
            )


def refuse_other_periods(case: Mapping[str, Any], scenario: Mapping[str, Any]) -> None:
    """Refuse a case whose periods are not those of the whole scenario."""
    if periods_of(case) != periods_of(scenario):
        raise OptionError(
            PLACE,
            "must be the same in every case, so that the cases can be compared. Give the periods "
            "under [metrics], and not in an alternative or under [vary].",
        )
