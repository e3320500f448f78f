"""The checks of a performance metric."""

from functools import cache
from typing import Any

from mse.api.studies import run
from mse.core.metric import Runs
from mse.study.performance import Score
from mse.testing._checks import PROTOCOL, Call, CheckRunner, FaultError
from mse.testing._fixtures import STOCKS, scenario_of

GOOD = ("steady fishing", "a constant catch")  # the other situations are edge cases


def check_metric(metric: object) -> None:
    """Check that a performance metric follows the protocol, and will work in a study.

    It scores a small study, a closed fishery and a single year. It may return None for any of them.

    Parameters
    ----------
    metric
        A metric, or its class if every option has a default.

    Raises
    ------
    AssertionError
        If any check fails. Its message lists them all.

    Examples
    --------
    >>> import attrs
    >>> import mse
    >>> @attrs.frozen
    ... class WorstCatch:
    ...     "The lowest catch of any year, over MSY."
    ...
    ...     def per_replicate(self, runs):
    ...         return (runs["catch"] / runs["msy"]).min(axis=1)
    >>> mse.testing.check_metric(WorstCatch)
    """
    checks = CheckRunner(metric, "metrics")
    if getattr(checks.component, "better", None) not in ("higher", "lower", None):
        checks.fail(PROTOCOL, 'better must be "higher" or "lower".')
    calls = {name: Call(name, _score, {"runs": runs}) for name, runs in _runs().items()}
    checks.check_answers([calls.pop(name) for name in GOOD])
    checks.check_edge_cases(calls.values())
    checks.raise_failures()


@cache
def _runs() -> dict[str, Runs]:
    """Return the runs of a few small studies, by the situation that each stands for."""
    scenario = scenario_of(next(iter(STOCKS)))
    scenario["monitoring"] = {"survey": {"use": "stratified", "cells": 50, "cost_per_cell": 1}}

    def runs(rule: dict[str, Any], years: int = 12, replicates: int = 3) -> Runs:
        study = scenario | {"years": years, "strategies": {"sample": {"rule": rule}}}
        results = run(study, replicates=replicates, workers=1, progress=False)
        return results.runs(results.cases[0], "sample")

    return {
        "steady fishing": runs({"use": "constant-effort"}),
        "a constant catch": runs({"use": "constant-catch"}),
        "a closed fishery": runs({"use": "constant-effort", "fraction": 0}),
        "one replicate of one year": runs({"use": "constant-effort"}, years=1, replicates=1),
    }


def _score(metric: Any, runs: Runs) -> object:
    score = Score.of(metric, runs)
    if score is None:
        return None
    if getattr(metric, "share", False) and not 0 <= score.value <= 1:
        raise FaultError(f"it is marked as a share, but its value is {score.value:.4g}.")
    return {"value": score.value, "per_replicate": score.values}
