"""The state-space production model of Pedersen & Berg (2017)."""

from estimators.state_space.estimator import StateSpace

__all__ = ["StateSpace"]
