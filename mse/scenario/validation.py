"""Step 5, check: find a study's mistakes before anything is simulated."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import chain

import attrs
import numpy as np
import psutil

from mse.biology.life_history import LifeHistory
from mse.conditioning.checks import (
    check_assessed,
    check_indices,
    check_units,
    refuse_for_resampling,
)
from mse.conditioning.fitted_history import FittedDraws
from mse.conditioning.length_likelihood import LengthLikelihood
from mse.conditioning.resampling import solve
from mse.core.data import QUANTITIES
from mse.core.metric import MetricInfo
from mse.core.registry import Registry, example_of, metrics_of
from mse.core.strategy import Monitor, sets_of
from mse.scenario.fit_problem import check_fits, is_resampled
from mse.scenario.study import Study, Trial, in_case
from mse.simulation.allocation import amended, by_fleet, refuse_empty_slot
from mse.simulation.area_checks import check_closures, check_past_closures
from mse.simulation.histories import PathHistory
from mse.simulation.history import DEFAULT_F_OVER_M, MAX_YEARS, History
from mse.simulation.model_support import BEYOND_MIN_LENGTH, require
from mse.simulation.state import SimulationState
from mse.simulation.true_system import TrueSystem
from mse.utils.errors import InputError, OptionError, located
from mse.utils.formatting import byte_size
from mse.utils.parsing import option_types, within
from mse.utils.random_streams import Streams

BYTES_A_YEAR = 120  # the columns that every trajectory has
COPIES = 3  # of the tables, as they are joined, sorted and turned into DataFrames
TRIAL_DRAWS = 5


def machine_memory() -> int:
    """Return the bytes of memory in this computer."""
    return int(psutil.virtual_memory().total)


def refuse_too_many_results(trials: Iterable[Trial], replicates: int) -> None:
    """Refuse a study whose trajectories alone would overflow the memory."""
    rows = replicates * sum(each.system.history.years + each.years for each in trials)
    needed, held = rows * BYTES_A_YEAR * COPIES, machine_memory()
    if needed > held:
        raise OptionError(
            "replicates",
            f"{replicates:,} of every case, strategy and year make {rows:,} rows of results. They "
            f"need at least {byte_size(needed)} of memory, and this computer has "
            f"{byte_size(held)}. Use fewer replicates, or split the cases among several runs.",
        )


def refuse_implied_stock(study: Study, case: int) -> None:
    """Refuse catches if the model can take none of the first few stocks that they imply."""
    assert study.observed is not None
    lengths = LengthLikelihood(study.observed)
    refusal = None
    for draw in range(1, TRIAL_DRAWS + 1):
        system, values = study.candidate(case, draw)
        if found := solve(system, study.streams(0, draw), lengths, draw, values):
            recruitment = attrs.evolve(system.stock.recruitment, r0=found.r0)
            try:
                attrs.evolve(system, stock=attrs.evolve(system.stock, recruitment=recruitment))
            except InputError as error:
                refusal = error
            else:
                return
    if refusal:
        raise InputError(f"{study.scenario.source}: {refusal}")


MOST_TRIES = 20  # stocks to try a monitor on beforehand; the first replicate meets the rest


def check_study(study: Study) -> list[str]:
    """Refuse any mistake that can be seen without simulating, and return warnings."""
    warnings = list(study.observed.warnings) if study.observed else []
    systems: dict[TrueSystem, dict[Monitor, None]] = defaultdict(dict)
    trials = [each for case in range(len(study.cases)) for each in study.typical(case)]
    scored = scorable(study) if study.objectives.are_stated else None
    with located(study.scenario.source):
        for trial in trials:
            case = study.cases[trial.case]
            with in_case(case.labels):
                if trial.system not in systems:
                    check_past_closures(trial.system)
                _check_needs(trial, case.strategies[trial.name].parts, study.registry)
                warnings += within(
                    f"strategies.{trial.name}.rule", partial(_check_regulations, trial)
                )
            warnings += trial.strategy.warnings()
            if case.system.movement.options and not case.system.areas:
                warnings.append("[movement] makes no difference, as there are no [areas].")
            systems[trial.system] |= dict.fromkeys(trial.strategy.monitors)
            warnings += _overridden(case.system.distributions, trial.system)
            if study.observed:
                if is_resampled(study, trial.case):
                    refuse_for_resampling(study.observed, trial.system)
                has_weights = "weight_a" in case.system.life.options
                warnings += check_units(study.observed, has_weights, trial.system, trial.strategy)
                warnings += check_indices(study.observed, trial.strategy)
        refuse_too_many_results(trials, study.header.replicates)
        if scored:
            study.objectives.check(*scored)
    tried: Counter[tuple[str, Monitor]] = Counter()
    for system, monitors in systems.items():
        pairs = [(repr(system.model), each) for each in monitors]
        tried.update(pairs)
        with located(study.scenario.source):
            _check_calendar(system, monitors)
            if isinstance(system.history_kind, PathHistory):
                system.history_kind.check_depletion(system)
            if any(tried[each] <= MOST_TRIES for each in pairs):
                _check_monitors(system, monitors)
        warnings += [*_warnings_about(system), *check_assessed(system)]
    if study.observed:
        check_fits(study)
    if limited := [t for t in trials if hasattr(t.system.model, "memory") and _can_solve(t.system)]:
        refuse_implied_stock(study, limited[0].case)
    # A value out of range shows first in the replicates that draw the most extreme ones.
    uncertain = [case.system.distributions for case in study.cases]
    uncertain += [each.distributions for case in study.cases for each in case.strategies.values()]
    for key in dict.fromkeys(chain(*uncertain)):
        quantiles = study.quantiles(key)
        study.trials(int(quantiles.argmin()) + 1)
        study.trials(int(quantiles.argmax()) + 1)
    return list(dict.fromkeys(warnings))


def _can_solve(system: TrueSystem) -> bool:
    """Say whether one stock's size follows from its catches and its depletion alone."""
    is_whole = system.observed is not None and bool(np.isfinite(system.observed.catch).all())
    return is_whole and system.history.depletion is not None and not system.fishery.fleets


def check_histories(study: Study) -> None:
    """Refuse the smallest or largest fitted stock that a replicate picks, if the model does."""
    quantiles = study.quantiles("history")
    for case, posterior in enumerate(study.posteriors):
        if posterior is None:
            continue
        if isinstance(posterior, FittedDraws):
            sizes = posterior.unfished_spawning[
                [posterior.row_of(1 + i) for i in range(len(quantiles))]
            ]
        else:
            sizes = np.array([posterior.pick(each)[1] for each in quantiles])
        study.trials_in(case, int(sizes.argmin()) + 1)
        study.trials_in(case, int(sizes.argmax()) + 1)


def scorable(study: Study) -> tuple[dict[str, MetricInfo], range]:
    """Return a study's metrics, and the years that all its cases manage."""
    metrics = {
        name: MetricInfo.of(name, each)
        for name, each in metrics_of(study.registry, study.fleets).items()
    }
    first = study.typical(0)[0].system.first_managed_year
    return metrics, range(first, first + min(case.years for case in study.cases))


def _check_needs(trial: Trial, names: Mapping[str, str], registry: Registry) -> None:
    """Refuse an estimator or a rule whose declared needs the parts before it cannot meet."""
    strategy = trial.strategy
    life = attrs.asdict(strategy.life_history, recurse=False)
    known = {"catch", "effort", *(name for name, value in life.items() if value is not None)}
    sources: list[object] = [monitor.component for monitor in strategy.monitors]
    for part in strategy.parts:
        key = "estimator" if part is strategy.estimator else "rule"
        name = names[key]
        for need in getattr(part, "needs", ()):
            observed = need in ("index", "lengths", "ages", "areas") or key == "estimator"
            givers = sources if observed or not strategy.estimator else [strategy.estimator]
            if need == "areas" and trial.system.stock.space is None:
                problem = f'"{name}" needs areas. Add one, as in [areas.reserve] with share = 0.2.'
                raise OptionError(f"strategies.{trial.name}.{key}", problem)
            if need not in known and not any(_provides(each, need) for each in givers):
                lack = f'"{name}" needs {need}, which this strategy lacks.'
                cure = _how_to_get(need, registry)
                raise OptionError(f"strategies.{trial.name}.{key}", f"{lack} {cure}")


def _check_regulations(trial: Trial) -> list[str]:
    """Refuse an unknown fleet or area, or what a fleet or the model cannot follow. Warn too."""
    system, fishery = trial.system, trial.system.fishery
    for rule, limits in trial.strategy.rules:
        for name in limits.fleet_names or ():
            fishery.position(name)
        for key in sorted(sets_of(rule).intersection(BEYOND_MIN_LENGTH)):
            require(system.model, "fleets", key)
    if advice := trial.strategy.fixed_advice():
        unused = [0.0] * len(fishery.each)
        every = by_fleet(advice, fishery, unused, unused)
        for usual, own, fleet in zip(fishery.regulations, every, fishery.each, strict=True):
            refuse_empty_slot(
                amended(usual, own, fleet, system.stock.life), fleet, system.stock.life
            )
    return list(check_closures(advice, system, trial.name))


def _how_to_get(need: str, registry: Registry) -> str:
    if need in option_types(LifeHistory):
        return f"Give stock.{need}."
    if need == "areas":
        return 'Use the monitoring "stratified", or "index" with covers = "all".'
    cures = []
    for kind, words in (("estimators", "an estimator"), ("monitoring", "monitoring")):
        known = registry.components[kind].items()
        names = [name for name, cls in known if _provides(example_of(cls), need, trust=False)]
        cures += [f"{words} that gives it ({', '.join(names)})"] if names else []
    return f"Use {', or '.join(cures)}." if cures else "Nothing that is installed gives it."


def _provides(component: object, need: str, trust: bool = True) -> bool:
    """Say whether a component gives something; `trust` if it does not declare."""
    provides = getattr(component, "provides", None)
    if not isinstance(provides, tuple | list | set | frozenset):
        return trust
    true_status = "true_status" in provides and need in (
        *QUANTITIES,
        "catch_at_fref",
        "p_overfishing",
    )
    return need in provides or true_status


def _check_calendar(system: TrueSystem, monitors: Iterable[Monitor]) -> None:
    """Refuse a year that is counted the wrong way, as what it dates would quietly not happen."""
    dated = [("stock.failure_years", year) for year in system.stock.recruitment.failure_years]
    dated += [
        (f"changes.{each.name}.years", year) for each in system.stock.changes for year in each.dates
    ]
    for area in system.stock.space.areas if system.stock.space else ():
        if area.closed_from is not None:
            dated.append((f"areas.{area.name}.closed_from", area.closed_from))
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
        system,
        model=system.model_for_checks,
        history=History(years=1, f=0.0),
        observed=None,
        history_kind=PathHistory(),
    )
    state = SimulationState(quick, Streams(0, 0), ())
    truth = state.step(system.m, system.fishery.min_length)
    for monitor in monitors:
        if check := getattr(monitor.component, "check", None):
            within(f"monitoring.{monitor.name}", partial(check, truth))


def _overridden(drawn: Iterable[str], system: TrueSystem) -> list[str]:
    """Warn of a distribution on a curve that a schedule replaces."""
    columns = system.stock.ages.at_age.columns if system.stock.ages.at_age else {}
    curves = {"m": "m m_over_k", "length": "linf k t0", "weight": "weight_a weight_b"}
    curves |= dict.fromkeys(("maturity", "spawning"), "l50 l95")
    return [
        f"stock.{key} is drawn, but stock.at_age gives the true {column}. The draws change "
        "only what "
        "strategies assume."
        for column in columns
        for key in curves[column].split()
        if f"stock.{key}" in drawn
    ]


def _warnings_about(system: TrueSystem) -> list[str]:
    warnings, life = [], system.stock.life
    if system.history.is_default and system.observed is None:
        warnings.append(
            f"fishery.history gives no F or depletion, so the stock starts unfished and is fished "
            f"at F = {DEFAULT_F_OVER_M:g} M for {system.history.years} years."
        )
    warnings += [
        f"changes.{each.name} has neither years nor a chance, so it never happens."
        for each in system.stock.changes
        if each.kills and not (each.dates or each.chance)
    ]
    full_length = system.fishery.full_length(life)
    if 0 < full_length < 0.12 * life.need("linf"):
        warnings.append(
            f"The fishery takes fish from a length of {full_length:g}, and linf is {life.linf:g}. "
            "Are both in the same unit?"
        )
    if system.baseline.f_msy == system.baseline.f[-1]:
        warnings.append(
            f"With this gear, yield is still rising at F = {system.baseline.f_msy:.3g}, which "
            "stands in for Fmsy. Judge fishing by SPR or depletion, and not by F / Fmsy."
        )
    initial_f = system.history.fishing(system.m)[0]
    sustained = np.interp(initial_f, system.baseline.f, system.baseline.biomass)
    if system.history.depletion is None and system.observed is None and sustained <= 0:
        warnings.append(
            f"An F of {initial_f:.3g} wipes the stock out before the history begins. "
            "Lower fishery.history.initial_f."
        )
    return warnings
