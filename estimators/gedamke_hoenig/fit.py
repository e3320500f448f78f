"""The best fit for each number of changes in Z, with its AIC and its errors."""

import math

import attrs
import numpy as np

from estimators.gedamke_hoenig import kernel
from estimators.gedamke_hoenig.series import MeanLengthSeries
from mse import NoEstimateError
from mse.utils.arrays import Floats

YEARS_A_PERIOD = 3
YEARS_BETWEEN_STARTS = 2
MOST_STARTS = 25


@attrs.frozen(eq=False)
class MeanLengthFit:
    """`z[i]` is in force up to `change_years[i]`. A year's mean length is of the time `year`.0."""

    series: MeanLengthSeries
    linf: float
    k: float
    z: Floats
    change_years: Floats

    @property
    def changes(self) -> int:
        """Return the number of changes."""
        return len(self.change_years)

    def period(self, year: float) -> int:
        """Return the place in `z` of the Z in force when a year's fish were measured."""
        return int(np.searchsorted(self.change_years, year))

    def mean_length(self, years: Floats) -> Floats:
        """Return the fitted mean length at ascending times."""
        left = np.empty(len(years))
        kernel.growth_left(years, self.k, self.z, self.change_years, left)
        return self.linf - (self.linf - self.series.lc) * left

    @property
    def residuals(self) -> Floats:
        """Return observed less fitted mean lengths, scaled to a year of average weight."""
        series = self.series
        return (series.means - self.mean_length(series.years)) * np.sqrt(series.weights)

    @property
    def sigma(self) -> float:
        """Return the maximum-likelihood SD of the mean length in a year of average weight."""
        least = kernel.LEAST_MEAN_SQUARE * (self.linf - self.series.lc) ** 2
        return math.sqrt(max(float(np.mean(self.residuals**2)), least))

    @property
    def aic(self) -> float:
        """Return Akaike's criterion, counting each Z, each change year and σ."""
        deviance = np.log(2 * math.pi * math.e * self.sigma**2 / self.series.weights).sum()
        return float(deviance) + 2 * (2 * self.changes + 2)

    def errors(self) -> tuple[Floats, Floats]:
        """Return the standard errors of `z` and of `change_years`, from Fisher's information."""
        years, periods = self.series.years, len(self.z)
        values = np.concatenate((self.z, self.change_years))
        moved = values + 1e-6 * np.eye(len(values))
        fits = (attrs.evolve(self, z=row[:periods], change_years=row[periods:]) for row in moved)
        slopes = (
            np.array([each.mean_length(years) for each in fits]) - self.mean_length(years)
        ) * 1e6
        variance = self.sigma**2 * len(years) / (len(years) - len(values))
        information = slopes * self.series.weights @ slopes.T / variance
        # Between equal Zs a change has no date. Its error is then the length of the series.
        vague = np.repeat((1e-8, np.ptp(years) ** -2.0), (periods, self.changes))
        se = np.sqrt(np.abs(np.diag(np.linalg.inv(information + np.diag(vague)))))
        return se[:periods], se[periods:]


def most_changes(series: MeanLengthSeries) -> int:
    """Return the most changes that a series is long enough for; -1 if it is too short for any Z."""
    return len(series.years) // YEARS_A_PERIOD - 1


def fit_up_to(changes: int, series: MeanLengthSeries, linf: float, k: float) -> list[MeanLengthFit]:
    """Return the best fit with each number of changes from none to `changes`."""
    _check(changes, series, linf)
    years, left = series.years, (linf - series.means) / (linf - series.lc)
    # The last Z and its change are two unknowns, so two years must follow that change.
    earliest, latest = years[0], years[-3]
    starts = min(math.ceil((latest - earliest) / YEARS_BETWEEN_STARTS) + 1, MOST_STARTS)
    times = np.linspace(earliest, latest, starts)
    fits: list[MeanLengthFit] = []
    for count in range(changes + 1):
        z, change_years = np.empty(count + 1), np.empty(count)
        problem = kernel.MeanLengthProblem(
            years, left, series.weights, k, earliest, latest, z, change_years
        )
        theta = (
            kernel.search(problem, fits[-1].change_years, times) if fits else kernel.steady(problem)
        )
        kernel.unpack(problem, theta)
        fits.append(MeanLengthFit(series, linf, k, z, change_years))
    return fits


def _check(changes: int, series: MeanLengthSeries, linf: float) -> None:
    if changes > most_changes(series):
        what, cure = (
            ("one Z", "Use lbar") if changes == 0 else (f"changes = {changes}", "Fit fewer")
        )
        raise NoEstimateError(
            f"It takes {YEARS_A_PERIOD * (changes + 1)} years of mean lengths to fit {what}, and "
            f"there are {len(series.years)}. {cure}, or add years."
        )
    if not series.lc * (1 + 1e-9) < series.mean < linf:
        raise NoEstimateError(
            f"The mean length over all years, {series.mean:.4g}, is not between lc, {series.lc:g}, "
            f"and linf, {linf:g}, so no Z fits. Check both, and the units of length."
        )
