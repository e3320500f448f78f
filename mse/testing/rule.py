"""The checks of a control rule."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

import attrs
from scipy.special import ndtr

from mse.core.data import QUANTITIES, Advice, Data, Status
from mse.core.protocols import check_advice
from mse.core.registry import Registry
from mse.core.strategy import Limits
from mse.testing._checks import DECLARES, Call, CheckRunner, check_needs, rejection_as_fault
from mse.testing._fixtures import (
    DATA_NEEDS,
    LIFE,
    OBSERVED,
    STOCKS,
    degraded,
    observed,
    only,
    system_of,
)
from mse.utils.errors import NoEstimateError, suggest
from mse.utils.parsing import build

MANAGED_YEARS = 4
CV = 0.2  # of every value in the sample statuses


def check_rule(rule: object, *, parameters: Mapping[str, float] | None = None) -> None:
    """Check that a control rule follows the protocol, and will work in a study.

    The rule advises on two simulated stocks for some years, and sees its own past advice. Its
    status holds every quantity, and the parameters that it `needs` from an installed estimator.

    Parameters
    ----------
    rule
        A rule, or its class if every option has a default.
    parameters
        A typical value, by name, of each parameter that only your own estimator gives.

    Raises
    ------
    AssertionError
        If any check fails. Its message lists them all.

    Examples
    --------
    >>> import attrs
    >>> import mse
    >>> @attrs.frozen
    ... class HalfSurplus:
    ...     "Catch half of the estimated surplus production."
    ...
    ...     needs = ("surplus",)
    ...
    ...     def advise(self, data, status):
    ...         return mse.Advice(catch=status.parameters["surplus"] / 2)
    >>> mse.testing.check_rule(HalfSurplus, parameters={"surplus": 120.0})
    """
    checks = CheckRunner(rule, "control_rules")
    needs = checks.declared("needs")
    histories = {name: _assessed(name, needs or (), parameters or {}) for name in STOCKS}
    assessments = next(iter(histories.values()))
    first_data, _ = assessments[0]
    data, status = assessments[-1]
    known = (*DATA_NEEDS, *status.values())
    for need in needs or ():
        if need not in known:
            cure = f'If your own estimator gives it, pass parameters={{"{need}": VALUE}}.'
            checks.fail(
                DECLARES, f'Nothing installed gives "{need}". {suggest(need, known)} {cure}'
            )
    managed = [
        Call(f"good data from {stock}", _manage, {"years": years})
        for stock, years in histories.items()
    ]
    advice_by_stock = checks.check_answers(managed)
    if advice_by_stock:
        earlier_advice = advice_by_stock[0][:-1]
        data = attrs.evolve(data, advice=tuple(earlier_advice))

        def given_only(names: Collection[str]) -> Call:
            statuses = tuple(_only(earlier, names) for earlier in data.statuses)
            reduced = attrs.evolve(only(data, names), statuses=statuses)
            return _call("", reduced, _only(status, names))

        check_needs(checks, needs, (*OBSERVED, "areas", *status.values(), *LIFE), given_only)
    checks.check_edge_cases(_edge_cases(data, first_data, status), may_refuse=True)
    checks.raise_failures()


def _assessed(
    stock: str, needs: Collection[str], parameters: Mapping[str, float]
) -> list[tuple[Data, Status]]:
    """Return the data and the status at each of a stock's assessments."""
    data, truths = observed(stock)
    system = system_of(stock)
    curves = system.baseline
    # The parameters that are the same at every assessment.
    fixed = {"m": system.m, "b0": curves.b0, "msy": curves.msy, "f_msy": curves.f_msy, **parameters}
    latest = truths[-1].values()
    known = (*DATA_NEEDS, *latest, *fixed, "p_overfishing")
    fixed |= _from_estimators([need for need in needs if need not in known], data)
    data = attrs.evolve(data, first_managed_year=data.advice_year - MANAGED_YEARS + 1)
    years: list[tuple[Data, Status]] = []
    for row, truth in enumerate(truths[-MANAGED_YEARS:]):
        yearly = {
            "catch_at_fref": latest["catch_at_fref"] * (truth.biomass or 0) / latest["biomass"],
            # As if the estimate of F / F_ref had a lognormal error.
            "p_overfishing": float(ndtr(math.log(truth.values()["f_over_fref"]) / CV)),
        }
        status = attrs.evolve(truth, parameters={**truth.parameters, **yearly, **fixed})
        errors = {name: CV * abs(value) for name, value in status.values().items()}
        status = attrs.evolve(status, se=errors)
        so_far = attrs.evolve(
            data.until(data.first_managed_year - 1 + row),
            statuses=tuple(earlier for _, earlier in years),
            true_status=truth if "true_status" in needs else None,
        )
        years.append((so_far, status))
    return years


def _from_estimators(names: Collection[str], data: Data) -> dict[str, float]:
    """Return the named parameters, from the installed estimators that provide them."""
    if not names:
        return {}
    estimates: dict[str, float] = {}
    for cls in Registry().components["estimators"].values():
        with suppress(TypeError, ValueError):  # it needs options, or refuses these data
            if set(names) & set(getattr(cls(), "provides", ())):
                estimates |= cls().estimate(data).parameters
    return {name: estimates[name] for name in names if name in estimates}


def _only(status: Status, names: Collection[str]) -> Status:
    """Return a status with nothing but the named quantities and parameters."""
    dropped: dict[str, Any] = {name: None for name in QUANTITIES if name not in names}
    parameters = {name: value for name, value in status.parameters.items() if name in names}
    se = {name: value for name, value in status.se.items() if name in names}
    return attrs.evolve(status, parameters=parameters, se=se, **dropped)


def _call(situation: str, data: Data, status: Status) -> Call:
    return Call(situation, _advise, {"data": data, "status": status})


def _advise(rule: Any, data: Data, status: Status) -> Advice:
    """Return a rule's advice within its default limits, or raise if a study would reject it."""
    advice = rule.advise(data, status)
    limits = build(Limits, getattr(rule, "default_limits", {}), "default_limits")
    with rejection_as_fault():
        check_advice(advice, allow_infinite=True)
        advice = limits.apply(advice, data)
        check_advice(advice)
    return attrs.evolve(advice, year=data.advice_year)


def _manage(rule: object, years: list[tuple[Data, Status]]) -> list[Advice]:
    """Return each year's advice. A rule may refuse until it has seen enough assessments."""
    advice: list[Advice] = []
    for row, (data, status) in enumerate(years, 1):
        try:
            advice.append(_call("", attrs.evolve(data, advice=tuple(advice)), status).run(rule))
        except NoEstimateError:
            if row == len(years):
                raise
    return advice


def _edge_cases(data: Data, first_data: Data, status: Status) -> Iterator[Call]:
    """Yield calls with gaps and zeros. `data` are the last assessment's, like the `status`."""
    for good in (first_data, data):
        for situation, poor in degraded(good):
            yield _call(situation, poor, attrs.evolve(status, year=int(poor.years[-1])))
    yield _call("no earlier advice", attrs.evolve(data, advice=(), statuses=()), status)
    closed = tuple(_zeroed(advice) for advice in data.advice)
    yield _call("earlier advice of zero", attrs.evolve(data, advice=closed), status)
    yield _call("data two years late", attrs.evolve(data, advice_year=data.advice_year + 2), status)
    yield _call("a status with no standard errors", data, attrs.evolve(status, se={}))
    for situation, names in (
        ("an estimated F of zero", ("f", "f_over_m", "f_over_fref", "p_overfishing")),
        (
            "an estimated stock of zero",
            ("biomass", "depletion", "spr", "b_over_bref", "catch_at_fref"),
        ),
    ):
        zeros: dict[str, Any] = {name: 0.0 for name in names if name in QUANTITIES}
        parameters = {
            name: 0.0 if name in names else value for name, value in status.parameters.items()
        }
        yield _call(situation, data, attrs.evolve(status, parameters=parameters, **zeros))


def _zeroed(advice: Advice) -> Advice:
    """Return some advice with zero for its effort or its catch, whichever it sets."""
    effort = None if advice.effort is None else 0.0
    catch = None if advice.catch is None else 0.0
    return attrs.evolve(advice, effort=effort, catch=catch)
