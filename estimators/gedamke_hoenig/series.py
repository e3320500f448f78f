"""One mean length a year, and the weight that each deserves."""

from collections.abc import Sequence
from itertools import groupby

import attrs
import numpy as np

from mse import MeanLength, NoEstimateError, WarningText
from mse.core.findings import spans
from mse.core.length_samples import composite
from mse.utils.arrays import Floats


@attrs.frozen(eq=False)
class MeanLengthSeries:
    """The mean lengths from `lc` up in the `years` that have one. `weights` average 1."""

    lc: float
    years: Floats
    means: Floats
    weights: Floats
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, means: Sequence[MeanLength], lc: float) -> "MeanLengthSeries":
        """Return the series of means that are in order of year. Sources are averaged equally."""
        # The margin spares fish that all measure lc, whose mean may round to just under it.
        if short := [each.year for each in means if each.mean < lc * (1 - 1e-9)]:
            raise NoEstimateError(
                f"The mean length in {spans(short)} is under lc, {lc:g}. Check lc, and that the "
                "means are of fish from lc up."
            )
        by_year = [_by_source(list(each)) for _, each in groupby(means, lambda mean: mean.year)]
        warnings = []
        if all(each.fish > 0 for year in by_year for each in year):
            variances = [[1 / each.fish for each in year] for year in by_year]
        elif all(each.se > 0 for year in by_year for each in year):
            variances = [[each.se**2 for each in year] for year in by_year]
        else:
            variances = [[1.0] * len(year) for year in by_year]
            unknown = spans(each.year for each in means if not each.fish > 0)
            warnings.append(
                WarningText(
                    f"The number of fish is not known for {unknown}, so all means count equally. "
                    "Give every mean its number of fish, or every mean its standard error.",
                    "unweighted-means",
                    "errors",
                )
            )
        if len({frozenset(each.source for each in year) for year in by_year}) > 1:
            warnings.append(
                WarningText(
                    "The sources of lengths differ between years, which can look like a change in "
                    "Z. Set source to fit one of them alone.",
                    "changing-length-sources",
                )
            )
        weights = np.array([len(year) ** 2 / sum(year) for year in variances])
        return cls(
            lc,
            np.array([year[0].year for year in by_year], dtype=np.float64),
            np.array([composite(year).mean for year in by_year]),
            weights / weights.mean(),
            tuple(warnings),
        )

    @property
    def mean(self) -> float:
        """Return the weighted mean over all years."""
        return float(self.weights @ self.means) / len(self.means)


def _by_source(means: list[MeanLength]) -> list[MeanLength]:
    sources = dict.fromkeys(each.source for each in means)
    return [composite([each for each in means if each.source == name]) for name in sources]
