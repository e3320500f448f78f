"""The advice of one strategy on real data, and how to say it."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import pandas as pd

from mse.core.data import QUANTITIES, Advice, Data, Status
from mse.utils.formatting import quantity_name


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
        nouns = {"catch": "a catch", "effort": "an effort", "min_length": "a minimum length"}
        return [
            f"Advice for {years}: {noun} of {four_figures(value)} {self.units[name]}."
            for name, noun in nouns.items()
            if (value := getattr(self.advice, name)) is not None
        ] or [f"Advice for {years}: keep the regulations as they are."]

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `mse advise --json` prints it.

        Returns
        -------
        dict
            The advice with its units and steps, the status, the warnings and the notes.
        """
        advised = {name: getattr(self.advice, name) for name in ("catch", "effort", "min_length")}
        estimates = self.status.values() | {f"{k}_se": se for k, se in self.status.se.items()}
        return {
            "strategy": self.strategy,
            "year": self.data.advice_year,
            **{name: None if value is None else float(value) for name, value in advised.items()},
            "units": {name: self.units[name] for name, v in advised.items() if v is not None},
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
