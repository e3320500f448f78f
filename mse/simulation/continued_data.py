"""Carry the user's own series on into the simulated years, in their own units."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from mse.core.data import Data
from mse.simulation.state import SimulationState
from mse.utils.arrays import Floats

EFFORT_YEARS = 3  # catchability drifts, so only the latest effort says what a unit catches


def effort_year(data: Data, lag: int = 0) -> int:
    """Return the year whose effort is 1 if the data have none: the last ready one not closed."""
    ready = len(data.years) - lag
    catch = data.catch[:ready]
    known = np.flatnonzero(~np.isnan(catch))
    if len(known) and catch[known[-1]] == 0:
        # A survey that is newer than the catches does not show that a closure has ended.
        sampled = [each.year for each in data.lengths if each.from_catch]
        catch = np.where(np.isnan(catch) & ~np.isin(data.years[:ready], sampled), 0, catch)
    fished = data.years[:ready][catch != 0]
    return int(fished[-1] if len(fished) else data.years[ready - 1])


def with_effort(data: Data, lag: int = 0) -> Data:
    """Return the data with an effort of 1 in `effort_year`, if they have none at all."""
    if np.isfinite(data.effort).any():
        return data
    year = effort_year(data, lag)
    closed = (data.years > year) & (data.catch == 0)
    return attrs.evolve(data, effort=np.select([data.years == year, closed], [1.0, 0.0], math.nan))


def real_indices(real: Data, state: SimulationState) -> dict[str, tuple[Floats, Floats]]:
    """Return each real index and its CVs, under the name of the monitoring that continues it.

    Another index is continued by monitoring of its own name, and the main one by the first left.
    """
    others = {name: (series, cvs) for name, series, cvs in real.all_indices()[1:]}
    if not np.isfinite(real.index).any():
        return others
    names = (
        monitor.name
        for monitor, observations in state.observations.items()
        if monitor.name not in others and any(each.index is not None for each in observations)
    )
    return {next(names, ""): (real.index, real.index_cv)} | others


@attrs.frozen
class UnitScales:
    """The user's units, for each simulated unit of effort and of each index."""

    effort: float = 1.0
    indices: Mapping[str, float] = attrs.field(factory=dict)

    @classmethod
    def of(
        cls, real: Data, indices: Mapping[str, tuple[Floats, Floats]], state: SimulationState
    ) -> "UnitScales":
        """Return the scales at which a simulated history matches the real one on average."""
        history, scales = state.records[: len(real.years)], {}
        for monitor, observations in state.observations.items():
            if monitor.name in indices:
                expected = [
                    each.index if each.true_index is None else each.true_index
                    for each in observations
                ]
                index_of = getattr(monitor.component, "index_of", None)
                if index_of and not getattr(monitor.component, "fleet", None):
                    is_local = getattr(monitor.component, "covers", "all") == "fished"
                    weights = np.array(state.system.fishery.plan(1.0).f)
                    expected = [
                        index_of(
                            year.areas.where_fished(weights)
                            if year.areas and is_local
                            else year.biomass,
                            curves.b0,
                        )
                        for _, year, curves, _ in history
                    ]
                if monitor in state.continued:
                    expected = [each.memory for each in observations]
                scales[monitor.name] = _ratio(indices[monitor.name][0], np.array(expected, float))
        effort = np.array([each.fishing.effort for each in history])
        return cls(_ratio(real.effort, effort, EFFORT_YEARS), scales)


def _ratio(real: Floats, simulated: Floats, latest: int = 0) -> float:
    """Return the mean ratio. Simulated errors have a mean of one, so the two series then agree."""
    rows = np.flatnonzero((real >= 0) & (simulated > 0))[-latest:]
    return float(np.mean(real[rows] / simulated[rows])) or 1.0 if len(rows) else 1.0
