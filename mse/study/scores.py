"""What each objective measures, kept with a run so that its answer needs no plug-in."""

import math
import re
from collections.abc import Mapping
from itertools import product
from typing import Any, TypeVar

import attrs
import pandas as pd

from mse.core.data import QUANTITIES
from mse.core.metric import Metric
from mse.core.registry import describe_error
from mse.core.strategy import Strategy
from mse.scenario.objectives import Goal, measure_of
from mse.study.performance import Score
from mse.study.tables import ResultTables
from mse.utils.errors import stop_if_computer_fault

T = TypeVar("T", bound=ResultTables)

# `case` is a position. Only the maximised metric has `deviations`: see `Score.deviations`.
COLUMNS = ["case", "strategy", "measure", "value", "se", "deviations"]


def with_scores(results: T, metrics: Mapping[str, Metric]) -> T:
    """Return the results with their objectives measured. An absent metric keeps what it had."""
    wanted = {
        # A limit over all the years is measured already, in `performance`.
        measure_of(each): each
        for each in results.objectives.every
        if each.metric in metrics and (each.years or isinstance(each, Goal))
    }
    rows: list[list[Any]] = [
        [row[name] for name in COLUMNS]
        for row in results.scores.to_dict("records")
        if re.sub(r" in -?\d+:-?\d+$", "", row["measure"]) not in metrics
    ]
    warnings = []
    for case, strategy in product(range(len(results.cases)), results.strategies):
        for measure, objective in wanted.items():
            runs = results.runs(results.cases[case], strategy, objective.years)
            if not len(runs.replicates):
                continue
            try:
                if score := Score.of(metrics[objective.metric], runs):
                    deviations = score.deviations() if isinstance(objective, Goal) else None
                    rows.append([case, strategy, measure, score.value, score.se, deviations])
            except Exception as error:
                stop_if_computer_fault(error)
                warnings.append(f'The metric "{objective.metric}" failed: {describe_error(error)}')
    return attrs.evolve(
        results,
        scores=pd.DataFrame(rows, columns=COLUMNS),
        warnings=tuple(dict.fromkeys((*results.warnings, *warnings))),
    )


def measurements(results: ResultTables) -> dict[tuple[int, str, str], tuple[float, float, Any]]:
    """Return each value, error and any deviations, by case's position, strategy and measure."""
    positions = {tuple(case.values()): position for position, case in enumerate(results.cases)}
    found = {}
    for row in results.performance.to_dict("records"):
        case = positions[tuple(row[key] for key in results.varied)]
        if not math.isnan(row["value"]):
            found[case, row["strategy"], row["metric"]] = (row["value"], row["se"], None)
    for row in results.scores.to_dict("records"):
        measured = (row["value"], row["se"], row["deviations"])
        found[row["case"], row["strategy"], row["measure"]] = measured
    return found


def has_perfect_information(strategy: Strategy) -> bool:
    """Say whether a strategy's advice can rest on perfect information."""
    provided = [getattr(each.component, "provides", ()) for each in strategy.monitors]
    if strategy.rule is None or not any("true_status" in each for each in provided):
        return False
    parts = strategy.parts
    # A part that declares no needs may read anything.
    needs = {need for part in parts for need in getattr(part, "needs", ("index", *QUANTITIES))}
    main_index = next((each for each in provided if "index" in each), ())
    true_index = "index" in needs and "true_status" in main_index
    return true_index or (strategy.estimator is None and not needs.isdisjoint(QUANTITIES))
