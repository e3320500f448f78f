"""Write a study's scenario with the tuned values in place of each `tune`, for `mse advise`."""

from pathlib import Path

from mse.api.scenario_writer import scenario_text
from mse.core.registry import Registry
from mse.scenario.cases import varied_settings
from mse.scenario.merging import merge, nested
from mse.scenario.tuned import TUNED_FOR
from mse.study.tables import ResultTables
from mse.utils.files import write_text
from mse.utils.formatting import case_label
from mse.utils.parsing import Table


def write_tuned_scenario(results: ResultTables, draft: Path, registry: Registry) -> None:
    """Write tuned.toml in the draft of a run's folder, if any strategy was tuned."""
    if not results.tuning:
        return
    heading = "The study's scenario, with the values that tuning found."
    table = _without_tune(results.scenario)
    varied = table.pop("vary", None)
    levels = {}
    for labels, settings in varied_settings(results.scenario, registry):
        values = {
            tuned.strategy: nested(tuned.values)
            for tuned in results.tuning
            if tuned.combination == labels
        }
        over = {"strategies": values} if values else {}
        if varied:
            levels[case_label(labels)] = merge(_without_tune(settings), over, registry)
        else:
            table = merge(table, over, registry)
    if varied:
        table["vary"] = {TUNED_FOR: levels}
        heading += f' They differ by case: choose one with --set "{TUNED_FOR}=NAME".'
    for tuned in results.tuning:
        if not tuned.is_met:
            heading += f" The values of {tuned.who} DO NOT MEET THE LIMITS, and only came nearest."
    write_text(draft / "tuned.toml", scenario_text(table, {"": heading}))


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
