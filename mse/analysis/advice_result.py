"""The advice of one strategy on real data, and how to say it."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse.biology.fishery import Fishery
from mse.core.data import QUANTITIES, Advice, Data, Status
from mse.simulation.allocation import RECENT_YEARS, allocations, by_fleet, quota_units
from mse.utils.errors import OptionError
from mse.utils.formatting import listed, quantity_name

_MONTHS = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
]


def _as_json(advice: Advice) -> dict[str, Any]:
    kinds = dict.fromkeys(("catch", "effort", "min_length", "max_length"), float)
    found: dict[str, Any] = {
        name: None if (value := getattr(advice, name)) is None else kind(value)
        for name, kind in (kinds | {"season": list, "bag_limit": int}).items()
    }
    # Kept apart, as a program that asks whether the fishery is closed would take a list for yes.
    areas = _closed_areas(advice)
    closed = None if advice.closed is None else areas is None and bool(advice.closed)
    return found | {"closed": closed, "closed_areas": areas}


def _closed_areas(advice: Advice) -> list[str] | None:
    return list(advice.closed) if isinstance(advice.closed, tuple | list) else None


def four_figures(value: float) -> str:
    """Return a number to four figures, but never round off whole units of a quota."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


@attrs.frozen(eq=False, kw_only=True, repr=False)
class AdviceResult:
    """One strategy's advice on real data. `mse.Advised` describes the fields."""

    strategy: str
    parts: Mapping[str, str]
    data: Data
    status: Status
    advice: Advice
    interval: int
    units: Mapping[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    next_time: str = ""
    fleets: Mapping[str, Advice] = attrs.Factory(dict)
    in_numbers: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return "\n".join(self.sentences())

    @property
    def steps(self) -> pd.DataFrame:
        """Return each step of the derivation, in order."""
        return pd.DataFrame(list(self.advice.steps.items()), columns=["step", "value"])

    def status_as_text(self) -> pd.DataFrame:
        """Return the status, for a reader.

        Returns
        -------
        pandas.DataFrame
            Each estimate and its standard error, as text.
        """
        errors = {name: se for name, se in self.status.se.items() if math.isfinite(se)}
        rows = [
            (
                quantity_name(name),
                four_figures(value),
                four_figures(errors[name]) if name in errors else "",
            )
            for name, value in self.status.values().items()
        ]
        return pd.DataFrame(rows, columns=[f"Status in {self.status.year}", "Estimate", "SE"])

    def sentences(self) -> list[str]:
        """Return the advice in words.

        Returns
        -------
        list of str
            A sentence for each regulation that is set.
        """
        year = self.data.advice_year
        years = f"each of {year} to {year + self.interval - 1}" if self.interval > 1 else year
        binds = f" for {listed(self.advice.binds)}" if self.advice.binds else ""
        found = [
            f"Advice for {years}: {each}{binds * (name in ('catch', 'effort'))}."
            for name, each in self._phrases(self.advice).items()
        ]
        for name, own in self.fleets.items():
            # What holds for all fleets has been said.
            phrases = self._phrases(own, "fish" if name in self.in_numbers else None)
            said = [
                e
                for k, e in phrases.items()
                if k == "catch" or getattr(own, k) != getattr(self.advice, k)
            ]
            found += [f'For "{name}" in {years}: {listed(said)}.'] if said else []
        return found or [f"Advice for {years}: keep the regulations as they are."]

    def _phrases(self, advice: Advice, catch_unit: str | None = None) -> dict[str, str]:
        nouns = {"catch": "a catch", "effort": "an effort"}
        nouns |= {"min_length": "a minimum length", "max_length": "a maximum length"}
        units = {**self.units, "catch": catch_unit or self.units["catch"]}
        units["catch"] = "× " * units["catch"][:1].isdigit() + units["catch"]  # as in "× 1000 lb"
        found = {
            name: f"{noun} of {four_figures(value)} {units[name]}"
            for name, noun in nouns.items()
            if (value := getattr(advice, name)) is not None
        }
        if advice.season is not None:
            first, last = (_MONTHS[int(each) - 1] for each in advice.season)
            found["season"] = f"a season from {first} to {last}"
        if advice.bag_limit is not None:
            found["bag_limit"] = f"a bag limit of {advice.bag_limit:g} a trip"
        if (areas := _closed_areas(advice)) is not None:
            names = listed([f'"{each}"' for each in areas], most=len(areas))
            found["closed"] = f"a closure of {names} only" if areas else "no closed areas"
        elif advice.closed is not None:
            found["closed"] = "a closure" if advice.closed else "no closure"
        return found

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `mse advise --json` prints it.

        Returns
        -------
        dict
            The advice with its units and steps, the status, the warnings and the notes.
        """
        advised = _as_json(self.advice)
        estimates = self.status.values() | {f"{k}_se": se for k, se in self.status.se.items()}
        return {
            "strategy": self.strategy,
            "year": self.data.advice_year,
            **advised,
            "binds": self.advice.binds and list(self.advice.binds),
            "fleets": {
                name: _as_json(own)
                | {"catch_in": "numbers" if name in self.in_numbers else "weight"}
                for name, own in self.fleets.items()
            },
            "units": {
                name: unit
                for name, unit in self.units.items()
                if any(
                    getattr(each, name) is not None for each in (self.advice, *self.fleets.values())
                )
            },
            "interval": self.interval,
            "first_managed_year": self.data.first_managed_year,
            "next_time": self.next_time,
            "steps": {name: float(value) for name, value in self.advice.steps.items()},
            "status": {"year": self.status.year}
            | dict.fromkeys(QUANTITIES)
            | {name: float(value) for name, value in estimates.items()},
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }


def refuse_unweighed(data: Data, fishery: Fishery) -> None:
    """Refuse landings in numbers beside others in weight, if nothing says what the fish weigh."""
    for fleet in fishery.fleets if not fishery.counts_numbers else ():
        if (
            fleet.catch_in == "numbers"
            and fleet.mean_weight is None
            and np.isfinite([data.catch, *(each.catch for each in data.fleets.values())]).any()
        ):
            problem = "is needed, to count its fish beside the other fleets' weight."
            raise OptionError(
                f"fleets.{fleet.name}.mean_weight", f"{problem} Give it in the unit of the catch."
            )


def advice_by_fleet(
    advice: Advice, data: Data, fishery: Fishery, warnings: list[str]
) -> dict[str, Advice]:
    """Return each fleet's part of the advice, as the simulation would share it."""
    for name in (*advice.fleets, *(advice.binds or ())):
        fishery.position(name)
    if not fishery.fleets:
        return {}
    units = quota_units(fishery, [math.nan] * len(fishery.fleets))
    unstated = [each.name for each in fishery.fleets if each.allocation is None]
    landings = [1.0] * len(units)
    if data.fleets:
        catches = np.array([data.fleets[each.name].catch for each in fishery.fleets])
        before = np.isfinite(catches).any(axis=0) & (data.years < data.first_managed_year)
        landings = (np.nansum(catches[:, before][:, -RECENT_YEARS:], axis=1) * units).tolist()
    elif advice.catch is not None and len(unstated) > 1:
        warnings.append(
            f"The catch is not shared among the fleets, as the files do not give their landings. "
            f"Add those, or give fleets.{unstated[0]}.allocation."
        )
        advice = attrs.evolve(advice, catch=None)
    shares = [a / unit for a, unit in zip(allocations(fishery, landings), units, strict=True)]
    # Fleets' efforts are in different units, so a limit on effort is stated once, for all.
    every = by_fleet(attrs.evolve(advice, effort=None), fishery, shares, shares)
    return {fleet.name: own for fleet, own in zip(fishery.fleets, every, strict=True)}
