"""Select one of a scenario's strategies for real advice, without building its operating model."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs

from mse.biology.fishery import Fishery
from mse.biology.life_history import LifeHistory
from mse.core.registry import Registry
from mse.core.strategy import Strategy
from mse.scenario.builder import (
    STOCK_KEYS,
    build_fishery,
    build_strategy,
    build_template,
)
from mse.scenario.cases import Case, cases_of, with_stated_biology
from mse.scenario.distributions import find_distributions, medians
from mse.scenario.merging import Scenario
from mse.scenario.study import one_strategy
from mse.scenario.templates import Instances
from mse.utils.errors import InputError, OptionError, located
from mse.utils.formatting import as_toml
from mse.utils.parsing import Table, entries, options_of, refuse_unknown, within
from mse.utils.terminal import quoted

LcSource = Literal["assumed", "gear", "maturity"]


@attrs.frozen(eq=False, kw_only=True)
class SelectedStrategy:
    """A strategy, with the names of its `parts`, and the [stock] and fishery of its scenario."""

    name: str
    strategy: Strategy
    parts: Mapping[str, str]
    stock: Table
    fishery: Fishery
    lc_from: LcSource
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def min_length(self) -> float | None:
        """Return the size limit before management: of several, the longest."""
        return max(each.min_length or 0 for each in self.fishery.each) or None

    def essentials(self) -> tuple[object, ...]:
        """Return all that can change the advice or its years."""
        s = self.strategy
        timing = (s.management.lag, s.management.interval, s.management.assess_history)
        fleets = [(e.name, e.allocation, e.catch_in, e.mean_weight) for e in self.fishery.each]
        return (s.estimator, s.rules, s.life_history, timing, self.min_length, fleets)


def select_strategy(
    scenario: Scenario,
    registry: Registry,
    name: str | None,
    biology: Mapping[str, float] | None = None,
) -> SelectedStrategy:
    """Return a strategy as in the base case, with the median of each distribution and no bias.

    Only that strategy is built, so the rest of the scenario may lack what a simulation needs.
    `biology` is what the data files state.
    """
    with located(scenario.source):
        cases = cases_of(scenario.table | {"alternatives": False}, registry)
    names = dict.fromkeys(each for case in cases for each in case.strategies)
    name = one_strategy(name, names, scenario.source)
    cases = [with_stated_biology(case, biology or {}) for case in cases if name in case.strategies]
    with located(scenario.source):
        found = [_in_case(case, name, registry) for case in cases]
        _refuse_differences(cases, found)
    warnings = dict.fromkeys(warning for each in found for warning in each.warnings)
    return attrs.evolve(found[0], warnings=tuple(warnings))


def _in_case(case: Case, name: str, registry: Registry) -> SelectedStrategy:
    place, table, stock = f"strategies.{name}", case.strategies[name], case.system["stock"]
    template = build_strategy(table | {"bias": False}, place, registry)
    if not template.rules:
        problem = "has no rule, so it gives no advice. Add one, or use mse assess for the status."
        raise OptionError(place, problem)
    drawn, own = medians(find_distributions(case.system)), medians(template.distributions)
    fishery = build_fishery(case.system).make(drawn, any_shares=True)
    refuse_unknown(stock, STOCK_KEYS, "stock")
    life = build_template(LifeHistory, options_of(LifeHistory, stock), "stock").make(drawn)
    life, lc_from = _assumed(life, fishery, template.assumed.values(own))
    strategy = template.assuming(life, own, Instances())
    _refuse_perfect_information(strategy, place)
    used = {k: v for k, v in drawn.items() if k.removeprefix("stock.") in life.given()}
    used |= {k: v for k, v in own.items() if k.startswith((*template.parts, "assumed"))}
    taken = ", ".join(f"{key} = {value:.4g}" for key, value in used.items())
    return SelectedStrategy(
        name=name,
        strategy=strategy,
        parts=template.parts,
        stock=stock,
        fishery=fishery,
        lc_from=lc_from,
        notes=(f"Each distribution is taken at its median: {taken}.",) if taken else (),
        warnings=tuple(
            f"bias.{key} is left out: it is an error made on purpose, to test the strategy. "
            f"To advise with another {key}, give assumed.{key}."
            for key, factor in entries(table["bias"], "bias").items()
            if factor != 1
        ),
    )


def _assumed(life: LifeHistory, fishery: Fishery, values: Table) -> tuple[LifeHistory, LcSource]:
    """Return the life history, which may be incomplete, and where its lc is from."""
    has_gear = any(
        e.selectivity or e.min_length is not None or e.selects_by_age for e in fishery.each
    )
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


def _refuse_differences(cases: Sequence[Case], found: Sequence[SelectedStrategy]) -> None:
    """Refuse a strategy that is not the same in every case, and name the keys that change it."""
    essentials = [each.essentials() for each in found]
    if all(each == essentials[0] for each in essentials):
        return
    culprits: dict[str, list[Any]] = {}
    for key in cases[0].labels:
        alike: dict[str, list[object]] = {}
        for case, each in zip(cases, essentials, strict=True):
            alike.setdefault(as_toml({**case.labels, key: ""}), []).append(each)
        if any(a != b for group in alike.values() for a, b in itertools.pairwise(group)):
            culprits[key] = list(dict.fromkeys(case.labels[key] for case in cases))
    levels = "; ".join(f"{key} is {' or '.join(map(str, each))}" for key, each in culprits.items())
    cure = " ".join(f"--set {quoted(f'{key}={each[0]}')}" for key, each in culprits.items())
    raise InputError(
        f'"{found[0].name}", or what it assumes, differs between the cases: {levels}. '
        f"Choose one, as in {cure}."
    )
