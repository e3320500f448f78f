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
from mse.simulation.allocation import longest_min_length
from mse.utils.errors import InputError, OptionError, located
from mse.utils.formatting import as_toml
from mse.utils.parsing import Table, entries, options_of, refuse_unknown, within
from mse.utils.terminal import quoted
from mse.utils.warnings import WarningText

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
        return longest_min_length(self.fishery.regulations) or None

    def essentials(self) -> tuple[object, ...]:
        """Return all that can change the advice or its years."""
        strategy = self.strategy
        management = strategy.management
        timing = (management.lag, management.interval, management.assess_history)
        fleets = [
            (fleet.name, fleet.allocation, fleet.catch_in, fleet.mean_weight)
            for fleet in self.fishery.all_fleets
        ]
        methods = (strategy.estimator, strategy.rules)
        return (methods, strategy.life_history, timing, self.min_length, fleets)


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
    names = dict.fromkeys(strategy for case in cases for strategy in case.strategies)
    name = one_strategy(name, names, scenario.source)
    cases = [with_stated_biology(case, biology or {}) for case in cases if name in case.strategies]
    with located(scenario.source):
        by_case = [_in_case(case, name, registry) for case in cases]
        _refuse_differences(cases, by_case)
    warnings = dict.fromkeys(warning for selected in by_case for warning in selected.warnings)
    return attrs.evolve(by_case[0], warnings=tuple(warnings))


def _in_case(case: Case, name: str, registry: Registry) -> SelectedStrategy:
    place = f"strategies.{name}"
    table = case.strategies[name]
    stock = case.system["stock"]
    template = build_strategy(table | {"bias": False}, place, registry)
    if not template.rules:
        problem = "has no rule, so it gives no advice. Add one, or use mse assess for the status."
        raise OptionError(place, problem)
    system_medians = medians(find_distributions(case.system))
    strategy_medians = medians(template.distributions)
    fishery = build_fishery(case.system).make(system_medians, any_shares=True)
    refuse_unknown(stock, STOCK_KEYS, "stock")
    life = build_template(LifeHistory, options_of(LifeHistory, stock), "stock").make(system_medians)
    life, lc_from = _assumed(life, fishery, template.assumed.values(strategy_medians))
    strategy = template.assuming(life, strategy_medians, Instances())
    _refuse_perfect_information(strategy, place)

    used = {
        key: value
        for key, value in system_medians.items()
        if key.removeprefix("stock.") in life.given()
    }
    for key, value in strategy_medians.items():
        if key.startswith((*template.parts, "assumed")):
            used[key] = value
    notes = []
    if used:
        values = ", ".join(f"{key} = {value:.4g}" for key, value in used.items())
        notes.append(f"Each distribution is taken at its median: {values}.")
    warnings = [
        WarningText(
            f"bias.{key} is left out: it is an error made on purpose, to test the strategy. "
            f"To advise with another {key}, give assumed.{key}.",
            "bias-left-out",
            "remark",
        )
        for key, factor in entries(table["bias"], "bias").items()
        if factor != 1
    ]
    return SelectedStrategy(
        name=name,
        strategy=strategy,
        parts=template.parts,
        stock=stock,
        fishery=fishery,
        lc_from=lc_from,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def _assumed(life: LifeHistory, fishery: Fishery, values: Table) -> tuple[LifeHistory, LcSource]:
    """Return the life history, which may be incomplete, and where its lc is from."""
    has_gear = any(
        fleet.selectivity or fleet.min_length is not None or fleet.selects_by_age
        for fleet in fishery.all_fleets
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


def _refuse_differences(cases: Sequence[Case], by_case: Sequence[SelectedStrategy]) -> None:
    """Refuse a strategy that is not the same in every case, and name the keys that change it."""
    essentials = [selected.essentials() for selected in by_case]
    if all(in_case == essentials[0] for in_case in essentials):
        return
    culprits: dict[str, list[Any]] = {}
    for key in cases[0].labels:
        # Compare the cases that differ in this key alone.
        alike: dict[str, list[object]] = {}
        for case, in_case in zip(cases, essentials, strict=True):
            alike.setdefault(as_toml({**case.labels, key: ""}), []).append(in_case)
        if any(a != b for group in alike.values() for a, b in itertools.pairwise(group)):
            culprits[key] = list(dict.fromkeys(case.labels[key] for case in cases))
    differences = [f"{key} is {' or '.join(map(str, levels))}" for key, levels in culprits.items()]
    cures = [f"--set {quoted(f'{key}={levels[0]}')}" for key, levels in culprits.items()]
    raise InputError(
        f'"{by_case[0].name}", or what it assumes, differs between the cases: '
        f"{'; '.join(differences)}. Choose one, as in {' '.join(cures)}."
    )
