"""How far estimates lie from the truth, with Monte Carlo errors.

A replicate is the unit of independence: its years are assessed on overlapping data.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from mse.study.performance import resamples, zero_count_error
from mse.study.tables import ResultTables
from mse.utils.arrays import Bools, Floats, Ints

Z95 = 1.96
COLUMNS = ("strategy", "quantity", "measure", "value", "se", "count")


class Measured(NamedTuple):
    """A measure, its Monte Carlo error, and the number of assessments behind it."""

    value: float
    se: float
    assessments: int


@attrs.frozen(eq=False, kw_only=True)
class EstimationErrors:
    """One strategy's attempts at one quantity in one case. A failed one has NaN as its estimate.

    `replicate` counts from 0. The stock is in a bad state where the quantity is on the `bad_side`
    (-1 or 1) of `threshold`, if it has one.
    """

    replicate: Ints
    year: Floats
    estimate: Floats
    truth: Floats
    se: Floats
    threshold: float | None = None
    bad_side: int = -1

    @property
    def failed(self) -> Bools:
        return np.asarray(~np.isfinite(self.estimate))

    @property
    def relative(self) -> Floats:
        """Return (estimate − truth) / truth; NaN for a failure, or a truth of zero."""
        truth = np.where(self.truth > 0, self.truth, math.nan)
        return np.where(self.failed, math.nan, self.estimate / truth - 1)

    @property
    def misses(self) -> Floats:
        """Return absolute relative errors. A failure is the worst, so failing never pays."""
        return np.where(self.failed, math.inf, np.abs(self.relative))

    def measures(self) -> dict[str, Measured]:
        """Return every measure that some assessment bears on."""
        relative, fitted = self.relative, ~self.failed
        with_interval = fitted & np.isfinite(self.se + self.truth)
        covered = np.abs(self.estimate - self.truth) <= Z95 * self.se
        found = {
            "median_error": self._quantile(relative, 0.5),
            "median_absolute_error": self._quantile(np.abs(relative), 0.5),
            "median_absolute_error_with_failures": self._quantile(self.misses, 0.5),
            "error_5th": self._quantile(relative, 0.05),
            "error_95th": self._quantile(relative, 0.95),
            "coverage": self._share(covered, with_interval),
            "failure_rate": self._share(self.failed, np.ones_like(fitted)),
        }
        if self.threshold is not None:
            is_bad = self.bad_side * (self.truth - self.threshold) > 0
            called_bad = self.bad_side * (self.estimate - self.threshold) > 0
            found["p_false_healthy"] = self._share(~called_bad, fitted & is_bad)
            found["p_false_alarm"] = self._share(called_bad, fitted & ~is_bad)
        return {name: each for name, each in found.items() if each.assessments}

    def _share(self, events: Bools, among: Bools) -> Measured:
        trials = np.bincount(self.replicate[among])
        if not trials.any():
            return Measured(math.nan, math.nan, 0)
        share, used = float(events[among].mean()), np.count_nonzero(trials)
        residuals = np.bincount(self.replicate[among], events[among]) - share * trials
        se = math.nan
        if used > 1:
            se = math.sqrt(residuals @ residuals * used / (used - 1)) / trials.sum()
            se = zero_count_error(int(used)) if share in (0, 1) else se
        return Measured(share, se, int(trials.sum()))

    def _quantile(self, values: Floats, level: float) -> Measured:
        """Its error is that of the share below it, times the slope there (Woodruff 1952)."""
        known = ~np.isnan(values)
        if not known.any():
            return Measured(math.nan, math.nan, 0)
        value = quantile(values[known], level)
        spread = self._share(values <= value, known).se
        se = math.nan
        if math.isfinite(spread):
            # A few replicates can have equal shares by chance, which is not certainty.
            spread = max(spread, math.sqrt(level * (1 - level) / known.sum()))
            low, high = max(level - Z95 * spread, 0), min(level + Z95 * spread, 1)
            rise = quantile(values[known], high) - quantile(values[known], low)
            se = rise / (high - low) * spread
        return Measured(value, se, int(known.sum()))

    def resampled_miss(self) -> Floats:
        """Return the median of `misses` in each resample; the same ones for every strategy."""
        known, count = ~np.isnan(self.misses), int(self.replicate.max()) + 1
        order = np.argsort(self.misses[known])
        ordered, replicate = self.misses[known][order], self.replicate[known][order]
        medians = []
        for rows in resamples(count):
            weight = np.cumsum(np.bincount(rows, minlength=count)[replicate])
            medians.append(ordered[np.searchsorted(weight, weight[-1] / 2)])
        return np.array(medians)


def quantile(values: Floats, level: float) -> float:
    """Return a quantile of values that may be infinite."""
    huge = 1e300
    found = float(np.quantile(np.minimum(values, huge), level))
    return math.inf if found > math.sqrt(huge) else found


class ResultsWithErrors(ResultTables):
    """A study's tables, with the errors of its estimates."""

    @cached_property
    def errors(self) -> dict[tuple[int, str, str], EstimationErrors]:
        """Return each attempt at each estimate, by the case's position, strategy and quantity."""
        return errors_of(self)

    @cached_property
    def accuracy(self) -> pd.DataFrame:
        """Return the measures of each estimate's error, with their Monte Carlo errors."""
        return accuracy_of(self, self.errors)


def errors_of(results: ResultTables) -> dict[tuple[int, str, str], EstimationErrors]:
    """Return the attempts by case, strategy and quantity, for all that has a true value."""
    estimates = results.estimates
    scored = estimates[estimates["truth"].notna()]
    given = scored.groupby("strategy", observed=True)["quantity"].unique()
    # An estimator that never worked has failed at whatever the others estimate.
    every = list(scored["quantity"].unique()) or ["f"]
    found = {}
    for position, case in enumerate(results.cases):
        in_case = [results.select(table, case) for table in (results.assessments, estimates)]
        limit = results.yardsticks[position].limit
        for strategy in results.strategies_with("estimator"):
            attempts, made = (rows[rows["strategy"] == strategy] for rows in in_case)
            never_worked = not (estimates["strategy"] == strategy).any()
            quantities = every if never_worked else given.get(strategy, [])
            for quantity, errors in _by_quantity(attempts, made, list(quantities), limit):
                found[position, strategy, quantity] = errors
    return found


def _by_quantity(
    attempts: pd.DataFrame, made: pd.DataFrame, quantities: list[str], limit: float
) -> Iterator[tuple[str, EstimationErrors]]:
    keys = pd.MultiIndex.from_frame(attempts[["replicate", "year"]])
    attempt = keys.get_indexer(pd.MultiIndex.from_frame(made[["replicate", "advice_year"]]))
    values = made[["year", "estimate", "truth", "se"]].to_numpy(np.float64)
    replicate = np.unique(attempts["replicate"], return_inverse=True)[1]
    thresholds = {"b_over_bref": 1.0, "f_over_fref": 1.0, "depletion": limit}
    for quantity in quantities if len(attempts) else ():
        rows = (made["quantity"] == quantity).to_numpy()
        if rows.any() and np.isnan(values[rows, 2]).all():
            continue
        rows = rows & (attempt >= 0)
        columns = np.full((4, len(keys)), math.nan)
        columns[:, attempt[rows]] = values[rows].T
        yield (
            quantity,
            EstimationErrors(
                replicate=replicate,
                year=columns[0],
                estimate=columns[1],
                truth=columns[2],
                se=columns[3],
                threshold=thresholds.get(quantity),
                bad_side=1 if quantity == "f_over_fref" else -1,
            ),
        )


def accuracy_of(
    results: ResultTables, attempts: dict[tuple[int, str, str], EstimationErrors]
) -> pd.DataFrame:
    """Return every measure of every estimate, in the form of the performance table."""
    rows = [
        (*results.cases[case].values(), strategy, quantity, measure, *measured)
        for (case, strategy, quantity), errors in attempts.items()
        for measure, measured in errors.measures().items()
    ]
    return pd.DataFrame(rows, columns=[*results.varied, *COLUMNS])
