"""Estimates that the data do not settle, and the fits to show beside them.

An estimator says why in `Status.unsettled`. It may also have `alternatives(data)`, which returns
other estimators by label, such as itself with the doubtful parameter fixed.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs

from mse.core.data import Data, Status
from mse.core.findings import spans
from mse.core.protocols import Estimator, checked_status
from mse.utils.errors import InputError, NoEstimateError
from mse.utils.warning_groups import UNSETTLED

Values = Mapping[str, float]


@attrs.frozen(eq=False, kw_only=True)
class Unsettled:
    """Years of one stock that the data do not settle, and why.

    If they include the latest, `values` are its estimates, and `alternatives` holds those of each
    other fit, or the reason that it gave none.
    """

    species: str
    years: tuple[int, ...]
    reason: str
    values: Values = attrs.field(factory=dict)
    alternatives: Mapping[str, Values | str] = attrs.field(factory=dict)

    @property
    def headline(self) -> str:
        """The statement that stands in place of a verdict."""
        return f"{UNSETTLED} the status in {spans(self.years)}."

    @property
    def warning(self) -> str:
        """The headline with its reason."""
        return f"{self.species}{': ' * bool(self.species)}{self.headline} {self.reason}"

    def to_dict(self) -> dict[str, Any]:
        """Return it as JSON has it. An alternative that gave no estimate has a `failure`."""
        return {
            "species": self.species or None,
            "years": list(self.years),
            "reason": self.reason,
            "alternatives": {
                label: {"failure": each} if isinstance(each, str) else dict(each)
                for label, each in self.alternatives.items()
            },
        }


def unsettled_of(
    estimator: object,
    data: Data,
    statuses: Sequence[Status],
    species: str = "",
    values_of: Callable[[Status], Values] = Status.values,
) -> list[Unsettled]:
    """Return each reason among the statuses with its years, that of the latest first."""
    years = defaultdict(list)
    for status in reversed(statuses):
        if status.unsettled:
            years[status.unsettled].append(int(status.year or 0))
    found = [Unsettled(species=species, years=tuple(v[::-1]), reason=k) for k, v in years.items()]
    if found and statuses[-1].unsettled:
        others = estimator.alternatives(data) if hasattr(estimator, "alternatives") else {}
        found[0] = attrs.evolve(
            found[0],
            values=values_of(statuses[-1]),
            alternatives={name: _tried(each, data, values_of) for name, each in others.items()},
        )
    return found


def _tried(estimator: Estimator, data: Data, values_of: Callable[[Status], Values]) -> Values | str:
    try:
        status = checked_status(estimator.estimate(data), data)
        if status.unsettled:
            return f"It is not settled either. {status.unsettled}"
        return {name: float(value) for name, value in values_of(status).items()}
    except (InputError, NoEstimateError) as error:
        return str(error)


def warnings_with(unsettled: Sequence[Unsettled], warnings: Iterable[str]) -> tuple[str, ...]:
    """Return the warnings led by what is unsettled, whose reasons are then not said again."""
    reasons = tuple({each.reason for each in unsettled})
    rest = (each for each in warnings if not each.endswith(reasons))
    return (*(each.warning for each in unsettled), *rest)
