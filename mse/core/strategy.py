"""A strategy (management procedure): data in, advice out, in a simulation or for a real stock."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from mse.biology.life_history import LifeHistory
from mse.core.data import REGULATIONS, Advice, Data, Status
from mse.core.operating_model import Monitoring
from mse.core.protocols import ControlRule, Estimator, check_advice, checked_status
from mse.core.registry import describe_error
from mse.utils.errors import InputError, NoEstimateError, OptionError, stop_if_computer_fault
from mse.utils.options import option


@attrs.frozen(kw_only=True)
class Limits:
    """The fleets that a rule binds, and bounds on its effort or catch.

    Floor and ceiling come last.
    """

    max_increase: float | None = option(
        None, "Largest rise from one advice to the next, as a share.", at_least=0
    )
    max_decrease: float | None = option(
        None, "Largest fall from one advice to the next, as a share.", at_least=0, at_most=1
    )
    floor: float | None = option(None, "Lowest advice, in units of effort or catch.", at_least=0)
    ceiling: float | None = option(None, "Highest advice, in the same units.", at_least=0)
    fleets: str | tuple[str, ...] | None = option(
        None, "The fleets that it binds; else all. Each has its share of a catch or an effort."
    )

    def __attrs_post_init__(self) -> None:
        if self.floor is not None and self.ceiling is not None and self.ceiling < self.floor:
            raise OptionError("ceiling", f"must be at least the floor, {self.floor:g}.")
        if self.fleets == ():
            raise OptionError("fleets", "is empty, so the rule would bind nobody. Leave it out.")

    @property
    def fleet_names(self) -> tuple[str, ...] | None:
        """Return `fleets`, even if there is one."""
        return (self.fleets,) if isinstance(self.fleets, str) else self.fleets

    def for_fleets(self, advice: Advice) -> Advice:
        """Return the advice for only the fleets that the rule binds."""
        if (names := self.fleet_names) is None:
            return advice
        own = {key: value for key in REGULATIONS if (value := getattr(advice, key)) is not None}
        fleets = {name: advice.fleets.get(name, Advice()) for name in names}
        fleets = {
            name: attrs.evolve(each, **{k: v for k, v in own.items() if getattr(each, k) is None})
            for name, each in fleets.items()
        }
        binds = None if advice.catch is None and advice.effort is None else names
        return attrs.evolve(advice, fleets=fleets, binds=binds, **dict.fromkeys(REGULATIONS))  # type: ignore[arg-type]

    def apply(self, advice: Advice, data: Data) -> Advice:
        """Return the advice within the limits, with a step for each one that bound it."""
        kind = "effort" if advice.catch is None else "catch"
        value: float | None = getattr(advice, kind)
        if value is None:
            return advice
        bounds = []
        limited = self.max_increase is not None or self.max_decrease is not None
        if limited and (previous := last_positive(data, kind)):
            if self.max_increase is not None:
                bounds.append(("max_increase", min, previous * (1 + self.max_increase)))
            if self.max_decrease is not None and not _closed(data, kind):
                bounds.append(("max_decrease", max, previous * (1 - self.max_decrease)))
        if self.floor is not None:
            bounds.append(("floor", max, self.floor))
        if self.ceiling is not None:
            bounds.append(("ceiling", min, self.ceiling))
        wanted, steps = value, {}
        for name, within, bound in bounds:
            if within(value, bound) != value:
                value = steps[f"{kind} held to {name}"] = bound
        if not steps:
            return advice
        if wanted < math.inf:
            steps = {f"{kind} before limits": wanted} | steps
        held = {"effort": value} if kind == "effort" else {"catch": value}
        return attrs.evolve(advice, steps={**advice.steps, **steps}, **held)  # type: ignore[arg-type]


def _closed(data: Data, kind: str) -> bool:
    """Say whether the last advice, or else report, was zero. No limit may force a fishery open."""
    for advice in reversed(data.advice):
        if (value := getattr(advice, kind)) is not None:
            return bool(value == 0)
    series = getattr(data, kind)
    return bool(series[~np.isnan(series)][-1:].tolist() == [0])


def last_positive(data: Data, kind: str) -> float | None:
    """Return the "effort" or "catch" in force: the last advised, or else the last reported.

    Zeros are passed over, since no share of a closed fishery could ever reopen it.
    """
    for advice in reversed(data.advice):
        if value := getattr(advice, kind):
            return float(value)
    series = getattr(data, kind)
    positive = np.flatnonzero(series > 0)
    return float(series[positive[-1]]) if len(positive) else None


# Whatever else a rule needs is a quantity or a parameter of the status.
_IN_DATA = frozenset((*attrs.fields_dict(Data), *attrs.fields_dict(LifeHistory)))


def with_status(statuses: tuple[Status, ...], status: Status) -> tuple[Status, ...]:
    """Return statuses with one more, oldest first, unless its year is there already."""
    if any(each.year == status.year for each in statuses):
        return statuses
    return tuple(sorted((*statuses, status), key=lambda each: each.year or 0))


@attrs.frozen(kw_only=True)
class Management:
    """When advice is given, and how well it is followed."""

    interval: int = option(1, "Years between assessments.", at_least=1, at_most=1000)
    lag: int = option(0, "Years of data that are not yet ready at an assessment.", at_least=0)
    implementation_bias: float = option(
        1.0, "Mean effort or catch taken, over what was advised.", above=0, at_most=100
    )
    implementation_cv: float = option(0.0, "Yearly CV around that mean.", at_least=0, at_most=5)
    assess_history: int = option(
        0, "How many earlier years the estimator also assesses, one by one.", at_least=0
    )


@attrs.frozen(eq=False)
class Monitor:
    """One kind of monitoring, under the name that keys its random numbers."""

    name: str
    component: Monitoring


@attrs.frozen(eq=False)
class Decision:
    """One assessment. Where `failure` says what went wrong, the regulations stay as they were.

    Even then there is `advice` from any rule that needs no data, such as a fixed size limit.
    """

    year: int
    status: Status | None = None
    advice: Advice | None = None
    failure: str = ""


@attrs.frozen(eq=False, kw_only=True)
class Strategy:
    """What is monitored, what is assumed, and how status and advice follow from the data.

    Of several rules, `rule` is the one that sets catch or effort, or else the first.
    """

    monitors: tuple[Monitor, ...]
    life_history: LifeHistory
    estimator: Estimator | None
    rule: ControlRule | None
    limits: Limits
    management: Management
    other_rules: tuple[tuple[ControlRule, Limits], ...] = ()

    @property
    def rules(self) -> tuple[tuple[ControlRule, Limits], ...]:
        """Return every rule, with its limits."""
        return () if self.rule is None else ((self.rule, self.limits), *self.other_rules)

    @property
    def parts(self) -> list[Any]:
        """Return any estimator, and the rules."""
        return [e for e in (self.estimator, *(rule for rule, _ in self.rules)) if e is not None]

    def warnings(self) -> list[str]:
        """Return the rules' doubts about whether they suit the assumed life history."""
        found = (getattr(rule, "life_history_warnings", None) for rule, _ in self.rules)
        return [each for doubts in found if doubts for each in doubts(self.life_history)]

    def fixed_advice(self) -> Advice | None:
        """Return the advice of the rules that need no data, if there are any."""
        fixed = [
            limits.for_fleets(rule.fixed_advice())
            for rule, limits in self.rules
            if hasattr(rule, "fixed_advice")
        ]
        return combined(fixed) if fixed else None

    def status(self, data: Data) -> Status:
        """Return the estimator's status; without one, perfect information or an empty status."""
        if self.estimator is None:
            return data.true_status or Status(year=int(data.years[-1]))
        return checked_status(self.estimator.estimate(data), data)

    def _with_last_fished_status(self, data: Data, status: Status) -> Data:
        """Assess the year before a closure too: a closed one cannot relate effort to F."""
        row = -1 if status.year is None else int(status.year - data.years[0])
        if data.effort[row] > 0:
            return data
        open_rows = np.flatnonzero(((data.effort != 0) & (data.catch != 0))[: row + 1 or None])
        if not len(open_rows) or not data.effort[open_rows[-1]] > 0:
            return data
        year = int(data.years[open_rows[-1]])
        if all(each.year != year for each in data.statuses):
            with suppress(NoEstimateError):
                statuses = with_status(data.statuses, self.status(data.until(year)))
                return attrs.evolve(data, statuses=statuses)
        return data

    def advise(self, data: Data, status: Status) -> Advice:
        """Return the rules' advice, within their limits."""
        if self.rule is not None and not self.other_rules:
            advice = self._advice_of(self.rule, self.limits, data, status)
        else:
            advice = combined([self._advice_of(*each, data, status) for each in self.rules])
        return Advice(
            effort=advice.effort,
            catch=advice.catch,
            min_length=advice.min_length,
            steps=advice.steps,
            year=data.advice_year,
            max_length=advice.max_length,
            season=advice.season,
            bag_limit=advice.bag_limit,
            closed=advice.closed,
            fleets=advice.fleets,
            binds=advice.binds,
        )

    def _advice_of(self, rule: ControlRule, limits: Limits, data: Data, status: Status) -> Advice:
        needs = getattr(rule, "needs", ())
        for need in needs:
            if need not in _IN_DATA and need not in status.values():
                raise NoEstimateError(" ".join([f"The status has no {need}.", *status.warnings]))
        if self.estimator and "f_over_fref" in needs:
            data = self._with_last_fished_status(data, status)
        advice = rule.advise(data, status)
        # A rule may ask for unlimited effort, and leave it to the limits to say how much.
        check_advice(advice, allow_infinite=True)
        limited = limits.apply(advice, data)
        if limited is not advice or math.inf in (advice.effort, advice.catch, advice.min_length):
            check_advice(limited)
        return limits.for_fleets(limited)

    def decide(self, data: Data) -> Decision:
        """Assess and advise, turning any fault of the estimator or the rule into a result."""
        status = advice = None
        try:
            status = self.status(data)
            if self.rule is not None and data.advice_year >= data.first_managed_year:
                advice = self.advise(data, status)
        except (Exception, SystemExit) as error:
            stop_if_computer_fault(error)
            expected = isinstance(error, NoEstimateError | InputError)
            message = str(error) if expected and str(error) else describe_error(error)
            part = "estimator" if status is None else "rule"
            fixed = self.fixed_advice() if data.advice_year >= data.first_managed_year else None
            return Decision(data.advice_year, status, fixed, f"{part}: {message}")
        return Decision(data.advice_year, status, advice)


def sets_of(rule: object) -> frozenset[str]:
    """Return what a rule sets. Catch and effort are one thing, as each pushes out the other."""
    names: Iterable[str] = getattr(rule, "sets", ("catch",))
    return frozenset("catch or effort" if e in ("catch", "effort") else e for e in names)


def combined(every: Sequence[Advice]) -> Advice:
    """Return the advice of several rules as one. No two may set the same thing."""
    values: dict[str, Any] = {}
    for advice in every:
        for name in ("effort", "catch", *REGULATIONS, "binds"):
            if (value := getattr(advice, name)) is not None:
                rivals = {"effort", "catch"} if name in ("effort", "catch") else {name}
                if rivals & values.keys():
                    raise NoEstimateError(f"two rules set {' or '.join(sorted(rivals))}.")
                values[name] = value
    names = dict.fromkeys(name for each in every for name in each.fleets)
    return Advice(
        steps={name: value for each in every for name, value in each.steps.items()},
        fleets={n: combined([e.fleets[n] for e in every if n in e.fleets]) for n in names},
        **values,
    )
