"""What a manager asks of a strategy: limits on metrics, and one metric to maximise."""

import math
import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mse.core.metric import MetricInfo
from mse.utils.arrays import Bools, Floats
from mse.utils.errors import OptionError, suggest
from mse.utils.formatting import as_toml
from mse.utils.parsing import as_table, entries, refuse_unknown

DEFAULTS = {"limits": "max_annual_risk <= 5%", "maximise": "yield_over_msy"}
_METRIC = r"([^\s<>=\[]+\[.+\]|[^\s<>=]+)"  # perhaps with a fleet, as in yield_aav[anglers]
_GOAL = re.compile(rf"\s*{_METRIC}(?:\s+in\s+(-?\d+):(-?\d+))?\s*")

_LIMIT = re.compile(
    rf"\s*{_METRIC}\s*([<>])=?\s*([-+.\deE]+)\s*(%?)\s*(?:in\s+(-?\d+):(-?\d+))?\s*"
)


@attrs.frozen
class Limit:
    """A metric that must be at most, or at least, a value. Without `years`, all managed ones."""

    metric: str
    at_most: bool
    value: float
    years: tuple[int, int] | None = None

    @classmethod
    def parse(cls, text: str, place: str) -> "Limit":
        """Read a limit such as "max_annual_risk <= 5% in 11:50"."""
        found = _LIMIT.fullmatch(text.replace("≤", "<=").replace("≥", ">="))
        try:
            value = float(found[3]) / (100 if found[4] else 1) if found else math.nan
        except ValueError:
            value = math.nan
        if found is None or not math.isfinite(value):
            raise OptionError(
                place,
                f'must be METRIC<=VALUE or METRIC>=VALUE, in quotes, not "{text}". To score only '
                'some years, name them: "max_annual_risk <= 0.05 in 11:50".',
            )
        years = (int(found[5]), int(found[6])) if found[5] else None
        return cls(found[1], found[2] == "<", value, years)

    def __str__(self) -> str:
        span = f" in {self.years[0]}:{self.years[1]}" if self.years else ""
        return f"{self.metric} {'<=' if self.at_most else '>='} {self.value:g}{span}"

    def excess(self, values: ArrayLike) -> Floats:
        """Return how far each value is on the wrong side of the limit; negative where it is met."""
        over = np.asarray(values, np.float64) - self.value
        # Ten replicates in 200 must count as 5%, whatever the rounding.
        return np.round(over if self.at_most else -over, 12)

    def is_met(self, values: ArrayLike) -> Bools:
        """Say whether each value meets the limit."""
        return self.excess(values) <= 0


@attrs.frozen
class Goal:
    """The metric to maximise. Without `years`, over all managed ones."""

    metric: str
    years: tuple[int, int] | None = None

    @classmethod
    def parse(cls, text: object, place: str) -> "Goal":
        """Read a goal such as "yield_over_msy in 1:20"."""
        found = _GOAL.fullmatch(text) if isinstance(text, str) else None
        if found is None:
            example = 'such as "yield_over_msy" or "yield_over_msy in 1:20"'
            raise OptionError(
                place, f"must be one metric in quotes, {example}, not {as_toml(text)}."
            )
        return cls(found[1], (int(found[2]), int(found[3])) if found[2] else None)

    def __str__(self) -> str:
        return f"maximise {measure_of(self)}"


def measure_of(objective: Limit | Goal) -> str:
    """Return what an objective measures: its metric and any span, as a scenario writes them."""
    years = objective.years
    return f"{objective.metric} in {years[0]}:{years[1]}" if years else objective.metric


@attrs.frozen
class Objectives:
    """A scenario's [objectives]. `defaults` names the keys that it left out.

    `must_pass` names the alternatives under which the limits must be met too.
    """

    limits: tuple[Limit, ...]
    goal: Goal
    defaults: tuple[str, ...]
    must_pass: frozenset[str]

    @classmethod
    def of(cls, scenario: Mapping[str, Any]) -> "Objectives":
        """Read the objectives of a scenario's table."""
        table = as_table(scenario.get("objectives"), "objectives")
        refuse_unknown(table, DEFAULTS, "objectives")
        given = {key: value for key, value in table.items() if value is not False}
        texts, goal = (given.get(key, default) for key, default in DEFAULTS.items())
        texts = texts if isinstance(texts, list | tuple) else [texts]
        limits = (Limit.parse(str(text), "objectives.limits") for text in texts)
        alternatives = entries(scenario.get("alternatives"), "alternatives")
        return cls(
            tuple(dict.fromkeys(limits)),
            Goal.parse(goal, "objectives.maximise"),
            tuple(key for key in DEFAULTS if key not in given),
            frozenset(name for name, each in alternatives.items() if each.get("must_pass")),
        )

    @property
    def every(self) -> tuple[Limit | Goal, ...]:
        """Return the limits, then the goal."""
        return (*self.limits, self.goal)

    @property
    def are_stated(self) -> bool:
        """Say whether the scenario gave any objective of its own."""
        return len(self.defaults) < len(DEFAULTS)

    def check(self, metrics: Mapping[str, MetricInfo], managed: range) -> None:
        """Refuse objectives that these metrics and managed years cannot score."""
        if self.are_stated and not managed:
            problem = "has nothing to score, because years is 0. Raise years, or remove the table."
            raise OptionError("objectives", problem)
        for limit in self.limits:
            check_objective(limit, "objectives.limits", metrics, managed)
        check_objective(self.goal, "objectives.maximise", metrics, managed)
        if metrics[self.goal.metric].better == "lower":
            raise OptionError(
                "objectives.maximise",
                f"{self.goal.metric} is better when lower, so the worst strategy would win. "
                "Put a limit on it instead.",
            )


def check_objective(
    objective: Limit | Goal, place: str, metrics: Mapping[str, MetricInfo], managed: range
) -> None:
    """Refuse an objective on an unknown metric, or over years that are not managed."""
    name, years = objective.metric, objective.years
    metric, _, fleet = name.removesuffix("]").partition("[")
    if name not in metrics and metric in metrics:
        fleets = [e[:-1].partition("[")[2] for e in metrics if e.startswith(f"{metric}[")]
        if fleets:
            raise OptionError(place, f'there is no fleet "{fleet}". {suggest(fleet, fleets)}')
        by_fleet = dict.fromkeys(e.partition("[")[0] for e in metrics if "[" in e)
        cure = suggest("", by_fleet) if by_fleet else f"Add a table [fleets.{fleet}]."
        raise OptionError(place, f'{metric} is not measured for the fleet "{fleet}". {cure}')
    if name not in metrics:
        missing = f'there is no metric "{name}". {suggest(name, metrics)}'
        raise OptionError(place, f"{missing} Load your own with --plugin FILE.")
    if isinstance(objective, Limit) and metrics[name].share and not 0 <= objective.value <= 1:
        raise OptionError(place, f"{name} is a share. For 5%, write 0.05 or 5%.")
    if years and not managed.start <= years[0] <= years[1] < managed.stop:
        within = f"{managed.start}:{managed.stop - 1}"
        raise OptionError(place, f"the years must rise, and lie within {within}.")
