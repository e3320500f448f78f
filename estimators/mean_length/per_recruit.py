"""The length-based cohort model of Ault et al. (2019), per recruit and at equilibrium.

A cohort is split into sub-cohorts that each keep their place in the spread of length at age. A
cell is one sub-cohort in one month. Fishing thins a cell only through the number of months for
which it has been fished, so cells are summed by that number once, and any F then costs one
polynomial.
"""

import math
from functools import lru_cache

import attrs
import numpy as np
import scipy
from numpy.typing import ArrayLike

from mse import LifeHistory, NoEstimateError, OptionError
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel

# Each sub-cohort's distance from the mean length at age, in SDs, and its share of the recruits.
DEVIATIONS = np.linspace(-3, 3, 31)
SHARES = np.exp(-(DEVIATIONS**2) / 2) / np.exp(-(DEVIATIONS**2) / 2).sum()
FEWEST_STEPS = 120  # a month is too coarse for a life of under ten years
OLDEST_AGE = 1000


@attrs.frozen(eq=False)
class PerRecruitOutcome:
    """What one recruit a year gives under each F. Biomass is the mean over the year."""

    spr: Floats
    yield_per_recruit: Floats
    exploitable_biomass: Floats
    spawning_biomass: Floats
    mean_length: Floats


@attrs.frozen(eq=False)
class _Cells:
    """An unfished cohort by sub-cohort and step. `fish` is in fish-years for each recruit."""

    step: float
    lengths: Floats
    fish: Floats

    @classmethod
    def of(cls, life: LifeHistory) -> "_Cells":
        first = max(life.t0, 0)
        last = life.need("max_age")
        if not first < last <= OLDEST_AGE:
            problem = f"must be above t0 and at most {OLDEST_AGE} years, not {last:g}."
            raise OptionError("max_age", f"{problem} If it is not given, it follows from m.")
        steps = max(round(12 * (last - first)), FEWEST_STEPS)
        step = (last - first) / steps
        mean_lengths = life.length_at(first + step * (np.arange(steps) + 0.5))
        lengths = np.outer(1 + life.cv_linf * DEVIATIONS, mean_lengths)
        deaths = life.m_at(lengths) * step
        entering = SHARES[:, None] * np.exp(deaths - deaths.cumsum(axis=1))
        # exprel(-x) is (1 - exp(-x)) / x: the mean share that is alive during a step.
        return cls(step, lengths, fish=entering * scipy.special.exprel(-deaths) * step)

    def steps_fished(self, lc: float) -> Ints:
        """Return the steps for which each cell has been fished, its own included."""
        return np.asarray((self.lengths >= lc).cumsum(axis=1), dtype=np.int64)


@attrs.frozen(eq=False)
class PerRecruit:
    """A species fished from `lc` up, with knife-edge selection. Get one from `per_recruit`."""

    life: LifeHistory
    lc: float
    m: float
    _step: float
    _safe_spawning: float  # by fish that have not yet reached lc
    # Unfished numbers, summed length, biomass and spawning biomass, by earlier steps of fishing.
    _sums: Floats
    _unfished_spawning: float

    @property
    def lowest_spr(self) -> float:
        """Return the share of spawning done below `lc`, which no F can remove."""
        return self._safe_spawning / self._unfished_spawning

    def at(self, f: ArrayLike) -> PerRecruitOutcome:
        """Return the equilibrium under each F from zero to infinity, in arrays of F's shape."""
        f = np.asarray(f, dtype=np.float64)
        if (f < 0).any():
            raise ValueError("The cohort model needs F of zero or more.")
        f = np.minimum(f, 1e100)  # so that yield, F × biomass, keeps its limit
        sums = _polynomials(self._sums, np.exp(-self._step * f.ravel()))
        fish, length, biomass, spawning = sums.reshape(4, *f.shape)
        thinning = self._thinning(f)
        spawning = self._safe_spawning + thinning * spawning
        return PerRecruitOutcome(
            spr=spawning / self._unfished_spawning,
            yield_per_recruit=f * thinning * biomass,
            exploitable_biomass=thinning * biomass,
            spawning_biomass=spawning,
            mean_length=length / fish,
        )

    def f_at_spr(self, spr: float) -> float:
        """Return the F that leaves this SPR, or infinity if every F leaves more."""
        if spr <= self.lowest_spr:
            return math.inf

        def excess(f: float) -> float:
            return float(self.at(f).spr) - spr

        if excess(0) <= 0:
            return 0.0
        low = 0.0
        high = self.m
        while excess(high) > 0:
            low = high
            high = 4 * high
        return float(scipy.optimize.brentq(excess, low, high))

    def length_frequency(self, f: ArrayLike, edges: ArrayLike) -> Floats:
        """Return the share of the fish from `lc` up in each class; the last axis is the classes."""
        cells = _Cells.of(self.life)
        edges = np.asarray(edges, dtype=np.float64)
        caught = cells.lengths >= self.lc
        # Classes 0 and len(edges) take the fish that fall outside the edges.
        table = np.zeros((len(self._sums), len(edges) + 1))
        classes = np.digitize(cells.lengths[caught], edges)
        earlier_steps = cells.steps_fished(self.lc)[caught] - 1
        np.add.at(table, (earlier_steps, classes), cells.fish[caught])
        f = np.asarray(f, dtype=np.float64)
        fish = _polynomials(table, np.exp(-self._step * f.ravel()))
        shares = np.asarray(fish[1:-1] / fish.sum(axis=0))
        return shares.T.reshape(*f.shape, len(edges) - 1)

    def _thinning(self, f: Floats) -> Floats:
        """Return mean numbers in a step that is fished, over those in one that is not."""
        return np.asarray(
            scipy.special.exprel(-(self.m + f) * self._step)
            / scipy.special.exprel(-self.m * self._step)
        )


@lru_cache(maxsize=256)
def per_recruit(life: LifeHistory, lc: float) -> PerRecruit:
    """Return the cohort model of a species that is fished from `lc` up."""
    cells = _Cells.of(life)
    biomass = cells.fish * life.weight_at(cells.lengths)
    spawning = biomass * life.spawning_share_at(cells.lengths)
    largest = cells.lengths.max()
    if not spawning.any():
        raise OptionError(
            "l50",
            f"is {life.l50:g}, and no fish spawns: the largest reach {largest:.4g}. "
            "Check the lengths at maturity and sex change, and their units.",
        )
    # Add up the cells by their steps of fishing. The first sum is of those that are never fished.
    steps_fished = cells.steps_fished(lc).ravel()
    fish_sums, length_sums, biomass_sums, spawning_sums = (
        np.bincount(steps_fished, quantity.ravel())
        for quantity in (cells.fish, cells.fish * cells.lengths, biomass, spawning)
    )
    if not fish_sums[1:].any():
        raise NoEstimateError(
            f"lc is {lc:g}, and no fish lives to that length: the largest reach {largest:.4g}. "
            "Check lc and the units of length."
        )
    sums = np.stack([fish_sums, length_sums, biomass_sums, spawning_sums], axis=1, dtype=np.float64)
    return PerRecruit(
        life=life,
        lc=lc,
        m=life.constant_m(lc),
        step=cells.step,
        safe_spawning=float(spawning_sums[0]),
        sums=sums[1:],
        unfished_spawning=float(spawning_sums.sum()),
    )


@kernel
def _polynomials(coefficients: Floats, x: Floats) -> Floats:
    """Return Σ coefficients[power, column] × x**power, by column and x, by Horner's rule."""
    powers, columns = coefficients.shape
    totals = np.zeros((len(x), columns))
    for i in range(len(x)):
        for power in range(powers - 1, -1, -1):
            for column in range(columns):
                totals[i, column] = totals[i, column] * x[i] + coefficients[power, column]
    return totals.T
