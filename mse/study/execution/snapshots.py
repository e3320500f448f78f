"""The few detailed observations that a study keeps, such as the cells that a survey visited."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from mse.core.strategy import Monitor
from mse.scenario.study import Trial
from mse.simulation.needless_work import monitors_read
from mse.simulation.state import SimulationState
from mse.utils.arrays import evenly_spaced
from mse.utils.errors import InputError

KEPT_OF_EACH_KIND = 3


def choose_snapshots(trials: Iterable[Trial]) -> dict[Trial, list[Monitor]]:
    """Return whose snapshots to keep: a few for each kind of monitoring, across the cases."""
    kinds: dict[type, dict[tuple[int, Monitor], Trial]] = defaultdict(dict)
    for trial in trials:
        for monitor in monitors_read([trial.strategy], trial.system):
            kinds[type(monitor.component)].setdefault((trial.case, monitor), trial)
    chosen = defaultdict(list)
    for users in kinds.values():
        for (_, monitor), trial in evenly_spaced(list(users.items()), KEPT_OF_EACH_KIND):
            chosen[trial].append(monitor)
    return dict(chosen)


def last_snapshots(state: SimulationState, monitors: Iterable[Monitor]) -> Iterator[dict[str, Any]]:
    """Yield the columns of each monitor's latest snapshot, if it took any."""
    for monitor in monitors:
        observations = enumerate(state.observations[monitor], state.system.first_year)
        if not (taken := [(year, each.snapshot) for year, each in observations if each.snapshot]):
            continue
        year, snapshot = taken[-1]
        columns = dict(snapshot())
        shapes = {np.shape(values) for values in columns.values()}
        if [len(shape) for shape in shapes] != [1]:
            problem = "a snapshot must return columns of numbers, all of one length."
            raise InputError(f"monitoring.{monitor.name}: {problem}")
        (rows,) = shapes.pop()
        yield columns | {"monitor": [monitor.name] * rows, "year": np.full(rows, year)}


def choose_maps(trials: Iterable[Trial]) -> list[Trial]:
    """Return whose areas to map: a few of those that differ."""
    layouts: dict[object, Trial] = {}
    for trial in trials:
        if space := trial.system.stock.space:
            layouts.setdefault(
                tuple((e.name, e.share, e.strata, e.patches) for e in space.areas), trial
            )
    return evenly_spaced(list(layouts.values()), KEPT_OF_EACH_KIND)


def area_map(state: SimulationState) -> dict[str, Any]:
    """Return each cell's place and the position of its area, if the model has such a map."""
    if (zones := getattr(state.population, "zones", None)) is None:
        return {}
    rows = len(zones.area_of_cell)
    place = {"cell_along": zones.reef.along, "cell_across": zones.reef.across}
    when = {"monitor": [""] * rows, "year": np.full(rows, state.year - 1)}
    return place | {"cell_area": zones.area_of_cell + 1} | when
