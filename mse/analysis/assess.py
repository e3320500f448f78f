"""Run an estimator on a user's files."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeVar

import attrs
import numpy as np

from mse.analysis.assessment_inputs import gather_inputs
from mse.analysis.assessment_result import AssessmentResult
from mse.analysis.sensitivity import Unsettled, unsettled_of, warnings_with
from mse.biology.life_history import LifeHistory
from mse.core.data import Data
from mse.core.findings import Findings, by_message, year_by_year
from mse.core.registry import Registry, describe_error, raised_in_plugin
from mse.file_formats.table import Source
from mse.utils.errors import InputError, NoEstimateError, OptionError, stop_if_computer_fault
from mse.utils.parsing import build, option_types
from mse.utils.terminal import tell

T = TypeVar("T")


def assess_files(
    estimator: str, files: Iterable[Source], settings: Mapping[str, Any], registry: Registry
) -> AssessmentResult:
    """Return stock status from files or DataFrames of data, and TOML files of settings."""
    cls = registry.find("estimators", estimator, "estimator")
    inputs = gather_inputs(files, settings, cls)
    method: Any = build(cls, inputs.options, "", estimator)
    for note in inputs.notes:
        tell(note)
    found: dict[str, Findings] = {}
    unsettled: list[Unsettled] = []
    warnings = list(inputs.warnings)
    for name, data in inputs.stocks.items():
        lead = f"{name}: " if name else ""
        try:
            found[name] = guarded(partial(findings_of, method, data))
        except (InputError, NoEstimateError) as error:
            stop_if_computer_fault(error)
            message = f"{lead}{estimator} gives no estimate. {error}"
            if not found and name == list(inputs.stocks)[-1]:
                raise InputError(message) from None
            warnings.append(message)
        else:
            warnings += [lead + each for each in _warnings_of(found[name])]
            species = name if len(inputs.stocks) > 1 else ""
            unsettled += guarded(partial(_unsettled_in, method, data, found[name], species))
    community = Findings()
    if len(found) > 1 and hasattr(method, "compare"):
        stocks = {name: (inputs.stocks[name], each) for name, each in found.items()}
        community = guarded(lambda: method.compare(stocks))
    return AssessmentResult(
        estimator=estimator,
        method=method,
        inputs=inputs,
        findings=found,
        community=community,
        unsettled=tuple(unsettled),
        warnings=warnings_with(unsettled, (*warnings, *community.warnings)),
    )


def guarded(call: Callable[[], T]) -> T:
    """Return what a component gives. A fault in a user's own file is a mistake in the input."""
    try:
        return call()
    except Exception as error:
        stop_if_computer_fault(error)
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
    held["ages"] = bool(data.ages)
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


def _unsettled_in(method: object, data: Data, findings: Findings, species: str) -> list[Unsettled]:
    found = unsettled_of(method, data, findings.statuses, species)
    if found and found[0].values:
        # An alternative's status holds the parameters that a fit to all years keeps apart.
        others = [each for each in found[0].alternatives.values() if not isinstance(each, str)]
        shared = {k: v for k, v in findings.parameters.items() if any(k in each for each in others)}
        found[0] = attrs.evolve(found[0], values={**found[0].values, **shared})
    return found


def _warnings_of(findings: Findings) -> list[str]:
    yearly = ((s.year or 0, each) for s in findings.statuses for each in s.warnings)
    return [
        *findings.warnings,
        *by_message(each for each in yearly if each[1] not in findings.warnings),
    ]
