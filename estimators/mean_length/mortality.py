"""Total mortality from mean length, for a finite lifespan (Ehrhardt & Ault 1992).

Their equation, Eq. 2 of Ault et al. (2019), also holds at Z = 0 whatever the data. Solved for the
mean length instead, it is a curve that falls steadily with Z, and so has only the real root.
"""

import math
from typing import TypeVar

import attrs
import numpy as np

from mse import LifeHistory, NoEstimateError
from mse.utils.arrays import Floats
from mse.utils.jit import kernel

Values = TypeVar("Values", float, Floats)

HALVINGS = 50  # of the bracket around Z, which leaves about 1e-15 of it


@attrs.frozen
class MeanLengthCurve:
    """The equilibrium mean length from `lc` up against Z. Methods take a number or an array.

    `span` is k times the years from `lc` to the maximum age.
    """

    linf: float
    k: float
    lc: float
    span: float

    @classmethod
    def of(cls, life: LifeHistory, lc: float) -> "MeanLengthCurve":
        """Return the curve of a species. Its fish must outgrow `lc`."""
        linf = life.need("linf")
        k = life.need("k")
        max_age = life.need("max_age")
        span = 0.0
        if lc < linf:
            span = k * (max_age - life.t0) + math.log1p(-lc / linf)
        if span <= 0:
            raise NoEstimateError(
                f"lc is {lc:g}, but fish reach only {life.length_at(max_age):.4g} at their maximum "
                f"age of {max_age:.3g}. Check lc, max_age and the units of length."
            )
        return cls(float(linf), float(k), float(lc), span)

    def mean_length(self, z: Values) -> Values:
        """Return the mean length under total mortality `z`; at zero, its limit."""
        return self.linf - (self.linf - self.lc) * _growth_left(z / self.k, self.span)

    def slope(self, z: float) -> float:
        """Return the change in mean length for each unit of Z, which is negative."""
        step = 1e-5 * (z + self.k)
        low = max(z - step, 0.0)
        return (self.mean_length(z + step) - self.mean_length(low)) / (z + step - low)

    def z(self, mean_length: Values) -> Values:
        """Return Z per year.

        Where no Z fits, return the limit: infinity for a mean of `lc` or less, and zero for one of
        `mean_length(0)` or more.
        """
        left = (self.linf - mean_length) / (self.linf - self.lc)
        if isinstance(left, np.ndarray):
            return self.k * _z_over_k_of_array(left.ravel(), self.span).reshape(left.shape)
        return self.k * _z_over_k(left, self.span)


@kernel
def _growth_left(z_over_k: Values, span: float) -> Values:
    """Return (linf - mean length) / (linf - lc)."""
    ratio = np.maximum(z_over_k, 1e-100)  # at zero itself, the formula is 0 / 0
    left: Values = np.expm1(-(ratio + 1) * span) / np.expm1(-ratio * span) / (1 + 1 / ratio)
    return left


@kernel
def _z_over_k(left: float, span: float) -> float:
    """Return the Z/k at which the growth left is `left`, by bisection."""
    if left >= 1:
        return math.inf
    if left <= _growth_left(0.0, span):
        return 0.0
    # A finite lifespan only shortens the mean, so Beverton and Holt's Z is an upper bound.
    low = 0.0
    high = left / (1 - left)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        if _growth_left(middle, span) < left:
            low = middle
        else:
            high = middle
    return (low + high) / 2


@kernel
def _z_over_k_of_array(left: Floats, span: float) -> Floats:
    solved = np.empty(len(left))
    for i in range(len(left)):
        solved[i] = _z_over_k(left[i], span)
    return solved
