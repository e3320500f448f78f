"""The individual-based operating model (Harford & Babcock 2016)."""

from functools import partial
from typing import ClassVar

import attrs

import mse
from mse.biology.cohorts import cohorts_of
from mse.biology.equilibrium import Equilibrium
from mse.biology.fishery import Fishery
from mse.biology.regulations import SizeLimits
from mse.biology.stock import Stock
from mse.utils.errors import OptionError
from mse.utils.options import document_options
from mse.utils.random_streams import Streams
from operating_models.age_structured import AgeStructured
from operating_models.individual_based.in_areas import IndividualsInAreas
from operating_models.individual_based.population import IndividualPopulation
from operating_models.individual_based.recruits import BYTES_PER_FISH
from operating_models.landscape import Reef
from operating_models.population import SUPPORTED

MAX_BYTES = 4e9
FEWEST_RECRUITS = 100
MONTHS = 12
GROUPS = 21  # for the model of its mean; more move the reference points by under 0.1%


@document_options
@attrs.frozen(kw_only=True)
class IndividualBased:
    """Every fish has its own growth, fate and cell on a reef (Harford & Babcock 2016).

    Examples
    --------
    >>> import mse
    >>> from operating_models import IndividualBased
    >>> life = mse.LifeHistory(linf=80, k=0.2, m=0.3, l50=40)
    >>> stock = mse.Stock(life, mse.Recruitment(r0=5000, sigma_r=0))
    >>> population = IndividualBased().start(stock, mse.Fishery(), mse.Streams(1, 1), 0, 0.2)
    >>> year = population.advance(0.2, None)
    >>> year.caught > 0, year.caught.is_integer()
    (True, True)
    """

    counts_fish: ClassVar = True
    supports: ClassVar = SUPPORTED

    reef: Reef = mse.option(Reef(), "The reef on which recruits settle.")

    def expected(self) -> AgeStructured:
        """Return the model of this one's mean behaviour, with the same recruitment deviations.

        Returns
        -------
        AgeStructured
            A model with 21 growth-type groups, on the same reef.
        """
        return AgeStructured(groups=GROUPS, reef=self.reef)

    def check(self, stock: Stock) -> None:
        """Refuse a stock with too many fish to follow, or too few to stand for their mean.

        Parameters
        ----------
        stock
            The stock to simulate.

        Raises
        ------
        InputError
            If the model cannot simulate it.
        """
        r0 = stock.recruitment.r0
        cure = 'or set operating_model.use = "age-structured", which takes any number.'
        memory = self.memory(stock)
        if memory > MAX_BYTES:
            raise OptionError(
                "stock.r0",
                f"following {r0:,.0f} recruits a year fish by fish would need about "
                f"{memory / 1e9:,.0f} GB a worker, and the limit is "
                f"{MAX_BYTES / 1e9:.0f} GB. Lower r0, {cure}",
            )
        if r0 < FEWEST_RECRUITS:
            raise OptionError(
                "stock.r0",
                f"an r0 of {r0:g} is too few: this model needs at least {FEWEST_RECRUITS} whole "
                f"fish a year. Raise it, {cure}",
            )

    def memory(self, stock: Stock) -> float:
        """Return the memory that a history and one projection from it need.

        Parameters
        ----------
        stock
            The stock to simulate.

        Returns
        -------
        float
            Bytes.
        """
        years = stock.years_in_stock
        if stock.ages.plus_group:
            years = max(years, cohorts_of(stock, Fishery(), steps=1, groups=1).lifetime)
        populations = 2  # the history and the projection
        return populations * BYTES_PER_FISH * stock.recruitment.r0 * years

    def start(
        self, stock: Stock, fishery: Fishery, streams: Streams, year: int, initial_f: float
    ) -> IndividualPopulation:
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
        tables = partial(cohorts_of, stock, fishery, MONTHS, GROUPS)
        population_class = IndividualsInAreas if stock.space else IndividualPopulation
        return population_class(stock, tables, self.reef, streams, year).fill(initial_f)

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
        return self.expected().equilibrium(stock, fishery, min_length)
