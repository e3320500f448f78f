"""The closed loop: one replicate's history, and one strategy's years of management."""

import math
from collections.abc import Iterable
from itertools import groupby

from mse.core.strategy import Decision, Monitor, Strategy
from mse.simulation.data_collector import DataCollector
from mse.simulation.implementation import ImplementationModel
from mse.simulation.needless_work import is_decided_once, monitors_read, reads_forecast
from mse.simulation.state import SimulationState
from mse.simulation.true_system import TrueSystem
from mse.utils.random_streams import Streams


def simulate_history(
    system: TrueSystem, streams: Streams, monitors: Iterable[Monitor], forecasts: int = 1
) -> SimulationState:
    """Simulate the years before management once, with every strategy's monitoring.

    `monitors` may give the first year that is read of each, and earlier ones are then not sampled.
    The true statuses of the last `forecasts` years have the following year's catch at F_ref.
    """
    state = SimulationState(system, streams, monitors)
    for _, years in groupby(state.historical_fishing(), lambda each: each.plan.regulations):
        for truth in state.fish(list(years), system.first_managed_year - forecasts):
            state.observe(truth)
    return state


def simulate_management(
    history: SimulationState, strategy: Strategy, years: int
) -> tuple[SimulationState, list[Decision]]:
    """Project a copy of the history under a strategy. With no rule, effort stays as it was."""
    management, system = strategy.management, history.system
    monitors, forecast = monitors_read([strategy], system), reads_forecast(strategy)
    earlier = management.lag + management.assess_history
    if forecast and earlier and any(each[-1].true_status for each in history.observations.values()):
        history = simulate_history(system, history.streams, monitors, earlier + 1)
    state, start, end = history.copy(monitors), history.year, history.year + years
    collector = DataCollector(state, strategy, last_year=end - 1)
    implementation = ImplementationModel(state, management)

    def assess(year: int) -> None:
        data = collector.data(year, implementation.min_length)
        decision = strategy.decide(data)  # the estimator, then the control rule
        collector.record(implementation.enforce(decision, collector.effort_scale))

    for year in range(start - management.assess_history, start) if strategy.estimator else ():
        assess(year)
    interval = max(years, 1) if is_decided_once(strategy, system) else management.interval
    for year in range(start, end, interval):
        if strategy.estimator or strategy.rule:
            assess(year)
        while state.year < (until := min(year + interval, end)):
            fishing = implementation.fishing(until)  # the regulations, with implementation error
            for truth in state.fish(fishing, year if forecast else math.inf):  # the operating model
                state.observe(truth)  # monitoring
        collector.repeat_decision(range(year, until, management.interval)[1:])
    if strategy.estimator and not strategy.rule:
        assess(end)  # a test of an estimator ends with all the data
    return state, collector.decisions
