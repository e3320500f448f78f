"""`mse.streams`, as released in 0.1. New code imports these names from `mse`."""

from mse.utils.random_streams import Streams, lognormal_error

__all__ = ["Streams", "lognormal_error"]
