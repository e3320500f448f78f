"""F from the index beside F from mean length, each held to the lengths (Ault et al. 2014)."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from estimators.lbar import Lbar
from estimators.lbar.length_fit import PredictedLengths, length_fits
from estimators.lbar.stock_result import StockResult
from estimators.mean_length.mortality import MeanLengthCurve
from estimators.mean_length.observations import first_capture
from estimators.production.fit import ProductionFit
from estimators.production.status import paths_of
from mse import Data, NoEstimateError, Status, WarningText
from mse.core.findings import by_message, spans, year_by_year
from mse.utils.warnings import reworded

FROM_INDEX = "F from the index"
FROM_LENGTHS = "F from mean length"
TOLERATED_RATIO = 1.5


@attrs.frozen(eq=False, kw_only=True)
class Prediction:
    """The equilibrium lengths from lc up under one method's mean F, with a fit for each source."""

    f: float
    mean_length: float
    fits: list[PredictedLengths]

    @property
    def misplaced(self) -> float:
        """The share of the fish that are predicted in the wrong length class."""
        if not self.fits:
            return math.nan
        overlaps = [np.minimum(fit.observed, fit.predicted).sum() for fit in self.fits]
        weights = [fit.fish for fit in self.fits]
        return 1 - float(np.average(overlaps, weights=weights))


@attrs.frozen(eq=False, kw_only=True)
class Indicators:
    """The two methods in the years that both cover. `statuses` are LBAR's."""

    statuses: dict[int, Status]
    mean_length: float
    predictions: dict[str, Prediction]
    notes: tuple[str, ...]

    def warnings(self) -> Iterator[str]:
        """Yield LBAR's warnings, and one if the methods disagree."""
        for note in self.notes:
            yield reworded(note, f"{FROM_LENGTHS}, {note}", place=FROM_LENGTHS)
        index = self.predictions[FROM_INDEX].f
        lengths = self.predictions[FROM_LENGTHS].f
        if max(index, lengths) > TOLERATED_RATIO * min(index, lengths):
            yield (
                WarningText(
                    f"In {spans(self.statuses)}, F averages {index:.2g} from the index but "
                    f"{lengths:.2g} from mean length. Check the life history and that the catch is "
                    "complete. Mean length also lags a change in F by some years.",
                    "two-fs-disagree",
                )
            )


def two_indicators(data: Data, fit: ProductionFit) -> Indicators:
    """Return the comparison. Raise as LBAR does if the lengths or the life history fall short."""
    f_by_year = dict(zip(fit.series.years.tolist(), paths_of(fit)["f"].tolist(), strict=True))
    samples = tuple(sample for sample in data.lengths if sample.year in f_by_year)
    means = tuple(mean for mean in data.mean_lengths if mean.year in f_by_year)
    if not samples and not means:
        raise NoEstimateError("None are from the years with catch.")
    data = attrs.evolve(data, lengths=samples, mean_lengths=means)
    lbar = Lbar()
    findings = year_by_year(lbar, data)
    statuses = {status.year: status for status in findings.statuses if status.year is not None}
    lc = first_capture(data, None)
    curve = MeanLengthCurve.of(data.life_history, lc)
    pooled = StockResult.of(findings.statuses[-1], data, lc, data.means_from(lc), lbar.target_spr)
    mean_fs = {
        FROM_INDEX: float(np.mean([f_by_year[year] for year in statuses])),
        FROM_LENGTHS: float(np.mean([status.f or 0.0 for status in statuses.values()])),
    }
    predictions = {
        name: Prediction(
            f=f,
            mean_length=curve.mean_length(f + pooled.model.m),
            fits=length_fits(attrs.evolve(pooled, f=f)),
        )
        for name, f in mean_fs.items()
    }
    yearly = by_message(
        (year, warning) for year, status in statuses.items() for warning in status.warnings
    )
    mean_lengths = [status.parameters["mean_length"] for status in statuses.values()]
    return Indicators(
        statuses=statuses,
        mean_length=float(np.mean(mean_lengths)),
        predictions=predictions,
        notes=(*findings.warnings, *yearly),
    )
