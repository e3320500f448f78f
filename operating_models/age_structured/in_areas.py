"""Numbers at age in each zone, for a stock that has areas."""

from collections.abc import Callable

import numpy as np

from mse.biology.cohorts import Cohorts
from mse.biology.movement import NEGLIGIBLE, rates_in, step_terms, take_step
from mse.biology.per_recruit import (
    EXPLOITABLE,
    INTO_STEP,
    KEPT,
    PLUS_GROUP,
    SPAWNING,
    SPAWNING_STEP,
    periods_of,
)
from mse.biology.regulations import FishingPlan, FleetRegulations, step_rates
from mse.biology.stock import Stock
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel
from mse.utils.random_streams import Streams
from operating_models.age_structured.kernels import IN_NUMBERS, MOST_F, Tables, add_catches, dot
from operating_models.age_structured.population import AgeStructuredPopulation, poisson_sightings
from operating_models.landscape import Reef
from operating_models.population_in_areas import PopulationInAreas
from operating_models.quotas import FIRST_F, MOST_TRIALS, next_trial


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
        self._is_compiled_whole = False  # effort follows the fish from year to year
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

    def _spawning_biomass(self) -> float:
        return float(np.vdot(self._numbers.sum(axis=0), self.now.spawning))

    def _in_january(self) -> Floats:
        numbers = self._numbers.copy()
        numbers[:, 0] = self._new_recruits[0] * np.outer(self.zones.shares, self.now.group_shares)
        return np.asarray(numbers)

    def _legal_biomass(self) -> Floats:
        return np.asarray(np.einsum("zag,fag->zf", self._in_january(), self.now.available[:, 0]))

    def _legal_numbers_by_zone(self, regulations: tuple[FleetRegulations, ...]) -> Floats:
        kept = self.now.fishing(regulations).gear[:, KEPT]
        return np.asarray(np.einsum("zag,fag->zf", self._in_january(), kept))

    def _try_year(self, plan: FishingPlan, intensities: Floats) -> tuple[Floats, ...]:
        """Return the arrays that `_project` fills in."""
        zones, fleets = intensities.shape
        fish, exposure = np.zeros((2, *self._numbers.shape)), np.zeros((fleets, *self.now.m.shape))
        by_fleet, totals = np.zeros((zones, fleets, 6)), np.zeros((zones, 5))
        fish[1] = self._in_january() if self.stock.recruitment.recruitment_age else self._numbers
        _project(
            Tables(*self._tables_under(plan.regulations)),
            self._new_recruits,
            self.now.m * self._conditions.m,
            plan.as_array(),
            self._conditions.survival,
            intensities,
            self.zones.shares,
            float(self.space.movement.rate),
            fish,
            exposure,
            by_fleet,
            totals,
        )
        return fish, exposure, by_fleet, totals

    def _project_zones(self, plan: FishingPlan, intensities: Floats) -> tuple[Floats, Floats]:
        self._last, self._regulations = self.now, plan.regulations
        fish, exposure, by_fleet, totals = self._try_year(plan, intensities)
        self._numbers, self._zone_census = fish
        self._this_year = np.concatenate([fish.sum(axis=1), exposure])
        totals[:, 2] = self._zone_census.sum(axis=(1, 2))
        totals[:, 3] = self._new_recruits.sum() * self.zones.shares
        return by_fleet, totals

    def _project_year(self, plan: FishingPlan) -> Floats:
        return self._project_zones(plan, self.zones.time @ self._local_f(plan.regulations, False))[
            1
        ]

    def _solve_f(self, plan: FishingPlan, quotas: list[float]) -> tuple[float, ...]:
        intensities = self.zones.time @ self._local_f(plan.regulations)
        wanted, search = np.array(quotas, np.float64), np.zeros((3, len(quotas)))
        f, fleets = (
            np.where(wanted > 0, np.minimum(FIRST_F, self._limits[MOST_F]), plan.f),
            range(len(quotas)),
        )
        for trial in range(MOST_TRIALS):
            by_fleet = self._try_year(plan._replace(f=tuple(f.tolist())), intensities)[2]
            landed = by_fleet.sum(axis=0)[fleets, self._limits[IN_NUMBERS].astype(np.int64)]
            if not next_trial(f, landed, wanted, self._limits[MOST_F], search, trial):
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
    stock: Tables,
    recruits: Floats,
    m: Floats,
    plan: Floats,
    survival: float,
    intensities: Floats,
    shares: Floats,
    rate: float,
    fish: Floats,
    exposure: Floats,
    by_fleet: Floats,
    totals: Floats,
) -> None:
    """Simulate a year from the census in `fish[1]`, and add its survivors to `fish[0]`.

    Add to the arrays of `add_catches`, and to each zone's biomass, spawners and natural deaths.
    """
    rates, biology, timing = step_rates(plan, stock.seasons), stock.biology, stock.timing
    period, first = periods_of(rates)
    terms = step_terms(m, rates, first, stock.gear, intensities, shares, rate)
    (_, zones, ages, groups), steps = fish.shape, len(period)
    mean, alive = np.zeros((len(first), ages, groups, zones)), np.empty(zones)
    spawners, in_zone = np.zeros(zones), np.empty((len(first), ages, groups))
    # A cohort's age step in January; those under one are this year's recruits.
    for start in range(1 - len(recruits), ages):
        for group in range(groups):
            total = 0.0
            for zone in range(zones):
                new = 0.0 if start > 0 else recruits[-start] * stock.group_shares[group]
                alive[zone] = fish[1, zone, start, group] if start > 0 else new * shares[zone]
                total += alive[zone]
            age = max(start, 0)
            for step in range(age - start, steps * (total > 0)):
                spawning = biology[SPAWNING, age, group] if step == timing[SPAWNING_STEP] else 0.0
                own, present = terms[period[step], age, group], mean[period[step], age, group]
                take_step(alive, own, present, spawning, timing[INTO_STEP], spawners)
                age += 1
                if age == ages:
                    if not timing[PLUS_GROUP]:
                        break
                    age -= steps
            for zone in range(zones):
                totals[zone, 4] += alive[zone] * (1 - survival if age < ages else 1.0)
                if age < ages:
                    fish[0, zone, age, group] += alive[zone] * survival
    for zone in range(zones):
        for now, age, group in np.ndindex(in_zone.shape):
            in_zone[now, age, group] = mean[now, age, group, zone]
            totals[zone, 4] += in_zone[now, age, group] * m[age, group]
        local = rates_in(rates, intensities[zone])
        add_catches(in_zone, local, first, stock, fish[1, zone], exposure, by_fleet[zone])
        totals[zone, 0], totals[zone, 1] = dot(fish[1, zone], biology[EXPLOITABLE]), spawners[zone]
