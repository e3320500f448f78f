"""Surplus production models, fitted to catches and one or more indices of abundance."""

from estimators.production.estimator import Fox, Schaefer

__all__ = ["Fox", "Schaefer"]
