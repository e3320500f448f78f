"""Weigh candidate histories by their fit, and resample them (Rubin 1987)."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from mse.arrays import Floats, Ints
from mse.conditioning.candidates import Candidate
from mse.conditioning.observed import Observed

# What an index reads, to scale, for each biomass of a stock with an unfished biomass.
IndexOf = Callable[[Floats, float], Floats]


class IndexFit(NamedTuple):
    """One index: the rows of the history that it has, and what each candidate expects of them."""

    name: str
    rows: Ints
    observed: Floats
    sigma: Floats
    expected: Floats

    @property
    def residuals(self) -> Floats:
        """Return each candidate's log residuals, in standard deviations."""
        return np.asarray(np.log(self.observed / self.expected) / self.sigma)


def index_fits(
    candidates: Sequence[Candidate], observed: Observed, index_of: IndexOf | None
) -> Iterator[IndexFit]:
    """Yield each index with its best catchability for each candidate. Errors are lognormal."""
    data, usual = observed.data, observed.options.index_cv
    for position, (name, series) in enumerate([("index", data.index), *data.other_indices.items()]):
        rows = np.flatnonzero(series > 0)
        if len(rows) < 2:
            continue
        cv = np.full(len(rows), usual) if position else data.index_cv[rows]
        variance = np.log1p(np.where(cv > 0, cv, usual) ** 2)
        bent = index_of if position == 0 else None
        shape = np.array([bent(c.biomass, c.b0) if bent else c.biomass for c in candidates])[
            :, rows
        ]
        log_q = np.average(np.log(series[rows] / shape), axis=1, weights=1 / variance)
        yield IndexFit(name, rows, series[rows], np.sqrt(variance), shape * np.exp(log_q)[:, None])


def weights_of(candidates: Sequence[Candidate], indices: Sequence[IndexFit]) -> Floats:
    """Return each candidate's share of the likelihood."""
    log_likelihood = np.array([each.lengths.log_likelihood for each in candidates])
    for index in indices:
        log_likelihood -= (index.residuals**2).sum(axis=1) / 2
    weights = np.exp(log_likelihood - log_likelihood.max())
    return np.asarray(weights / weights.sum())


def effective_number(weights: Floats) -> float:
    """Return the number of equally likely draws that weighted ones are worth (Kish 1965)."""
    return float(weights.sum() ** 2 / (weights @ weights))


@attrs.frozen(eq=False)
class Posterior:
    """What a worker needs to pick a replicate's history."""

    draws: Ints
    r0: Floats
    cumulative: Floats

    @classmethod
    def of(cls, candidates: Sequence[Candidate], weights: Floats) -> "Posterior":
        # In order of depletion, so that a replicate gets much the same one in every case.
        order = np.argsort([each.depletion for each in candidates], kind="stable")
        draws, r0 = np.array([c.draw for c in candidates]), np.array([c.r0 for c in candidates])
        return cls(draws[order], r0[order], np.cumsum(weights[order]))

    def pick(self, share: float) -> tuple[int, float]:
        """Return the draw at a quantile, and its r0."""
        row = np.searchsorted(self.cumulative, share * self.cumulative[-1], side="right")
        return int(self.draws[row]), float(self.r0[row])
