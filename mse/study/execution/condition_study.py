"""Condition a study on its data: solve the candidates, weigh them, and describe the fit."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from mse.arrays import Floats
from mse.conditioning.candidates import Candidate, solve
from mse.conditioning.lengths import Lengths
from mse.conditioning.observed import Observed
from mse.conditioning.posterior import IndexFit, Posterior, effective_number, index_fits, weights_of
from mse.errors import InputError
from mse.study.cases import case_label

if TYPE_CHECKING:
    from mse.study.study import Study

FEW_DRAWS = 50
POOR_FIT = 1.5  # the index's scatter about the kept histories, over what its CV allows
LEVELS = (0.05, 0.5, 0.95)


@attrs.frozen(eq=False)
class Solved:
    """Some draws' candidates, by pool. The draws are called replicates, as in any block of work."""

    replicates: tuple[int, ...]
    pools: dict[str, list[Candidate]]


def _pool_of(study: "Study", case: int) -> str:
    """Return a name that cases share if they differ only in what happens under management."""
    assert study.observed is not None
    table, last = study.plans[case].world.table, int(study.observed.data.years[-1])
    stock, fishery = dict(table["stock"]), dict(table["fishery"])
    fishery.pop("effort_creep", None)
    failures = [each for each in stock.pop("failure_years", None) or () if each <= last]
    if not (failures or stock.get("failure_probability")):
        stock.pop("failure_size", None)
    kind = study.plans[case].yardsticks.depletion
    return json.dumps([stock, failures, fishery, table["operating_model"], kind], sort_keys=True)


def unsolved(study: "Study") -> dict[str, int]:
    """Return one case of each pool whose candidates are still to be solved."""
    names = {_pool_of(study, case): case for case in reversed(range(len(study.plans)))}
    return {name: case for name, case in names.items() if name not in study.pools}


def solve_block(study: "Study", draws: Iterable[int], cases: dict[str, int]) -> Solved:
    """Solve some draws, for one case of each pool."""
    assert study.observed is not None
    draws, lengths = tuple(draws), _lengths(study.observed)
    pools: dict[str, list[Candidate]] = {name: [] for name in cases}
    for draw in draws:
        for name, case in cases.items():
            world, values = study.candidate(case, draw)
            if found := solve(world, study.streams(0, draw), lengths, draw, values):
                pools[name].append(found)
    return Solved(draws, pools)


def _lengths(observed: Observed) -> Lengths:
    return Lengths(observed.data, observed.options.effective_size)


@attrs.frozen(eq=False)
class Weighed:
    """One case's candidates, with their weights."""

    observed: Observed
    candidates: list[Candidate]
    indices: list[IndexFit]
    weights: Floats

    def warnings(self) -> Iterator[tuple[str, float, str]]:
        """Yield reasons to doubt the histories that were kept: the kind, how bad, and the words."""
        tried, worth = self.observed.options.draws, effective_number(self.weights)
        if worth < FEW_DRAWS:
            words = (
                f"Few draws could explain the data: {len(self.candidates):,} of {tried:,} took the "
                f"catches, but weighted by their fit their effective number is {worth:.0f}. "
                "Replicates repeat these few histories, so risks are less sure than their errors "
                "say. Raise data.draws, or check the life history, the gear and the range of "
                "depletion."
            )
            yield "", -worth, words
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
        data, lengths = self.observed.data, _lengths(self.observed)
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


def condition(study: "Study", spread: Callable[[range, dict[str, int]], Iterable[Solved]]) -> None:
    """Give a study its posteriors. `spread` runs `solve_block` over the draws, wherever it can."""
    assert study.observed is not None
    if cases := unsolved(study):
        solved = list(spread(range(1, study.observed.options.draws + 1), cases))
        for name in cases:
            found = (each for block in solved for each in block.pools[name])
            study.pools[name] = sorted(found, key=lambda each: each.draw)
    every = (weighed(study, case) for case in range(len(study.plans)))
    study.posteriors = [Posterior.of(each.candidates, each.weights) for each in every]
    study.check_histories()


def weighed(study: "Study", case: int) -> Weighed:
    """Return a case's candidates, weighed with the case's own kind of index."""
    assert study.observed is not None
    candidates, labels = study.pools[_pool_of(study, case)], study.plans[case].labels
    if not candidates:
        raise InputError(
            f"{study.scenario.source}: none of the {study.observed.options.draws:,} draws can take "
            f"the catches and end at its depletion{f' ({case_label(labels)})' if labels else ''}. "
            "Widen fishery.history.depletion, raise fishery.max_f, or check the life history."
        )
    indices = list(index_fits(candidates, study.observed, study.index_of(case)))
    return Weighed(study.observed, candidates, indices, weights_of(candidates, indices))
