"""`mse.biology.space`, as released in 0.2."""

from mse._compat.biology.space import areas, by_area, movement

__all__ = ["areas", "by_area", "movement"]
