"""Assess a stock, give advice and analyse a survey, from a user's own data."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import attrs
import pandas as pd

from mse.analysis.advice_checks import QualifiedAdvice, qualified
from mse.analysis.advice_result import AdviceResult
from mse.analysis.advise import advise_on_files
from mse.analysis.assess import assess_files
from mse.analysis.exceptional import Circumstances, circumstances
from mse.analysis.survey.analyse import analyse_survey
from mse.api.results import Advised, Assessment, Results, Survey, public
from mse.core.registry import Registry, gather
from mse.execution.run_folder import STUDY_MARK
from mse.file_formats.table import Source
from mse.scenario.cases import ALTERNATIVE, BASE
from mse.scenario.merging import leaves
from mse.scenario.pipeline import read_scenario
from mse.scenario.reader import ScenarioSource
from mse.study.storage import read_results
from mse.study.tables import ResultTables
from mse.utils.errors import InputError, OptionError, suggest
from mse.utils.files import Folder
from mse.utils.formatting import case_title, listed
from mse.utils.output_folder import OutputFolder, paths_among
from mse.utils.parsing import as_table
from mse.utils.terminal import warn

T = TypeVar("T", Advised, Assessment, Survey)

# Each result's command, and the files whose names are known before the work.
_OUTPUTS: dict[type, tuple[str, tuple[str, ...]]] = {
    Advised: ("advise", ("advice.json",)),
    Assessment: ("assess", ("assessment.json", "status.csv", "parameters.csv")),
    Survey: ("survey", ("estimates.csv", "allocation.csv", "by-stratum.csv")),
}


def assess(
    estimator: str,
    *files: Source,
    set: Mapping[str, Any] | None = None,
    out: Folder | None = None,
    plugins: Iterable[object] = (),
) -> Assessment:
    """Estimate stock status from real data.

    Parameters
    ----------
    estimator
        A name from `mse list`, such as "lbspr".
    *files
        Data files or DataFrames, TOML files of settings, or an example from `mse list`.
    set
        The life history, a shipped `species`, and options of the estimator or the reader, such as
        ``{"linf": 70}``.
    out
        A folder for the report and its tables.
    plugins
        Your own components: Python files, modules or hook functions.

    Returns
    -------
    Assessment
        Status by year, parameters and figures.

    Examples
    --------
    >>> import mse, pandas as pd
    >>> means = pd.DataFrame({"year": [2024], "mean length": [347.6], "se": [3.0]})
    >>> assessment = mse.assess("lbar", means, set={"species": "hogfish", "lc": 300})
    >>> assessment.years["z"].round(2).tolist()
    [1.11]
    """
    registry = Registry(gather(plugins))
    return _reported(
        Assessment, lambda: assess_files(estimator, files, set or {}, registry), out, files
    )


def advise(
    scenario: ScenarioSource,
    *files: Source,
    strategy: str | None = None,
    first_managed_year: int | None = None,
    set: Mapping[str, Any] | None = None,
    plugins: Iterable[object] = (),
    against: Folder | Results | None = None,
    out: Folder | None = None,
) -> Advised:
    """Give next year's advice from real data, by one of a scenario's strategies.

    Nothing is simulated.

    Parameters
    ----------
    scenario
        The path of a TOML file, a shipped name from `mse list`, or a dictionary of the same keys.
    *files
        Data files or DataFrames. By default, the scenario's [data] files.
    strategy
        The strategy to apply, if the scenario has several.
    first_managed_year
        The year of the rule's first advice, which fixes its reference values. By default, this
        advice is its first.
    set
        Values for any keys of the scenario, such as ``{"assumed.linf": 70}``.
    plugins
        Your own components: Python files, modules or hook functions.
    against
        A study of this strategy, or its folder. The result then says whether the latest catch,
        index and mean length lie inside what it simulated.
    out
        A folder for a one-page advice sheet.

    Returns
    -------
    Advised
        The advice, its derivation and the status behind it.

    Examples
    --------
    >>> import mse, pandas as pd
    >>> catches = pd.DataFrame({"year": [2021, 2022, 2023], "catch": [90, 100, 110]})
    >>> scenario = {"strategies": {"cut": {"rule": {"use": "constant-catch", "fraction": 0.8}}}}
    >>> mse.advise(scenario, catches).advice.catch
    80.0
    """
    registry = Registry(gather(plugins))
    read = read_scenario(scenario, registry, set)

    def compute() -> QualifiedAdvice:
        advised = advise_on_files(read, files, strategy, first_managed_year, registry)
        checked = None if against is None else checked_against(advised, read.table, against)
        return attrs.evolve(qualified(advised, read, registry), against=checked)

    scenario_files = as_table(read.table.get("data"), "data").get("files") or ()
    return _reported(Advised, compute, out, [*files, *scenario_files, scenario])


def survey(
    samples: Source,
    strata: Source,
    *,
    target_cv: float | None = None,
    budget: float | None = None,
    set: Mapping[str, Any] | None = None,
    out: Folder | None = None,
) -> Survey:
    """Estimate density and mean length from a real stratified survey, and plan the next.

    Parameters
    ----------
    samples
        A file or DataFrame with the columns year, stratum, cell, length and count.
    strata
        A file or DataFrame with the columns stratum, and cells or area. It may also have the cost
        of a cell, and closed and habitat, by which reserves are compared with the rest.
    target_cv
        The CV of density for which to plan the next survey, for each species with none of its own.
    budget
        The most that the next survey may cost, or its cells if no costs are given. The plan then
        meets the smallest common multiple of the targets, or else the lowest CV for all species.
    set
        `lc`, `target_cv` and `weight_exponent`, each shared or as in `lc.NAME` for one species;
        `cost` or `cost.STRATUM`; the values that mean `closed`; the one `species` to report; and
        options of the reader.
    out
        A folder for the report and its tables.

    Returns
    -------
    Survey
        The estimates with their errors, and any plan and density ratios.

    Examples
    --------
    >>> import mse, pandas as pd
    >>> rows = [("reef", 1, 8), ("reef", 2, 4), ("sand", 3, 0), ("sand", 4, 2)]
    >>> samples = pd.DataFrame(rows, columns=["stratum", "cell", "count"])
    >>> strata = pd.DataFrame({"stratum": ["reef", "sand"], "cells": [100, 300]})
    >>> mse.survey(samples, strata).estimates["density"].tolist()
    [2.25]
    """
    return _reported(
        Survey,
        lambda: analyse_survey(samples, strata, target_cv, budget, set or {}),
        out,
        (samples, strata),
    )


def checked_against(
    advised: AdviceResult, scenario: Mapping[str, Any], run: Folder | ResultTables
) -> Circumstances:
    """Return whether an advice's data lie inside the base case of a study, or of its folder."""
    results = run if isinstance(run, ResultTables) else read_results(Path(run))
    name = str(results.folder or "the study")
    strategy = advised.strategy
    if strategy not in results.strategies:
        problem = f'{name} did not test "{strategy}". {suggest(strategy, results.strategies)}'
        raise OptionError("--against", problem)

    notes = []
    cases = _matching_cases(results, scenario)
    if len(cases) > 1:
        notes.append(f"The ranges pool {listed([case_title(case) for case in cases], most=3)}.")
    changed = _changed_keys(results, scenario, strategy)
    if changed:
        notes.append(f"The study tested another {listed(changed, most=3)}, so run it again.")

    simulated = pd.concat([results.select(results.trajectories, case, strategy) for case in cases])
    managed = simulated["year"][simulated["managed"]]
    if managed.empty or simulated["year"].value_counts().nunique() > 1:
        raise OptionError("--against", f"{name} has no managed years that its cases share.")
    on_real_data = bool(results.scenario.get("data"))
    data = advised.data
    if on_real_data and data.first_managed_year != managed.min():
        notes.append(
            f"The study began managing in {managed.min()}, and this advice takes the rule to "
            f"have begun in {data.first_managed_year}: check --first-managed-year."
        )
    if not on_real_data and data.first_managed_year == data.advice_year:
        notes.append("Give --first-managed-year, to say which year is the study's first.")
    return circumstances(name, data, simulated, on_real_data, notes)


def _by_dotted_key(scenario: Mapping[str, Any]) -> dict[str, Any]:
    return {".".join(path): value for path, value in leaves(dict(scenario))}


def _matching_cases(results: ResultTables, scenario: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return a study's base cases, narrowed by any varied key that the advice's scenario fixes."""
    stated = _by_dotted_key(scenario)
    cases = [case for case in results.cases if case.get(ALTERNATIVE, BASE) == BASE]
    for key in results.varied:
        if key not in (scenario.get("vary") or {}):
            cases = [case for case in cases if case[key] == stated.get(key)] or cases
    return cases


def _changed_keys(results: ResultTables, scenario: Mapping[str, Any], strategy: str) -> list[str]:
    """Return the keys of a strategy that differ between a study and the advice's scenario."""
    stated = _by_dotted_key(scenario)
    tested = _by_dotted_key(results.scenario)
    return [
        key
        for key in stated | tested
        if key.startswith(f"strategies.{strategy}.")
        and stated.get(key) != tested.get(key)
        and key not in results.varied
    ]


def _reported(
    cls: type[T], compute: Callable[[], object], out: Folder | None, sources: Iterable[object]
) -> T:
    """Return a result, after showing its warnings and writing any report."""
    output = None if out is None else _checked_output(cls, Path(out), sources)
    result = public(cls, compute(), folder=output.path if output else None)
    warn(result.warnings)
    if output is not None:
        with output.writing() as draft:
            result._module.write_report(result, draft)
    return result


def _checked_output(cls: type, folder: Path, sources: Iterable[object]) -> OutputFolder:
    """Return a result's folder, or refuse it before the work."""
    command, names = _OUTPUTS[cls]
    output = OutputFolder(folder, command, paths_among(sources))
    mark = folder / STUDY_MARK
    if os.path.lexists(mark) or "run.json" in output.ours():
        shown = f", as {mark} shows," if os.path.lexists(mark) else ","
        raise InputError(
            f"{folder}: holds a study{shown} whose report would be lost. Choose another."
        )
    output.check(("report.html", "figures/", *names))
    return output
