"""Life-history schedules by age and growth-type group, and each fleet's tables on them."""

import copy
import math
from functools import cached_property, lru_cache
from typing import Any

import attrs
import numpy as np
import scipy

from mse.biology.fishery import Fishery
from mse.biology.life_history import LifeHistory
from mse.biology.per_recruit import KEPT, KEPT_WEIGHT, KILLED, per_recruit, spawners_per_recruit
from mse.biology.regulations import FishingPlan, FleetRegulations, SizeLimits, season_shares
from mse.biology.schedules import AgeStructure
from mse.biology.stock import LengthGrid, Stock
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel

SPREAD = 3.5  # standard deviations of length at age that are followed, each side of the mean
SLICES = 63  # the fewest slices over which a function of length is averaged at one age
PLUS_GROUP_LOSS = 0.001  # of unfished spawning biomass, in fish older than any that is followed
_PLAIN_AGES = AgeStructure()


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
    """What each fleet does under some regulations.

    `gear` is by fleet, row (see `mse.biology.per_recruit`), age and group. `seasons` holds each
    fleet's `season_shares`.
    """

    gear: Floats
    seasons: Floats

    @property
    def killed(self) -> Floats:
        """Return the share of the first fleet's F that kills."""
        return np.asarray(self.gear[0, KILLED])

    @property
    def kept(self) -> Floats:
        """Return the share of its F that lands fish."""
        return np.asarray(self.gear[0, KEPT])

    @property
    def kept_weight(self) -> Floats:
        """Return that share times the weight of the fish."""
        return np.asarray(self.gear[0, KEPT_WEIGHT])


class Cohorts:
    """Tables by age step (rows) and growth-type group (columns).

    A group keeps its rank in length for life, so fishing thins the fast growers first. With one
    group, length is normal at every age whatever the fishing (Hordyk et al. 2015). Biomass is taken
    at the start of a step; mortality and catch at its middle. A plus group is the last year of
    rows, through which its fish pass again and again. `growth` multiplies every length.
    """

    def __init__(
        self,
        life: LifeHistory,
        first_age: int,
        fishery: Fishery,
        steps: int,
        groups: int,
        structure: AgeStructure = _PLAIN_AGES,
        grid: LengthGrid | None = None,
        growth: float = 1.0,
    ) -> None:
        self.life, self.structure, self.fishery = life, structure, fishery
        self.grid, self.step_shares = grid or LengthGrid.fine(life), fishery.step_shares(steps)
        self.steps, self.groups, self.growth = steps, groups, growth
        rows = round((life.need("max_age") - first_age) * steps) + steps * structure.plus_group
        self.ages = first_age + np.arange(rows) / steps
        self._ranks = np.linspace(-SPREAD, SPREAD, groups * math.ceil(SLICES / groups) + 1)
        slices = np.diff(scipy.special.ndtr(self._ranks)).reshape(groups, -1)
        self.group_shares: Floats = slices.sum(axis=1) / slices.sum()
        self._within_group = slices / slices.sum(axis=1, keepdims=True)
        # The step in which fish spawn and how far into it, and 1 if there is a plus group.
        when = divmod(round(structure.spawning_time * steps, 9), 1)
        self.timing = np.array([*when, structure.plus_group], np.float64)

        lower, upper = self._slices(self.ages)
        lengths = (lower + upper) / 2
        weights = structure.weight(life, self.ages, lengths)
        kept = [
            fleet.caught_and_kept(life, lower, upper, regulations, self.ages)[1]
            for fleet, regulations in zip(fishery.each, fishery.regulations, strict=True)
        ]
        # What each fleet could keep before management: its biomass, then its numbers.
        self.available = np.array([[self._by_group(e * weights), self._by_group(e)] for e in kept])
        self.weight = self._by_group(weights)
        if when[1]:
            lengths = np.mean(self._slices(self.ages + when[1] / steps), axis=0)
            weights = structure.weight(life, self.ages, lengths)
        spawning = self._by_group(structure.spawning(life, self.ages, lengths, weights))
        if first_age == 0:
            # The year's first recruits arrive just after the stock is counted.
            self.available[:, :, 0] = spawning[0] = 0
        self._mid_step = self._slices(self.ages + 0.5 / steps)
        self._mid_lengths = (self._mid_step[0] + self._mid_step[1]) / 2
        self._set_biology(spawning, np.tensordot(fishery.plan(1.0).f, self.available[:, 0], 1))
        self._fishing: dict[tuple[FleetRegulations, ...], Fishing] = {}

    def _set_biology(self, spawning: Floats, exploitable: Floats) -> None:
        m = self._by_group(self.structure.m(self.life, self.ages, self._mid_lengths)) / self.steps
        self.biology = np.array([m, spawning, exploitable])
        self.m, self.spawning, self.exploitable = self.biology

    def _with_m_of(self, life: LifeHistory) -> "Cohorts":
        """Return the tables for a life history that differs only in M. They share the gear's."""
        other = copy.copy(self)
        other.life = life
        other._set_biology(self.spawning, self.exploitable)
        return other

    def length_moments(self, ages: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation of length at each age."""
        if (given := self.structure.given("length", ages)) is None:
            mean, sd = length_mean_and_sd(self.life, ages)
        else:
            mean, sd = given[:, 0], given[:, 0] * max(self.life.cv_linf, 1e-9)
        return mean * self.growth, sd * self.growth

    def _slices(self, ages: Floats) -> tuple[Floats, Floats]:
        mean, sd = self.length_moments(ages)
        edges = mean[:, None] + np.outer(np.minimum(sd, mean / (SPREAD + 0.1)), self._ranks)
        return edges[:, :-1], edges[:, 1:]

    def _by_group(self, values: Floats) -> Floats:
        by_slice = values.reshape(len(values), self.groups, -1)
        return np.ascontiguousarray(np.einsum("ags,gs->ag", by_slice, self._within_group))

    def fishing(self, min_length: SizeLimits) -> Fishing:
        """Return the fleets' tables under one size limit, or under each one's regulations."""
        regulations = self.fishery.under(min_length)
        if (found := self._fishing.get(regulations)) is None:
            if len(self._fishing) > 300:
                self._fishing.clear()
            pairs = zip(self.fishery.each, regulations, strict=True)
            found = self._fishing[regulations] = Fishing(
                np.array([self._gear(*each) for each in pairs]),
                np.array([season_shares(each.season, self.steps) for each in regulations]),
            )
        return found

    @cached_property
    def _mid_weights(self) -> Floats:
        return self.structure.weight(self.life, self.ages, self._mid_lengths)

    def _gear(self, fleet: Fishery, regulations: FleetRegulations) -> Floats:
        caught, kept = fleet.caught_and_kept(self.life, *self._mid_step, regulations, self.ages)
        own = fleet.at_age.at("weight", self.ages) if fleet.at_age else None
        weight = self._mid_weights if own is None else own[:, None]
        landed = np.array([self._by_group(kept), self._by_group(kept * weight)])
        dying = np.zeros_like(landed)
        if fleet.release_mortality:
            dying += [self._by_group(caught), self._by_group(caught * weight)]
        dying, discarded = (fleet.release_mortality * e for e in (dying, dying - landed))
        return np.array([landed[0] + discarded[0], *landed, *np.maximum(discarded, 0), *dying])

    def per_recruit(self, f: Floats, min_length: SizeLimits, pulses: int) -> Floats:
        """Return rows of spawning biomass, exploitable biomass and yield per recruit at each F."""
        return self.sums_under(self.fishery.plan(1.0, self.fishery.under(min_length)), f, pulses)[
            :3
        ]

    def sums_under(self, plan: FishingPlan, times: Floats, pulses: int) -> Floats:
        """Return the sums per recruit under each multiple of a plan's F.

        The rows are spawning biomass, exploitable biomass, yield, and dead discards in numbers.
        """
        fishing = self.fishing(plan.regulations)
        tables = (self.biology, self.group_shares, self.timing, fishing.gear, fishing.seasons)
        return per_recruit(times, plan.as_array(), *tables, pulses)

    def spawners_under(self, plan: FishingPlan, pulses: int) -> float:
        """Return spawning biomass per recruit under a plan."""
        fishing = self.fishing(plan.regulations)
        tables = (self.biology, self.group_shares, self.timing, fishing.gear, fishing.seasons)
        return spawners_per_recruit(plan.as_array(), *tables, pulses)

    @cached_property
    def lifetime(self) -> int:
        """Return the years for which a cohort matters."""
        years = math.ceil(len(self.ages) / self.steps)
        if not self.structure.plus_group:
            return years
        m, spawning = self.m @ self.group_shares, self.spawning @ self.group_shares
        by_age, m_plus = np.exp(m - np.cumsum(m)) * spawning, float(m[-self.steps :].sum())
        beyond = by_age[-self.steps :].sum() / math.expm1(m_plus)
        share = beyond / (beyond + by_age.sum())
        return years + math.ceil(math.log(max(share / PLUS_GROUP_LOSS, 1)) / m_plus)

    def at_length(self, by_age: Floats, mid_step: bool) -> Floats:
        """Spread amounts by age and group over the length grid."""
        key = self._mid_step_key if mid_step else self._start_key
        return _apply_age_length_key(
            by_age / self.group_shares if self.groups > 1 else by_age, *key
        )

    @cached_property
    def _start_key(self) -> tuple[Floats, Ints, Ints]:
        return self._age_length_key(self.ages)

    @cached_property
    def _mid_step_key(self) -> tuple[Floats, Ints, Ints]:
        return self._age_length_key(self.ages + 0.5 / self.steps)

    def _age_length_key(self, ages: Floats) -> tuple[Floats, Ints, Ints]:
        return _age_length_key(
            np.array(self.length_moments(ages)).tobytes(), self.grid, self.groups
        )


@lru_cache(maxsize=8)  # replicates often differ in M or steepness, and not in growth
def _age_length_key(moments: bytes, grid: LengthGrid, count: int) -> tuple[Floats, Ints, Ints]:
    """Return P(class | age), the group that each class falls in, and each age's classes."""
    mean, sd = np.frombuffer(moments).reshape(2, -1, 1)
    ranks = np.clip((grid.edges - mean) / sd, -SPREAD, SPREAD)
    ranks[:, 0], ranks[:, -1] = -SPREAD, SPREAD
    probabilities = np.diff(scipy.special.ndtr(ranks)) / (
        scipy.special.ndtr(SPREAD) - scipy.special.ndtr(-SPREAD)
    )
    middles = (ranks[:, 1:] + ranks[:, :-1]) / (4 * SPREAD) + 0.5
    groups = np.minimum(middles * count, count - 1).astype(np.int64)
    used = probabilities > 0
    spans = np.column_stack([used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)])
    return probabilities, groups, spans


_at_unit_m = lru_cache(maxsize=8)(Cohorts)
_changed_cohorts = lru_cache(maxsize=64)(Cohorts)


@lru_cache(maxsize=16)
def _cohorts(life: LifeHistory, *others: Any) -> Cohorts:
    """Work out the tables of growth and gear once for the replicates that differ only in M."""
    alike = attrs.evolve(life, m=1.0, m_over_k=None, max_age=life.need("max_age"))
    return _at_unit_m(alike, *others)._with_m_of(life)


def cohorts_of(
    stock: Stock, fishery: Fishery, steps: int, groups: int, growth: float = 1.0
) -> Cohorts:
    """Return the tables for a stock, reusing them while its life history stays the same."""
    make, first_age = (
        _cohorts if growth == 1 else _changed_cohorts,
        stock.recruitment.recruitment_age,
    )
    return make(stock.life, first_age, fishery, steps, groups, stock.ages, stock.grid, growth)


@kernel
def _apply_age_length_key(
    by_age: Floats, probabilities: Floats, groups: Ints, spans: Ints
) -> Floats:
    by_length, ages = np.zeros(probabilities.shape[1]), len(by_age)
    # Four ages at a time, as adding to the total is the slow part. Beyond a span all are zeros.
    together = ages // 4 * 4 if by_age.shape[1] == 1 else 0
    for age in range(0, together, 4):
        first, last = len(by_length), 0
        for each in range(age, age + 4):
            if by_age[each, 0] != 0:
                first, last = min(first, spans[each, 0]), max(last, spans[each, 1])
        into, table = by_length[first:last], probabilities[age:]
        p, q, r, s = table[0, first:], table[1, first:], table[2, first:], table[3, first:]
        a, b, c, d = by_age[age, 0], by_age[age + 1, 0], by_age[age + 2, 0], by_age[age + 3, 0]
        for i in range(len(into)):
            into[i] = into[i] + p[i] * a + q[i] * b + r[i] * c + s[i] * d
    for age in range(together, ages):
        first, last, amounts = spans[age, 0], spans[age, 1], by_age[age]
        into, p, group = by_length[first:last], probabilities[age, first:], groups[age, first:]
        for i in range(len(into)):
            into[i] += p[i] * amounts[group[i]]
    return by_length
