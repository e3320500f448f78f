"""The fully selected part of an age sample, and the two ways to find Z from it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from mse import AgeSample, NoEstimateError
from mse.utils.arrays import Floats

FEWEST_AGES = 3
FEWEST_FISH = 20


class MortalityEstimate(NamedTuple):
    """Yearly survival, and total mortality per year with its standard error."""

    survival: float
    z: float
    z_se: float


@attrs.frozen(eq=False)
class AgeCurve:
    """Effective numbers at each age from 0. Those from `first_age` up are fully selected.

    With `has_plus_group`, the last age holds all older fish too.
    """

    counts: Floats
    first_age: int
    has_plus_group: bool

    @classmethod
    def of(cls, samples: Sequence[AgeSample], first_age: int | None) -> "AgeCurve":
        """Pool some samples. By default, full selection starts just after the commonest age."""
        counts = _pooled_counts(samples)
        plus_ages = [int(sample.ages[-1]) for sample in samples if sample.open_above]
        if plus_ages:
            plus_age = min(plus_ages)
            counts = np.append(counts[:plus_age], counts[plus_age:].sum())
        if first_age is None:
            # A plus group can outnumber every single age, but it is not the curve's peak.
            single_ages = counts[:-1] if plus_ages and len(counts) > 1 else counts
            first_age = int(single_ages.argmax()) + 1

        curve = cls(counts, first_age, has_plus_group=bool(plus_ages))
        ages = np.count_nonzero(curve.used)
        fish = curve.used.sum()
        if ages < FEWEST_AGES or fish < FEWEST_FISH:
            raise NoEstimateError(
                f"It needs {FEWEST_FISH} fish in {FEWEST_AGES} ages from full selection, at age "
                f"{first_age}, and has {fish:.0f} in {ages}. Pool more years, or lower first_age."
            )
        return curve

    @property
    def used(self) -> Floats:
        """The fully selected counts."""
        return self.counts[self.first_age :]

    @property
    def _single_ages(self) -> slice:
        """The part of `used` that is not the plus group."""
        return slice(-1) if self.has_plus_group else slice(None)

    def expected(self, z: float) -> Floats:
        """Return the fully selected counts that a constant Z would give."""
        # The shares that reach each age. Of a single age, only those that die at it count.
        shares = np.exp(-z * np.arange(len(self.used)))
        shares[self._single_ages] *= -math.expm1(-z)
        return np.asarray(shares * self.used.sum())

    def overdispersion(self, z: float) -> float:
        """Return Pearson's χ² per degree of freedom, or 1 if that is less.

        Old ages, in which less than one fish is expected, are pooled.
        """
        expected = self.expected(z)
        fish = self.used.sum()
        unpooled_ages = min(int((expected[:-1] >= 1).sum()), len(expected) - 1)

        def with_old_ages_pooled(counts: Floats) -> Floats:
            return np.append(counts[:unpooled_ages], fish - counts[:unpooled_ages].sum())

        observed = with_old_ages_pooled(self.used)
        expected = with_old_ages_pooled(expected)
        chi_squared = float(((observed - expected) ** 2 / expected).sum())
        degrees_of_freedom = max(unpooled_ages - 1, 1)
        return max(chi_squared / degrees_of_freedom, 1.0)

    def chapman_robson(self) -> MortalityEstimate:
        """Return mortality from the mean age, with the bias correction of Hoenig et al. (1983).

        The error allows for overdispersion, as in Smith et al. (2012). Fish in a plus group count
        as survivors to its age, whose deaths were not seen.
        """
        years_lived = float(self.used @ np.arange(len(self.used)))
        deaths = float(self.used[self._single_ages].sum())
        if deaths < 3:
            raise NoEstimateError("Nearly all the fish are in the plus group. Age them further.")
        trials = deaths + years_lived - 1
        survival = years_lived / trials
        bias = (deaths - 1) * (deaths - 2) / (deaths * (years_lived + 1) * trials)
        z = -math.log(survival) - bias
        variance = math.expm1(-z) ** 2 / (deaths * math.exp(-z))
        return MortalityEstimate(survival, z, math.sqrt(variance * self.overdispersion(z)))

    def regression(self) -> MortalityEstimate:
        """Return mortality from the slope of the log counts, up to the first age with no fish."""
        counts = self.used[self._single_ages]
        first_empty = int(np.argmin(np.append(counts, 0) > 0))
        log_counts = np.log(counts[:first_empty])
        n = len(log_counts)
        if n < FEWEST_AGES:
            raise NoEstimateError(f"The regression needs {FEWEST_AGES} ages in a row with fish.")
        centred_ages = np.arange(n) - (n - 1) / 2
        age_squares = centred_ages @ centred_ages
        z = -float(centred_ages @ log_counts / age_squares)
        if z <= 0:
            raise NoEstimateError("The numbers do not fall with age. Raise first_age.")
        residuals = log_counts - log_counts.mean() + z * centred_ages
        z_se = math.sqrt(residuals @ residuals / (n - 2) / age_squares)
        return MortalityEstimate(math.exp(-z), z, z_se)


def _pooled_counts(samples: Sequence[AgeSample]) -> Floats:
    """Return the samples' summed numbers at each age from 0, each scaled to its effective size."""
    counts = np.zeros(max(int(sample.ages[-1]) for sample in samples) + 1)
    for sample in samples:
        size = sample.fish if sample.effective_size is None else sample.effective_size
        if math.isnan(size):
            raise NoEstimateError(
                f"The ages of {sample.year} are shares or raised numbers. Add a column of the "
                "fish aged, or set sample_size."
            )
        counts[sample.ages] += sample.counts * (size / sample.fish)
    return counts
