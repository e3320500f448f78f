"""Score a stored run again, and rebuild its report, without simulating."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from mse.api.results import Results, public
from mse.core.metric import Metric, MetricInfo, MetricThresholds
from mse.core.registry import Registry, gather, metrics_of
from mse.execution.fingerprint import only_scores
from mse.execution.run_folder import RESULT_NAMES
from mse.report.study.page import write_report
from mse.scenario.cases import cases_of
from mse.scenario.merging import Scenario, leaves
from mse.scenario.objectives import Objectives, measure_of
from mse.scenario.pipeline import read_scenario, study_of
from mse.scenario.study import Header
from mse.study.collation import scored
from mse.study.scores import measurements, with_scores
from mse.study.storage import read_record, read_results, save, stored_tables
from mse.utils.errors import InputError, OptionError, located, stop_if_computer_fault
from mse.utils.files import read_bytes
from mse.utils.output_folder import OutputFolder, locked
from mse.utils.parsing import Table, build, convert
from mse.utils.terminal import warn

_RESCORED = ("performance", "scores")
_FREE = (
    "title, objectives, alternatives.NAME.must_pass, metrics.limit, metrics.target and "
    "metrics.quantities"
)


def rebuild(
    folder: Path,
    settings: Mapping[str, Any],
    scenario: str | None = None,
    plugins: Iterable[object] = (),
) -> Results:
    """Rewrite a run's report and scores, under settings that need no simulating."""
    read_record(folder)  # so that no lock is left in a folder that is not a run
    with locked(folder):
        return _rebuild(folder, settings, scenario, Registry(gather(plugins)))


def _rebuild(
    folder: Path, settings: Mapping[str, Any], scenario: str | None, registry: Registry
) -> Results:
    stored = public(Results, read_results(folder))
    output, record = OutputFolder(folder, "run"), read_record(folder)
    unchanged = {
        name: each for name, each in stored_tables(record).items() if name not in _RESCORED
    }
    kept = [f"{name}.parquet" for name in unchanged]
    output.check([name for name in RESULT_NAMES["run"] if name not in kept])
    table = _changed_scenario(stored, registry, settings, scenario)
    metrics = metrics_of(registry, stored.fleet_names)
    with located(scenario or str(folder)):
        results = attrs.evolve(
            stored,
            title=build(Header, {"title": table["title"]}, "").title,
            scenario=table,
            yardsticks=_thresholds(stored, table, registry),
            objectives=Objectives.of(table),
        )
        results = _rescored(results, stored, metrics)
    notes = []
    try:
        study = study_of(Scenario(str(folder), _with_own_files(table, folder)), registry)
        for case in range(len(results.cases)):
            study.typical(case)
        results = attrs.evolve(results, study=study)
    except InputError as error:
        stop_if_computer_fault(error)
        notes.append(f"The figures that the methods and rules draw are left out. {error}")
    warn([*results.warnings, *notes])
    earlier = record.get("plugins", [])
    added = [each for each in registry.fingerprints() if each not in earlier]
    with output.writing(keep=kept) as draft:
        save(results, draft, [*earlier, *added], unchanged)
        write_report(attrs.evolve(results, warnings=(*results.warnings, *notes)), draft)
    return results


def _with_own_files(table: Table, folder: Path) -> Table:
    if not table.get("data"):
        return table
    files = [str(folder / name) for name in table["data"]["files"]]
    return table | {"data": table["data"] | {"files": files}}


def _contents(table: Table) -> list[bytes]:
    names = convert(table["data"].get("files", []), tuple[str, ...], "data.files")
    return [read_bytes(Path(name)) for name in names]


def _changed_scenario(
    stored: Results, registry: Registry, settings: Mapping[str, Any], file: str | None
) -> Table:
    old = stored.scenario
    if file is None:
        return _only_scoring(old, read_scenario(old, registry, settings).table, str(stored.folder))
    # The command line often sets these two, so a file is not expected to agree with them.
    kept = {key: old[key] for key in ("replicates", "seed")}
    new = read_scenario(file, registry, kept | dict(settings)).table
    if old.get("data") and isinstance(new.get("data"), dict):
        new["data"] = {"draws": old["data"]["draws"]} | new["data"]
        if stored.folder and _contents(new) == _contents(_with_own_files(old, stored.folder)):
            new["data"]["files"] = old["data"]["files"]
    return _only_scoring(old, attrs.asdict(Header(title=old["title"])) | new, file)


def _only_scoring(old: Table, new: Table, source: str) -> Table:
    """Return the new scenario, if the old one's simulations hold for it."""
    before, after = dict(leaves(old)), dict(leaves(new))
    for path in after | before:
        was, now = before.get(path), after.get(path)
        if was != now and not only_scores(path):
            raise InputError(
                f"{source}: {'.'.join(path)}: differs from the run, and would need simulating. "
                f"Use `mse run`. Without it, only {_FREE} can change."
            )
    return new


def _thresholds(stored: Results, table: Table, registry: Registry) -> list[MetricThresholds]:
    cases = cases_of(table, registry)
    if [case.labels for case in cases] != stored.cases:
        raise InputError(
            "its cases would differ from the run's, which would need simulating. Check the names "
            "and order of the alternatives and varied keys, or use `mse run`."
        )
    return [build(MetricThresholds, case.table.get("metrics"), "metrics") for case in cases]


def _rescored(results: Results, stored: Results, metrics: Mapping[str, Metric]) -> Results:
    known = stored.metrics | {name: MetricInfo.of(name, each) for name, each in metrics.items()}
    absent = [name for name in stored.metrics if name not in metrics]
    objectives = results.objectives
    objectives.check(known, _managed(stored))
    _refuse_unmeasured(objectives, stored, absent)
    # What was said of a metric that is scored again no longer holds.
    stale = tuple(f'The metric "{name}" ' for name in metrics)
    warnings = [each for each in stored.warnings if not each.startswith(stale)]
    if any(
        (new.limit, new.target) != (old.limit, old.target)
        for new, old in zip(results.yardsticks, stored.yardsticks, strict=True)
    ):
        warnings += [
            f'The metric "{name}" keeps its values from an earlier limit or target. To score it '
            "again, load it with --plugin FILE."
            for name in absent
        ]
    results = scored(attrs.evolve(results, warnings=tuple(warnings)), metrics)
    kept = stored.performance[stored.performance["metric"].isin(absent)]
    performance = pd.concat([results.performance, kept], ignore_index=True)
    # Stable, so that each strategy's metrics stay together and in order.
    order = performance.groupby([*results.varied, "strategy"], sort=False).ngroup()
    performance = performance.iloc[order.argsort(kind="stable")].reset_index(drop=True)
    return with_scores(attrs.evolve(results, performance=performance, metrics=known), metrics)


def _managed(results: Results) -> range:
    """Return the years that every case manages."""
    rows = results.trajectories
    years = rows.loc[rows["managed"], [*results.varied, "year"]]
    if years.empty:
        return range(0)
    spans = [results.select(years, case)["year"] for case in results.cases]
    spans = [each for each in spans if len(each)]
    return range(max(each.min() for each in spans), min(each.max() for each in spans) + 1)


def _refuse_unmeasured(objectives: Objectives, stored: Results, absent: list[str]) -> None:
    paired = {key[2]: each[2] is not None for key, each in measurements(stored).items()}
    for objective in objectives.every:
        measure = measure_of(objective)
        held = paired.get(measure) if objective is objectives.goal else measure in paired
        if objective.metric in absent and not held:
            problem = f'"{objective}" was not measured in this run. Load its metric with'
            raise OptionError("objectives", f"{problem} --plugin FILE.")
