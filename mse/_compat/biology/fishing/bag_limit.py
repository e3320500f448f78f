"""`mse.biology.fishing.bag_limit`, as released in 0.2. It is now `mse.biology.regulations`."""

from mse.biology.regulations import Trips

__all__ = ["Trips"]
