"""Work out which years of data a rule's first advice had, so that its reference levels stay put."""

import itertools
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import attrs
import numpy as np

from mse.analysis.advice_result import four_figures
from mse.biology.life_history import LifeHistory
from mse.core.data import Advice, Data
from mse.core.strategy import Strategy
from mse.utils.errors import InputError, NoEstimateError, OptionError
from mse.utils.parsing import convert, refuse_unknown
from mse.utils.warnings import WarningText

KEY = "data.reference_until"
KINDS = ("catch", "effort", "index", "lengths")
SERIES = ("catch", "effort", "index")
LONGEST_DELAY = 2  # years by which a series may have been behind at the first advice
MOST_ROUNDING = 0.02  # of a recorded advice

LastYears: TypeAlias = dict[str, int]
Advise: TypeAlias = Callable[[Data], Advice]


def with_reference_years(
    data: Data,
    strategy: Strategy,
    stated: int | Mapping[str, Any] | None,
    advise: Advise,
    warnings: list[str],
) -> Data:
    """Return the data with the last year of each series that the first advice had.

    Files do not say when a value arrived. Unless the years are stated, those are taken that
    reproduce the recorded first advice, and failing that the present delay of the catches.
    """
    is_first_advice = data.first_managed_year == data.advice_year
    latest_possible = data.first_managed_year - 1 - strategy.management.lag
    last_year = int(data.years[-1])
    ends = _ends_of_series_used(data, strategy)
    if is_first_advice:
        usual = dict.fromkeys(KINDS, last_year)
        usual |= {kind: year for kind, year in ends.items() if year >= last_year - LONGEST_DELAY}
    else:
        usual = dict.fromkeys(KINDS, _by_present_delay(data, latest_possible))
    if stated is not None:
        return _until(data, usual | _checked(stated, data))
    if is_first_advice or not _has_reference_levels(strategy):
        return _until(data, usual)

    candidates = _possible_years(data, usual, list(ends), latest_possible)
    first_advice = [advice for advice in data.advice if advice.year == data.first_managed_year]
    recorded = first_advice[0].catch if first_advice else None
    if recorded is not None:
        matches = [
            years
            for years in candidates
            if _rounds_to(_value(advise, _as_first_seen(data, years)), recorded)
        ]
        candidates = matches or candidates
    elif usual["catch"] == latest_possible and set(ends.values()) <= {last_year}:
        return _until(data, usual)  # nothing suggests that any series is ever late
    warnings += _doubts(data, candidates, list(ends), advise)
    return _until(data, candidates[0])


def _until(data: Data, years: LastYears) -> Data:
    return attrs.evolve(data, reference_until=years)


def _ends_of_series_used(data: Data, strategy: Strategy) -> LastYears:
    """Return the last year of the catch, and of each other series that the rule needs."""
    needs = getattr(strategy.rule, "needs", KINDS)
    return {kind: year for kind, year in _last_years(data).items() if kind in ("catch", *needs)}


def _possible_years(data: Data, usual: LastYears, kinds: list[str], latest: int) -> list[LastYears]:
    """Return each way in which some series could have been late, the nearest to `usual` first."""
    earliest = max(latest - LONGEST_DELAY, int(data.years[0]))
    candidates = [usual]
    for years in itertools.product(range(latest, earliest - 1, -1), repeat=len(kinds)):
        candidates.append(usual | dict(zip(kinds, years, strict=True)))

    def distance(years: LastYears) -> int:
        return sum(abs(years[kind] - usual[kind]) for kind in KINDS)

    return sorted(candidates, key=distance)


def settings_to_keep(data: Data, strategy: Strategy) -> str:
    """Return the --set words that fix the years of a later advice, where they are not plain."""
    if not data.reference_until or not _has_reference_levels(strategy):
        return ""
    years = {kind: data.reference_until[kind] for kind in _ends_of_series_used(data, strategy)}
    are_plain = set(years.values()) <= {data.first_managed_year - 1 - strategy.management.lag}
    return "" if are_plain else _settings(years)


def _has_reference_levels(strategy: Strategy) -> bool:
    """Say whether the rule works from the data themselves, and not from a status."""
    needs = set(getattr(strategy.rule, "needs", ())) - attrs.fields_dict(LifeHistory).keys()
    return bool(needs) and needs <= set(KINDS)


def _settings(years: LastYears) -> str:
    if len(set(years.values())) == 1:
        return f"--set {KEY}={max(years.values())}"
    return " ".join(f"--set {KEY}.{kind}={year}" for kind, year in years.items())


def _last_years(data: Data) -> LastYears:
    """Return the last year of each kind of data that is held."""
    years = {kind: data.years[np.isfinite(getattr(data, kind))].tolist() for kind in SERIES}
    years["lengths"] = [sample.year for sample in data.lengths]
    years["lengths"] += [mean.year for mean in data.mean_lengths]
    return {kind: max(held) for kind, held in years.items() if held}


def _by_present_delay(data: Data, latest: int) -> int:
    """Return the last year that the first advice had, if advice was then as far ahead as now."""
    advised = [advice.year or 0 for advice in data.advice]
    # Only advice that was already in the files can have put the first one later than usual.
    if not any(year < data.first_managed_year for year in advised):
        return latest
    ahead = max(advised) - _last_years(data).get("catch", int(data.years[-1]))
    return max(min(latest, data.first_managed_year - 1 - ahead), int(data.years[0]))


def _checked(stated: int | Mapping[str, Any], data: Data) -> LastYears:
    table = dict(stated) if isinstance(stated, Mapping) else dict.fromkeys(KINDS, stated)
    refuse_unknown(table, KINDS, KEY)
    years = {kind: convert(year, int, f"{KEY}.{kind}") for kind, year in table.items()}
    first = int(data.years[0])
    last = min(int(data.years[-1]), data.first_managed_year - 1)
    for year in years.values():
        if not first <= year <= last:
            raise OptionError(
                KEY, f"must be from {first} to {last}, before management, not {year}."
            )
    return years


def _as_first_seen(data: Data, years: LastYears) -> Data:
    """Return the data as the first advice had them, if each series then ended in these years."""
    first = data.first_managed_year
    past = data.until(max(years[kind] for kind in _last_years(data) or KINDS))
    series: dict[str, Any] = {
        kind: np.where(past.years <= years[kind], getattr(past, kind), math.nan) for kind in SERIES
    }
    past = attrs.evolve(
        past,
        lengths=tuple(sample for sample in past.lengths if sample.year <= years["lengths"]),
        mean_lengths=tuple(mean for mean in past.mean_lengths if mean.year <= years["lengths"]),
        advice=tuple(advice for advice in data.advice if (advice.year or 0) < first),
        advice_year=first,
        **series,
    )
    return _until(past, years)


def _value(advise: Advise, data: Data) -> float:
    """Return the catch or effort advised, or NaN if there is none."""
    with suppress(InputError, NoEstimateError):
        advice = advise(data)
        if advice.catch is not None:
            return advice.catch
        if advice.effort is not None:
            return advice.effort
    return math.nan


def _rounds_to(value: float, recorded: float) -> bool:
    """Say whether a value was recorded as this, to as many figures as are shown."""
    figures, exponent = f"{recorded:.5e}".split("e")
    last_place = 10.0 ** (int(exponent) - len(figures.rstrip("0").partition(".")[2]))
    return abs(value - recorded) <= min(last_place / 2 * (1 + 1e-9), MOST_ROUNDING * recorded)


def _doubts(data: Data, candidates: list[LastYears], kinds: list[str], advise: Advise) -> list[str]:
    """Warn if other years, which the files allow as well, would change the advice."""
    chosen = _value(advise, _until(data, candidates[0]))
    for other in candidates[1:]:
        value = _value(advise, _until(data, other))
        if abs(value - chosen) > 1e-3 * chosen:
            taken = _settings({kind: candidates[0][kind] for kind in kinds})
            instead = _settings({kind: other[kind] for kind in kinds})
            text = (
                f"The files do not show which years of data the advice for "
                f"{data.first_managed_year} had, and they fix the rule's reference levels. This "
                f"advice is as with {taken}. With {instead} it is {four_figures(value)}. Give the "
                "years that are right."
            )
            return [WarningText(text, "reference-years-unknown")]
    return []
