"""The answer of a search, and how to say it."""

from pathlib import Path
from typing import Any, Literal, Self

import attrs
import pandas as pd

from mse.scenario.objectives import Limit
from mse.study.results.study_results import StudyResults


@attrs.frozen(eq=False, kw_only=True, repr=False)
class TuningResult:
    """What a search found. `mse.Tuned` describes the fields."""

    key: str
    limit: Limit
    outcome: Literal["found", "met-everywhere", "met-nowhere", "not-monotone", "unclear"]
    achieved: float
    se: float
    curve: pd.DataFrame
    search: StudyResults
    warnings: tuple[str, ...]
    value: float | None = None
    value_se: float | None = None
    interval: tuple[float, float] | None = None
    met_below: bool | None = None
    folder: Path | None = None

    def __repr__(self) -> str:
        return "\n".join(self.sentences())

    def replace(self, warning: str = "", **changes: Any) -> Self:
        """Return a changed copy.

        Parameters
        ----------
        warning
            A warning to add, if it is not empty.
        **changes
            New values of fields.

        Returns
        -------
        Tuned
            The copy.
        """
        return attrs.evolve(self, warnings=self.warnings + (warning,) * bool(warning), **changes)

    def sentences(self) -> list[str]:
        """Return the answer in words.

        Returns
        -------
        list of str
            The value and how sure it is, or why there is none.
        """
        values, count = self.curve["value"], self.search.scenario["replicates"]
        span = f"{self.key} from {values.iloc[0]:g} to {values.iloc[-1]:g}"
        achieved = f"{self.achieved:.3g} ± {self.se:.2g}"
        met = ", ".join(f"{each:g}" for each in values[self.curve["met"]])
        if self.value is not None and self.interval is not None:
            side = "at or below" if self.met_below else "at or above"
            sentences = [
                f"{self.limit} is met with {self.key} {side} {self.value:.4g}.",
                f"That value has a Monte Carlo error of {self.value_se:.2g}, and a 90% interval "
                f"from {self.interval[0]:.3g} to {self.interval[1]:.3g}.",
                f"On {count:,} fresh replicates it gives {self.limit.metric} = {achieved}.",
            ]
        else:
            sentences = [
                {
                    "met-everywhere": f"is met everywhere, for {span}; at worst it is {achieved}.",
                    "met-nowhere": f"cannot be met with {span}; at best it is {achieved}.",
                    "not-monotone": "has no single answer, as the metric does not move in one "
                    f"direction. It is met at {met}. Search a narrower range.",
                    "unclear": f"is met only at {met}, which is within Monte Carlo error of its "
                    "neighbours. Raise the replicates, or widen the range.",
                }[self.outcome]
            ]
            sentences[0] = f"{self.limit} {sentences[0]}"
        if others := [key for key in self.search.varied if key != self.key]:
            sentences.append(
                f"These are for the worst case of {' and '.join(others)}. Pick one with --set."
            )
        return sentences

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `mse tune --json` prints it.

        Returns
        -------
        dict
            The value with its errors, the outcome, the curve and the warnings.
        """
        names = ("key", "value", "achieved", "se", "value_se", "interval", "outcome", "warnings")
        return {name: getattr(self, name) for name in names} | {
            "objective": str(self.limit),
            "strategy": self.search.strategies[0],
            "curve": self.curve.to_dict("records"),
        }
