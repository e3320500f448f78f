"""The formulas of growth, weight, maturity and mortality at length.

Each takes numbers or arrays. The operating models call them with arrays, and the fit of a history
compiles them for numbers (see `mse.history_fit.shared_curves`). So use only arithmetic and NumPy's
elementwise functions here, and let no `if` depend on an argument that may be an array.
"""

import math
from typing import Any, TypeAlias

import numpy as np

NumberOrArray: TypeAlias = Any

LOG_19 = math.log(19)  # the log odds of 95%
LARGEST_EXPONENT = 700.0  # exp overflows a little above this
SMALLEST_CV_K = 1e-4  # under this, all fish are taken to have the same k


def logistic(length: NumberOrArray, l50: float, width: float) -> NumberOrArray:
    """Return the logistic curve that is 50% at `l50`, and 95% at `l50 + width`."""
    return 1 / (1 + np.exp(np.minimum(LOG_19 * (l50 - length) / width, LARGEST_EXPONENT)))


def share_above(limit: float, lower: NumberOrArray, upper: NumberOrArray) -> NumberOrArray:
    """Return the share of each length class that lies at or above a limit."""
    class_width = np.maximum(upper - lower, 1e-12 * limit + 1e-300)  # a class may be one length
    return np.minimum(np.maximum((upper - limit) / class_width, 0.0), 1.0)


def rising(lower: NumberOrArray, upper: NumberOrArray, l50: float, width: float) -> NumberOrArray:
    """Return the logistic curve at each class's middle, or a knife edge if it has no width."""
    if width <= 0:
        return share_above(l50, lower, upper)
    return logistic((lower + upper) / 2, l50, width)


def weight_at_length(length: NumberOrArray, weight_a: float, weight_b: float) -> NumberOrArray:
    """Return the weight of one fish."""
    return weight_a * length**weight_b


def lorenzen_m(length: NumberOrArray, m: float, m_length: float) -> NumberOrArray:
    """Return M per year, which is `m` at `m_length` and falls as 1 / length (Lorenzen 1996)."""
    return m * m_length / np.maximum(length, 1e-6 * m_length)  # finite at a length of zero


def growth_remaining(age_from_t0: NumberOrArray, k: float, cv_k: float) -> NumberOrArray:
    """Return the mean of exp(-k t), the share of linf yet to be grown, for gamma k among fish."""
    if cv_k < SMALLEST_CV_K:
        return np.exp(-k * age_from_t0)
    return np.exp(-np.log1p(k * cv_k**2 * age_from_t0) / cv_k**2)


def length_at_age(
    age: NumberOrArray, linf: float, k: float, t0: float, cv_linf: float, cv_k: float
) -> tuple[NumberOrArray, NumberOrArray]:
    """Return the mean and the standard deviation of von Bertalanffy length at an age.

    Among fish, linf is normal and k is gamma, and the two are independent.
    """
    age_from_t0 = np.maximum(age - t0, 0.0)
    grown = 1 - growth_remaining(age_from_t0, k, cv_k)
    # The mean square of exp(-k t) is the mean of exp(-2 k t).
    grown_variance = np.maximum(growth_remaining(2 * age_from_t0, k, cv_k) - (1 - grown) ** 2, 0.0)
    variance = cv_linf**2 * (grown**2 + grown_variance) + grown_variance
    return linf * grown, linf * np.maximum(np.sqrt(variance), 1e-9)  # callers divide by the SD


def survivorship(z: NumberOrArray, axis: int = 0) -> NumberOrArray:
    """Return the share of a cohort alive at the start of each step, from each step's mortality.

    This one needs an array, and is not compiled.
    """
    return np.exp(z - np.cumsum(z, axis=axis))
