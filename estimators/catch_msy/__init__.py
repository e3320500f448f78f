"""The catch-only method of Martell & Froese (2013)."""

from estimators.catch_msy.estimator import CatchMsy

__all__ = ["CatchMsy"]
