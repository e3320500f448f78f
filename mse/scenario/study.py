"""A study: a checked scenario, ready to simulate any of its replicates."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from mse.core.metric import MetricThresholds
from mse.core.registry import Registry
from mse.core.strategy import Strategy
from mse.scenario.builder import Assembler
from mse.scenario.cases import ALTERNATIVE, BASE, Case, cases_of
from mse.scenario.distributions import Distribution, find_distributions, with_values
from mse.scenario.reader import Scenario
from mse.scenario.validation import check_study, check_timing
from mse.simulation.conditioning.checks import refuse_own_history
from mse.simulation.conditioning.importance_resampling import IndexOf, Posterior
from mse.simulation.conditioning.observed_data import Observed, as_history, read_observed
from mse.simulation.conditioning.stock_reduction import Candidate
from mse.simulation.historical_fishing import MAX_YEARS
from mse.simulation.true_system import TrueSystem
from mse.utils.arrays import Floats
from mse.utils.errors import InputError, OptionError, located, suggest
from mse.utils.formatting import case_label
from mse.utils.options import option
from mse.utils.parsing import Table, as_table, build, convert, entries, join, within
from mse.utils.random_streams import Streams

MAX_STRATEGIES = 200


@attrs.frozen(kw_only=True)
class Header:
    """The keys at the top of a scenario."""

    title: str = option("", "Heads the report. By default, the scenario's name.")
    seed: int = option(1, "The same seed gives the same results.", at_least=0, at_most=2**53)
    replicates: int = option(100, "Simulated stocks in each case.", at_least=1, at_most=1_000_000)
    years: int = option(50, "Years under management.", at_least=0, at_most=MAX_YEARS)


@attrs.frozen(eq=False)
class Uncertain:
    """Tables that may hold distributions."""

    table: Table
    distributions: dict[str, Distribution]

    def draw(self, streams: Streams | None) -> tuple[Table, dict[str, float]]:
        """Return the tables with a value for each distribution: drawn, or else its median."""
        if not self.distributions:
            return self.table, {}
        drawn = {
            key: each.quantile(_share(streams, key) if streams else 0.5)
            for key, each in self.distributions.items()
        }
        return with_values(self.table, drawn.__getitem__), drawn


def _share(streams: Streams, key: str) -> float:
    # Keyed by name, so that every case and strategy takes the same quantile.
    return float(streams.get(f"draw {key}").random())


@attrs.frozen(eq=False)
class Plan:
    """One case, before its uncertain values are drawn.

    `believed` is the world that strategies take their life history from: under an alternative
    truth, still the base case's.
    """

    labels: dict[str, Any]
    years: int
    yardsticks: MetricThresholds
    system: Uncertain
    believed: Uncertain
    shared: Uncertain
    strategies: dict[str, Uncertain]


@attrs.frozen(eq=False)
class Trial:
    """One strategy in one case and replicate, with the values that were drawn for it."""

    case: int
    name: str
    years: int
    system: TrueSystem
    strategy: Strategy
    drawn: Mapping[str, float]
    draw: int | None = None  # the candidate history, in a study with data


class Study:
    """The cases and strategies of a scenario. Making one refuses what cannot work."""

    def __init__(
        self, scenario: Scenario, registry: Registry, observed: Observed | None = None
    ) -> None:
        self.scenario, self.registry, self.observed = scenario, registry, observed
        self.pools: dict[str, list[Candidate]] = {}
        self.posteriors: list[Posterior] = []
        with located(scenario.source):
            top = {k: v for k, v in scenario.table.items() if k in attrs.fields_dict(Header)}
            self.header = build(Header, top, "")
            cases = cases_of(scenario.table, registry)
            if observed is None and scenario.table.get("data", False) is not False:
                stock = as_table(cases[0].table.get("stock"), "stock")
                self.observed = as_history(read_observed(scenario.table["data"], stock))
            self._assembler = Assembler(registry, self.observed)
            self.plans: list[Plan] = []
            for case in cases:
                self.plans.append(self._plan(case))
        names = (name for plan in self.plans for name in plan.strategies)
        self.strategies = tuple(dict.fromkeys(names))

    def _plan(self, case: Case) -> Plan:
        def uncertain(table: Table, place: str = "") -> Uncertain:
            found = within(place, lambda: find_distributions(table))
            for key in found.keys() & {"", *table}:
                problem = "is a table, and a distribution can stand only for a number within it."
                raise OptionError(join(place, key), problem)
            return Uncertain(table, found)

        table, assembler = case.table, self._assembler
        strategies = entries(table.get("strategies"), "strategies")
        if not 0 < len(strategies) <= MAX_STRATEGIES:
            example = 'such as [strategies.status-quo] with rule = { use = "constant-effort" }'
            raise OptionError("strategies", f"needs 1 to {MAX_STRATEGIES} tables, {example}.")
        if self.observed:
            refuse_own_history(table)
        system = uncertain(assembler.world_table(table))
        # An alternative comes straight after its base case, or after another alternative to it.
        believed = system if case.labels.get(ALTERNATIVE, BASE) == BASE else self.plans[-1].believed
        years = convert(table.get("years", self.header.years), int, "years")
        return Plan(
            case.labels,
            build(Header, {"years": years}, "").years,
            build(MetricThresholds, table.get("metrics"), "metrics"),
            system,
            believed,
            uncertain(assembler.strategy_table(table, "", {})),
            {
                name: uncertain(assembler.strategy_table(table, name, own), f"strategies.{name}")
                for name, own in strategies.items()
            },
        )

    def parts(self) -> dict[str, dict[str, str]]:
        """Return the names of each strategy's estimator and rule, in the last case that has one."""
        parts: dict[str, dict[str, str]] = {name: {} for name in self.strategies}
        for name, each in (pair for plan in self.plans for pair in plan.strategies.items()):
            parts[name] |= {
                k: each.table[k]["use"] for k in ("estimator", "rule") if each.table.get(k)
            }
        return parts

    def strategy_named(self, name: str | None) -> str:
        """Return the name of one strategy, which may be left out if there is only one."""
        if name is None and len(self.strategies) == 1:
            return self.strategies[0]
        if name not in self.strategies:
            problem = "is needed." if name is None else f'{self.scenario.source} has no "{name}".'
            raise OptionError("strategy", f"{problem} {suggest(name or '', self.strategies)}")
        return name

    def streams(self, replicate: int, draw: int | None = None) -> Streams:
        """Return the random numbers of a replicate, whose history may be a candidate's."""
        first_managed_year = self.observed.data.advice_year if self.observed else 1
        return Streams(self.header.seed, replicate, draw, first_managed_year)

    def candidate(self, case: int, draw: int) -> tuple[TrueSystem, dict[str, float]]:
        """Return a candidate history's world, before its size is known, and its drawn values."""
        self._assembler.forget_if_full()
        table, values = self.plans[case].system.draw(self.streams(0, draw))
        with located(self.scenario.source), _blamed_on(self.plans[case], f"Draw {draw}", values):
            return self._assembler.system(table), values

    def index_of(self, case: int) -> IndexOf | None:
        """Return how the case's main index follows biomass, if its monitoring says."""
        table = self.plans[case].shared.draw(None)[0]["monitoring"]
        others = self.observed.data.other_indices if self.observed else {}
        every = self._assembler.monitors(table, "monitoring")
        monitors = (each.component for each in every if each.name not in others)
        first = next((each for each in monitors if "index" in getattr(each, "provides", ())), None)
        return getattr(first, "index_of", None)

    def trials(self, replicate: int) -> list[Trial]:
        """Return every case's strategies. Those that are alike share their objects."""
        self._assembler.forget_if_full()
        with located(self.scenario.source):
            cases = range(len(self.plans))
            return [trial for case in cases for trial in self._trials(case, replicate)]

    def typical(self, case: int) -> list[Trial]:
        """Return a case's strategies, with the median of each distribution."""
        with located(self.scenario.source):
            return self._trials(case, None)

    def _trials(self, case: int, replicate: int | None) -> list[Trial]:
        plan, trials, draw, size = self.plans[case], [], None, {}
        streams = past = None if replicate is None else self.streams(replicate)
        if streams and self.posteriors:
            draw, size["r0"] = self.posteriors[case].pick(_share(streams, "history"))
            past = self.streams(0, draw)
        table, truths = plan.system.draw(past)
        values = dict(truths)
        with _blamed_on(plan, replicate and f"Replicate {replicate}", values):
            system = self._assembler.system(table | {"stock": table["stock"] | size})
            # Real advice has one life history to go on, so a test on real data has too.
            believed = self._assembler.system(
                plan.believed.draw(None if self.observed else past)[0]
            )
            if replicate is None:
                # What all strategies share is blamed on its own table, not on the first of them.
                self._assembler.strategy(plan.shared.draw(None)[0], believed, "")
            for name, uncertain in plan.strategies.items():
                table, own = uncertain.draw(streams)
                values |= own
                strategy = self._assembler.strategy(table, believed, f"strategies.{name}")
                check_timing(strategy, system, plan.years, name)
                trials.append(Trial(case, name, plan.years, system, strategy, truths | own, draw))
        return trials

    def check(self) -> list[str]:
        """Refuse any mistake that can be seen without simulating, and return warnings."""
        return check_study(self)

    def check_histories(self) -> None:
        """Refuse the smallest or largest stock that a replicate picks, if the model does."""
        shares = self.shares("history")
        for case, posterior in enumerate(self.posteriors):
            sizes = np.array([posterior.pick(each)[1] for each in shares])
            with located(self.scenario.source):
                self._trials(case, int(sizes.argmin()) + 1)
                self._trials(case, int(sizes.argmax()) + 1)

    def shares(self, key: str) -> Floats:
        """Return the quantile that each of the first replicates draws for a key."""
        replicates = range(1, min(self.header.replicates, 2000) + 1)
        return np.array([_share(self.streams(each), key) for each in replicates])


@contextmanager
def _blamed_on(plan: Plan, who: object, values: Mapping[str, float]) -> Iterator[None]:
    """End the message of any mistake with its case, and with the values that `who` drew."""
    try:
        yield
    except InputError as error:
        notes = [f"In the case {case_label(plan.labels)}."] if plan.labels else []
        if who and values:
            drawn = ", ".join(f"{key} = {value:.4g}" for key, value in values.items())
            notes += [f"{who} drew {drawn}: narrow or bound the distribution."]
        raise InputError(" ".join([str(error), *notes])) from None
