"""A rule's response to its indicator, for the report to draw."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from mse.utils.arrays import Floats

# The x label, the y label, x and y.
Shape: TypeAlias = tuple[str, str, Floats, Floats]


def response_curve(
    x_label: str, y_label: str, response: Callable[[float], float], low: float, high: float
) -> Shape:
    """Return a response over a range, at enough points for a step to look upright."""
    x = np.linspace(low, high, 401, dtype=np.float64)
    return x_label, y_label, x, np.array([response(each) for each in x.tolist()], np.float64)
