"""Step 2, merge: lay tables of settings over each other, for `extends`, `--set` and `[vary]`."""

import json
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from mse.core.registry import Registry
from mse.core.strategy import Limits
from mse.scenario.distributions import is_distribution
from mse.utils.errors import OptionError, located, suggest
from mse.utils.parsing import Table, as_table, option_types, refuse_unknown

KeyPath = tuple[str, ...]
DEFAULT_MODEL = "age-structured"
STUDY_KEYS = (
    *("title", "seed", "replicates", "extends"),
    *("vary", "data", "objectives", "alternatives"),
)
SYSTEM_KEYS = (
    "stock",
    "operating_model",
    "fishery",
    "fleets",
    "changes",
    "areas",
    "movement",
    "metrics",
)
SHARED_KEYS = ("monitoring", "management", "bias", "assumed")  # a strategy may have its own
CASE_KEYS = ("years", *SYSTEM_KEYS, "strategies", *SHARED_KEYS)

# Two ways to say one thing: a key that is laid over a table pushes out the other way.
_MORTALITY = {"m": ("m_over_k",), "m_over_k": ("m",)}
_REPLACES: dict[str, Mapping[str, tuple[str, ...]]] = {
    "stock": _MORTALITY,
    "assumed": _MORTALITY,
    "selectivity": {
        "lc": ("sl50", "sl95", "width"),
        "sl50": ("lc",),
        "sl95": ("lc", "width"),
        "width": ("lc", "sl95"),
    },
    "history": {"f": ("f_over_m", "depletion"), "f_over_m": ("f", "depletion")},
}


class Layer(NamedTuple):
    """The settings of one file, or of `--set`. `source` is what a message calls it."""

    source: str
    table: Table


@attrs.frozen(eq=False)
class Scenario:
    """A scenario's layers as one table. `source` is what a message calls it."""

    source: str
    table: Table

    @property
    def name(self) -> str:
        """Return a short name, fit for a folder."""
        return Path(self.source).stem


def merge_layers(layers: Sequence[Layer], registry: Registry) -> Scenario:
    """Return the scenario that results when each layer is laid over those before it."""
    table: Table = {}
    for layer in layers:
        with located(layer.source):
            table = _lay_over(table, layer.table, registry)
    return Scenario(layers[-1].source, table)


def split_key(key: str) -> KeyPath:
    """Return the parts of a dotted key. A part with a dot of its own goes in quotes."""
    key = re.sub(r"(?<![^.])rule\[(\d+)\]", r"rule.\1", key)  # as messages name one of a list
    if '"' not in key and "'" not in key:
        return tuple(part.strip() for part in key.split("."))
    try:
        return next(leaves(tomllib.loads(f"{key} = 0")))[0]
    except (tomllib.TOMLDecodeError, StopIteration):
        return (key,)


def quoted(part: str) -> str:
    """Return a name as one part of a dotted key: the reverse of `split_key`."""
    bare = part == part.strip() and not set(part) & set(".\"'")
    return part if bare else json.dumps(part, ensure_ascii=False).replace("\x7f", r"\u007f")


def is_whole(value: object) -> bool:
    """Say whether a table is one value, and never merged: a distribution, or a schedule at age."""
    return is_distribution(value) or (
        isinstance(value, Mapping) and isinstance(value.get("age"), list)
    )


def leaves(table: Mapping[str, Any], path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Yield every setting within a table, with the keys that lead to it."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and not is_whole(value):
            yield from leaves(value, (*path, key))
        else:
            yield (*path, key), value


def _component_kind(path: KeyPath) -> str | None:
    path = path[2:] if path[:1] == ("alternatives",) else path
    within = path[2:] if path[:1] == ("strategies",) else path
    if len(within) == 2 and within[0] == "monitoring":
        return "monitoring"
    kinds = {"operating_model": "operating_models", "estimator": "estimators"}
    return (kinds | {"rule": "control_rules"}).get(within[0]) if len(within) == 1 else None


def merge(base: Any, over: Any, registry: Registry, path: KeyPath = ()) -> Any:
    """Return `base` with `over` laid on it. Tables merge key by key; anything else is replaced."""
    kind = _component_kind(path)
    if kind and isinstance(over, str):
        over = {"use": over}
    if kind == "control_rules" and isinstance(over, list):
        return [{"use": each} if isinstance(each, str) else each for each in over]
    if not isinstance(over, Mapping) or is_whole(over):
        return over
    if kind == "control_rules" and isinstance(base, list) and "use" not in over:
        return _into_rules(base, over, registry, path)
    merged = dict(base) if isinstance(base, Mapping) and not is_whole(base) else {}
    replaces = _REPLACES.get(path[-1], {}) if path and not kind else {}
    if path[-2:-1] == ("areas",):
        replaces = {"share": ("strata",), "strata": ("share", "patches")}
    if kind:
        known = registry.components[kind]
        default = DEFAULT_MODEL if kind == "operating_models" else None
        old, new = (known.get(str(t.get("use", default))) for t in (merged, merged | dict(over)))
        replaces = getattr(new, "replaces", {})
        if old and new:
            # Another component keeps only those of the old one's options that it has too.
            lost = option_types(old).keys() - option_types(new).keys()
            merged = {key: value for key, value in merged.items() if key not in lost}
    replaced = {old for key in over if over[key] is not False for old in replaces.get(key, ())}
    merged = {key: value for key, value in merged.items() if key not in replaced}
    return merged | {k: merge(merged.get(k), v, registry, (*path, k)) for k, v in over.items()}


def _into_rules(
    rules: list[Any], over: Mapping[str, Any], registry: Registry, path: KeyPath
) -> list[Any]:
    """Lay settings over a list of rules. A key is a rule's number or name, or one rule's option."""
    rules, known = (
        [as_table(each, ".".join(path)) for each in rules],
        registry.components["control_rules"],
    )
    names = [str(each.get("use")) for each in rules]
    options = [
        {*option_types(known[e]), *option_types(Limits)} if e in known else () for e in names
    ]
    for key, value in over.items():
        found = [i for i, name in enumerate(names) if key in (name, str(i + 1))]
        if not found:
            value = {key: value}
            found = [i for i, each in enumerate(rules) if each is not False and key in each]
            found = found or [i for i, each in enumerate(options) if key in each]
            if key in option_types(Limits) and len(found) > 1:
                found = [i for i in found if not hasattr(known.get(names[i]), "sets")] or found
        if len(found) != 1:
            problem = f'"{key}" could be for more than one rule. Give its number, as in rule.1.'
            missing = f'no rule has an option "{key}". {suggest(key, set(names).union(*options))}'
            raise OptionError(".".join(path), problem + key + "." if found else missing)
        rules[found[0]] = merge(rules[found[0]], value, registry, path)
    return [each for each in rules if each is not False]


def nested(settings: Mapping[str, Any]) -> Table:
    """Return settings whose keys may be dotted as tables within tables."""
    return from_leaves((split_key(key), value) for key, value in settings.items())


def from_leaves(settings: Iterable[tuple[KeyPath, Any]]) -> Table:
    """Return the tables that hold these settings: the reverse of `leaves`."""
    table: Table = {}
    for path, value in settings:
        _put(table, path, value)
    return table


def refuse_stray_strategies(base: Table, over: Table) -> None:
    """Refuse to adjust a strategy that is not there, which would quietly add one with no rule."""
    known, named = base.get("strategies"), over.get("strategies")
    if not (isinstance(known, Mapping) and isinstance(named, Mapping)):
        return
    for name, table in named.items():
        whole = isinstance(table, Mapping) and (not table or {"rule", "estimator"} & table.keys())
        if name not in known and not whole:
            missing = f'there is no strategy "{name}". {suggest(name, known)}'
            raise OptionError("strategies", f"{missing} A new one needs a rule or an estimator.")


def refuse_idle_removal(known: object, over: object, place: str) -> None:
    """Refuse false for a name that is not there, as the one that was meant would stay."""
    if isinstance(known, dict) and isinstance(over, dict):
        refuse_unknown({name: each for name, each in over.items() if each is False}, known, place)


def _put(table: Table, path: KeyPath, value: Any) -> None:
    head, held = path[0], table.get(path[0])
    if len(path) == 1 and not (isinstance(value, Mapping) and isinstance(held, Mapping)):
        table[head] = value
        return
    if isinstance(held, str) and _component_kind((head,)):
        held = {"use": held}
    table[head] = inner = dict(held) if isinstance(held, Mapping) else {}
    for rest, each in [(path[1:], value)] if path[1:] else [((k,), v) for k, v in value.items()]:
        _put(inner, rest, each)


def _lay_over(base: Table, over: Table, registry: Registry) -> Table:
    """Merge two scenarios. Giving a key a value stops the base from varying it."""
    over, varied = dict(over), dict(base.get("vary", {}))
    for name, levels in list(varied.items()):
        if isinstance(levels, dict) and name in over:
            level = str(over.pop(name))
            if level not in levels:
                raise OptionError(name, f'has no level "{level}". {suggest(level, levels)}')
            varied[name] = {level: levels[level]}
    refuse_unknown(over, (*STUDY_KEYS, *CASE_KEYS), "")
    vary = over.pop("vary", {})
    refuse_idle_removal(base.get("alternatives"), over.get("alternatives"), "alternatives")
    refuse_stray_strategies(base, over)
    for key in ("monitoring", "fleets", "changes", "areas"):
        refuse_idle_removal(base.get(key), over.get(key), key)
    varied = {} if vary is False else _still_varied(varied, base, over, registry)
    for key, values in _read_vary(vary).items():
        if isinstance(values, dict):
            levels = varied[key] if isinstance(varied.get(key), dict) else {}
            refuse_idle_removal(varied.get(key), values, f"vary.{key}")
            added = {k: nested(v) if isinstance(v, dict) else v for k, v in values.items()}
            levels = merge(levels, added, registry, ("vary", key))
            values = {name: level for name, level in levels.items() if level is not False}
        elif values is False and base and key not in base.get("vary", {}):
            raise OptionError("vary", f'"{key}" is not varied. {suggest(key, varied)}')
        varied[key] = values
    varied = {key: values for key, values in varied.items() if values is not False}
    merged: Table = merge(base, over, registry)
    merged.pop("vary", None)
    return merged | ({"vary": varied} if varied else {})


def _still_varied(varied: Table, base: Table, over: Table, registry: Registry) -> Table:
    """Return [vary] without the settings that `over` fixes, replaces or removes."""
    given, marker = dict(leaves(over)), object()

    def free(path: KeyPath, value: object) -> bool:
        if value is False and any(
            len(key) > len(path) and key[: len(path)] == path for key in given
        ):
            return True
        marked = merge(base, from_leaves([(path, marker)]), registry)
        return holds_marker(merge(marked, over, registry))

    def holds_marker(value: object) -> bool:
        if isinstance(value, dict):
            value = list(value.values())
        return any(map(holds_marker, value)) if isinstance(value, list) else value is marker

    def remainder(value: Any, path: KeyPath) -> Any:
        """Return what is left of one value of a varied key, or None if nothing is."""
        whole = list(leaves(merge({}, from_leaves([(path, value)]), registry)))
        kept = [(key[len(path) :], each) for key, each in whole if free(key, each)]
        return value if len(kept) == len(whole) else from_leaves(kept) or None

    left: Table = {}
    for key, values in varied.items():
        if isinstance(values, dict):
            left[key] = {
                name: from_leaves(
                    each for each in leaves(level) if remainder(each[1], each[0]) is not None
                )
                if isinstance(level, dict)
                else level
                for name, level in values.items()
            }
        elif isinstance(values, list) and values:
            rest = [remainder(each, split_key(key)) for each in values]
            if any(each is not None for each in rest):
                left[key] = [{} if each is None else each for each in rest]
        elif free(split_key(key), values):
            left[key] = values
    return left


def _read_vary(vary: object) -> Table:
    """Return [vary] by dotted key, whether or not the keys were in quotes."""
    varied = {}
    for key, value in as_table(vary, "vary").items():
        if is_distribution(value):
            problem = "must be a list of values. For a draw, put the distribution outside [vary]."
            raise OptionError(f"vary.{key}", problem)
        if isinstance(value, Mapping) and split_key(key)[0] in CASE_KEYS:
            for path, values in leaves(value):
                varied[".".join((key, *map(quoted, path)))] = values
        else:
            varied[key] = value
    return varied
