"""A study: a scenario as a typed value, from which any replicate can be simulated."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from mse.conditioning.fitted_history import DEPLETION, FittedDraws, HistoryFit
from mse.conditioning.observed_data import ObservedData
from mse.conditioning.resampling import Candidate, Posterior
from mse.core.metric import MetricThresholds
from mse.core.registry import Registry
from mse.core.strategy import Strategy
from mse.scenario.distributions import Distribution, medians
from mse.scenario.merging import Scenario
from mse.scenario.objectives import Objectives
from mse.scenario.templates import Draws, Instances, StrategyTemplate, SystemTemplate
from mse.simulation.history import MAX_YEARS
from mse.simulation.true_system import TrueSystem
from mse.utils.arrays import Floats
from mse.utils.errors import InputError, OptionError, located, restated, suggest, with_note
from mse.utils.formatting import case_label
from mse.utils.options import option
from mse.utils.random_streams import Streams


@attrs.frozen(kw_only=True)
class Header:
    """The keys at the top of a scenario."""

    title: str = option("", "Heads the report. By default, the scenario's name.")
    seed: int = option(1, "The same seed gives the same results.", at_least=0, at_most=2**53)
    replicates: int = option(100, "Simulated stocks in each case.", at_least=1, at_most=1_000_000)
    years: int = option(50, "Years under management.", at_least=0, at_most=MAX_YEARS)


@attrs.frozen(eq=False, kw_only=True)
class CaseTemplate:
    """One case, before its uncertain values are drawn.

    `assumed_system` is where strategies take their life history from: under an alternative truth,
    still the base case's. `shared` is a strategy with only what all of them have.
    """

    labels: dict[str, Any]
    years: int
    thresholds: MetricThresholds
    system: SystemTemplate
    assumed_system: SystemTemplate
    shared: StrategyTemplate
    strategies: dict[str, StrategyTemplate]


@attrs.frozen(eq=False)
class Trial:
    """One strategy in one case and replicate, with the values that were drawn for it."""

    case: int
    name: str
    years: int
    system: TrueSystem
    strategy: Strategy
    drawn: Draws
    draw: int | None = None  # the candidate history, where those are resampled
    group: int | None = None  # replicates with the same one have much the same history


@attrs.define(eq=False, kw_only=True, repr=False)
class Study:
    """The cases and strategies of a scenario. `scenario` is kept only as a record of them.

    With `observed` data, conditioning fills in each case's `posteriors`. They come from `fits`, or
    from `pools` of candidate histories if the operating model cannot take a fitted one. A case
    whose history is an assessment's has None.
    """

    scenario: Scenario
    registry: Registry
    header: Header
    objectives: Objectives
    observed: ObservedData | None
    cases: list[CaseTemplate]
    pools: dict[str, list[Candidate]] = attrs.Factory(dict)
    fits: dict[str, HistoryFit] = attrs.Factory(dict)
    posteriors: list[Posterior | FittedDraws | None] = attrs.Factory(list)
    strategies: tuple[str, ...] = attrs.field(init=False)
    _instances: Instances = attrs.field(init=False, factory=Instances)

    def __attrs_post_init__(self) -> None:
        self.strategies = tuple(dict.fromkeys(n for case in self.cases for n in case.strategies))

    def parts(self) -> dict[str, dict[str, str]]:
        """Return the names of each strategy's estimator and rule, in the last case that has one."""
        parts: dict[str, dict[str, str]] = {name: {} for name in self.strategies}
        for name, each in (pair for case in self.cases for pair in case.strategies.items()):
            parts[name] |= each.parts
        return parts

    @property
    def fleets(self) -> tuple[str, ...]:
        """Return the names of the fleets of all cases."""
        return tuple(
            dict.fromkeys(name for case in self.cases for name in case.system.fishery.fleets)
        )

    def streams(self, replicate: int, draw: int | None = None) -> Streams:
        """Return the random numbers of a replicate, whose history may be a candidate's."""
        first_managed_year = self.observed.data.advice_year if self.observed else 1
        return Streams(self.header.seed, replicate, draw, first_managed_year)

    def candidate(self, case: int, draw: int) -> tuple[TrueSystem, Draws]:
        """Return a candidate history's system, before its size is known, and its drawn values."""
        self._instances.clear_if_full()
        template = self.cases[case]
        draws = _draw(template.system.distributions, self.streams(0, draw))
        with located(self.scenario.source), in_case(template.labels, f"Draw {draw}", draws):
            return template.system.make(draws, self._instances), draws

    def index_monitoring(self, case: int) -> object:
        """Return the monitoring that continues a case's main index, or None."""
        shared = self.cases[case].shared
        others = self.observed.data.other_indices if self.observed else {}
        every = (m.make(medians(shared.distributions), self._instances) for m in shared.monitors)
        monitors = (each.component for each in every if each.name not in others)
        return next((each for each in monitors if "index" in getattr(each, "provides", ())), None)

    def trials(self, replicate: int) -> list[Trial]:
        """Return every case's strategies. Those that are alike share their objects."""
        self._instances.clear_if_full()
        return [each for case in range(len(self.cases)) for each in self.trials_in(case, replicate)]

    def typical(self, case: int) -> list[Trial]:
        """Return a case's strategies, with the median of each distribution."""
        return self.trials_in(case, None)

    def trials_in(self, case: int, replicate: int | None) -> list[Trial]:
        """Return one case's strategies in a replicate, or else with the medians."""
        template, instances, trials, draw, r0 = self.cases[case], self._instances, [], None, None
        streams = past = None if replicate is None else self.streams(replicate)
        posterior, fitted, group = self.posteriors[case] if self.posteriors else None, None, None
        if streams and isinstance(posterior, Posterior):
            draw, r0 = posterior.pick(_quantile(streams, "history"))
            past, group = self.streams(0, draw), draw
        truths = _draw(template.system.distributions, past)
        if replicate and isinstance(posterior, FittedDraws):
            values, fitted = posterior.history(row := posterior.row_of(replicate))
            truths, group = truths | values, posterior.group_of(row)
            truths[DEPLETION] = min(truths[DEPLETION], 2)
        drawn, who = dict(truths), f"Replicate {replicate}" if replicate else ""
        with located(self.scenario.source), in_case(template.labels, who, drawn):
            system = template.system.make(truths, instances, r0, fitted)
            # Real advice has one life history to go on, so a test on real data has too.
            known = truths
            if self.observed or template.assumed_system is not template.system:
                known = _draw(
                    template.assumed_system.distributions, None if self.observed else past
                )
            assumed = template.assumed_system.make(known, instances)
            if replicate is None:
                # A mistake in what all strategies share is reported at its own table.
                template.shared.make(medians(template.shared.distributions), instances, assumed)
            for name, each in template.strategies.items():
                own = _draw(each.distributions, streams)
                drawn |= own
                strategy = each.make(own, instances, assumed)
                _check_timing(strategy, system, template.years, name)
                trials.append(
                    Trial(case, name, template.years, system, strategy, truths | own, draw, group)
                )
        return trials

    def quantiles(self, key: str) -> Floats:
        """Return the quantile that each of the first replicates draws for a key."""
        replicates = range(1, min(self.header.replicates, 2000) + 1)
        return np.array([_quantile(self.streams(each), key) for each in replicates])


def one_strategy(name: str | None, names: Collection[str], source: str) -> str:
    """Return the name of one of a scenario's strategies, which may be left out if it has one."""
    if name is None and len(names) == 1:
        return next(iter(names))
    if name is None or name not in names:
        problem = "is needed." if name is None else f'{source} has no "{name}".'
        raise OptionError("strategy", f"{problem} {suggest(name or '', names)}")
    return name


@contextmanager
def in_case(labels: Mapping[str, Any], who: str = "", draws: Draws | None = None) -> Iterator[None]:
    """End the message of any mistake with its case, and with the values that `who` drew."""
    try:
        yield
    except InputError as error:
        noted = restated(error, str(error))
        if labels:
            noted = with_note(noted, f"In the case {case_label(labels)}.")
        if who and draws:
            drawn = ", ".join(f"{key} = {value:.4g}" for key, value in draws.items())
            noted = with_note(noted, f"{who} drew {drawn}: narrow or bound the distribution.")
        raise noted from None


def _draw(distributions: Mapping[str, Distribution], streams: Streams | None) -> dict[str, float]:
    if streams is None:
        return medians(distributions)
    return {key: each.quantile(_quantile(streams, key)) for key, each in distributions.items()}


def _quantile(streams: Streams, key: str) -> float:
    # Keyed by name, so that every case and strategy takes the same quantile.
    return float(streams.get(f"draw {key}").random())


def _check_timing(strategy: Strategy, system: TrueSystem, years: int, name: str) -> None:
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
