"""Collect each area's index and lengths for `Data`."""

import math
from bisect import bisect_right

import numpy as np

from mse.biology.space.by_area import ByArea
from mse.core.data import AreaData
from mse.core.length_samples import LengthSample
from mse.core.operating_model import Observation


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
