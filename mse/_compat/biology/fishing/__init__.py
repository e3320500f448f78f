"""`mse.biology.fishing`, as released in 0.2."""

from mse._compat.biology.fishing import bag_limit, regulations

__all__ = ["bag_limit", "regulations"]
