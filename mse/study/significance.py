"""Whether there were enough replicates to tell a difference from Monte Carlo error."""

import math
from collections.abc import Iterable

import attrs
import scipy

from mse.scenario.objectives import Limit

UNSEEN = 0.05  # the chance allowed that a real risk shows in no replicate


@attrs.frozen
class Evidence:
    """Whether a difference is clear at 95% confidence; if not, the replicates that might do.

    `needed` assumes that the difference stays as it is. It is infinite where there is none, and
    NaN where one replicate gives no error to go by.
    """

    clear: bool
    needed: float = math.nan


def of_difference(gap: float, error: float, replicates: int, looks: int = 1) -> Evidence:
    """Judge a difference against its standard error, by Student's t.

    A study that could have stopped at any of several `looks` shares the 5% among them.
    """
    level = 1 - 0.025 / looks
    if replicates < 2 or math.isnan(error):
        return Evidence(False)
    if error < 1e-12 or abs(gap) > scipy.special.stdtrit(replicates - 1, level) * error:
        return Evidence(True)
    if gap == 0:
        return Evidence(False, math.inf)
    # The error falls with the square root of the number of replicates.
    needed = replicates * (float(scipy.special.ndtri(level)) * error / gap) ** 2
    # The two more stand for the width of t beyond that of the normal.
    return Evidence(False, max(needed, replicates) + 2)


def of_limit(
    limit: Limit, value: float, se: float, replicates: int, share: bool, looks: int = 1
) -> Evidence:
    """Judge whether a value is clearly on its side of a limit. A `share` lies from 0 to 1."""
    gap = float(limit.excess(value))  # above zero if the limit is missed
    if not share:
        return of_difference(gap, se, replicates, looks)
    variance_at_limit = limit.value * (1 - limit.value)
    if 0 < value < 1:
        # A rare event's error is understated, so it is also taken at the limit (Wilson 1927).
        error = se * math.sqrt(max(1, variance_at_limit / (value * (1 - value))))
        evidence = of_difference(gap, error, replicates, looks)
    elif gap > 0:
        evidence = of_difference(gap, math.sqrt(variance_at_limit / replicates), replicates, looks)
    else:
        evidence = Evidence(True)
    if gap > 0 or gap <= -1:
        return evidence
    # However alike the replicates were, one of another kind may not have been drawn yet.
    # With the fewest replicates, a share of the size of the gap would show at least once.
    fewest = math.log(UNSEEN / looks) / math.log1p(gap) if gap else math.inf
    if replicates >= fewest:
        return evidence
    if evidence.needed > fewest:
        return Evidence(False, evidence.needed)
    return Evidence(False, fewest)


def replicates_for(doubts: Iterable[Evidence]) -> int | None:
    """Return roughly how many replicates would settle all of some doubts that replicates can."""
    needed = [evidence.needed for evidence in doubts if math.isfinite(evidence.needed)]
    if not needed:
        return None
    # Rounded up to two significant digits, and at least to tens.
    step = 10 ** max(1, int(math.log10(max(needed))) - 1)
    return int(math.ceil(max(needed) / step) * step)
