"""Life-history schedules by age and growth-type group, and per-recruit sums."""

import math
from functools import cached_property, lru_cache

import attrs
import numpy as np
from scipy.special import ndtr

from mse.biology.fishery import Fishery
from mse.biology.life_history import LifeHistory
from mse.biology.stock import LengthGrid, Stock
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel

SPREAD = 3.5  # standard deviations of length at age that are followed, each side of the mean
SLICES = 63  # the fewest slices over which a function of length is averaged at one age


def length_mean_and_sd(life: LifeHistory, ages: Floats) -> tuple[Floats, Floats]:
    """Return the moments of length at age, for normal linf and gamma k among fish."""
    k, age_from_t0 = life.need("k"), np.maximum(ages - life.t0, 0)

    def remaining(times: Floats) -> Floats:
        if life.cv_k < 1e-4:
            return np.exp(-k * times)
        return np.exp(-np.log1p(k * life.cv_k**2 * times) / life.cv_k**2)

    grown = 1 - remaining(age_from_t0)
    grown_variance = np.maximum(remaining(2 * age_from_t0) - (1 - grown) ** 2, 0)
    variance = life.cv_linf**2 * (grown**2 + grown_variance) + grown_variance
    linf = life.need("linf")
    return linf * grown, linf * np.maximum(np.sqrt(variance), 1e-9)


@attrs.frozen(eq=False)
class Fishing:
    """By age and group: the shares of F that kill and that land fish, and the weight landed."""

    killed: Floats
    kept: Floats
    kept_weight: Floats


class Cohorts:
    """Tables by age step (rows) and growth-type group (columns).

    A group keeps its rank in length for life, so fishing thins the fast growers first. With one
    group, length is normal at every age whatever the fishing (Hordyk et al. 2015). Biomass is taken
    at the start of a step; mortality and catch at its middle.
    """

    def __init__(
        self, life: LifeHistory, first_age: int, fishery: Fishery, steps: int, groups: int
    ) -> None:
        self.life, self.fishery, self.steps, self.groups = life, fishery, steps, groups
        self.ages = first_age + np.arange(round((life.need("max_age") - first_age) * steps)) / steps
        self.step_shares = fishery.step_shares(steps)
        self.grid = LengthGrid.fine(life)
        self._ranks = np.linspace(-SPREAD, SPREAD, groups * math.ceil(SLICES / groups) + 1)
        slices = np.diff(ndtr(self._ranks)).reshape(groups, -1)
        self.group_shares: Floats = slices.sum(axis=1) / slices.sum()
        self._within_group = slices / slices.sum(axis=1, keepdims=True)

        lower, upper = self._slices(self.ages)
        lengths = (lower + upper) / 2
        weights = life.weight_at(lengths)
        kept, _ = fishery.kept_and_killed(life, lower, upper, fishery.min_length)
        self.exploitable = self._by_group(kept * weights)
        self.spawning = self._by_group(life.spawning_share_at(lengths) * weights)
        if first_age == 0:
            # The year's first recruits arrive just after the stock is counted.
            self.exploitable[0] = self.spawning[0] = 0
        self._mid_step = self._slices(self.ages + 0.5 / steps)
        self._mid_lengths = (self._mid_step[0] + self._mid_step[1]) / 2
        self.m = self._by_group(life.m_at(self._mid_lengths)) / steps
        self._fishing: dict[float | None, Fishing] = {}

    def _slices(self, ages: Floats) -> tuple[Floats, Floats]:
        mean, sd = length_mean_and_sd(self.life, ages)
        edges = mean[:, None] + np.outer(np.minimum(sd, mean / (SPREAD + 0.1)), self._ranks)
        return edges[:, :-1], edges[:, 1:]

    def _by_group(self, values: Floats) -> Floats:
        by_slice = values.reshape(len(values), self.groups, -1)
        return np.ascontiguousarray(np.einsum("ags,gs->ag", by_slice, self._within_group))

    def fishing(self, min_length: float | None) -> Fishing:
        """Return the fishery's tables under a size limit."""
        if min_length not in self._fishing:
            if len(self._fishing) > 100:
                self._fishing.clear()
            kept, killed = self.fishery.kept_and_killed(self.life, *self._mid_step, min_length)
            weight = kept * self.life.weight_at(self._mid_lengths)
            self._fishing[min_length] = Fishing(*map(self._by_group, (killed, kept, weight)))
        return self._fishing[min_length]

    def per_recruit(self, f: Floats, min_length: float | None, pulses: int) -> Floats:
        """Return rows of spawning biomass, exploitable biomass and yield per recruit at each F."""
        fishing = self.fishing(min_length)
        tables = (self.m, fishing.killed, fishing.kept_weight, self.spawning, self.exploitable)
        if pulses > 1 and np.ptp(self.step_shares) == 0:
            # With no season, every month's recruits have the same schedule: follow one.
            return _per_recruit(f, *tables, self.group_shares, self.step_shares, 1, 1)
        return _per_recruit(f, *tables, self.group_shares, self.step_shares, pulses, self.steps)

    def at_length(self, by_age: Floats, mid_step: bool) -> Floats:
        """Spread amounts by age and group over the length grid."""
        key = self._mid_step_key if mid_step else self._start_key
        return _apply_age_length_key(by_age / self.group_shares, *key)

    @cached_property
    def _start_key(self) -> tuple[Floats, Ints, Ints]:
        return self._age_length_key(self.ages)

    @cached_property
    def _mid_step_key(self) -> tuple[Floats, Ints, Ints]:
        return self._age_length_key(self.ages + 0.5 / self.steps)

    def _age_length_key(self, ages: Floats) -> tuple[Floats, Ints, Ints]:
        """Return P(class | age), the group that each class falls in, and each age's classes."""
        mean, sd = length_mean_and_sd(self.life, ages)
        ranks = np.clip((self.grid.edges - mean[:, None]) / sd[:, None], -SPREAD, SPREAD)
        ranks[:, 0], ranks[:, -1] = -SPREAD, SPREAD
        probabilities = np.diff(ndtr(ranks)) / (ndtr(SPREAD) - ndtr(-SPREAD))
        middles = (ranks[:, 1:] + ranks[:, :-1]) / (4 * SPREAD) + 0.5
        groups = np.minimum(middles * self.groups, self.groups - 1).astype(np.int64)
        used = probabilities > 0
        spans = np.column_stack([used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)])
        return probabilities, groups, spans


_cohorts = lru_cache(maxsize=16)(Cohorts)


def cohorts_of(stock: Stock, fishery: Fishery, steps: int, groups: int) -> Cohorts:
    """Return the tables for a stock, reusing them while its life history stays the same."""
    return _cohorts(stock.life, stock.recruitment.recruitment_age, fishery, steps, groups)


@kernel
def _per_recruit(
    f: Floats,
    m: Floats,
    killed: Floats,
    kept_weight: Floats,
    spawning: Floats,
    exploitable: Floats,
    group_shares: Floats,
    step_shares: Floats,
    pulses: int,
    census_every: int,
) -> Floats:
    sums = np.zeros((3, len(f)))
    steps = len(step_shares)
    for i in range(len(f)):
        for pulse in range(pulses):
            for group in range(len(group_shares)):
                alive = group_shares[group] / pulses
                for age in range(len(m)):
                    step = (pulse + age) % steps
                    if step % census_every == 0:
                        sums[0, i] += alive * spawning[age, group] * census_every / steps
                        sums[1, i] += alive * exploitable[age, group] * census_every / steps
                    step_f = f[i] * step_shares[step]
                    z = m[age, group] + step_f * killed[age, group]
                    dead = alive * (1 - math.exp(-z))
                    sums[2, i] += dead * step_f * kept_weight[age, group] / z
                    alive -= dead
    return sums


@kernel
def _apply_age_length_key(
    by_age: Floats, probabilities: Floats, groups: Ints, spans: Ints
) -> Floats:
    by_length = np.zeros(probabilities.shape[1])
    for age in range(len(by_age)):
        amounts = by_age[age]
        first, last = spans[age, 0], spans[age, 1]
        into, probability, group = (
            by_length[first:last],
            probabilities[age, first:last],
            groups[age, first:last],
        )
        if len(amounts) == 1:
            amount = amounts[0]
            for i in range(len(into)):
                into[i] += probability[i] * amount
        else:
            for i in range(len(into)):
                into[i] += probability[i] * amounts[group[i]]
    return by_length
