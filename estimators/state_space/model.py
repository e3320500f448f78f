"""From catches, indices and priors to a `StateSpaceModel`, in units that suit the search."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

from estimators.production.series import CatchAndIndices, series_of
from estimators.state_space import kernel
from estimators.state_space.kernel import FIRST_INDEX, StateSpaceModel
from mse import Data, NoEstimateError, OptionError
from mse.utils.arrays import Floats, Ints
from mse.utils.errors import suggest

FEWEST_CATCHES, FEWEST_INDEX_VALUES = 8, 5
# Soft bounds, which keep the search among finite numbers. The first two are in mean catches.
BOUNDS = {
    kernel.MSY: (0.02, 50),
    kernel.B0: (0.2, 2000),
    kernel.SHAPE: (0.05, 20),
    kernel.SIGMA_B: (0.001, 2),
    kernel.SIGMA_F: (0.001, 5),
    -1: (0.005, 5),  # r
}


class LognormalPrior(NamedTuple):
    """A lognormal prior. With an `sd` of zero the value is fixed."""

    median: float
    sd: float


FIRM_SHAPE = LognormalPrior(2, 0.5)  # for a second try


@attrs.frozen(eq=False)
class StateSpaceProblem:
    """What is fitted. Its years are those of `series`, and one more if the last has a catch.

    `errors` is each index value's error over its index's mean error, and `timing` the share of the
    year that has passed at each index.
    """

    series: CatchAndIndices
    errors: Floats
    timing: Floats
    priors: Mapping[str, LognormalPrior]

    @classmethod
    def of(
        cls, data: Data, timing: float | Mapping[str, float], priors: Mapping[str, LognormalPrior]
    ) -> "StateSpaceProblem":
        """Return the problem, or refuse data that cannot support it."""
        series = series_of(data, with_gaps=True)
        catches, values = int((series.catch > 0).sum()), max(series.counts, default=0)
        if catches < FEWEST_CATCHES or values < FEWEST_INDEX_VALUES:
            raise NoEstimateError(
                f"It needs {FEWEST_CATCHES} years with a catch and {FEWEST_INDEX_VALUES} values of "
                f"one index. These data have {catches} and {values}."
            )
        seen = np.isfinite(series.log_indices)
        if max(np.ptp(row[own]) for row, own in zip(series.log_indices, seen, strict=True)) < 1e-9:
            raise NoEstimateError("The index never changes, so nothing shows what fishing does.")
        cvs = {name: cv[series.years - data.years[0]] for name, _, cv in data.all_indices()}
        errors = np.ones(seen.shape)
        for row, (name, own) in enumerate(zip(series.names, seen, strict=True)):
            if name in cvs and (cvs[name][own] > 0).all() and np.isfinite(cvs[name][own]).all():
                sds = np.sqrt(np.log1p(cvs[name][own] ** 2))
                errors[row, own] = sds / sds.mean()
        if not isinstance(timing, Mapping):
            timing = dict.fromkeys(series.names, timing)
        for name in timing.keys() - {*cvs, *series.names}:
            raise OptionError("timing", f'names no index "{name}". {suggest(name, series.names)}')
        # Catch over effort is a mean through the year.
        times = [timing.get(name, 0.0) if name in cvs else 0.5 for name in series.names]
        return cls(series, errors, np.array(times, np.float64), priors)

    @property
    def is_second_try(self) -> bool:
        """Whether the prior on the shape was narrowed, since the fit did not converge."""
        return self.priors["shape"] is FIRM_SHAPE

    @property
    def last(self) -> int:
        """The position of the last year whose catch is known."""
        return int(np.flatnonzero(~np.isnan(self.series.catch))[-1])

    @property
    def catch_unit(self) -> float:
        """The mean catch, which is the model's unit of biomass."""
        return float(self.series.catch[self.series.catch > 0].mean())

    @property
    def log_index_units(self) -> Floats:
        """The mean of each index's logs. Unlike nanmean's, its rounding ignores where gaps fall."""
        return np.array([row[np.isfinite(row)].mean() for row in self.series.log_indices])

    def model(self, steps: int) -> tuple[StateSpaceModel, Ints]:
        """Return the model with some steps a year, and the positions of its free parameters."""
        catch = np.full(max(len(self.series.years), self.last + 2), math.nan)
        catch[: len(self.series.years)] = self.series.catch / self.catch_unit
        which, year = np.nonzero(np.isfinite(self.series.log_indices))
        at = year * steps + np.minimum(np.round(self.timing * steps), steps)[which].astype(int)
        at = np.minimum(at, len(catch) * steps - 1)
        logs = self.series.log_indices[which, year] - self.log_index_units[which]
        order = np.argsort(at, kind="stable")
        start, (table, free) = self.priors.get("initial_depletion"), self._prior_table()
        model = StateSpaceModel(
            steps,
            np.log(np.where(catch > 0, catch, math.nan)),
            np.where(catch == 0, 0.0, 1.0),
            np.array([at[order], which[order]], np.int64),
            np.array([logs[order], self.errors[which, year][order]]),
            np.array(
                (math.log(start.median), max(start.sd, 1e-3)) if start else kernel.VAGUE_START
            ),
            table,
        )
        return model, free

    def _prior_table(self) -> tuple[Floats, Ints]:
        size = FIRST_INDEX + 2 * len(self.series.names)
        table = np.tile([[0.0], [math.nan], [-math.inf], [math.inf]], size + 1)
        for column, bounds in BOUNDS.items():
            table[kernel.LOWEST :, column] = np.log(bounds)
        columns: dict[str, int | slice] = {
            "shape": kernel.SHAPE,
            "process_error": kernel.SIGMA_B,
            "catch_error_ratio": kernel.CATCH_RATIO,
            "index_error_ratio": slice(FIRST_INDEX + 1, size, 2),
            "r": size,
        }
        for name in columns.keys() & self.priors.keys():
            table[kernel.MEDIAN, columns[name]] = math.log(self.priors[name].median)
            table[kernel.SPREAD, columns[name]] = self.priors[name].sd
        return table, np.flatnonzero(table[kernel.SPREAD, :size] != 0)
