"""The pluggy hooks through which every component, ours or a user's, is registered."""

import pluggy

hookspec = pluggy.HookspecMarker("mse")
hookimpl = pluggy.HookimplMarker("mse")


@hookspec
def mse_operating_models() -> dict[str, type]:  # type: ignore[empty-body]
    """Return operating models by the name that a scenario uses."""


@hookspec
def mse_monitoring() -> dict[str, type]:  # type: ignore[empty-body]
    """Return kinds of monitoring by the name that a scenario uses."""


@hookspec
def mse_estimators() -> dict[str, type]:  # type: ignore[empty-body]
    """Return estimators by the name that a scenario uses."""


@hookspec
def mse_control_rules() -> dict[str, type]:  # type: ignore[empty-body]
    """Return control rules by the name that a scenario uses."""


@hookspec
def mse_metrics() -> dict[str, type]:  # type: ignore[empty-body]
    """Return performance metrics by the name that a results table shows."""
