"""What a closure buys, and how it misleads a method that knows nothing of areas."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mse.study.findings.finding import in_common, yield_of
from mse.study.ranking import Choice
from mse.study.tables import ResultTables
from mse.utils.formatting import counted

LAST_YEARS = 10  # by which a closure has had its effect
# The first of these that a method estimates is judged, under its name in a sentence.
_QUANTITIES = {"spr": "SPR", "depletion": "depletion", "f": "F"}
WORTH_SAYING = 1.25  # as a ratio of the estimate to the truth, beyond that with no closure


class EstimateAndTruth(NamedTuple):
    """A median estimate in the last years, and the truth's. `closed` is a share of the fish."""

    case: int
    strategy: str
    method: str
    quantity: str
    closed: float
    estimate: float
    truth: float


def readings(results: ResultTables) -> list[EstimateAndTruth]:
    """Return one for each case and each strategy that has estimates, if the study has areas."""
    found = []
    for position, case in enumerate(results.cases if len(results.areas) else ()):
        for name in results.strategies_with("estimator"):
            rows, areas = (
                results.select(e, case, name) for e in (results.estimates, results.areas)
            )
            rows = rows[rows["advice_year"] > areas["year"].max() - LAST_YEARS].dropna(
                subset="truth"
            )
            known = set(rows["quantity"])
            if quantity := next((each for each in _QUANTITIES if each in known), None):
                closed = _closed_share(areas)
                medians = rows.loc[rows["quantity"] == quantity, ["estimate", "truth"]].median()
                method = _method(results, position, name)
                found.append(
                    EstimateAndTruth(
                        position, name, method, _QUANTITIES[quantity], closed, *medians
                    )
                )
    return found


def _closed_share(areas: pd.DataFrame) -> float:
    last = areas[areas["year"] == areas["year"].max()]
    return float((last["share"] * last["closed"]).sum() / last["share"].sum()) if len(last) else 0.0


def best_closure(results: ResultTables, choices: Sequence[Choice], best: str) -> Iterator[str]:
    """Yield what the best closure gives, if some strategies close areas and the best does not."""
    first = results.cases[choices[0].positions[0]]
    names = [
        name
        for name in (results.strategies if len(results.areas) else ())
        if _closed_share(results.select(results.areas, first, name))
    ]
    if not names or best in names:
        return
    every = [each.case for each in choices]
    found = [(each, name) for each in choices for name in each.qualifying if name in names]
    failing = [each.case for each in choices if not set(names) & set(each.qualifying)]
    if not found:
        yield "No closure meets the objectives."
        return
    choice, name = found[0]
    gives = yield_of(results, choice.positions[0], name, choice.strategies[name].base.value)
    none = (
        f"; none qualifies in {counted(len(failing), 'case')}{in_common(failing, every)}"
        if failing
        else ""
    )
    yield f'The best closure, "{name}", gives {gives}{none}.'


def _method(results: ResultTables, case: int, name: str) -> str:
    """Return a strategy's estimator, unless the cases give it different ones."""
    is_varied = "estimator" in str([results.scenario.get(e) for e in ("vary", "alternatives")])
    return "" if is_varied else results.parts[name]["estimator"]


def misled(results: ResultTables) -> Iterator[str]:
    """Yield where a closure misleads a method most, beyond its error where nothing is closed."""
    every = [each for each in readings(results) if each.estimate > 0 and each.truth > 0]

    def excess(own: EstimateAndTruth) -> float:
        alike = (own.case, own.method, own.quantity, 0)
        usual = [
            e.estimate / e.truth for e in every if (e.case, e.method, e.quantity, e.closed) == alike
        ]
        return abs(float(np.log(own.estimate / own.truth / np.median(usual or [1]))))

    worst = max((each for each in every if each.closed), key=excess, default=None)
    if worst and excess(worst) > np.log(WORTH_SAYING):
        where = in_common([results.cases[worst.case]], results.cases)
        yield (
            f'Under "{worst.strategy}", {worst.quantity} is estimated at {worst.estimate:.2f} '
            f"but is {worst.truth:.2f}{where}."
        )
