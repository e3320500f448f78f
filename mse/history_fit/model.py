"""Put a problem's tables, years and data together as the arrays of the compiled model.

`layout` explains the words. A `row` is a year of the history, counted from 0.
"""

import math
import sys
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mse.biology.changes import Environment
from mse.biology.fishery import Fleet
from mse.conditioning.length_likelihood import OUTLIER_SHARE, classes_of
from mse.core.data import AgeSample
from mse.core.length_samples import LengthSample, MeanLength
from mse.history_fit import layout as at
from mse.history_fit.cells import WHOLE_YEAR, CohortCells
from mse.history_fit.posterior import Trajectory, history_at, without_dispatch
from mse.history_fit.problem import HistoryProblem
from mse.history_fit.slots import TimeBlock, ValueSlots
from mse.simulation.data_sources import DataSource, source_of
from mse.utils.arrays import Bools, Floats, Ints
from mse.utils.errors import OptionError
from mse.utils.random_streams import Streams

# F is sampled as a departure from the F that keeps a power of the catch. It is the same posterior,
# along a straighter ridge. At a high F the whole catch would topple the stock, so the power falls,
# to a half at this F. A change of gear is followed in full.
HALF_FOLLOWED_F = 0.8
MOST_CLASSES = 50  # in a sample of lengths; neighbours are joined beyond this
SHARE_YEARS = 3  # at each end of the history, from which the fleets' shares of F are taken


class ErrorPrior(NamedTuple):
    """A lognormal prior on the size of an error beyond a series' CVs."""

    median: float
    log_sd: float


EXTRA_ERROR = ErrorPrior(0.05, 1.0)
IN_CONFLICT = ErrorPrior(0.15, 0.6)  # on both the extra error and the drift


class Source(NamedTuple):
    """One series, or one set of samples. `kind` is as in `Results.fit`."""

    kind: str
    name: str


class _Part(NamedTuple):
    view: int
    table: int
    fleet: int = at.NONE
    start: int = 0
    stop: int = sys.maxsize


class _SeriesFields(NamedTuple):
    """The fields of a `SERIES`, with its points."""

    source: Source
    signal: int
    divisor: int
    q_slot: int
    extra_error: int
    drift: int
    exponent: float
    points: at.Records


class _SampleFields(NamedTuple):
    """The fields of a `SAMPLE`, with its classes."""

    kind: int
    year: int
    signal: int
    source: int
    size: float
    classes: at.Records


@attrs.frozen(eq=False)
class ReferenceHistory:
    """A history near the best one: F by year and fleet, and the rest if it is known yet."""

    f: Floats
    history: Trajectory | None = None

    def shares(self, rows: slice) -> Floats:
        """Return the fleets' shares of F in some of the years that had any."""
        f = self.f[:-1]  # the last year is the first managed one
        summed = f[f.any(axis=1)][rows].sum(axis=0)
        return np.asarray(summed / summed.sum())


class HistoryModel:
    """The compiled model of a problem, about a reference history.

    `biology`, `fishing` and `evidence` are the arguments of `history_at`. Its parameters number
    `size`, and those of the year classes and of F start at `first_class` and `first_f`. `shares`
    and `first_shares` are the fleets' shares of F at the end and at the start of the history.
    """

    def __init__(self, problem: HistoryProblem, reference: ReferenceHistory) -> None:
        self.problem = problem
        self.reference = reference
        self.data = problem.observed.data
        self.fleets = problem.system.fishery.all_fleets
        self.years = len(self.data.years) + 1
        self.shares = reference.shares(slice(-SHARE_YEARS, None))
        self.first_shares = reference.shares(slice(SHARE_YEARS))
        self.catches = catches_of(problem)
        surveys = [
            name
            for name, source in sorted(problem.sources.items())  # so that their order is immaterial
            if source.selectivity or source.catchability
        ]
        self.slots = ValueSlots(problem, surveys)
        self.cells = CohortCells(problem, self.slots)

        self.sources: list[Source] = []
        self._view_spans: list[tuple[float, float]] = []  # the start and the end of each timed view
        self._killers: list[
            tuple[TimeBlock, range]
        ] = []  # of each table of deaths, with its period
        self._corrections: dict[tuple[TimeBlock, bool], Floats] = {}
        self._signals: dict[Hashable, list[_Part]] = {}
        self._wanted: set[tuple[int, int]] = set()
        self._series: list[_SeriesFields] = []
        self._samples: list[_SampleFields] = []
        self._error_priors: list[ErrorPrior] = []

        spawning_view = self._view(problem.system.stock.ages.spawning_time)
        self._add_first_tables_and_signals(spawning_view)
        landed = self._catch_parts(range(len(self.fleets)), discarded=False, in_weight=True)
        landed_today = [(at.NONE, *part) for part in landed if part.stop == self.years]
        self.landed_parts = np.array(landed_today, at.PART)
        self.has_catches = problem.observed.has_catches
        if self.has_catches:
            catch_signals = self._add_catches()
        else:
            catch_signals = [at.EXPLOITABLE_SIGNAL] * len(self.fleets)  # which no F follows
            self._add_effort()
        self._add_indices()
        self._add_mean_weights()
        self._add_samples()

        recruitment = problem.system.stock.recruitment
        has_failed = np.isin(self._calendar_years(), recruitment.failure_years)
        self.failures = np.where(has_failed, recruitment.failure_size, 1.0)
        self.biology = self.cells.biology(spawning_view)
        self.fishing = self._fishing(catch_signals)
        self.evidence = self._evidence()
        self.first_class = 1 + len(self.slots.prior_keys) + len(self._error_priors)
        self.first_f = self.first_class + len(self.fishing.deviation_scales)
        self.size = self.first_f + int(self.fishing.f_parameter.max()) + 1
        self._history_at: Callable[..., Trajectory] = history_at

    def history(self, x: Floats, solve: bool = False, with_views: bool = False) -> Trajectory:
        """Return the history of some parameters. Its views are large, and seldom needed."""
        x = np.ascontiguousarray(x, np.float64)
        history = self._history_at(self.biology, self.fishing, self.evidence, x, solve)
        if self._history_at is history_at:
            self._history_at = without_dispatch(history_at)
        if with_views:
            return history
        return history._replace(views=np.empty((0, 0, 0)))

    def until(self, last_row: int) -> at.FitData:
        """Return the evidence with nothing but catches after a year of the history."""
        return self._evidence(last_row)._replace(
            priors=self.evidence.priors, prior_grids=self.evidence.prior_grids
        )

    @property
    def has_only_catches(self) -> bool:
        """Say whether there are no data but the landings."""
        return all(source.kind == "catch" for source in self.sources)

    # Views, tables and signals. Each is added when it is first asked for.

    def _add_first_tables_and_signals(self, spawning_view: int) -> None:
        """Add those that the population itself needs, in the order that `layout` numbers them."""
        cells = self.cells
        cells.table("m", cells.natural_mortality())
        cells.table("spawning", cells.spawning(self.problem.system.stock.ages.spawning_time))
        cells.table("exploitable", cells.available(self.shares.tolist(), 0.0, in_weight=True))
        for time_block in self._time_blocks(range(len(self.fleets))):
            for period in cells.periods:
                killed = cells.caught(time_block, period, discarded=False)
                killed += cells.caught(time_block, period, discarded=True)
                if killed:
                    cells.table(("killed", time_block, period), killed)
                    self._killers.append((time_block, period))
        self._signal("exploitable", [_Part(at.JANUARY, at.EXPLOITABLE_TABLE)], range(self.years))
        self._signal("spawning", [_Part(spawning_view, at.SPAWNING_TABLE)], range(self.years))

    def _time_blocks(self, fleets: Iterable[int]) -> list[TimeBlock]:
        return [time_block for fleet in fleets for time_block in self.slots.time_blocks[fleet]]

    def _view(self, time: float) -> int:
        """Return the number of the view at a time of the year."""
        if time == 0:
            return at.JANUARY
        return self._timed_view(time, time)

    def _view_over(self, period: range) -> int:
        """Return the number of the view that is the mean over a period."""
        if period == WHOLE_YEAR:
            return at.MEAN
        return self._timed_view(period.start / 12, period.stop / 12)

    def _timed_view(self, start: float, end: float) -> int:
        if (start, end) not in self._view_spans:
            self._view_spans.append((start, end))
        return at.FIRST_TIMED + self._view_spans.index((start, end))

    def _elapsed_by(self, times: Sequence[float]) -> Floats:
        """Return the share of the table of M, and of each table of deaths, before each time."""
        killers = [(time_block.number, period) for time_block, period in self._killers]
        rows = [
            [time, *(self.cells.elapsed_by(time, fleet, period) for fleet, period in killers)]
            for time in times
        ]
        return np.array(rows, np.float64).reshape(-1, 1 + len(self._killers))

    def _signal(self, name: Hashable, parts: list[_Part], rows: Iterable[int]) -> int:
        """Return the number of a signal, and note the years in which it is needed."""
        self._signals.setdefault(name, parts)
        signal = list(self._signals).index(name)
        self._wanted.update((signal, int(row)) for row in rows)
        return signal

    def _catch_parts(self, fleets: Sequence[int], discarded: bool, in_weight: bool) -> list[_Part]:
        """Return the parts of some fleets' landings or dead discards, by time block and period."""
        parts = []
        for time_block in self._time_blocks(fleets):
            fleet, rows, _ = time_block
            if (time_block, in_weight) not in self._corrections:
                # The last row is the first managed year, which counts only if it stands alone.
                stop = max(min(rows.stop, self.years - 1), rows.start + 1)
                mean_f = self.reference.f[rows.start : stop].mean(axis=0)
                correction = self.cells.monthly_correction(mean_f, time_block, in_weight)
                self._corrections[time_block, in_weight] = correction
            correction = self._corrections[time_block, in_weight]
            for period in self.cells.periods:
                terms = self.cells.caught(time_block, period, discarded, in_weight, correction)
                if terms:
                    name = ("caught", time_block, period, discarded, in_weight)
                    table = self.cells.table(name, terms)
                    view = self._view_over(period)
                    parts.append(_Part(view, table, fleet, rows.start, rows.stop))
        return parts

    def _catch_signal(
        self, fleets: Sequence[int], discarded: bool, in_weight: bool, rows: Iterable[int]
    ) -> int:
        """Return the signal of some fleets' total landings or dead discards."""
        parts = self._catch_parts(fleets, discarded, in_weight)
        return self._signal((tuple(fleets), discarded, in_weight), parts, rows)

    def _stock_signal(
        self, name: str, source: DataSource, measures: str, rows: Iterable[int]
    ) -> int:
        """Return the signal of the fish in the sea that an index or a survey sees."""
        time = source.timing
        in_weight = measures == "weight"
        identity = (measures, time, name if source.selectivity else source.fleet)
        if measures == "spawning":
            terms = self.cells.spawning(time)
        elif source.selectivity:
            terms = self.cells.surveyed(name, time, in_weight)
        elif source.fleet:
            # A fleet's catch rate is of the fish that it could keep under each year's rules.
            parts = []
            fleet = self.problem.system.fishery.position(source.fleet)
            for time_block in self.slots.time_blocks[fleet]:
                terms = self.cells.available_to(time_block, time, in_weight)
                table = self.cells.table((identity, time_block), terms)
                years = time_block.rows
                parts.append(_Part(self._view(time), table, at.NONE, years.start, years.stop))
            return self._signal(identity, parts, rows)
        else:
            terms = self.cells.available(self.shares.tolist(), time, in_weight)
        part = _Part(self._view(time), self.cells.table(identity, terms))
        return self._signal(identity, [part], rows)

    def _sampled_signal(
        self, name: str, from_catch: bool, in_weight: bool = False, rows: Iterable[int] = ()
    ) -> int:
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
        if source.discards:
            is_sampled = np.isin(np.arange(self.years - 1), list(rows))
            self._refuse_unexplained_discards(fleets, is_sampled)
        return self._catch_signal(fleets, source.discards, in_weight, rows)

    # The series: catches, discards, indices and mean weights.

    def _add_series(
        self,
        source: Source,
        rows: Ints,
        values: Floats,
        cvs: ArrayLike,
        signal: int,
        divisor: int = at.NONE,
        q_slot: int = at.STOCK.one,
        extra_error: ErrorPrior | None = None,
        drift: ErrorPrior | None = None,
        exponent: float = 1.0,
    ) -> None:
        points = np.empty(len(rows), at.POINT)
        points["year"] = rows
        points["log_value"] = np.log(values)
        points["variance"] = np.log1p(np.square(cvs))
        extra_parameter = self._error_parameter(extra_error)
        drift_parameter = self._error_parameter(drift)
        self._series.append(
            _SeriesFields(
                source, signal, divisor, q_slot, extra_parameter, drift_parameter, exponent, points
            )
        )
        self.sources.append(source)

    def _error_parameter(self, prior: ErrorPrior | None) -> int:
        """Add a parameter for an error, if it has a prior, and return its number."""
        if prior is None:
            return at.NONE
        self._error_priors.append(prior)
        return len(self._error_priors) - 1

    def _add_catches(self) -> list[int]:
        """Add the landings and the dead discards, and return each fleet's signal of landings."""
        every_fleet = range(len(self.fleets))
        in_numbers = self.problem.system.fishery.counts_numbers
        if self.data.fleets:
            signals = [self._add_fleet(number, fleet) for number, fleet in enumerate(self.fleets)]
        else:  # the data have only a total
            signals = [self._add_landings("catch", every_fleet, in_numbers)] * len(self.fleets)
        total_discards = self.problem.observed.total_discards()
        self._add_discards("discards", every_fleet, total_discards, in_numbers)
        return signals

    def _add_fleet(self, number: int, fleet: Fleet) -> int:
        """Add one fleet's landings and dead discards, and return the signal of its landings."""
        observed = self.data.fleets[fleet.name]
        if (observed.dead_discards > 0).any() and not fleet.makes_dead_discards:
            problem = "has dead discards in the files, but releases no fish that die."
            raise OptionError(
                f"fleets.{fleet.name}", f"{problem} Give it release_mortality and a size limit."
            )
        signal = self._add_landings(fleet.name, [number], observed.in_numbers)
        self._add_discards(
            fleet.name, [number], observed.dead_discards, observed.discards_in_numbers
        )
        return signal

    def _add_landings(self, name: str, fleets: Sequence[int], in_numbers: bool) -> int:
        catches = self.catches[:, fleets[0]]
        rows = np.flatnonzero(catches > 0)
        signal = self._catch_signal(fleets, discarded=False, in_weight=not in_numbers, rows=rows)
        cv = self.problem.observed.options.catch_cv
        self._add_series(Source("catch", name), rows, catches[rows], cv, signal)
        return signal

    def _add_discards(
        self, name: str, fleets: Sequence[int], discards: Floats, in_numbers: bool
    ) -> None:
        """Add the dead discards of one fleet, or of several together, in the years of fishing."""
        discarding = [number for number in fleets if self.fleets[number].makes_dead_discards]
        is_fishing = self.catches[:-1, discarding] != 0
        releases = self._releases(discarding)
        self._refuse_unexplained_discards(discarding, (discards > 0) & is_fishing.any(axis=1))
        rows = np.flatnonzero((discards > 0) & (is_fishing & releases).any(axis=1))
        if len(rows) == 0:
            return
        self._add_series(
            Source("discards", name),
            rows,
            discards[rows],
            self.problem.observed.options.discard_cv,
            self._catch_signal(discarding, discarded=True, in_weight=not in_numbers, rows=rows),
            extra_error=EXTRA_ERROR,
        )

    def _releases(self, fleets: Sequence[int]) -> Bools:
        """Return, by year of the data and fleet, whether that year's rules make dead discards."""
        releases = np.zeros((self.years, len(fleets)), np.bool_)
        for column, number in enumerate(fleets):
            for _, rows, _ in self.slots.time_blocks[number]:
                fleet = self.fleets[number].in_year(self.problem.system.first_year + rows.start)
                releases[rows, column] = fleet.makes_dead_discards
        return releases[:-1]

    def _refuse_unexplained_discards(self, fleets: Sequence[int], has_discards: Bools) -> None:
        """Refuse data on some fleets' discards from a year in which their rules released none."""
        years = self.data.years[has_discards & ~self._releases(fleets).any(axis=1)]
        if len(years):
            name = self.fleets[fleets[0]].name if len(fleets) == 1 else ""
            raise OptionError(
                f"fleets.{name}" if name else "fishery",
                f"has discards in the files for {years[0]}, but releases no fish in that year. "
                "Give it a discard_selectivity or that year's size limit, or leave those data out.",
            )

    def _add_effort(self) -> None:
        """Add effort as a series that is proportional to F, with the errors of an index."""
        rows = np.flatnonzero(self.data.effort > 0)
        if len(rows) < 2:  # a free q would fit one year exactly
            return
        environment = Environment(self.problem.system.stock.changes, Streams(0, 0))
        years = self.data.years[rows].tolist()
        catchability = [environment.conditions(year).catchability for year in years]
        # F is the ratio of a signal that has it as a factor to one that does not.
        times_f = [
            _Part(at.JANUARY, at.EXPLOITABLE_TABLE, fleet) for fleet in range(len(self.fleets))
        ]
        self._add_series(
            Source("effort", "effort"),
            rows,
            self.data.effort[rows] * catchability,
            self.problem.observed.options.index_cv,
            signal=self._signal("effort", times_f, rows),
            divisor=at.EXPLOITABLE_SIGNAL,
            q_slot=at.NONE,
            extra_error=self._extra_error("effort", has_cvs=False),
        )

    def _add_indices(self) -> None:
        problem = self.problem
        environment = Environment(problem.system.stock.changes, Streams(0, 0))
        for name, values, cvs in self.data.all_indices():
            rows = np.flatnonzero(values > 0)
            if len(rows) == 0:
                continue
            owner, source = source_of(name, problem.sources, problem.system.fishery, by_name=False)
            if len(rows) == 1 and not source.catchability:  # a free q would fit it exactly
                continue
            observed = values[rows]
            if source.fleet:  # take out any known trend in the fleets' catchability
                years = self.data.years[rows].tolist()
                observed = observed / [environment.conditions(year).catchability for year in years]
            has_cv = cvs[rows] > 0
            self._add_series(
                Source("index", name),
                rows,
                observed,
                np.where(has_cv, cvs[rows], problem.observed.options.index_cv),
                self._stock_signal(owner, source, source.measures or "weight", rows),
                q_slot=self.slots.catchability_slot(owner) if source.catchability else at.NONE,
                extra_error=self._extra_error(name, bool(has_cv.all())),
                drift=IN_CONFLICT if problem.drifting else None,
                exponent=problem.exponents.get(name, 1.0),
            )

    def _extra_error(self, index: str, has_cvs: bool) -> ErrorPrior | None:
        """Return the prior on an index's error beyond its CVs, or None if it has none."""
        if self.problem.drifting:
            return IN_CONFLICT
        when = self.problem.observed.options.extra_error
        is_needed = index in self.problem.scattered or not has_cvs
        if when == "always" or (when == "needed" and is_needed):
            return EXTRA_ERROR
        return None

    def _add_mean_weights(self) -> None:
        first_year = self.data.years[0]
        default_cv = self.problem.observed.options.mean_weight_cv
        for name in dict.fromkeys(weight.source for weight in self.data.mean_weights):
            weights = [
                weight
                for weight in self.data.mean_weights
                if weight.source == name and self.catches[weight.year - first_year].any()
            ]
            rows = np.array([weight.year - first_year for weight in weights], np.int64)
            self._add_series(
                Source("mean_weight", name),
                rows,
                np.array([weight.mean for weight in weights]) / self.problem.weight_unit,
                [weight.se / weight.mean if weight.se > 0 else default_cv for weight in weights],
                signal=self._sampled_signal(name, from_catch=True, in_weight=True, rows=rows),
                divisor=self._sampled_signal(name, from_catch=True, in_weight=False, rows=rows),
                extra_error=EXTRA_ERROR,
            )

    # The samples: ages, lengths and mean lengths.

    def _add_samples(self) -> None:
        for ages in self.data.ages:
            source = Source("ages", ages.source)
            self._add_sample(at.AGES, source, ages, self._size_of(ages), self._age_classes(ages))
        for lengths in self.data.lengths:
            source = Source("lengths", lengths.source)
            classes = self._length_classes(lengths)
            self._add_sample(at.LENGTHS, source, lengths, self._size_of(lengths), classes)
        for mean in self.data.mean_lengths:
            source = Source("mean_length", mean.source)
            precision, classes = self._mean_length(mean)
            self._add_sample(at.MEAN_LENGTH, source, mean, precision, classes)

    def _add_sample(
        self,
        kind: int,
        source: Source,
        sample: AgeSample | LengthSample | MeanLength,
        size: float,
        classes: at.Records,
    ) -> None:
        if source not in self.sources:
            self.sources.append(source)
        row = sample.year - int(self.data.years[0])
        from_catch = getattr(sample, "from_catch", True)
        signal = self._sampled_signal(sample.source, from_catch, rows=[row])
        self._samples.append(
            _SampleFields(kind, row, signal, self.sources.index(source), size, classes)
        )

    def _size_of(self, sample: AgeSample | LengthSample) -> float:
        """Return a sample's effective size. One of unknown size gets the cap, which is small."""
        cap = self.problem.observed.options.effective_size
        return float(np.fmin(sample.effective_size or sample.fish, cap))

    def _age_classes(self, sample: AgeSample) -> at.Records:
        """Return the classes of a sample. The first and the last hold all the ages beyond them."""
        ages = np.clip(sample.ages - self.cells.first_age, 0, self.cells.age_count - 1)
        counts = np.bincount(ages - ages[0], sample.counts)
        edges = np.r_[0, ages[0] + np.arange(1, len(counts)), self.cells.age_count]
        return _composition(edges[:-1], edges[1:], counts / counts.sum())

    def _length_classes(self, sample: LengthSample) -> at.Records:
        """Return the classes of a sample, with their edges in the widths of the grid's classes."""
        lower, upper, shares = classes_of(sample)
        edges, class_of = np.unique(
            np.column_stack([lower, upper]).round(9), axis=0, return_inverse=True
        )
        lower, upper = np.clip(edges.T / self.cells.class_width, 0, self.cells.class_count)
        shares = np.bincount(class_of.ravel(), shares).astype(np.float64)
        if sample.open_below:
            lower[0] = 0
        if sample.open_above:
            upper[-1] = self.cells.class_count
        starts = np.arange(0, len(shares), math.ceil(len(shares) / MOST_CLASSES))
        return _composition(
            lower[starts], np.maximum.reduceat(upper, starts), np.add.reduceat(shares, starts)
        )

    def _mean_length(self, mean: MeanLength) -> tuple[float, at.Records]:
        """Return a mean length's precision and its one class, in the widths of the grid's."""
        system = self.problem.system
        width = self.cells.class_width
        lc = self.data.life_history.lc or system.fishery.full_length(system.stock.life)
        # Lengths above lc fall off roughly exponentially, so their deviation is near their mean.
        sd = max(0.8 * (mean.mean - lc), width)
        cap = self.problem.observed.options.effective_size
        variance = np.fmax(mean.se**2, sd**2 / np.fmin(mean.fish, cap)) if cap else math.inf
        classes = np.zeros(1, at.SAMPLE_CLASS)
        classes["lower"] = lc / width
        classes["observed"] = mean.mean / width
        return float(width**2 / variance), classes

    # The arrays for the compiled model.

    def _calendar_years(self) -> range:
        return range(self.problem.system.first_year, self.problem.system.first_managed_year + 1)

    def _fishing(self, catch_signals: list[int]) -> at.HistoricalFishing:
        """Return the years' arrays. With no reference history yet, the typical F is constant."""
        wanted = np.zeros((len(self._signals), self.years), np.bool_)
        for signal, row in self._wanted:
            wanted[signal, row] = True
        parts = [
            (signal, *part)
            for signal, signal_parts in enumerate(self._signals.values())
            for part in signal_parts
        ]
        timing = self._elapsed_by([start for start, _ in self._view_spans])
        f_parameters = self._f_parameters()
        system = self.problem.system
        cells = len(self.cells.cell_ages)
        fishing = at.HistoricalFishing(
            recruit_shares=self.cells.recruit_shares,
            f_parameter=f_parameters,
            reference_f=np.ascontiguousarray(self.reference.f, np.float64),
            reference_views=np.ones((at.FIRST_TIMED + len(timing), self.years, cells)),
            reference_landings=np.ones(self.catches.shape),
            reference_exploitable=np.ones(cells),
            reference_log_biomass=np.zeros(self.years),
            b0_per_spawner=0.0,
            follows_biomass=np.zeros(self.catches.shape),
            catches=self.catches if self.has_catches else np.zeros(self.catches.shape),
            catch_signal=np.array(catch_signals),
            first_shares=self.first_shares,
            last_fished_year=int(np.flatnonzero((f_parameters != at.NONE).any(axis=1))[-1]),
            max_f=float(system.most_historical_f),
            fleet_max_f=np.array(system.most_historical_fleet_f, np.float64),
            killers=self._killers_by_year(),
            conditions=self._conditions(),
            deviation_scales=self._deviation_scales(),
            timing=timing,
            duration=self._elapsed_by([end for _, end in self._view_spans]) - timing,
            whole_year=np.ones(1 + len(self._killers)),
            parts=np.array(parts, at.PART),
            wanted=wanted,
        )
        reference = self.reference.history
        if reference is None:
            return fishing

        is_followed = (self.catches > 0) & (fishing.f_parameter != at.NONE)
        total_f = self.reference.f.sum(axis=1, keepdims=True)
        gear_is_fitted = self.biology.live_blocks[at.FIRST_GEAR_BLOCK :][: len(self.fleets)].any()
        return fishing._replace(
            reference_views=reference.views,
            reference_landings=reference.signals[catch_signals].T.copy(),
            reference_exploitable=reference.tables[at.EXPLOITABLE_TABLE],
            reference_log_biomass=np.log(reference.signals[at.EXPLOITABLE_SIGNAL]),
            b0_per_spawner=reference.b0 / reference.unfished_spawning if gear_is_fitted else 0.0,
            follows_biomass=np.where(is_followed, 1 / (1 + total_f / HALF_FOLLOWED_F), 0.0),
        )

    def _killers_by_year(self) -> Ints:
        killers = np.full((self.years, len(self._killers)), at.NONE, np.int64)
        for table, (time_block, _) in enumerate(self._killers):
            killers[time_block.rows, table] = time_block.number
        return killers

    def _f_parameters(self) -> Ints:
        """Number the F of each year and fleet. With only a total catch, the fleets share one."""
        has_catch = self.catches != 0  # a missing catch is NaN, and counts
        counted = has_catch if self.data.fleets else has_catch[:, 0]
        numbers = np.cumsum(counted).reshape(self.years, -1) - 1
        return np.where(has_catch & (self.reference.f > 0), numbers, at.NONE)

    def _conditions(self) -> at.Records:
        years = self._calendar_years()
        # Die-offs by chance begin with management, and play no part here.
        streams = Streams(0, 0, first_managed_year=years.stop)
        environment = Environment(self.problem.system.stock.changes, streams)
        rows = [
            (conditions.m, conditions.recruitment * failure, conditions.survival)
            for conditions, failure in zip(
                map(environment.conditions, years), self.failures, strict=True
            )
        ]
        return np.array(rows, at.CONDITIONS)

    def _deviation_scales(self) -> Floats:
        scales = np.ones(self.cells.age_count - 1 + self.years)
        if self.problem.system.stock.ages.plus_group:
            # It is many year classes, each exp(-M) times the last, whose deviations partly cancel.
            scales[0] = math.sqrt(math.tanh(self.problem.system.m / 2))
        return scales

    def _evidence(self, last_row: float = math.inf) -> at.FitData:
        """Return the data up to a year, and all the catches. `set_priors` adds the priors."""
        series_rows = []
        points = np.empty(0, at.POINT)
        for series in self._series:
            is_used = (series.points["year"] <= last_row) | (series.source.kind == "catch")
            start = len(points)
            points = np.concatenate([points, series.points[is_used]])
            series_rows.append(series._asdict() | {"start": start, "stop": len(points)})

        sample_rows = []
        classes = [np.empty(0, at.SAMPLE_CLASS)]
        start = 0
        for sample in self._samples:
            if sample.year <= last_row:
                stop = start + len(sample.classes)
                sample_rows.append(sample._asdict() | {"start": start, "stop": stop})
                classes.append(sample.classes)
                start = stop

        error_priors = [(math.log(prior.median), prior.log_sd) for prior in self._error_priors]
        return at.FitData(
            series=_records(series_rows, at.SERIES),
            points=points,
            samples=_records(sample_rows, at.SAMPLE),
            classes=np.concatenate(classes),
            sources=len(self.sources),
            priors=np.zeros((3, 4)),  # flat, on the four points that a spline needs
            prior_grids=np.ones(3, at.PRIOR_GRID),
            error_priors=np.array(error_priors, at.ERROR_PRIOR),
            f_level=0.0 if self.has_catches else float(self.problem.system.m),
            has_start_prior=self.problem.estimates_initial_f,
        )


def _records(rows: list[dict[str, object]], dtype: np.dtype[np.void]) -> at.Records:
    """Return records with the fields of `dtype`, taken by name from each row."""
    assert dtype.names is not None
    return np.array([tuple(row[name] for name in dtype.names) for row in rows], dtype)


def _composition(lower: ArrayLike, upper: ArrayLike, shares: Floats) -> at.Records:
    classes = np.empty(len(shares), at.SAMPLE_CLASS)
    classes["lower"] = lower
    classes["upper"] = upper
    classes["observed"] = shares
    # Any class may hold a few fish, so that one wrong record cannot rule out every stock.
    classes["floor"] = OUTLIER_SHARE / max(len(shares), 20)
    return classes


def catches_of(problem: HistoryProblem) -> Floats:
    """Return the landings by year and fleet, or their total for each. The last year has none.

    A fleet did not fish before its first record or after its last. A gap between them is NaN.
    With no catches at all, every year is NaN but those with no effort.
    """
    data = problem.observed.data
    fleets = problem.system.fishery.all_fleets
    if not problem.observed.has_catches:
        total = np.r_[np.where(data.effort == 0, 0, np.nan), 0]
        return np.column_stack([total] * len(fleets))
    if data.fleets:
        catches = np.column_stack([data.fleets[fleet.name].catch for fleet in fleets])
    else:
        catches = np.column_stack([data.catch] * len(fleets))
    is_known = np.isfinite(catches)
    has_begun = np.logical_or.accumulate(is_known)
    has_not_ended = np.logical_or.accumulate(is_known[::-1])[::-1]
    catches = np.where(has_begun & has_not_ended, catches, 0)
    return np.ascontiguousarray(np.vstack([catches, np.zeros(len(fleets))]))


def first_model(problem: HistoryProblem) -> HistoryModel:
    """Return the model about a steady F of half of M, from which to look for a better reference."""
    catches = catches_of(problem)
    fleets = catches.shape[1]
    if problem.observed.data.fleets:
        shares = np.full(fleets, 1 / fleets)
    else:
        shares = np.array(problem.system.fishery.plan(1.0).f)
    return HistoryModel(problem, ReferenceHistory((catches != 0) * shares * problem.system.m / 2))
