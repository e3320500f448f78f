"""How schedules of M, trends and die-offs change the date of death that a recruit draws."""

import math
from functools import lru_cache

import numpy as np

from mse.biology.changes import Environment
from mse.biology.cohorts import Cohorts
from operating_models.individual_based.kernels.arithmetic import Singles

HIGHEST_HAZARD = 17  # no standard exponential number that a fish draws is greater
_NONE = np.empty(0, np.float32)


class NaturalDeaths:
    """A fish first draws its lifespan under the life history's own M, in closed form.

    That lifespan stands for a summed hazard. The fish really dies when its cohort's true hazard,
    month by month, reaches the same sum.
    """

    def __init__(self, cohorts: Cohorts, environment: Environment) -> None:
        self._cohorts, self._environment = cohorts, environment
        life, structure = cohorts.life, cohorts.structure
        given = structure.at_age.columns if structure.at_age else {}
        self.by_length = life.mortality == "lorenzen" and "m" not in given
        self.longest = cohorts.lifetime if structure.plus_group else len(cohorts.ages) / 12
        trends = {each.of for each in environment.changes}
        regrown = structure.plus_group or "length" in given or "linf" in trends
        self._differs = "m" in given or "m" in trends or (self.by_length and regrown)
        self.of_cohort = lru_cache(maxsize=2)(self._of_cohort)

    def _of_cohort(self, year: int, month: int) -> tuple[Singles, Singles]:
        """Return the `lifespans` and `spared` of `draw_traits`, for recruits of a month from 0."""
        if not (self._differs or self._environment.changes):
            return _NONE, _NONE
        years = [self._environment.conditions(year + i) for i in range(math.ceil(self.longest) + 2)]
        spared = np.cumprod([each.survival for each in years]).astype(np.float32)
        if not self._differs:
            return _NONE, spared
        cohorts, life = self._cohorts, self._cohorts.life
        months, rows = np.arange(round(12 * self.longest)), len(cohorts.ages)
        ages = (
            cohorts.ages[np.where(months < rows, months, rows - 12 + (months - rows) % 12)] + 1 / 24
        )
        growth, m_times = np.array([(e.linf, e.m) for e in years])[(month + months) // 12].T
        has_lengths = cohorts.structure.given("length", ages) is not None
        lengths = cohorts.length_moments(ages)[0] if has_lengths else life.length_at(ages)
        true = cohorts.structure.m(life, ages, (lengths * growth)[:, None])[:, 0] * m_times
        least = float(life.m_at(life.need("linf"))) if self.by_length else life.need("m")
        drawn = np.full(math.ceil(12 * HIGHEST_HAZARD / least), least)
        if self.by_length:
            drawn = life.m_at(life.length_at(cohorts.ages[0] + (np.arange(len(drawn)) + 0.5) / 12))
        drawn_sum, true_sum = (np.append(0, np.cumsum(each)) for each in (drawn, true))
        lifespans = np.interp(
            drawn_sum, true_sum, np.arange(len(true_sum)) / 12, right=self.longest + 1
        )
        return lifespans.astype(np.float32), spared
