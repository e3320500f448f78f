"""Intervals from refits to indices made by resampling the residuals."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from estimators.production import kernel
from estimators.production.fit import Fit, best_search
from estimators.production.kernel import B0, DEPLETION, R
from estimators.production.series import SHORT_INDEX
from estimators.production.status import parameters_of, paths_of
from mse.utils.arrays import Floats

SEED = 1
LIMITS = (0.025, 0.975)
# More refits than this on a bound, and the bound sets an end of the interval.
TOLERATED_UNSOUND = 0.025


@attrs.frozen(eq=False)
class Bootstrap:
    """The lower and upper 95% limits of each parameter, and of each quantity by year."""

    parameters: dict[str, Floats] = attrs.field(factory=dict)
    paths: dict[str, Floats] = attrs.field(factory=dict)
    warnings: tuple[str, ...] = ()


def catchabilities(fit: Fit) -> dict[str, float]:
    """Return each index's q, as "q" or, among several indices, "q_" and its name."""
    names = [f"q_{name}" for name in fit.series.names] if len(fit.series.names) > 1 else ["q"]
    return dict(zip(names, fit.q.tolist(), strict=True))


def bootstrap(fit: Fit, count: int) -> Bootstrap:
    """Return percentile intervals from `count` refits. The same data give the same intervals."""
    if not count:
        return Bootstrap()
    parameters, paths, sound = [], [], 0
    for refit, is_sound in _refits(fit, count):
        values = {name: value for name, (value, _) in parameters_of(refit).items()}
        parameters.append(values | catchabilities(refit))
        paths.append(paths_of(refit))
        sound += is_sound
    warnings = []
    if count - sound > TOLERATED_UNSOUND * count:
        warnings.append(
            f"{1 - sound / count:.0%} of the bootstrap's refits ran to a bound of r or b0, or did "
            "not converge. The data hardly limit the estimates; the intervals may be too narrow."
        )
    return Bootstrap(_limits(parameters), _limits(paths), tuple(warnings))


def _limits(rows: list[dict[str, float]] | list[dict[str, Floats]]) -> dict[str, Floats]:
    names = rows[0] if rows else ()
    return {name: np.quantile([row[name] for row in rows], LIMITS, axis=0) for name in names}


def _refits(fit: Fit, count: int) -> Iterator[tuple[Fit, bool]]:
    """Yield refits, of which only the point values hold, and whether each is a sound optimum.

    Those on a bound are kept: they are the tails, and the intervals would narrow without them.
    """
    rng = np.random.default_rng(SEED)
    precision, unit = fit.problem.prior_precision, float(fit.series.catch.max())
    for log_indices in _resampled(fit, count, rng):
        problem = fit.problem._replace(log_indices=log_indices)
        if precision:
            # A prior counts as one more observation. Held still, it would seem to be exact.
            median = rng.normal(math.log(fit.depletion[0]), precision**-0.5)
            problem = problem._replace(prior_mean=median)
        theta, _, failure, _ = best_search(fit.curve, problem)
        nll, path = kernel.evaluate(problem, theta, np.empty((3, 3)))
        if nll < math.inf:
            refit = attrs.evolve(
                fit,
                series=attrs.evolve(fit.series, log_indices=log_indices),
                r=math.exp(theta[R]),
                b0=math.exp(theta[B0]) * unit,
                depletion=path[DEPLETION],
            )
            yield refit, not failure


def _resampled(fit: Fit, count: int, rng: np.random.Generator) -> Floats:
    """Return `count` sets of log indices, with the gaps of the real ones."""
    residuals = fit.residuals
    made = np.repeat([fit.series.log_indices - residuals], count, axis=0)
    for row, (own, sigma) in enumerate(zip(residuals, fit.sigma, strict=True)):
        pool, size = own[~np.isnan(own)], (count, len(own))
        # A few residuals have no tails to resample.
        noise = rng.choice(pool, size) if len(pool) >= SHORT_INDEX else rng.normal(0, sigma, size)
        made[:, row] += noise * math.sqrt(fit.variance_correction)
    return made
