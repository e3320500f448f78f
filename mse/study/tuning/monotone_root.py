"""Where a noisy curve crosses zero."""

import numpy as np
import scipy

from mse.utils.arrays import Floats

# Three errors, because a curve of eleven points offers 55 pairs to be fooled by.
CLEAR_CHANGE = 3.0


def rises(curve: Floats) -> bool:
    """Say whether a curve is fitted better by a rising one than by a falling one."""
    up, down = (np.sum((monotone(curve, way) - curve) ** 2) for way in (True, False))
    return bool(up <= down)


def monotone(curve: Floats, rising: bool) -> Floats:
    """Return the nearest curve that moves in only one direction."""
    return np.asarray(scipy.optimize.isotonic_regression(curve, increasing=rising).x)


def turns(curve: Floats, resampled: Floats) -> bool:
    """Say whether a curve both rises and falls by more than its paired Monte Carlo error."""
    first, second = np.triu_indices(len(curve), 1)
    changes = curve[second] - curve[first]
    noise = CLEAR_CHANGE * (resampled[:, second] - resampled[:, first]).std(axis=0) + 1e-9
    return bool((changes > noise).any() and (changes < -noise).any())


def crossing(values: Floats, curve: Floats, rising: bool) -> float:
    """Return the edge of the values where the curve is at most zero, or an end of their range."""
    if not rising:
        return -crossing(-values[::-1], curve[::-1], True)
    smooth = monotone(curve, True)
    met = int(np.sum(smooth <= 0))
    if met in (0, len(values)):
        return float(values[0 if met == 0 else -1])
    between = scipy.interpolate.PchipInterpolator(values, smooth)
    low, high = values[met - 1 : met + 1].tolist()
    return float(
        scipy.optimize.brentq(lambda x: float(between(x)), low, high, xtol=1e-9 * (high - low))
    )
