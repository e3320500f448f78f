"""All that the integrated model can tell of a real stock, with checks of its fit."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from estimators.integrated.fit import CompositionFit, SeriesFit
from estimators.integrated.kernel import UNIFORM_SHARE
from estimators.integrated.options import IntegratedOptions
from estimators.integrated.result import IntegratedResult, result_of
from estimators.production.assessment import UNUSUAL_Z
from estimators.production.refits import FEWEST_PEELS, PEELS, Retrospective
from estimators.production.series import interim_remarks
from mse import Data, Exhibit, Findings, NoEstimateError, WarningText
from mse.utils.arrays import Floats

# The quantities that the retrospective analysis follows, and their labels.
PEELED = {
    "depletion": "Depletion",
    "f_over_fref": "F / F_ref",
    "spawning_biomass": "Spawning biomass",
}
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


def retrospective(data: Data, result: IntegratedResult) -> Retrospective[IntegratedResult]:
    """Refit without the latest years, one by one. A year with only a catch tells nothing new."""
    fit = result.fit
    informative = {int(year) for samples in fit.compositions() for year in samples.years}
    for series in fit.series():
        if series.kind != "catch":
            informative |= {int(year) for year in series.years}
    # Only the shorter fits' values are used, so their errors need no widening.
    options = attrs.evolve(fit.model.options, linf_cv=0.0, m_cv=0.0)
    peels = {}
    failed = []
    for year in sorted(informative)[-PEELS - 1 : -1]:
        try:
            peel = result_of(data.until(year), options, every_year=True)
        except NoEstimateError:
            failed.append(year)
            continue
        if peel.fit.converged:
            peels[year] = peel
        else:
            failed.append(year)
    rho = {}
    for name in PEELED:
        revisions = []
        for peel in peels.values():
            last_year = max(peel.yearly)
            from_fewer_years = peel.yearly[last_year].get(name)
            # A closed year has no F to revise, and a fit without catches has no biomass.
            if from_fewer_years is not None and from_fewer_years.value > 0:
                revisions.append(from_fewer_years.value / result.yearly[last_year][name].value - 1)
        if len(revisions) >= FEWEST_PEELS:
            rho[name] = float(np.mean(revisions))
    return Retrospective(peels, failed, rho)


def series_residuals(series: SeriesFit) -> Floats:
    """Return the log of observed over fitted, in standard deviations of the observation."""
    return np.log(series.observed / series.fitted) / series.sd


def class_values(samples: CompositionFit) -> Floats:
    """Return the length at the middle of each class, or its age."""
    if samples.kind == "ages":
        return np.asarray(samples.edges[:-1], float)
    return (samples.edges[1:] + samples.edges[:-1]) / 2


def sample_means(samples: CompositionFit) -> tuple[Floats, Floats, Floats]:
    """Return each sample's mean length or age, the fitted mean, and its standard error."""
    values = class_values(samples)
    fitted = samples.fitted @ values
    variance = np.maximum(samples.fitted @ values**2 - fitted**2, 1e-12)
    return samples.observed @ values, fitted, np.sqrt(variance / samples.sizes)


def mean_residuals(samples: CompositionFit) -> Floats:
    """Return the observed less the fitted mean of each sample, in standard errors."""
    observed, fitted, se = sample_means(samples)
    return (observed - fitted) / se


def pearson_residuals(samples: CompositionFit) -> Floats:
    """Return the observed less the fitted share, in standard errors, by sample and class."""
    # As in the likelihood, no class is quite impossible.
    expected = samples.fitted + UNIFORM_SHARE / samples.fitted.shape[1]
    variance = expected * np.maximum(1 - expected, UNIFORM_SHARE) / samples.sizes[:, None]
    return np.asarray((samples.observed - samples.fitted) / np.sqrt(variance))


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
