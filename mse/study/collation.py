"""Join simulated blocks into results, and score them."""

import platform
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import version
from typing import Any, TypeVar

import attrs
import numpy as np
import pandas as pd

from mse.core.metric import Metric, MetricInfo
from mse.core.registry import describe_error, metrics_of
from mse.execution.block import SCHEMAS, Block
from mse.execution.conditioning import weighted_candidates
from mse.execution.growing_table import GrowingTable
from mse.scenario.fit_problem import fit_identity, is_fitted
from mse.scenario.study import Study
from mse.study.performance import Score
from mse.study.scores import has_perfect_information, with_scores
from mse.study.study_results import StudyResults
from mse.utils.errors import stop_if_computer_fault
from mse.utils.formatting import case_label

T = TypeVar("T", bound=StudyResults)

_PACKAGES = ("fishmse", "numpy", "scipy", "numba", "pandas", "pyarrow", "matplotlib")
_version = cache(version)  # it reads and parses a file each time


def versions() -> dict[str, str]:
    """Return the versions of what a result depends on."""
    return {name: _version(name) for name in _PACKAGES} | {"python": platform.python_version()}


def collate(study: Study, blocks: Iterable[Block], warnings: Iterable[str] = ()) -> StudyResults:
    """Return the results of a study, whatever the order of its blocks."""
    tables, left = {name: GrowingTable() for name in SCHEMAS}, study.header.replicates
    for block in blocks:
        left -= len(block.replicates)
        for name, table in tables.items():
            table.add(
                block.tables[name], min(block.replicates), max(left, 0) / len(block.replicates)
            )
    frames = {name: _labelled(study, table.frame()) for name, table in tables.items()}
    header = attrs.evolve(study.header, title=study.header.title or study.scenario.name)
    fit_warnings: list[str] = []
    scenario = attrs.asdict(header) | study.scenario.table
    scenario["replicates"] = header.replicates
    if study.observed:
        scenario["data"] = {"draws": study.observed.options.draws} | scenario["data"]
        frames |= conditioning_tables(study, fit_warnings)
    results = StudyResults(
        title=header.title,
        scenario=scenario,
        objectives=study.objectives,
        cases=[template.labels for template in study.cases],
        strategies=study.strategies,
        parts=study.parts(),
        perfect=[
            [trial.name for trial in study.typical(case) if has_perfect_information(trial.strategy)]
            for case in range(len(study.cases))
        ],
        yardsticks=[template.thresholds for template in study.cases],
        metrics={},
        versions=versions(),
        warnings=(*warnings, *fit_warnings, *_counted(frames.pop("notes"), study)),
        performance=pd.DataFrame(),
        study=study,
        catch_unit=_catch_unit(study),
        **frames,  # type: ignore[arg-type]
    )
    metrics = metrics_of(study.registry, study.fleets)
    return with_scores(scored(results, metrics), metrics)


def _catch_unit(study: Study) -> str | None:
    """Return the unit of catch, "" if it has no name, or None if the stock's size is arbitrary."""
    if study.observed:
        return study.observed.options.catch_unit or study.observed.catch_unit or ""
    stated = study.scenario.table.get("stock") or {}
    if "r0" not in stated:
        return None
    return "kg" if stated.get("species") and "weight_a" not in stated else ""


def _labelled(study: Study, frame: pd.DataFrame) -> pd.DataFrame:
    """Return a table with the names of its strategies and cases, in place of their positions."""
    case = frame.pop("case").to_numpy()
    frame["strategy"] = pd.Categorical.from_codes(frame["strategy"], pd.Index(study.strategies))
    for position, key in enumerate(study.cases[0].labels):
        labels = [template.labels[key] for template in study.cases]
        column: Any = np.array(labels)
        if isinstance(labels[0], str):
            column = pd.Categorical(labels, list(dict.fromkeys(labels)))
        frame.insert(position, key, column[case])
    return frame


def conditioning_tables(study: Study, warnings: list[str]) -> dict[str, pd.DataFrame]:
    """Return the tables `candidates` and `fit`, and add any doubts about them to `warnings`."""
    candidates, fit, by_kind = [], [], defaultdict(list)
    for position, template in enumerate(study.cases):
        if template.system.is_assessed:
            continue
        if is_fitted(study, position):
            own = study.fits[fit_identity(study, position)]
            rows: Any = (own.candidate_rows(), own.rows)
            doubts: Any = [(each[:25], -position, each) for each in own.warnings]
        else:
            found = weighted_candidates(study, position)
            rows, doubts = (found.candidate_rows(), found.fit_rows()), found.warnings()
        candidates += [template.labels | row for row in rows[0]]
        fit += [template.labels | row for row in rows[1]]
        for kind, severity, message in doubts:
            by_kind[kind].append((severity, message, case_label(template.labels)))
    for cases in by_kind.values():
        _, message, label = max(cases, key=lambda each: each[0])
        worst = f"{len(cases)} cases, such as" if len(cases) > 1 else "the case"
        is_shared = len({each[1] for each in cases}) == 1 and len(cases) == len(study.cases)
        warnings.append(message if is_shared else f"In {worst} {label}: {message}")
    return {"candidates": pd.DataFrame(candidates), "fit": pd.DataFrame(fit)} if candidates else {}


def _counted(notes: pd.DataFrame, study: Study) -> list[str]:
    varied = list(study.cases[0].labels)
    counts = notes.groupby([*varied, "message"], observed=True, sort=False)["replicate"].nunique()
    warnings = []
    for row in counts.reset_index().to_dict("records"):
        case = f" ({case_label({key: row[key] for key in varied})})" if varied else ""
        count = f"{row['replicate']} of {study.header.replicates} replicates"
        warnings.append(f"In {count}{case}, {row['message']}.")
    return warnings


def scored(results: T, metrics: Mapping[str, Metric]) -> T:
    """Return the results with the performance of every strategy in every case."""
    rows: list[dict[str, Any]] = []
    warnings = []
    for case in results.cases:
        for strategy in results.strategies:
            runs = results.runs(case, strategy)
            for name, metric in metrics.items() if len(runs.replicates) else ():
                try:
                    if score := Score.of(metric, runs):
                        found = {"metric": name, "value": score.value, "se": score.se}
                        rows.append({**case, "strategy": strategy, **found})
                except Exception as error:
                    stop_if_computer_fault(error)
                    # Hours of simulation must not be lost to a slip in one metric.
                    warnings.append(f'The metric "{name}" failed: {describe_error(error)}')
    wanted = {each.metric for each in results.objectives.every}
    wanted |= {row["metric"] for row in rows if row["value"]}
    wanted |= {name for name, each in metrics.items() if not getattr(each, "omit_if_zero", False)}
    return attrs.evolve(
        results,
        performance=pd.DataFrame([row for row in rows if row["metric"] in wanted]),
        metrics={name: MetricInfo.of(name, metric) for name, metric in metrics.items()},
        warnings=tuple(dict.fromkeys((*results.warnings, *warnings))),
    )
