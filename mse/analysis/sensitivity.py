"""How the latest status moves with its assumptions, and when the data cannot determine it.

An estimator says why in `Status.unsettled`. It may also have `alternatives(data)`, which returns
other estimators by label, such as itself with the doubtful parameter fixed.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs
import pandas as pd

from mse.biology.life_history import LifeHistory
from mse.core.data import Data, Status
from mse.core.findings import spans
from mse.core.protocols import Estimator, checked_status
from mse.utils.errors import InputError, NoEstimateError, stop_if_computer_fault
from mse.utils.parsing import option_types

UNSETTLED = "The data do not settle"

CHANGES = (-0.2, -0.1, -0.05, 0.0, 0.05, 0.1, 0.2)


def sensitivity(estimator: Estimator, data: Data) -> pd.DataFrame:
    """Return the status with each assumed value changed in turn, if that makes a difference."""
    life, needs = data.life_history, getattr(estimator, "needs", ())
    rates = ("m_over_k",) if "m_over_k" in needs or not life.m else ("k", "m")
    names = dict.fromkeys((*needs, "linf", *rates, "l50"))
    rows = []
    for name in (n for n in names if n in option_types(LifeHistory) and getattr(life, n)):
        found = {change: _status_with(estimator, data, name, 1 + change) for change in CHANGES}
        if any(values != found[0] and "failure" not in values for values in found.values()):
            rows += [
                {"assumed": name, "change": change, "value": life.need(name) * (1 + change)}
                | values
                for change, values in found.items()
            ]
    return pd.DataFrame(rows)


def _status_with(estimator: Estimator, data: Data, name: str, factor: float) -> dict[str, Any]:
    try:
        changed = attrs.evolve(data, life_history=data.life_history.scaled({name: factor}))
        return checked_status(estimator.estimate(changed), changed).values()
    except Exception as error:
        stop_if_computer_fault(error)
        if not isinstance(error, InputError | NoEstimateError):
            raise
        return {"failure": str(error)}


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
