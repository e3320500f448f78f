"""`mse.truth`, as released in 0.1. New code imports these names from `mse`."""

from mse.biology.equilibrium import Equilibrium
from mse.biology.fishery import Fishery
from mse.biology.stock import LengthGrid, Stock
from mse.core.data import Reference, Status
from mse.core.length_samples import LengthSample
from mse.core.operating_model import (
    Monitoring,
    Observation,
    OperatingModel,
    Population,
    Truth,
    Year,
    true_status,
)
from mse.utils.arrays import Floats
from mse.utils.random_streams import Streams

__all__ = [
    "Equilibrium",
    "Fishery",
    "Floats",
    "LengthGrid",
    "LengthSample",
    "Monitoring",
    "Observation",
    "OperatingModel",
    "Population",
    "Reference",
    "Status",
    "Stock",
    "Streams",
    "Truth",
    "Year",
    "true_status",
]
