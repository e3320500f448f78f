"""The estimators' warnings are data, so that a report ranks them without reading them."""

import pytest

import mse

GROUPER = {"species": "red-grouper"}


@pytest.mark.parametrize(
    ("estimator", "example", "settings", "kind"),
    [
        ("catch-msy", "simulated-catch", {}, "guessed-resilience"),
        ("lbar", "simulated-lengths", GROUPER | {"lc": 510}, "lc-inside-class"),
        ("lbspr", "simulated-lengths", GROUPER | {"linf": 700}, "fish-beyond-linf"),
        ("gedamke-hoenig", "simulated-lengths", GROUPER | {"lc": 510}, "lc-inside-class"),
    ],
)
def test_every_warning_of_a_fit_has_its_kind(estimator, example, settings, kind):
    (findings,) = mse.assess(estimator, example, set=settings).findings.values()
    yearly = [warning for status in findings.statuses for warning in status.warnings]
    warnings = [*findings.warnings, *yearly]
    assert all(isinstance(warning, mse.WarningText) for warning in warnings)
    assert kind in {warning.kind for warning in warnings}
