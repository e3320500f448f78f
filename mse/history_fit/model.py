"""Put a problem's tables, years and data together as the arrays of the compiled model."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from mse.biology.changes import Environment
from mse.conditioning.length_likelihood import OUTLIER_SHARE, classes_of
from mse.core.data import AgeSample
from mse.core.length_samples import LengthSample, MeanLength
from mse.history_fit import layout as at
from mse.history_fit.cells import CohortCells
from mse.history_fit.posterior import Trajectory, history_at
from mse.history_fit.problem import HistoryProblem
from mse.simulation.data_sources import DataSource, source_of
from mse.utils.arrays import Floats
from mse.utils.errors import OptionError
from mse.utils.random_streams import Streams

# F is sampled as a departure from the F that keeps a power of the catch. It is the same posterior,
# along a straighter ridge. At a high F the whole catch would topple the stock, so the power falls.
# A change of gear is followed in full.
HALF_FOLLOWED_F = 0.8
# Priors on a series' error beyond its CV, and on its drift: the median, and the SD of the log.
EXTRA_ERROR = (0.05, 1.0)
IN_CONFLICT = [(0.15, 0.6), (0.15, 0.6)]
MOST_CLASSES = 50


class Source(NamedTuple):
    """One line of evidence. `kind` is as in `Results.fit`."""

    kind: str
    name: str


@attrs.frozen(eq=False)
class ReferenceHistory:
    """A history near the best one: F by year and fleet, and the rest if it is known yet."""

    f: Floats
    history: Trajectory | None = None

    def shares(self, rows: slice) -> Floats:
        """Return the fleets' shares of F in some of the years that had any."""
        summed = self.f[self.f.any(axis=1)][rows].sum(axis=0)
        return np.asarray(summed / summed.sum())


class HistoryModel:
    """The compiled model of a problem, about a reference history."""

    def __init__(self, problem: HistoryProblem, reference: ReferenceHistory) -> None:
        self.problem, self.reference, self.data = problem, reference, problem.observed.data
        self.fleets, self.years = problem.system.fishery.each, len(self.data.years) + 1
        self.shares, self.first_shares = (
            reference.shares(slice(-3, None)),
            reference.shares(slice(3)),
        )
        surveys = [k for k, e in problem.sources.items() if e.selectivity or e.catchability]
        self.cells = cells = CohortCells(problem, surveys)
        self._times: list[float] = []
        self._signals: dict[Hashable, list[tuple[int, int, int]]] = {}
        self._wanted: set[tuple[int, int]] = set()
        self._series: list[tuple[list[int], float, Floats]] = []
        self._samples: list[tuple[list[int], float, Floats]] = []
        self._variances: list[tuple[float, float]] = []
        self.sources: list[Source] = []
        spawns_at = problem.system.stock.ages.spawning_time
        cells.table("m", cells.natural())
        cells.table("spawning", cells.spawning(spawns_at))
        cells.table("exploitable", cells.available(self.shares.tolist(), 0.0, in_weight=True))
        for i in range(len(self.fleets)):
            cells.table(("killed", i), cells.caught(i, False) + cells.caught(i, True))
        every = range(self.years)
        self._signal("exploitable", [(at.JANUARY, at.EXPLOITABLE_TABLE, -1)], every)
        self._signal("spawning", [(self._view(spawns_at), at.SPAWNING_TABLE, -1)], every)
        self.landed_tables = [self._caught(i, False, True) for i in range(len(self.fleets))]
        self.catches = catches_of(problem)
        catch_signals = self._add_catches()
        self._add_indices()
        self._add_mean_weights()
        self._add_samples()
        self.biology = cells.biology(self._view(spawns_at))
        self.fishing, self.evidence = self._fishing(catch_signals), self._evidence()
        self.first_class = 1 + len(cells.keys) + len(self._variances)
        self.first_f = self.first_class + len(self.fishing.deviation_scales)
        self.size = self.first_f + int(self.fishing.f_parameter.max()) + 1

    def history(self, x: Floats, solve: bool = False, with_views: bool = False) -> Trajectory:
        """Return the history of some parameters. Its views are large, and seldom needed."""
        found = history_at(self.biology, self.fishing, self.evidence, x, solve)
        return found if with_views else found._replace(views=np.empty((0, 0, 0)))

    def _view(self, time: float) -> int:
        if time and time not in self._times:
            self._times.append(time)
        return at.FIRST_TIMED + self._times.index(time) if time else at.JANUARY

    def _signal(self, name: Hashable, parts: list[tuple[int, int, int]], rows: Any = ()) -> int:
        self._signals.setdefault(name, parts)
        signal = list(self._signals).index(name)
        self._wanted.update((signal, int(row)) for row in rows)
        return signal

    def _caught(self, fleet: int, discarded: bool, in_weight: bool) -> int:
        name = ("caught", fleet, discarded, in_weight)
        if name not in self.cells.tables:
            typical = self.reference.f[:-1].mean(axis=0)
            times = self.cells.within_year(self.problem.cohorts, typical, fleet, in_weight)
            self.cells.table(name, self.cells.caught(fleet, discarded, in_weight, times))
        return list(self.cells.tables).index(name)

    def _catch_signal(
        self, fleets: Sequence[int], discarded: bool, in_weight: bool, rows: Any = ()
    ) -> int:
        parts = [(at.MEAN, self._caught(i, discarded, in_weight), i) for i in fleets]
        return self._signal((tuple(fleets), discarded, in_weight), parts, rows)

    def _add_series(
        self,
        source: Source,
        rows: Any,
        values: Any,
        cvs: Any,
        signal: int,
        divisor: int = -1,
        q_slot: int = at.ONE,
        errors: Sequence[tuple[float, float]] = (),
        exponent: float = 1.0,
    ) -> None:
        spreads = [len(self._variances) + i if i < len(errors) else -1 for i in range(2)]
        self._variances += [(math.log(median), sd) for median, sd in errors]
        variances = np.broadcast_to(np.log1p(np.square(cvs)), len(rows))
        points = np.array([rows, np.log(values), variances], np.float64)
        self._series.append(([signal, divisor, q_slot, *spreads], exponent, points))
        self.sources.append(source)

    def _add_catches(self) -> list[int]:
        options, fleets, signals = self.problem.observed.options, range(len(self.fleets)), []
        for i, fleet in enumerate(self.fleets if self.data.fleets else self.fleets[:1]):
            own, rows = self.data.fleets.get(fleet.name), np.flatnonzero(self.catches[:, i] > 0)
            in_numbers = own.in_numbers if own else self.problem.system.fishery.counts_numbers
            signals.append(self._catch_signal([i] if own else fleets, False, not in_numbers, rows))
            source = Source("catch", fleet.name if own else "catch")
            self._add_series(source, rows, self.catches[rows, i], options.catch_cv, signals[-1])
            if own is None or not len(
                rows := np.flatnonzero((own.dead_discards > 0) & (self.catches[:-1, i] != 0))
            ):
                continue
            releases = (
                fleet.min_length
                or fleet.max_length
                or fleet.bag_limit is not None
                or fleet.bycatch_per_f
                or fleet.at_age
            )
            if not (fleet.release_mortality and releases):
                problem = "has dead discards in the files, but releases no fish that die."
                raise OptionError(
                    f"fleets.{fleet.name}", f"{problem} Give it release_mortality and a size limit."
                )
            signal = self._catch_signal([i], True, not own.discards_in_numbers, rows)
            self._add_series(
                Source("discards", fleet.name),
                rows,
                own.dead_discards[rows],
                options.discard_cv,
                signal,
                errors=[EXTRA_ERROR],
            )
        return signals * (len(self.fleets) // len(signals))

    def _stock_signal(self, name: str, source: DataSource, measures: str, rows: Any = ()) -> int:
        """Return the signal of an index or a survey."""
        cells, time, in_weight = self.cells, source.timing, measures == "weight"
        if measures == "spawning":
            terms = cells.spawning(time)
        elif source.selectivity:
            terms = cells.surveyed(name, time, in_weight)
        else:
            own = [float(each.name == source.fleet) for each in self.fleets]
            terms = cells.available(own if source.fleet else self.shares.tolist(), time, in_weight)
        identity = (measures, time, name if source.selectivity else source.fleet)
        return self._signal(identity, [(self._view(time), cells.table(identity, terms), -1)], rows)

    def _add_indices(self) -> None:
        problem, fishery = self.problem, self.problem.system.fishery
        every = [each for each in self.data.all_indices() if (each[1] > 0).any()]
        environment = Environment(problem.system.stock.changes, Streams(0, 0))
        for name, values, cvs in every:
            owner, source = source_of(name, problem.sources, fishery, by_name=False)
            rows = np.flatnonzero(values > 0)
            if len(rows) < 2 and not source.catchability:
                continue
            signal = self._stock_signal(owner, source, source.measures or "weight", rows)
            trend = [
                environment.conditions(y).catchability if source.fleet else 1
                for y in self.data.years[rows].tolist()
            ]
            self._add_series(
                Source("index", name),
                rows,
                values[rows] / trend,
                np.where(cvs[rows] > 0, cvs[rows], problem.observed.options.index_cv),
                signal,
                q_slot=self.cells.catchability_slot(owner) if source.catchability else -1,
                errors=self._index_errors(name, bool((cvs[rows] > 0).all())),
                exponent=problem.exponents.get(name, 1.0),
            )

    def _index_errors(self, name: str, has_cvs: bool) -> list[tuple[float, float]]:
        """Return the priors on what an index's errors are beyond its CVs."""
        problem, when = self.problem, self.problem.observed.options.extra_error
        if problem.drifting:
            return IN_CONFLICT
        is_needed = when == "needed" and (name in problem.scattered or not has_cvs)
        return [EXTRA_ERROR] * (is_needed or when == "always")

    def _sampled(self, name: str, from_catch: bool, in_weight: bool = False, rows: Any = ()) -> int:
        """Return the signal of the fish that a source samples."""
        fishery = self.problem.system.fishery
        owner, source = source_of(name, self.problem.sources, fishery)
        if source.selectivity or not from_catch:
            return self._stock_signal(owner, source, "weight" if in_weight else "numbers", rows)
        fleets = [fishery.position(source.fleet)] if source.fleet else range(len(self.fleets))
        if source.discards and not any(self.fleets[i].release_mortality for i in fleets):
            raise OptionError(
                f"data.sources.{owner}.discards", "needs a fleet that has a release_mortality."
            )
        return self._catch_signal(fleets, source.discards, in_weight, rows)

    def _add_mean_weights(self) -> None:
        for name in dict.fromkeys(each.source for each in self.data.mean_weights):
            own = [
                e
                for e in self.data.mean_weights
                if e.source == name and self.catches[e.year - self.data.years[0]].any()
            ]
            rows = [each.year - self.data.years[0] for each in own]
            cvs = [
                e.se / e.mean if e.se > 0 else self.problem.observed.options.mean_weight_cv
                for e in own
            ]
            means = np.array([each.mean for each in own]) / self.problem.weight_unit
            weight, numbers = (self._sampled(name, True, each, rows) for each in (True, False))
            self._add_series(
                Source("mean_weight", name), rows, means, cvs, weight, numbers, errors=[EXTRA_ERROR]
            )

    def _add_samples(self) -> None:
        most = self.problem.observed.options.effective_size
        every: list[tuple[int, str, Any]] = [(at.AGES, "ages", each) for each in self.data.ages]
        every += [(at.LENGTHS, "lengths", each) for each in self.data.lengths]
        every += [(at.MEAN_LENGTH, "mean_length", each) for each in self.data.mean_lengths]
        for kind, word, sample in every:
            if (source := Source(word, sample.source)) not in self.sources:
                self.sources.append(source)
            if kind == at.MEAN_LENGTH:
                size, classes = self._mean_length(sample, most)
            else:
                # A sample of unknown size is given the cap, which is small.
                size = float(np.fmin(sample.effective_size or sample.fish, most))
                lower, upper, shares = (
                    self._ages(sample) if kind == at.AGES else self._lengths(sample)
                )
                classes = np.array(
                    [
                        lower,
                        upper,
                        shares,
                        np.full(len(shares), OUTLIER_SHARE / max(len(shares), 20)),
                    ]
                )
            signal = self._sampled(sample.source, getattr(sample, "from_catch", True))
            row = [kind, sample.year - int(self.data.years[0]), signal, self.sources.index(source)]
            self._samples.append((row, size, classes))

    def _ages(self, sample: AgeSample) -> tuple[Floats, ...]:
        """Return the classes of a sample. The first and the last hold all the ages beyond them."""
        rows = np.clip(sample.ages - self.cells.first_age, 0, self.cells.ages - 1)
        counts = np.bincount(rows - rows[0], sample.counts)
        edges = np.r_[0, rows[0] + np.arange(1, len(counts)), self.cells.ages].astype(np.float64)
        return edges[:-1], edges[1:], counts / counts.sum()

    def _lengths(self, sample: LengthSample) -> tuple[Floats, ...]:
        lower, upper, shares = classes_of(sample)
        edges, rows = np.unique(
            np.column_stack([lower, upper]).round(9), axis=0, return_inverse=True
        )
        lower, upper = (np.clip(each / self.cells.width, 0, self.cells.classes) for each in edges.T)
        shares = np.bincount(rows.ravel(), shares).astype(np.float64)
        lower[0] *= not sample.open_below
        upper[-1] = self.cells.classes if sample.open_above else upper[-1]
        joined = np.arange(0, len(shares), math.ceil(len(shares) / MOST_CLASSES))
        return lower[joined], np.maximum.reduceat(upper, joined), np.add.reduceat(shares, joined)

    def _mean_length(self, mean: MeanLength, most: float) -> tuple[float, Floats]:
        system, width = self.problem.system, self.cells.width
        lc = self.data.life_history.lc or system.fishery.full_length(system.stock.life)
        # Lengths above lc fall off roughly exponentially, so their deviation is near their mean.
        spread = max(0.8 * (mean.mean - lc), width)
        variance = np.fmax(mean.se**2, spread**2 / np.fmin(mean.fish, most)) if most else math.inf
        return float(width**2 / variance), np.array(
            [[lc / width], [0.0], [mean.mean / width], [0.0]]
        )

    def _fishing(self, catch_signals: list[int]) -> at.HistoricalFishing:
        system, cells, fished = self.problem.system, self.cells, self.catches != 0
        numbers = (
            np.cumsum(fished if self.data.fleets else fished[:, 0]).reshape(self.years, -1) - 1
        )
        fished &= self.reference.f > 0
        years = range(system.first_year, system.first_managed_year + 1)
        # Die-offs by chance begin with management, and play no part here.
        environment = Environment(
            system.stock.changes, Streams(0, 0, first_managed_year=years.stop)
        )
        conditions = np.array(
            [(e.m, e.recruitment, e.survival) for e in map(environment.conditions, years)]
        ).T
        failed = np.isin(years, system.stock.recruitment.failure_years)
        self.failures = np.where(failed, system.stock.recruitment.failure_size, 1.0)
        conditions[1] *= self.failures
        scales = np.ones(cells.ages - 1 + self.years)
        if system.stock.ages.plus_group:  # many year classes, whose deviations partly cancel
            scales[0] = math.sqrt(math.tanh(system.m / 2))
        wanted = np.zeros((len(self._signals), self.years), np.int64)
        wanted[tuple(np.array(sorted(self._wanted)).T)] = 1
        total_f, near = self.reference.f.sum(axis=1, keepdims=True), self.reference.history
        is_followed = (self.catches > 0) & fished & (near is not None)
        gears = self.biology.blocks[:, at.FIRST_GEAR_BLOCK :][:, : len(self.fleets)]
        size = cells.ages * len(cells.class_shares)
        return at.HistoricalFishing(
            class_shares=cells.class_shares,
            f_parameter=np.where(fished, numbers, -1),
            f=np.ascontiguousarray(self.reference.f, np.float64),
            mean_numbers=near.views[at.MEAN] if near else np.ones((self.years, size)),
            landings=near.signals[catch_signals].T.copy() if near else np.ones(fished.shape),
            exploitable=near.tables[at.EXPLOITABLE_TABLE] if near else np.ones(size),
            log_biomass=np.log(near.signals[at.EXPLOITABLE_SIGNAL])
            if near
            else np.zeros(self.years),
            b0_per_spawner=near.b0 / near.unfished_spawning if near and gears.any() else 0.0,
            follows_biomass=np.where(is_followed, 1 / (1 + total_f / HALF_FOLLOWED_F), 0.0),
            catches=self.catches,
            catch_signal=np.array(catch_signals),
            first_shares=self.first_shares,
            max_f=float(system.fishery.max_f),
            conditions=np.ascontiguousarray(conditions),
            deviation_scales=scales,
            timing=np.array([cells.timing(each) for each in self._times]).reshape(
                -1, 1 + len(self.fleets)
            ),
            parts=np.array(
                [(i, *e) for i, each in enumerate(self._signals.values()) for e in each]
            ),
            wanted=wanted,
        )

    def _evidence(self, last_row: float = math.inf) -> at.FitData:
        series = [
            (row, power, points[:, (points[0] <= last_row) | (source.kind == "catch")])
            for (row, power, points), source in zip(self._series, self.sources, strict=False)
        ]
        samples = [each for each in self._samples if each[0][1] <= last_row]

        def starts(every: list[Any]) -> Any:
            return np.cumsum([0, *(each[2].shape[1] for each in every)])

        return at.FitData(
            series=np.array([each[0] for each in series]),
            series_rows=starts(series),
            exponents=np.array([each[1] for each in series], np.float64),
            points=np.ascontiguousarray(np.hstack([each[2] for each in series])),
            samples=np.array([each[0] for each in samples], np.int64).reshape(-1, 4),
            sample_rows=starts(samples),
            sample_sizes=np.array([each[1] for each in samples], np.float64),
            classes=np.ascontiguousarray(
                np.hstack([np.zeros((4, 0)), *(each[2] for each in samples)])
            ),
            sources=len(self.sources),
            priors=np.zeros((3, 4)),
            prior_grids=np.ones((3, 2)),
            variances=np.array(self._variances, np.float64).reshape(-1, 2),
        )

    def until(self, last_row: int) -> at.FitData:
        """Return the evidence with nothing but catches after a year of the history."""
        priors = {name: getattr(self.evidence, name) for name in ("priors", "prior_grids")}
        return self._evidence(last_row)._replace(**priors)


def catches_of(problem: HistoryProblem) -> Floats:
    """Return the landings by year and fleet, or their total for each. The last year has none.

    A fleet did not fish before its first record or after its last. A gap between them is NaN.
    """
    data, fleets = problem.observed.data, problem.system.fishery.each
    catches = np.array([data.fleets[e.name].catch if data.fleets else data.catch for e in fleets]).T
    known = np.isfinite(catches)
    within = np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1]
    return np.ascontiguousarray(np.vstack([np.where(within, catches, 0), np.zeros(len(fleets))]))


def first_model(problem: HistoryProblem) -> HistoryModel:
    """Return the model about a steady F, from which to look for a better reference."""
    catches, system = catches_of(problem), problem.system
    shares = (
        np.array(system.fishery.plan(1.0).f)
        if not problem.observed.data.fleets
        else 1 / catches.shape[1]
    )
    return HistoryModel(problem, ReferenceHistory((catches != 0) * shares * system.m / 2))
