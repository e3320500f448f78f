"""The checks of an operating model."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import attrs
import numpy as np

from mse.biology.equilibrium import Equilibrium
from mse.core.operating_model import Population, Year
from mse.testing._checks import PROTOCOL, Call, CheckRunner, FaultError
from mse.testing._fixtures import STOCKS, system_of
from mse.testing._values import difference, values_of
from mse.utils.random_streams import Streams

COPY = "Makes independent copies with the same future random draws"
BALANCE = "Accounts for every fish"
EQUILIBRIUM = "Sits at its own equilibrium"
TOLERANCE = 0.05  # allows for demographic noise, and for the width of length classes
F = 0.2  # the usual fishing mortality in the checks


def check_operating_model(model: object) -> None:
    """Check that an operating model follows the protocol, and will work in a study.

    Besides the checks of every component: its numbers balance, `copy()` is independent and has the
    same future random draws, and with steady recruitment it stays within 5% of its own equilibrium.

    Parameters
    ----------
    model
        An operating model, or its class if every option has a default.

    Raises
    ------
    AssertionError
        If any check fails. Its message lists them all.

    Examples
    --------
    >>> import mse
    >>> from operating_models import AgeStructured
    >>> mse.testing.check_operating_model(AgeStructured(groups=3))
    """
    checks = CheckRunner(model, "operating_models", "equilibrium")
    stock = list(STOCKS)[-1]

    def call(situation: str, stock: str, f: Sequence[float], **more: float) -> Call:
        return Call(situation, _simulate, {"stock": stock, "fishing": f, **more})

    if checks.check_answers([call(name, name, [F, 2 * F, F / 2, F]) for name in STOCKS]):
        for check, test in (
            (COPY, _check_copy),
            (PROTOCOL, _check_replicates_differ),
            (PROTOCOL, _check_quota),
            (EQUILIBRIUM, _check_equilibrium),
        ):
            with checks.checking(check):
                test(checks.component, stock)
        checks.check_edge_cases(
            [
                call("a fishery that closes and reopens", stock, [F, 0, 0, F]),
                call("a size limit that no fish reaches", stock, [F, F], min_length=1e4),
                call("a stock fished as hard as the fleet can", stock, [3] * 4, initial_f=3),
            ]
        )
    checks.raise_failures()


def _start(
    model: Any, stock: str, initial_f: float = F, sigma_r: float = 0.5, replicate: int = 1
) -> Population:
    system = system_of(stock)
    recruitment = attrs.evolve(system.stock.recruitment, sigma_r=sigma_r)
    fish = attrs.evolve(system.stock, recruitment=recruitment)
    population: Population = model.start(fish, system.fishery, Streams(1, replicate), 0, initial_f)
    return population


def _simulate(
    model: Any,
    stock: str,
    fishing: Sequence[float],
    initial_f: float = F,
    min_length: float | None = None,
) -> list[Year]:
    """Fish a population at each F in turn, and raise unless its numbers balance."""
    population = _start(model, stock, initial_f)
    years = []
    for f in fishing:
        year = population.advance(f, min_length)
        _check_values(year, population)
        if f == 0 and year.catch + year.caught + year.discarded > 0:
            raise FaultError("fish were caught in a year with an F of zero.")
        years.append(year)
    for year, following in pairwise(years):
        left = year.numbers + year.recruits - year.caught - year.discarded - year.died
        if not math.isclose(left, following.numbers, abs_tol=1e-6 * (year.numbers + 1)):
            raise FaultError(
                f"numbers + recruits − caught − discarded − died is {left:,.1f}, but the next "
                f"year starts with {following.numbers:,.1f}. Do fish that reach max_age count "
                "as died?",
                BALANCE,
            )
    return years


def _check_values(year: object, population: Population) -> None:
    if not isinstance(year, Year):
        raise FaultError(f"advance returned {type(year).__name__}, not mse.Year.")
    for name, value in attrs.asdict(year, filter=attrs.filters.exclude("fleets", "areas")).items():
        if not 0 <= value < math.inf:
            raise FaultError(f"{name} is {value}, but must be finite and not negative.")
    for name in ("catch_at_length", "exploitable_at_length"):
        numbers = np.asarray(getattr(population, name)())
        if numbers.shape != (population.grid.size,) or not np.all(
            (numbers >= 0) & (numbers < np.inf)
        ):
            raise FaultError(f"{name} must give a finite number from 0 up for each class of grid.")
    landed = float(np.sum(population.catch_at_length()))
    if not math.isclose(landed, year.caught, rel_tol=TOLERANCE, abs_tol=1e-6):
        problem = f"catch_at_length adds up to {landed:,.1f}, but caught is {year.caught:,.1f}."
        raise FaultError(problem, BALANCE)


def _future(population: Population, f: float = F) -> dict[str, Any]:
    """Return the values of a population's next three years."""
    return values_of([population.advance(f, None) for _ in range(3)], "years")


def _check_copy(model: object, stock: str) -> None:
    alone = _future(_start(model, stock))
    original = _start(model, stock)
    first_copy = original.copy()
    second_copy = original.copy()
    change = difference(alone, _future(first_copy))
    if change:
        cure = "Take random numbers from streams.get(purpose, year)."
        raise FaultError(f"A copy's future differs from the original's ({change}). {cure}")
    change = difference(alone, _future(original)) or difference(alone, _future(second_copy))
    if change:
        cure = "Copy every array or generator that is changed in place."
        raise FaultError(f"Fishing a copy changed the original or another copy ({change}). {cure}")


def _check_replicates_differ(model: object, stock: str) -> None:
    first = _future(_start(model, stock, replicate=1))
    second = _future(_start(model, stock, replicate=2))
    if not difference(first, second):
        raise FaultError(
            "Two replicates are the same although sigma_r is 0.5, so a study would show no risk. "
            "Draw recruitment from streams.get(purpose, year)."
        )


def _check_quota(model: object, stock: str) -> None:
    quota = _start(model, stock).advance(F, None).catch
    population = _start(model, stock)
    landed = population.advance(population.f_for_catch(quota, None), None).catch
    if not math.isclose(landed, quota, rel_tol=TOLERANCE):
        raise FaultError(f"The F from f_for_catch({quota:.4g}) lands {landed:.4g}.")
    if population.f_for_catch(0.0, None) != 0:
        raise FaultError("f_for_catch must give 0 for a catch of zero.")
    if population.f_for_catch(1e6 * quota, None) != system_of(stock).fishery.max_f:
        raise FaultError("f_for_catch must give fishery.max_f for a catch that no F can land.")


def _check_equilibrium(model: Any, stock: str) -> None:
    system = system_of(stock)
    steady = attrs.evolve(
        system.stock, recruitment=attrs.evolve(system.stock.recruitment, sigma_r=0)
    )
    curves = model.equilibrium(steady, system.fishery, None)
    if not isinstance(curves, Equilibrium):
        raise FaultError(f"equilibrium returned {type(curves).__name__}, not mse.Equilibrium.")
    for f in (0.0, F):
        population = _start(model, stock, f, sigma_r=0)
        years = [population.advance(f, None) for _ in range(20)]
        for name in ("biomass", "spawning_biomass", "catch"):
            simulated = float(np.mean([getattr(year, name) for year in years]))
            expected = float(np.interp(f, curves.f, getattr(curves, name)))
            if not math.isclose(simulated, expected, rel_tol=TOLERANCE):
                raise FaultError(
                    f"Under a steady F of {f:g}, {name} averages {simulated:.4g}, but "
                    f"equilibrium() says {expected:.4g}. Depletion and MSY would be measured "
                    "against the wrong values."
                )
