"""`mse.biology.space.by_area`, as released in 0.2. It is now `mse.biology.areas`."""

from mse.biology.areas import ByArea

__all__ = ["ByArea"]
