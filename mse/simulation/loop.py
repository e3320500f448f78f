"""The closed loop: one replicate's history, and one strategy's years of management."""

from collections.abc import Iterable

from mse.desk import Desk
from mse.strategy import Decision, Monitor, Strategy
from mse.streams import Streams
from mse.timeline import Fleet, Timeline
from mse.world import World


def live_history(world: World, streams: Streams, monitors: Iterable[Monitor]) -> Timeline:
    """Simulate the years before management, once, in sight of every strategy's monitoring."""
    timeline = Timeline(world, streams, monitors)
    for _ in range(world.history.years):
        truth = timeline.live(timeline.past_fishing())
        timeline.observe(truth)
    return timeline


def manage(history: Timeline, strategy: Strategy, years: int) -> tuple[Timeline, list[Decision]]:
    """Fork a history and follow a strategy. With no rule, effort stays as it was."""
    timeline, start, end = history.fork(strategy.monitors), history.year, history.year + years
    desk, fleet = Desk(timeline, strategy, end - 1), Fleet(timeline, strategy.management)

    def assess(year: int) -> None:
        decision = strategy.decide(desk.data(year, fleet.min_length))  # estimator, then rule
        desk.file(decision)
        fleet.follow(decision.advice, desk.effort_scale)

    if strategy.estimator:
        for year in range(start - strategy.management.assess_history, start):
            assess(year)
    for year in range(start, end):
        due = (year - start) % strategy.management.interval == 0
        if due and (strategy.estimator or strategy.rule):
            assess(year)
        truth = timeline.live(fleet.fish())  # implementation error, then the operating model
        timeline.observe(truth)  # monitoring
    if strategy.estimator and not strategy.rule:
        assess(end)  # a test of an estimator ends with all the data
    return timeline, desk.decisions
