"""A study's scenario with the tuned values in place of each `tune`, for `mse advise`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mse.api.scenario_writer import scenario_text
from mse.core.registry import Registry
from mse.scenario.cases import varied_settings
from mse.scenario.merging import merge, nested
from mse.scenario.reader import ScenarioSource
from mse.scenario.tuned import TUNED_FOR
from mse.study.tables import ResultTables
from mse.utils.files import write_text
from mse.utils.formatting import case_label
from mse.utils.parsing import Table

TUNED_FILE = "tuned.toml"


def write_tuned_scenario(results: ResultTables, draft: Path, registry: Registry) -> None:
    """Write tuned.toml in the draft of a run's folder, if any strategy was tuned."""
    if not results.tuning:
        return
    table = tuned_scenario(results, registry)
    heading = "The study's scenario, with the values that tuning found."
    if "vary" in table:
        heading += f' They differ by case: choose one with --set "{TUNED_FOR}=NAME".'
    for tuned in results.tuning:
        if not tuned.is_met:
            heading += f" The values of {tuned.who} do not meet the limits, and only came nearest."
    write_text(draft / TUNED_FILE, scenario_text(table, {"": heading}))


def tuned_scenario(results: ResultTables, registry: Registry) -> Table:
    """Return the scenario with its tuned values. Each combination in [vary] becomes one level."""
    table = _without_tune(results.scenario)
    is_varied = bool(table.pop("vary", None))
    levels = {}
    for labels, settings in varied_settings(results.scenario, registry):
        values = {
            tuned.strategy: nested(tuned.values)
            for tuned in results.tuning
            if tuned.combination == labels
        }
        over = {"strategies": values} if values else {}
        if not is_varied:
            return dict(merge(table, over, registry))
        levels[case_label(labels)] = merge(_without_tune(settings), over, registry)
    return table | {"vary": {TUNED_FOR: levels}}


def levels_of(scenario: Mapping[str, Any]) -> Table:
    """Return the settings of each combination in a tuned scenario, by name. Others have none."""
    return dict(scenario.get("vary", {}).get(TUNED_FOR, {}))


def at_level(scenario: Mapping[str, Any], level: str, registry: Registry) -> Table:
    """Return a tuned scenario with the settings of one combination, and no [vary]."""
    table = {key: value for key, value in scenario.items() if key != "vary"}
    return dict(merge(table, levels_of(scenario).get(level, {}), registry))


def tuned_if_run(source: ScenarioSource) -> ScenarioSource:
    """Return the tuned scenario if `source` is the folder of a run that has one, else `source`."""
    if isinstance(source, Mapping):
        return source
    path = Path(source, TUNED_FILE)
    # Its table shows that the run wrote it, and that it is not a file of the user's.
    beside = (path.with_name(name) for name in ("run.json", "tuned.csv"))
    is_tuned_run = all(os.access(file, os.R_OK) for file in beside)
    return path if is_tuned_run and path.is_file() else source


def _without_tune(table: Table) -> Table:
    """Return a copy of some settings, with no `tune` in any strategy."""
    if not isinstance(table.get("strategies"), dict):
        return dict(table)
    strategies = {}
    for name, strategy in table["strategies"].items():
        if isinstance(strategy, dict):
            strategy = {key: value for key, value in strategy.items() if key != "tune"}
        strategies[name] = strategy
    return table | {"strategies": strategies}
