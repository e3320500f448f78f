"""The closed loop: one replicate's history, and one strategy's years of management."""

import math
from collections.abc import Iterable
from itertools import groupby

from mse.core.strategy import Decision, Monitor, Strategy
from mse.simulation.data_collector import DataCollector
from mse.simulation.fleets import Fleets
from mse.simulation.needless_work import is_decided_once, monitors_read, reads_forecast
from mse.simulation.state import SimulationState
from mse.simulation.true_system import TrueSystem
from mse.utils.random_streams import Streams


def simulate_history(
    system: TrueSystem, streams: Streams, monitors: Iterable[Monitor], forecasts: int = 1
) -> SimulationState:
    """Simulate the years before management once, with every strategy's monitoring.

    `monitors` may map each monitor to the first year that is read of it. Earlier years are then not
    sampled. The true statuses of the last `forecasts` years have the next year's catch at F_ref.
    """
    state = SimulationState(system, streams, monitors)
    first_forecast = system.first_managed_year - forecasts
    # An operating model is quickest when it is given all the years of the same regulations at once.
    for _, intents in groupby(state.historical_intents(), lambda intent: intent.plan.regulations):
        for truth in state.fish(list(intents), first_forecast):
            state.observe(truth)
    return state


def simulate_management(
    history: SimulationState, strategy: Strategy, years: int
) -> tuple[SimulationState, list[Decision]]:
    """Project a copy of the history under a strategy. With no rule, effort stays as it was."""
    management = strategy.management
    start = history.year
    end = start + years
    state = _copy_for(strategy, history)
    collector = DataCollector(state, strategy, last_year=end - 1)
    fleets = Fleets(state, management)
    needs_forecast = reads_forecast(strategy)

    def assess(year: int) -> None:
        data = collector.data(year, fleets.min_length)
        decision = strategy.decide(data)  # the estimator, then the control rule
        decision = fleets.enforce(decision, collector.effort_scale)
        collector.record(decision)

    if strategy.estimator:
        for year in range(start - management.assess_history, start):
            assess(year)

    interval = management.interval
    if is_decided_once(strategy, state.system):
        interval = max(years, 1)
    for year in range(start, end, interval):
        if strategy.estimator or strategy.rule:
            assess(year)
        next_assessment = min(year + interval, end)
        first_forecast = year if needs_forecast else math.inf
        while state.year < next_assessment:
            intents = fleets.intents(next_assessment)  # the advice, with implementation error
            for truth in state.fish(intents, first_forecast):  # the operating model
                state.observe(truth)  # monitoring
        # Only a strategy that is decided once has skipped any assessments.
        collector.repeat_decision(range(year, next_assessment, management.interval)[1:])

    if strategy.estimator and not strategy.rule:
        assess(end)  # a test of an estimator ends with all the data
    return state, collector.decisions


def _copy_for(strategy: Strategy, history: SimulationState) -> SimulationState:
    """Return a strategy's own copy of the history, with only the monitoring that it reads."""
    system = history.system
    monitors = monitors_read([strategy], system)
    earlier_years = strategy.management.lag + strategy.management.assess_history
    if earlier_years and reads_forecast(strategy) and history.has_true_status:
        # The shared history forecasts from its last year only. This strategy looks further back.
        history = simulate_history(system, history.streams, monitors, earlier_years + 1)
    return history.start_management(monitors)
