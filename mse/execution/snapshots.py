"""The table `snapshots`: a few of the first replicate's observations and areas, for figures."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from mse.core.strategy import Monitor
from mse.execution.trajectories import Columns
from mse.scenario.study import Trial
from mse.simulation.needless_work import monitors_read
from mse.simulation.state import SimulationState
from mse.utils.arrays import evenly_spaced
from mse.utils.errors import OptionError

KEPT_OF_EACH_KIND = 3
MOST_REAL_SURVEYS = 6


def choose_snapshots(trials: Iterable[Trial]) -> dict[Trial, list[Monitor]]:
    """Return whose snapshots to keep: a few for each kind of monitoring, across the cases."""
    # For each kind of monitoring, the first trial that reads each monitor in each case.
    first_readers: dict[type, dict[tuple[int, Monitor], Trial]] = defaultdict(dict)
    trials = list(trials)
    for trial in trials:
        for monitor in monitors_read([trial.strategy], trial.system):
            if _real_survey_of(monitor) is None:
                first_readers[type(monitor.component)].setdefault((trial.case, monitor), trial)
    chosen = defaultdict(list)
    for trial, monitor in choose_real_surveys(trials):
        chosen[trial].append(monitor)
    for readers in first_readers.values():
        for (_, monitor), trial in evenly_spaced(list(readers.items()), KEPT_OF_EACH_KIND):
            chosen[trial].append(monitor)
    return dict(chosen)


def choose_real_surveys(trials: Iterable[Trial]) -> list[tuple[Trial, Monitor]]:
    """Return the real surveys to compare with their simulations: each once for each true stock."""
    first_readers: dict[object, tuple[Trial, Monitor]] = {}
    for trial in trials:
        for monitor in trial.strategy.monitors:
            survey = _real_survey_of(monitor)
            if survey is not None:
                first_readers.setdefault((survey, trial.system), (trial, monitor))
    return evenly_spaced(list(first_readers.values()), MOST_REAL_SURVEYS)


def _real_survey_of(monitor: Monitor) -> object:
    """Return what identifies the real survey that some monitoring imitates, or None."""
    return getattr(monitor.component, "real_survey_identity", None)


def last_snapshots(state: SimulationState, monitors: Iterable[Monitor]) -> Iterator[Columns]:
    """Yield the columns of each monitor's latest snapshot, if it took any."""
    for monitor in monitors:
        by_year = enumerate(state.observations[monitor], state.system.first_year)
        taken = [(year, seen.snapshot) for year, seen in by_year if seen.snapshot]
        if not taken:
            continue
        year, snapshot = taken[-1]
        columns = dict(snapshot())
        shapes = list({np.shape(values) for values in columns.values()})
        if len(shapes) != 1 or len(shapes[0]) != 1:
            problem = "a snapshot must return columns of numbers, all of one length."
            raise OptionError(f"monitoring.{monitor.name}", problem)
        (rows,) = shapes[0]
        yield columns | {"monitor": [monitor.name] * rows, "year": np.full(rows, year)}


def choose_maps(trials: Iterable[Trial]) -> list[Trial]:
    """Return whose areas to map: a few of the trials whose areas differ."""
    by_layout: dict[object, Trial] = {}
    for trial in trials:
        space = trial.system.stock.space
        if space:
            layout = tuple(
                (area.name, area.share, area.strata, area.patches) for area in space.areas
            )
            by_layout.setdefault(layout, trial)
    return evenly_spaced(list(by_layout.values()), KEPT_OF_EACH_KIND)


def area_map(state: SimulationState) -> Columns:
    """Return each cell's place and the number of its area, from 1, if the model has such a map."""
    zones = getattr(state.population, "zones", None)
    if zones is None:
        return {}
    rows = len(zones.area_of_cell)
    return {
        "cell_along": zones.reef.along,
        "cell_across": zones.reef.across,
        "cell_area": zones.area_of_cell + 1,
        "monitor": [""] * rows,
        "year": np.full(rows, state.year - 1),
    }
