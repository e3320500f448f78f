"""What nature holds for each year of a replicate, whatever the fishing."""

from functools import lru_cache

import numpy as np

from mse.biology.changes import Change, Environment
from mse.biology.recruitment import Deviations, PastRecruitment, Recruitment
from mse.utils.arrays import Floats
from mse.utils.random_streams import Streams

# Columns of a year's row. Each pulse's recruits, over the year's expected number, follow.
# Where COUNTED is 1, they are numbers of fish.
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
        self._first_year, self._pulses, self._past = first_year, pulses, past
        self._rows, self._known = np.empty((128, FIRST_PULSE + pulses)), 0

    def rows(self, year: int, count: int) -> Floats:
        """Return a row for each of some years."""
        start, end = year - self._first_year, year - self._first_year + count
        if end > self._known:
            if end > len(self._rows):
                self._rows = np.resize(self._rows, (2 * end, self._rows.shape[1]))
            years = range(self._first_year + self._known, year + count)
            self._rows[self._known : end], self._known = list(map(self._row, years)), end
        return self._rows[start:end]

    def _row(self, year: int) -> list[float]:
        conditions, shares = self.environment.conditions(year), self._deviations.shares(year)
        shares = shares if len(shares) == self._pulses else [sum(shares)]
        is_counted = bool(self._past and self._past.are_counts and year <= self._past.last_year)
        recruits = [conditions.recruitment * each for each in shares]
        return [conditions.m, conditions.survival, is_counted, *recruits]


natural_years = lru_cache(maxsize=8)(NaturalYears)
