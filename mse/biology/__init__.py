"""Life history, selectivity, recruitment, per-recruit sums and the shipped species."""

from importlib import import_module
from pathlib import Path
from types import ModuleType

# Release 0.2 had the folders `fishing` and `space` here. Programs that import them still work.
__path__.append(str(Path(__file__).parents[1] / "_compat" / "biology"))


def __getattr__(name: str) -> ModuleType:
    if name in ("fishing", "space"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
