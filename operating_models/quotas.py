"""Solve several fleets' quotas together, from one trial year after another."""

from mse.utils.arrays import Floats
from mse.utils.jit import kernel

# Rows of a search: each fleet's last F, its F for each unit landed, and the slope of that.
LAST_F, LAST_COST, SLOPE = range(3)
FIRST_F, CATCH_TOLERANCE = 1e-6, 1e-11
# At the very most that a year can yield, the miss falls only with the square of the trials.
MOST_QUICK_TRIALS, MOST_TRIALS = 30, 20_000


@kernel
def improve_f(f: Floats, landed: Floats, quotas: Floats, most: Floats, search: Floats) -> None:
    """Replace the F of each fleet with a quota by a better one, given what it landed.

    By Baranov's equation, a fleet's F for each unit landed rises almost in a straight line with the
    fleets' total F. Each fleet's line comes from its last two trials, and the lines are solved
    together. `search` starts as zeros.
    """
    total = moved = distance = high = 0.0
    for fleet in range(len(f)):
        step, search[LAST_F, fleet] = f[fleet] - search[LAST_F, fleet], f[fleet]
        total, moved, distance = total + f[fleet], moved + step, distance + abs(step)
    for fleet in range(len(f)):
        if quotas[fleet] > 0:
            cost = (
                f[fleet] / landed[fleet] if landed[fleet] > 0 else 1e300 / max(quotas[fleet], 1.0)
            )
            if search[LAST_COST, fleet] == 0 or landed[fleet] <= 0:
                search[SLOPE, fleet] = cost / (2 + total) * (landed[fleet] > 0)
            elif abs(moved) > 0.2 * distance:  # else the fleets' moves cancel, and tell no slope
                slope = (cost - search[LAST_COST, fleet]) / moved
                search[SLOPE, fleet] = min(max(slope, 0.0), 2 * cost / f[fleet])
            search[LAST_COST, fleet] = cost
        high += most[fleet] if quotas[fleet] > 0 else f[fleet]
    # The total is a concave function of itself, so Newton's method from above cannot overshoot.
    for _ in range(len(f) + 2):
        reached, slope = 0.0, 0.0
        for fleet in range(len(f)):
            if quotas[fleet] > 0:
                cost = search[LAST_COST, fleet] + search[SLOPE, fleet] * (high - total)
                least = 0.01 * search[LAST_COST, fleet]
                f[fleet] = min(quotas[fleet] * max(cost, least), most[fleet])
                if f[fleet] < most[fleet] and cost > least:
                    slope += quotas[fleet] * search[SLOPE, fleet]
            reached += f[fleet]
        high += (reached - high) / (1 - min(slope, 0.99))


@kernel
def next_trial(
    f: Floats, landed: Floats, quotas: Floats, most: Floats, search: Floats, trial: int
) -> bool:
    """Replace F by the next to try, in a model with no noise. Return False if it will do."""
    if worst_miss(f, landed, quotas, most) <= CATCH_TOLERANCE:
        return False
    if trial < MOST_QUICK_TRIALS:
        improve_f(f, landed, quotas, most, search)
        return True
    # Near the most that the stock can yield, only small steps from below are sure to arrive.
    for fleet in range(len(f)):
        if quotas[fleet] > 0:
            wanted = f[fleet] * quotas[fleet] / landed[fleet]
            f[fleet] = min(FIRST_F if trial == MOST_QUICK_TRIALS else wanted, most[fleet])
    return True


@kernel
def worst_miss(f: Floats, landed: Floats, quotas: Floats, most: Floats) -> float:
    """Return the largest share by which a fleet misses a quota that is within its reach."""
    worst = 0.0
    for fleet in range(len(f)):
        if quotas[fleet] > 0 and not (f[fleet] >= most[fleet] and landed[fleet] < quotas[fleet]):
            worst = max(worst, abs(landed[fleet] / quotas[fleet] - 1))
    return worst
