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
# Stands for infinity in a quantile, where interpolating towards infinity would give NaN.
_HUGE = 1e300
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
        relative = self.relative
        fitted = ~self.failed
        with_interval = fitted & np.isfinite(self.se + self.truth)
        covered = np.abs(self.estimate - self.truth) <= Z95 * self.se
        measures = {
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
            measures["p_false_healthy"] = self._share(~called_bad, fitted & is_bad)
            measures["p_false_alarm"] = self._share(called_bad, fitted & ~is_bad)
        return {name: measured for name, measured in measures.items() if measured.assessments}

    def _share(self, events: Bools, among: Bools) -> Measured:
        """Return the share of some assessments that had an event. A replicate is a cluster."""
        trials = np.bincount(self.replicate[among])  # in each replicate
        if not trials.any():
            return Measured(math.nan, math.nan, 0)
        share = float(events[among].mean())
        replicates = np.count_nonzero(trials)
        if replicates < 2:
            se = math.nan
        elif share in (0, 1):
            se = zero_count_error(int(replicates))
        else:
            residuals = np.bincount(self.replicate[among], events[among]) - share * trials
            se = math.sqrt(residuals @ residuals * replicates / (replicates - 1)) / trials.sum()
        return Measured(share, se, int(trials.sum()))

    def _quantile(self, values: Floats, level: float) -> Measured:
        """Return a quantile of the values that are not NaN.

        Its error is that of the share of values below it, times the slope of the quantiles there
        (Woodruff 1952).
        """
        known = ~np.isnan(values)
        if not known.any():
            return Measured(math.nan, math.nan, 0)
        value = quantile(values[known], level)
        share_se = self._share(values <= value, known).se
        se = math.nan
        if math.isfinite(share_se):
            # A few replicates can have equal shares by chance, which is not certainty.
            share_se = max(share_se, math.sqrt(level * (1 - level) / known.sum()))
            low = max(level - Z95 * share_se, 0)
            high = min(level + Z95 * share_se, 1)
            rise = quantile(values[known], high) - quantile(values[known], low)
            se = rise / (high - low) * share_se
        return Measured(value, se, int(known.sum()))

    def resampled_miss(self) -> Floats:
        """Return the median of `misses` in each resample; the same ones for every strategy."""
        known = ~np.isnan(self.misses)
        count = int(self.replicate.max()) + 1
        order = np.argsort(self.misses[known])
        sorted_misses = self.misses[known][order]
        replicate = self.replicate[known][order]
        medians = []
        for resample in resamples(count):
            # A miss counts once for each time that its replicate was drawn.
            times_drawn = np.bincount(resample, minlength=count)
            weight = np.cumsum(times_drawn[replicate])
            medians.append(sorted_misses[np.searchsorted(weight, weight[-1] / 2)])
        return np.array(medians)


def quantile(values: Floats, level: float) -> float:
    """Return a quantile of values that may be infinite."""
    value = float(np.quantile(np.minimum(values, _HUGE), level))
    return math.inf if value > math.sqrt(_HUGE) else value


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
    with_truth = estimates[estimates["truth"].notna()]
    quantities_of = with_truth.groupby("strategy", observed=True)["quantity"].unique()
    all_quantities = list(with_truth["quantity"].unique()) or ["f"]
    attempts = {}
    for position, case in enumerate(results.cases):
        case_assessments = results.select(results.assessments, case)
        case_estimates = results.select(estimates, case)
        thresholds = results.yardsticks[position]
        # An estimate of depletion cannot be judged against a limit of another kind.
        limit = thresholds.limit if thresholds.limit_of == "unfished" else None
        for strategy in results.strategies_with("estimator"):
            if (estimates["strategy"] == strategy).any():
                quantities = list(quantities_of.get(strategy, []))
            else:
                # An estimator that never worked has failed at whatever the others estimate.
                quantities = all_quantities
            by_quantity = _by_quantity(
                case_assessments[case_assessments["strategy"] == strategy],
                case_estimates[case_estimates["strategy"] == strategy],
                quantities,
                limit,
            )
            for quantity, errors in by_quantity:
                attempts[position, strategy, quantity] = errors
    return attempts


def _by_quantity(
    assessments: pd.DataFrame, estimates: pd.DataFrame, quantities: list[str], limit: float | None
) -> Iterator[tuple[str, EstimationErrors]]:
    """Yield one strategy's errors in each quantity, with an entry for every assessment."""
    if not len(assessments):
        return
    keys = pd.MultiIndex.from_frame(assessments[["replicate", "year"]])
    estimate_keys = pd.MultiIndex.from_frame(estimates[["replicate", "advice_year"]])
    assessment_row = keys.get_indexer(estimate_keys)  # of each estimate, or -1
    values = estimates[["year", "estimate", "truth", "se"]].to_numpy(np.float64)
    has_truth = estimates["truth"].notna().to_numpy()
    _, replicate = np.unique(assessments["replicate"], return_inverse=True)
    thresholds = {"b_over_bref": 1.0, "f_over_fref": 1.0, "depletion": limit}

    for quantity in quantities:
        rows = (estimates["quantity"] == quantity).to_numpy()
        if rows.any() and not has_truth[rows].any():
            continue
        rows = rows & (assessment_row >= 0)
        # An assessment that gave no such estimate stays NaN, and so counts as a failure.
        columns = np.full((4, len(assessments)), math.nan)
        columns[:, assessment_row[rows]] = values[rows].T
        year, estimate, truth, se = columns
        errors = EstimationErrors(
            replicate=replicate,
            year=year,
            estimate=estimate,
            truth=truth,
            se=se,
            threshold=thresholds.get(quantity),
            bad_side=1 if quantity == "f_over_fref" else -1,
        )
        yield quantity, errors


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
