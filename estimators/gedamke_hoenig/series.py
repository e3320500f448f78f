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
        short_years = [mean.year for mean in means if mean.mean < lc * (1 - 1e-9)]
        if short_years:
            raise NoEstimateError(
                f"The mean length in {spans(short_years)} is under lc, {lc:g}. Check lc, and that "
                "the means are of fish from lc up."
            )
        by_year = [_by_source(list(group)) for _, group in groupby(means, lambda mean: mean.year)]
        source_means = [mean for year in by_year for mean in year]

        # Only the ratios of the variances matter, so any one measure of precision will do.
        warnings = []
        if all(mean.fish > 0 for mean in source_means):
            variances = [[1 / mean.fish for mean in year] for year in by_year]
        elif all(mean.se > 0 for mean in source_means):
            variances = [[mean.se**2 for mean in year] for year in by_year]
        else:
            variances = [[1.0] * len(year) for year in by_year]
            unknown = spans(mean.year for mean in means if not mean.fish > 0)
            warnings.append(
                WarningText(
                    f"The number of fish is not known for {unknown}, so all means count equally. "
                    "Give every mean its number of fish, or every mean its standard error.",
                    "unweighted-means",
                    "errors",
                )
            )
        sets_of_sources = {frozenset(mean.source for mean in year) for year in by_year}
        if len(sets_of_sources) > 1:
            warnings.append(
                WarningText(
                    "The sources of lengths differ between years, which can look like a change in "
                    "Z. Set source to fit one of them alone.",
                    "changing-length-sources",
                )
            )

        # A year's weight is one over the variance of the plain mean of its sources.
        weights = np.array([len(year) ** 2 / sum(year) for year in variances])
        return cls(
            lc=lc,
            years=np.array([year[0].year for year in by_year], dtype=np.float64),
            means=np.array([composite(year).mean for year in by_year]),
            weights=weights / weights.mean(),
            warnings=tuple(warnings),
        )

    @property
    def mean(self) -> float:
        """Return the weighted mean over all years."""
        return float(self.weights @ self.means) / len(self.means)


def _by_source(means: list[MeanLength]) -> list[MeanLength]:
    """Return one mean for each source among a year's means."""
    sources = dict.fromkeys(mean.source for mean in means)
    return [composite([mean for mean in means if mean.source == name]) for name in sources]
