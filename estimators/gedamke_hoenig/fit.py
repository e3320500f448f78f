"""The best fit for each number of changes in Z, with its AIC and its errors."""

import math

import attrs
import numpy as np

from estimators.gedamke_hoenig import kernel
from estimators.gedamke_hoenig.series import MeanLengthSeries
from mse import NoEstimateError
from mse.utils.arrays import Floats

YEARS_A_PERIOD = 3  # the years of mean lengths that each Z needs
# The search for a change starts from times this far apart, or further in a long series.
YEARS_BETWEEN_STARTS = 2
MOST_STARTS = 25


@attrs.frozen(eq=False)
class MeanLengthFit:
    """Total mortality in steps: `z[i]` is in force up to `change_years[i]`.

    A year's mean length is taken to be that at the very start of the year.
    """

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
        years = self.series.years
        periods = len(self.z)
        values = np.concatenate((self.z, self.change_years))
        # The slope of each year's mean length in each value, by forward differences.
        nudged_lengths = [
            attrs.evolve(self, z=row[:periods], change_years=row[periods:]).mean_length(years)
            for row in values + 1e-6 * np.eye(len(values))
        ]
        slopes = (np.array(nudged_lengths) - self.mean_length(years)) * 1e6
        variance = self.sigma**2 * len(years) / (len(years) - len(values))
        information = slopes * self.series.weights @ slopes.T / variance
        # Between equal Zs a change has no date. Its error is then the length of the series.
        least_information = np.repeat((1e-8, np.ptp(years) ** -2.0), (periods, self.changes))
        covariance = np.linalg.inv(information + np.diag(least_information))
        se = np.sqrt(np.abs(np.diag(covariance)))
        return se[:periods], se[periods:]


def most_changes(series: MeanLengthSeries) -> int:
    """Return the most changes that a series is long enough for; -1 if it is too short for any Z."""
    return len(series.years) // YEARS_A_PERIOD - 1


def fit_up_to(changes: int, series: MeanLengthSeries, linf: float, k: float) -> list[MeanLengthFit]:
    """Return the best fit with each number of changes from none to `changes`."""
    _check(changes, series, linf)
    years = series.years
    growth_left = (linf - series.means) / (linf - series.lc)
    earliest = years[0]
    # The last Z and its change are two unknowns, so two years must follow that change.
    latest = years[-3]
    starts = min(math.ceil((latest - earliest) / YEARS_BETWEEN_STARTS) + 1, MOST_STARTS)
    start_times = np.linspace(earliest, latest, starts)

    fits: list[MeanLengthFit] = []
    for count in range(changes + 1):
        z = np.empty(count + 1)
        change_years = np.empty(count)
        problem = kernel.MeanLengthProblem(
            years, growth_left, series.weights, k, earliest, latest, z, change_years
        )
        if count == 0:
            theta = kernel.fit_steady(problem)
        else:
            theta = kernel.fit_one_more_change(problem, fits[-1].change_years, start_times)
        kernel.unpack(problem, theta)  # fills in z and change_years
        fits.append(MeanLengthFit(series, linf, k, z, change_years))
    return fits


def _check(changes: int, series: MeanLengthSeries, linf: float) -> None:
    """Refuse a series that is too short for the changes, or that no Z fits."""
    if changes > most_changes(series):
        what = "one Z" if changes == 0 else f"changes = {changes}"
        cure = "Use lbar" if changes == 0 else "Fit fewer"
        raise NoEstimateError(
            f"It takes {YEARS_A_PERIOD * (changes + 1)} years of mean lengths to fit {what}, and "
            f"there are {len(series.years)}. {cure}, or add years."
        )
    if not series.lc * (1 + 1e-9) < series.mean < linf:
        raise NoEstimateError(
            f"The mean length over all years, {series.mean:.4g}, is not between lc, {series.lc:g}, "
            f"and linf, {linf:g}, so no Z fits. Check both, and the units of length."
        )
