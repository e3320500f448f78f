"""Find a study's mistakes before anything is simulated."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

import attrs
import numpy as np

from mse.core.strategy import Monitor, Strategy
from mse.scenario.objectives import check_objectives
from mse.scenario.size_limits import refuse_implied_stock, refuse_too_many_results
from mse.simulation.conditioning.checks import check_indices, check_units
from mse.simulation.historical_fishing import DEFAULT_F_OVER_M, MAX_YEARS, History
from mse.simulation.state import AnnualFishing, SimulationState
from mse.simulation.true_system import TrueSystem
from mse.utils.errors import OptionError, located
from mse.utils.parsing import within
from mse.utils.random_streams import Streams

if TYPE_CHECKING:
    from mse.scenario.study import Study

MOST_TRIES = 20  # stocks to try a monitor on beforehand; the first replicate meets the rest


def check_study(study: "Study") -> list[str]:
    """Refuse any mistake that can be seen without simulating, and return warnings."""
    warnings = list(study.observed.warnings) if study.observed else []
    systems: dict[TrueSystem, dict[Monitor, None]] = defaultdict(dict)
    trials = [each for case in range(len(study.plans)) for each in study.typical(case)]
    with located(study.scenario.source):
        refuse_too_many_results(trials, study.header.replicates)
    for trial in trials:
        systems[trial.system] |= dict.fromkeys(trial.strategy.monitors)
        if study.observed:
            stock = study.plans[trial.case].system.table["stock"]
            with located(study.scenario.source):
                warnings += check_units(study.observed, stock, trial.system, trial.strategy)
            warnings += check_indices(study.observed, trial.strategy)
    with located(study.scenario.source):
        check_objectives(study)
    tried: Counter[tuple[str, Monitor]] = Counter()
    for system, monitors in systems.items():
        pairs = [(repr(system.model), each) for each in monitors]
        tried.update(pairs)
        with located(study.scenario.source):
            _check_calendar(system, monitors)
            system.check_depletion()
            if any(tried[each] <= MOST_TRIES for each in pairs):
                _check_monitors(system, monitors)
        warnings += _doubts(system)
    if study.observed and (limited := [t for t in trials if hasattr(t.system.model, "check")]):
        refuse_implied_stock(study, limited[0].case)
    # A value out of range shows first in the replicates that draw the most extreme ones.
    every = (u for plan in study.plans for u in (plan.system, *plan.strategies.values()))
    for key in dict.fromkeys(key for each in every for key in each.distributions):
        shares = study.shares(key)
        study.trials(int(shares.argmin()) + 1)
        study.trials(int(shares.argmax()) + 1)
    return list(dict.fromkeys(warnings))


def _check_calendar(system: TrueSystem, monitors: Iterable[Monitor]) -> None:
    """Refuse a year that is counted the wrong way, as what it dates would quietly not happen."""
    dated = [("stock.failure_years", year) for year in system.stock.recruitment.failure_years]
    for monitor in monitors:
        year = getattr(monitor.component, "first_year", None)
        # Up to 1 means "by the start of management", and does that in calendar years too.
        if isinstance(year, int) and year > 1:
            dated.append((f"monitoring.{monitor.name}.first_year", year))
    start = system.first_managed_year
    for key, year in dated:
        if system.observed is None and year > MAX_YEARS:
            problem = "but without [data] years count from the start of management, which is 1."
            raise OptionError(key, f"has {year}, {problem}")
        if system.observed is not None and year < system.first_year - MAX_YEARS:
            problem = f"but [data] puts the study on calendar years, and manages from {start}."
            cure = f"For year {year} of management, give {start + year - 1}."
            raise OptionError(key, f"has {year}, {problem} {cure}")


def _check_monitors(system: TrueSystem, monitors: Iterable[Monitor]) -> None:
    quick = attrs.evolve(
        system, model=system.expected_model, history=History(years=1, f=0.0), observed=None
    )
    truth = SimulationState(quick, Streams(0, 0), ()).step(
        AnnualFishing(system.m, 1.0, system.fishery.min_length)
    )
    for monitor in monitors:
        if check := getattr(monitor.component, "check", None):
            within(f"monitoring.{monitor.name}", partial(check, truth))


def check_timing(strategy: Strategy, system: TrueSystem, years: int, name: str) -> None:
    """Refuse a strategy that would have no data, or a rule with no year to manage."""
    management, history = strategy.management, system.history.years
    if management.lag + management.assess_history >= history:
        key = "assess_history" if management.assess_history else "lag"
        problem = (
            f"leaves no data: lag + assess_history must be below the history's {history} years."
        )
        raise OptionError(f"management.{key}", problem)
    if years == 0 and strategy.rule is not None:
        problem = "has nothing to manage, because years is 0. Raise years, or remove the rule."
        raise OptionError(f"strategies.{name}.rule", problem)


def _doubts(system: TrueSystem) -> list[str]:
    doubts, life = [], system.stock.life
    if system.history.is_default:
        doubts.append(
            f"fishery.history gives no F or depletion, so the stock starts unfished and is fished "
            f"at F = {DEFAULT_F_OVER_M:g} M for {system.history.years} years."
        )
    full_length = system.fishery.full_length(life)
    if 0 < full_length < 0.12 * life.need("linf"):
        doubts.append(
            f"The fishery takes fish from a length of {full_length:g}, and linf is {life.linf:g}. "
            "Are both in the same unit?"
        )
    initial_f = system.history.fishing(system.m)[0]
    sustained = np.interp(initial_f, system.baseline.f, system.baseline.biomass)
    if system.history.depletion is None and sustained <= 0:
        doubts.append(
            f"An F of {initial_f:.3g} wipes the stock out before the history begins. "
            "Lower fishery.history.initial_f."
        )
    return doubts
