"""What a strategy never reads, and so need not be simulated, sampled or decided again.

Only our own components are taken at their word. A plug-in may read more than it says it needs, or
inherit a claim that is no longer true of it.
"""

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


def monitors_read(strategy: Strategy, system: TrueSystem) -> tuple[Monitor, ...]:
    """Return a strategy's monitoring, without samples of lengths or ages that nothing would use.

    With the user's own data they are kept, for `mse advise --against`.
    """
    if system.observed or not all(map(is_built_in, strategy.parts)):
        return strategy.monitors
    read = {need for each in strategy.parts for need in each.needs}
    unread = [(kind,) for kind in ("lengths", "ages") if kind not in read]
    return tuple(
        each
        for each in strategy.monitors
        if not (is_built_in(each.component) and getattr(each.component, "provides", ()) in unread)
    )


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
