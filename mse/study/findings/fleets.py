"""Who gains and who loses under each strategy, and how much of a loss is only thrown back."""

from collections.abc import Iterator
from typing import NamedTuple

from mse.study.findings.finding import in_common
from mse.study.ranking import Choice
from mse.study.tables import ResultTables
from mse.utils.formatting import listed

# A rule mostly wastes fish if it adds this much to dead discards for each unit not landed.
MOSTLY_WASTE = 0.5
LEAST_LOSS = 0.02  # of landings, under which that ratio is noise
FIRST_YEARS = 10  # after which landings reflect the stock's recovery more than the regulation


class Waste(NamedTuple):
    """The landings that a strategy forgoes in its first years, and the dead discards that it adds.

    Both are shares of the landings under the status quo.
    """

    forgone: float
    added: float


def status_quo(results: ResultTables) -> str | None:
    """Return the first strategy that has no rule, if there is one."""
    return next((name for name in results.strategies if "rule" not in results.parts[name]), None)


def waste(results: ResultTables, case: int, name: str) -> Waste | None:
    """Return a strategy's waste, if there is a status quo to compare it with."""
    usual = status_quo(results)
    if usual is None or name == usual:
        return None
    own, before = (results.runs(results.cases[case], each) for each in (name, usual))
    if not (len(own.replicates) and len(before.replicates) and "dead_discards" in own):
        return None
    (landed, dead), (landed_before, dead_before) = (
        [float(runs[column][:, :FIRST_YEARS].mean()) for column in ("catch", "dead_discards")]
        for runs in (own, before)
    )
    if not landed_before:
        return None
    return Waste(1 - landed / landed_before, (dead - dead_before) / landed_before)


def who_gains(results: ResultTables, choice: Choice, name: str) -> str:
    """Return what a strategy does to each fleet's landings."""
    case, usual, changes = results.cases[choice.positions[0]], status_quo(results), []
    for fleet in results.fleet_names:
        own = results.runs(case, name).of_fleet(fleet)
        other = results.runs(case, usual).of_fleet(fleet) if usual and usual != name else None
        if own and (before := (other["catch"] if other else own["recent_catch"]).mean()):
            change = own["catch"].mean() / before - 1
            changes.append(f'{abs(change):.0%} {"more" if change >= 0 else "less"} for "{fleet}"')
    against = f'"{usual}"' if usual and usual != name else "recent years"
    return f"Against {against}, landings are {listed(changes, most=3)}." if len(changes) > 1 else ""


def wasteful(results: ResultTables, choices: tuple[Choice, ...]) -> Iterator[str]:
    """Yield where a strategy mostly turns landings into dead discards."""
    found = {
        (name, position): each.added / each.forgone
        for position, choice in enumerate(choices)
        for name in choice.strategies
        if (each := waste(results, choice.positions[0], name))
        and each.forgone >= LEAST_LOSS
        and each.added >= MOSTLY_WASTE * each.forgone
    }
    if found:
        name, position = max(found, key=found.__getitem__)
        where = in_common([choices[position].case], [each.case for each in choices])
        yield (
            f'"{name}" turns {min(found[name, position], 1):.0%} of forgone landings into dead '
            f"discards{where}."
        )
