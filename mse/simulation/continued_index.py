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
    """Return the table in [data.sources] of each real index that some monitoring continues.

    A further index is continued by monitoring of its own name, and the main one by the first left.
    """
    data = system.observed
    if data is None or not system.sources:
        return {}
    sources = {}
    main_monitor = None
    for monitor in monitors:
        component = monitor.component
        if monitor.name in data.other_indices:
            index_name = monitor.name
        else:
            if main_monitor is None and "index" in getattr(component, "provides", ()):
                main_monitor = monitor.name
            if monitor.name != main_monitor:
                continue
            index_name = data.index_name
        key, source = source_of(index_name, system.sources, system.fishery, by_name=False)
        follows_biomass = hasattr(component, "index_of") and not getattr(component, "fleet", None)
        if key and follows_biomass:
            sources[monitor] = source
    return sources


def as_continued(
    observation: Observation, monitor: Monitor, source: DataSource, truth: Truth
) -> Observation:
    """Return an index with the same error, but of what the source measures."""
    present, taken = _present_and_taken(source, truth)
    # Growth and natural deaths before the survey change little from year to year, so q holds them.
    level = float(max(present - source.timing * taken, LEAST_LEFT * present))
    creep = 1.0
    if source.measures != "spawning" and source.fleet and not source.selectivity:
        creep = truth.fleet_catchabilities[truth.fleet(source.fleet)]

    component: Any = monitor.component  # `continued_sources` saw that it has `index_of`
    of_biomass = component.index_of(truth.outcome.biomass, truth.equilibrium.b0)
    of_source = component.index_of(level, truth.equilibrium.b0)
    index = 0.0
    if of_biomass:
        index = (observation.index or 0.0) * creep * of_source / of_biomass
    return attrs.evolve(
        observation, index=index, true_index=component.catchability * level, memory=of_source
    )


def _present_and_taken(source: DataSource, truth: Truth) -> tuple[float, float]:
    """Return what a source counts in January, and how much of that is landed in the year."""
    outcome = truth.outcome
    in_numbers = source.measures == "numbers"
    if source.measures == "spawning":
        return outcome.spawning_biomass, 0.0
    if source.selectivity:
        population: Any = truth.population  # a model that takes a fit has `numbers_at_length`
        grid = population.grid
        life = truth.stock.life
        counted = source.selectivity.between(grid.edges[:-1], grid.edges[1:], life.need("linf"))
        if not in_numbers:
            counted = counted * life.weight_at(grid.middles)
        return counted @ population.numbers_at_length(), counted @ population.catch_at_length()
    if source.fleet:
        fleet_year = outcome.fleets[truth.fleet(source.fleet)]
        if in_numbers:
            return fleet_year.numbers, outcome.caught
        return fleet_year.biomass, outcome.catch
    if in_numbers:
        return float(truth.population.exploitable_at_length().sum()), outcome.caught
    return outcome.biomass, outcome.catch
