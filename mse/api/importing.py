"""Write a scenario from other programs' models, and check it against them."""

import os
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from mse.api.scenario_writer import scenario_text
from mse.core.registry import Registry, example_of, gather
from mse.importers.comparison import ImportComparison, compare
from mse.importers.imported import Imported
from mse.scenario.merging import from_leaves, leaves
from mse.scenario.pipeline import prepare
from mse.scenario.validation import check_study
from mse.utils.atomic_files import create
from mse.utils.errors import InputError, located
from mse.utils.files import csv_text
from mse.utils.formatting import listed
from mse.utils.parsing import Table, build
from mse.utils.terminal import warn

_STRATEGIES = {
    "recent-effort": {"rule": {"use": "constant-effort", "fraction": 1}},
    "half-effort": {"rule": {"use": "constant-effort", "fraction": 0.5}},
    "recent-catch": {"rule": {"use": "constant-catch", "fraction": 1}},
    "size-limit": {"rule": {"use": "min-length"}},
}
_COMMENTS = {
    "": "For the options of any component here: mse list NAME",
    "strategies": "A few to start from. Put your own in their place.",
    "objectives": "The risk is of biomass under 20% of the unfished, after ten years to recover.",
    "alternatives": "The other runs. A strategy must also meet the limits in each.",
}


@attrs.frozen(eq=False)
class Import:
    """What was written: each source's comparison, the first being the base case's, and the page."""

    comparisons: list[ImportComparison]
    files: list[Path]
    page: Path


def write_import(
    path: Path, sources: Sequence[Path], settings: Mapping[str, Any], plugins: Iterable[object] = ()
) -> Import:
    """Write a new scenario and its files, or nothing. `settings` are the importer's options."""
    if path.suffix != ".toml":
        raise InputError(f"{path}: a scenario's name ends in .toml.")
    plugins = tuple(plugins)
    registry, runs = Registry(gather(plugins)), dict[str, Imported]()
    found = [each for source in sources for each in _recognised(source, registry)]
    for name, (source, cls) in zip(_names([each for each, _ in found]), found, strict=True):
        with located("--set"):
            importer: Any = build(cls, settings, "")
        imported = importer.read(source)
        if not isinstance(imported, Imported):
            raise InputError(f"{registry.origins[cls]}: read must return an mse.Imported.")
        runs[name] = _prefixed(imported, f"{path.stem}-{name}-" if runs else f"{path.stem}-")
    scenario, base = _scenario(runs), next(iter(runs.values()))
    named = set(_texts(scenario))
    texts = {path.name: scenario_text(scenario, _COMMENTS | dict(base.comments))} | {
        name: csv_text(table.map(_rounded))
        for each in runs.values()
        for name, table in each.tables.items()
        if name in named
    }
    folder = path.with_name(f"{path.stem}-import")
    for each in (*(path.with_name(name) for name in texts), folder):
        if os.path.lexists(each):
            raise InputError(f"{each}: exists already. Give the scenario another name.")
    comparisons, warnings = _checked(texts, runs, plugins, listed([str(e) for e in sources]))
    warn([*warnings, *(each for own in comparisons for each in own.warnings())])
    from mse.report.imported import write_report

    files = [path.with_name(name) for name in reversed(texts)]
    for each in files:
        create(each, texts[each.name].encode(errors="replace"))
    return Import(comparisons, files, write_report(comparisons, folder))


def _recognised(source: Path, registry: Registry) -> list[tuple[Path, type]]:
    """Return a source and its importer, or else those of the folders within it."""
    if not source.exists():
        raise InputError(f"{source}: there is no such file or folder.")
    known = registry.components["importers"]
    ours_last = sorted(known.values(), key=registry.is_installed)

    def importer_of(path: Path) -> type | None:
        examples: Iterable[tuple[type, Any]] = ((cls, example_of(cls)) for cls in ours_last)
        return next((cls for cls, each in examples if each.recognises(path)), None)

    if cls := importer_of(source):
        return [(source, cls)]
    inner = [each for each in sorted(source.iterdir()) if each.is_dir()] if source.is_dir() else []
    if found := [(each, cls) for each in inner if (cls := importer_of(each))]:
        return found
    raise InputError(
        f"{source}: no importer knows it ({', '.join(known)}). Give a Stock Synthesis run, "
        "an openMSE operating model, or a folder with N_at_age, F_at_age and at_age. "
        "Catches and samples go with --data."
    )


def _names(paths: list[Path]) -> list[str]:
    """Return a different name for each source, fit for an alternative and for a file."""
    names = ["base"]  # kept for the scenario itself
    for path in (each.resolve() for each in paths):
        own = (
            path.parent.name
            if path.stem.lower() == "report"
            else path.name
            if path.is_dir()
            else path.stem
        )
        name = "-".join(re.findall(r"\w+", own)) or "run"
        is_taken = name.lower() in map(str.lower, names)
        names.append(f"{name}-{len(names)}" if is_taken else name)
    return names[1:]


def _rounded(value: Any) -> Any:
    return float(f"{value:.7g}") if isinstance(value, float) else value


def _texts(value: object) -> Iterable[str]:
    if isinstance(value, Mapping | list):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(each)
    elif isinstance(value, str):
        yield value


def _prefixed(imported: Imported, prefix: str) -> Imported:
    def renamed(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(renamed, value))
        return prefix + value if isinstance(value, str) and value in imported.tables else value

    return attrs.evolve(
        imported,
        scenario=from_leaves((path, renamed(each)) for path, each in leaves(imported.scenario)),
        tables={prefix + Path(name).name: each for name, each in imported.tables.items()},
    )


def _scenario(runs: Mapping[str, Imported]) -> Table:
    """Return the first run's scenario, with some strategies, and the others as its alternatives."""
    (_, base), *others = runs.items()
    scenario: Table = {"title": "Which rule is the best?", "replicates": 200, "years": 30} | {
        **base.scenario
    }
    if "strategies" not in scenario:
        uses = [each.get("use") for each in scenario.get("monitoring", {}).values()]
        by_index = {"index-target": {"rule": {"use": "index-target", "fraction": 1}}}
        scenario["strategies"] = _STRATEGIES | (by_index if "index" in uses else {})
        first = max(base.spawning_biomass, default=0) + 1
        span = f" in {first + 10}:{first + int(scenario['years']) - 1}" * (scenario["years"] > 10)
        limits = [f"max_annual_risk <= 5%{span}"]
        scenario.setdefault("objectives", {"limits": limits, "maximise": "yield_over_msy"})
    usual = _truth(base)
    for name, run in others:
        if run.spawning_biomass.keys() != base.spawning_biomass.keys():
            raise InputError(f"{name}: has other years than the first run. Import it on its own.")
        own = _truth(run)
        changed = {path: each for path, each in own.items() if usual.get(path) != each}
        changed |= {
            path[:2] if path[0] == "fleets" and (*path[:2], "at_age") not in own else path: False
            for path in usual.keys() - own.keys()
        }
        if not changed:
            raise InputError(f"{name}: is the same model as the first. Leave it out.")
        scenario.setdefault("alternatives", {})[name] = {"must_pass": True} | from_leaves(
            changed.items()
        )
    return scenario


def _truth(run: Imported) -> dict[tuple[str, ...], Any]:
    tables = ("stock", "fishery", "fleets", "changes", "areas", "movement")
    return {path: each for path, each in leaves(run.scenario) if path[0] in tables and each != {}}


def _checked(
    texts: Mapping[str, str], runs: Mapping[str, Imported], plugins: tuple[object, ...], source: str
) -> tuple[list[ImportComparison], list[str]]:
    """Try the files in a folder of their own, and refuse a model that they would misstate."""
    with tempfile.TemporaryDirectory() as name:
        for file, text in texts.items():
            Path(name, file).write_bytes(text.encode(errors="replace"))
        try:
            study = prepare(Path(name, next(iter(texts))), plugins)
            warnings = check_study(study)
            comparisons = [compare(study, case, *each) for case, each in enumerate(runs.items())]
            for each in comparisons:
                each.refuse_if_unfair()
        except InputError as error:
            problem = str(error).replace(name + os.sep, "")
            raise InputError(
                f"{source}: cannot be imported. {problem} Nothing was written."
            ) from None
    return comparisons, [each.replace(name + os.sep, "") for each in warnings]
