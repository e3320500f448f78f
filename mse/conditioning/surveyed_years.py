"""A real survey's own years of index and lengths, joined to those of a scenario's [data]."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from mse.core.data import SERIES, Data
from mse.core.length_samples import LengthSample
from mse.core.operating_model import Observation
from mse.utils.arrays import Floats
from mse.utils.parsing import Table

_SHORTEST_EDGE = 1e-6  # a gear's knife edge must be above 0
NO_DATA = Data(years=[0])  # of a [data] table with no files, until a survey gives it years


@attrs.frozen(eq=False, kw_only=True)
class SurveyedYears:
    """What a monitor's own files observed in each year, with lengths in the stock's unit.

    The index is of `measures`, from `lc` up. `lc` is None if the files have no lengths.
    `options` is the monitor's table in the scenario. `warnings` are about its files.
    """

    observations: Mapping[int, Observation]
    measures: str
    lc: float | None
    options: Table
    warnings: tuple[str, ...] = ()

    def as_source(self) -> Table:
        """Return the table of [data.sources] that tells a fit what the index counts."""
        source: Table = {"measures": "numbers"} if self.measures == "numbers" else {}
        if self.lc is not None:
            source["selectivity"] = {"lc": max(self.lc, _SHORTEST_EDGE)}
        return source


def with_survey(data: Data, name: str, survey: SurveyedYears, is_main: bool) -> Data:
    """Return the data with a survey's index and lengths. A main index displaces the data's own."""
    if data is NO_DATA:
        data = Data(years=[min(survey.observations)])
    data = spanning(data, min(survey.observations), max(survey.observations))
    index = np.full(len(data.years), math.nan)
    cvs = index.copy()
    lengths = list(data.lengths)
    for year, observation in survey.observations.items():
        index[year - data.years[0]] = observation.index
        cvs[year - data.years[0]] = observation.index_cv
        if observation.lengths is not None:
            lengths.append(observation.lengths.from_source(name))
    data = attrs.evolve(data, lengths=tuple(sorted(lengths, key=lambda sample: sample.year)))

    others = dict(data.other_indices)
    other_cvs = dict(data.other_index_cvs)
    if not is_main:
        others[name] = index
        other_cvs[name] = cvs
        return attrs.evolve(data, other_indices=others, other_index_cvs=other_cvs)
    if np.isfinite(data.index).any():
        others = {data.index_name: data.index} | others
        other_cvs[data.index_name] = data.index_cv
    return attrs.evolve(
        data,
        index=index,
        index_cv=cvs,
        index_name=name,
        other_indices=others,
        other_index_cvs=other_cvs,
    )


def without_small_fish(data: Data, surveys: Mapping[str, SurveyedYears]) -> Data:
    """Return the data that a history is fitted to, with each survey's lengths from its lc up.

    A survey sees an unknown share of the smaller fish, so their numbers say nothing of the stock.
    """
    samples = []
    for sample in data.lengths:
        survey = surveys.get(sample.source)
        if survey and survey.lc:
            sample = _from_length(sample, survey.lc)
        if sample.fish > 0:
            samples.append(sample)
    return attrs.evolve(data, lengths=tuple(samples))


def _from_length(sample: LengthSample, lc: float) -> LengthSample:
    """Return a sample's fish from a length up, with their share of its effective size."""
    is_kept = sample.lengths >= lc
    effective_size = sample.effective_size
    if effective_size:
        effective_size *= sample.counts[is_kept].sum() / sample.fish
    return attrs.evolve(
        sample,
        lengths=sample.lengths[is_kept],
        counts=sample.counts[is_kept],
        widths=sample.widths[is_kept],
        units=None if sample.units is None else sample.units[is_kept],
        effective_size=effective_size,
    )


def spanning(data: Data, first_year: int, last_year: int) -> Data:
    """Return the data with empty years added, as far as is needed to hold two years."""
    before = max(int(data.years[0]) - first_year, 0)
    after = max(last_year - int(data.years[-1]), 0)
    if not (before or after):
        return data

    def padded(values: Floats) -> Floats:
        return np.pad(values, (before, after), constant_values=math.nan)

    def series_of(owner: object, *names: str) -> dict[str, Any]:
        return {name: padded(getattr(owner, name)) for name in names}

    fleets = {
        name: attrs.evolve(fleet, **series_of(fleet, "catch", "effort", "dead_discards"))
        for name, fleet in data.fleets.items()
    }
    areas = {}
    for name, area in data.areas.items():
        closed = np.pad(area.closed, (before, after), mode="edge")
        areas[name] = attrs.evolve(area, closed=closed, **series_of(area, "index", "index_cv"))
    return attrs.evolve(
        data,
        years=np.arange(data.years[0] - before, data.years[-1] + after + 1),
        other_indices={name: padded(index) for name, index in data.other_indices.items()},
        other_index_cvs={name: padded(cvs) for name, cvs in data.other_index_cvs.items()},
        fleets=fleets,
        areas=areas,
        advice_year=data.advice_year + after,
        first_managed_year=data.first_managed_year + after,
        **series_of(data, *SERIES),
    )
