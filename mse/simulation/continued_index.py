"""A real index under management: of the same fish, at the same time of year, as in the fit."""

from collections.abc import Iterable
from typing import Any

import attrs

from mse.core.operating_model import Observation, Truth
from mse.core.strategy import Monitor
from mse.simulation.data_sources import DataSource, source_of
from mse.simulation.true_system import TrueSystem

LEAST_LEFT = 0.1  # of January's fish, however many are caught before the survey


def continued_sources(system: TrueSystem, monitors: Iterable[Monitor]) -> dict[Monitor, DataSource]:
    """Return the table in [data.sources] of each real index that some monitoring continues."""
    data, found, main = system.observed, {}, None
    for monitor in monitors if data is not None and system.sources else ():
        assert data is not None
        if (
            "index" in getattr(monitor.component, "provides", ())
            and monitor.name not in data.other_indices
        ):
            main = main or monitor.name
        name = data.index_name if monitor.name == main else monitor.name
        key, source = source_of(name, system.sources, system.fishery, by_name=False)
        is_plain = hasattr(monitor.component, "index_of") and not getattr(
            monitor.component, "fleet", None
        )
        if key and is_plain and (monitor.name == main or name in data.other_indices):
            found[monitor] = source
    return found


def as_continued(
    observation: Observation, monitor: Monitor, source: DataSource, truth: Truth
) -> Observation:
    """Return an index with the same error, but of what the source measures."""
    outcome, component = truth.outcome, monitor.component
    population: Any = truth.population
    in_numbers, creep = source.measures == "numbers", 1.0
    if source.measures == "spawning":
        present, taken = outcome.spawning_biomass, 0.0
    elif source.fleet and not source.selectivity:
        own, creep = (
            outcome.fleets[fleet := truth.fleet(source.fleet)],
            truth.fleet_catchabilities[fleet],
        )
        present, taken = (
            (own.numbers, outcome.caught) if in_numbers else (own.biomass, outcome.catch)
        )
    elif source.selectivity:
        grid, life = population.grid, truth.stock.life
        counted = source.selectivity.between(grid.edges[:-1], grid.edges[1:], life.need("linf"))
        counted = counted * (1 if in_numbers else life.weight_at(grid.middles))
        present, taken = (
            counted @ population.numbers_at_length(),
            counted @ population.catch_at_length(),
        )
    elif in_numbers:
        present, taken = float(population.exploitable_at_length().sum()), outcome.caught
    else:
        present, taken = outcome.biomass, outcome.catch
    # Growth and natural deaths before the survey change little from year to year, so q holds them.
    level = float(max(present - source.timing * taken, LEAST_LEFT * present))
    signal: Any = component
    usual, true = (
        signal.index_of(outcome.biomass, truth.equilibrium.b0),
        signal.index_of(level, truth.equilibrium.b0),
    )
    index = (observation.index or 0.0) * creep * true / usual if usual else 0.0
    return attrs.evolve(
        observation, index=index, true_index=signal.catchability * level, memory=true
    )
