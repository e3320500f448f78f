"""The `gedamke-hoenig` estimator."""

import math
from collections.abc import Iterator, Sequence
from typing import ClassVar

import attrs

from estimators.gedamke_hoenig.fit import MeanLengthFit, fit_up_to, most_changes
from estimators.gedamke_hoenig.kernel import LOG_Z_OVER_K
from estimators.gedamke_hoenig.series import MeanLengthSeries
from estimators.mean_length.mortality import MeanLengthCurve
from estimators.mean_length.observations import first_capture, latest_means
from estimators.mean_length.status import MeanLengthMethod, status_from_z, status_without_spr
from mse import Data, Exhibit, Findings, LifeHistory, NoEstimateError, Status, WarningText, option
from mse.utils.options import document_options

LOWEST, HIGHEST = math.exp(LOG_Z_OVER_K[0] + 1e-3), math.exp(LOG_Z_OVER_K[1] - 1e-3)
CLOSE_AIC = 2
LATEST_CHANGE = WarningText(
    "The last change is as late as the method allows, so the latest Z rests on two years of "
    "lengths. A strong or weak year class would look the same.",
    "late-change-in-z",
)


def refuse_if_unbounded(fit: MeanLengthFit) -> None:
    """Raise if the latest Z has no upper limit."""
    if fit.z[-1] > HIGHEST * fit.k:
        raise NoEstimateError(
            "The latest mean lengths are too near lc, or fall too fast, for any Z to explain. Look "
            "for a strong year class or a change of gear, check lc, or fit fewer changes."
        )


def why_unsettled(fit: MeanLengthFit, period: int) -> str:
    """Return the bound on which a period's Z rests, if any."""
    is_late = period == fit.changes and _changes_last(fit)
    return _z_at_bound(fit, period) or (LATEST_CHANGE if is_late else "")


def _z_at_bound(fit: MeanLengthFit, period: int) -> str:
    if LOWEST < fit.z[period] / fit.k < HIGHEST:
        return ""
    return WarningText(
        f"z_{period + 1} is at its bound, {fit.z[period]:.3g}, and is no estimate: mortality alone "
        "cannot explain those mean lengths. Look for strong year classes or a change of gear, "
        "and check linf and k.",
        "z-at-bound",
        "no-result",
    )


def _changes_last(fit: MeanLengthFit) -> bool:
    return bool(fit.changes and fit.change_years[-1] > fit.series.years[-3] - 1e-3)


def warnings_about(
    fit: MeanLengthFit, z_se: float, rivals: Sequence[MeanLengthFit]
) -> Iterator[str]:
    """Yield every reason to doubt a fit. `z_se` is the latest Z's error."""
    latest, years = fit.z[-1], fit.series.years
    yield from filter(None, (_z_at_bound(fit, period) for period in range(len(fit.z))))
    if _changes_last(fit):
        yield LATEST_CHANGE
    elif z_se > latest / 2:
        yield WarningText(
            "The error of the latest Z is over half its value. These lengths say little about it.",
            "vague-z",
        )
    close = [each for each in rivals if each.aic < fit.aic + CLOSE_AIC]
    rival = max(close, key=lambda each: abs(each.z[-1] - latest), default=fit)
    if abs(rival.z[-1] - latest) > max(0.2 * latest, 2 * z_se):
        yield (
            WarningText(
                f"With changes = {rival.changes} the fit is as good or better, and the latest Z is "
                f"{rival.z[-1]:.3g}, not {latest:.3g}. The errors leave out this doubt.",
                "rival-number-of-changes",
            )
        )
    residuals = fit.residuals / fit.sigma
    if residuals[1:] @ residuals[:-1] / len(years) > max(0.4, 2 / math.sqrt(len(years))):
        yield (
            WarningText(
                "The residuals come in runs, so the errors are too small. Z may have changed more "
                "often or gradually, or recruitment may have varied.",
                "runs-in-mean-lengths",
                "errors",
            )
        )


def lifespan_warnings(z: float, life: LifeHistory, lc: float) -> Iterator[str]:
    """Warn where the end of life, which the method ignores, would pass for mortality."""
    curve = MeanLengthCurve.of(life, lc)
    finite = curve.z(curve.linf - (curve.linf - lc) * z / (z + curve.k))
    if finite < 0.9 * z:
        yield (
            WarningText(
                "The method lets fish live for ever. If none outlives max_age, "
                f"{life.max_age:.3g}, the same lengths mean a Z near {finite:.3g}, not {z:.3g}. "
                "lbar allows for max_age.",
                "lifespan-ignored",
            )
        )


@document_options
@attrs.frozen(kw_only=True)
class GedamkeHoenig(MeanLengthMethod):
    """Mortality that has changed in steps, from a series of mean lengths (Gedamke & Hoenig 2006).

    It assumes steady recruitment, and that all fish from lc up are equally caught. Given m and l50
    as well as growth, it also gives F and SPR.

    Examples
    --------
    >>> import mse
    >>> from estimators import GedamkeHoenig
    >>> lengths = dict(enumerate([61, 59, 60, 61, 59, 60], 2019))
    >>> means = tuple(mse.MeanLength(year=year, mean=mean) for year, mean in lengths.items())
    >>> life = mse.LifeHistory(linf=100, k=0.2)
    >>> data = mse.Data(years=list(lengths), mean_lengths=means, life_history=life)
    >>> round(GedamkeHoenig(lc=40, changes=0).estimate(data).z, 2)
    0.4
    """

    declarations_are_complete: ClassVar = True
    needs: ClassVar = ("lengths", "linf", "k")

    changes: int | None = option(
        None, "How many times Z changed; else AIC picks.", at_least=0, at_most=10
    )
    max_changes: int = option(3, "The most changes that AIC may pick.", at_least=0, at_most=10)

    def estimate(self, data: Data) -> Status:
        """Return the status in the latest year that has a mean length.

        Parameters
        ----------
        data
            Length samples or mean lengths, and the life history.

        Returns
        -------
        Status
            The estimates, with their standard errors and warnings.
        """
        fit, fits, warnings = self._fit(data, compare=self.changes is None)
        z_se = float(fit.errors()[0][-1])
        status = self._status(float(fit.z[-1]), z_se, data, fit.series.lc)
        return attrs.evolve(
            status,
            year=int(fit.series.years[-1]),
            parameters={**status.parameters, "changes": fit.changes},
            warnings=(*status.warnings, *warnings, *warnings_about(fit, z_se, fits)),
            unsettled=why_unsettled(fit, fit.changes) or status.unsettled,
        )

    def assess(self, data: Data) -> Findings:
        """Return the status in every year from the first mean length to the last, from one fit.

        Parameters
        ----------
        data
            Length samples or mean lengths, and the life history.

        Returns
        -------
        Findings
            The statuses, and the tables and figures of `mse assess`.
        """
        fit, fits, warnings = self._fit(data, compare=True)
        z_se, year_se = (each.tolist() for each in fit.errors())
        parameters: dict[str, float] = {"changes": fit.changes}
        se: dict[str, float] = {}
        for name, values, errors in (
            ("z", fit.z, z_se),
            ("change_year", fit.change_years, year_se),
        ):
            names = [f"{name}_{number + 1}" for number in range(len(values))]
            parameters |= zip(names, values.tolist(), strict=True)
            se |= dict(zip(names, errors, strict=True))
        periods: list[Status] = []
        for z, error in zip(fit.z.tolist(), z_se, strict=True):
            status = self._status(z, error, data, fit.series.lc)
            own = dict(status.parameters)
            parameters |= {name: own.pop(name) for name in ("m", "f_ref") if name in own}
            unsettled = why_unsettled(fit, len(periods)) or status.unsettled
            periods.append(attrs.evolve(status, parameters=own, unsettled=unsettled))
        warnings += warnings_about(fit, z_se[-1], fits)

        def exhibits() -> list[Exhibit]:
            from estimators.gedamke_hoenig.figures import exhibits_of

            return exhibits_of(fit, fits)

        years = range(int(fit.series.years[0]), int(fit.series.years[-1]) + 1)
        return Findings(
            statuses=tuple(attrs.evolve(periods[fit.period(year)], year=year) for year in years),
            parameters=parameters | {"aic": fit.aic},
            se=se,
            warnings=tuple(warnings),
            exhibits=exhibits,
        )

    def alternatives(self, data: Data) -> dict[str, "GedamkeHoenig"]:
        """Return the fit to show beside one that the data do not settle.

        Parameters
        ----------
        data
            Length samples or mean lengths, and the life history.

        Returns
        -------
        dict
            This method with one change fewer, if the fit has any.
        """
        changes = self._fit(data, compare=self.changes is None)[0].changes
        return {"With one change fewer": attrs.evolve(self, changes=changes - 1)} if changes else {}

    def _fit(
        self, data: Data, compare: bool
    ) -> tuple[MeanLengthFit, list[MeanLengthFit], list[str]]:
        """Return the chosen fit, those to `compare` it with, and warnings about the data."""
        life, lc = data.life_history, first_capture(data, self.lc)
        means = latest_means(data, lc, len(data.years), self.source)
        series = MeanLengthSeries.of(means, lc)
        most = max(self.changes or 0, min(self.max_changes, most_changes(series)) if compare else 0)
        fits = fit_up_to(most, series, float(life.need("linf")), float(life.need("k")))
        fit = min(fits, key=lambda each: each.aic) if self.changes is None else fits[self.changes]
        refuse_if_unbounded(fit)
        warnings = [*series.warnings, *self._data_warnings(data, lc, means, series.mean)]
        return fit, fits if compare else [], warnings

    def _status(self, z: float, z_se: float, data: Data, lc: float) -> Status:
        """Return as much as the life history can tell of a stock that stays under `z`."""
        life = data.life_history
        if life.m is None:
            return Status(z=z, se={"z": z_se})
        if life.l50 is None:
            status = status_without_spr(z, z_se, life, lc)
        else:
            status = status_from_z(z, z_se, life, lc, self._reference_point())
        return attrs.evolve(status, warnings=(*status.warnings, *lifespan_warnings(z, life, lc)))
