"""Checks to run on your own component, as we do on ours.

Each takes a component, or its class if every option has a default. It returns nothing if all is
well, and otherwise raises one `AssertionError` that lists every check that failed.

Examples
--------
>>> import mse
>>> from control_rules import ConstantCatch
>>> mse.testing.check_rule(ConstantCatch(fraction=0.5))
"""

from mse.testing.estimator import check_estimator
from mse.testing.metric import check_metric
from mse.testing.monitoring import check_monitoring
from mse.testing.operating_model import check_operating_model
from mse.testing.rule import check_rule

__all__ = [
    "check_estimator",
    "check_metric",
    "check_monitoring",
    "check_operating_model",
    "check_rule",
]
