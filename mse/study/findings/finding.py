"""A study's answer to its own question, and the phrases that every kind of answer uses."""

import math
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import attrs

from mse.scenario.objectives import Goal, Limit
from mse.study.findings.reasons import amount, measure_name
from mse.study.ranking import LimitCheck
from mse.study.significance import Evidence, replicates_for
from mse.study.tables import ResultTables
from mse.utils.formatting import case_title, significant
from mse.utils.terminal import quoted

# With its title, an answer is read in half a minute.
MOST_WORDS = 100
_RISKS = {
    "max_annual_risk": "the risk",
    "p_ever_below_limit": "the risk over all years",
    "p_final_below_limit": "the final risk",
}


@attrs.frozen(eq=False, repr=False)
class Finding:
    """The answer in words. `command` would settle one that is not `settled`.

    `kind` is the question that the study asks, and `detail` is what its figure and table need.
    """

    kind: Literal["survey", "rule", "methods", "none"]
    text: str
    settled: bool = True
    command: str = ""
    detail: Any = None

    def __repr__(self) -> str:
        return f"{self.text} {self.command}".strip()

    @classmethod
    def of(
        cls,
        kind: Literal["survey", "rule", "methods", "none"],
        results: ResultTables,
        sentences: Iterable[str],
        doubts: Sequence[Evidence] = (),
        detail: Any = None,
    ) -> "Finding":
        """Return as many sentences as fit, the first always, and then any doubt."""
        doubt = ""
        command = ""
        if doubts:
            doubt, command = _how_to_settle(results, doubts)
        room = MOST_WORDS - 3 - len(f"{results.title} {doubt} {command}".split())
        kept: list[str] = []
        for sentence in filter(None, sentences):
            if not kept or len(" ".join([*kept, sentence]).split()) <= room:
                kept.append(sentence)
        text = " ".join([*kept, doubt]).strip()
        return cls(kind, text, settled=not doubts, command=command, detail=detail)


def _how_to_settle(results: ResultTables, doubts: Sequence[Evidence]) -> tuple[str, str]:
    """Return a sentence on an unsettled answer, and any command that would add replicates."""
    count = results.scenario["replicates"]
    needed = replicates_for(doubts)
    was_auto = results.looks > 1
    if needed is None and was_auto:
        return "The call is too close for more replicates to settle.", ""
    too_few = f"{count:,} replicates are" if count > 1 else "One replicate is"
    too_few += " too few to be sure."
    folder = results.folder
    if folder is None:
        budget = ", with a larger max_replicates" if was_auto else ""
        return f'{too_few} Run again with replicates="auto"{budget}.', ""

    command = f"mse run {quoted(folder)} --replicates auto"
    if was_auto:
        command += f" --max-replicates {min(max(2 * (needed or 0), 4 * count), 1_000_000)}"
    out = folder
    if results.versions.get("fishmse") != version("fishmse"):
        out = Path(f"{folder}-more")  # replicates from another release cannot be added to
    if out != Path("runs", folder.stem):
        command += f" --out {quoted(out)}"
    for plugin in sorted(folder.glob("inputs/*.py")):
        command += f" --plugin {quoted(plugin)}"
    return f"{too_few} To settle it:", command


def rough(value: float, digits: int = 2) -> str:
    """Return a number rounded as a person would say it."""
    return significant(float(f"{value:.{digits}g}"), digits)


def rough_percent(share: float) -> str:
    """Return a share in whole percent, but never round a rare event to none."""
    if 0 < abs(share) < 0.095:
        return f"{max(round(100 * abs(share), 1), 0.1):g}%"
    return f"{abs(share):,.0%}"


def yield_of(results: ResultTables, case: int, strategy: str, value: float) -> str:
    """Return what a strategy gives of the maximised metric, in the user's unit if it is yield."""
    goal = results.objectives.goal
    if goal.metric != "yield_over_msy":
        return f"a {measure_name(results, goal)} of {amount(results, goal, value)}"
    of_msy = f"{value:.0%} of MSY"
    unit = results.catch_unit
    if unit is None:
        return of_msy
    catch = float(results.runs(results.cases[case], strategy, goal.years)["catch"].mean())
    if unit == "kg" and catch >= 10_000:
        catch /= 1000
        unit = "t"
    weight = f"{rough(catch, 3)} {unit}".rstrip()
    return f"{weight} a year ({of_msy})"


def standing(results: ResultTables, check: LimitCheck, explain: bool = False) -> str:
    """Return a limit's metric and value, such as "the risk at 2% (limit 5%)"."""
    limit = check.limit
    name = _RISKS.get(limit.metric) or measure_name(results, limit)
    if explain and limit.metric in _RISKS:
        name += f" of falling under {results.yardsticks[check.case].limit:.0%} of unfished biomass"
    if limit.metric == "p_final_above_target":
        target = f"{results.yardsticks[check.case].target:.0%} of unfished biomass"
        name = f"the chance of ending over {target if explain else 'the target'}"
    if math.isnan(check.value):
        return f"{name} unmeasured"
    bound = "limit" if limit.at_most else "needed:"
    value = said(results, limit, check.value)
    return f"{name} at {value} ({bound} {said(results, limit, limit.value)})"


def said(results: ResultTables, objective: Limit | Goal, value: float) -> str:
    """Return a value of an objective's metric, as a person would say it."""
    return rough_percent(value) if results.metrics[objective.metric].share else rough(value, 3)


def in_common(cases: Sequence[dict[str, Any]], every: Sequence[dict[str, Any]]) -> str:
    """Return what some cases share and the others lack, as in " (all with Life: short)"."""
    shared = {
        key: value
        for key, value in cases[0].items()
        if all(case[key] == value for case in cases) and any(case[key] != value for case in every)
    }
    if not shared:
        return ""
    if len(cases) > 1:
        return f" (all with {case_title(shared)})"
    return f" ({case_title(shared)})"


def in_quotes(names: Iterable[str]) -> list[str]:
    """Return the names of strategies or alternatives as a sentence gives them."""
    return [f'"{name}"' for name in names]
