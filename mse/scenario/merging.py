"""Lay one table of settings over another: for `extends`, `--set`, `[vary]` and strategies."""

import json
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from mse.core.registry import Registry
from mse.scenario.distributions import is_distribution
from mse.utils.errors import OptionError, suggest
from mse.utils.parsing import Table, option_types, refuse_unknown

KeyPath = tuple[str, ...]
DEFAULT_MODEL = "age-structured"

# Two ways to say one thing: a key that is laid over a table pushes out the other way.
_MORTALITY = {"m": ("m_over_k",), "m_over_k": ("m",)}
_REPLACES: dict[str, Mapping[str, tuple[str, ...]]] = {
    "stock": _MORTALITY,
    "assumed": _MORTALITY,
    "selectivity": {"lc": ("sl50", "sl95"), "sl50": ("lc",), "sl95": ("lc",)},
    "history": {"f": ("f_over_m", "depletion"), "f_over_m": ("f", "depletion")},
}


def split_key(key: str) -> KeyPath:
    """Return the parts of a dotted key. A part with a dot of its own goes in quotes."""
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


def leaves(table: Mapping[str, Any], path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Yield every setting within a table, with the keys that lead to it."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and not is_distribution(value):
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
    if not isinstance(over, Mapping) or is_distribution(over):
        return over
    merged = dict(base) if isinstance(base, Mapping) and not is_distribution(base) else {}
    replaces = _REPLACES.get(path[-1], {}) if path and not kind else {}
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
