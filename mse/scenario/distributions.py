"""Uncertain numbers: a table such as { uniform = [0.6, 0.9] } in place of a value."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import scipy

from mse.utils.errors import OptionError
from mse.utils.formatting import as_toml
from mse.utils.parsing import FAMILIES, Continuous, convert, join, refuse_unknown


def is_distribution(value: object) -> bool:
    """Say whether a setting is a distribution."""
    return isinstance(value, Mapping) and any(
        isinstance(value.get(family), list | tuple) for family in FAMILIES
    )


@attrs.frozen
class Distribution:
    """A family and its parameters. A normal or lognormal one may be cut off at `bounds`."""

    family: str
    parameters: tuple[float, ...]
    bounds: tuple[float, float] = (-math.inf, math.inf)

    @classmethod
    def read(cls, table: Mapping[str, Any], place: str) -> "Distribution":
        """Return the distribution that a table states."""
        family = next(name for name in table if name in FAMILIES)
        unbounded = family in ("normal", "lognormal")
        refuse_unknown(dict(table), (family, "bounds") if unbounded else (family,), place, family)
        values = convert(table[family], tuple[float, ...], join(place, family))
        names = FAMILIES[family]
        valid = len(values) == len(names) and all(map(math.isfinite, values))
        if unbounded:
            valid = valid and values[1] > 0 and (family == "normal" or values[0] > 0)
        if not valid or (not unbounded and list(values) != sorted(values)):
            positive = "both" if family == "lognormal" else "with sd"
            rule = f"{positive} above 0" if unbounded else "in rising order"
            wanted = f"must be [{', '.join(names)}], {rule}, not {as_toml(table[family])}."
            raise OptionError(join(place, family), wanted)
        if "bounds" not in table:
            return cls(family, values)
        read = cls(family, values, convert(table["bounds"], tuple[float, float], place + ".bounds"))
        if not read._share_below(read.bounds[1]) - read._share_below(read.bounds[0]) > 1e-6:
            raise OptionError(place + ".bounds", "must be [low, high], around likely values.")
        return read

    @property
    def _sigma(self) -> float:
        return math.sqrt(math.log1p(self.parameters[1] * self.parameters[1]))

    def _share_below(self, value: float) -> float:
        centre, spread = self.parameters
        if self.family == "normal":
            return float(scipy.special.ndtr((value - centre) / spread))
        return (
            float(scipy.special.ndtr(math.log(value / centre) / self._sigma)) if value > 0 else 0.0
        )

    def quantile(self, share: float) -> float:
        """Return the value under which this share of the distribution lies."""
        low, high = self.parameters[0], self.parameters[-1]
        if self.family == "uniform" or (self.family == "triangular" and low == high):
            return low + share * (high - low)
        if self.family == "triangular":
            mode = self.parameters[1]
            if share < (mode - low) / (high - low):
                return low + math.sqrt(share * (high - low) * (mode - low))
            return high - math.sqrt((1 - share) * (high - low) * (high - mode))
        first, last = map(self._share_below, self.bounds)
        normal = float(scipy.special.ndtri(first + share * (last - first)))
        centre, spread = self.parameters
        if self.family == "normal":
            return centre + spread * normal
        return centre * math.exp(self._sigma * normal)


def _children(value: object, place: str) -> Iterator[tuple[Any, Any, str]]:
    if isinstance(value, Mapping):
        yield from ((key, each, join(place, key)) for key, each in value.items())
    elif isinstance(value, list):
        yield from ((i, each, f"{place}[{i + 1}]") for i, each in enumerate(value))


def find_distributions(value: Any, place: str = "") -> dict[str, Distribution]:
    """Return every distribution within a setting, by its dotted key."""
    if is_distribution(value):
        return {place: Distribution.read(value, place)}
    found: dict[str, Distribution] = {}
    for _, child, key in _children(value, place):
        found |= find_distributions(child, key)
    return found


def medians(distributions: Mapping[str, Distribution]) -> dict[str, float]:
    """Return the median of each distribution."""
    return {key: each.quantile(0.5) for key, each in distributions.items()}


def with_values(value: Any, drawn: Callable[[str], float], place: str = "") -> Any:
    """Return a setting with each distribution replaced by the value drawn for its key."""
    if is_distribution(value):
        return Continuous(drawn(place))
    children = {
        name: with_values(child, drawn, key) for name, child, key in _children(value, place)
    }
    if isinstance(value, list):
        return list(children.values())
    return children if isinstance(value, Mapping) else value
