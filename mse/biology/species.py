"""The life histories that ship with the package, each from a published paper."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import attrs

from mse.biology.life_history import LifeHistory
from mse.utils.errors import OptionError, suggest


@attrs.frozen
class Species:
    """A published stock, and the fishery that its paper describes, as scenario tables."""

    name: str
    source: str
    stock: Mapping[str, Any]
    fishery: Mapping[str, Any]

    @property
    def life_history(self) -> LifeHistory:
        """Return the biology, with the length from which the paper's fishery takes every fish."""
        names = attrs.fields_dict(LifeHistory)
        gear = self.fishery.get("selectivity", {})
        lc = self.fishery.get("min_length") or gear.get("lc") or gear.get("sl95")
        values = {name: value for name, value in self.stock.items() if name in names}
        return LifeHistory(lc=lc, **values)


@cache
def shipped_species() -> Mapping[str, Species]:
    """Return every shipped species by the name that a scenario uses."""
    text = files("mse.biology").joinpath("species.toml").read_text(encoding="utf-8")
    return {name: Species(**table) for name, table in tomllib.loads(text).items()}


def find_species(name: object) -> Species:
    """Return one shipped species."""
    known = shipped_species()
    if not isinstance(name, str) or name not in known:
        raise OptionError("species", f'no shipped species "{name}". {suggest(str(name), known)}')
    return known[name]
