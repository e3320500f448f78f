"""Limits that any rule can be given, beside its own options."""

import math

import attrs
import numpy as np

from mse.core.data import REGULATIONS, Advice, Data
from mse.utils.errors import OptionError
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
