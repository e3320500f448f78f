"""`mse.biology.space.movement`, as released in 0.2. It is now `mse.biology.movement`."""

from mse.biology.movement import (
    ARRIVE,
    ARRIVE_MEAN,
    NEGLIGIBLE,
    STAY,
    STAY_MEAN,
    rates_in,
    spawners_in_zones,
    step_terms,
    take_step,
)

__all__ = [
    "ARRIVE",
    "ARRIVE_MEAN",
    "NEGLIGIBLE",
    "STAY",
    "STAY_MEAN",
    "rates_in",
    "spawners_in_zones",
    "step_terms",
    "take_step",
]
