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
            seen, expected = (each[: worst + 1].sum() for each in (self.observed, self.predicted))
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
    model, fits = result.model, []
    for source in dict.fromkeys(each.source for each in result.means):
        means = [each for each in result.means if each.source == source and each.mean > 0]
        years = {each.year for each in means}
        samples = [s for s in result.data.lengths if s.source == source and s.year in years]
        if not samples:
            continue
        lengths, counts, widths = _from_lc(samples, model.lc)
        if not counts.any():
            continue
        edges = _edges(model, lengths, widths)
        observed = np.diff([counts @ _share_below(edge, lengths, widths) for edge in edges])
        predicted = model.length_frequency(result.f, edges)
        fish = float(np.nansum([each.fish for each in means]))
        seen, expected = (each / (each.sum() or 1) for each in (observed, predicted))
        fits.append(PredictedLengths(source, edges, seen, expected, fish or NOMINAL_SIZE, fish > 0))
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
    lengths, counts, widths = np.hstack([[s.lengths, s.counts, s.widths] for s in samples])
    kept = lengths >= lc
    return lengths[kept], counts[kept], widths[kept]


def _edges(model: PerRecruit, lengths: Floats, widths: Floats) -> Floats:
    """Return the data's own classes, joined if they are narrow, or even ones for measured fish."""
    if not widths.all():
        steps = np.diff(np.unique(lengths))
        # Classes narrower than the ruler's marks would be full and empty by turns.
        mark = float(steps.min()) if len(steps) > 5 else 0.0
        return even_edges(model, float((lengths + widths / 2).max()), mark)
    own = np.unique(np.round([lengths - widths / 2, lengths + widths / 2], 9))
    widest = float(widths.max())
    # Empty classes may be left out of the data: put them back, up to the longest fish predicted.
    ends = np.append(own[1:], max(own[-1], _longest_predicted(model)) + widest)
    gaps = zip(own, ends - 0.01 * min(widest, np.diff(own).min()), strict=True)
    own = np.concatenate([np.arange(start, end, widest) for start, end in gaps])
    return np.append(own[: -1 : math.ceil(len(own) / MOST_CLASSES)], own[-1])


def _share_below(edge: float, lengths: Floats, widths: Floats) -> Floats:
    """Return the share of each row's fish under a length. A class's fish are evenly spread."""
    below = (lengths < edge - 1e-9).astype(np.float64)
    np.divide(edge - lengths + widths / 2, widths, out=below, where=widths > 0)
    return below.clip(0, 1)
