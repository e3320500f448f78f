"""Every metric in each of a study's named periods, as periods.csv has them."""

from itertools import product

import pandas as pd

from mse.scenario.objectives import Measure, measure_of
from mse.study.scores import measurements
from mse.study.tables import ResultTables

COLUMNS = ["strategy", "period", "metric", "value", "se"]


def period_table(results: ResultTables) -> pd.DataFrame:
    """Return a row for each case, strategy, period and metric that was measured."""
    measured = measurements(results)
    periods = results.objectives.periods
    rows = []
    for position, case in enumerate(results.scored_cases):
        for strategy, period, metric in product(
            results.strategies, periods, results.measured_metrics
        ):
            measure = measure_of(Measure(metric, periods[period]))
            score = measured.get((position, strategy, measure))
            if score is not None:
                rows.append([*case.values(), strategy, period, metric, score.value, score.se])
    return pd.DataFrame(rows, columns=[*results.varied, *COLUMNS])
