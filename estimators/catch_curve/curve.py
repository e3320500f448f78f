"""The fully selected part of an age sample, and the two ways to find Z from it."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from mse import AgeSample, NoEstimateError
from mse.utils.arrays import Floats

FEWEST_AGES, FEWEST_FISH = 3, 20


@attrs.frozen(eq=False)
class AgeCurve:
    """Effective numbers at each age from 0. Those from `first_age` up are fully selected."""

    counts: Floats
    first_age: int
    open_above: bool

    @classmethod
    def of(cls, samples: Sequence[AgeSample], first_age: int | None) -> "AgeCurve":
        """Pool some samples, each by its effective size. By default, start just after the peak."""
        counts = np.zeros(max(int(each.ages[-1]) for each in samples) + 1)
        for each in samples:
            size = each.fish if each.effective_size is None else each.effective_size
            if math.isnan(size):
                raise NoEstimateError(
                    f"The ages of {each.year} are shares or raised numbers. Add a column of the "
                    "fish aged, or set sample_size."
                )
            counts[each.ages] += each.counts * (size / each.fish)
        if plus := [int(each.ages[-1]) for each in samples if each.open_above]:
            counts = np.append(counts[: min(plus)], counts[min(plus) :].sum())
        if first_age is None:
            first_age = int(counts[: len(counts) - bool(plus) or None].argmax()) + 1
        curve = cls(counts, first_age, bool(plus))
        ages, fish = np.count_nonzero(curve.used), curve.used.sum()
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

    def expected(self, z: float) -> Floats:
        """Return the counts that a constant Z would give in place of those `used`."""
        shares = np.exp(-z * np.arange(len(self.used)))
        shares[: len(shares) - self.open_above] *= -math.expm1(-z)
        return np.asarray(shares * self.used.sum())

    def overdispersion(self, z: float) -> float:
        """Return Pearson's χ² per degree of freedom, or 1 if that is less.

        Old ages are pooled until a fish is expected in them.
        """
        expected, fish = self.expected(z), self.used.sum()
        apart = min(int((expected[:-1] >= 1).sum()), len(expected) - 1)
        seen, expected = (
            np.append(e[:apart], fish - e[:apart].sum()) for e in (self.used, expected)
        )
        return max(float(((seen - expected) ** 2 / expected).sum()) / max(apart - 1, 1), 1.0)

    def chapman_robson(self) -> tuple[float, float, float]:
        """Return survival, Z with the bias correction of Hoenig et al. (1983), and its error.

        The error allows for overdispersion, as in Smith et al. (2012). Fish in a plus group count
        as survivors to its age, whose deaths were not seen.
        """
        years = float(self.used @ np.arange(len(self.used)))
        deaths = float(self.used[: len(self.used) - self.open_above].sum())
        if deaths < 3:
            raise NoEstimateError("Nearly all the fish are in the plus group. Age them further.")
        survival = years / (deaths + years - 1)
        bias = (deaths - 1) * (deaths - 2) / (deaths * (years + 1) * (deaths + years - 1))
        z = -math.log(survival) - bias
        variance = math.expm1(-z) ** 2 / (deaths * math.exp(-z))
        return survival, z, math.sqrt(variance * self.overdispersion(z))

    def regression(self) -> tuple[float, float, float]:
        """Return the same from the slope of the log counts, up to the first age with no fish."""
        counts = self.used[: len(self.used) - self.open_above]
        logs = np.log(counts[: int(np.argmin(np.append(counts, 0) > 0))])
        if len(logs) < FEWEST_AGES:
            raise NoEstimateError(f"The regression needs {FEWEST_AGES} ages in a row with fish.")
        ages = np.arange(len(logs)) - (len(logs) - 1) / 2
        z = -float(ages @ logs / (ages @ ages))
        if z <= 0:
            raise NoEstimateError("The numbers do not fall with age. Raise first_age.")
        residuals = logs - logs.mean() + z * ages
        return math.exp(-z), z, math.sqrt(residuals @ residuals / (len(logs) - 2) / (ages @ ages))
