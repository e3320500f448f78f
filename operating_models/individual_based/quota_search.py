"""The search for the F that lands a quota, when the catch is a random number of whole fish.

Each search keeps the best of its trials, as the next may be worse by chance.
"""

from collections.abc import Callable

import numpy as np

from mse.utils.arrays import Floats
from operating_models.quotas import LAST_COST, SEARCH_ROWS, SLOPE, improve_f, worst_miss

CATCH_TOLERANCE = 5e-4  # catch moves in whole fish, so it cannot be met exactly
MOST_TRIALS_OF_ONE_FLEET = 20
MOST_TRIALS_OF_SEVERAL = 6


def f_of_one_fleet(
    landings: Callable[[Floats], Floats], quota: float, f: float, max_f: float
) -> float:
    """Try the year at several F from a first guess, by secants kept inside a shrinking bracket."""
    low = 0.0
    high = np.inf
    last_f = 0.0
    last_landed = 0.0
    best_miss = quota
    best_f = 0.0
    for _ in range(MOST_TRIALS_OF_ONE_FLEET):
        landed = float(landings(np.array([f]))[0])
        if landed < quota and f == max_f:
            return max_f
        # Of two that miss equally, the lower F is kept.
        best_miss, best_f = min((best_miss, best_f), (abs(landed - quota), f))
        if landed < quota:
            low = f
        else:
            high = f
        if best_miss <= CATCH_TOLERANCE * quota or high - low < CATCH_TOLERANCE * low:
            break

        slope = (landed - last_landed) / (f - last_f)
        secant = f + (quota - landed) / slope if slope > 0 else np.inf
        last_f = f
        last_landed = landed
        if low < secant < high:
            f = secant
        elif high < np.inf:
            f = (low + high) / 2
        else:
            f = 2 * low
        f = min(f, max_f)
    return best_f


def f_of_several_fleets(
    landings: Callable[[Floats], Floats],
    quotas: Floats,
    f: Floats,
    max_f: Floats,
    fewest_fish: float,
) -> tuple[float, ...]:
    """Improve a first guess at each fleet's F. `fewest_fish` is the smallest quota, in fish."""
    # A quota of n fish cannot be met more closely than chance allows, to about 1/√n.
    tolerance = max(CATCH_TOLERANCE, 0.25 / max(fewest_fish, 1) ** 0.5)
    search = np.zeros((SEARCH_ROWS, len(f)))
    best_miss = np.inf
    best_f = tuple(f.tolist())
    for _ in range(MOST_TRIALS_OF_SEVERAL):
        landed = landings(f)
        miss = worst_miss(f, landed, quotas, max_f)
        best_miss, best_f = min((best_miss, best_f), (miss, tuple(f.tolist())))
        if best_miss <= tolerance:
            break
        search[[LAST_COST, SLOPE]] = 0  # slopes from such noisy trials would mislead
        improve_f(f, landed, quotas, max_f, search)
    return best_f
