"""The protocols of estimators and control rules, and the checks on what they return."""

import math
from numbers import Real
from typing import Protocol

import attrs

from mse.core.data import QUANTITIES, Advice, Data, Status
from mse.utils.errors import NoEstimateError


class Estimator(Protocol):
    """Turns data into status. It raises `NoEstimateError` when the data cannot support one."""

    def estimate(self, data: Data) -> Status:
        """Return the status in the latest year that the data describe."""


class ControlRule(Protocol):
    """Turns data and status into next year's regulations. It keeps no state."""

    def advise(self, data: Data, status: Status) -> Advice:
        """Return the advice for `data.advice_year`."""


def _is_number(value: object) -> bool:
    return type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))


def checked_status(status: object, data: Data) -> Status:
    """Return an estimator's answer with its year, or raise if it is nonsense."""
    if not isinstance(status, Status):
        raise NoEstimateError(f"estimate returned {type(status).__name__}, not mse.Status.")
    for name, value in (*status.values().items(), *status.se.items()):
        if not _is_number(value):
            raise NoEstimateError(f"{name} is {type(value).__name__}, not a number.")
    for name in QUANTITIES:
        value = getattr(status, name)
        if value is not None and not 0 <= value < math.inf:
            raise NoEstimateError(f"{name} is {value}, but must be finite and not negative.")
    if not all(isinstance(each, str) for each in status.warnings):
        raise NoEstimateError("warnings must be a tuple of texts.")
    if status.year is None:
        return attrs.evolve(status, year=int(data.years[-1]))
    if not data.years[0] <= status.year <= data.years[-1] or status.year % 1:
        raise NoEstimateError(f"the status is for {status.year}, which is not a year of the data.")
    return status


def check_advice(advice: object, allow_infinite: bool = False) -> None:
    """Raise if a rule's answer is nonsense."""
    if not isinstance(advice, Advice):
        raise NoEstimateError(f"advise returned {type(advice).__name__}, not mse.Advice.")
    if advice.effort is not None and advice.catch is not None:
        raise NoEstimateError("the advice sets both effort and catch. Set one.")
    for name in ("effort", "catch", "min_length"):
        value = getattr(advice, name)
        if value is None:
            continue
        if not _is_number(value) or not value >= 0 or (value == math.inf and not allow_infinite):
            raise NoEstimateError(f"the advised {name} is {value}, not a finite number from 0 up.")
