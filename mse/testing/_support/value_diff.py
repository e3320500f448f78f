"""Record every value in an object, so that a later change can be found and named."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

Values: TypeAlias = dict[str, Any]


def values_of(thing: object, name: str = "") -> Values:
    """Return a copy of each number, text and array in a thing, by its path."""
    return dict(_walk(thing, name, frozenset()))


def _walk(thing: Any, path: str, parents: frozenset[int]) -> Iterator[tuple[str, Any]]:
    if thing is None or isinstance(thing, (float, int, str, np.generic)):
        yield path, thing
    elif hasattr(thing, "__array__"):
        array = np.array(thing)
        yield path, array if array.dtype.kind in "biuf" else repr(array.tolist())
    elif id(thing) not in parents and not callable(thing):
        for step, part in _parts(thing):
            yield from _walk(part, (path + step).lstrip("."), parents | {id(thing)})


def _parts(thing: Any) -> list[tuple[str, object]]:
    if isinstance(thing, Mapping):
        return [(f"[{key!r}]", part) for key, part in thing.items()]
    if isinstance(thing, list | tuple):
        return [(f"[{row}]", part) for row, part in enumerate(thing)]
    if attrs.has(type(thing)):
        return [(f".{f.name}", getattr(thing, f.name)) for f in attrs.fields(type(thing))]
    return [(f".{name}", part) for name, part in getattr(thing, "__dict__", {}).items()]


def difference(first: Values, second: Values) -> str:
    """Return the first difference in words, or nothing if they are alike but for rounding."""
    for path in first | second:
        one, other = first.get(path, "absent"), second.get(path, "absent")
        if one is not other and not _alike(one, other):
            both = "" if np.ndim(one) or np.ndim(other) else f": {one}, then {other}"
            return f"{path or 'the answer'} differs{both}"
    return ""


def _alike(one: Any, other: Any) -> bool:
    arrays = isinstance(one, np.ndarray), isinstance(other, np.ndarray)
    if any(arrays) and not (all(arrays) and one.shape == other.shape):
        return False
    if one.tobytes() == other.tobytes() if all(arrays) else one == other:
        return True
    numbers = not any(each is None or isinstance(each, str) for each in (one, other))
    return numbers and np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True)
