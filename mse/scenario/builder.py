"""Step 4, build: turn each case's tables into typed templates, refusing unknown keys and types."""

import json
from collections.abc import Mapping
from typing import Any, TypeVar, cast

import attrs

from mse.biology.areas import Area, Movement
from mse.biology.changes import Change
from mse.biology.fishery import Fishery, Fleet
from mse.biology.life_history import LifeHistory
from mse.biology.recruitment import Recruitment
from mse.biology.schedules import AgeStructure
from mse.conditioning.checks import refuse_own_history
from mse.conditioning.observed_data import (
    ObservedData,
    as_history,
    read_observed,
)
from mse.core.metric import MetricThresholds
from mse.core.registry import Registry
from mse.core.strategy import Limits, Management
from mse.scenario.cases import ALTERNATIVE, BASE, Case, with_stated_biology
from mse.scenario.distributions import Distribution, find_distributions, medians
from mse.scenario.fit_problem import with_gear_priors
from mse.scenario.merging import DEFAULT_MODEL, Scenario
from mse.scenario.objectives import Objectives
from mse.scenario.study import CaseTemplate, Header, Study, in_case
from mse.scenario.templates import (
    FisheryTemplate,
    MonitorTemplate,
    RuleTemplate,
    StrategyTemplate,
    SystemTemplate,
    Template,
    Uncertain,
)
from mse.simulation.data_sources import DataSource
from mse.simulation.history import History
from mse.utils.errors import OptionError, suggest
from mse.utils.formatting import as_toml
from mse.utils.parsing import (
    Table,
    as_table,
    build,
    checked_keys,
    convert,
    entries,
    join,
    option_types,
    options_of,
    refuse_unknown,
    within,
)

T = TypeVar("T")

MAX_FLEETS = 50
STOCK_KEYS = (
    "species",
    *option_types(LifeHistory),
    *option_types(Recruitment),
    *option_types(AgeStructure),
)


def build_study(
    scenario: Scenario, cases: list[Case], registry: Registry, observed: ObservedData | None = None
) -> Study:
    """Return a scenario's study. Its [data] files are read, unless they are `observed` already."""
    header = build(Header, options_of(Header, scenario.table), "")
    if observed is None and scenario.table.get("data", False) is not False:
        stock = as_table(cases[0].table.get("stock"), "stock")
        fishery = build_fishery(cases[0].system).make(
            medians(_distributions(cases[0].system, "")), True
        )
        observed = as_history(read_observed(scenario.table["data"], stock, fleets=fishery.fleets))
    templates: list[CaseTemplate] = []
    for case in cases:
        with in_case(case.labels):
            template = _case(case, header, registry, observed)
        if case.labels.get(ALTERNATIVE, BASE) != BASE:
            # An alternative comes straight after its base case, or after another alternative to it.
            template = attrs.evolve(template, assumed_system=templates[-1].assumed_system)
        templates.append(template)
    return Study(
        scenario=scenario,
        registry=registry,
        header=header,
        objectives=Objectives.of(scenario.table),
        observed=observed,
        cases=templates,
    )


def _case(
    case: Case, header: Header, registry: Registry, observed: ObservedData | None
) -> CaseTemplate:
    if observed:
        refuse_own_history(case.table, observed)
        case = with_stated_biology(case, observed.biology)
    thresholds = build(MetricThresholds, case.system["metrics"], "metrics")
    system = _system(case.system, thresholds, registry, observed)
    # Strategies are not told of a gear that the fit estimates, as real advice would not be.
    assumed = system
    if (
        observed
        and not system.is_assessed
        and (estimated := with_gear_priors(case.system, system, observed))
    ):
        system = _system(estimated, thresholds, registry, observed)
    return CaseTemplate(
        labels=case.labels,
        years=build(Header, {"years": case.table.get("years", header.years)}, "").years,
        thresholds=thresholds,
        system=system,
        assumed_system=assumed,
        # Built first, so that a mistake in what all strategies share is reported at its own table.
        shared=build_strategy(case.shared, "", registry),
        strategies={
            name: build_strategy(table, f"strategies.{name}", registry)
            for name, table in case.strategies.items()
        },
    )


def _system(
    table: Table, thresholds: MetricThresholds, registry: Registry, observed: ObservedData | None
) -> SystemTemplate:
    distributions, stock, fishery = _distributions(table, ""), table["stock"], table["fishery"]
    if "lc" in stock:
        raise OptionError("stock.lc", "belongs to the gear. Set fishery.selectivity.lc.")
    refuse_unknown(stock, (key for key in STOCK_KEYS if key != "lc"), "stock")
    by_spawning, dynamic_b0 = thresholds.depletion == "spawning", thresholds.unfished == "dynamic"
    changes = _named(table["changes"], "changes")
    areas = _named(table["areas"], "areas")
    space = [areas, table["movement"]] if areas else []
    sources = _named(observed.options.sources, "data.sources") if observed else {}
    distributions |= find_distributions(sources, "data.sources")
    model = {"use": DEFAULT_MODEL} | table["operating_model"]
    history = as_table(fishery.get("history"), "fishery.history")
    if observed:
        history["years"] = len(observed.data.years)
    return SystemTemplate(
        identity=json.dumps(
            [by_spawning, dynamic_b0, stock, fishery, table["fleets"], changes, model, *space]
        ),
        distributions=distributions,
        life=build_template(LifeHistory, options_of(LifeHistory, stock), "stock"),
        recruitment=build_template(Recruitment, options_of(Recruitment, stock), "stock"),
        model=_component("operating_models", model, "operating_model", "", registry),
        ages=build_template(AgeStructure, options_of(AgeStructure, stock), "stock"),
        changes={
            name: build_template(Change, each, f"changes.{name}") for name, each in changes.items()
        },
        areas={name: build_template(Area, each, f"areas.{name}") for name, each in areas.items()},
        movement=build_template(Movement, table["movement"], "movement"),
        fishery=build_fishery(table),
        sources={
            name: build_template(DataSource, each, f"data.sources.{name}")
            for name, each in sources.items()
        },
        history=build_template(History, history, "fishery.history"),
        history_identity=_history_identity(table, by_spawning, observed) if observed else "",
        by_spawning=by_spawning,
        dynamic_b0=dynamic_b0,
        observed=observed,
    )


def _named(table: object, place: str) -> Table:
    """Return the tables that a table holds by name, such as [fleets.NAME]."""
    named = entries(table, place)
    for name, each in named.items():
        if not isinstance(each, Mapping) or not name.strip():
            problem = (
                f"needs a table with a name for each, [{place}.NAME], not {name} = {as_toml(each)}."
            )
            raise OptionError(place, problem)
    return named


def build_fishery(table: Table) -> FisheryTemplate:
    """Return the [fishery] of a true system, with its [fleets]."""
    refuse_unknown(table["fishery"], (*option_types(Fishery), "history"), "fishery")
    fleets = _named(table["fleets"], "fleets")
    if len(fleets) > MAX_FLEETS:
        raise OptionError("fleets", f"has {len(fleets)}, and the limit is {MAX_FLEETS}. Join some.")
    return FisheryTemplate(
        build_template(Fishery, options_of(Fishery, table["fishery"]), "fishery"),
        {name: build_template(Fleet, each, f"fleets.{name}") for name, each in fleets.items()},
    )


def _history_identity(table: Table, by_spawning: bool, observed: ObservedData) -> str:
    stock, fishery, last = dict(table["stock"]), dict(table["fishery"]), observed.data.years[-1]
    future = ["effort_creep", "allocation", "implementation_bias", "implementation_cv"]
    areas = _named(table["areas"], "areas")
    # Until one is closed, areas make no difference.
    space = [areas, table["movement"]] if any(e.get("closed") for e in areas.values()) else []
    future += [] if space else ["displaced"]
    fleets = {**_named(table["fleets"], "fleets"), "": fishery}
    fleets = {
        name: {k: v for k, v in each.items() if k not in future} for name, each in fleets.items()
    }
    every = stock.pop("failure_years", None) or ()
    failures = [year for year in every if not isinstance(year, int | float) or year <= last + 1]
    if not (failures or stock.get("failure_probability")):
        stock.pop("failure_size", None)
    changes = _named(table["changes"], "changes")
    past = {k: v for k, v in changes.items() if _acts_by(v, last + 1)}
    parts = [stock, failures, fleets, past, table["operating_model"], by_spawning, *space]
    return json.dumps(parts, sort_keys=True)


def _acts_by(change: Table, year: int) -> bool:
    years = change.get("years", ())
    years = years if isinstance(years, list | tuple) else [years]
    return any(not isinstance(each, int | float) or each <= year for each in years)


def build_strategy(table: Table, place: str, registry: Registry) -> StrategyTemplate:
    """Return a strategy, whose key in the scenario is `place`."""
    distributions = _distributions(table, place)
    parts = {key: table[key] for key in ("estimator", "rule") if table.get(key, False) is not False}
    estimator, names = None, {}
    if "estimator" in parts:
        estimator = _component("estimators", parts["estimator"], "estimator", place, registry)
        names["estimator"] = parts["estimator"]["use"]
    listed = parts.get("rule", [])
    tables = (
        {f"rule[{i}]": e for i, e in enumerate(listed, 1)}
        if isinstance(listed, list)
        else {"rule": listed}
    )
    rules = tuple(_rule(each, key, place, registry) for key, each in tables.items())
    if rules:
        names["rule"] = " + ".join(each.name for each in rules)
    types = option_types(LifeHistory)
    factors = {name: float for name in types if name not in ("mortality", "spawners")}
    return StrategyTemplate(
        identity=json.dumps(table),
        distributions=distributions,
        parts=names,
        estimator=estimator,
        rules=rules,
        monitors=_monitors(table["monitoring"], place, registry),
        assumed=_life_values(table["assumed"], types, "assumed", place),
        bias=_life_values(table["bias"], factors, "bias", place),
        management=build_template(Management, table["management"], "management", place),
    )


def _rule(table: Any, key: str, place: str, registry: Registry) -> RuleTemplate:
    options, limits = _split_limits(table, join(place, key), registry)
    rule = _component("control_rules", options, key, place, registry)
    return RuleTemplate(table["use"], rule, build_template(Limits, limits, key, place))


def _split_limits(rule: object, place: str, registry: Registry) -> tuple[Table, Table]:
    """Return a rule's own options, and the limits on its advice that stand among them."""
    options = as_table(rule, place)
    if "use" not in options:
        return options, {}
    cls = registry.find("control_rules", options["use"], f"{place}.use")
    shared = [key for key in option_types(Limits) if key not in option_types(cls)]
    own = {key: value for key, value in options.items() if key != "use"}
    refuse_unknown(own, (*option_types(cls), *shared), place, options["use"])
    limits = {key: options.pop(key) for key in shared if key in options}
    return options, dict(getattr(cls, "default_limits", {})) | limits


def _monitors(table: object, place: str, registry: Registry) -> tuple[MonitorTemplate, ...]:
    named = entries(table, join(place, "monitoring"))
    if "use" in named:
        problem = "needs a name for each kind, such as [monitoring.survey]."
        raise OptionError(join(place, "monitoring"), problem)
    return tuple(
        MonitorTemplate(
            name,
            json.dumps([name, options]),
            tuple(find_distributions(options, f"monitoring.{name}")),
            _component("monitoring", options, f"monitoring.{name}", place, registry),
        )
        for name, options in named.items()
    )


def _component(kind: str, table: object, key: str, place: str, registry: Registry) -> Template[Any]:
    """Return the component that a table names with `use`."""
    options = as_table(table, join(place, key))
    if "use" not in options:
        valid = suggest("", registry.components[kind])
        raise OptionError(join(place, key), f'needs use = "NAME", to say which it is. {valid}')
    use = options.pop("use")
    cls = registry.find(kind, use, join(place, f"{key}.use"))
    return build_template(cls, options, key, place, use)


def build_template(
    cls: type[T], table: object, key: str, place: str = "", use: str = ""
) -> Template[T]:
    """Return a class with the options in a table, which is at `key` within `place`."""
    given = checked_keys(cls, table, join(place, key), use)
    return _typed(cls, given, option_types(cast(type, cls)), key, place)


def _life_values(
    table: object, types: Mapping[str, Any], key: str, place: str
) -> Template[LifeHistory]:
    given = entries(table, join(place, key))
    refuse_unknown(given, types, join(place, key))
    return _typed(LifeHistory, given, types, key, place)


def _typed(
    cls: type[T], table: Table, types: Mapping[str, Any], key: str, place: str
) -> Template[T]:
    options = {
        name: Uncertain(value, types[name], join(key, name))
        if find_distributions(value)
        else convert(value, types[name], join(place, join(key, name)))
        for name, value in table.items()
    }
    return Template(cls, options, join(place, key))


def _distributions(table: Table, place: str) -> dict[str, Distribution]:
    found = within(place, lambda: find_distributions(table))
    for key in found.keys() & {"", *table}:
        problem = "is a table, and a distribution can stand only for a number within it."
        raise OptionError(join(place, key), problem)
    return found
