"""A real index under management: of the same fish, at the same time of year, as in the fit.

Each strategy chooses for itself which of its monitors continues a real index. So the history, which
all strategies share, only records what each real index counts.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from mse.core.data import Data
from mse.core.index_measure import fleet_stock
from mse.core.operating_model import Observation, Truth
from mse.core.strategy import Monitor
from mse.simulation.data_sources import DataSource, source_of
from mse.simulation.true_system import TrueSystem


class SourceLevel(NamedTuple):
    """What a real index counts in one year, and what a monitor follows if left to itself.

    `biomass` and `b0` are exploitable. `fleet_stock` is the legal stock of the index's fleet, and
    `catchability` is that fleet's, over its value before management.
    """

    counted: float
    catchability: float
    fleet_stock: float
    biomass: float
    b0: float


def continued_indices(real: Data, monitor_names: Sequence[str]) -> dict[str, str]:
    """Return the name of the real index that each of one strategy's index monitors continues.

    A monitor continues the index of its own name. If none has the name of the main index, the first
    that is left continues it.
    """
    continued = {name: name for name in monitor_names if name in real.other_indices}
    left = [name for name in monitor_names if name not in continued]
    if real.index_name in left:
        continued[real.index_name] = real.index_name
    elif left:
        continued[left[0]] = real.index_name
    return continued


def declared_index_monitors(monitors: Iterable[Monitor]) -> list[str]:
    """Return the names of the monitors that say that they give an index."""
    return [
        monitor.name
        for monitor in monitors
        if "index" in getattr(monitor.component, "provides", ())
    ]


def observed_index_monitors(observations: Mapping[Monitor, Sequence[Observation]]) -> list[str]:
    """Return the names of the monitors that have given an index."""
    return [
        monitor.name
        for monitor, by_year in observations.items()
        if any(observation.index is not None for observation in by_year)
    ]


def described_indices(system: TrueSystem) -> dict[str, DataSource]:
    """Return the table in [data.sources] of each real index that has one, by the index's name."""
    if system.observed is None or not system.sources:
        return {}
    described = {}
    for name, _, _ in system.observed.all_indices():
        key, source = source_of(name, system.sources, system.fishery, by_name=False)
        if key:
            described[name] = source
    return described


def states_its_measure(monitor: Monitor) -> bool:
    """Say whether a monitor has its own selectivity, measure or timing."""
    return bool(getattr(monitor.component, "states_its_measure", False))


def can_follow(monitor: Monitor, source: DataSource) -> bool:
    """Say whether a monitor can be made to count what a source does. Its own keys come first."""
    if states_its_measure(monitor):
        return False
    own_fleet = getattr(monitor.component, "fleet", None)
    return hasattr(monitor.component, "index_of") and own_fleet in (None, source.fleet)


def level_of(source: DataSource, truth: Truth) -> SourceLevel:
    """Return what a source counts in the year just simulated."""
    counted = source.measure.counted(truth)
    catchability = 1.0
    legal_stock = truth.outcome.biomass
    if source.fleet:
        position = truth.fleet(source.fleet)
        catchability = truth.fleet_catchabilities[position]
        in_numbers = truth.fishery.fleets[position].catch_in == "numbers"
        legal_stock = fleet_stock(truth, position, in_numbers)
    return SourceLevel(
        counted, catchability, legal_stock, truth.outcome.biomass, truth.equilibrium.b0
    )


def expected_reading(monitor: Monitor, level: SourceLevel) -> float:
    """Return what a monitor reads of a source, with no error."""
    component: Any = monitor.component  # `can_follow` saw that it has `index_of`
    return float(component.index_of(level.counted, level.b0) * level.catchability)


def as_continued(observation: Observation, monitor: Monitor, level: SourceLevel) -> Observation:
    """Return an index with the same error, but of what the source measures."""
    component: Any = monitor.component
    if getattr(component, "fleet", None):
        own_reading = component.index_of(level.fleet_stock, level.b0) * level.catchability
    else:
        own_reading = component.index_of(level.biomass, level.b0)
    index = 0.0
    if own_reading:
        index = (observation.index or 0.0) * expected_reading(monitor, level) / own_reading
    return attrs.evolve(observation, index=index, true_index=component.catchability * level.counted)
