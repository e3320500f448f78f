"""What a manager asks of a strategy: limits on metrics, and one metric to maximise."""

import math
import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from mse.core.metric import MetricInfo
from mse.scenario.cases import weights_of
from mse.scenario.periods import Span, check_periods, periods_of, span_in
from mse.utils.arrays import Bools, Floats
from mse.utils.errors import OptionError, suggest
from mse.utils.formatting import as_toml, counted
from mse.utils.parsing import as_table, entries, refuse_unknown

DEFAULTS = {"limits": "max_annual_risk <= 5%", "maximise": "yield_over_msy"}
# A metric's name, perhaps with a fleet, as in yield_aav[anglers].
_METRIC = r"(?P<metric>[^\s<>=\[]+\[.+\]|[^\s<>=]+)"
_YEARS = r"in\s+(?P<years>-?\d{1,9}:-?\d{1,9}|[^\W\d_][\w -]*)"  # a span, or a period's name
_GOAL = re.compile(rf"\s*{_METRIC}(?:\s+{_YEARS})?\s*")
_LIMIT = re.compile(
    rf"\s*{_METRIC}\s*(?P<side>[<>])=?\s*(?P<value>[-+.\deE]+)\s*(?P<percent>%?)\s*(?:{_YEARS})?\s*"
)


@attrs.frozen
class Limit:
    """A metric that must be at most, or at least, a value. Without `years`, all managed ones."""

    metric: str
    at_most: bool
    value: float
    years: tuple[int, int] | None = None

    @classmethod
    def parse(cls, text: str, place: str, periods: Mapping[str, Span] | None = None) -> "Limit":
        """Read a limit such as "max_annual_risk <= 5% in 11:50", or "in" one of `periods`."""
        match = _LIMIT.fullmatch(text.replace("≤", "<=").replace("≥", ">="))
        value = _value_in(match) if match else math.nan
        if match is None or not math.isfinite(value):
            raise OptionError(
                place,
                f'must be METRIC<=VALUE or METRIC>=VALUE, in quotes, not "{text}". To score only '
                'some years, name them: "max_annual_risk <= 0.05 in 11:50".',
            )
        return cls(match["metric"], match["side"] == "<", value, _years_in(match, periods, place))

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
    def parse(cls, text: object, place: str, periods: Mapping[str, Span] | None = None) -> "Goal":
        """Read a goal such as "yield_over_msy in 1:20", or "in" one of `periods`."""
        match = _GOAL.fullmatch(text) if isinstance(text, str) else None
        if match is None:
            example = 'such as "yield_over_msy" or "yield_over_msy in 1:20"'
            raise OptionError(
                place, f"must be one metric in quotes, {example}, not {as_toml(text)}."
            )
        return cls(match["metric"], _years_in(match, periods, place))

    def __str__(self) -> str:
        return f"maximise {measure_of(self)}"


@attrs.frozen
class Measure:
    """A metric over some years, which is reported and need not be an objective."""

    metric: str
    years: Span | None = None


def _value_in(match: re.Match[str]) -> float:
    """Return the value of a limit, or NaN if it is not a number."""
    try:
        value = float(match["value"])
    except ValueError:
        return math.nan
    return value / 100 if match["percent"] else value


def _years_in(match: re.Match[str], periods: Mapping[str, Span] | None, place: str) -> Span | None:
    """Return the first and last year that an objective names, if it names any."""
    if not match["years"]:
        return None
    text = match["years"].strip()
    span = span_in(text)
    if span:
        return span
    if periods and text in periods:
        return periods[text]
    cure = 'Name it under [metrics], as in periods = { long = "11:30" }.'
    if periods:
        cure = suggest(text, periods)
    raise OptionError(place, f'there is no period "{text}" in metrics.periods. {cure}')


def measure_of(objective: Limit | Goal | Measure) -> str:
    """Return what an objective measures: its metric and any span, as a scenario writes them."""
    if not objective.years:
        return objective.metric
    first, last = objective.years
    return f"{objective.metric} in {first}:{last}"


@attrs.frozen
class Objectives:
    """A scenario's [objectives]. `defaults` names the keys that it left out.

    `must_pass` names the alternatives under which the limits must be met too. `periods` has
    the years of each name in `metrics.periods`.
    """

    limits: tuple[Limit, ...]
    goal: Goal
    defaults: tuple[str, ...]
    must_pass: frozenset[str]
    weights: dict[str, float] = attrs.field(factory=dict, hash=False, kw_only=True)
    reference_strategies: frozenset[str] = attrs.field(default=frozenset(), kw_only=True)
    periods: dict[str, Span] = attrs.field(factory=dict, hash=False)

    @classmethod
    def of(cls, scenario: Mapping[str, Any]) -> "Objectives":
        """Read the objectives of a scenario's table."""
        table = as_table(scenario.get("objectives"), "objectives")
        refuse_unknown(table, (*DEFAULTS, "base_weight"), "objectives")
        given = {key: value for key, value in table.items() if value is not False}
        settings = DEFAULTS | given
        texts = settings["limits"]
        if not isinstance(texts, list | tuple):
            texts = [texts]
        alternatives = entries(scenario.get("alternatives"), "alternatives")
        strategies = entries(scenario.get("strategies"), "strategies")
        periods = periods_of(scenario)
        limits = [Limit.parse(str(text), "objectives.limits", periods) for text in texts]
        return cls(
            limits=tuple(dict.fromkeys(limits)),
            goal=Goal.parse(settings["maximise"], "objectives.maximise", periods),
            periods=periods,
            defaults=tuple(key for key in DEFAULTS if key not in given),
            must_pass=frozenset(
                name for name in alternatives if alternatives[name].get("must_pass")
            ),
            weights=weights_of(scenario),
            reference_strategies=frozenset(
                name for name in strategies if strategies[name].get("reference")
            ),
        )

    @property
    def every(self) -> tuple[Limit | Goal, ...]:
        """The limits, then the goal."""
        return (*self.limits, self.goal)

    @property
    def spans(self) -> list[Span]:
        """The years of each period, and any others that an objective names, each once."""
        of_objectives = [objective.years for objective in self.every if objective.years]
        return list(dict.fromkeys([*self.periods.values(), *of_objectives]))

    @property
    def are_stated(self) -> bool:
        """Whether the scenario gave any objective of its own."""
        return len(self.defaults) < len(DEFAULTS)

    def check(self, metrics: Mapping[str, MetricInfo], managed: range) -> None:
        """Refuse objectives that these metrics and managed years cannot score."""
        check_periods(self.periods, managed)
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
    name = objective.metric
    if name not in metrics:
        raise OptionError(place, _why_unknown(name, metrics))
    if isinstance(objective, Limit) and metrics[name].share and not 0 <= objective.value <= 1:
        raise OptionError(place, f"{name} is a share. For 5%, write 0.05 or 5%.")
    if objective.years:
        first, last = objective.years
        if not managed.start <= first <= last < managed.stop:
            span = f"{managed.start}:{managed.stop - 1}"
            raise OptionError(place, f"the years must rise, and lie within {span}.")
    if isinstance(objective, Limit) and name == "rebuilding_time":
        count = objective.years[1] - objective.years[0] + 1 if objective.years else len(managed)
        # A stock that never rebuilds scores one year more than this, and would pass.
        if objective.value > count:
            raise OptionError(
                place,
                f'"{objective}" cannot be judged from only {counted(count, "year")}. Lower the '
                "limit, or score more years.",
            )


def _why_unknown(name: str, metrics: Mapping[str, MetricInfo]) -> str:
    """Return what is wrong with a metric's name, or with the fleet in its brackets."""
    metric, fleet = _metric_and_fleet(name)
    if metric not in metrics:
        missing = f'there is no metric "{name}". {suggest(name, metrics)}'
        return f"{missing} Load your own with --plugin FILE."

    fleets_by_metric: dict[str, list[str]] = {}
    for known_metric, known_fleet in map(_metric_and_fleet, metrics):
        if known_fleet:
            fleets_by_metric.setdefault(known_metric, []).append(known_fleet)
    if metric in fleets_by_metric:
        return f'there is no fleet "{fleet}". {suggest(fleet, fleets_by_metric[metric])}'
    cure = suggest("", fleets_by_metric) if fleets_by_metric else f"Add a table [fleets.{fleet}]."
    return f'{metric} is not measured for the fleet "{fleet}". {cure}'


def _metric_and_fleet(name: str) -> tuple[str, str]:
    """Return the two parts of a name such as "yield_aav[anglers]". The fleet may be empty."""
    metric, _, fleet = name.removesuffix("]").partition("[")
    return metric, fleet
