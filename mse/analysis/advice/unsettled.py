"""Advice from a status that the data do not settle, beside that from the alternative fits."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs

from mse.analysis.advice.exceptional import Circumstances
from mse.analysis.advice.result import AdviceResult
from mse.analysis.advice.select_strategy import select_strategy
from mse.analysis.assessment.assess import guarded
from mse.analysis.assessment.unsettled import Unsettled, unsettled_of, warnings_with
from mse.core.data import Status
from mse.core.registry import Registry
from mse.scenario.merging import Scenario
from mse.utils.errors import InputError, NoEstimateError


@attrs.frozen(eq=False, kw_only=True, repr=False)
class QualifiedAdvice(AdviceResult):
    """Advice, with any reasons to doubt it. `mse.Advised` describes the fields."""

    unsettled: tuple[Unsettled, ...] = ()
    against: Circumstances | None = None
    folder: Path | None = None

    def __repr__(self) -> str:
        checked = [str(self.against)] if self.against else []
        return "\n".join([*(each.warning for each in self.unsettled), *self.sentences(), *checked])

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `mse advise --json` prints it.

        Returns
        -------
        dict
            What is unsettled, the advice with its units and steps, the status, the warnings and
            the notes.
        """
        doubts = {
            "unsettled": [each.to_dict() for each in self.unsettled],
            "against": self.against and self.against.to_dict(),
        }
        return doubts | super().to_dict()


def qualified(advised: AdviceResult, scenario: Scenario, registry: Registry) -> QualifiedAdvice:
    """Return the advice, and what the rule would advise from each alternative to its status."""
    found = QualifiedAdvice(**attrs.asdict(advised, recurse=False))
    if not advised.status.unsettled:
        return found
    strategy, data = select_strategy(scenario, registry, advised.strategy).strategy, advised.data

    def values_of(status: Status) -> dict[str, float]:
        values = {}
        with suppress(InputError, NoEstimateError):
            advice = advised.advice if status is advised.status else strategy.advise(data, status)
            for name in ("catch", "effort", "min_length"):
                if (value := getattr(advice, name)) is not None:
                    values[f"advised_{name}"] = value
        return values | status.values()

    unsettled = guarded(
        lambda: unsettled_of(strategy.estimator, data, [advised.status], values_of=values_of)
    )
    warnings = warnings_with(unsettled, advised.warnings)
    return attrs.evolve(found, unsettled=tuple(unsettled), warnings=warnings)
