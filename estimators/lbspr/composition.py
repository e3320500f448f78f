"""A sample beside its fit, in classes that can be drawn."""

import attrs
import numpy as np

from estimators.lbspr.fit import LbsprFit
from mse.utils.arrays import Floats, Ints

NARROWEST_DRAWN = 0.02  # of linf


@attrs.frozen(eq=False)
class Composition:
    """The observed and fitted share of the fish in each class from `lower` to `upper`.

    Narrow or overlapping classes are joined, and the last class is open. `density` is the fitted
    share for each unit of length, at `lengths`. `size` counts independent fish; unless `sized`,
    that number is unknown, and it is a nominal one.
    """

    lower: Floats
    upper: Floats
    observed: Floats
    fitted: Floats
    lengths: Floats
    density: Floats
    size: float
    sized: bool = True

    @classmethod
    def of(cls, fit: LbsprFit, linf: float) -> "Composition":
        """Return the composition behind a fit, with lengths in the unit of `linf`."""
        first, stop, shares, _ = fit.observed
        edges = fit.model.edges
        fitted = fit.fitted_below()
        cuts = _cuts(fit)
        # The observed share under each cut, with each class's fish spread evenly over it.
        passed = (edges[cuts, None] - edges[first]) / (edges[stop] - edges[first])
        observed = np.clip(passed, 0, 1) @ shares
        edges = edges * linf
        return cls(
            lower=edges[cuts[:-1]],
            upper=edges[cuts[1:]],
            observed=np.diff(observed),
            fitted=np.diff(fitted[cuts]),
            lengths=(edges[1:] + edges[:-1]) / 2,
            density=np.diff(fitted) / np.diff(edges),
            size=fit.size,
            sized=fit.sized,
        )

    @property
    def residuals(self) -> Floats:
        """Return observed less fitted fish in SDs, by Freeman and Tukey's square roots."""
        observed = np.maximum(self.observed, 0) * self.size
        fitted = np.maximum(self.fitted, 0) * self.size
        return np.asarray(np.sqrt(observed) + np.sqrt(observed + 1) - np.sqrt(4 * fitted + 1))


def _cuts(fit: LbsprFit) -> Ints:
    """Return the places on the grid at which the drawn classes meet."""
    first, stop, _, breaks = fit.observed
    edges = fit.model.edges
    narrowest = NARROWEST_DRAWN
    if np.any(first[1:] < stop[:-1]):
        # Where classes overlap, draw none narrower than the widest, leaving the open one aside.
        widths = edges[stop] - edges[first]
        narrowest = widths[stop < breaks[-1]].max(initial=narrowest)
    cuts = [0]
    for place in breaks[1:-1]:
        if edges[place] - edges[cuts[-1]] > narrowest - 1e-6:
            cuts.append(place)
    return np.array([*cuts, breaks[-1]])
