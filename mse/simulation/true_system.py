"""The true stock and fishery of one replicate, and the fishing in its history."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from typing import Any

import attrs
import numpy as np
import scipy

from mse.biology.cohorts import length_mean_and_sd
from mse.biology.equilibrium import Equilibrium
from mse.biology.fishery import Fishery, Fleet
from mse.biology.regulations import FishingPlan, FleetRegulations
from mse.biology.stock import Stock
from mse.core.data import Data
from mse.core.operating_model import OperatingModel, Population, Year
from mse.simulation.allocation import refuse_empty_slot
from mse.simulation.history import History
from mse.simulation.model_support import is_plain, refuse_unsupported, require, supported
from mse.utils.arrays import Floats
from mse.utils.errors import OptionError
from mse.utils.parsing import within
from mse.utils.random_streams import Streams

SMALL_BYTES = 1e8


@attrs.frozen(eq=False)
class HistoricalF:
    """The F that sets the initial age structure, and the F of each year of the history."""

    initial_f: float
    f: Floats
    warning: str = ""


@attrs.frozen(eq=False, slots=False, kw_only=True)
class TrueSystem:
    """All that no strategy can change. Depletion is of spawning biomass if `by_spawning`.

    With `observed`, the history takes those catches, and the stock's size must already fit them.
    With `fitted_f` too, by year and fleet, the history has that F. `sources` describe the data.
    With `assessed`, the history has those plans instead, which an assessment gives.
    With `dynamic_b0`, results measure depletion against the same replicate with no fishing.
    """

    model: OperatingModel
    stock: Stock
    fishery: Fishery
    history: History
    by_spawning: bool = False
    dynamic_b0: bool = False
    first_managed_year: int = 1
    observed: Data | None = None
    fitted_f: Floats | None = None
    assessed: tuple[FishingPlan, ...] = ()
    sources: Mapping[str, Any] = attrs.Factory(dict)

    def __attrs_post_init__(self) -> None:
        refuse_unsupported(self.model, self.stock, self.fishery)
        if self.assessed:
            require(self.model, "assessed", "fishery.history.numbers")
        for fleet in self.fishery.each:
            within(f"fleets.{fleet.name}" if fleet.name else "fishery", partial(self._check, fleet))
        initial_f, f = self.history.fishing(self.m)
        highest = max(initial_f, f.max() if self.history.depletion is None else 0)
        if highest > self._most_f:
            problem = f"reaches F = {highest:.3g}, above fishery.max_f ({self._most_f:g})."
            raise OptionError("fishery.history", f"{problem} Lower it, or raise max_f.")
        if check := getattr(self.model, "check", None):
            try:
                check(self.stock)
            except OptionError as error:
                if self.observed is None or self.assessed or error.option != "stock.r0":
                    raise
                units = "r0 follows from the catches, by data.catch_unit and stock.weight_a"
                raise OptionError("data", f"{error.problem} Here {units}: check both.") from None

    def _check(self, fleet: Fleet) -> None:
        life, gear = self.stock.life, None if fleet.selects_by_age else fleet.selectivity
        mean, sd = length_mean_and_sd(life, np.array([life.need("max_age")]))
        longest = float(mean[0] + 2 * sd[0])
        lengths = {"min_length": fleet.min_length}
        if gear is not None:
            lengths |= {"selectivity.lc": gear.lc, "selectivity.sl50": gear.sl50}
        for key, length in lengths.items():
            if length is not None and length >= longest:
                raise OptionError(
                    key,
                    f"is {length:g}, so the gear can select almost no fish. It must be below "
                    f"{longest:.4g}, for linf {life.linf:g}. Are both in the same unit?",
                )
        if gear is not None and gear.at_linf < 1 and gear.full_length >= life.need("linf"):
            problem = f"a dome needs lc or sl95 below linf ({life.linf:g})."
            raise OptionError("selectivity.at_linf", problem)
        if fleet.max_length is not None:
            refuse_empty_slot(FleetRegulations(fleet.min_length, fleet.max_length), fleet, life)
        if fleet.at_age:
            within("at_age", partial(self.stock.refuse_gaps, fleet.at_age))

    @cached_property
    def has_fleets(self) -> bool:
        """Say whether the model's populations take a plan for each fleet."""
        return "fleets" in supported(self.model)

    @cached_property
    def is_plain(self) -> bool:
        """Say whether there is one fleet, with no regulation but a minimum size and a season."""
        return is_plain(self.fishery)

    @cached_property
    def first_year(self) -> int:
        """Return the first year of the history."""
        return self.first_managed_year - self.history.years

    @cached_property
    def m(self) -> float:
        """Return the natural mortality of fully selected fish."""
        life, first = self.stock.life, self.stock.recruitment.recruitment_age
        ages = np.arange(first, first + self.stock.years_in_stock)
        if (given := self.stock.ages.given("m", ages)) is None:
            return life.constant_m(self.fishery.full_length(life))
        selected = life.length_at(ages + 0.5) >= self.fishery.full_length(life)
        m = given[selected | (ages == ages[-1]), 0]
        return float(np.average(m, weights=np.exp(m / 2 - np.cumsum(m))))

    @cached_property
    def baseline(self) -> Equilibrium:
        """Return the long-run curves under the size limit from before management."""
        return self.model.equilibrium(self.stock, self.fishery, self.fishery.min_length)

    @cached_property
    def expected_model(self) -> OperatingModel:
        """Return the quickest model that behaves, on average, as the true one does."""
        expected = getattr(self.model, "expected", None)
        return expected() if expected else self.model

    @cached_property
    def model_for_checks(self) -> OperatingModel:
        """Return the true model if it is small, so that no other has to be compiled."""
        memory = getattr(self.model, "memory", None)
        return self.model if memory and memory(self.stock) < SMALL_BYTES else self.expected_model

    @cached_property
    def unfished_level(self) -> float:
        """Return the biomass that depletion is a share of."""
        return float(self.baseline.spawning_biomass[0]) if self.by_spawning else self.baseline.b0

    def depletion(self, year: Year) -> float:
        """Return the depletion at the start of a year."""
        return (year.spawning_biomass if self.by_spawning else year.biomass) / self.unfished_level

    def start_history(self, stock: Stock, streams: Streams, initial_f: float) -> Population:
        """Start the quick model. Areas that are never closed make no difference to it."""
        if stock.space and not stock.space.has_past_closure:
            stock = attrs.evolve(stock, space=None)
        return self.expected_model.start(stock, self.fishery, streams, self.first_year, initial_f)

    def unfished(self, streams: Streams, last_year: int) -> Floats:
        """Return the biomass that depletion is of, in each year of a replicate with no fishing."""
        population = self.start_history(self.stock, streams, 0.0)
        years = (
            population.advance(0.0, self.fishery.min_length)
            for _ in range(self.first_year, last_year + 1)
        )
        return np.array([e.spawning_biomass if self.by_spawning else e.biomass for e in years])

    def assessed_spawning(self) -> Floats:
        """Return the spawning biomass in each year of an assessment's history, as it is lived."""
        population: Any = self.start_history(self.stock, Streams(0, 0), 0.0)
        return np.array([population.fish(each).spawning_biomass for each in self.assessed])

    def historical_f(self, streams: Streams) -> HistoricalF:
        """Return the history's F, scaled to reach its depletion under this recruitment."""
        if self.assessed:
            return HistoricalF(0.0, np.array([sum(each.f) for each in self.assessed]))
        if self.fitted_f is not None:
            return HistoricalF(self.history.initial_f or 0.0, self.fitted_f.sum(axis=1))
        if self.observed is not None:
            return self._f_for_catches(self.observed.catch, streams)
        target = self.history.depletion
        if target is None:
            return HistoricalF(*self.history.fishing(self.m))

        depletion = self._depletion_by_scale(self.stock, streams)

        def excess(scale: float) -> float:
            return depletion(scale) - target

        scale, most, missed = 0.0, self._largest_scale, "even with no fishing"
        if excess(scale) >= 0:
            scale, missed = most, "even at fishery.max_f"
            if excess(most) <= 0:
                scale, missed = scipy.optimize.brentq(excess, 0, most, xtol=1e-9, rtol=1e-4), ""
        warning = missed and f"the history missed fishery.history.depletion, {missed}"
        return HistoricalF(*self.history.fishing(self.m, scale), warning)

    def _f_for_catches(self, catches: Floats, streams: Streams) -> HistoricalF:
        initial_f, limit, path = self.history.initial_f or 0.0, self.fishery.min_length, []
        population = self.start_history(self.stock, streams, initial_f)
        for catch in catches.tolist():
            path.append(population.f_for_catch(catch, limit))
            population.advance(path[-1], limit)
        return HistoricalF(initial_f, np.array(path))

    def check_depletion(self) -> None:
        """Refuse a depletion that is out of reach under average recruitment."""
        target = self.history.depletion
        if target is None or self.observed is not None:
            return
        steady = attrs.evolve(self.stock.recruitment, sigma_r=0, failure_probability=0)
        stock = attrs.evolve(self.stock, recruitment=steady)
        highest, lowest = map(
            self._depletion_by_scale(stock, Streams(0, 0)), (0, self._largest_scale)
        )
        if not lowest * 0.99 <= target <= highest * 1.01:
            raise OptionError(
                "fishery.history.depletion",
                f"{target:g} cannot be reached: this history can end between {lowest:.2g} and "
                f"{highest:.2g}. Change it, the years, the gear, initial_f or fishery.max_f.",
            )

    @property
    def _most_f(self) -> float:
        return self.history.max_f or self.fishery.max_f

    @property
    def _largest_scale(self) -> float:
        peak = float(self.history.fishing(self.m)[1].max())
        return self._most_f / peak if peak else 0.0

    def _depletion_by_scale(self, stock: Stock, streams: Streams) -> Callable[[float], float]:
        """Return depletion at the end of the history, as a function of the multiple of its F."""
        start, limit = partial(self.start_history, stock, streams), self.fishery.min_length
        after = getattr(start(0.0), "after", None) if self.has_fleets else None

        @cache
        def depletion(scale: float) -> float:
            initial_f, path = self.history.fishing(self.m, scale)
            if after:
                return self.depletion(after(initial_f, path))
            population = start(initial_f)
            for f in path.tolist():
                population.advance(f, limit)
            return self.depletion(population.advance(0.0, limit))

        return depletion
