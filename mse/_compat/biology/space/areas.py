"""`mse.biology.space.areas`, as released in 0.2. It is now `mse.biology.areas`."""

from mse.biology.areas import (
    MOST_AREAS,
    REST,
    ROUNDING,
    Area,
    Movement,
    Space,
    refuse_unknown_areas,
)

__all__ = ["MOST_AREAS", "REST", "ROUNDING", "Area", "Movement", "Space", "refuse_unknown_areas"]
