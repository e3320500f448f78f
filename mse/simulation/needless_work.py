"""What a strategy never reads, and so need not be simulated, sampled or decided again.

Only our own components are taken at their word. A plug-in may read more than it says it needs, or
inherit a claim that is no longer true of it.
"""

import math
from collections.abc import Iterable

from mse.core.strategy import Monitor, Strategy
from mse.simulation.true_system import TrueSystem

_OUR_PACKAGES = ("operating_models.", "estimators.", "control_rules.")


def is_built_in(component: object) -> bool:
    """Say whether a component is one of ours, and not a plug-in or a subclass."""
    return type(component).__module__.startswith(_OUR_PACKAGES)


def reads_forecast(strategy: Strategy) -> bool:
    """Say whether a strategy may read the true catch at F_ref, which doubles a year's cost."""
    names = {"catch_at_fref", "true_status"}
    return any(names.intersection(getattr(part, "needs", names)) for part in strategy.parts)


def monitors_read(strategies: Iterable[Strategy], system: TrueSystem) -> dict[Monitor, float]:
    """Return the monitoring that some strategies read, with the first year that any reads."""
    first_years: dict[Monitor, float] = {}
    for strategy in strategies:
        for monitor in strategy.monitors:
            if (year := _first_year_read(monitor, strategy, system)) < math.inf:
                first_years[monitor] = min(first_years.get(monitor, year), year)
    return first_years


def _first_year_read(monitor: Monitor, strategy: Strategy, system: TrueSystem) -> float:
    """Only samples of lengths or ages go unread. Real data keep all, for `mse advise --against`."""
    source, parts = monitor.component, strategy.parts
    kinds: tuple[str, ...] = getattr(source, "provides", ())
    is_sample = kinds in (("lengths",), ("ages",))
    if system.observed or not (is_sample and all(map(is_built_in, (source, *parts)))):
        return -math.inf
    if not (readers := [each for each in parts if kinds[0] in each.needs]):
        return math.inf
    # Old samples also tell a rule which of several sources to follow, and have a cost to report.
    others = [each.component for each in strategy.monitors if each is not monitor]
    if getattr(source, "cost_per_fish", None) or any(
        not is_built_in(each) or kinds[0] in getattr(each, "provides", kinds) for each in others
    ):
        return -math.inf
    years = max(getattr(each, "_years_of_samples", math.inf) for each in readers)
    return system.first_managed_year - strategy.management.lag - years


def is_decided_once(strategy: Strategy, system: TrueSystem) -> bool:
    """Say whether a strategy would repeat its first decision, with the same effect, ever after."""
    if strategy.estimator or any(each.catch_in == "numbers" for each in system.fishery.fleets):
        return False  # a quota in numbers follows the mean weight
    for rule, limits in strategy.rules:
        is_free = limits.max_increase is None and limits.max_decrease is None
        if not (is_free and is_built_in(rule) and getattr(rule, "is_constant", False)):
            return False
    # Misreported effort changes what the same advice means.
    components = [each.component for each in strategy.monitors] * bool(strategy.rules)
    return all(is_built_in(e) and "effort" not in getattr(e, "provides", ()) for e in components)
