"""An annual age-structured model, fitted to whichever of the usual data exist.

From `Data` to a status: `biology` and `observations` give the parts of a `model`, `fit` finds its
parameters with the `kernel`, `quantities` derives the rest, and `result` adds the `diagnostics`.
"""

from estimators.integrated.estimator import Integrated

__all__ = ["Integrated"]
