"""Finding the model's parameters and their covariance, and what they predict of the data."""

from typing import NamedTuple

import attrs
import numpy as np
import scipy

import mse
from estimators.integrated import kernel
from estimators.integrated.curves import axis_length
from estimators.integrated.model import IntegratedModel, logistic_curves
from mse.utils.arrays import Floats, Ints

# A fit has converged if another step would gain less than this in log likelihood.
CONVERGED = 0.01
# The first fit only sets the bias correction, so it may stop sooner.
FIRST_SETTINGS = kernel.SETTINGS._replace(tolerance=0.05)


class SeriesFit(NamedTuple):
    """A series and its fit. `sd` is that of the logarithm."""

    name: str
    kind: str
    years: Ints
    observed: Floats
    fitted: Floats
    sd: Floats


class CompositionFit(NamedTuple):
    """A source's shares by year and class, and their fit. The first and last classes are open."""

    source: str
    kind: str
    years: Ints
    edges: Floats
    observed: Floats
    fitted: Floats
    sizes: Floats


@attrs.frozen(eq=False, kw_only=True)
class IntegratedFit:
    """The best parameters. `spread` has a row for each free one, and spreadᵀ spread is H⁻¹."""

    model: IntegratedModel
    theta: Floats
    spread: Floats
    value: float
    converged: bool
    residuals: kernel.Residuals
    d_log_numbers: Floats

    @property
    def covariance(self) -> Floats:
        """Return the parameters' covariance, which is zero for those that are fixed."""
        return self.spread.T @ self.spread

    def series(self) -> list[SeriesFit]:
        """Return the catch, the effort and each index, as observed and as fitted."""
        fits = []
        start = 0
        for name, kind, years, values, sd in self.model.series:
            errors = self.residuals.values[start : start + len(years)] * sd
            fits.append(SeriesFit(name, kind, years, values, values * np.exp(errors), sd))
            start += len(years)
        return fits

    def compositions(self) -> list[CompositionFit]:
        """Return each set of samples, as observed and as fitted."""
        fits = []
        start = 0
        for part in self.model.sample_sets:
            stop = start + part.shares.size
            fitted = self.residuals.shares[start:stop].reshape(part.shares.shape)
            fits.append(
                CompositionFit(
                    part.source, part.kind, part.years, part.edges, part.shares, fitted, part.sizes
                )
            )
            start = stop
        return fits

    def curves(self) -> dict[str, tuple[Floats, Floats]]:
        """Return each selectivity curve by name: lengths or ages, and the shares selected."""
        model = self.model
        cells = model.problem.cells
        parameters = self.theta[kernel.FIRST_CURVE : model.problem.first_f]
        midpoints, log_widths = parameters.reshape(-1, 2).T
        axis = cells * axis_length(model.tables, model.options)
        shares = logistic_curves(cells, midpoints, log_widths)
        return {curve.name: (axis, row) for curve, row in zip(model.curves, shares, strict=True)}

    def deviations(self) -> tuple[Ints, Floats]:
        """Return the year in which each cohort recruited, and its log deviation."""
        deviations = self.theta[self.model.problem.first_deviation :]
        return self.model.years[-1] + np.arange(1 - len(deviations), 1), deviations


def fit_integrated(model: IntegratedModel) -> IntegratedFit:
    """Fit the model, and again with each cohort's bias correction (Methot & Taylor 2011)."""
    problem = model.problem
    theta = model.start.copy()
    value, _ = kernel.search(problem, theta, model.lower, model.upper, FIRST_SETTINGS)
    if not np.isfinite(value):
        raise mse.NoEstimateError(
            "The model cannot produce these data. Check the life history and the units."
        )
    spread = _spread(model, kernel.evaluate(problem, theta)[2])

    # A cohort that the data do not see stays at its prior's mode, and needs no correction.
    variances = np.square(spread[:, problem.first_deviation :]).sum(axis=0)
    correction = np.maximum(model.options.sigma_r**2 - variances, 0) / 2
    problem = problem._replace(bias_correction=correction)
    value, remaining = kernel.search(problem, theta, model.lower, model.upper, kernel.SETTINGS)
    _, _, information, residuals, d_log_numbers = kernel.evaluate(problem, theta)
    return IntegratedFit(
        model=attrs.evolve(model, problem=problem),
        theta=theta,
        spread=_spread(model, information),
        value=value,
        converged=remaining < CONVERGED,
        residuals=residuals,
        d_log_numbers=d_log_numbers,
    )


def _spread(model: IntegratedModel, information: Floats) -> Floats:
    """Return the inverse of the Cholesky factor of the free parameters' information."""
    free = np.flatnonzero(model.lower < model.upper)
    try:
        factor = np.linalg.cholesky(information[np.ix_(free, free)])
    except np.linalg.LinAlgError:
        factor = np.full((1, 1), np.nan)
    if not np.isfinite(factor).all():
        raise mse.NoEstimateError("The data cannot determine the model's parameters.")
    spread = np.zeros((len(free), len(information)))
    spread[:, free] = scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
    return spread
