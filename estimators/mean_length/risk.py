"""The risk analysis of Ault et al. (2019): error in mean length and in M, carried to status."""

import math

import attrs
import numpy as np
import scipy
from numpy.typing import ArrayLike

from estimators.mean_length.mortality import MeanLengthCurve
from estimators.mean_length.per_recruit import PerRecruit
from mse.utils.arrays import Floats

# Eqs. 4 and 6 to 8: the mean of the unobserved lifespan, as a share of the observed one.
EXTRA_LIFESPAN = 1 / math.log(1 / 0.05) - 1 / math.log(1 / 0.001)

# The integrand becomes a step as the sampling error shrinks, which defeats Gaussian rules. It is
# monotone, so the midpoint rule is never wrong by more than half of one interval, 0.0005.
NODES = (np.arange(1000) + 0.5) / 1000

DRAWS = 90_000
SEED = 0  # fixed, so that the same data give the same risks


def m_quantiles(m: float, probabilities: ArrayLike) -> Floats:
    """Return quantiles of M, when the true lifespan is the observed one plus an exponential."""
    return np.asarray(m / (1 - EXTRA_LIFESPAN * np.log(probabilities)))


def overfishing_probability(
    curve: MeanLengthCurve, mean_length: float, se: float, m: float, f_ref: float
) -> float:
    """Return the probability that Z - M exceeds `f_ref`, for a normal error in mean length."""
    if f_ref == math.inf:
        return 0.0
    # Under each M, overfishing means a true mean length below this.
    thresholds = curve.mean_length(m_quantiles(m, NODES) + f_ref)
    return float(scipy.special.ndtr((thresholds - mean_length) / se).mean())


@attrs.frozen(eq=False)
class Risk:
    """The `draws` of each quantity, by its name in `Status`.

    A draw with Z below M is unfished. One whose mean length is not above lc has infinite Z.
    """

    draws: dict[str, Floats]

    def quantiles(self, name: str, probabilities: ArrayLike) -> list[float]:
        """Return quantiles that are draws themselves, so that infinite ones do no harm."""
        shares = np.asarray(probabilities, dtype=np.float64)
        return list(map(float, np.quantile(self.draws[name], shares, method="nearest")))

    def interval(self, name: str) -> tuple[float, float]:
        """Return the limits of the middle 95% of draws."""
        low, high = self.quantiles(name, [0.025, 0.975])
        return low, high

    def summary(self) -> dict[str, float]:
        """Return the median F, the two risks, and the share of draws that are unfished."""
        (f_median,) = self.quantiles("f", [0.5])
        return {
            "f_median": f_median,
            "p_overfishing": float(np.mean(self.draws["f_over_fref"] > 1)),
            "p_overfished": float(np.mean(self.draws["b_over_bref"] < 1)),
            "p_unfished": float(np.mean(self.draws["f"] == 0)),
        }


def draw_risk(
    model: PerRecruit,
    mean_length: float,
    se: float,
    f_ref: float,
    spr_ref: float,
    count: int = DRAWS,
) -> Risk:
    """Pair draws of mean length and of M at random, and return the status under each pair."""
    # A Latin hypercube: each input is spread evenly over its distribution, and only the pairing
    # is left to chance.
    evenly = (np.arange(count) + 0.5) / count
    mean_lengths = mean_length + se * scipy.special.ndtri(evenly)
    z = MeanLengthCurve.of(model.life, model.lc).z(mean_lengths)
    m = m_quantiles(model.m, np.random.default_rng(SEED).permutation(evenly))
    f = np.maximum(z - m, 0)
    spr = np.minimum(model.at(f).spr, 1)
    return Risk(
        {
            "z": z,
            "m": m,
            "f": f,
            "f_over_m": f / m,
            "f_over_fref": f / f_ref if f_ref < math.inf else np.zeros(count),
            "b_over_bref": spr / spr_ref,
            "spr": spr,
        }
    )
