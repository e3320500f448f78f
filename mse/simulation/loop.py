"""The closed loop: one replicate's history, and one strategy's years of management."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

from mse.core.data import Advice, Data
from mse.core.strategy import Decision, Monitor, Strategy
from mse.simulation.advice_calendar import (
    agreed_before,
    as_they_stood,
    first_reference_years,
    next_advice_year,
)
from mse.simulation.data_collector import DataCollector, real_data
from mse.simulation.fleets import Fleets
from mse.simulation.manager import Manager
from mse.simulation.needless_work import is_decided_once, monitors_read, reads_forecast
from mse.simulation.state import SimulationState
from mse.simulation.true_forecast import acts_on_exact_status, with_true_forecast
from mse.simulation.true_system import TrueSystem
from mse.utils.random_streams import Streams

Watcher: TypeAlias = Callable[[Data, Decision, Sequence[Advice]], None]


def simulate_history(
    system: TrueSystem, streams: Streams, monitors: Iterable[Monitor], forecasts: int = 1
) -> SimulationState:
    """Simulate the years before management once, with every strategy's monitoring.

    `monitors` may map each monitor to the first year that is read of it. Earlier years are then not
    sampled. The true statuses of the last `forecasts` years have the next year's catch at F_ref.
    """
    state = SimulationState(system, streams, monitors)
    for truth in state.fish_history(first_forecast=system.first_managed_year - forecasts):
        state.observe(truth)
    return state


def simulate_management(
    history: SimulationState, strategy: Strategy, years: int, watch: Watcher | None = None
) -> tuple[SimulationState, list[Decision]]:
    """Project a copy of the history under a strategy. With no rule, effort stays as it was.

    `watch` is told of each assessment: its data, its decision, and each fleet's advice.
    """
    management = strategy.management
    end = history.year + years
    state = _copy_for(strategy, history)
    # Perfect information is forecast when advice is due. Other monitoring forecasts as it observes.
    has_true_forecast = reads_forecast(strategy) and acts_on_exact_status(strategy, state)
    needs_forecast = reads_forecast(strategy) and not has_true_forecast
    fleets = Fleets(state, management)
    manager = Manager(
        strategy=strategy, fishery=state.system.fishery, first_year=state.year, facts=fleets.facts()
    )
    real = real_data(state)
    if real:
        _fish_interim_years(real, state, fleets, manager, needs_forecast)
    collector = DataCollector(state, strategy, last_year=max(end, state.year) - 1)
    if management.lag and not real:
        # The interim years are the last of the history, and the strategy knows what they took.
        manager.interim = collector.in_force(range(state.year - management.lag, state.year))

    def assess(year: int) -> None:
        data = collector.data(year, manager.memory())
        if has_true_forecast:
            data = with_true_forecast(data, state, fleets, manager)
        parts = manager.decide(data)  # the estimator, the control rule, and each fleet's share
        if parts:
            fleets.follow(parts, manager.regulations, collector.effort_scale)
        if watch:
            watch(data, manager.decisions[-1], parts)

    for year in manager.earlier_years():
        assess(year)

    interval = management.interval
    if not watch and is_decided_once(strategy, state.system):
        interval = max(years, 1)
    for year in range(manager.first_year, end, interval):
        if strategy.estimator or strategy.rule:
            assess(year)
        next_assessment = min(year + interval, end)
        first_forecast = year if needs_forecast else math.inf
        while state.year < next_assessment:
            intents = fleets.intents(next_assessment)  # the advice, with implementation error
            for truth in state.fish(intents, first_forecast):  # the operating model
                state.observe(truth)  # monitoring
        # Only a strategy that is decided once has skipped any assessments.
        manager.repeat_decision(range(year, next_assessment, management.interval)[1:])

    if strategy.estimator and not strategy.rule:
        assess(max(end, state.year))  # a test of an estimator ends with all the data
    return state, manager.decisions


def _fish_interim_years(
    real: Data, state: SimulationState, fleets: Fleets, manager: Manager, needs_forecast: bool
) -> None:
    """Start a manager from real data, and fish the years that pass before its first advice."""
    management = manager.strategy.management
    manager.first_year = next_advice_year(real, management)
    manager.advice = real.advice
    manager.interim = agreed_before(manager.first_year, management)
    manager.reference_until = first_reference_years(real)
    if state.year == manager.first_year:
        return
    data = as_they_stood(real, manager.first_year, management.lag, manager.memory())
    for year in range(state.year, manager.first_year):
        intent = fleets.interim_intent(manager.interim_quotas(year, data))
        for truth in state.fish([intent], year if needs_forecast else math.inf):
            state.observe(truth)


def data_after(state: SimulationState, strategy: Strategy) -> Data:
    """Return what a strategy would see after some simulated years, if it had never advised."""
    manager = Manager(strategy=strategy, fishery=state.system.fishery, first_year=state.year)
    return DataCollector(state, strategy, state.year - 1).data(state.year, manager.memory())


def _copy_for(strategy: Strategy, history: SimulationState) -> SimulationState:
    """Return a strategy's own copy of the history, with only the monitoring that it reads."""
    system = history.system
    monitors = monitors_read([strategy], system)
    earlier_years = strategy.management.lag + strategy.management.assess_history
    if earlier_years and reads_forecast(strategy) and history.has_true_status:
        # The shared history forecasts from its last year only. This strategy looks further back.
        history = simulate_history(system, history.streams, monitors, earlier_years + 1)
    return history.start_management(monitors)
