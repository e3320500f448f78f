"""Hold a fit's gradient to finite differences."""

import numpy as np
import pytest


def assert_gradient_is_the_slope(mode):
    """Check the gradient of the log posterior at a point a little way from its mode."""
    model = mode.model
    x = mode.x + 0.3 * np.random.default_rng(0).standard_normal(model.size) @ mode.axes
    differences = [
        (model.history(x + step).by_source.sum() - model.history(x - step).by_source.sum()) / 2e-6
        for step in 1e-6 * np.eye(model.size)
    ]
    assert model.history(x).gradient == pytest.approx(differences, rel=1e-3, abs=1e-3)
