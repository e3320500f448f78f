"""Take one strategy out of a scenario, leaving the simulated truth behind."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs

from mse.biology.fishery import Fishery
from mse.biology.life_history import LifeHistory
from mse.core.registry import Registry
from mse.core.strategy import Management, Strategy
from mse.scenario.builder import STOCK_KEYS, Assembler, assumed_values
from mse.scenario.reader import Scenario
from mse.scenario.study import Plan, Study
from mse.utils.errors import InputError, OptionError, located
from mse.utils.formatting import as_toml
from mse.utils.parsing import Table, build, entries, options_of, refuse_unknown, within
from mse.utils.terminal import quoted

# These describe only the test of a strategy, and reading them may need the scenario's own files.
_TRIAL_KEYS = ("data", "objectives", "alternatives")
LcSource = Literal["assumed", "gear", "maturity"]


@attrs.frozen(eq=False, kw_only=True)
class SelectedStrategy:
    """A strategy, with the names of its `parts`, and the [stock] and size limit of its scenario."""

    name: str
    strategy: Strategy
    parts: Mapping[str, str]
    stock: Table
    min_length: float | None
    lc_from: LcSource
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def essentials(self) -> tuple[object, ...]:
        """Return all that can change the advice or its years."""
        s = self.strategy
        timing = (s.management.lag, s.management.interval, s.management.assess_history)
        return (s.estimator, s.rule, s.limits, s.life_history, timing, self.min_length)


def select_strategy(scenario: Scenario, registry: Registry, name: str | None) -> SelectedStrategy:
    """Return a strategy as in the base case, with the median of each distribution and no bias."""
    table = {key: value for key, value in scenario.table.items() if key not in _TRIAL_KEYS}
    study = Study(Scenario(scenario.source, table), registry)
    name = study.strategy_named(name)
    plans = [plan for plan in study.plans if name in plan.strategies]
    with located(scenario.source):
        cases = [_in_case(plan, name, Assembler(registry)) for plan in plans]
        _refuse_differences(plans, cases)
    warnings = dict.fromkeys(each for case in cases for each in case.warnings)
    return attrs.evolve(cases[0], warnings=tuple(warnings))


def _in_case(plan: Plan, name: str, assembler: Assembler) -> SelectedStrategy:
    place = f"strategies.{name}"
    system, drawn = plan.system.draw(None)
    table, own_drawn = plan.strategies[name].draw(None)
    parts = {key: table[key] for key in ("estimator", "rule") if table.get(key, False) is not False}
    if "rule" not in parts:
        problem = "has no rule, so it gives no advice. Add one, or use mse assess for the status."
        raise OptionError(place, problem)
    estimator = None
    if "estimator" in parts:
        estimator = assembler.component("estimators", parts["estimator"], f"{place}.estimator")
    rule, limits = assembler.rule(parts["rule"], f"{place}.rule")
    fishery = build(Fishery, options_of(Fishery, system["fishery"]), "fishery")
    life, lc_from = _assumed(system["stock"], fishery, table["assumed"])
    strategy = Strategy(
        monitors=assembler.monitors(table["monitoring"], f"{place}.monitoring"),
        life_history=life,
        estimator=estimator,
        rule=rule,
        limits=limits,
        management=build(Management, table["management"], f"{place}.management"),
    )
    _refuse_perfect_information(strategy, place)
    medians = {k: v for k, v in drawn.items() if k.removeprefix("stock.") in life.given()}
    medians |= {k: v for k, v in own_drawn.items() if k.startswith((*parts, "assumed"))}
    taken = ", ".join(f"{key} = {value:.4g}" for key, value in medians.items())
    return SelectedStrategy(
        name=name,
        strategy=strategy,
        parts={key: part["use"] for key, part in parts.items()},
        stock=system["stock"],
        min_length=fishery.min_length,
        lc_from=lc_from,
        notes=(f"Each distribution is taken at its median: {taken}.",) if taken else (),
        warnings=tuple(
            f"bias.{key} is left out: it is an error made on purpose, to test the strategy. "
            f"To advise with another {key}, give assumed.{key}."
            for key, factor in entries(table["bias"], "bias").items()
            if factor != 1
        ),
    )


def _assumed(stock: Table, fishery: Fishery, assumed: object) -> tuple[LifeHistory, LcSource]:
    """Return the life history, which may be incomplete, and where its lc is from."""
    refuse_unknown(stock, STOCK_KEYS, "stock")
    life = build(LifeHistory, options_of(LifeHistory, stock), "stock")
    values = assumed_values(assumed, "assumed")
    has_gear = fishery.selectivity is not None or fishery.min_length is not None
    source: LcSource = "gear" if has_gear else "maturity"
    if life.lc or values.get("lc"):
        source = "assumed"
    if life.lc is None and (has_gear or life.l50):
        values = {"lc": fishery.full_length(life) or None} | values
    return within("assumed", lambda: life.changed(values)), source


def _refuse_perfect_information(strategy: Strategy, place: str) -> None:
    for monitor in strategy.monitors:
        if "true_status" in getattr(monitor.component, "provides", ()):
            raise OptionError(
                place,
                f"is given perfect information by monitoring.{monitor.name}, which no real "
                "fishery has. Choose a strategy that was tested on an index or lengths.",
            )


def _refuse_differences(plans: Sequence[Plan], cases: Sequence[SelectedStrategy]) -> None:
    """Refuse a strategy that is not the same in every case, and name the keys that change it."""
    essentials = [case.essentials() for case in cases]
    if all(each == essentials[0] for each in essentials):
        return
    culprits: dict[str, list[Any]] = {}
    for key in plans[0].labels:
        alike: dict[str, list[object]] = {}
        for plan, each in zip(plans, essentials, strict=True):
            alike.setdefault(as_toml({**plan.labels, key: ""}), []).append(each)
        if any(a != b for group in alike.values() for a, b in itertools.pairwise(group)):
            culprits[key] = list(dict.fromkeys(plan.labels[key] for plan in plans))
    levels = "; ".join(f"{key} is {' or '.join(map(str, each))}" for key, each in culprits.items())
    cure = " ".join(f"--set {quoted(f'{key}={each[0]}')}" for key, each in culprits.items())
    raise InputError(
        f'"{cases[0].name}", or what it assumes, differs between the cases: {levels}. '
        f"Choose one, as in {cure}."
    )
