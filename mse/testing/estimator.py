"""The checks of an estimator."""

import math
from collections.abc import Collection
from typing import Any

import attrs

from mse.core.data import QUANTITIES, Data, Status
from mse.core.findings import Findings
from mse.core.protocols import checked_status
from mse.testing._checks import (
    DECLARES,
    PROTOCOL,
    Call,
    CheckRunner,
    FaultError,
    check_needs,
    rejection_as_fault,
)
from mse.testing._fixtures import DATA_NEEDS, LIFE, OBSERVED, STOCKS, degraded, observed, only


def check_estimator(estimator: object) -> None:
    """Check that an estimator follows the protocol, and will work in a study.

    It must answer on good data from two simulated stocks. On data with gaps and zeros it may
    instead raise `mse.NoEstimateError`. Whether its estimates are accurate is not checked.

    Parameters
    ----------
    estimator
        An estimator, or its class if every option has a default.

    Raises
    ------
    AssertionError
        If any check fails. Its message lists them all.

    Examples
    --------
    This one forgets that the index may be missing or zero:

    >>> import attrs
    >>> import mse
    >>> @attrs.frozen
    ... class IndexDepletion:
    ...     "The latest index over the first."
    ...
    ...     needs = ("index",)
    ...
    ...     def estimate(self, data):
    ...         return mse.Status(depletion=float(data.index[-1] / data.index[0]))
    >>> mse.testing.check_estimator(IndexDepletion)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    AssertionError: The estimator IndexDepletion failed 1 check.
    <BLANKLINE>
    Copes with gaps and zeros
    ...
    """
    checks = CheckRunner(estimator, "estimators")
    needs = checks.declared("needs", (*DATA_NEEDS, *QUANTITIES))
    provides = checks.declared("provides")
    samples = {name: observed(name)[0] for name in STOCKS}
    if not {"true_status", *QUANTITIES}.intersection(needs or ()):
        samples = {name: attrs.evolve(data, true_status=None) for name, data in samples.items()}
    data = next(iter(samples.values()))

    def call(situation: str, data: Data) -> Call:
        return Call(situation, _estimate, {"data": data})

    good = [call(f"good data from {name}", sample) for name, sample in samples.items()]
    statuses = checks.check_answers(good)
    if statuses:
        optional = checks.declared("may_use", OBSERVED) or ()

        def given_only(names: Collection[str]) -> Call:
            return call("", only(data, (*names, *optional)))

        check_needs(checks, needs, (*OBSERVED, *LIFE), given_only)
        if provides is not None:
            _check_provides(checks, provides, statuses)
        if hasattr(checks.component, "assess"):
            with checks.checking(PROTOCOL, "good data given to assess"):
                Call("", _assess, {"data": data}).run(checks.component)
    edge_cases = (call(situation, poor) for situation, poor in degraded(data))
    checks.check_edge_cases(edge_cases, may_refuse=True)
    checks.raise_failures()


def _estimate(estimator: Any, data: Data) -> Status:
    return _validated(estimator.estimate(data), data)


def _validated(answer: object, data: Data) -> Status:
    """Return an estimator's answer as a status, or raise what is wrong with it."""
    with rejection_as_fault():
        status = checked_status(answer, data)
    if not status.values():
        raise FaultError("the status holds no estimate.")
    for name, value in status.parameters.items():
        if math.isnan(value):
            raise FaultError(f"the parameter {name} is NaN. Leave out what is not known.")
    for name, error in status.se.items():
        if error < 0:
            raise FaultError(f"the standard error of {name} is negative.")
    return status


def _assess(estimator: Any, data: Data) -> None:
    findings = estimator.assess(data)
    if not isinstance(findings, Findings):
        raise FaultError(f"assess returned {type(findings).__name__}, not mse.Findings.")
    for status in findings.statuses:
        _validated(status, data)
        if status.year is None:
            raise FaultError("each status of the findings needs its year.")


def _check_provides(checks: CheckRunner, provides: tuple[str, ...], statuses: list[Status]) -> None:
    given = {name for status in statuses for name in status.values()}
    for name in provides:
        if name not in given:
            checks.fail(DECLARES, f'provides has "{name}", but the status from good data does not.')
    for name in QUANTITIES:
        if name in given and name not in provides:
            checks.fail(DECLARES, f'Add "{name}" to provides, or a rule that needs it is refused.')
