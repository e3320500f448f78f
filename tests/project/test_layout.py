"""The shape of the source, which docs/architecture.md describes. `make lint` holds the layers."""

import ast
import graphlib
import importlib
from collections import Counter

import pytest

from tests.helpers.paths import ROOT

PACKAGES = ("mse", "operating_models", "estimators", "control_rules")
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


def imports_of(path):
    """Yield the modules that a file imports, inside functions and for type checking too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = (f"{node.module}.{each.name}" for each in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def test_no_module_imports_itself_through_others():
    graph = {name: set(imports_of(path)) & MODULES.keys() for name, path in MODULES.items()}
    assert "mse.core.strategy" in graph["mse.simulation.loop"]
    graphlib.TopologicalSorter(graph).prepare()  # raises CycleError, which names the modules


def test_no_two_classes_share_a_name():
    counts = Counter(
        node.name
        for path in MODULES.values()
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert not [name for name, count in counts.items() if count > 1]


@pytest.mark.parametrize("name", sorted(e.stem for e in ROOT.glob("benchmarks/[a-z]*.py")))
def test_a_benchmark_still_finds_what_it_imports(name):
    assert callable(importlib.import_module(f"benchmarks.{name}").measure)
