"""What a study found of one strategy's limits, for the sheet of its advice."""

import math
from collections.abc import Sequence
from typing import Any

from mse.study.findings.finding import said
from mse.study.ranking import MOST_FAILURES, LimitCheck, rank_strategies
from mse.study.tables import ResultTables
from mse.utils.formatting import case_title, percent
from mse.utils.warnings import WarningText


def first_advice_year(results: ResultTables, strategy: str) -> int | None:
    """Return the year of a strategy's first advice in a study, which follows any interim years."""
    managed = results.trajectories["year"][results.trajectories["managed"]]
    if managed.empty:
        return None
    rows = results.assessments[results.assessments["strategy"] == strategy]
    has_advice = rows[["catch", "effort", "min_length"]].notna().any(axis=1) | rows["failed"]
    years = rows["year"][has_advice & (rows["year"] >= managed.min())]
    return int(years.min() if len(years) else managed.min())


def shortcomings(
    results: ResultTables, strategy: str, base_cases: Sequence[dict[str, Any]]
) -> list[WarningText]:
    """Return a warning for each reason that a study gives not to adopt a strategy.

    The limits are those of some base cases, and of the alternatives that it must pass.
    """
    study = f"the study {results.folder}" if results.folder else "the study"
    if not results.has_converged:
        text = f'The fit of {study} did not converge, so it cannot say that "{strategy}" is safe.'
        return [WarningText(text, "rule-untested")]
    ranking = rank_strategies(results)
    judged = [
        choice.strategies[strategy]
        for choice in (ranking.choices if ranking else ())
        if results.cases[choice.positions[0]] in base_cases and strategy in choice.strategies
    ]
    checks = [check for outcomes in judged for check in outcomes.checks]

    warnings = []
    missed = [check for check in checks if check.limit.excess(check.value) > 0]
    if missed:
        limits = "; ".join(_worst_of_each_limit(results, missed))
        text = f'"{strategy}" failed the limits of {study}: {limits}.'
        warnings.append(WarningText(text, "rule-missed-limits"))
    for limit in dict.fromkeys(check.limit for check in checks if math.isnan(check.value)):
        text = f'Whether "{strategy}" meets the limit {limit} could not be measured in {study}.'
        warnings.append(WarningText(text, "rule-untested"))
    rates = [outcome.failure_rate for outcomes in judged for outcome in outcomes.outcomes.values()]
    if max(rates, default=0) > MOST_FAILURES:
        text = (
            f'{max(rates):.0%} of the assessments of "{strategy}" failed in {study}, so its '
            "results there are those of unchanged regulations, and not of its rule."
        )
        warnings.append(WarningText(text, "rule-untested"))
    return warnings


def _worst_of_each_limit(results: ResultTables, missed: Sequence[LimitCheck]) -> list[str]:
    """Return each missed limit in words, with its value in the case that misses it by most."""
    phrases = []
    for limit in dict.fromkeys(check.limit for check in missed):
        checks = [check for check in missed if check.limit == limit]
        worst = max(checks, key=lambda check: check.shortfall)
        value = said(results, limit, worst.value)
        bound = said(results, limit, limit.value)
        if value == bound:  # a narrow miss must not be rounded to the limit itself
            is_share = results.metrics[limit.metric].share
            value = percent(worst.value) if is_share else f"{worst.value:.6g}"
        phrase = (
            f"{results.metrics[limit.metric].label} ({limit.metric}) was {value} in "
            f"{_years(results, worst)}, and must be at {'most' if limit.at_most else 'least'} "
            f"{bound}"
        )
        if len(results.cases) > 1:
            which = f"the worst of {len(checks)} cases that fail is " if len(checks) > 1 else ""
            phrase += f" ({which}{case_title(results.cases[worst.case])})"
        phrases.append(phrase)
    return phrases


def _years(results: ResultTables, check: LimitCheck) -> str:
    """Return the years over which a limit was scored."""
    rows = results.select(results.trajectories, results.cases[check.case])
    managed = rows["year"][rows["managed"]]
    first, last = check.limit.years or (managed.min(), managed.max())
    span = f"{first}" if first == last else f"{first}–{last}"
    if results.scenario.get("data"):
        return span
    return f"{'year' if first == last else 'years'} {span}"
