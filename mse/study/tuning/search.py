"""Find the value of a key at which an objective is just met."""

import math
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np
import pandas as pd

from mse.core.registry import metrics_of
from mse.scenario.cases import ALTERNATIVE, BASE
from mse.scenario.merging import Scenario, quoted, split_key
from mse.scenario.objectives import Limit, check_objective
from mse.scenario.pipeline import read_scenario, study_of
from mse.scenario.study import Study, one_strategy
from mse.scenario.validation import scorable
from mse.study.execution.run_folder import RunFolder
from mse.study.results.performance import Score
from mse.study.results.study_results import StudyResults
from mse.study.tuning import monotone_root
from mse.study.tuning.result import TuningResult
from mse.utils.arrays import Floats
from mse.utils.errors import InputError, OptionError, suggest
from mse.utils.formatting import case_label

FEWEST_POINTS, MOST_POINTS = 3, 101


# Simulates a study's replicates from a first one, and keeps them in any folder.
Simulate = Callable[[Study, int, RunFolder | None], StudyResults]


@attrs.frozen(eq=False)
class Search:
    """One strategy's `study` over a grid of values of `key`. `study_at` gives it at any others."""

    key: str
    limit: Limit
    study: Study
    study_at: Callable[[list[float]], Study]

    @classmethod
    def of(cls, whole: Study, vary: str, until: str, strategy: str | None, points: int) -> "Search":
        """Return the search that `mse.tune` describes, or refuse it."""
        limit = Limit.parse(until, "until")
        strategy = one_strategy(strategy, whole.strategies, whole.scenario.source)
        key, low, high = _parse_range(vary, strategy)
        if not FEWEST_POINTS <= points <= MOST_POINTS:
            problem = f"must be from {FEWEST_POINTS} to {MOST_POINTS}, not {points}."
            raise OptionError("points", problem)
        study_at = partial(_study_at, whole, strategy, key)
        study = study_at(_grid(low, high, points, study_at))
        check_objective(limit, "until", *scorable(study))
        _refuse_idle_key(study, key, strategy)
        return cls(key, limit, study, study_at)

    def run(self, simulate: Simulate, folder: RunFolder | None) -> TuningResult:
        """Find where the curve crosses the limit, and check that value on fresh replicates."""
        results = simulate(self.study, 1, folder)
        if not results.has_converged:
            raise InputError(
                "The fit to your data has not converged, so nothing can be tuned. Run mse fit to "
                "see why."
            )
        curve = _Curve.of(self.study, results, self.key, self.limit)
        tuned = _answer(self.key, self.limit, curve, results)
        if tuned.value is None:
            return tuned
        study = self.study_at([tuned.value])
        fresh = simulate(study, study.header.replicates + 1, None)
        return _checked(tuned, _Curve.of(study, fresh, self.key, self.limit), curve)


def _parse_range(vary: str, strategy: str) -> tuple[str, float, float]:
    key, _, bounds = vary.rpartition("=")
    try:
        low, high = map(float, bounds.split(":"))
    except ValueError:
        low = high = math.nan
    if not (key.strip() and -math.inf < low < high < math.inf):
        example = "such as monitoring.survey.target_cv=0.1:0.5"
        raise OptionError("vary", f'must be KEY=LOW:HIGH, rising, {example}, not "{vary}".')
    if split_key(key)[0] in ("rule", "estimator"):
        key = f"strategies.{quoted(strategy)}.{key}"
    return key.strip(), low, high


def _study_at(whole: Study, strategy: str, key: str, values: list[float]) -> Study:
    """Return the study of one strategy, with the key as the last thing that it varies."""
    others = {name: False for name in whole.strategies if name != strategy}
    table = whole.scenario.table
    alternatives = {case.labels.get(ALTERNATIVE, BASE) for case in whole.cases}
    optional = dict.fromkeys(alternatives - {BASE} - whole.objectives.must_pass, False)
    fewer = {"strategies": others, "alternatives": optional}
    for settings in ({key: values[0]}, fewer, {"vary": {key: values}}):
        table = read_scenario(table, whole.registry, settings).table
    study = study_of(Scenario(whole.scenario.source, table), whole.registry, whole.observed)
    study.pools, study.fits = (
        whole.pools,
        whole.fits,
    )  # histories that the key cannot change are solved once
    return study


def _grid(
    low: float, high: float, points: int, study_at: Callable[[list[float]], Study]
) -> list[float]:
    spacing = np.geomspace if low > 0 and high / low > 10 else np.linspace
    inner = spacing(low, high, points)[1:-1].tolist()
    digits = 3 + max(0, -math.floor(math.log10((high - low) / max(abs(low), abs(high)))))
    values = sorted({low, *(float(f"{each:.{digits}g}") for each in inner), high})
    if low.is_integer() and high.is_integer():
        try:
            study_at([low + 0.5]).typical(0)
        except InputError:  # the key takes only whole numbers
            return sorted({round(each) for each in values})
    return values


def _refuse_idle_key(search: Study, key: str, strategy: str) -> None:
    cases = [each for each in search.cases if strategy in each.strategies]
    if len(cases) < len(search.cases) or len(search.strategies) > 1:
        raise OptionError("strategy", f'"{strategy}" must be in every case, and hold {key}.')
    bases = [each for each in cases if each.labels.get(ALTERNATIVE, BASE) == BASE]
    first, second = (
        (c.years, c.thresholds, c.system.identity, c.strategies[strategy].identity)
        for c in bases[:2]
    )
    if first == second:
        raise OptionError(
            "vary",
            f'{key} has no effect on "{strategy}". If the strategy has its own value, vary '
            f"strategies.{quoted(strategy)}.{key} instead.",
        )


@attrs.frozen(eq=False)
class _Curve:
    """The metric at each value in the case that is furthest from the limit, and its resamples."""

    table: pd.DataFrame
    excess: Floats
    resampled: Floats

    @classmethod
    def of(cls, study: Study, results: StudyResults, key: str, limit: Limit) -> "_Curve":
        metric, strategy = (
            metrics_of(study.registry, study.fleets)[limit.metric],
            study.strategies[0],
        )
        by_value: dict[float, list[tuple[Score, str]]] = {}
        for case in results.cases:
            score = Score.of(metric, results.runs(case, strategy, limit.years))
            if score is None:
                applies = suggest("", results.performance["metric"].unique())
                raise OptionError("until", f"{limit.metric} does not apply here. {applies}")
            others = case_label({name: each for name, each in case.items() if name != key})
            by_value.setdefault(case[key], []).append((score, others))
        rows, resampled = [], []
        for value, scores in by_value.items():
            worst, label = max(scores, key=lambda each: float(limit.excess(each[0].value)))
            rows.append((value, worst.value, worst.se, bool(limit.is_met(worst.value)), label))
            resampled.append(np.max([limit.excess(each.resampled()) for each, _ in scores], axis=0))
        table = pd.DataFrame(rows, columns=["value", "achieved", "se", "met", "worst_case"])
        return cls(table, limit.excess(table["achieved"]), np.array(resampled).T)


def _answer(key: str, limit: Limit, curve: _Curve, results: StudyResults) -> TuningResult:
    values, met = curve.table["value"].to_numpy(), curve.table["met"].to_numpy()
    rising, turns = (
        monotone_root.rises(curve.excess),
        monotone_root.turns(curve.excess, curve.resampled),
    )
    nearest = curve.table.iloc[int(np.abs(curve.excess).argmin())]
    tuned = TuningResult(
        key=key,
        limit=limit,
        outcome="found",
        achieved=float(nearest["achieved"]),
        se=float(nearest["se"]),
        curve=curve.table,
        search=results,
        warnings=results.warnings + _failures(results),
    )
    if met.all() or not met.any():
        outcome = "met-everywhere" if met.all() else "met-nowhere"
        agree = np.mean(((curve.resampled <= 0) == met).all(axis=1))
        warning = (
            f"The limit is met at {'every' if met.all() else 'no'} value tried, but only "
            f"{agree:.0%} of resamples agree. Raise the replicates."
        )
        return tuned.replace(warning if agree < 0.95 else "", outcome=outcome)
    smooth_met = monotone_root.monotone(curve.excess, rising) <= 0
    if turns and (np.diff(met.astype(int)) != 0).sum() > 1:
        return tuned.replace(outcome="not-monotone")
    if smooth_met.all() or not smooth_met.any():
        return tuned.replace(outcome="unclear")
    value = monotone_root.crossing(values, curve.excess, rising)
    spread = np.array([monotone_root.crossing(values, each, rising) for each in curve.resampled])
    if values.dtype.kind == "i":
        value = math.floor(value + 1e-6) if rising else math.ceil(value - 1e-6)
    low, high = np.quantile(spread, [0.05, 0.95]).tolist()
    tuned = tuned.replace(
        "The metric does not move in one direction: look at the curve." if turns else "",
        value=value,
        value_se=float(spread.std(ddof=1)),
        interval=(low, high),
        met_below=rising,
    )
    at_an_end = low <= values[0] or high >= values[-1]
    warning = "The answer could lie outside the range. Widen it, or raise the replicates."
    return tuned.replace(warning if at_an_end else "")


def _failures(results: StudyResults) -> tuple[str, ...]:
    failed = results.assessments["failed"]
    if not len(failed) or failed.mean() < 0.1:
        return ()
    first = results.failures["first_message"].iloc[0]
    return (f"{failed.mean():.0%} of the assessments failed. The first: {first}",)


def _checked(tuned: TuningResult, check: _Curve, search: _Curve) -> TuningResult:
    achieved, se = check.table[["achieved", "se"]].iloc[0].tolist()
    searched = np.interp(tuned.value or 0, search.table["value"], search.table["se"])
    # Interpolation is allowed a hundredth of the curve, for a study with no noise to hide it.
    missed = check.excess[0] > 2 * math.hypot(se, searched) + 0.01 * np.ptp(search.excess)
    warning = (
        "Fresh replicates miss the objective by more than Monte Carlo error. Search a narrower "
        "range, with more replicates."
    )
    return tuned.replace(warning if missed else "", achieved=achieved, se=se)
