"""How the latest status moves when an assumed value is wrong."""

from typing import Any

import attrs
import pandas as pd

from mse.biology.life_history import LifeHistory
from mse.core.data import Data
from mse.core.protocols import Estimator, checked_status
from mse.utils.errors import InputError, NoEstimateError, stop_if_computer_fault
from mse.utils.parsing import option_types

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
