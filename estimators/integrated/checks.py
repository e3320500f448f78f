"""The residuals of an integrated fit, and its retrospective analysis."""

import attrs
import numpy as np

from estimators.integrated.fit import CompositionFit, SeriesFit
from estimators.integrated.kernel import UNIFORM_SHARE
from estimators.integrated.result import IntegratedResult, result_of
from estimators.production.refits import FEWEST_PEELS, PEELS, Retrospective
from mse import Data, NoEstimateError
from mse.utils.arrays import Floats

# The quantities that the retrospective analysis follows, and their labels.
PEELED = {
    "depletion": "Depletion",
    "f_over_fref": "F / F_ref",
    "spawning_biomass": "Spawning biomass",
}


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
