"""Measured lengths beside those that the cohort model predicts (Ault et al. 2019, Fig. 4d)."""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from estimators.lbar.stock_result import StockResult
from estimators.mean_length.per_recruit import DEVIATIONS, PerRecruit
from mse import LengthSample, WarningText
from mse.core.length_samples import NOMINAL_SIZE
from mse.utils.arrays import Floats

MOST_CLASSES = 40
# Cumulative shares may differ by this much beyond Kolmogorov's 1% limit, 1.63 / √n.
TOLERATED_MISFIT = 0.1


@attrs.frozen(eq=False)
class PredictedLengths:
    """One source's shares in each class from lc up. `fish` is the number that it is worth.

    Unless `sized`, that number is unknown, and it is a nominal one.
    """

    source: str
    edges: Floats
    observed: Floats
    predicted: Floats
    fish: float
    sized: bool = True

    def residuals(self) -> Floats:
        """Return Freeman-Tukey residuals, which stay finite where no fish is predicted."""
        gaps = np.sqrt(self.observed) - np.sqrt(self.predicted)
        return np.asarray(2 * math.sqrt(self.fish) * gaps)

    def warnings(self) -> Iterator[str]:
        """Yield a warning if the shapes differ by more than chance and the model's roughness."""
        gaps = np.cumsum(self.observed - self.predicted)
        worst = int(np.abs(gaps).argmax())
        if abs(gaps[worst]) > TOLERATED_MISFIT + 1.63 / math.sqrt(self.fish):
            seen = self.observed[: worst + 1].sum()
            expected = self.predicted[: worst + 1].sum()
            yield (
                WarningText(
                    f'The lengths of "{self.source}" do not fit: {seen:.0%} of its fish from lc up '
                    f"are under {self.edges[worst + 1]:.4g}, where the estimate implies "
                    f"{expected:.0%}. Check that all sizes from lc up are equally caught, and that "
                    "sources agree.",
                    "lengths-do-not-fit",
                    share=float(seen),
                )
            )


def length_fits(result: StockResult) -> list[PredictedLengths]:
    """Return the fit to each source whose fish are behind the estimate."""
    fits = []
    for source in dict.fromkeys(mean.source for mean in result.means):
        means = [mean for mean in result.means if mean.source == source and mean.mean > 0]
        years = {mean.year for mean in means}
        samples = [
            sample
            for sample in result.data.lengths
            if sample.source == source and sample.year in years
        ]
        if not samples:
            continue
        lengths, counts, widths = _from_lc(samples, result.model.lc)
        if not counts.any():
            continue
        edges = _edges(result.model, lengths, widths)
        observed = np.diff([counts @ _share_below(edge, lengths, widths) for edge in edges])
        predicted = result.model.length_frequency(result.f, edges)
        fish = float(np.nansum([mean.fish for mean in means]))
        fits.append(
            PredictedLengths(
                source=source,
                edges=edges,
                observed=observed / (observed.sum() or 1),
                predicted=predicted / (predicted.sum() or 1),
                fish=fish or NOMINAL_SIZE,
                sized=fish > 0,
            )
        )
    return fits


def even_edges(model: PerRecruit, longest: float = 0.0, narrowest: float = 0.0) -> Floats:
    """Return classes of a round width, from lc to beyond the longest fish."""
    top = max(longest, _longest_predicted(model))
    needed = max((top - model.lc) / MOST_CLASSES, narrowest * (1 - 1e-9))
    scale = 10.0 ** math.floor(math.log10(needed))
    width = next(scale * step for step in (1, 2, 5, 10) if scale * step >= needed)
    return model.lc + width * np.arange((top - model.lc) // width + 2)


def _longest_predicted(model: PerRecruit) -> float:
    life = model.life
    return float(life.length_at(life.need("max_age")) * (1 + life.cv_linf * DEVIATIONS[-1]))


def _from_lc(samples: Sequence[LengthSample], lc: float) -> tuple[Floats, Floats, Floats]:
    """Return the lengths, counts and class widths of all the samples' rows from `lc` up."""
    lengths, counts, widths = np.hstack(
        [[sample.lengths, sample.counts, sample.widths] for sample in samples]
    )
    kept = lengths >= lc
    return lengths[kept], counts[kept], widths[kept]


def _edges(model: PerRecruit, lengths: Floats, widths: Floats) -> Floats:
    """Return the data's own classes, joined if they are narrow, or even ones for measured fish."""
    if not widths.all():
        steps = np.diff(np.unique(lengths))
        # Classes narrower than the ruler's marks would be full and empty by turns.
        mark = float(steps.min()) if len(steps) > 5 else 0.0
        return even_edges(model, float((lengths + widths / 2).max()), mark)

    # Rounding makes one edge of two that differ by floating-point error.
    given_edges = np.unique(np.round([lengths - widths / 2, lengths + widths / 2], 9))
    widest = float(widths.max())
    # Empty classes may be left out of the data: put them back, up to the longest fish predicted.
    top = max(given_edges[-1], _longest_predicted(model)) + widest
    next_edges = np.append(given_edges[1:], top)
    margin = 0.01 * min(widest, np.diff(given_edges).min())  # so that no edge comes twice
    edges = np.concatenate(
        [
            np.arange(start, end - margin, widest)
            for start, end in zip(given_edges, next_edges, strict=True)
        ]
    )
    classes_joined = math.ceil(len(edges) / MOST_CLASSES)
    return np.append(edges[:-1:classes_joined], edges[-1])


def _share_below(edge: float, lengths: Floats, widths: Floats) -> Floats:
    """Return the share of each row's fish under a length. A class's fish are evenly spread."""
    below = (lengths < edge - 1e-9).astype(np.float64)
    np.divide(edge - lengths + widths / 2, widths, out=below, where=widths > 0)
    return below.clip(0, 1)
