"""The age-structured operating model (Hordyk et al. 2015)."""

from functools import partial
from typing import ClassVar, Literal

import attrs

import mse
from mse.biology.cohorts import Cohorts, cohorts_of
from mse.biology.equilibrium import Equilibrium, equilibrium_of
from mse.biology.fishery import Fishery
from mse.biology.regulations import SizeLimits
from mse.biology.stock import Stock
from mse.utils.options import document_options
from mse.utils.random_streams import Streams
from operating_models.age_structured.population import AgeStructuredPopulation
from operating_models.landscape import Reef
from operating_models.population import SUPPORTED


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

    supports: ClassVar = SUPPORTED

    step: Literal["month", "year"] = mse.option(
        "month",
        "Time step. Years are quicker, but ignore the months of seasons and recruits, and bias "
        "length methods.",
    )
    groups: int = mse.option(
        1,
        "Growth-type groups. With several, a size limit thins the fast growers first.",
        at_least=1,
        at_most=101,
    )
    reef: Reef = mse.option(Reef(), "The reef that a stratified survey samples.")

    def cohorts(self, stock: Stock, fishery: Fishery, growth: float = 1.0) -> Cohorts:
        """Return the model's tables by age and growth-type group.

        Parameters
        ----------
        stock
            The true life history and recruitment.
        fishery
            The fleets.
        growth
            A multiplier on every length.

        Returns
        -------
        Cohorts
            The tables, whose steps and groups a fit to data follows.
        """
        steps_per_year = 12 if self.step == "month" else 1
        return cohorts_of(stock, fishery, steps_per_year, self.groups, growth)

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
            key = "operating_model.step"
            problem = (
                f"fish stay in this stock for {stock.years_in_stock:.2g} "
                'years, too short for yearly steps. Use "month".'
            )
            raise mse.InputError(f"{key}: {problem}", key=key, problem=problem)

    def start(
        self, stock: Stock, fishery: Fishery, streams: Streams, year: int, initial_f: float
    ) -> AgeStructuredPopulation:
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
        tables = partial(self.cohorts, stock, fishery)
        return AgeStructuredPopulation(stock, tables, self.reef, streams, year).fill(initial_f)

    def equilibrium(self, stock: Stock, fishery: Fishery, min_length: SizeLimits) -> Equilibrium:
        """Return the true long-run curves under a size limit.

        Parameters
        ----------
        stock
            The true life history and recruitment.
        fishery
            The gear, the season and the size limit from before management.
        min_length
            The size limit in force, or None, or each fleet's regulations.

        Returns
        -------
        Equilibrium
            SPR, biomass and catch against F.
        """
        return equilibrium_of(self.cohorts(stock, fishery), stock.recruitment, min_length)
