"""Numbers at age in each zone, for a stock that has areas."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mse.biology.cohorts import Cohorts
from mse.biology.fishing.regulations import FishingPlan, Regulations, step_rates
from mse.biology.per_recruit import (
    EXPLOITABLE,
    INTO_STEP,
    KEPT,
    PLUS_GROUP,
    SPAWNING,
    SPAWNING_STEP,
    M,
    periods_of,
)
from mse.biology.space.movement import NEGLIGIBLE, rates_in, step_terms, take_step
from mse.biology.stock import Stock
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel
from mse.utils.random_streams import Streams
from operating_models.age_structured.kernels import catches
from operating_models.age_structured.population import AgeStructuredPopulation, poisson_sightings
from operating_models.landscape import Reef
from operating_models.population import ReefPopulation
from operating_models.quotas import FIRST_F, MOST_TRIALS, next_trial
from operating_models.space.population import PopulationInAreas


class AgeStructuredInAreas(PopulationInAreas, AgeStructuredPopulation):
    """Numbers by zone, age step and group. The census and the catches are kept as totals."""

    def __init__(
        self,
        stock: Stock,
        tables: Callable[[float], Cohorts],
        reef: Reef,
        streams: Streams,
        year: int,
    ) -> None:
        super().__init__(stock, tables, reef, streams, year)
        self._numbers = self._zone_census = np.zeros(
            (len(self.zones.shares), *self.cohorts.m.shape)
        )

    def _start_plus_group(self, plan: FishingPlan, recruits: float) -> None:
        self._new_recruits, before = np.full(self.pulses, recruits / self.pulses), 0.0
        for year in range(100 * self.lifetime):
            self._project_year(plan)
            held = self._numbers[:, -self.cohorts.steps :].sum()
            if year > self.lifetime and held - before <= NEGLIGIBLE * held:
                break
            before = held

    def _spin_up(self, plan: FishingPlan, recruits: float) -> None:
        ReefPopulation._spin_up(self, plan, recruits)

    def _spawning_biomass(self) -> float:
        return float(np.vdot(self._numbers.sum(axis=0), self.now.spawning))

    def _in_january(self) -> Floats:
        numbers = self._numbers.copy()
        numbers[:, 0] = self._new_recruits[0] * np.outer(self.zones.shares, self.now.group_shares)
        return np.asarray(numbers)

    def _legal_biomass(self) -> Floats:
        return np.asarray(np.einsum("zag,fag->zf", self._in_january(), self.now.available[:, 0]))

    def _legal_numbers_by_zone(self, regulations: tuple[Regulations, ...]) -> Floats:
        kept = self.now.fishing(regulations).gear[:, KEPT]
        return np.asarray(np.einsum("zag,fag->zf", self._in_january(), kept))

    def _try_year(self, plan: FishingPlan, intensities: Floats) -> tuple[Floats, ...]:
        counts_recruits = self.stock.recruitment.recruitment_age > 0
        arguments: Any = (
            *self._arguments(plan),
            *(self.now.available, self._conditions.survival, counts_recruits),
            *(intensities, self.zones.shares, float(self.space.movement.rate)),
        )
        return _project(*arguments)

    def _project_zones(self, plan: FishingPlan, intensities: Floats) -> tuple[Floats, Floats]:
        self._last, self._regulations = self.now, plan.regulations
        found = self._try_year(plan, intensities)
        self._numbers, self._zone_census, self._exposure, by_fleet, totals = found
        self._census = self._zone_census.sum(axis=0)
        return by_fleet, totals

    def _project_year(self, plan: FishingPlan) -> tuple[Floats, Floats]:
        return self._project_zones(plan, self.zones.time @ self._local_f(plan.regulations, False))

    def _solve_f(self, plan: FishingPlan, quotas: list[float]) -> tuple[float, ...]:
        intensities = self.zones.time @ self._local_f(plan.regulations)
        wanted, search = np.array(quotas, np.float64), np.zeros((3, len(quotas)))
        f, fleets = (
            np.where(wanted > 0, np.minimum(FIRST_F, self._most_f), plan.f),
            range(len(quotas)),
        )
        for trial in range(MOST_TRIALS):
            by_fleet = self._try_year(plan._replace(f=tuple(f.tolist())), intensities)[3]
            landed = by_fleet.sum(axis=0)[fleets, self._in_numbers.astype(np.int64)]
            if not next_trial(f, landed, wanted, self._most_f, search, trial):
                break
        return tuple(f.tolist())

    def sight(
        self, cells: Ints, chance: float, rng: np.random.Generator
    ) -> tuple[Ints, Ints, Floats]:
        """Draw Poisson counts, with each zone's fish spread over the cells where they live."""
        zones = zip(self._zone_census, self.zones.presence[:, cells], strict=True)
        seen = [poisson_sightings(self._exploitable(n), shares, chance, rng) for n, shares in zones]
        positions, classes, counts = map(np.concatenate, zip(*seen, strict=True))
        return positions, classes, counts


@kernel
def _project(
    numbers: Floats,
    recruits: Floats,
    group_shares: Floats,
    biology: Floats,
    timing: Floats,
    m_times: float,
    gear: Floats,
    seasons: Floats,
    plan: Floats,
    available: Floats,
    survival: float,
    counts_recruits: bool,
    intensities: Floats,
    shares: Floats,
    rate: float,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return what `kernels.project` does, with a row for each zone in all but the third."""
    rates, m = step_rates(plan, seasons), biology[M] * m_times
    period, first = periods_of(rates)
    terms = step_terms(m, rates, first, gear, intensities, shares, rate)
    (zones, ages, groups), steps = numbers.shape, len(period)
    survivors, mean = np.zeros(numbers.shape), np.zeros((len(first), ages, groups, zones))
    alive, spawners, died = np.empty(zones), np.zeros(zones), np.zeros(zones)
    # A cohort's age step in January; those under one are this year's recruits.
    for start in range(1 - len(recruits), ages):
        for group in range(groups):
            for zone in range(zones):
                new = 0.0 if start > 0 else recruits[-start] * group_shares[group] * shares[zone]
                alive[zone] = numbers[zone, start, group] if start > 0 else new
            if not alive.any():
                continue
            age = max(start, 0)
            for step in range(age - start, steps):
                spawning = biology[SPAWNING, age, group] if step == timing[SPAWNING_STEP] else 0.0
                own, present = terms[period[step], age, group], mean[period[step], age, group]
                take_step(alive, own, present, spawning, timing[INTO_STEP], spawners)
                age += 1
                if age == ages:
                    if not timing[PLUS_GROUP]:
                        break
                    age -= steps
            for zone in range(zones):
                died[zone] += alive[zone] * (1 - survival if age < ages else 1.0)
                if age < ages:
                    survivors[zone, age, group] += alive[zone] * survival
    census, exposure = numbers.copy(), np.zeros((len(gear), ages, groups))
    by_fleet, totals = np.empty((zones, len(gear), 6)), np.empty((zones, 5))
    for zone in range(zones):
        if counts_recruits:
            census[zone, 0] = recruits[0] * shares[zone] * group_shares
        in_zone, local = mean[:, :, :, zone].copy(), rates_in(rates, intensities[zone])
        exposed, by_fleet[zone] = catches(in_zone, local, first, gear, census[zone], available)
        exposure += exposed
        totals[zone, 0], totals[zone, 1] = (
            (census[zone] * biology[EXPLOITABLE]).sum(),
            spawners[zone],
        )
        totals[zone, 2], totals[zone, 3] = census[zone].sum(), recruits.sum() * shares[zone]
        totals[zone, 4] = died[zone] + (in_zone * m).sum()
    return survivors, census, exposure, by_fleet, totals
