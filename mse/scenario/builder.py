"""Build a case's world and strategies from its tables, refusing what cannot work."""

import json
from collections.abc import Callable
from typing import Any, TypeVar

import attrs

from mse.biology.fishery import Fishery
from mse.biology.life_history import LifeHistory
from mse.biology.recruitment import Recruitment
from mse.biology.species import find_species
from mse.biology.stock import Stock
from mse.core.advice_limits import Limits
from mse.core.data import QUANTITIES
from mse.core.metric import MetricThresholds
from mse.core.registry import Registry
from mse.core.strategy import Management, Monitor, Strategy
from mse.scenario.merging import DEFAULT_MODEL, merge
from mse.simulation.conditioning.observed_data import KG_IN, Observed
from mse.simulation.historical_fishing import History
from mse.simulation.true_system import TrueSystem
from mse.utils.errors import OptionError, suggest
from mse.utils.parsing import (
    Table,
    as_table,
    build,
    convert,
    entries,
    join,
    option_types,
    options_of,
    refuse_unknown,
    within,
)

T = TypeVar("T")

WORLD_KEYS = ("stock", "operating_model", "fishery", "metrics")
SHARED_KEYS = ("monitoring", "management", "bias", "assumed")
STOCK_KEYS = ("species", *option_types(LifeHistory), *option_types(Recruitment))


class Assembler:
    """Builds each distinct thing once, so that what cases share is simulated once."""

    def __init__(self, registry: Registry, observed: Observed | None = None) -> None:
        self.registry, self._observed = registry, observed
        self._built: dict[str, Any] = {}

    def forget_if_full(self) -> None:
        """Free what was built for earlier replicates' drawn values."""
        if len(self._built) > 50:
            self._built.clear()

    def _once(self, key: object, make: Callable[[], T]) -> T:
        text = json.dumps(key)
        if text not in self._built:
            self._built[text] = make()
        built: T = self._built[text]
        return built

    def world_table(self, case: Table) -> Table:
        """Return the tables that describe the truth, with the species filled in."""
        table = {key: as_table(case.get(key), key) for key in WORLD_KEYS}
        if table["stock"].get("species", False) is False:
            return table
        species = within("stock", lambda: find_species(table["stock"]["species"]))
        # Half of a published history would make no sense, so a scenario's own replaces it whole.
        own: Table = {"history": {}} if "history" in table["fishery"] else {}
        published = {"stock": species.stock, "fishery": {**species.fishery, **own}}
        return dict(merge(published, table, self.registry))

    def strategy_table(self, case: Table, name: str, own: object) -> Table:
        """Return a strategy's tables, laid over those that all strategies share."""
        place = f"strategies.{name}"
        table = as_table(own, place)
        refuse_unknown(table, ("estimator", "rule", *SHARED_KEYS), place)
        return dict(merge({key: case.get(key) for key in SHARED_KEYS}, table, self.registry))

    def system(self, table: Table) -> TrueSystem:
        """Return the truth that the tables describe."""
        by_spawning = build(MetricThresholds, table["metrics"], "metrics").depletion == "spawning"
        key = [by_spawning, *(table[name] for name in WORLD_KEYS if name != "metrics")]
        return self._once(key, lambda: self._world(table, by_spawning))

    def _world(self, table: Table, by_spawning: bool) -> TrueSystem:
        stock, fishery = table["stock"], table["fishery"]
        if "lc" in stock:
            raise OptionError("stock.lc", "belongs to the gear. Set fishery.selectivity.lc.")
        refuse_unknown(stock, (key for key in STOCK_KEYS if key != "lc"), "stock")
        refuse_unknown(fishery, (*option_types(Fishery), "history"), "fishery")
        life = build(LifeHistory, options_of(LifeHistory, stock), "stock")
        recruitment = build(Recruitment, options_of(Recruitment, stock), "stock")
        model = {"use": DEFAULT_MODEL} | table["operating_model"]
        history, calendar = as_table(fishery.get("history"), "fishery.history"), {}
        if self._observed is not None:
            data, unit = self._observed.data, self._observed.options.catch_unit
            life = life.changed({"weight_a": life.weight_a / KG_IN[unit or "kg"]})
            history["years"] = len(data.years)
            calendar = {"observed": data, "first_managed_year": data.advice_year}
        return TrueSystem(
            model=self.component("operating_models", model, "operating_model"),
            stock=within("stock", lambda: Stock(life, recruitment)),
            fishery=build(Fishery, options_of(Fishery, fishery), "fishery"),
            history=build(History, history, "fishery.history"),
            by_spawning=by_spawning,
            **calendar,  # type: ignore[arg-type]
        )

    def component(self, kind: str, table: object, place: str) -> Any:
        """Return the component that a table names with `use`."""
        options = as_table(table, place)
        if "use" not in options:
            valid = suggest("", self.registry.components[kind])
            raise OptionError(place, f'needs use = "NAME", to say which it is. {valid}')
        use = options.pop("use")
        return build(self.registry.find(kind, use, f"{place}.use"), options, place, use)

    def monitors(self, table: object, place: str) -> tuple[Monitor, ...]:
        """Return the monitoring of a table such as [monitoring]."""

        def monitor(name: str, options: object) -> Monitor:
            key = join(place, name)
            return self._once(
                [name, options], lambda: Monitor(name, self.component("monitoring", options, key))
            )

        if "use" in entries(table, place):
            raise OptionError(place, "needs a name for each kind, such as [monitoring.survey].")
        return tuple(monitor(*each) for each in entries(table, place).items())

    def strategy(self, table: Table, system: TrueSystem, place: str) -> Strategy:
        """Return a strategy that believes in `system`. Its key in the scenario is `place`."""
        life = system.stock.life
        key = [table, life.given(), system.fishery.full_length(life)]
        return self._once(key, lambda: self._strategy(table, system, place))

    def _strategy(self, table: Table, system: TrueSystem, place: str) -> Strategy:
        estimator = None
        if table.get("estimator", False) is not False:
            estimator = self.component("estimators", table["estimator"], join(place, "estimator"))
        rule, limits = self.rule(table.get("rule", False), join(place, "rule"))
        strategy = Strategy(
            monitors=self.monitors(table["monitoring"], join(place, "monitoring")),
            life_history=_assumed_life(table, system, place),
            estimator=estimator,
            rule=rule,
            limits=limits,
            management=build(Management, table["management"], join(place, "management")),
        )
        self._check_needs(strategy, table, place)
        return strategy

    def rule(self, table: object, place: str) -> tuple[Any, Limits]:
        """Return a rule, or None for false, and the limits on its advice."""
        if table is False:
            return None, Limits()
        options = as_table(table, place)
        limits: Table = {}
        if "use" in options:
            cls = self.registry.find("control_rules", options["use"], f"{place}.use")
            shared = [key for key in option_types(Limits) if key not in option_types(cls)]
            own = {key: value for key, value in options.items() if key != "use"}
            refuse_unknown(own, (*option_types(cls), *shared), place, options["use"])
            limits = dict(getattr(cls, "default_limits", {}))
            limits |= {key: options.pop(key) for key in shared if key in options}
        return self.component("control_rules", options, place), build(Limits, limits, place)

    def _check_needs(self, strategy: Strategy, table: Table, place: str) -> None:
        """Refuse a part whose declared needs the parts before it cannot meet."""
        life = attrs.asdict(strategy.life_history, recurse=False)
        known = {"catch", "effort", *(name for name, value in life.items() if value is not None)}
        sources: list[object] = [monitor.component for monitor in strategy.monitors]
        for key, part in (("estimator", strategy.estimator), ("rule", strategy.rule)):
            if part is None:
                continue
            for need in getattr(part, "needs", ()):
                observed = need in ("index", "lengths") or key == "estimator"
                givers = sources if observed or not strategy.estimator else [strategy.estimator]
                if need not in known and not any(_provides(each, need) for each in givers):
                    lack = f'"{table[key]["use"]}" needs {need}, which this strategy lacks.'
                    raise OptionError(join(place, key), f"{lack} {self._cure(need)}")

    def _cure(self, need: str) -> str:
        if need in option_types(LifeHistory):
            return f"Give stock.{need}."
        cures = []
        for kind, words in (("estimators", "an estimator"), ("monitoring", "monitoring")):
            known = self.registry.components[kind].items()
            names = [name for name, cls in known if _provides(example_of(cls), need, trust=False)]
            cures += [f"{words} that gives it ({', '.join(names)})"] if names else []
        return f"Use {', or '.join(cures)}." if cures else "Nothing that is installed gives it."


def example_of(cls: type) -> object:
    """Return a component with its default options, or its class if it has none."""
    try:
        return cls()
    except (TypeError, ValueError):
        return cls


def _provides(component: object, need: str, trust: bool = True) -> bool:
    """Say whether a component gives something; `trust` if it does not declare."""
    provides = getattr(component, "provides", None)
    if not isinstance(provides, tuple | list | set | frozenset):
        return trust
    true_status = "true_status" in provides and need in (
        *QUANTITIES,
        "catch_at_fref",
        "p_overfishing",
    )
    return need in provides or true_status


def assumed_values(table: object, place: str) -> Table:
    """Return the life-history values of an [assumed] table, checked and converted."""
    types, values = option_types(LifeHistory), entries(table, place)
    refuse_unknown(values, types, place)
    return {key: convert(value, types[key], join(place, key)) for key, value in values.items()}


def _assumed_life(table: Table, system: TrueSystem, place: str) -> LifeHistory:
    """Return the true life history with what is [assumed] put in, and then the [bias] applied."""
    life, types = system.stock.life, option_types(LifeHistory)
    at_assumed, at_bias = join(place, "assumed"), join(place, "bias")
    values, factors = assumed_values(table["assumed"], at_assumed), entries(table["bias"], at_bias)
    refuse_unknown(factors, (key for key in types if key != "mortality"), at_bias)
    factors = {k: convert(v, float, join(at_bias, k)) for k, v in factors.items()}
    for key, factor in factors.items():
        if not factor > 0:
            problem = f"is a multiplier, such as 1.2, and must be above 0, not {factor:g}."
            raise OptionError(join(at_bias, key), problem)
    stated = system.observed.life_history.lc if system.observed else None
    known = {"lc": stated or system.fishery.full_length(life) or None} | values
    assumed = within(at_assumed, lambda: life.changed(known))
    return within(at_bias, lambda: assumed.scaled(factors)) if factors else assumed
