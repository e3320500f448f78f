"""The units of a catch: weights, which convert, and numbers of fish, which do not."""

import re
from collections.abc import Iterable
from functools import lru_cache

import attrs

from mse.data_files.formats.headers import WEIGHT_UNITS, tokens
from mse.data_files.meaning.vocabulary.qualifiers import qualifiers_of

_POUND = 0.45359237
_KG_IN = {"t": 1e3, "kg": 1.0, "lb": _POUND, "g": 1e-3}
_KG_IN |= {"short tons": 2000 * _POUND, "long tons": 2240 * _POUND}
_WEIGHTS = WEIGHT_UNITS | {
    spelling: unit.split()[0]
    for unit in (
        "t tonelada toneladas tonnen tonn tonnellate tm tlw",
        "kg kilo kilos kilogram kilogramme kilogrammes kilogramos",
        "lb pound libras",
        "g gram grams grammes",
        "kt kilotonne kilotonnes kilotons",
        "klb klbs",
    )
    for spelling in unit.split()
}
_NUMBERS = {"number", "numbers", "num", "nos", "individuals", "ind", "count", "counts", "pieces"}
_NUMBERS |= {"pcs", "knum", "numero", "nombre", "individuos", "ejemplares", "anzahl", "antall"}
_DRESSED = {"gutted", "dressed", "headed", "gw", "eviscerado", "fillet", "fillets", "meat", "tails"}
_WHOLE = {"whole", "round", "ww", "tlw", "entero", "liveweight"}
_MULTIPLES = {"thousand", "thousands", "million", "millions", "milliers", "miles", "tausend", "x"}
UNIT_WORDS = frozenset(
    {*_WEIGHTS, *_NUMBERS, *_DRESSED, *_WHOLE, *_MULTIPLES, "metric", "weight", "wt", "live"}
    | {"n", "no", "s", "short", "qty", "quantity"}
)


@attrs.frozen
class CatchUnit:
    """A unit such as thousands of pounds, gutted. `base` is "fish" for numbers."""

    base: str
    times: float = 1.0
    state: str | None = None

    def __str__(self) -> str:
        if self.base == "fish":
            return {1.0: "numbers", 1e3: "thousands"}.get(self.times, "millions")
        return f"{self.times:.0f} {self.base}" if self.times != 1 else self.base

    @property
    def is_weight(self) -> bool:
        """Return whether it is a weight."""
        return self.base != "fish"

    @property
    def kind(self) -> str:
        """Return what it measures, in words."""
        return f"{self.state or ''} weight".strip() if self.is_weight else "numbers of fish"

    def per(self, other: "CatchUnit") -> float:
        """Return how many of another unit make one of this."""
        return self.times * _KG_IN.get(self.base, 1) / (other.times * _KG_IN.get(other.base, 1))


@lru_cache(maxsize=1024)
def catch_unit(text: str) -> CatchUnit | None:
    """Return the unit that a heading or a cell states. Thousands of nothing else are of fish."""
    words, times = tokens(text), qualifiers_of(text).times
    said, joined = set(words), " ".join(words)
    state = "whole" if said & _WHOLE or "live weight" in joined else None
    state = "dressed" if said & _DRESSED else state
    if base := next((_WEIGHTS[word] for word in words if word in _WEIGHTS), None):
        if base in ("kt", "klb"):
            base, times = base[1:], 1e3
        if imperial := re.search(r"\b(short|long) tons?\b", joined):
            base = f"{imperial[1]} tons"
        return CatchUnit(base, times, state)
    # "N" and "no" are numbers at the end, but not in "N Sea" or "fleet no 2".
    counted: object = said & _NUMBERS or words[-1:] in (["n"], ["no"]) or "#" in text
    counted = counted or joined.endswith(("no 1", "of fish")) or re.search(r"(^|\()fish\)?$", text)
    if counted or times > 1:
        return CatchUnit("fish", 1e3 if "knum" in said else times)
    return None


def clash(units: Iterable[CatchUnit]) -> tuple[CatchUnit, CatchUnit] | None:
    """Return two units that cannot be converted to one another, if there are any."""
    units = list(dict.fromkeys(units))
    for place, one in enumerate(units):
        for other in units[place + 1 :]:
            if one.is_weight != other.is_weight or len({one.state, other.state} - {None}) > 1:
                return one, other
    return None


def common_unit(units: Iterable[CatchUnit]) -> CatchUnit:
    """Return the unit to add some up in: their own if they agree, and else t, kg or lb."""
    units = list(units)
    state = next(filter(None, (each.state for each in units)), None)
    if len({(each.base, each.times) for each in units}) == 1:
        return attrs.evolve(units[0], state=state)
    bases = {each.base for each in units}
    return CatchUnit(next(each for each in (*_KG_IN, "fish") if each in bases), state=state)
