"""Exceptional circumstances: whether new data lie outside what a study simulated."""

import math
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse.analysis.advice_result import four_figures
from mse.core.data import Data
from mse.utils.arrays import Floats, Ints
from mse.utils.formatting import listed

FALSE_ALARM_RATE = 0.05
# With no data of its own, a study's units are arbitrary, so its last years set the scale.
SCALING_YEARS = 5
# A quota that every replicate takes exactly is still met by a catch that was rounded.
ROUNDING = 0.02
NAMES = {"catch": "catch", "index": "index", "mean_length": "mean length"}


@attrs.frozen(eq=False)
class SeriesCheck:
    """One real series in the managed years, with the range and median of the simulated ones.

    `chance` is that of the latest value falling outside when the study is right.
    """

    name: str
    years: Ints
    values: Floats
    low: Floats
    median: Floats
    high: Floats
    chance: float

    @property
    def latest(self) -> int:
        """Return the position of the last real value."""
        return int(np.flatnonzero(np.isfinite(self.values + self.low))[-1])

    def to_dict(self) -> dict[str, Any]:
        """Return the latest value, its range, and whether it is inside."""
        value, low, high = (float(each[self.latest]) for each in (self.values, self.low, self.high))
        found = {"value": value, "low": low, "high": high, "inside": low <= value <= high}
        return {"series": self.name, "year": int(self.years[self.latest]), **found}


@attrs.frozen(eq=False)
class Circumstances:
    """Each series against one study. `notes` say what could not be checked."""

    run: str
    checks: tuple[SeriesCheck, ...]
    notes: tuple[str, ...]

    @property
    def exceptional(self) -> bool | None:
        """Say whether any latest value is outside its range; None if none could be checked."""
        return not all(each.to_dict()["inside"] for each in self.checks) if self.checks else None

    @property
    def false_alarm_rate(self) -> float:
        """Return the yearly chance of an alarm when the study is right, or a little more."""
        return 1 - math.prod(1 - each.chance for each in self.checks)

    def to_dict(self) -> dict[str, Any]:
        """Return it as `mse advise --json` has it."""
        return {
            "run": self.run,
            "exceptional": self.exceptional,
            "false_alarm_rate": self.false_alarm_rate if self.checks else None,
            "checks": [each.to_dict() for each in self.checks],
            "notes": list(self.notes),
        }

    def __str__(self) -> str:
        outside = [each for check in self.checks if not (each := check.to_dict())["inside"]]
        rate = f"about {self.false_alarm_rate:.0%} of years"
        if not self.checks:
            words = f"Nothing could be checked against {self.run}."
        elif outside:
            facts = [
                f"the {NAMES[e['series']]} of {e['year']}, {four_figures(e['value'])}, is "
                f"{'below' if e['value'] < e['low'] else 'above'} the tested range of "
                f"{four_figures(e['low'])} to {four_figures(e['high'])}"
                for e in outside
            ]
            words = f"Exceptional circumstances: {'; '.join(facts)}. Review the rule before using "
            words += f"this advice. Chance alone gives such an alarm in {rate}."
        else:
            series = listed([NAMES[each.name] for each in self.checks])
            words = f"No exceptional circumstances: the latest {series} "
            words += f"{'lie' if self.checks[1:] else 'lies'} inside what {self.run} tested. "
            words += f"The check raises a false alarm in {rate}."
        return " ".join([words, *self.notes])


def circumstances(
    run: str, data: Data, simulated: pd.DataFrame, on_real_data: bool, notes: list[str]
) -> Circumstances:
    """Compare real data with one strategy's trajectories, whose replicates are in blocks of years.

    Unless the study was `on_real_data`, its first managed year is taken for that of `data`.
    """
    count = simulated["year"].nunique()
    years, managed = (simulated[each].to_numpy()[:count] for each in ("year", "managed"))
    years = years + (0 if on_real_data else data.first_managed_year - years[managed][0])

    def column(name: str) -> Floats:
        return np.asarray(simulated[name], np.float64).reshape(-1, count)

    def in_years(values: dict[int, float]) -> Floats:
        return np.array([values.get(year, math.nan) for year in years.tolist()])

    real = {
        n: in_years(dict(zip(data.years.tolist(), getattr(data, n), strict=True)))
        for n in ("catch", "index")
    }
    real["mean_length"] = in_years(mean_lengths(data))
    pairs = {}
    for name, values in real.items():
        if not np.isfinite(values[managed]).any():
            continue
        own = "reported_catch" if name == "catch" and "reported_catch" in simulated else name
        own = name if own in simulated and simulated[own].isna().all() else own
        draws = column(own) if own in simulated else np.full((1, count), math.nan)
        if name == "index" and on_real_data and "true_index" in simulated:
            draws = draws * _scale(values, column("true_index"), ~managed)
        elif name != "mean_length" and not on_real_data:
            draws = draws * _scale(values, draws, ~managed, SCALING_YEARS)
        if np.isfinite(values + np.fmax.reduce(draws))[managed].any():
            pairs[name] = values[managed], draws[:, managed]
        else:
            notes.append(f"The study has no {NAMES[name]} that can be set beside yours.")
    if data.years[-1] > years[-1]:
        notes.append(f"The study ends in {years[-1]}, so later years are untested.")
    if data.years[-1] < years[managed][0]:
        notes.append(f"The data end before {years[managed][0]}, the first managed year.")
    varying = sum(not _is_fixed(draws[:, np.isfinite(v)][:, -1]) for v, draws in pairs.values())
    rate = FALSE_ALARM_RATE / max(varying, 1)
    checks = tuple(_check(name, years[managed], *pair, rate) for name, pair in pairs.items())
    return Circumstances(run, checks, tuple(notes))


def mean_lengths(data: Data) -> dict[int, float]:
    """Return each year's mean length from lc up, of the catch if it was sampled."""
    of_catch = tuple(each for each in data.lengths if each.from_catch)
    means = attrs.evolve(data, lengths=of_catch or data.lengths).means_from(
        data.life_history.lc or 0
    )
    table = pd.DataFrame([(e.year, e.mean) for e in means], columns=["year", "mean"])
    return {
        int(str(year)): float(mean) for year, mean in table.groupby("year")["mean"].mean().items()
    }


def _scale(real: Floats, draws: Floats, history: np.ndarray, latest: int = 0) -> Floats:
    """Return what puts each replicate into the real series' unit, from the years of both."""
    shared = np.flatnonzero(history & (real >= 0) & np.isfinite(draws).all(axis=0))[-latest:]
    if not len(shared):
        return np.full((len(draws), 1), math.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        if latest:
            scales = real[shared].mean() / draws[:, shared].mean(axis=1)
        else:  # as the study scaled it for the strategy
            scales = (real[shared] / draws[:, shared]).mean(axis=1)
    return np.asarray(np.where(np.isfinite(scales), scales, math.nan)[:, None])


def _is_fixed(draws: Floats) -> bool:
    known = draws[np.isfinite(draws)]
    return not len(known) or bool(np.ptp(known) <= 1e-3 * known.max())


def _check(name: str, years: Ints, values: Floats, draws: Floats, rate: float) -> SeriesCheck:
    """A new draw falls below the rth of n others with chance r / (n + 1), whatever their shape."""
    ends, chances = np.full((3, len(years)), math.nan), np.zeros(len(years))
    for place, column in enumerate(draws.T):
        known = np.sort(column[np.isfinite(column)])
        if len(known):
            rank = max(round(rate / 2 * (len(known) + 1)), 1)
            ends[:, place] = known[rank - 1], np.median(known), known[-rank]
            if _is_fixed(known) and len(known) > 1:
                ends[:, place] *= (1 - ROUNDING, 1, 1 + ROUNDING)
            else:
                chances[place] = 2 * rank / (len(known) + 1)
    check = SeriesCheck(name, years, values, ends[0], ends[1], ends[2], 0.0)
    return attrs.evolve(check, chance=float(chances[check.latest]))
