"""Collect the observations into `Data`, which is all that a strategy sees of the true stock."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import attrs
import numpy as np

from mse.biology.areas import ByArea
from mse.core.data import (
    Advice,
    AgeSample,
    AreaData,
    Data,
    FleetData,
    MeanWeight,
    Status,
    trusted_data,
)
from mse.core.length_samples import LengthSample, MeanLength
from mse.core.operating_model import Observation, counted_catch
from mse.core.strategy import Decision, Strategy, with_status
from mse.simulation.continued_data import UnitScales, real_indices, with_effort
from mse.simulation.reported_catch import reported_by_fleet
from mse.simulation.state import SimulationState
from mse.utils.arrays import Floats, frozen_ints

_YEAR = attrgetter("year")


class _GrowingSeries:
    """A value for each year, which the collector fills in and a strategy may only read."""

    def __init__(self, years: int) -> None:
        self.values = np.full(years, math.nan)
        self.read_only: Floats = self.values.view()
        self.read_only.setflags(write=False)


class _IndexSeries(NamedTuple):
    value: _GrowingSeries
    cv: _GrowingSeries


class _FleetSeries(NamedTuple):
    catch: _GrowingSeries
    effort: _GrowingSeries
    dead_discards: _GrowingSeries


class _AreaSeries:
    """Each area's data. The first monitor that reports by area gives the index, and any lengths."""

    def __init__(self, areas: ByArea, years: int) -> None:
        shape = (len(areas.names), years)
        self._sizes = dict(zip(areas.names, areas.shares.tolist(), strict=True))
        self._index = np.full(shape, math.nan)
        self._cv = np.full(shape, math.nan)
        self._closed = np.zeros(shape, np.bool_)
        self._lengths: dict[str, list[LengthSample]] = {name: [] for name in areas.names}
        self._index_source: str | None = None

    def read(self, row: int, areas: ByArea, observations: Mapping[str, Observation]) -> None:
        """Add a year's closures, and each monitor's observation."""
        self._closed[:, row] = areas.reserves
        for source, observation in observations.items():
            if not observation.areas:
                continue
            for position, name in enumerate(areas.names):
                in_area = observation.areas.get(name, Observation())
                if in_area.lengths is not None:
                    self._lengths[name].append(in_area.lengths.from_source(source))
                if in_area.index is not None and self._index_source in (None, source):
                    self._index_source = source
                    self._index[position, row] = in_area.index
                    self._cv[position, row] = _or_nan(in_area.index_cv)
                    self._sizes |= observation.area_sizes or {}

    def until(self, rows: int, last_year: int) -> dict[str, AreaData]:
        """Return each area's data in the first `rows` years, which end with `last_year`."""
        return {
            name: AreaData(
                index=self._index[position, :rows],
                index_cv=self._cv[position, :rows],
                closed=self._closed[position, :rows],
                size=self._sizes[name],
                lengths=tuple(samples[: bisect_right(samples, last_year, key=_YEAR)]),
            )
            for position, (name, samples) in enumerate(self._lengths.items())
        }


class DataCollector:
    """One strategy's observations, statuses and advice, as they accumulate.

    `effort_scale` is reported effort per true unit, on which effort is also advised.
    """

    def __init__(self, state: SimulationState, strategy: Strategy, last_year: int) -> None:
        self._state = state
        self._strategy = strategy
        self._years = frozen_ints(np.arange(state.system.first_year, last_year + 1))
        self._years_read = 0

        self._catch = self._new_series()
        self._effort = self._new_series()
        self._no_index = _IndexSeries(self._new_series(), self._new_series())
        self._indices: dict[str, _IndexSeries] = {}
        self._index_order = [monitor.name for monitor in strategy.monitors]
        self._fleets = {
            fleet.name: _FleetSeries(self._new_series(), self._new_series(), self._new_series())
            for fleet in state.system.fishery.fleets
        }
        areas = state.records[0].outcome.areas if state.records else None
        self._areas = _AreaSeries(areas, len(self._years)) if areas else None
        self._lengths: list[LengthSample] = []
        self._ages: list[AgeSample] = []
        self._mean_lengths: tuple[MeanLength, ...] = ()
        self._mean_weights: tuple[MeanWeight, ...] = ()
        self._true_statuses: dict[int, Status] = {}  # by row

        self._statuses: tuple[Status, ...] = ()
        self._advice: tuple[Advice, ...] = ()
        self.decisions: list[Decision] = []

        self._scales = UnitScales()
        self.effort_scale = 1.0
        self._shared_effort_scale = 1.0  # of the fleets that have no report of their own
        if state.system.observed is not None:
            self._start_from_real_data(state.system.observed)

    def _new_series(self) -> _GrowingSeries:
        return _GrowingSeries(len(self._years))

    def _index_series(self, name: str) -> _IndexSeries:
        if name not in self._indices:
            self._indices[name] = _IndexSeries(self._new_series(), self._new_series())
        return self._indices[name]

    def _start_from_real_data(self, real: Data) -> None:
        """Use the user's own observations for the years of the history."""
        state = self._state
        rows = len(real.years)
        lag = self._strategy.management.lag
        has_effort = np.isfinite(real.effort).any()
        real = with_effort(real, lag)

        self._copy_real_catches(real)
        self._lengths = list(real.lengths)
        self._ages = list(real.ages)
        self._mean_lengths = real.mean_lengths
        self._mean_weights = real.mean_weights
        self._advice = real.advice

        indices = real_indices(real, state)
        for name, (values, cvs) in indices.items():
            series = self._index_series(name)
            series.value.values[:rows] = values
            series.cv.values[:rows] = cvs
        self._index_order = list(dict.fromkeys([*indices, *self._index_order]))

        self._scales = UnitScales.of(real, indices, state)
        self.effort_scale = self._scales.effort
        self._shared_effort_scale = self._scales.effort
        self._effort.values[:rows] = real.effort
        if not has_effort:
            # The years that the lag holds back come in as the managed ones will.
            for row in range(rows - lag, rows):
                self._effort.values[row] = state.records[row].fishing.effort * self.effort_scale

        # Perfect information and past closures have no real counterpart, so they are simulated.
        for observations in state.observations.values():
            for row, observation in enumerate(observations):
                if observation.true_status:
                    self._true_statuses[row] = observation.true_status
        for row, record in enumerate(state.records[:rows]):
            if self._areas and record.outcome.areas:
                self._areas.read(row, record.outcome.areas, {})
        self._years_read = rows

    def _copy_real_catches(self, real: Data) -> None:
        rows = len(real.years)
        self._catch.values[:rows] = real.catch
        if real.fleets:
            # The files have no total where a fleet is in numbers, of no stated weight.
            for row in np.flatnonzero(np.isnan(real.catch)).tolist():
                self._catch.values[row] = self._state.records[row].outcome.catch
        for name, fleet_data in real.fleets.items():
            series = self._fleets[name]
            series.catch.values[:rows] = fleet_data.catch
            # Simulated discards are in the unit of the landings, so only such can be continued.
            if fleet_data.discards_in_numbers == fleet_data.in_numbers:
                series.dead_discards.values[:rows] = fleet_data.dead_discards

    def _read_new_years(self) -> None:
        state = self._state
        for row in range(self._years_read, len(state.records)):
            record = state.records[row]
            # Catch and effort are known exactly, unless monitoring says otherwise.
            self._catch.values[row] = counted_catch(record.outcome, state.system.fishery)
            self._effort.values[row] = record.fishing.effort * self._scales.effort
            for monitor, observations in state.observations.items():
                self._read_observation(row, monitor.name, observations[row])
            if self._fleets:
                self._read_fleets(row)
            if self._areas and record.outcome.areas:
                by_source = {
                    monitor.name: observations[row]
                    for monitor, observations in state.observations.items()
                }
                self._areas.read(row, record.outcome.areas, by_source)
        self._years_read = len(state.records)

    def _read_observation(self, row: int, source: str, observation: Observation) -> None:
        if observation.catch is not None and not observation.fleet:
            self._catch.values[row] = observation.catch
        if observation.effort is not None and not observation.fleet:
            self._effort.values[row] = observation.effort * self._scales.effort
            self.effort_scale = observation.effort_scale * self._scales.effort
            self._shared_effort_scale = self.effort_scale
        if observation.index is not None:
            series = self._index_series(source)
            series.value.values[row] = observation.index * self._scales.indices.get(source, 1.0)
            series.cv.values[row] = _or_nan(observation.index_cv)
        if observation.lengths is not None:
            self._lengths.append(observation.lengths.from_source(source))
        if observation.ages is not None:
            self._ages.append(attrs.evolve(observation.ages, source=source))
        if observation.true_status is not None:
            self._true_statuses[row] = observation.true_status

    def _read_fleets(self, row: int) -> None:
        """Fill in each named fleet's series, and let its own reports change the totals."""
        fishery = self._state.system.fishery
        record = self._state.records[row]
        observations = [by_year[row] for by_year in self._state.observations.values()]
        catches = reported_by_fleet(fishery, record.outcome, observations)
        efforts = self._reported_efforts(row, observations)
        self._catch.values[row] = sum(report.in_total for report in catches)
        self._effort.values[row] = sum(efforts)
        for position, fleet in enumerate(fishery.fleets):
            series = self._fleets[fleet.name]
            part = record.outcome.fleets[position]
            series.catch.values[row] = catches[position].catch
            series.effort.values[row] = efforts[position]
            in_numbers = fleet.catch_in == "numbers"
            series.dead_discards.values[row] = part.discarded if in_numbers else part.dead_discards

    def _reported_efforts(self, row: int, observations: Sequence[Observation]) -> list[float]:
        """Return each named fleet's reported effort, and update the scale of the total."""
        fishery = self._state.system.fishery
        fishing = self._state.records[row].fishing
        shared_error = float(self._effort.values[row]) / fishing.effort if fishing.effort else 0.0
        efforts = [effort * shared_error for effort in fishing.efforts]
        scales = [self._shared_effort_scale] * len(efforts)
        for observation in observations:
            if observation.fleet is not None and observation.effort is not None:
                position = fishery.position(observation.fleet)
                efforts[position] = observation.effort * self._scales.effort
                scales[position] = observation.effort_scale * self._scales.effort
        self.effort_scale = sum(
            scale * (fleet.share or 0) for scale, fleet in zip(scales, fishery.fleets, strict=True)
        )
        return efforts

    def data(self, advice_year: int, min_length: float | None) -> Data:
        """Return the data that are ready when advice for a year is due."""
        self._read_new_years()
        system = self._state.system
        last_year = advice_year - 1 - self._strategy.management.lag
        rows = last_year - system.first_year + 1

        index_names = [name for name in self._index_order if name in self._indices]
        main_index = self._indices[index_names[0]] if index_names else self._no_index
        # Most studies have none of these, and this method is called in every simulated year.
        optional: dict[str, Any] = {}
        if len(index_names) > 1:
            others = {name: self._indices[name] for name in index_names[1:]}
            optional["other_indices"] = {
                name: series.value.read_only[:rows] for name, series in others.items()
            }
            optional["other_index_cvs"] = {
                name: series.cv.read_only[:rows] for name, series in others.items()
            }
        if self._ages:
            optional["ages"] = _until(self._ages, last_year)
        if self._mean_lengths:
            optional["mean_lengths"] = _until(self._mean_lengths, last_year)
        if self._mean_weights:
            optional["mean_weights"] = _until(self._mean_weights, last_year)
        if self._fleets:
            optional["fleets"] = self._fleet_data(rows)
        if self._areas:
            optional["areas"] = self._areas.until(rows, last_year)

        lengths_ready = bisect_right(self._lengths, last_year, key=_YEAR)
        return trusted_data(
            years=self._years[:rows],
            catch=self._catch.read_only[:rows],
            effort=self._effort.read_only[:rows],
            index=main_index.value.read_only[:rows],
            index_cv=main_index.cv.read_only[:rows],
            lengths=tuple(self._lengths[:lengths_ready]),
            life_history=self._strategy.life_history,
            min_length=min_length,
            statuses=self._past_statuses(rows),
            advice=self._advice,
            advice_year=advice_year,
            first_managed_year=system.first_managed_year,
            true_status=self._true_statuses.get(rows - 1),
            **optional,
        )

    def _fleet_data(self, rows: int) -> dict[str, FleetData]:
        """Return each named fleet's series in the first `rows` years."""
        by_name = {}
        for fleet in self._state.system.fishery.fleets:
            series = self._fleets[fleet.name]
            by_name[fleet.name] = FleetData(
                catch=series.catch.read_only[:rows],
                effort=series.effort.read_only[:rows],
                dead_discards=series.dead_discards.read_only[:rows],
                in_numbers=fleet.catch_in == "numbers",
                discards_in_numbers=fleet.catch_in == "numbers",
            )
        return by_name

    def _past_statuses(self, rows: int) -> tuple[Status, ...]:
        """Return past statuses. In a closure, perfect information knows the last fished year's."""
        if self._strategy.estimator or self._effort.values[rows - 1] > 0:
            return self._statuses
        fished_rows = np.flatnonzero(self._effort.values[:rows] > 0)
        if len(fished_rows) and int(fished_rows[-1]) in self._true_statuses:
            return with_status(self._statuses, self._true_statuses[int(fished_rows[-1])])
        return self._statuses

    def record(self, decision: Decision) -> None:
        """Keep a decision, for the results and for later assessments."""
        self.decisions.append(decision)
        if decision.status is not None:
            self._statuses += (decision.status,)
        if decision.advice is not None and not decision.failure:
            self._advice += (decision.advice,)

    def repeat_decision(self, years: range) -> None:
        """Record the last decision again, if there is one, for years in which it was the same."""
        if not self.decisions:
            return
        last = self.decisions[-1]
        for year in years:
            self.decisions.append(Decision(year, last.status, last.advice, last.failure))


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


def _until(samples: Sequence[Any], last_year: int) -> tuple[Any, ...]:
    """Return the samples or means of the years up to `last_year`."""
    return tuple(sample for sample in samples if sample.year <= last_year)
