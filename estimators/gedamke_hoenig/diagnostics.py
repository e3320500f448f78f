"""When a fit to mean lengths deserves a warning, and when it says nothing at all."""

import math
from collections.abc import Iterator, Sequence

from estimators.gedamke_hoenig.fit import Fit
from estimators.gedamke_hoenig.kernel import LOG_Z_OVER_K
from estimators.mean_length.mortality import MeanLengthCurve
from mse.biology.life_history import LifeHistory
from mse.utils.errors import NoEstimateError

LOWEST, HIGHEST = math.exp(LOG_Z_OVER_K[0] + 1e-3), math.exp(LOG_Z_OVER_K[1] - 1e-3)
CLOSE_AIC = 2
LATEST_CHANGE = (
    "The last change is as late as the method allows, so the latest Z rests on two years of "
    "lengths. A strong or weak year class would look the same."
)


def refuse_if_unbounded(fit: Fit) -> None:
    """Raise if the latest Z has no upper limit."""
    if fit.z[-1] > HIGHEST * fit.k:
        raise NoEstimateError(
            "The latest mean lengths are too near lc, or fall too fast, for any Z to explain. Look "
            "for a strong year class or a change of gear, check lc, or fit fewer changes."
        )


def why_unsettled(fit: Fit, period: int) -> str:
    """Return the bound on which a period's Z rests, if any."""
    is_late = period == fit.changes and _changes_last(fit)
    return _z_at_bound(fit, period) or (LATEST_CHANGE if is_late else "")


def _z_at_bound(fit: Fit, period: int) -> str:
    if LOWEST < fit.z[period] / fit.k < HIGHEST:
        return ""
    return (
        f"z_{period + 1} is at its bound, {fit.z[period]:.3g}, and is no estimate: mortality alone "
        "cannot explain those mean lengths. Look for strong year classes or a change of gear, "
        "and check linf and k."
    )


def _changes_last(fit: Fit) -> bool:
    return bool(fit.changes and fit.change_years[-1] > fit.series.years[-3] - 1e-3)


def warnings_about(fit: Fit, z_se: float, rivals: Sequence[Fit]) -> Iterator[str]:
    """Yield every reason to doubt a fit. `z_se` is the latest Z's error."""
    latest, years = fit.z[-1], fit.series.years
    yield from filter(None, (_z_at_bound(fit, period) for period in range(len(fit.z))))
    if _changes_last(fit):
        yield LATEST_CHANGE
    elif z_se > latest / 2:
        yield "The error of the latest Z is over half its value. These lengths say little about it."
    close = [each for each in rivals if each.aic < fit.aic + CLOSE_AIC]
    rival = max(close, key=lambda each: abs(each.z[-1] - latest), default=fit)
    if abs(rival.z[-1] - latest) > max(0.2 * latest, 2 * z_se):
        yield (
            f"With changes = {rival.changes} the fit is as good or better, and the latest Z is "
            f"{rival.z[-1]:.3g}, not {latest:.3g}. The errors leave out this doubt."
        )
    residuals = fit.residuals / fit.sigma
    if residuals[1:] @ residuals[:-1] / len(years) > max(0.4, 2 / math.sqrt(len(years))):
        yield (
            "The residuals come in runs, so the errors are too small. Z may have changed more "
            "often or gradually, or recruitment may have varied."
        )


def lifespan_warnings(z: float, life: LifeHistory, lc: float) -> Iterator[str]:
    """Warn where the end of life, which the method ignores, would pass for mortality."""
    curve = MeanLengthCurve.of(life, lc)
    finite = curve.z(curve.linf - (curve.linf - lc) * z / (z + curve.k))
    if finite < 0.9 * z:
        yield (
            f"The method lets fish live for ever. If none outlives max_age, {life.max_age:.3g}, "
            f"the same lengths mean a Z near {finite:.3g}, not {z:.3g}. lbar allows for max_age."
        )
