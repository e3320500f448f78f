"""The pluggy hooks through which every component, ours or a user's, is registered."""

import pluggy


# A subclass, since pluggy's marker has no room for a docstring of its own.
class _Marker(pluggy.HookimplMarker):  # type: ignore[misc]
    """Mark a function that offers components, by the names that a scenario will use.

    The function's name gives their kind: `mse_operating_models`, `mse_monitoring`,
    `mse_estimators`, `mse_control_rules`, `mse_metrics` or `mse_importers`.

    Parameters
    ----------
    function
        A function with no arguments that returns a dict of classes by name.

    Returns
    -------
    function
        The same function, marked. Pass it, or its file, in the `plugins` of `mse.run`.

    Examples
    --------
    >>> import attrs
    >>> import mse
    >>> @attrs.frozen
    ... class Closure:
    ...     "Close the fishery."
    ...
    ...     def advise(self, data, status):
    ...         return mse.Advice(effort=0.0)
    >>> @mse.hookimpl
    ... def mse_control_rules():
    ...     return {"closure": Closure}
    >>> list(mse_control_rules())
    ['closure']
    """


hookspec = pluggy.HookspecMarker("mse")
hookimpl = _Marker("mse")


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


@hookspec
def mse_importers() -> dict[str, type]:  # type: ignore[empty-body]
    """Return importers by name. Each has `recognises(path)`, and `read(path)` for an `Imported`."""
