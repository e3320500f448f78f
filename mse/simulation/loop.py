"""The closed loop: one replicate's history, and one strategy's years of management."""

from collections.abc import Iterable

from mse.core.strategy import Decision, Monitor, Strategy
from mse.simulation.data_collector import DataCollector
from mse.simulation.implementation import ImplementationModel
from mse.simulation.state import SimulationState
from mse.simulation.true_system import TrueSystem
from mse.utils.random_streams import Streams


def simulate_history(
    system: TrueSystem, streams: Streams, monitors: Iterable[Monitor], forecasts: int = 1
) -> SimulationState:
    """Simulate the years before management once, with every strategy's monitoring.

    The true statuses of the last `forecasts` years have the following year's catch at F_ref.
    """
    state = SimulationState(system, streams, monitors)
    for years_left in range(system.history.years, 0, -1):
        truth = state.step(state.historical_fishing(), forecast=years_left <= forecasts)
        state.observe(truth)
    return state


def simulate_management(
    history: SimulationState, strategy: Strategy, years: int
) -> tuple[SimulationState, list[Decision]]:
    """Project a copy of the history under a strategy. With no rule, effort stays as it was."""
    forecast = _reads_forecast(strategy)
    earlier = strategy.management.lag + strategy.management.assess_history
    if forecast and earlier and any(each[-1].true_status for each in history.observations.values()):
        history = simulate_history(history.system, history.streams, strategy.monitors, earlier + 1)
    state, start, end = history.copy(strategy.monitors), history.year, history.year + years
    collector = DataCollector(state, strategy, last_year=end - 1)
    implementation = ImplementationModel(state, strategy.management)

    def assess(year: int) -> None:
        data = collector.data(year, implementation.min_length)
        decision = strategy.decide(data)  # the estimator, then the control rule
        collector.record(implementation.enforce(decision, collector.effort_scale))

    if strategy.estimator:
        for year in range(start - strategy.management.assess_history, start):
            assess(year)
    for year in range(start, end):
        due = (year - start) % strategy.management.interval == 0
        if due and (strategy.estimator or strategy.rule):
            assess(year)
        fishing = implementation.fishing()  # the regulations, with implementation error
        truth = state.step(fishing, forecast)  # the operating model
        state.observe(truth)  # monitoring
    if strategy.estimator and not strategy.rule:
        assess(end)  # a test of an estimator ends with all the data
    return state, collector.decisions


def _reads_forecast(strategy: Strategy) -> bool:
    """Say whether a strategy may read the true catch at F_ref, which doubles a year's cost."""
    names = {"catch_at_fref", "true_status"}
    return any(names.intersection(getattr(part, "needs", names)) for part in strategy.parts)
