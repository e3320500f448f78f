"""Run an estimator on a user's files."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import attrs
import numpy as np

from mse.analysis.assessment.inputs import gather_inputs
from mse.analysis.assessment.result import Assessment
from mse.biology.life_history import LifeHistory
from mse.core.data import Data
from mse.core.findings import Findings, by_message, year_by_year
from mse.core.registry import Registry, describe_error, gather, raised_in_plugin
from mse.data_files.formats.table import Source
from mse.utils.errors import InputError, NoEstimateError, OptionError
from mse.utils.files import check_folder
from mse.utils.parsing import build, option_types
from mse.utils.terminal import tell, warn

T = TypeVar("T")


def assess(
    estimator: str,
    *files: Source,
    set: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    plugins: Iterable[object] = (),
) -> Assessment:
    """Return stock status from files or DataFrames of data, and TOML files of settings.

    `set` gives the life history, a shipped `species`, and options of the estimator or the reader.
    With `out`, a report and CSV files are written to that folder.
    """
    cls = Registry(gather(plugins)).find("estimators", estimator, "estimator")
    if out is not None:
        check_folder(Path(out))
    inputs = gather_inputs(files, set or {}, cls)
    method: Any = build(cls, inputs.options, "", estimator)
    for note in inputs.notes:
        tell(note)
    found: dict[str, Findings] = {}
    warnings = list(inputs.warnings)
    for name, data in inputs.stocks.items():
        lead = f"{name}: " if name else ""
        try:
            found[name] = guarded(partial(findings_of, method, data))
        except (InputError, NoEstimateError) as error:
            message = f"{lead}{estimator} gives no estimate. {error}"
            if not found and name == list(inputs.stocks)[-1]:
                raise InputError(message) from None
            warnings.append(message)
        else:
            warnings += [lead + each for each in _warnings_of(found[name])]
    community = Findings()
    if len(found) > 1 and hasattr(method, "compare"):
        stocks = {name: (inputs.stocks[name], each) for name, each in found.items()}
        community = guarded(lambda: method.compare(stocks))
    assessment = Assessment(
        estimator=estimator,
        method=method,
        inputs=inputs,
        findings=found,
        community=community,
        warnings=(*warnings, *community.warnings),
    )
    warn(assessment.warnings)
    if out is not None:
        from mse.report.assessment import write_report

        assessment = attrs.evolve(assessment, folder=Path(out))
        write_report(assessment, Path(out))
    return assessment


def guarded(call: Callable[[], T]) -> T:
    """Return what a component gives. A fault in a user's own file is a mistake in the input."""
    try:
        return call()
    except Exception as error:
        if raised_in_plugin(error) and not isinstance(error, InputError | NoEstimateError):
            raise InputError(describe_error(error)) from error
        raise


def findings_of(method: Any, data: Data) -> Findings:
    """Return all that an estimator can tell of a stock."""
    refuse_unmet_needs(method, data)
    return method.assess(data) if hasattr(method, "assess") else year_by_year(method, data)


def refuse_unmet_needs(component: object, data: Data) -> None:
    """Refuse data that lack what a component declares it needs, and name all that is missing."""
    held = {name: bool(np.isfinite(getattr(data, name)).any()) for name in ("catch", "effort")}
    indices = [data.index, *data.other_indices.values()]
    held["index"] = bool(np.isfinite(indices).any()) or (held["catch"] and held["effort"])
    held["lengths"] = bool(data.lengths or data.mean_lengths)
    missing = []
    for need in getattr(component, "needs", ()):
        if not held.get(need, True):
            raise InputError(f"It needs {need}, and none was found in the files.")
        if need in option_types(LifeHistory):
            try:
                data.life_history.need(need)
            except OptionError:
                missing.append(need)
    if missing:
        others = {"m": " (or max_age)", "m_over_k": " (or m and k)"}
        names = ", ".join(name + others.get(name, "") for name in missing)
        raise InputError(
            f"It needs {names}. Give each as in --set {missing[0]}=VALUE or in a TOML file, "
            "or name a species from mse list with --set species=NAME."
        )


def _warnings_of(findings: Findings) -> list[str]:
    yearly = ((s.year or 0, each) for s in findings.statuses for each in s.warnings)
    return [
        *findings.warnings,
        *by_message(each for each in yearly if each[1] not in findings.warnings),
    ]
