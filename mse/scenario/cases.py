"""Step 3, expand: a case for every combination in [vary], each with its strategies in full."""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any

import attrs

from mse.biology.schedules import StockAtAge
from mse.biology.species import find_species
from mse.core.registry import Registry
from mse.data_files.read_data import unstated
from mse.scenario.merging import (
    CASE_KEYS,
    SHARED_KEYS,
    STUDY_KEYS,
    SYSTEM_KEYS,
    from_leaves,
    leaves,
    merge,
    nested,
    refuse_idle_removal,
    refuse_stray_strategies,
    split_key,
)
from mse.utils.errors import OptionError, suggest
from mse.utils.formatting import as_toml
from mse.utils.parsing import Table, as_table, build, convert, entries, join, refuse_unknown, within

MAX_CASES = 2000
MAX_STRATEGIES = 200
ALTERNATIVE, BASE = "alternative", "base"
# A named factor becomes a column of every table, so it cannot share a name with one.
_TAKEN = {
    *("strategy", "replicate", "year", "metric", "value", "se", "quantity", "estimate", "truth"),
    *("managed", "biomass", "spawning_biomass", "depletion", "f", "catch", "effort", "recruits"),
    *("spr", "f_over_fmsy", "b_over_bmsy", "msy", "shortfall", "min_length", "index", "true_index"),
    *("survey_cells", "advice_year", "failed", "message", "warning", "key", "case"),
    *(
        "survey_cost",
        "sampling_cost",
        "survey_target_cv",
        "monitor",
        "measure",
        "count",
        ALTERNATIVE,
    ),
    *("draw", "weight", "kind", "series", "at", "observed", "low", "median", "high"),
    *("objective", "met", "clear", "must_pass", "qualifies", "best", "lead", "lead_se"),
}


@attrs.frozen(eq=False)
class Case:
    """One combination: the value of each varied key, and the settings that result.

    `system` holds the tables of the true system, with the species filled in. Each of `strategies`
    is laid over `shared`, the tables that all strategies have.
    """

    labels: dict[str, Any]
    table: Table
    system: Table
    shared: Table
    strategies: dict[str, Table]


def cases_of(scenario: Table, registry: Registry) -> list[Case]:
    """Return the cases, with the first varied key changing slowest."""
    factors = {key: _levels(key, values) for key, values in scenario.get("vary", {}).items()}
    if alternatives := _alternatives(scenario.get("alternatives")):
        factors[ALTERNATIVE] = [(BASE, {}), *alternatives]
    count = math.prod(map(len, factors.values()))
    if count > MAX_CASES:
        raise OptionError(
            "vary",
            f"makes {count:,} cases, and the limit is {MAX_CASES:,}. Vary fewer values, split the "
            "study, or draw a key from a distribution instead.",
        )
    base = {key: value for key, value in scenario.items() if key in CASE_KEYS}
    _refuse_lost_depletion(base, factors)
    _refuse_idle_removals(base, [settings for each in factors.values() for _, settings in each])
    cases = []
    for chosen in itertools.product(*factors.values()):
        levels = [merge({}, settings, registry) for _, settings in chosen]
        over = _combined(dict(zip(factors, levels, strict=True)))
        refuse_stray_strategies(base, over)
        labels = {key: label for key, (label, _) in zip(factors, chosen, strict=True)}
        cases.append(_in_full(labels, merge(base, over, registry), registry))
    return cases


def _in_full(labels: dict[str, Any], table: Table, registry: Registry) -> Case:
    named = entries(table.get("strategies"), "strategies")
    if not 0 < len(named) <= MAX_STRATEGIES:
        example = 'such as [strategies.status-quo] with rule = { use = "constant-effort" }'
        raise OptionError("strategies", f"needs 1 to {MAX_STRATEGIES} tables, {example}.")
    shared, strategies = {key: table.get(key) for key in SHARED_KEYS}, {}
    for name, value in named.items():
        own = as_table(value, f"strategies.{name}")
        refuse_unknown(own, ("estimator", "rule", *SHARED_KEYS), f"strategies.{name}")
        strategies[name] = merge(shared, own, registry)
    return Case(labels, table, _with_species(table, registry), shared, strategies)


def _with_species(case: Table, registry: Registry) -> Table:
    table = {key: as_table(case.get(key), key) for key in SYSTEM_KEYS}
    if table["stock"].get("species", False) is False:
        return table | {"stock": _implied_by_schedules(table["stock"]) | table["stock"]}
    species = within("stock", lambda: find_species(table["stock"]["species"]))
    # Half of a published history would make no sense, so a scenario's own replaces it whole.
    own: Table = {"history": {}} if "history" in table["fishery"] else {}
    published = {"stock": species.stock, "fishery": {**species.fishery, **own}}
    return dict(merge(published, table, registry))


def with_stated_biology(case: Case, biology: Mapping[str, float]) -> Case:
    """Return a case whose [stock] takes what it lacks from that which a data file states."""
    stock = unstated(biology, case.system["stock"]) | case.system["stock"]
    return attrs.evolve(case, system=case.system | {"stock": stock})


def _implied_by_schedules(stock: Table) -> Table:
    """Return the keys of a [stock] that its schedules at age can stand in for."""
    if stock.get("at_age", False) is False:
        return {}
    schedule = build(StockAtAge, stock["at_age"], "stock.at_age")
    implied = schedule.implied(stock.get("plus_group") is True)
    # Half of a fitted curve would make no sense beside half of a stated one.
    for keys in (("linf", "k", "t0"), ("weight_a", "weight_b"), ("m", "m_over_k")):
        if stock.keys() & keys:
            implied = {key: value for key, value in implied.items() if key not in keys}
    return implied


def _alternatives(tables: object) -> list[tuple[Any, Table]]:
    levels = []
    for name, table in as_table(tables, "alternatives").items():
        place = f"alternatives.{name}"
        if name == BASE:
            raise OptionError(place, "is the name of the scenario itself. Choose another.")
        if table is not False:
            settings = nested(as_table(table, place))
            refuse_unknown(settings, ("must_pass", *CASE_KEYS), place)
            convert(settings.pop("must_pass", False), bool, f"{place}.must_pass")
            if not settings:
                raise OptionError(place, "changes nothing. Give it a key, such as stock.steepness.")
            levels.append((name, settings))
    return levels


def _combined(levels: Mapping[str, Table]) -> Table:
    """Return one level of each factor as one table. A case must be all that its label says."""
    settings = [(key, *each) for key, level in levels.items() for each in leaves(level)]
    for (first, path, value), (second, other, rival) in itertools.combinations(settings, 2):
        if path == other and value != rival:
            problem = f'"{first}" and "{second}" both set {".".join(path)}. Vary it in only one.'
            raise OptionError("vary", problem)
    # Shorter keys go last, so that a table which one factor removes stays removed.
    settings.sort(key=lambda each: -len(each[1]))
    return from_leaves((path, value) for _, path, value in settings)


def _refuse_idle_removals(base: Table, levels: list[Table]) -> None:
    """Refuse a level or strategy that removes monitoring which is nowhere to be found."""
    owners = [("", each) for each in (base, *levels)]
    for _, owner in list(owners):
        strategies = as_table(owner.get("strategies"), "strategies").items()
        owners += [(f"strategies.{k}", each) for k, each in strategies if isinstance(each, dict)]
    places = [(join(place, "monitoring"), owner.get("monitoring")) for place, owner in owners]
    tables = [(place, as_table(table, place)) for place, table in places]
    added = {name: each for _, table in tables for name, each in table.items() if each is not False}
    for place, table in tables:
        refuse_idle_removal(tables[0][1] | added, table, place)


def _refuse_lost_depletion(base: Table, varied: Collection[str]) -> None:
    """Refuse a varied F that would quietly push out the depletion which the scenario states."""
    history, paths = ("fishery", "history"), {split_key(key): key for key in varied}
    depletion = (*history, "depletion")
    if dict(leaves(base)).get(depletion, False) is False or depletion in paths:
        return
    for name in ("f", "f_over_m"):
        if key := paths.get((*history, name)):
            raise OptionError(
                f"vary.{key}",
                "would replace fishery.history.depletion. Set that to false, or list it in [vary] "
                "to scale each path of F to it.",
            )


def _levels(key: str, values: object) -> list[tuple[Any, Table]]:
    """Return each level's label and the settings that it stands for."""
    place, head = f"vary.{key}", split_key(key)[0]
    if head in STUDY_KEYS:
        raise OptionError(place, "is the same for the whole study, and cannot be varied.")
    if isinstance(values, Mapping) and head not in CASE_KEYS and values:
        if key in _TAKEN:
            raise OptionError(place, "is the name of a column of the results. Choose another.")
        levels = [(name, nested(as_table(v, f"{place}.{name}"))) for name, v in values.items()]
        for name, settings in levels:
            refuse_unknown(settings, CASE_KEYS, f"{place}.{name}")
        return levels
    if head not in CASE_KEYS:
        raise OptionError(place, f'there is no key "{head}". {suggest(head, CASE_KEYS)}')
    if not isinstance(values, list) or not values:
        raise OptionError(
            place, f"must be a list of values, such as [1, 2], not {as_toml(values)}."
        )
    plain = all(type(each) in (int, float) for each in values)
    named = [each.get("file", each) if isinstance(each, Mapping) else each for each in values]
    labels = [each if plain or isinstance(each, str) else as_toml(each) for each in named]
    if len(set(labels)) < len(labels):
        raise OptionError(place, f"has the same value twice, in {as_toml(values)}. Remove one.")
    return [(label, nested({key: value})) for label, value in zip(labels, values, strict=True)]
