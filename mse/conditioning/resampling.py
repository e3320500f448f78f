"""Histories by stock reduction, weighted by their fit and resampled (Rubin 1987)."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import attrs
import numpy as np
import scipy

from mse.conditioning.length_likelihood import LengthFit, LengthLikelihood
from mse.conditioning.observed_data import ObservedData
from mse.simulation.true_system import TrueSystem
from mse.utils.arrays import Floats, Ints
from mse.utils.random_streams import Streams

TOLERANCE = 0.001  # of each catch, and of the depletion
MOST_DOUBLINGS = 14


@attrs.frozen(eq=False, kw_only=True)
class Candidate:
    """`values` are those drawn. `biomass` is at the start of each year of the history.

    `fished` is what it would be if all areas were as dense as those where people fish.
    """

    draw: int
    values: Mapping[str, float]
    r0: float
    b0: float
    depletion: float
    biomass: Floats
    fished: Floats
    lengths: LengthFit


def solve(
    system: TrueSystem,
    streams: Streams,
    lengths: LengthLikelihood,
    draw: int,
    values: Mapping[str, float],
) -> Candidate | None:
    """Return the stock that fits a system's catches and depletion, or None if no size does.

    A stock twice the size under twice the catch is the same in every other way, so it is the
    catches that are scaled, on one population, and r0 follows.
    """
    assert system.observed is not None and system.history.depletion is not None
    catches, target, limit = (
        system.observed.catch,
        system.history.depletion,
        system.fishery.min_length,
    )
    start = system.start_history(system.stock, streams, system.history.initial_f or 0.0)

    @cache
    def excess(log_scale: float) -> float:
        population = start.copy()
        for catch in (catches * math.exp(log_scale)).tolist():
            population.advance(population.f_for_catch(catch, limit), limit)
        miss = system.depletion(population.advance(0.0, limit)) - target
        return miss if abs(miss) > TOLERANCE * target else 0.0  # which ends the search

    curves = system.baseline
    removable = max(1 - target, 0.05) * (curves.b0 + 1.3 * curves.msy * len(catches))
    log_scale = _root(excess, math.log(removable / catches.sum()))
    if log_scale is None or excess(log_scale) != 0:
        return None
    scale, population, biomass, at_length = math.exp(log_scale), start.copy(), [], {}
    for year, catch in zip(system.observed.years.tolist(), (catches * scale).tolist(), strict=True):
        outcome = population.advance(population.f_for_catch(catch, limit), limit)
        if outcome.catch < catch * (1 - TOLERANCE):
            return None
        fished = outcome.areas.where_fished(np.ones(1)) if outcome.areas else outcome.biomass
        biomass.append((outcome.biomass, fished))
        if year in lengths.years:
            at_length[year] = (population.catch_at_length(), population.exploitable_at_length())
    lc = system.observed.life_history.lc or system.fishery.full_length(system.stock.life)
    return Candidate(
        draw=draw,
        values=values,
        r0=system.stock.recruitment.r0 / scale,
        b0=curves.b0 / scale,
        depletion=target,
        biomass=np.array(biomass)[:, 0] / scale,
        fished=np.array(biomass)[:, 1] / scale,
        lengths=lengths.fit(at_length, population.grid, lc),
    )


def _root(falling: Callable[[float], float], guess: float) -> float | None:
    step = math.log(1.3) * (1 if falling(guess) > 0 else -1)
    for _ in range(MOST_DOUBLINGS):
        if falling(guess) * falling(guess + step) <= 0:
            return float(scipy.optimize.brentq(falling, guess, guess + step, xtol=1e-7))
        guess, step = guess + step, math.copysign(math.log(2), step)
    return None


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
    candidates: Sequence[Candidate], observed: ObservedData, monitoring: object
) -> Iterator[IndexFit]:
    """Yield each index with its best catchability for each candidate. Errors are lognormal.

    `monitoring` continues the main index, and says how it follows biomass and what indices cover.
    """
    data, usual = observed.data, observed.options.index_cv
    index_of: IndexOf | None = getattr(monitoring, "index_of", None)
    covers_all = getattr(monitoring, "covers", "fished") == "all"
    stocks = [(each.biomass if covers_all else each.fished, each.b0) for each in candidates]
    for position, (name, series, cvs) in enumerate(data.all_indices()):
        rows = np.flatnonzero(series > 0)
        if len(rows) < 2:
            continue
        cv = cvs[rows]
        variance = np.log1p(np.where(cv > 0, cv, usual) ** 2)
        response = index_of if position == 0 else None
        shape = np.array([response(*each) if response else each[0] for each in stocks])[:, rows]
        log_q = np.average(np.log(series[rows] / shape), axis=1, weights=1 / variance)
        yield IndexFit(name, rows, series[rows], np.sqrt(variance), shape * np.exp(log_q)[:, None])


def weights_of(candidates: Sequence[Candidate], indices: Sequence[IndexFit]) -> Floats:
    """Return each candidate's share of the likelihood."""
    log_likelihood = np.array([each.lengths.log_likelihood for each in candidates])
    for index in indices:
        log_likelihood -= (index.residuals**2).sum(axis=1) / 2
    weights = np.exp(log_likelihood - log_likelihood.max())
    return np.asarray(weights / weights.sum())


def effective_sample_size(weights: Floats) -> float:
    """Return the effective sample size of weighted draws (Kish 1965)."""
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


FEW_DRAWS = 50


POOR_FIT = 1.5  # the index's scatter about the kept histories, over what its CV allows


LEVELS = (0.05, 0.5, 0.95)


@attrs.frozen(eq=False)
class WeightedCandidates:
    """One case's candidates, with their weights."""

    observed: ObservedData
    candidates: list[Candidate]
    indices: list[IndexFit]
    weights: Floats

    def warnings(self) -> Iterator[tuple[str, float, str]]:
        """Yield reasons to doubt the histories that were kept: the kind, how bad, and the words."""
        tried, sample_size = self.observed.options.draws, effective_sample_size(self.weights)
        if sample_size < FEW_DRAWS:
            words = (
                f"Few draws could explain the data: {len(self.candidates):,} of {tried:,} took the "
                "catches, but weighted by their fit their effective sample size is "
                f"{sample_size:.0f}. Replicates repeat these few histories, and errors count "
                "only those. Raise data.draws, or check the life history, the gear and "
                "the range of depletion."
            )
            yield "", -sample_size, words
        for index in self.indices:
            scatter = math.sqrt(self.weights @ (index.residuals**2).mean(axis=1))
            if scatter > POOR_FIT:
                words = (
                    f'"{index.name}" scatters {scatter:.1f} times as widely about the kept '
                    "histories as its CV allows. Raise its CV, or look for a wrong assumption."
                )
                yield index.name, scatter, words

    def candidate_rows(self) -> Iterator[dict[str, Any]]:
        """Yield each value of each candidate, with its weight."""
        for each, weight in zip(self.candidates, self.weights.tolist(), strict=True):
            values = {**each.values, "b0": each.b0, "fishery.history.depletion": each.depletion}
            for key, value in values.items():
                yield {"draw": each.draw, "weight": weight, "key": key, "value": value}

    def fit_rows(self) -> Iterator[dict[str, Any]]:
        """Yield each observation beside the kept histories' range. `at` is a year or a length."""
        data, lengths = self.observed.data, LengthLikelihood(self.observed)
        depletion = [each.biomass / each.b0 for each in self.candidates]
        series: list[tuple[str, str, Any, Any, Any]] = [
            ("catch", "catch", data.years, data.catch, [data.catch] * len(self.candidates)),
            ("depletion", "depletion", data.years, np.full(len(data.years), math.nan), depletion),
            *(("index", i.name, data.years[i.rows], i.observed, i.expected) for i in self.indices),
        ]
        if lengths.years:
            means = [each.lengths.means for each in self.candidates]
            series.append(
                ("mean_length", "mean_length", lengths.years, lengths.observed.means, means)
            )
        if data.lengths:
            middles = (lengths.edges[1:] + lengths.edges[:-1]) / 2
            shares = [each.lengths.shares for each in self.candidates]
            series.append(("lengths", "lengths", middles, lengths.observed.shares, shares))
        for kind, name, at, observed, expected in series:
            ranges = np.quantile(expected, LEVELS, 0, weights=self.weights, method="inverted_cdf")
            for row in zip(map(float, at), observed, *ranges, strict=True):
                names = ("at", "observed", "low", "median", "high")
                yield {"kind": kind, "series": name} | dict(zip(names, row, strict=True))
