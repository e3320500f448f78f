"""When an LB-SPR fit deserves a warning, and when it says nothing at all."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from estimators.lbspr.fit import UNITS, LbsprFit
from estimators.lbspr.kernel import LOWER, MAX_F_OVER_M, UPPER
from mse import LengthSample, LifeHistory, NoEstimateError, WarningText
from mse.core.findings import by_message, spans
from mse.utils.arrays import Floats

FEW_FISH = 100

TOO_FEW = WarningText(
    f"The sample is worth fewer than {FEW_FISH} fish, so the estimate and its errors are rough. "
    "Measure more fish, or raise pool_years.",
    "small-length-sample",
)
UNKNOWN_SIZE = WarningText(
    "The number of fish measured is unknown, so the errors cannot be estimated. "
    'Give it in a column "sample size", or in the setting sample_size.',
    "unknown-size-of-sample",
    "errors",
)
NO_FISHING = WarningText(
    "F/M is at or near its lower bound of 0: the sample has as many large fish as an unfished "
    "stock. Either fishing is very light, or linf is too low or M/k too high.",
    "f-over-m-at-zero",
)
MOST_FISHING = WarningText(
    f"F/M is at its upper bound of {MAX_F_OVER_M:g}: the sample has almost no large fish. Check "
    "whether linf is too high, or the gear misses large fish.",
    "f-over-m-at-upper-bound",
    "no-result",
)
NO_SELECTION = WarningText(
    "sl50 is at its lower bound of 0: the smallest fish appear to be fully selected.",
    "sl50-at-zero",
)
LATE_SELECTION = WarningText(
    "Selectivity is at its upper bound: it is still rising at linf, so F/M describes fish that are "
    "hardly ever caught. Check whether linf is too low.",
    "selectivity-at-upper-bound",
    "no-result",
)
TOO_LONG = WarningText(
    "Far more fish are near or beyond linf than the model can explain. linf or cv_linf is probably "
    "too low, which makes SPR too high.",
    "too-many-long-fish",
)
OUT_OF_REACH = WarningText(
    "No F brings SPR down to target_spr, because fish spawn enough before they are caught. "
    f"f_over_fref is measured against F/M = {MAX_F_OVER_M:g} instead.",
    "target-spr-out-of-reach",
)
VAGUE = WarningText(
    "These lengths say little about fishing: the standard error of SPR or of F/M is very large. "
    "Measure more fish, or raise pool_years.",
    "vague-spr",
)
NO_SPAWNERS = WarningText(
    f"SPR is under 1%: hardly any fish in the sample is large enough to spawn. {UNITS} "
    "Check too whether the gear or the fishing ground misses adults.",
    "no-spawners",
)
IMPOSSIBLE_FISH = WarningText(
    "Some fish are far longer than linf and cv_linf allow. They count as the largest possible "
    "fish, which raises SPR. Look for typing errors, or for another species.",
    "impossibly-long-fish",
)
POOR_FIT = WarningText(
    "The fitted lengths are far from the observed ones, so the estimate is less sure than its "
    "errors say. Look for strong year classes or a mix of gears, and check linf and M/k.",
    "poor-fit-to-lengths",
)
# The bounds that decide F/M. That of sl50 at 0 only says that there is no selection to estimate.
ON_A_BOUND = (MOST_FISHING, NO_FISHING, LATE_SELECTION)


def refuse_if_flat(found: LbsprFit, spr_se: float) -> None:
    """Raise if the lengths fit any SPR."""
    # Fish too long for the model press F/M against 0 by the likelihood's slope, however flat it is.
    pressed = found.theta[0] <= LOWER[0] and _too_many_long_fish(found, found.fitted_below())
    if not spr_se < (math.inf if pressed else 1):
        raise NoEstimateError(
            "The likelihood is flat: these lengths fit any SPR from 0 to 1. Measure more fish, "
            "use narrower classes, or raise pool_years."
        )


def warnings_about(
    found: LbsprFit, life: LifeHistory, spr: float, spr_se: float, reference_f_over_m: float
) -> Iterator[str]:
    """Yield every reason to doubt a fit."""
    log_z_over_m, sl50, spread = found.theta
    below = found.fitted_below()
    too_long = _too_many_long_fish(found, below)
    if not found.sized:
        yield UNKNOWN_SIZE
    elif found.size < FEW_FISH - 1e-6:
        yield TOO_FEW
    elif not too_long and (spr_se > 0.25 or found.covariance[0, 0] > 0.5**2):
        yield VAGUE
    if log_z_over_m < LOWER[0] + 0.01:
        yield NO_FISHING
    if log_z_over_m >= UPPER[0]:
        yield MOST_FISHING
    if spr < 0.01:
        yield NO_SPAWNERS
    if sl50 <= LOWER[1]:
        yield NO_SELECTION
    if sl50 >= UPPER[1] or spread >= UPPER[2]:
        yield LATE_SELECTION
    if too_long:
        yield TOO_LONG
    elif found.longest > 1.1 + 4 * life.cv_linf:
        yield IMPOSSIBLE_FISH
    if not too_long and _largest_gap(found, below) > 0.05 + 1 / math.sqrt(found.size):
        yield POOR_FIT
    if reference_f_over_m >= MAX_F_OVER_M:
        yield OUT_OF_REACH


def warnings_about_samples(
    fits: Sequence[Sequence[LengthSample]], available: Sequence[LengthSample], life: LifeHistory
) -> Iterator[str]:
    """Yield what to know of the samples behind each of the yearly `fits`, and of those left out."""
    years = {max(each.year for each in samples): samples for samples in fits}
    used, linf = {each for samples in fits for each in samples}, life.need("linf")
    yield from by_message(
        (
            year,
            WarningText(
                "Several sources are added up, as if one gear took them. Set source to use one.",
                "sources-added-up",
            ),
        )
        for year, samples in years.items()
        if len({each.source for each in samples}) > 1
    )
    yield from by_message(
        (
            each.year,
            WarningText(
                f'"{each.source}" is left out in favour of the catch. Set source to use it.',
                "survey-lengths-left-out",
                "remark",
            ),
        )
        for each in available
        if each.year in years and each not in used and each.fish
    )
    long = {
        each: float(
            each.counts[(each.lengths > linf) & (each.lengths - each.widths / 2 >= linf)].sum()
        )
        for each in used
    }
    if fish := math.fsum(long.values()):
        place = spans(each.year for each in used if long[each])
        percent = 100 * fish / sum(each.fish for each in used)
        allowed = (
            "allows for a few; many mean" if life.cv_linf else "allows for none. They may mean"
        )
        yield WarningText(
            f"{place}: Some fish are longer than linf, {linf:g}: {percent:.2g}% of all. They are "
            f"kept in the fit. A cv_linf of {life.cv_linf:g} {allowed} that linf is too low, and "
            "SPR too high.",
            "fish-beyond-linf",
            place=place,
            share=percent / 100,
        )


def _largest_gap(found: LbsprFit, below: Floats) -> float:
    """Return the largest gap between the fitted and observed shares under any length."""
    first, stop, shares, _ = found.observed
    # Inside a class, the observed share is known only to lie between these two.
    least = np.cumsum(np.bincount(stop, shares, len(below)))
    most = np.cumsum(np.bincount(first + 1, shares, len(below)))
    return float(np.maximum(least - below, below - most).max())


def _too_many_long_fish(found: LbsprFit, below: Floats) -> bool:
    """Say whether, from some length beyond linf, the fish outnumber the fit well beyond chance."""
    first, stop, shares, _ = found.observed
    long = (found.model.edges[first] >= 1 - 1e-6) | (stop == len(found.model.edges) - 1)
    if not long.any():
        return False
    seen = np.cumsum(shares[long][::-1])[::-1]
    expected = 1 - below[first[long]]
    # Square roots give counts a standard deviation of one half, however small they are.
    unlikely = np.sqrt(seen * found.size) - np.sqrt(np.maximum(expected, 0) * found.size) > 1.75
    return bool(np.any(unlikely & (seen > 2 * expected + 0.01)))
