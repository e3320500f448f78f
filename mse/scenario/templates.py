"""A case's true system and strategies as typed values, which lack only a replicate's draws."""

from collections.abc import Callable, Hashable, Mapping
from itertools import combinations
from typing import Any, Generic, TypeAlias, TypeVar

import attrs

from mse.biology.areas import Area, Movement, Space
from mse.biology.changes import Change
from mse.biology.fishery import Fishery, Fleet
from mse.biology.life_history import LifeHistory, lifespan_from_mortality
from mse.biology.recruitment import Recruitment
from mse.biology.schedules import AgeStructure
from mse.biology.stock import Stock
from mse.conditioning.assessed_history import plans_of, with_recruits
from mse.conditioning.fitted_history import PosteriorDraw
from mse.conditioning.observed_data import KG_IN, ObservedData
from mse.core.operating_model import Monitoring, OperatingModel
from mse.core.protocols import ControlRule, Estimator
from mse.core.strategy import Limits, Management, Monitor, Strategy, sets_of
from mse.scenario.distributions import Distribution, with_values
from mse.simulation.data_sources import DataSource
from mse.simulation.histories import (
    AssessedHistory,
    FittedHistory,
    HistoryKind,
    PathHistory,
    ResampledHistory,
)
from mse.simulation.history import History
from mse.simulation.true_system import TrueSystem
from mse.utils.errors import OptionError
from mse.utils.formatting import listed
from mse.utils.parsing import Table, construct, convert, join, within

ROUNDING = 0.002  # by which shares may miss a sum of one
LEAST_CAPACITY = 0.01  # of max_f, for a fleet that has not yet fished

T = TypeVar("T")
Draws: TypeAlias = Mapping[str, float]  # a value for each distribution, by its dotted key


@attrs.frozen(eq=False)
class Uncertain:
    """The value of one option, of type `kind`, where it is or holds a distribution."""

    value: object
    kind: Any
    key: str


@attrs.frozen(eq=False)
class Template(Generic[T]):
    """A class and its options. `place` is their table's key, for messages."""

    cls: type[T]
    options: Table
    place: str

    def values(self, draws: Draws) -> Table:
        """Return the options, with a drawn value in place of each distribution."""

        def drawn(name: str, option: Uncertain) -> Any:
            value = with_values(option.value, draws.__getitem__, option.key)
            return convert(value, option.kind, join(self.place, name))

        return {k: drawn(k, v) if isinstance(v, Uncertain) else v for k, v in self.options.items()}

    def make(self, draws: Draws, **others: Any) -> T:
        """Return an instance."""
        return construct(self.cls, self.values(draws) | others, self.place)


class Instances:
    """Makes each distinct thing once, so that what several cases share is simulated once."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return what was made for a key, or make it."""
        if key not in self._made:
            self._made[key] = make()
        made: T = self._made[key]
        return made

    def clear_if_full(self) -> None:
        """Free what was made for earlier replicates' draws."""
        if len(self._made) > 50:
            self._made.clear()


@attrs.frozen(eq=False)
class FisheryTemplate:
    """A fishery, whose options are the defaults of its `fleets`."""

    defaults: Template[Fishery]
    fleets: dict[str, Template[Fleet]]

    def make(self, draws: Draws, any_shares: bool = False) -> Fishery:
        """Return the fishery. With `any_shares`, fleets may leave out their shares of F."""
        if not self.fleets:
            return self.defaults.make(draws)
        defaults = self.defaults.values(draws)
        max_f = self.defaults.make(draws, fleets=(Fleet(),)).max_f
        own = {name: each.values(draws) for name, each in self.fleets.items()}
        shares = _whole({name: each.get("share") for name, each in own.items()}, any_shares)
        stated = {name: each.get("allocation") for name, each in own.items()}
        _refuse_wrong_sum(stated, "allocation")
        fleets = []
        for name, values in own.items():
            most = {"max_f": max_f * max(shares[name], stated[name] or 0, LEAST_CAPACITY)}
            values = defaults | most | values | {"name": name, "share": shares[name]}
            fleets.append(construct(Fleet, values, f"fleets.{name}"))
        return self.defaults.make(draws, fleets=tuple(fleets))


def _refuse_wrong_sum(shares: Mapping[str, float | None], key: str) -> None:
    stated = {name: each for name, each in shares.items() if each is not None}
    total = sum(stated.values())
    if total > 1 + ROUNDING or (len(stated) == len(shares) and total < 1 - ROUNDING):
        parts = listed([f"{name} {each:g}" for name, each in stated.items()])
        raise OptionError(
            "fleets", f"the {key}s ({parts}) add up to {total:g}. They must add up to 1."
        )


def _whole(shares: Mapping[str, float | None], any_unstated: bool) -> dict[str, float]:
    """Return shares of F that add up to exactly one."""
    _refuse_wrong_sum(shares, "share")
    unstated = [name for name, each in shares.items() if each is None]
    if len(unstated) > 1 and not any_unstated:
        problem = "is needed: its share of F in the history. Only one fleet may leave it out."
        raise OptionError(f"fleets.{unstated[0]}.share", problem)
    total = sum(filter(None, shares.values()))
    rest = max(1 - total, 0.0) / len(unstated) if unstated else 0.0
    total += rest * len(unstated)
    return {name: (rest if each is None else each) / total for name, each in shares.items()}


@attrs.frozen(eq=False, kw_only=True)
class SystemTemplate:
    """A true system. Two with the same `identity` are alike.

    Two with the same `history_identity` differ only in what happens under management.
    """

    identity: str
    history_identity: str
    distributions: dict[str, Distribution]
    model: Template[OperatingModel]
    life: Template[LifeHistory]
    recruitment: Template[Recruitment]
    ages: Template[AgeStructure]
    changes: dict[str, Template[Change]]
    areas: dict[str, Template[Area]]
    movement: Template[Movement]
    fishery: FisheryTemplate
    history: Template[History]
    by_spawning: bool
    dynamic_b0: bool
    sources: dict[str, Template[DataSource]]
    observed: ObservedData | None

    def make(
        self,
        draws: Draws,
        instances: Instances,
        r0: float | None = None,
        fitted: PosteriorDraw | None = None,
    ) -> TrueSystem:
        """Return the system. `r0` is the size that takes a user's catches, or else is `fitted`."""
        key = (self.identity, *draws.values(), r0, fitted and fitted.unfished_spawning)
        return instances.get(key, lambda: self._make(draws, r0, fitted))

    @property
    def is_assessed(self) -> bool:
        """Say whether an assessment gives the history, so that there is nothing to fit."""
        return self.history.options.get("numbers") is not None

    @property
    def weight_unit(self) -> float:
        """Return the kg in a unit of the user's catch, in which the system weighs its fish."""
        if self.observed is None or self.is_assessed:
            return 1.0
        return KG_IN[self.observed.options.catch_unit or "kg"]

    def space(self, draws: Draws) -> Space | None:
        """Return the areas and the movement among them, if there are any areas."""
        areas = tuple(each.make(draws, name=name) for name, each in self.areas.items())
        movement = self.movement.make(draws)
        return Space(areas, movement) if areas else None

    def _make(self, draws: Draws, r0: float | None, fitted: PosteriorDraw | None) -> TrueSystem:
        life, data = self.life.make(draws), self.observed.data if self.observed else None
        recruitment = self.recruitment.make(draws, **({} if r0 is None else {"r0": r0}))
        ages, fishery = (
            self.ages.make(draws),
            self.fishery.make(draws, bool(data and data.fleets) and not self.is_assessed),
        )
        if self.observed:
            life = life.changed({"weight_a": life.weight_a / self.weight_unit})
            ages, fishery = (_in_unit(each, self.weight_unit) for each in (ages, fishery))
        changes = tuple(each.make(draws, name=name) for name, each in self.changes.items())
        model, space = self.model.make(draws), self.space(draws)
        stock = within("stock", lambda: Stock(life, recruitment, ages, changes, space=space))
        if fitted:
            stock, fishery = fitted.applied_to(stock, fishery, model)
        history = self.history.make(draws)
        history_kind: HistoryKind
        if history.numbers and history.f_at_age:
            if data is None:
                problem = "needs [data] with the catches, which give the history its years."
                raise OptionError("fishery.history.numbers", problem)
            years = range(data.years[0], data.years[-1] + 1)
            stock = with_recruits(stock, history.numbers, years)
            history_kind = AssessedHistory(plans_of(history.f_at_age, stock, fishery, years))
        elif fitted:
            history_kind = FittedHistory(fitted.f)
        elif data:
            history_kind = ResampledHistory(data.catch)
        else:
            history_kind = PathHistory()
        return TrueSystem(
            model=model,
            stock=stock,
            fishery=fishery,
            history=history,
            history_kind=history_kind,
            by_spawning=self.by_spawning,
            dynamic_b0=self.dynamic_b0,
            observed=data,
            sources={name: each.make(draws) for name, each in self.sources.items()},
            first_managed_year=data.advice_year if data else 1,
        )


def _in_unit(owner: Any, kg: float) -> Any:
    """Return something that has schedules at age, with their weights in another unit."""
    if kg == 1:
        return owner
    changes: Table = (
        {"fleets": tuple(_in_unit(e, kg) for e in owner.fleets)} if hasattr(owner, "fleets") else {}
    )
    if schedule := owner.at_age:
        columns = {name: getattr(schedule, name, None) for name in ("weight", "spawning")}
        scaled = {name: tuple(e / kg for e in each) for name, each in columns.items() if each}
        changes["at_age"] = attrs.evolve(schedule, **scaled)
    return attrs.evolve(owner, **changes)


@attrs.frozen(eq=False)
class MonitorTemplate:
    """One named kind of monitoring. `keys` are those of its own distributions."""

    name: str
    identity: str
    keys: tuple[str, ...]
    component: Template[Monitoring]

    def make(self, draws: Draws, instances: Instances) -> Monitor:
        """Return the monitor, which all strategies with the same options share."""
        key = (self.identity, *(draws[each] for each in self.keys))
        return instances.get(key, lambda: Monitor(self.name, self.component.make(draws)))


@attrs.frozen(eq=False)
class RuleTemplate:
    """One of a strategy's rules, with its limits."""

    name: str
    rule: Template[ControlRule]
    limits: Template[Limits]


@attrs.frozen(eq=False, kw_only=True)
class StrategyTemplate:
    """A strategy. `parts` names its estimator and rule. `assumed` and `bias` are partial."""

    identity: str
    distributions: dict[str, Distribution]
    parts: dict[str, str]
    monitors: tuple[MonitorTemplate, ...]
    estimator: Template[Estimator] | None
    rules: tuple[RuleTemplate, ...]
    management: Template[Management]
    assumed: Template[LifeHistory]
    bias: Template[LifeHistory]

    def make(self, draws: Draws, instances: Instances, system: TrueSystem) -> Strategy:
        """Return the strategy, which takes its life history from a system."""
        life = system.stock.life
        key = (self.identity, *draws.values(), *life.given().items())
        return instances.get(
            (*key, system.fishery.full_length(life), system.stock.ages.plus_group),
            lambda: self.assuming(self._assumed_life(draws, system), draws, instances),
        )

    def assuming(self, life: LifeHistory, draws: Draws, instances: Instances) -> Strategy:
        """Return the strategy, with a life history of the caller's."""
        rules = [(each.rule.make(draws), each.limits.make(draws)) for each in self.rules]
        self._refuse_rivals(rules)
        rules.sort(key=lambda each: "catch or effort" not in sets_of(each[0]))
        return Strategy(
            estimator=self.estimator.make(draws) if self.estimator else None,
            rule=rules[0][0] if rules else None,
            limits=rules[0][1] if rules else Limits(),
            other_rules=tuple(rules[1:]),
            monitors=tuple(each.make(draws, instances) for each in self.monitors),
            management=self.management.make(draws),
            life_history=life,
        )

    def _refuse_rivals(self, rules: list[tuple[ControlRule, Limits]]) -> None:
        """Refuse two rules that set the same thing for the same fleet."""
        for (i, (first, own)), (j, (second, other)) in combinations(enumerate(rules), 2):
            shared, ours, theirs = (
                sets_of(first) & sets_of(second),
                own.fleet_names,
                other.fleet_names,
            )
            if ours and theirs and set(ours).isdisjoint(theirs):
                shared &= {"catch or effort"}  # a strategy has one total to build on
            if shared:
                names = f'"{self.rules[i].name}" and "{self.rules[j].name}"'
                cure = (
                    "Keep one."
                    if "catch or effort" in shared
                    else "Keep one, or give each other fleets."
                )
                place = self.rules[j].rule.place
                raise OptionError(place, f"{names} both set {listed(sorted(shared))}. {cure}")

    def _assumed_life(self, draws: Draws, system: TrueSystem) -> LifeHistory:
        """Return the system's life history with what is [assumed] put in, and then the [bias]."""
        life, factors = system.stock.life, self.bias.values(draws)
        for key, factor in factors.items():
            if not factor > 0:
                problem = f"is a multiplier, such as 1.2, and must be above 0, not {factor:g}."
                raise OptionError(join(self.bias.place, key), problem)
        stated = system.observed.life_history.lc if system.observed else None
        known = {"lc": stated or system.fishery.full_length(life) or None}
        if system.stock.ages.plus_group:
            # Methods that end the ages at max_age would miss the fish of the plus group.
            oldest = max(life.need("max_age"), lifespan_from_mortality(life.need("m")))
            known |= {"m": life.m, "max_age": oldest}
        known |= self.assumed.values(draws)
        assumed = within(self.assumed.place, lambda: life.changed(known))
        return within(self.bias.place, lambda: assumed.scaled(factors)) if factors else assumed
