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

KEY = "data.reference_until"
KINDS = ("catch", "effort", "index", "lengths")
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
    latest = data.first_managed_year - 1 - strategy.management.lag
    needs = getattr(strategy.rule, "needs", KINDS)
    ends = {kind: year for kind, year in _last_years(data).items() if kind in ("catch", *needs)}
    if data.first_managed_year == data.advice_year:
        last = int(data.years[-1])
        usual = dict.fromkeys(KINDS, last)
        usual |= {kind: year for kind, year in ends.items() if year >= last - LONGEST_DELAY}
    else:
        usual = dict.fromkeys(KINDS, _by_present_delay(data, latest))
    if stated is not None:
        return attrs.evolve(data, reference_until=usual | _checked(stated, data))
    if data.first_managed_year == data.advice_year or not _has_reference_levels(strategy):
        return attrs.evolve(data, reference_until=usual)
    years = range(latest, max(latest - LONGEST_DELAY, int(data.years[0])) - 1, -1)
    others = (
        dict(zip(ends, each, strict=True)) for each in itertools.product(years, repeat=len(ends))
    )
    candidates = sorted(
        [usual, *(usual | each for each in others)],
        key=lambda each: sum(abs(each[kind] - usual[kind]) for kind in KINDS),
    )
    recorded = next((a.catch for a in data.advice if a.year == data.first_managed_year), None)
    if recorded is not None:
        replayed = [_value(advise, _as_first_seen(data, each)) for each in candidates]
        matches = [
            each
            for each, was in zip(candidates, replayed, strict=True)
            if _rounds_to(was, recorded)
        ]
        candidates = matches or candidates
    elif usual["catch"] == latest and set(ends.values()) <= {int(data.years[-1])}:
        return attrs.evolve(
            data, reference_until=usual
        )  # nothing suggests that any series is ever late
    warnings += _doubts(data, candidates, list(ends), advise)
    return attrs.evolve(data, reference_until=candidates[0])


def settings_to_keep(data: Data, strategy: Strategy) -> str:
    """Return the --set words that fix the years of a later advice, where they are not plain."""
    if not data.reference_until or not _has_reference_levels(strategy):
        return ""
    needs = getattr(strategy.rule, "needs", KINDS)
    years = {k: data.reference_until[k] for k in _last_years(data) if k in ("catch", *needs)}
    plain = set(years.values()) <= {data.first_managed_year - 1 - strategy.management.lag}
    return "" if plain else _settings(years)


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
    years = {kind: data.years[np.isfinite(getattr(data, kind))].tolist() for kind in KINDS[:3]}
    years["lengths"] = [s.year for s in data.lengths] + [m.year for m in data.mean_lengths]
    return {kind: max(each) for kind, each in years.items() if each}


def _by_present_delay(data: Data, latest: int) -> int:
    """Return the last year that the first advice had, if advice was then as far ahead as now."""
    advised = [each.year or 0 for each in data.advice]
    # Only advice that was already in the files can have put the first one later than usual.
    if not any(year < data.first_managed_year for year in advised):
        return latest
    ahead = max(advised) - _last_years(data).get("catch", int(data.years[-1]))
    return max(min(latest, data.first_managed_year - 1 - ahead), int(data.years[0]))


def _checked(stated: int | Mapping[str, Any], data: Data) -> LastYears:
    table = dict(stated) if isinstance(stated, Mapping) else dict.fromkeys(KINDS, stated)
    refuse_unknown(table, KINDS, KEY)
    years = {kind: convert(year, int, f"{KEY}.{kind}") for kind, year in table.items()}
    first, last = int(data.years[0]), min(int(data.years[-1]), data.first_managed_year - 1)
    for year in years.values():
        if not first <= year <= last:
            raise OptionError(
                KEY, f"must be from {first} to {last}, before management, not {year}."
            )
    return years


def _as_first_seen(data: Data, years: LastYears) -> Data:
    """Return the data as the first advice had them, if each series then ended in these years."""
    first, last = data.first_managed_year, _last_years(data)
    past = data.until(max(years[kind] for kind in last or KINDS))
    series: dict[str, Any] = {
        kind: np.where(past.years <= years[kind], getattr(past, kind), math.nan)
        for kind in KINDS[:3]
    }
    past = attrs.evolve(
        past,
        lengths=tuple(each for each in past.lengths if each.year <= years["lengths"]),
        mean_lengths=tuple(each for each in past.mean_lengths if each.year <= years["lengths"]),
        advice=tuple(each for each in data.advice if (each.year or 0) < first),
        advice_year=first,
        **series,
    )
    return attrs.evolve(past, reference_until=years)


def _value(advise: Advise, data: Data) -> float:
    """Return the catch or effort advised, or NaN if there is none."""
    with suppress(InputError, NoEstimateError):
        advice = advise(data)
        return next((each for each in (advice.catch, advice.effort) if each is not None), math.nan)
    return math.nan


def _rounds_to(value: float, recorded: float) -> bool:
    """Say whether a value was recorded as this, to as many figures as are shown."""
    figures, exponent = f"{recorded:.5e}".split("e")
    last_place = 10.0 ** (int(exponent) - len(figures.rstrip("0").partition(".")[2]))
    return abs(value - recorded) <= min(last_place / 2 * (1 + 1e-9), MOST_ROUNDING * recorded)


def _doubts(data: Data, candidates: list[LastYears], kinds: list[str], advise: Advise) -> list[str]:
    """Warn if other years, which the files allow as well, would change the advice."""
    chosen = _value(advise, attrs.evolve(data, reference_until=candidates[0]))
    for other in candidates[1:]:
        value = _value(advise, attrs.evolve(data, reference_until=other))
        if abs(value - chosen) > 1e-3 * chosen:
            taken, instead = (
                _settings({k: each[k] for k in kinds}) for each in (candidates[0], other)
            )
            return [
                f"The files do not show which years of data the advice for "
                f"{data.first_managed_year} had, and they fix the rule's reference levels. This "
                f"advice is as with {taken}. With {instead} it is {four_figures(value)}. Give the "
                "years that are right."
            ]
    return []
