"""What an index counts: which fish, in which measure, and at what time of year.

Both the monitoring `index` and a real index of [data.sources] are counted here.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mse.biology.life_history import LifeHistory
from mse.biology.regulations import open_months
from mse.biology.selectivity import Selectivity
from mse.biology.stock import LengthGrid
from mse.core.fleet_model import fleet_years
from mse.core.operating_model import Truth
from mse.utils.arrays import Floats

LEAST_LEFT = 0.1  # of January's fish, however many are caught before the survey


class IndexMeasure(NamedTuple):
    """The fish that an index counts. With no gear and no fleet, they are the exploitable fish.

    `measures` is "weight", "numbers" or "spawning", and `timing` is a share of the year.
    """

    selectivity: Selectivity | None
    measures: str | None
    timing: float
    fleet: str | None

    def counted(self, truth: Truth) -> float:
        """Return what the index counts in the year just simulated."""
        present = self._present(truth)
        counted_at = truth.stock.ages.spawning_time if self.measures == "spawning" else 0.0
        if not present or self.timing == counted_at:
            return present
        taken = self._taken(truth)

        def left_at(time: float) -> float:
            """Return the share of January's fish that have not been landed by a time."""
            return max(1 - _share_landed_by(time, truth) * taken / present, LEAST_LEFT)

        # Growth and natural deaths before the survey change little among years, so q holds them.
        return present * (left_at(self.timing) / left_at(counted_at))

    def _present(self, truth: Truth) -> float:
        """Return what is counted in January, or at spawning."""
        outcome = truth.outcome
        in_numbers = self.measures == "numbers"
        if self.measures == "spawning":
            return outcome.spawning_biomass
        if self.selectivity:
            population: Any = truth.population  # the index's check saw `numbers_at_length`
            return self._in_gear(population.numbers_at_length(), truth)
        if self.fleet:
            return fleet_stock(truth, truth.fleet(self.fleet), in_numbers)
        if in_numbers:
            return float(truth.population.exploitable_at_length().sum())
        return outcome.biomass

    def _taken(self, truth: Truth) -> float:
        """Return the year's landings of what is counted."""
        outcome = truth.outcome
        if self.measures == "spawning":
            harvest_rate = outcome.catch / outcome.biomass if outcome.biomass else 0.0
            return outcome.spawning_biomass * harvest_rate
        if self.selectivity:
            return self._in_gear(truth.population.catch_at_length(), truth)
        return outcome.caught if self.measures == "numbers" else outcome.catch

    def _in_gear(self, at_length: Floats, truth: Truth) -> float:
        """Return what the index's own gear counts of some numbers at length."""
        assert self.selectivity is not None
        grid = truth.population.grid
        in_numbers = self.measures == "numbers"
        counted = _counted_at_length(self.selectivity, grid, truth.stock.life, in_numbers)
        return float(counted @ at_length)


def fleet_stock(truth: Truth, fleet: int, in_numbers: bool) -> float:
    """Return the fish that a fleet's catch rate is of, in the year just simulated."""
    fleet_year = truth.outcome.fleets[fleet]
    legal = fleet_year.numbers if in_numbers else fleet_year.biomass
    return legal * past_rules_effect(truth, fleet, in_numbers)


def past_rules_effect(truth: Truth, fleet: int, in_numbers: bool) -> float:
    """Return a fleet's legal stock under a past year's rules, over that under its latest ones."""
    latest = truth.fishery.regulations
    then = truth.fishery.regulations_in(truth.year)
    if then[fleet] == latest[fleet]:
        return 1.0
    population: Any = truth.population  # a model that supports "rule_history" has `legal_stock`
    under_latest = population.legal_stock(fleet, latest, in_numbers)
    if not under_latest:
        return 1.0
    return float(population.legal_stock(fleet, then, in_numbers) / under_latest)


@lru_cache(maxsize=16)  # it is the same in every year
def _counted_at_length(
    gear: Selectivity, grid: LengthGrid, life: LifeHistory, in_numbers: bool
) -> Floats:
    """Return what one fish of each length class adds to an index."""
    selected = gear.between(grid.edges[:-1], grid.edges[1:], life.need("linf"))
    return selected if in_numbers else np.asarray(selected * life.weight_at(grid.middles))


def _share_landed_by(time: float, truth: Truth) -> float:
    """Return the share of the year's landings that the fleets' seasons put before a time."""
    if truth.regulations is None or not truth.outcome.catch:
        return time
    landed = 0.0
    for regulations, fleet_year in zip(truth.regulations, fleet_years(truth.outcome), strict=True):
        months = np.array(open_months(regulations.season))
        landed += fleet_year.catch * float(np.clip(12 * time - months, 0, 1).mean())
    return landed / truth.outcome.catch
