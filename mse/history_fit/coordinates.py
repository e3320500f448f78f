"""The coordinates that the sampler works in, chosen to make the posterior near a standard normal.

They change only how fast it is sampled. A position becomes parameters in three steps.

1. It is taken along straight axes from a centre. That removes correlations and unequal scales.
2. A prior's value need not be linear in its standard normal number: a uniform one levels off at its
   bounds. Its *lag* is how far it falls behind a straight line. The parameters that make up for the
   value, its *followers*, are moved by that lag, so that they follow the value and not the number.
3. ln B0 is stretched (see `posterior.stretch`), and each F is *carried* with it to keep the catch.

`posterior.log_posterior` takes the same steps in compiled code.
"""

import copy
import math
from collections.abc import Callable

import attrs
import numpy as np

from mse.history_fit import layout as at
from mse.history_fit.layout import Curvature
from mse.history_fit.model import HistoryModel
from mse.history_fit.posterior import lag_at, log_posterior, stretch, without_dispatch
from mse.utils.arrays import Floats

CURVATURES = 24  # draws at which the posterior's curvature is measured
HESSIAN_STEP = 1e-4  # in each parameter, for differences of the gradient
WIDEST = 1.5  # standard deviations along any axis of the first guess at the posterior's shape
STEADIER = 4  # divides the F at which half of the catch is kept

LogDensity = Callable[[Floats], tuple[float, Floats]]


@attrs.frozen(eq=False)
class Mode:
    """A model, its best parameters, and axes along which its posterior is near standard normal."""

    model: HistoryModel
    x: Floats
    axes: Floats


@attrs.frozen(eq=False)
class Coordinates:
    """A centre, the axes from it as rows, and the bends in them."""

    model: HistoryModel
    centre: Floats
    axes: Floats
    curvature: Curvature

    @classmethod
    def at_mode(cls, mode: Mode) -> "Coordinates":
        """Return coordinates that suit the curvature at the mode."""
        sd_of_log_b0 = float(np.linalg.norm(mode.axes[:, 0]))
        curvature = _stretched_b0(mode.model, mode.x[0], sd_of_log_b0)
        curvature = _with_followers(curvature, mode.model, mode.x, mode.axes.T @ mode.axes)
        return cls(mode.model, mode.x, mode.axes, curvature)

    @classmethod
    def of_draws(cls, model: HistoryModel, x: Floats) -> "Coordinates":
        """Return coordinates that suit some draws.

        With many deviations and unknown errors, the mode can lie far from where the probability is.
        """
        inverse_b0 = np.exp(-x[:, 0])
        cv = float(inverse_b0.std() / inverse_b0.mean())
        curvature = _stretched_b0(model, -math.log(inverse_b0.mean()), cv)

        # Take each bend out of the draws, to leave points on the straight axes.
        straight = _unstretched(curvature, x[:, 0])
        points = x + np.outer(straight - x[:, 0], curvature.carried)
        curvature = _with_followers(curvature, model, points.mean(axis=0), np.cov(points.T))
        points -= _lags(curvature, points) @ curvature.followers

        some = points[np.linspace(0, len(x) - 1, CURVATURES).astype(int)]
        # Chains start about the centre, and the mean of stocks that bear the catches may collapse.
        log_density = density(model, np.zeros(model.size), np.eye(model.size), curvature=curvature)
        centre = max([points.mean(axis=0), *some], key=lambda point: log_density(point)[0])
        return cls(model, centre, axes_at(model, some, curvature), curvature)

    def density(self) -> LogDensity:
        """Return the log posterior and its gradient as a function of a position."""
        return density(self.model, self.centre, self.axes, curvature=self.curvature)

    def parameters(self, positions: Floats) -> Floats:
        """Return the model's parameters at some positions."""
        curvature = self.curvature
        x = self.centre + positions @ self.axes
        x += _lags(curvature, x) @ curvature.followers
        straight = x[..., 0] - curvature.origin
        stretched = np.vectorize(lambda change: stretch(change, curvature.bend)[0])(straight)
        return np.asarray(x + (stretched - straight)[..., None] * curvature.carried)


def density(
    model: HistoryModel,
    centre: Floats,
    axes: Floats,
    evidence: at.FitData | None = None,
    curvature: Curvature | None = None,
) -> LogDensity:
    """Return the log posterior and its gradient as a function of a position along some axes.

    By default the evidence is all of the model's, and the axes are straight.
    """
    arguments = (
        model.biology,
        model.fishing,
        evidence or model.evidence,
        centre,
        np.ascontiguousarray(axes),
        curvature or _stretched_b0(model, 0.0, None),
    )
    log_posterior(*arguments, np.zeros(len(axes)))  # which compiles it
    call = without_dispatch(log_posterior)
    return lambda position: call(*arguments, position)


def axes_at(model: HistoryModel, points: Floats, curvature: Curvature | None = None) -> Floats:
    """Return axes that whiten the posterior's mean curvature at a point, or at rows of them."""
    log_density = density(model, np.zeros(model.size), np.eye(model.size), curvature=curvature)
    points = np.atleast_2d(points)
    differences = np.zeros((model.size, model.size))
    for x in points:
        for row, step in enumerate(HESSIAN_STEP * np.eye(model.size)):
            _, gradient_before = log_density(x - step)
            _, gradient_after = log_density(x + step)
            differences[row] += gradient_before - gradient_after
    hessian = differences / len(points) / (2 * HESSIAN_STEP)
    precisions, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    precisions = np.maximum(np.abs(precisions), WIDEST**-2)
    # The symmetric root keeps each axis near its own parameter, which the sampler then rescales.
    return np.asarray(directions / np.sqrt(precisions) @ directions.T)


def with_steadier_f(model: HistoryModel, x: Floats) -> tuple[HistoryModel, Floats]:
    """Reparameterise F to depend less on biomass, and convert the draws `x` to match.

    The posterior is the same. A small stock that must keep its catch collapses at a nudge, and the
    sampler diverges there.
    """
    fishing = model.fishing
    old_powers = fishing.follows_biomass
    new_powers = old_powers / (old_powers + STEADIER * (1 - old_powers))
    steadier = copy.copy(model)
    steadier.fishing = fishing._replace(follows_biomass=new_powers)

    is_fished = fishing.f_parameter != at.NONE
    columns = model.first_f + fishing.f_parameter[is_fished]
    converted = x.copy()
    for draw in converted:
        january = model.history(draw, with_views=True).views[at.JANUARY]
        log_biomass = np.log(january @ fishing.reference_exploitable + at.TINY)
        log_biomass_ratio = log_biomass - fishing.reference_log_biomass
        draw[columns] += ((new_powers - old_powers) * log_biomass_ratio[:, None])[is_fished]
    return steadier, converted


def _stretched_b0(model: HistoryModel, origin: float, cv: float | None) -> Curvature:
    """Return the bend in ln B0 about an origin, for a CV of 1 / B0. With None, there is no bend."""
    # To keep its catch, F must fall as 1 / B0. The typical F does some of that already.
    is_fished = model.fishing.f_parameter != at.NONE
    f_parameters = model.first_f + model.fishing.f_parameter[is_fished]
    carried = np.zeros(model.size)
    carried[0] = 1
    carried[f_parameters] = model.fishing.follows_biomass[is_fished] - 1
    bend = 0.0 if cv is None or not model.has_catches else 1 / max(cv, 0.01)
    no_priors = np.zeros((0, model.size))
    return Curvature(float(origin), bend, carried, lags=no_priors, followers=no_priors)


def _unstretched(curvature: Curvature, log_b0: Floats) -> Floats:
    """Return the coordinate that `posterior.stretch` turns into each ln B0."""
    if curvature.bend == 0:
        return log_b0
    start = np.logaddexp(0, curvature.bend)
    rate = start * (1 + math.exp(-curvature.bend))
    softplus = start * np.exp(curvature.origin - log_b0)
    u = softplus + np.log(-np.expm1(-softplus))
    return np.asarray(curvature.origin + (curvature.bend - u) / rate)


def _with_followers(
    curvature: Curvature, model: HistoryModel, centre: Floats, covariance: Floats
) -> Curvature:
    """Add each prior's lags about a centre, and its followers by regression on a covariance."""
    quantiles = model.biology.slots.quantiles
    priors = slice(1, 1 + len(quantiles))
    followers = np.linalg.lstsq(covariance[priors, priors], covariance[priors], rcond=None)[0]
    followers[:, priors] = 0

    lags = np.zeros(quantiles.shape)
    grid = np.linspace(-at.Z_RANGE, at.Z_RANGE, quantiles.shape[1])
    for row, (table, z) in enumerate(zip(quantiles, centre[priors], strict=True)):
        values = np.log(table) if table[0] > 0 else table
        slope = np.interp(z, grid, np.gradient(values, grid))
        if slope > 0:
            lags[row] = (values - np.interp(z, grid, values)) / slope - (grid - z)
    return curvature._replace(lags=lags, followers=np.ascontiguousarray(followers))


def _lags(curvature: Curvature, x: Floats) -> Floats:
    """Return the lag of each prior's value, for each set of parameters."""
    rows = x.reshape(-1, x.shape[-1])
    lags = np.empty((len(rows), len(curvature.lags)))
    for prior, table in enumerate(curvature.lags):
        lags[:, prior] = [lag_at(table, z)[0] for z in rows[:, 1 + prior]]
    return lags.reshape(*x.shape[:-1], len(curvature.lags))
