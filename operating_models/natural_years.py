"""Yearly recruitment deviations and environmental multipliers, shared by all strategies."""

from functools import lru_cache

import numpy as np

from mse.biology.changes import Change, Environment
from mse.biology.recruitment import Deviations, PastRecruitment, Recruitment
from mse.utils.arrays import Floats
from mse.utils.random_streams import Streams

# Columns of a year's row: the multiplier of M, and the share that survive any die-off. From
# FIRST_PULSE on come each pulse's recruits, over the year's expected number. Where COUNTED is 1,
# they are numbers of fish instead.
M_TIMES, SURVIVAL, COUNTED, FIRST_PULSE = range(4)


class NaturalYears:
    """The conditions and the year classes, drawn once for all strategies and trial histories."""

    def __init__(
        self,
        recruitment: Recruitment,
        past: PastRecruitment | None,
        changes: tuple[Change, ...],
        streams: Streams,
        first_year: int,
        pulses: int,
    ) -> None:
        self.environment = Environment(changes, streams)
        self._deviations = Deviations(recruitment, streams, first_year, past)
        self._first_year = first_year
        self._pulses = pulses
        self._past = past
        self._rows = np.empty((128, FIRST_PULSE + pulses))  # it grows when it is full
        self._rows_drawn = 0

    def rows(self, year: int, count: int) -> Floats:
        """Return a row for each of `count` years, from `year` on."""
        start = year - self._first_year
        end = start + count
        if end > self._rows_drawn:
            if end > len(self._rows):
                self._rows = np.resize(self._rows, (2 * end, self._rows.shape[1]))
            new_years = range(self._first_year + self._rows_drawn, year + count)
            self._rows[self._rows_drawn : end] = [self._row(new_year) for new_year in new_years]
            self._rows_drawn = end
        return self._rows[start:end]

    def _row(self, year: int) -> list[float]:
        conditions = self.environment.conditions(year)
        shares = self._deviations.shares(year)
        if len(shares) != self._pulses:  # monthly recruits, in a model with yearly steps
            shares = [sum(shares)]
        is_counted = bool(self._past and self._past.are_counts and year <= self._past.last_year)
        recruits = [conditions.recruitment * share for share in shares]
        return [conditions.m, conditions.survival, is_counted, *recruits]


natural_years = lru_cache(maxsize=8)(NaturalYears)
