"""`mse.components`, as released in 0.1. New code imports these names from `mse`."""

from mse.biology.life_history import LifeHistory
from mse.core.data import QUANTITIES, SERIES, Advice, Data, Exhibit, Reference, Status
from mse.core.length_samples import LengthSample, MeanLength
from mse.core.protocols import ControlRule, Estimator, check_advice, checked_status
from mse.utils.arrays import Floats, Ints, frozen_floats, frozen_ints
from mse.utils.errors import NoEstimateError

__all__ = [
    "QUANTITIES",
    "SERIES",
    "Advice",
    "ControlRule",
    "Data",
    "Estimator",
    "Exhibit",
    "Floats",
    "Ints",
    "LengthSample",
    "LifeHistory",
    "MeanLength",
    "NoEstimateError",
    "Reference",
    "Status",
    "check_advice",
    "checked_status",
    "frozen_floats",
    "frozen_ints",
]
