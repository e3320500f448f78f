"""One LB-SPR fit: its parameters, their covariance, and what follows from them."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from estimators.lbspr import kernel
from estimators.lbspr.kernel import BY_SL50, BY_SPREAD, BY_Z, LOG_Z_OVER_M, SL50, SPREAD, VALUE
from estimators.lbspr.length_bins import Classes
from estimators.lbspr.model_tables import Form
from mse import NoEstimateError
from mse.core.length_samples import NOMINAL_SIZE
from mse.utils.arrays import Floats

UNITS = "Check that the lengths and linf are in the same unit."


@attrs.frozen(eq=False)
class LbsprFit:
    """The maximum-likelihood fit. `theta` is as in `kernel`; `size` counts independent fish.

    `longest` is where the highest occupied class starts, as a fraction of linf. Unless `sized`,
    the sample size is unknown, and `size` and `covariance` serve only to judge the fit.
    """

    model: kernel.LbsprModel
    observed: kernel.ObservedLengths
    theta: Floats
    covariance: Floats
    size: float
    longest: float
    unfished_eggs: float
    sized: bool

    def spr(self, log_z_over_m: float) -> Floats:
        """Return SPR and its three derivatives under the fitted selectivity, at any mortality."""
        theta = np.array((log_z_over_m, self.theta[SL50], self.theta[SPREAD]))
        _, eggs = kernel.predict(self.model, theta)
        return eggs / self.unfished_eggs

    def f_over_m_at(self, target_spr: float) -> Floats:
        """Return the F/M that gives an SPR, and its derivatives. It stops at `MAX_F_OVER_M`."""
        f_over_m = math.expm1(self.theta[LOG_Z_OVER_M])
        for _ in range(100):
            spr = self.spr(math.log1p(f_over_m))
            if f_over_m == kernel.MAX_F_OVER_M and spr[VALUE] > target_spr:
                return np.array((f_over_m, 0, 0, 0))
            # Log SPR is convex in F, so Newton's method needs no bracket.
            slope = min(spr[BY_Z] / (1 + f_over_m), -1e-300)
            step = -math.log(spr[VALUE] / target_spr) * spr[VALUE] / slope
            f_over_m = min(max(f_over_m + step, 0.0), kernel.MAX_F_OVER_M)
            if abs(step) < 1e-4 * f_over_m:
                return np.array((f_over_m, 0, -spr[BY_SL50] / slope, -spr[BY_SPREAD] / slope))
        raise NoEstimateError(f"LB-SPR found no F that gives SPR {target_spr}. Change target_spr.")

    def fitted_below(self) -> Floats:
        """Return the fitted share of the fish under each edge of the grid."""
        catch, _ = kernel.predict(self.model, self.theta)
        below = np.cumsum(catch[:, VALUE])
        return np.concatenate(([0], below / below[-1]))


def fit(form: Form, classes: Classes) -> LbsprFit:
    """Fit F/M and selectivity to the classes, or say why they cannot be fitted."""
    edges, observed = classes.on_grid(*form.reach())
    _check_classes(classes, observed, len(edges) - 1)
    model = form.tabulate(edges)
    _, eggs = kernel.predict(model, np.array(kernel.LOWER))  # at these bounds, F is 0
    unfished_eggs = eggs[VALUE]
    if not unfished_eggs > 0:
        raise NoEstimateError(
            "No fish spawns under this life history. Check l50 and male_l50 against linf and M/k."
        )
    theta = _best(model, observed, classes)
    sized = not math.isnan(classes.size)
    size = classes.size if sized else NOMINAL_SIZE
    return LbsprFit(
        model=model,
        observed=observed,
        theta=theta,
        covariance=_covariance(model, observed, theta, size),
        size=size,
        longest=classes.lower.max(),
        unfished_eggs=unfished_eggs,
        sized=sized,
    )


def _check_classes(classes: Classes, observed: kernel.ObservedLengths, cells: int) -> None:
    """Refuse classes that have too little shape to fit, or that seem to be in another unit."""
    if classes.shares[classes.open_end != 0].sum() > 0.9:
        raise NoEstimateError("Nearly every fish is in an open class. Give their lengths.")
    if classes.upper.max() < 0.2:
        raise NoEstimateError(f"Every fish is under a fifth of linf. {UNITS}")
    if observed.shares[observed.stop == cells].sum() > 0.9:
        raise NoEstimateError(
            f"Nearly every fish is longer than linf and M/k allow. {UNITS} If so, linf is too low."
        )
    if len(observed.shares) < 4:
        raise NoEstimateError(
            f"LB-SPR needs fish in at least 4 length classes, and has {len(observed.shares)}. "
            "Use narrower classes, measure more fish, or raise pool_years."
        )


class _Minimum(NamedTuple):
    """Where a search ended."""

    nll: float
    converged: bool
    theta: Floats


def _best(model: kernel.LbsprModel, observed: kernel.ObservedLengths, classes: Classes) -> Floats:
    """Return the best of the minima reached from a gradual and from a knife-edged selectivity."""
    short, lower_third = classes.quantiles((0.03, 0.35))
    shortest = model.edges[observed.first[0]]
    gradual = (0.8, lower_third, lower_third - short + 0.01)
    knife_edged = (0.6, shortest + 0.002, 0.004)
    minima = []
    for theta in np.clip(np.array((gradual, knife_edged)), kernel.LOWER, kernel.UPPER):
        nll, converged = kernel.solve((model, observed), theta)
        minima.append(_Minimum(nll, converged, theta))
    # A search that converged does not count if the other reached a better fit without converging.
    least = min(minimum.nll for minimum in minima)
    sound = [minimum for minimum in minima if minimum.converged and minimum.nll < least + 1e-5]
    if not sound:
        raise NoEstimateError(
            "The LB-SPR fit did not converge: no fished stock in equilibrium has such lengths. "
            "Check linf and M/k, look for strong year classes, or raise pool_years."
        )
    return min(sound, key=lambda minimum: minimum.nll).theta


def _covariance(
    model: kernel.LbsprModel, observed: kernel.ObservedLengths, theta: Floats, size: float
) -> Floats:
    """Return the inverse Hessian; on a bound, where that means little, the inverse information."""
    _, (gradient, information) = kernel.likelihood((model, observed), theta)
    candidates = [information]
    if np.all((theta > kernel.LOWER) & (theta < kernel.UPPER)):
        candidates.insert(0, kernel.hessian((model, observed), theta, gradient))
    # Classes cannot tell how sharp a knife edge is, only that it is about as sharp as they are.
    first_width = model.edges[observed.stop[0]] - model.edges[observed.first[0]]
    prior_precision = np.diag((0, 1, 1 / max(2 * theta[SPREAD], first_width) ** 2))
    for curvature in candidates:
        values, vectors = np.linalg.eigh(curvature + prior_precision / size)
        if values[0] > 0:  # the least eigenvalue
            return np.asarray(vectors / (values * size) @ vectors.T)
    return np.full((3, 3), math.nan)
