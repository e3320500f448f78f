"""Collect the observations into `Data`, which is all that a strategy sees of the true stock."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import attrs
import numpy as np

from mse.biology.areas import ByArea
from mse.biology.fishery import Fishery
from mse.core.data import Advice, AreaData, Data, FleetData, Status, trusted_data
from mse.core.length_samples import LengthSample, MeanLength
from mse.core.operating_model import Observation, counted_catch
from mse.core.strategy import Decision, Strategy, with_status
from mse.simulation.continued_data import UnitScales, real_indices, with_effort
from mse.simulation.state import SimulationState, YearRecord
from mse.utils.arrays import Floats, frozen_ints


def reported_by_fleet(
    fishery: Fishery, record: YearRecord, observations: Sequence[Observation]
) -> list[tuple[float, float]]:
    """Return each named fleet's reported catch in its own unit, and in that of the total.

    An error in the total applies to every fleet that has no report of its own.
    """
    reports = {each.fleet: each.catch for each in observations if each.catch is not None}
    true = counted_catch(record.outcome, fishery)
    shared_error = reports.get(None, true) / true if true else 1.0
    found = []
    for fleet, own in zip(fishery.fleets, record.outcome.fleets, strict=True):
        catch, unit = own.catch, 1.0
        if fleet.catch_in == "numbers":
            catch = own.caught
            if not fishery.counts_numbers:
                unit = fleet.mean_weight or (own.catch / own.caught if own.caught else 0.0)
        reported = reports.get(fleet.name, catch * shared_error)
        found.append((reported, reported * unit))
    return found


def reported_catch(
    fishery: Fishery, record: YearRecord, observations: Sequence[Observation]
) -> float:
    """Return the total that a strategy sees."""
    if fishery.fleets:
        return sum(each[1] for each in reported_by_fleet(fishery, record, observations))
    reports = [each.catch for each in observations if each.catch is not None]
    return reports[-1] if reports else counted_catch(record.outcome, fishery)


class AreaSeries:
    """The first monitoring that reports by area gives the index. Any may give lengths."""

    def __init__(self, areas: ByArea, years: int) -> None:
        self._sizes = dict(zip(areas.names, areas.shares.tolist(), strict=True))
        self._index, self._cv = np.full((2, len(areas.names), years), math.nan)
        self._closed = np.zeros((len(areas.names), years), np.bool_)
        self._lengths: dict[str, list[LengthSample]] = {name: [] for name in areas.names}
        self._source: str | None = None

    def read(self, row: int, areas: ByArea, observations: dict[str, Observation]) -> None:
        """Add a year's closures, and each monitor's observation."""
        self._closed[:, row] = areas.reserves
        for source, observation in observations.items():
            for position, name in enumerate(areas.names if observation.areas else ()):
                own = (observation.areas or {}).get(name, Observation())
                if own.lengths is not None:
                    self._lengths[name].append(own.lengths.from_source(source))
                if own.index is not None and self._source in (None, source):
                    self._source, self._index[position, row] = source, own.index
                    self._cv[position, row] = math.nan if own.index_cv is None else own.index_cv
                    self._sizes |= observation.area_sizes or {}

    def until(self, rows: int, last_year: int) -> dict[str, AreaData]:
        """Return the areas' data in the first years."""
        return {
            name: AreaData(
                index=self._index[position, :rows],
                index_cv=self._cv[position, :rows],
                closed=self._closed[position, :rows],
                size=self._sizes[name],
                lengths=tuple(samples[: bisect_right(samples, last_year, key=lambda e: e.year)]),
            )
            for position, (name, samples) in enumerate(self._lengths.items())
        }


_YEAR = attrgetter("year")


class _GrowingSeries:
    """A value for each year, handed out read-only."""

    def __init__(self, years: int) -> None:
        self.values = np.full(years, math.nan)
        self.read_only: Floats = self.values.view()
        self.read_only.setflags(write=False)


class DataCollector:
    """One strategy's observations, statuses and advice, as they accumulate."""

    def __init__(self, state: SimulationState, strategy: Strategy, last_year: int) -> None:
        self._state, self._strategy = state, strategy
        self._years = frozen_ints(np.arange(state.system.first_year, last_year + 1))
        self._catch, self._effort = (
            _GrowingSeries(len(self._years)),
            _GrowingSeries(len(self._years)),
        )
        self._missing = _GrowingSeries(len(self._years))
        self._indices: dict[str, tuple[_GrowingSeries, _GrowingSeries]] = {}
        # Each named fleet's catch, effort and dead discards.
        self._fleets = {
            each.name: [_GrowingSeries(len(self._years)) for _ in range(3)]
            for each in state.system.fishery.fleets
        }
        self._lengths: list[LengthSample] = []
        self._true_statuses: dict[int, Status] = {}
        self._statuses: tuple[Status, ...] = ()
        self._advice: tuple[Advice, ...] = ()
        self._years_read = 0
        self.effort_scale = self._shared_scale = 1.0  # the second leaves out single fleets' reports
        self.decisions: list[Decision] = []
        self._means: tuple[MeanLength, ...] = ()
        self._samples: dict[str, tuple[Any, ...]] = {}
        self._index_order = [monitor.name for monitor in strategy.monitors]
        self._scales = UnitScales()
        areas = state.records[0].outcome.areas if state.records else None
        self._areas = AreaSeries(areas, len(self._years)) if areas else None
        if state.system.observed is not None:
            self._start_from_real_data(state.system.observed)

    def _start_from_real_data(self, real: Data) -> None:
        """Use the user's own observations for the years of the history."""
        rows, state = len(real.years), self._state
        lag, has_effort = self._strategy.management.lag, np.isfinite(real.effort).any()
        real = with_effort(real, lag)
        self._catch.values[:rows], self._effort.values[:rows] = real.catch, real.effort
        for row, record in enumerate(state.records[:rows]):
            if real.fleets and np.isnan(
                real.catch[row]
            ):  # some are in numbers, of no stated weight
                self._catch.values[row] = record.outcome.catch
        for name, own in real.fleets.items():
            catch, _, dead = self._fleets[name]
            catch.values[:rows] = own.catch
            dead.values[:rows] = (
                own.dead_discards if own.discards_in_numbers == own.in_numbers else math.nan
            )
        self._samples = {"ages": real.ages, "mean_weights": real.mean_weights}
        self._lengths, self._means, self._advice = (
            list(real.lengths),
            real.mean_lengths,
            real.advice,
        )
        indices = real_indices(real, state)
        for name, (index, cv) in indices.items():
            self._indices[name] = (
                _GrowingSeries(len(self._years)),
                _GrowingSeries(len(self._years)),
            )
            self._indices[name][0].values[:rows], self._indices[name][1].values[:rows] = index, cv
        self._index_order = list(dict.fromkeys([*indices, *self._index_order]))
        self._scales = UnitScales.of(real, indices, state)
        self.effort_scale = self._shared_scale = self._scales.effort
        if not has_effort:
            # The years that the lag holds back come in as the managed ones will.
            for row in range(rows - lag, rows):
                self._effort.values[row] = state.records[row].fishing.effort * self.effort_scale
        for observations in state.observations.values():
            self._true_statuses |= {
                i: o.true_status for i, o in enumerate(observations) if o.true_status
            }
        for row, record in enumerate(state.records[:rows]):
            if self._areas and record.outcome.areas:
                self._areas.read(row, record.outcome.areas, {})
        self._years_read = rows

    def _read_new_years(self) -> None:
        records, fishery = self._state.records, self._state.system.fishery
        for row in range(self._years_read, len(records)):
            # Catch and effort are known exactly, unless monitoring says otherwise.
            self._catch.values[row] = counted_catch(records[row].outcome, fishery)
            self._effort.values[row] = records[row].fishing.effort * self._scales.effort
            for monitor, observations in self._state.observations.items():
                self._read(row, monitor.name, observations[row])
            if self._fleets:
                self._read_fleets(row)
            if self._areas and (areas := records[row].outcome.areas):
                seen = {key.name: each[row] for key, each in self._state.observations.items()}
                self._areas.read(row, areas, seen)
        self._years_read = len(records)

    def _read_fleets(self, row: int) -> None:
        """Fill in each fleet's series, and let its own reports change the totals."""
        state, record = self._state, self._state.records[row]
        reports = [each[row] for each in state.observations.values()]
        catches = reported_by_fleet(state.system.fishery, record, reports)
        scale = record.fishing.effort and float(self._effort.values[row]) / record.fishing.effort
        efforts, scales = (
            [e * scale for e in record.fishing.efforts],
            [self._shared_scale] * len(catches),
        )
        for report in reports:
            if report.fleet is None or report.effort is None:
                continue
            fleet = state.system.fishery.position(report.fleet)
            efforts[fleet] = report.effort * self._scales.effort
            scales[fleet] = report.effort_scale * self._scales.effort
        self.effort_scale = sum(
            a * (b.share or 0) for a, b in zip(scales, state.system.fishery.fleets, strict=True)
        )
        self._catch.values[row], self._effort.values[row] = (
            sum(e[1] for e in catches),
            sum(efforts),
        )
        for fleet, (catch, effort, dead) in enumerate(self._fleets.values()):
            own = record.outcome.fleets[fleet]
            catch.values[row], effort.values[row] = catches[fleet][0], efforts[fleet]
            in_numbers = state.system.fishery.fleets[fleet].catch_in == "numbers"
            dead.values[row] = own.discarded if in_numbers else own.dead_discards

    def _read(self, row: int, source: str, observation: Observation) -> None:
        if observation.catch is not None and not observation.fleet:
            self._catch.values[row] = observation.catch
        if observation.effort is not None and not observation.fleet:
            self._effort.values[row] = observation.effort * self._scales.effort
            self.effort_scale = self._shared_scale = observation.effort_scale * self._scales.effort
        if observation.index is not None:
            if source not in self._indices:
                self._indices[source] = (
                    _GrowingSeries(len(self._years)),
                    _GrowingSeries(len(self._years)),
                )
            index, cv = self._indices[source]
            index.values[row] = observation.index * self._scales.indices.get(source, 1.0)
            cv.values[row] = math.nan if observation.index_cv is None else observation.index_cv
        if observation.lengths is not None:
            self._lengths.append(observation.lengths.from_source(source))
        if observation.ages is not None:
            sample = attrs.evolve(observation.ages, source=source)
            self._samples["ages"] = (*self._samples.get("ages", ()), sample)
        if observation.true_status is not None:
            self._true_statuses[row] = observation.true_status

    def data(self, advice_year: int, min_length: float | None) -> Data:
        """Return the data that are ready when advice for a year is due."""
        self._read_new_years()
        system = self._state.system
        last_year = advice_year - 1 - self._strategy.management.lag
        rows = last_year - system.first_year + 1
        indices = [name for name in self._index_order if name in self._indices]
        index, cv = self._indices[indices[0]] if indices else (self._missing, self._missing)
        main: dict[str, Any] = {"index": index.read_only[:rows], "index_cv": cv.read_only[:rows]}
        if others := indices[1:]:
            for part, key in enumerate(("other_indices", "other_index_cvs")):
                main[key] = {name: self._indices[name][part].read_only[:rows] for name in others}
        if self._means:
            main["mean_lengths"] = tuple(each for each in self._means if each.year <= last_year)
        for name, samples in self._samples.items():
            main[name] = tuple(each for each in samples if each.year <= last_year)
        if self._fleets:
            main["fleets"] = {
                fleet.name: FleetData(
                    catch=catch.read_only[:rows],
                    effort=effort.read_only[:rows],
                    dead_discards=dead.read_only[:rows],
                    in_numbers=fleet.catch_in == "numbers",
                    discards_in_numbers=fleet.catch_in == "numbers",
                )
                for fleet, (catch, effort, dead) in zip(
                    system.fishery.fleets, self._fleets.values(), strict=True
                )
            }
        if self._areas:
            main["areas"] = self._areas.until(rows, last_year)
        ready = bisect_right(self._lengths, last_year, key=_YEAR)
        return trusted_data(
            years=self._years[:rows],
            catch=self._catch.read_only[:rows],
            effort=self._effort.read_only[:rows],
            lengths=tuple(self._lengths[:ready]),
            life_history=self._strategy.life_history,
            min_length=min_length,
            statuses=self._past_statuses(rows),
            advice=self._advice,
            advice_year=advice_year,
            first_managed_year=system.first_managed_year,
            true_status=self._true_statuses.get(rows - 1),
            **main,
        )

    def _past_statuses(self, rows: int) -> tuple[Status, ...]:
        """Return past statuses. In a closure, perfect information knows the last fished year's."""
        if self._strategy.estimator or self._effort.values[rows - 1] > 0:
            return self._statuses
        fished = np.flatnonzero(self._effort.values[:rows] > 0)
        status = self._true_statuses.get(int(fished[-1])) if len(fished) else None
        return with_status(self._statuses, status) if status else self._statuses

    def record(self, decision: Decision) -> None:
        """Keep a decision, for the results and for later assessments."""
        self.decisions.append(decision)
        if decision.status is not None:
            self._statuses += (decision.status,)
        if decision.advice is not None and not decision.failure:
            self._advice += (decision.advice,)

    def repeat_decision(self, years: range) -> None:
        """Record the last decision again, if there is one, for years in which it was the same."""
        if years and self.decisions:
            last = self.decisions[-1]
            self.decisions += [Decision(e, last.status, last.advice, last.failure) for e in years]
