"""The one calendar of advice, for a study on real data and for `mse advise` alike.

The data end in some year. The next `lag` years are interim, and so is any later year whose catch is
already agreed. The first advice is for the year after them, and uses all the data.
"""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from mse.core.data import Advice, Data, holds_catches
from mse.core.strategy import Management
from mse.utils.errors import OptionError
from mse.utils.formatting import listed
from mse.utils.warnings import WarningText

SERIES = ("catch", "effort", "index")
KINDS = (*SERIES, "lengths")
LONGEST_DELAY = 2  # years by which a series may be behind the others, and still count as running


def next_advice_year(data: Data, management: Management) -> int:
    """Return the first year that is neither in the data, nor interim, nor already decided."""
    year = int(data.years[-1]) + 1 + management.lag
    for advice in data.advice:
        year = max(year, (advice.year or 0) + 1)
    for agreed_year in sorted(management.agreed_by_year):
        if agreed_year > year:
            raise OptionError(
                "management.agreed_catch",
                f"has {agreed_year}, but not {year}, for which advice is due first. The data end "
                f"in {data.years[-1]}. Give every year up to it, or raise management.lag.",
            )
        year = max(year, agreed_year + 1)
    return year


def calendar_warnings(data: Data, management: Management) -> list[str]:
    """Warn of agreed catches that delay the advice beyond the lag, or that the files contradict."""
    warnings: list[str] = []
    last = int(data.years[-1])
    year = next_advice_year(data, management)
    agreed = management.agreed_by_year
    if year > last + 1 + management.lag:
        source = "The files hold advice"
        if year - 1 in agreed:
            source = "management.agreed_catch has a catch"
        text = (
            f"{source} for {year - 1}, so the next advice is for {year}, from data that end in "
            f"{last}. To test the strategy with that delay, set management.lag = {year - last - 1}."
        )
        warnings.append(WarningText(text, "advice-ahead-of-data"))
    for advice in data.advice:
        if advice.year in agreed and advice.catch and advice.catch != agreed[advice.year]:
            text = (
                f"The files' advice for {advice.year} is {advice.catch:g}, but "
                f"management.agreed_catch has {agreed[advice.year]:g}, which is taken instead."
            )
            warnings.append(WarningText(text, "agreed-catch-differs", "remark"))
    return warnings


def interim_remarks(data: Data, management: Management, first_projected: int) -> list[str]:
    """Say which of a study's projected years are interim, and how they are fished."""
    first_advice = next_advice_year(data, management)
    if first_advice == first_projected:
        return []
    dated = attrs.evolve(
        data,
        advice_year=first_advice,
        first_managed_year=first_advice,
        interim=agreed_before(first_advice, management),
    )
    catches = [f"{catch:.6g} in {year}" for year, catch in dated.interim_catches().items()]
    amount = "catch" if holds_catches(data) else "effort"
    text = (
        f"The first advice is for {first_advice}. Until then the {amount} is "
        f"{listed(catches) or 'the last one'}, and those years are scored with the rest."
    )
    return [WarningText(text, "interim-years", "remark")]


def agreed_before(year: int, management: Management) -> tuple[Advice, ...]:
    """Return the catches that were agreed for the years before one, oldest first."""
    return tuple(
        Advice(year=agreed_year, catch=catch)
        for agreed_year, catch in sorted(management.agreed_by_year.items())
        if agreed_year < year
    )


def last_years(data: Data) -> dict[str, int]:
    """Return the last year of each kind of data that is held."""
    years = {kind: data.years[np.isfinite(getattr(data, kind))].tolist() for kind in SERIES}
    years["lengths"] = [sample.year for sample in data.lengths]
    years["lengths"] += [mean.year for mean in data.mean_lengths]
    return {kind: max(held) for kind, held in years.items() if held}


def first_reference_years(data: Data) -> dict[str, int]:
    """Return the last year of each series that a first advice on these data sees."""
    last = int(data.years[-1])
    running = {
        kind: year for kind, year in last_years(data).items() if year >= last - LONGEST_DELAY
    }
    return dict.fromkeys(KINDS, last) | running


def as_they_stood(data: Data, advice_year: int, lag: int, memory: Mapping[str, Any]) -> Data:
    """Return the real data that were ready for a year's advice, with what its manager knew."""
    last_ready = advice_year - 1 - lag
    if last_ready < data.years[-1]:
        data = data.until(last_ready)
    return attrs.evolve(data, advice_year=advice_year, **memory)
