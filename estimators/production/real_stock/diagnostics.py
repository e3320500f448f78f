"""Signs that real data break a production model's assumptions. The loop has no time for them."""

import math
from collections.abc import Iterator

import numpy as np

from estimators.production.fit import Fit
from estimators.production.series import SHORT_INDEX
from mse import Data
from mse.utils.arrays import Floats

LEAST_TURN = 0.1
HIGHEST_START = 1.25
# The one-sided 1% point of the normal distribution.
UNUSUAL_Z = 2.33
UNEVEN_CVS = 2.0


def warnings_about(data: Data, fit: Fit) -> Iterator[str]:
    """Yield a warning for each assumption that the data put in doubt."""
    years, biomass = fit.series.years, fit.biomass[:-1]
    rise = (biomass / np.minimum.accumulate(biomass)).max() - 1
    fall = 1 - (biomass / np.maximum.accumulate(biomass)).min()
    if min(rise, fall) < LEAST_TURN:
        never = "rises" if rise < fall else "falls"
        yield (
            f"The series lacks contrast: the fitted stock never {never} by {LEAST_TURN:.0%}. Such "
            "data can hardly tell a small, productive stock from a large, slow one."
        )
    if fit.b0_is_known and fit.depletion[0] > HIGHEST_START:
        yield (
            f"The stock starts at {fit.depletion[0]:.2g} times b0, so the fit puts its early fall "
            "down to nature, not to fishing. Check those years, or set initial_depletion."
        )
    last = years[~np.isnan(fit.series.log_indices).all(axis=0)][-1]
    if last < years[-1]:
        yield f"No index covers the years after {last}. Their status follows from catches alone."
    for name, residuals in zip(fit.series.names, fit.residuals, strict=True):
        seen = ~np.isnan(residuals)
        if seen.sum() >= SHORT_INDEX and residuals[seen].std() > 1e-4:
            yield from _patterns(name, residuals[seen], np.log(biomass[seen]))
    for name, _, stated in data.all_indices():
        cvs = stated[stated > 0]
        if name in fit.series.names and len(cvs) and cvs.max() > UNEVEN_CVS * cvs.min():
            yield (
                f'For "{name}" the CV runs from {cvs.min():.2g} to {cvs.max():.2g}, but the fit '
                "gives all its years the same weight."
            )


def _patterns(name: str, residuals: Floats, log_biomass: Floats) -> Iterator[str]:
    count, squares = len(residuals), residuals @ residuals
    change = log_biomass - log_biomass.mean()
    spread, cross = change @ change, change @ residuals
    # The slope of log index on log biomass is under a half, and under one by more than chance.
    if cross < min(-spread / 2, -UNUSUAL_Z * math.sqrt(spread * squares / count)):
        yield (
            f'"{name}" does not follow the fitted biomass. If the indices disagree, fit each alone '
            "and compare: a compromise between them may be true of neither."
        )
    elif (correlation := residuals[1:] @ residuals[:-1] / squares) > UNUSUAL_Z / math.sqrt(count):
        yield (
            f'"{name}" stays above or below the fit for years at a time (autocorrelation '
            f"{correlation:.2f}). The 95% intervals assume it does not, and are too narrow."
        )
