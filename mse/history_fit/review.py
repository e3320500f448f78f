"""What a reviewer asks of a fit: residuals, a profile by source, and a retrospective analysis."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import attrs
import numpy as np
from scipy.stats import chi2

from mse.history_fit import layout as at
from mse.history_fit.model import HistoryModel, Source
from mse.history_fit.posterior import Trajectory
from mse.history_fit.priors import size_range
from mse.history_fit.problem import HistoryProblem
from mse.history_fit.sampling import Mode, climb
from mse.utils.arrays import Floats
from mse.utils.formatting import listed

LEVELS = (0.05, 0.5, 0.95)
PEELS = 5
POOR_FIT = 1.5  # a series' scatter about the fit, over what its CV allows
BELIED = 2.0  # the same, beyond which an index's extra error is estimated
CHANCE = 0.002  # of so large a disagreement between two indices, beyond which they conflict
CLEAR_LOSS = 2.0  # of log-likelihood: about the edge of a 95% interval
# Mohn's rho beyond this is a concern for a long-lived stock (Hurtado-Ferro et al. 2015).
MOST_RHO = 0.2
DRAWN_CLASSES = 40

Row = dict[str, Any]
_WORDS = {"discards": "dead discards", "mean_weight": "mean weights", "mean_length": "mean lengths"}


def rows(
    kind: str,
    series: str,
    places: Any,
    draws: Any,
    observed: Any = math.nan,
    residuals: Any = math.nan,
) -> list[Row]:
    """Return rows of `Results.fit`.

    `draws` has a row for each draw, and a column for each place.
    """
    ranges: Any = (
        np.quantile(np.reshape(draws, (-1, len(places))), LEVELS, axis=0)
        if len(places)
        else [[]] * 3
    )
    columns = np.broadcast_arrays(np.asarray(places, np.float64), observed, *ranges, residuals)
    names = ("at", "observed", "low", "median", "high", "residual")
    return [
        {"kind": kind, "series": series} | dict(zip(names, map(float, row), strict=True))
        for row in zip(*columns, strict=True)
    ]


def label(source: Source) -> str:
    """Return a source in words."""
    what = _WORDS.get(source.kind, source.kind)
    return (
        what
        if source.name in ("catch", "index", "lengths", "ages", "weights")
        else f'{what} "{source.name}"'
    )


@attrs.frozen(eq=False)
class Series:
    """One series beside the median history."""

    source: Source
    years: Floats
    misfit: Floats
    variances: Floats

    @property
    def scatter(self) -> float:
        """Return the root mean square of the residuals, in the series' own errors."""
        return float(np.sqrt(np.mean(self.misfit**2 / self.variances)))


def fit_to_series(
    model: HistoryModel, histories: Sequence[Trajectory]
) -> tuple[list[Row], list[Series]]:
    """Return each point beside the range of the histories."""
    evidence, predicted, found, series = (
        model.evidence,
        np.array([e.series for e in histories]),
        [],
        [],
    )
    for number, source in enumerate(model.sources[: len(evidence.series)]):
        own = slice(*evidence.series_rows[number : number + 2])
        years, seen, variances = evidence.points[:, own]
        years, misfit = years + model.data.years[0], seen - np.median(predicted[:, own], axis=0)
        unit = model.problem.weight_unit if source.kind == "mean_weight" else 1
        found += rows(
            *source,
            years,
            unit * np.exp(predicted[:, own]),
            unit * np.exp(seen),
            misfit / np.sqrt(variances),
        )
        series += [Series(source, years, misfit, variances)] * bool(len(years))
    return found, series


def fit_to_samples(model: HistoryModel, histories: Sequence[Trajectory]) -> Iterator[Row]:
    """Yield each source's mean by year, and its composition over all years."""
    evidence, predicted = model.evidence, np.array([each.shares for each in histories])
    for number in np.unique(evidence.samples[:, 3]).tolist():
        kind, name = model.sources[number]
        unit, start = (1, model.cells.first_age) if kind == "ages" else (model.cells.width, 0)
        every, means = np.flatnonzero(evidence.samples[:, 3] == number), []
        spans = [np.arange(*evidence.sample_rows[each : each + 2]) for each in every]
        lower, upper, seen, _ = evidence.classes
        middles = start + unit * (lower + upper) / 2
        for sample, own in zip(every, spans, strict=True):
            year, size = (
                evidence.samples[sample, 1] + model.data.years[0],
                evidence.sample_sizes[sample],
            )
            if kind == "mean_length":
                residual = (seen[own] - np.median(predicted[:, own])) * size**0.5
                means += rows(
                    kind, name, [year], unit * predicted[:, own], unit * seen[own], residual
                )
                continue
            # An open class is drawn as wide as its neighbour.
            if len(own) > 2:
                half = unit * (upper[own[1]] - lower[own[1]]) / 2
                middles[own[0]], middles[own[-1]] = (
                    start + unit * upper[own[0]] - half,
                    start + unit * lower[own[-1]] + half,
                )
            middles[own] -= 0.5 * (kind == "ages")
            shares = predicted[:, own] / np.maximum(
                predicted[:, own].sum(axis=1, keepdims=True), 1e-300
            )
            mean, expected = seen[own] @ middles[own], shares @ middles[own]
            spread = (
                math.sqrt(shares.mean(axis=0) @ (middles[own] - expected.mean()) ** 2) or math.nan
            )
            residual = (mean - np.median(expected)) * size**0.5 / spread
            means += rows(
                "mean_age" if kind == "ages" else "mean_length",
                name,
                [year],
                expected,
                mean,
                residual,
            )
        yield from means
        if kind != "mean_length":
            pooled = np.concatenate(spans)
            places, bins = np.unique(middles[pooled].round(6), return_inverse=True)
            if len(places) > DRAWN_CLASSES:
                edges = np.linspace(places[0], places[-1], DRAWN_CLASSES // 2 + 1)
                places, bins = (
                    (edges[1:] + edges[:-1]) / 2,
                    np.digitize(middles[pooled], edges[1:-1]),
                )
            into = np.eye(len(places))[bins] / len(spans)
            yield from rows(kind, name, places, predicted[:, pooled] @ into, seen[pooled] @ into)


@attrs.frozen(eq=False)
class Profile:
    """Each source's loss of log-likelihood as B0 is held at `sizes`, and all else refitted."""

    sizes: Floats
    losses: dict[str, Floats]

    def rows(self) -> list[Row]:
        """Return them as rows of `Results.fit`."""
        return [
            row
            for name, each in self.losses.items()
            for row in rows("profile", name, self.sizes, each)
        ]

    def warnings(self) -> Iterator[str]:
        """Yield the sources that each rule out the size which another prefers."""
        data = {name: each for name, each in self.losses.items() if name not in ("priors", "all")}
        pairs = [
            (a, b) if data[a].argmin() < data[b].argmin() else (b, a)
            for a, b in combinations(data, 2)
            if min(data[a][data[b].argmin()], data[b][data[a].argmin()]) > CLEAR_LOSS
        ]
        if pairs:
            smaller, larger = (
                listed(list(dict.fromkeys(each)), most=4) for each in zip(*pairs, strict=True)
            )
            yield (
                f"The sources conflict on the stock's size: smaller by the {smaller}, and larger "
                f"by the {larger}. The fit is a compromise. Try each in a scenario of its own."
            )


def profile(mode: Mode, log_b0: Floats) -> Profile:
    """Return the profile over the sizes that the posterior allows, and a little beyond."""
    model, reach = mode.model, max(2.5 * float(log_b0.std()), 0.1)
    # Columns of the inverse Hessian say how the others best follow ln B0.
    follows = mode.axes.T @ mode.axes[:, 0] / (mode.axes[:, 0] @ mode.axes[:, 0])
    others = mode.axes - np.outer(mode.axes[:, 0], follows)
    found = {0.0: mode.x}
    for direction in (-1, 1):
        x = mode.x
        for step in range(1, 5):
            guess = x + follows * direction * reach / 4
            x = x + np.eye(len(x))[0] * direction * reach / 4
            x = climb(
                model,
                max(
                    (x, guess),
                    key=lambda e: np.nan_to_num(model.history(e).by_source.sum(), nan=-math.inf),
                ),
                others,
                steps=60,
            )
            found[direction * step * reach / 4] = x
    histories = [model.history(found[each]) for each in sorted(found)]
    totals = np.array([each.by_source for each in histories])
    usable = (totals.sum(axis=1) > np.nanmax(totals.sum(axis=1)) - 15) & (
        mode.x[0] + np.array(sorted(found)) < size_range(model)[1]
    )
    usable[4] = True
    sums: dict[str, Any] = {}
    for name, column in zip([*map(label, model.sources), "priors"], totals[usable].T, strict=True):
        name = "priors" if name.startswith("catch") else name
        sums[name] = sums.get(name, 0) + column
    sums["all"] = totals[usable].sum(axis=1)
    return Profile(
        np.array([each.b0 for each in histories])[usable],
        {k: v.max() - v for k, v in sums.items()},
    )


def retrospective(mode: Mode) -> tuple[list[Row], list[str]]:
    """Return the best history's spawning biomass as each of the last years' data are left out."""
    model, x, found, changes = mode.model, mode.x, [], []
    years, whole = model.data.years, model.history(mode.x).signals[at.SPAWNING_SIGNAL]
    if all(each.kind == "catch" for each in model.sources) or len(years) < 2 * PEELS:
        return [], []
    for last in range(len(years) - 1, len(years) - 2 - PEELS, -1):
        x = climb(model, x, mode.axes, model.until(last), steps=100)
        spawning = model.history(x).signals[at.SPAWNING_SIGNAL, : last + 1]
        found += rows("retrospective", str(years[last]), years[: last + 1], spawning)
        changes.append(spawning[-1] / whole[last] - 1)
    rho = float(np.mean(changes[1:]))
    words = (
        "With each year of new data, the fit has revised spawning biomass "
        f"{'down' if rho > 0 else 'up'} (Mohn's rho is {rho:.2f}). It may do so again."
    )
    return found + rows("diagnostic", "mohns_rho", [0], rho), [words] * (abs(rho) > MOST_RHO)


def disagreements(series: Sequence[Series]) -> list[str]:
    """Return the pairs of indices whose trends differ, over shared years, by more than chance."""
    pairs = []
    for first, second in combinations([each for each in series if each.source.kind == "index"], 2):
        shared, i, j = np.intersect1d(first.years, second.years, return_indices=True)
        if len(shared) < 4:
            continue
        gaps = first.misfit[i] - second.misfit[j]
        weights = 1 / (first.variances[i] + second.variances[j])
        gaps, years = (each - np.average(each, weights=weights) for each in (gaps, shared))
        trend, spare = (weights @ (gaps * years)) ** 2 / (weights @ years**2), len(years) - 2
        # Scatter beyond the CVs makes a difference in trend less sure.
        scatter = max(float(weights @ gaps**2 - trend) / spare, 1.0)
        if chi2.sf(trend / scatter, 1) < CHANCE:
            pairs.append(f'"{first.source.name}" with "{second.source.name}"')
    return pairs


def with_doubts(mode: Mode) -> HistoryProblem:
    """Return a mode's problem, with more error for the indices that its best history belies."""
    problem = mode.model.problem
    _, series = fit_to_series(mode.model, [mode.model.history(mode.x)])
    scattered = {e.source.name for e in series if e.source.kind == "index" and e.scatter > BELIED}
    drifting = bool(disagreements(series))
    if problem.observed.options.extra_error == "never" or not (scattered or drifting):
        return problem
    return attrs.evolve(problem, scattered=frozenset(scattered), drifting=drifting)


def misfits(problem: HistoryProblem, series: Sequence[Series]) -> Iterator[str]:
    """Yield the series that the histories cannot follow, and the indices that disagree."""
    poor = [f"{label(e.source)} {e.scatter:.1f}" for e in series if e.scatter > POOR_FIT]
    if poor:
        is_allowed = problem.drifting or problem.observed.options.extra_error == "always"
        yield (
            f"Some data scatter about the fit more than their CVs allow: {listed(poor)} times as "
            "widely. Look for a wrong assumption"
            + ("." if is_allowed else ', or try data.extra_error = "always".')
        )
    if pairs := disagreements(series):
        yield (
            "The indices conflict in trend, over the years that they share: "
            f"{listed(pairs, most=4)}. "
            + "Each is allowed to drift from the stock, which widens the answer. "
            * problem.drifting
            + "Try each in a scenario of its own."
        )
