"""Stratified estimates and allocation, for simulated and real surveys alike (Cochran 1977).

The formulas are compiled because a study applies them to a handful of strata a million times.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel, subroutine

MINIMUM_CELLS = 2  # a stratum's variance needs two
SURVEYS_REMEMBERED = 3  # the past surveys that a plan pools
VARIANCE_FLOOR = 0.25  # the usual `floor` of `guard_variances`


@attrs.frozen(eq=False)
class Strata:
    """One survey by stratum: its size, the cells sampled, and their mean and sample variance.

    `within` is the part of each variance that comes from not seeing the whole of a cell.
    """

    sizes: Ints
    sampled: Ints
    means: Floats
    variances: Floats
    within: Floats = attrs.Factory(lambda self: np.zeros(len(self.sizes)), takes_self=True)

    @classmethod
    def from_cells(
        cls, values: Floats, strata: Ints, sizes: Ints, within: Floats | None = None
    ) -> "Strata":
        """Summarise one value for each sampled cell, given its stratum and its own variance."""
        within = np.zeros(len(values)) if within is None else within
        return cls(sizes, *_summarise(values, strata, len(sizes), within))

    @property
    def weights(self) -> Floats:
        """Return each stratum's share of all cells."""
        return np.asarray(self.sizes / self.sizes.sum())

    @property
    def mean(self) -> float:
        """Return the mean per cell over the whole domain."""
        return _area_weighted_mean(self.means, self.sizes)

    @property
    def variance(self) -> float:
        """Return the variance of that mean. Visiting every cell leaves only the part within."""
        return _variance_of_mean(self.sizes, self.sampled, self.variances, self.within)


@kernel
def _summarise(
    values: Floats, strata: Ints, count: int, within: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    if not len(values) == len(strata) == len(within):
        raise ValueError("Each cell needs one value and one stratum.")
    sampled = np.zeros(count, np.int64)
    means, variances, mean_within = np.zeros(count), np.zeros(count), np.zeros(count)
    for cell, h in enumerate(strata):
        if not 0 <= h < count:
            raise ValueError("A cell lies in a stratum that has no size.")
        sampled[h] += 1
        means[h] += values[cell]
        mean_within[h] += within[cell]
    for h in range(count):
        means[h] /= max(sampled[h], 1)
        mean_within[h] /= max(sampled[h], 1)
    for cell, h in enumerate(strata):
        variances[h] += (values[cell] - means[h]) ** 2
    for h in range(count):
        variances[h] /= max(sampled[h] - 1, 1)
    return sampled, means, variances, mean_within


@kernel
def _area_weighted_mean(values: Floats, sizes: Ints) -> float:
    """Return the mean of a value for each stratum, weighted by its size."""
    return float((values * sizes).sum() / sizes.sum())


@kernel
def _variance_of_mean(sizes: Ints, sampled: Ints, variances: Floats, within: Floats) -> float:
    total, cells = 0.0, sizes.sum()
    for h, size in enumerate(sizes):
        visited = sampled[h] / size
        remaining = (1 - visited) * variances[h] + visited * within[h]
        total += (size / cells) ** 2 * remaining / sampled[h]
    return total


@kernel
def guard_variances(variances: Floats, sizes: Ints, floor: float) -> Floats:
    """Hold each stratum's variance to at least `floor` times the weighted mean variance.

    A stratum that showed no fish would otherwise never be sampled well enough to show any.
    """
    return np.maximum(variances, floor * _area_weighted_mean(variances, sizes))


@subroutine
def neyman_shares(variances: Floats, sizes: Ints) -> Floats:
    """Return the shares of effort that give the least variance: size times standard deviation."""
    spread = sizes * np.sqrt(variances)
    return np.asarray(spread / spread.sum() if spread.sum() > 0 else sizes / sizes.sum())


@subroutine
def _unit_variance(variances: Floats, sizes: Ints, shares: Floats) -> float:
    """Return n times the variance of the mean, without the finite-population correction."""
    total, cells = 0.0, sizes.sum()
    for h, share in enumerate(shares):
        if share > 0:
            total += (sizes[h] / cells) ** 2 * variances[h] / share
    return total


@subroutine
def cells_for_variance(target: float, variances: Floats, sizes: Ints, shares: Floats) -> float:
    """Return the number of cells, shared out as given, whose mean has the target variance.

    With Neyman shares this is g* of Harford & Babcock (2016), Table 3, with 1/T read as one over
    the number of cells.
    """
    finite = _area_weighted_mean(variances, sizes) / sizes.sum()
    return float(_unit_variance(variances, sizes, shares) / (target + finite))


def plan(
    surveys: Sequence[Strata], target_cv: float, floor: float, *, by_area: bool = False
) -> tuple[float, Floats]:
    """Return the cells that the next survey needs, and each stratum's share: Neyman's, or by area.

    Each stratum's means and variances are pooled over the surveys, weighted by the cells sampled.
    With no floor the plan is Harford & Babcock's (2016): a plain average, and g*. If no survey saw
    a fish, there is nothing to plan from, and the last one is doubled and shared out by area.
    """
    past = np.array([(s.sampled, s.means, s.variances, s.within) for s in surveys], np.float64)
    return _plan(past, surveys[-1].sizes, float(target_cv), float(floor), by_area)


@kernel
def _plan(
    past: Floats, sizes: Ints, target_cv: float, floor: float, by_area: bool
) -> tuple[float, Floats]:
    count = len(sizes)
    means, variances, between = np.zeros(count), np.zeros(count), np.zeros(count)
    for h in range(count):
        sampled = past[:, 0, h].sum()
        for survey in past:
            pooling = survey[0, h] / sampled if floor > 0 else 1 / len(past)
            means[h] += pooling * survey[1, h]
            variances[h] += pooling * survey[2, h]
            between[h] += pooling * (survey[2, h] - survey[3, h])
    target, shares = (target_cv * _area_weighted_mean(means, sizes)) ** 2, sizes / sizes.sum()
    if target == 0:
        return 2 * past[-1, 0].sum(), shares
    if not by_area:
        shares = neyman_shares(guard_variances(variances, sizes, floor), sizes)
    if floor == 0:
        return cells_for_variance(target, variances, sizes, shares), shares
    # g* judges an allocation by the same noisy variances that chose it, so it is optimistic.
    # Each earlier allocation was fixed before its own fish were seen, and is an unbiased test.
    summed = cells = 0.0
    for survey in past:
        total = survey[0].sum()
        summed += total * _unit_variance(survey[2], sizes, survey[0] / total)
        cells += total
    finite = max(_area_weighted_mean(between, sizes), 0) / sizes.sum()
    return summed / cells / (target + finite), shares


@kernel
def allocate(cells: float, shares: Floats, sizes: Ints) -> Ints:
    """Share out whole cells: at least two to a stratum, and no more than it has."""
    fewest = np.minimum(MINIMUM_CELLS, sizes)
    total = max(math.ceil(min(cells - 1e-9, sizes.sum())), fewest.sum())
    # Strata with no share take cells only once the others are full.
    shares = np.maximum(shares, 1e-12)
    # The total is piecewise linear in the scale of the shares, with a knot at each limit.
    low, at_low, high, at_high = 0.0, float(fewest.sum()), math.inf, math.inf
    for h, share in enumerate(shares):
        for knot in (fewest[h] / share, sizes[h] / share):
            allocated = _within_limits(knot, shares, fewest, sizes).sum()
            if allocated <= total and knot > low:
                low, at_low = knot, allocated
            elif allocated > total and knot < high:
                high, at_high = knot, allocated
    scale = low + (high - low) / (at_high - at_low) * (total - at_low) if high < math.inf else low
    ideal = _within_limits(scale, shares, fewest, sizes)
    whole = (ideal + 1e-9).astype(np.int64)
    for _ in range(total - whole.sum()):
        whole[np.argmax(ideal - whole)] += 1
    return whole


@subroutine
def _within_limits(scale: float, shares: Floats, fewest: Ints, sizes: Ints) -> Floats:
    return np.minimum(np.maximum(scale * shares, fewest), sizes)
