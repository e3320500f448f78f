"""All that the integrated model can tell of a real stock, with checks of its fit."""

import math
from collections.abc import Iterator

import numpy as np

from estimators.integrated.checks import mean_residuals, retrospective, series_residuals
from estimators.integrated.fit import CompositionFit
from estimators.integrated.options import IntegratedOptions
from estimators.integrated.result import result_of
from estimators.production.assessment import UNUSUAL_Z
from estimators.production.series import interim_remarks
from mse import Data, Exhibit, Findings, WarningText
from mse.utils.arrays import Floats

FEWEST_RESIDUALS = 6
# Runs do no harm in a series that is followed well within its error, as catches are.
NEGLIGIBLE_RESIDUAL = 0.5


def findings_of(options: IntegratedOptions, data: Data) -> Findings:
    """Return each year's status from one fit, with its intervals, checks and figures."""
    result = result_of(data, options, every_year=True)
    peeled = retrospective(data, result)
    warnings = list(result.warnings)
    for series in result.fit.series():
        warnings += _runs(f'"{series.name}"', series_residuals(series))
    for samples in result.fit.compositions():
        warnings += _overweighted(samples)
        warnings += _runs(f'the means of "{samples.source}"', mean_residuals(samples))
    warnings += peeled.warnings()
    if "catch" in result.fit.model.kinds:
        warnings += interim_remarks(data)

    intervals = {}
    for year, estimates in [*result.yearly.items(), (None, result.overall)]:
        for name, estimate in estimates.items():
            limits = estimate.interval()
            if limits is not None:
                intervals[year, name] = limits
    parameters = {name: estimate.value for name, estimate in result.overall.items()}
    parameters |= {f"mohn_rho_{name}": rho for name, rho in peeled.rho.items()}

    def exhibits() -> list[Exhibit]:
        from estimators.integrated.figures import exhibits_of

        return exhibits_of(result, peeled)

    return Findings(
        statuses=tuple(result.status(year) for year in result.yearly),
        parameters=parameters,
        se={name: estimate.se for name, estimate in result.overall.items() if estimate.sd > 0},
        intervals=intervals,
        warnings=tuple(warnings),
        exhibits=exhibits,
    )


def _overweighted(samples: CompositionFit) -> Iterator[str]:
    """Yield a warning if the samples' means stray further from the fit than their sizes allow."""
    residuals = mean_residuals(samples)
    count = len(residuals)
    spread = math.sqrt(residuals @ residuals / count)
    # The SD of n standard normal values has a standard error of about 1 / sqrt(2 n).
    if count >= FEWEST_RESIDUALS and spread > 1 + UNUSUAL_Z / math.sqrt(2 * count):
        worth = np.median(samples.sizes) / spread**2
        yield WarningText(
            f'The fit misses the means of "{samples.source}" by {spread:.1f} times their error, so '
            f"the intervals are too narrow. A sample seems to be worth about {worth:.0f} fish: "
            "lower max_sample_size or the stated sizes, or look for data that disagree.",
            "samples-overweighted",
            "errors",
        )


def _runs(name: str, residuals: Floats) -> Iterator[str]:
    """Yield a warning if residuals keep their sign from one year to the next."""
    count = len(residuals)
    squares = residuals @ residuals
    if count < FEWEST_RESIDUALS or squares < count * NEGLIGIBLE_RESIDUAL**2:
        return
    correlation = residuals[1:] @ residuals[:-1] / squares
    if correlation > UNUSUAL_Z / math.sqrt(count):
        yield WarningText(
            f"The fit stays above or below {name} for years at a time (autocorrelation "
            f"{correlation:.2f}). The intervals assume that it does not, and are too narrow.",
            "runs-in-residuals",
            "errors",
        )
