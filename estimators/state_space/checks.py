"""One-step-ahead residuals, a retrospective analysis, and ICES's checklist for accepting a fit."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import attrs
import numpy as np
import scipy

from estimators.production.refits import FEWEST_PEELS, PEELS, TOLERATED_RHO
from estimators.state_space import kernel
from estimators.state_space.fit import Point, StateSpaceFit, state_variance
from estimators.state_space.status import (
    Estimates,
    catch_weights,
    interval,
    reference_points,
    spans_over_tenfold,
    yearly,
)
from mse import Data, NoEstimateError

RATIOS = {"b_over_bref": "B/Bmsy", "f_over_fref": "F/Fmsy"}
SIGNIFICANT, LAGS, FEWEST_RESIDUALS = 0.05, 4, 6


class ChecklistItem(NamedTuple):
    """One line of the checklist."""

    name: str
    question: str
    passed: bool
    found: str


def one_step_residuals(fit: StateSpaceFit) -> dict[str, dict[int, float]]:
    """Return each series' standardised errors by year, in predicting it from all earlier data.

    The first value of each has nothing to be predicted from, and is left out.
    """
    model, theta, series = fit.model, fit.best.theta, fit.problem.series
    found: dict[str, dict[int, float]] = {name: {} for name in ("Catch", *series.names)}

    def from_earlier(years: int, catches: int, values: int) -> tuple[kernel.StateSpaceModel, Point]:
        log_catch = np.where(np.arange(years) < catches, model.log_catch[:years], math.nan)
        seen, own = model.seen[:, :values].copy(), model.values[:, :values].copy()
        part = model._replace(log_catch=log_catch, seen=seen, values=own)
        x = fit.best.x[: years * model.steps].copy()
        return part, Point(theta, x, kernel.objective(part, theta, x))

    def record(name: str, position: int, miss: float, variance: float) -> None:
        if math.isfinite(point.value):
            variance += state_variance(part, point, weights)
            found[name][int(series.years[0]) + position] = miss / math.sqrt(variance)

    for year in np.flatnonzero(np.isfinite(model.log_catch))[1:].tolist():
        earlier = int(np.searchsorted(model.seen[0], (year + 1) * model.steps))
        part, point = from_earlier(year + 1, year, earlier)
        predicted, weights = catch_weights(point.x, year, model.steps)
        variance = math.exp(2 * (theta[kernel.SIGMA_F] + theta[kernel.CATCH_RATIO]))
        record("Catch", year, model.log_catch[year] - theta[kernel.B0] - predicted, variance)
    for which, name in enumerate(series.names):
        years = np.flatnonzero(np.isfinite(series.log_indices[which]))[1:].tolist()
        q, ratio = theta[kernel.FIRST_INDEX + 2 * which :][:2]
        for year, place in zip(years, np.flatnonzero(model.seen[1] == which)[1:], strict=True):
            step, (value, error) = int(model.seen[0, place]), model.values[:, place]
            part, point = from_earlier(step // model.steps + 1, step // model.steps, place)
            weights = np.zeros(point.x.shape)
            weights[step, 0] = 1
            variance = (error * math.exp(theta[kernel.SIGMA_B] + ratio)) ** 2
            record(name, year, value - q - point.x[step, 0], variance)
    return found


def residual_tests(residuals: list[float]) -> dict[str, float]:
    """Return the p-values of Student's t, of Ljung & Box over four lags, and of Shapiro & Wilk."""
    from scipy.stats import shapiro  # slow to import

    z, n = np.array(residuals), len(residuals)
    centred, lags = z - z.mean(), np.arange(1, LAGS + 1)
    correlations = np.array([centred[k:] @ centred[:-k] for k in lags]) / (centred @ centred)
    return {
        "bias": 2
        * float(scipy.special.stdtr(n - 1, -abs(z.mean()) / z.std(ddof=1) * math.sqrt(n))),
        "autocorrelation": float(
            scipy.special.chdtrc(LAGS, n * (n + 2) * np.sum(correlations**2 / (n - lags)))
        ),
        "non-normality": float(shapiro(z).pvalue),
    }


@attrs.frozen(eq=False)
class Diagnostics:
    """A fit's yearly estimates, its residuals, and its estimates from fewer years, by last year."""

    fit: StateSpaceFit
    years: list[Estimates]
    residuals: dict[str, dict[int, float]]
    peels: dict[int, list[Estimates]]

    @classmethod
    def of(
        cls, fit: StateSpaceFit, data: Data, refit: Callable[[Data], StateSpaceFit]
    ) -> "Diagnostics":
        """Work them out."""
        peels, last = {}, fit.problem.last
        for year in fit.problem.series.years[max(last - PEELS, 0) : last].tolist():
            with contextlib.suppress(NoEstimateError):
                peel = refit(data.until(year))
                peels[year] = yearly(peel, range(peel.problem.last + 1))
        return cls(fit, yearly(fit, range(last + 1)), one_step_residuals(fit), peels)

    def _ends(self, name: str) -> list[tuple[float, tuple[float, float]]]:
        pairs = ((e[-1][name][0], self.years[len(e) - 1][name]) for e in self.peels.values())
        return [(then, now) for then, now in pairs if now[0] > 0]

    @property
    def rho(self) -> dict[str, float]:
        """Mohn's (1999) rho of B/Bmsy and F/Fmsy, if enough of the shorter fits converged."""
        errors = {name: [then / now[0] - 1 for then, now in self._ends(name)] for name in RATIOS}
        return {k: float(np.mean(v)) for k, v in errors.items() if len(v) >= FEWEST_PEELS}

    def checklist(self) -> Iterator[ChecklistItem]:
        """Yield the seven checks of Mildenberger et al.'s guidelines for SPiCT."""
        fit = self.fit
        found = "With a narrower prior on the shape." if fit.problem.is_second_try else "At once."
        yield ChecklistItem("convergence", "Did the fit converge?", True, found)
        largest = math.sqrt(fit.covariance.diagonal().max())
        found = f"The largest standard error of a parameter's log is {largest:.2g}."
        yield ChecklistItem("variances", "Are all variances finite?", largest < 50, found)
        faults = [
            f"{fault} in {name} (p = {p:.2g})"
            for name, each in self.residuals.items()
            if len(each) >= FEWEST_RESIDUALS
            for fault, p in residual_tests(list(each.values())).items()
            if p < SIGNIFICANT
        ]
        found = f"There is {', '.join(faults)}." if faults else f"No p is under {SIGNIFICANT}."
        yield ChecklistItem(
            "residuals", "Are the residuals unbiased, independent and normal?", not faults, found
        )
        yield self._retrospective()
        share = math.exp(reference_points(fit.best.theta, stochastic=False)[0])
        found = f"Bmsy is {share:.2f} of b0; 0.1 to 0.9 passes."
        yield ChecklistItem("shape", "Is the production curve realistic?", 0.1 < share < 0.9, found)
        spans = [f"{interval(1, self.years[-1][name][1])[1] ** 2:.3g}" for name in RATIOS]
        found = "The last B/Bmsy spans a factor of {}, and F/Fmsy {}; 10 passes.".format(*spans)
        yield ChecklistItem(
            "intervals",
            "Are the intervals narrow enough?",
            not spans_over_tenfold(self.years[-1]),
            found,
        )
        best = min(fit.rivals, key=lambda each: each.value)
        gap = max(np.abs(each.theta - best.theta)[:2].max() for each in fit.rivals)
        found = (
            f"{len(fit.rivals)} of 3 converged; msy and b0 differ by up to {math.expm1(gap):.0%}."
        )
        yield ChecklistItem(
            "starts", "Do other starting values agree?", len(fit.rivals) > 1 and gap < 0.05, found
        )

    def _retrospective(self) -> ChecklistItem:
        question, rho = "Do the estimates hold still as years are added?", self.rho
        if len(rho) < len(RATIOS):
            return ChecklistItem(
                "retrospective",
                question,
                False,
                f"Only {len(self.peels)} of {PEELS} shorter fits work.",
            )
        outside = sum(
            not interval(*now)[0] <= then <= interval(*now)[1]
            for name in RATIOS
            for then, now in self._ends(name)
        )
        values = " and ".join(f"{rho[name]:+.2f} for {label}" for name, label in RATIOS.items())
        found = f"Mohn's rho is {values}; ±{TOLERATED_RHO} passes. "
        found += f"End points outside the intervals: {outside}."
        return ChecklistItem(
            "retrospective",
            question,
            not outside and max(map(abs, rho.values())) <= TOLERATED_RHO,
            found,
        )
