"""`mse.errors`, as released in 0.1. New code imports these names from `mse`."""

from mse.utils.errors import InputError, NoEstimateError, OptionError, suggest

__all__ = ["InputError", "NoEstimateError", "OptionError", "suggest"]
