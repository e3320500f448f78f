"""Total mortality from the fall in numbers with age."""

from estimators.catch_curve.estimator import CatchCurve

__all__ = ["CatchCurve"]
