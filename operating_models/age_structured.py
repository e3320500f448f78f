"""The age-structured operating model (Hordyk et al. 2015)."""

import math
from typing import Literal

import attrs
import numpy as np

import mse
from mse.biology.cohorts import Cohorts, cohorts_of
from mse.biology.equilibrium import Equilibrium, equilibrium_of
from mse.biology.fishery import Fishery
from mse.biology.stock import Stock
from mse.core.operating_model import Year
from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel
from mse.utils.options import document_options
from mse.utils.random_streams import Streams
from operating_models.landscape import Reef
from operating_models.population import ReefPopulation, by_length


@document_options
@attrs.frozen(kw_only=True)
class AgeStructured:
    """Numbers at age, with Baranov catches and variable length at age (Hordyk et al. 2015).

    Examples
    --------
    >>> import mse
    >>> from operating_models import AgeStructured
    >>> life = mse.LifeHistory(linf=80, k=0.2, m=0.3, l50=40)
    >>> stock = mse.Stock(life, mse.Recruitment(r0=5000, sigma_r=0))
    >>> model, fishery = AgeStructured(), mse.Fishery()
    >>> curves = model.equilibrium(stock, fishery, min_length=None)
    >>> population = model.start(stock, fishery, mse.Streams(1, 1), year=0, initial_f=curves.f_msy)
    >>> round(population.advance(curves.f_msy, None).catch / curves.msy, 2)
    1.0
    """

    step: Literal["month", "year"] = mse.option(
        "month", "Time step. Years are quicker, but ignore the season and bias length methods."
    )
    groups: int = mse.option(
        1,
        "Growth-type groups. With several, a size limit thins the fast growers first.",
        at_least=1,
        at_most=101,
    )
    reef: Reef = mse.option(Reef(), "The reef that a stratified survey samples.")

    def _cohorts(self, stock: Stock, fishery: Fishery) -> Cohorts:
        return cohorts_of(stock, fishery, 12 if self.step == "month" else 1, self.groups)

    def check(self, stock: Stock) -> None:
        """Refuse yearly steps for a stock that is too short-lived to have two age classes.

        Parameters
        ----------
        stock
            The stock to simulate.

        Raises
        ------
        InputError
            If the model cannot simulate it.
        """
        if self.step == "year" and round(stock.years_in_stock) < 2:
            raise mse.InputError(
                f"operating_model.step: fish stay in this stock for {stock.years_in_stock:.2g} "
                'years, too short for yearly steps. Use "month".'
            )

    def start(
        self, stock: Stock, fishery: Fishery, streams: Streams, year: int, initial_f: float
    ) -> "AgeStructuredPopulation":
        """Return the fish at the start of `year`, after a lifetime of `initial_f`.

        Parameters
        ----------
        stock
            The true life history and recruitment.
        fishery
            The gear, the season and the size limit from before management.
        streams
            The replicate's random numbers.
        year
            The first year to simulate.
        initial_f
            Fishing mortality per year before that.

        Returns
        -------
        Population
            One replicate's fish.
        """
        self.check(stock)
        cohorts = self._cohorts(stock, fishery)
        return AgeStructuredPopulation(stock, cohorts, self.reef, streams, year).fill(initial_f)

    def equilibrium(self, stock: Stock, fishery: Fishery, min_length: float | None) -> Equilibrium:
        """Return the true long-run curves under a size limit.

        Parameters
        ----------
        stock
            The true life history and recruitment.
        fishery
            The gear, the season and the size limit from before management.
        min_length
            The size limit in force, or None.

        Returns
        -------
        Equilibrium
            SPR, biomass and catch against F.
        """
        return equilibrium_of(self._cohorts(stock, fishery), stock.recruitment, min_length)


class AgeStructuredPopulation(ReefPopulation):
    """Numbers by age step and growth-type group. Arrays are replaced, never changed in place."""

    def __init__(
        self, stock: Stock, cohorts: Cohorts, reef: Reef, streams: Streams, year: int
    ) -> None:
        super().__init__(stock, cohorts, reef, streams, year)
        self._numbers = self._census = self._exposure = np.zeros_like(cohorts.m)
        self._new_recruits = np.zeros(self.pulses)
        self._min_length = self.fishery.min_length
        per_fish = (cohorts.exploitable, cohorts.spawning, np.ones_like(cohorts.m))
        self._per_fish = np.array(per_fish).reshape(3, -1)

    def _spawning_biomass(self) -> float:
        return float(np.vdot(self._numbers, self.cohorts.spawning))

    def _recruit(self, recruits: Floats) -> None:
        self._new_recruits = recruits

    def _project_year(self, f: float, min_length: float | None) -> Floats:
        tables, fishing = self.cohorts, self.cohorts.fishing(min_length)
        self._census, self._min_length = self._numbers, min_length
        self._numbers, self._exposure, totals = _project_numbers(
            self._numbers,
            self._new_recruits,
            tables.group_shares,
            f * tables.step_shares,
            tables.m,
            fishing.killed,
            fishing.kept,
            fishing.kept_weight,
        )
        return totals

    def _project_and_record(self, f: float, min_length: float | None) -> Year:
        catch, caught, discarded, died, recruits = self._project_year(f, min_length).tolist()
        if self.stock.recruitment.recruitment_age > 0:
            self._census = self._census.copy()
            self._census[0] = self._new_recruits[0] * self.cohorts.group_shares
        biomass, spawning, numbers = (self._per_fish @ self._census.ravel()).tolist()
        return Year(
            biomass=biomass,
            spawning_biomass=spawning,
            catch=catch,
            numbers=numbers,
            recruits=recruits,
            caught=caught,
            discarded=discarded,
            died=died,
        )

    def _solve_f(self, catch: float, min_length: float | None) -> float:
        tables, fishing = self.cohorts, self.cohorts.fishing(min_length)
        return _f_for_catch(
            catch,
            self.fishery.max_f,
            self._numbers,
            self._new_recruits,
            tables.group_shares,
            tables.step_shares,
            tables.m,
            fishing.killed,
            fishing.kept_weight,
        )

    def catch_at_length(self) -> Floats:
        """Return the numbers landed in the last year simulated."""
        kept = by_length(self.stock.life, self.fishery, self._min_length).kept
        return self.cohorts.at_length(self._exposure, mid_step=True) * kept

    def exploitable_at_length(self) -> Floats:
        """Return the exploitable numbers at the start of the last year simulated."""
        return self.cohorts.at_length(self._census, mid_step=False) * self.baseline.kept

    def sight(
        self, cells: Ints, chance: float, rng: np.random.Generator
    ) -> tuple[Ints, Ints, Floats]:
        """Draw Poisson counts, with the fish spread over the cells as recruits settle."""
        at_length = self.exploitable_at_length()
        total = at_length.sum()
        expected = chance * total * self.landscape().settlement[cells]
        if expected.sum() > len(cells) * len(at_length):
            # A vast stock: a count for each cell and length is smaller than a row for each fish.
            counts = rng.poisson(np.outer(expected, at_length / total))
            positions, classes = np.nonzero(counts)
            return positions, classes, counts[positions, classes].astype(np.float64)
        positions = np.repeat(np.arange(len(cells)), rng.poisson(expected))
        cumulative = np.cumsum(at_length)
        classes = np.searchsorted(cumulative, cumulative[-1] * rng.random(len(positions)))
        return positions, classes, np.ones(len(positions))


@kernel
def _project_numbers(
    numbers: Floats,
    recruits: Floats,
    group_shares: Floats,
    step_f: Floats,
    m: Floats,
    killed: Floats,
    kept: Floats,
    kept_weight: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return next year's numbers, F × mean numbers at each age, and the year's totals."""
    ages, groups = numbers.shape
    steps = len(step_f)
    survivors, exposure = np.zeros((ages, groups)), np.zeros((ages, groups))
    catch = caught = discarded = died = 0.0
    # A dozen cohorts pass through each age, mostly under one F, so its rates are cached.
    cached_f = np.full((ages, groups), -1.0)
    death_share, exposure_share = np.empty_like(m), np.empty_like(m)
    # A cohort's age step in January; those under one are this year's recruits.
    for start in range(1 - len(recruits), ages):
        for group in range(groups):
            alive = numbers[start, group] if start > 0 else recruits[-start] * group_shares[group]
            if alive == 0:
                continue
            for age in range(max(start, 0), min(start + steps, ages)):
                f = step_f[age - start]
                if cached_f[age, group] != f:
                    z = m[age, group] + f * killed[age, group]
                    cached_f[age, group], death_share[age, group] = f, 1 - math.exp(-z)
                    exposure_share[age, group] = f * death_share[age, group] / z  # Baranov
                dead, exposed = alive * death_share[age, group], alive * exposure_share[age, group]
                exposure[age, group] += exposed
                catch += exposed * kept_weight[age, group]
                caught += exposed * kept[age, group]
                discarded += exposed * (killed[age, group] - kept[age, group])
                died += dead - exposed * killed[age, group]
                alive -= dead
            if start + steps < ages:
                survivors[start + steps, group] = alive
            else:
                died += alive
    return survivors, exposure, np.array([catch, caught, discarded, died, recruits.sum()])


@kernel
def _f_for_catch(
    target: float,
    max_f: float,
    numbers: Floats,
    recruits: Floats,
    group_shares: Floats,
    step_shares: Floats,
    m: Floats,
    killed: Floats,
    kept_weight: Floats,
) -> float:
    """Solve by secants from below. Catch is concave in F, so they never overshoot."""
    last_f, last_catch, f = 0.0, 0.0, 1e-6
    for _ in range(100):
        step_f = f * step_shares
        year = _project_numbers(
            numbers, recruits, group_shares, step_f, m, killed, killed, kept_weight
        )
        catch = year[2][0]
        if abs(catch - target) <= 1e-9 * target:
            break
        if catch < target and (f == max_f or (f > last_f and catch <= last_catch)):
            return max_f
        slope = (catch - last_catch) / (f - last_f)
        last_f, last_catch, f = f, catch, min(max(f + (target - catch) / slope, f / 1e6), max_f)
        if f == last_f:
            break
    return f
