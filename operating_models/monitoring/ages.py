"""Age samples from the catch or from a survey."""

from collections.abc import Sequence
from functools import lru_cache
from typing import ClassVar, Literal

import attrs
import numpy as np
import scipy

import mse
from mse.core.operating_model import Observation, Truth
from mse.utils.arrays import Floats
from mse.utils.errors import InputError, OptionError
from mse.utils.options import document_options
from operating_models.monitoring.schedule import FishSample


@document_options
@attrs.frozen(kw_only=True)
class Ages(FishSample):
    """The ages of a random sample of the year's landed fish, or of those that a survey sees.

    Examples
    --------
    >>> import numpy as np
    >>> import mse
    >>> from operating_models import Ages, AgeStructured
    >>> life = mse.LifeHistory(linf=80, k=0.2, m=0.3, l50=40)
    >>> stock = mse.Stock(life, mse.Recruitment(r0=5000, sigma_r=0))
    >>> model, fishery = AgeStructured(), mse.Fishery()
    >>> population = model.start(stock, fishery, mse.Streams(1, 1), year=1, initial_f=0.15)
    >>> truth = mse.Truth(
    ...     year=1, f=0.15, effort=1.0, outcome=population.advance(0.15, None), m=0.3,
    ...     population=population, stock=stock, equilibrium=model.equilibrium(stock, fishery, None),
    ... )
    >>> Ages(size=200).observe(truth, [], np.random.default_rng(1)).ages.fish
    200.0
    """

    declarations_are_complete: ClassVar = True
    provides: ClassVar = ("ages",)

    size: int = mse.option(200, "Fish aged in a sample.", at_least=1, at_most=1e9)
    of: Literal["catch", "survey"] = mse.option(
        "catch", "The landed fish, or the exploitable fish at the start of the year."
    )
    ageing_cv: float = mse.option(
        0.0, "A reading's standard deviation, over the true age.", at_least=0, at_most=1
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.fleet is not None and self.of == "survey":
            raise OptionError("fleet", 'is for the catch. Leave it out, or set of = "catch".')

    def observe(
        self, truth: Truth, past: Sequence[Observation], rng: np.random.Generator
    ) -> Observation:
        """Return the year's sample.

        Parameters
        ----------
        truth
            The true stock in the year.
        past
            Not used.
        rng
            The source of the sampling and ageing errors.

        Returns
        -------
        Observation
            Its `ages` are None if no sample is due, or there were no fish to sample.
        """
        method = "catch_at_age" if self.of == "catch" else "exploitable_at_age"
        numbers_at_age = getattr(truth.population, method, None)
        if numbers_at_age is None:
            problem = (
                f'"ages" needs an operating model whose population has {method}(). Set '
                'operating_model.use to "age-structured" or "individual-based".'
            )
            raise InputError(f"monitoring: {problem}", key="monitoring", problem=problem)
        if not self.samples_in(truth.year):
            return Observation(records=self._cost(0))

        fish = numbers_at_age(*self._fleet_argument(truth))
        has_plus_group = truth.stock.ages.plus_group
        if not fish.sum() > 0:
            return Observation(records=self._cost(0))
        if self.ageing_cv:
            fish = fish @ _readings(len(fish), self.ageing_cv, has_plus_group)
        sample = mse.AgeSample(
            year=truth.year,
            ages=np.arange(len(fish)),
            counts=self._draw(fish / fish.sum(), rng),
            effective_size=self.effective_size,
            from_catch=self.of == "catch",
            open_above=has_plus_group,
        )
        return Observation(ages=sample, records=self._cost(self.size))


@lru_cache(maxsize=16)
def _readings(ages: int, cv: float, has_plus_group: bool) -> Floats:
    """Return the chance that each true age is read as each age.

    With no plus group, a reading may pass the oldest age by about four standard deviations.
    """
    true_ages = np.arange(ages)[:, None]
    oldest_reading = ages - 1 if has_plus_group else round(ages * (1 + 4 * cv))
    edges = np.arange(oldest_reading) + 0.5
    sd = np.maximum(cv * true_ages, 1e-9)  # age 0 is read without error
    below_edge = scipy.special.ndtr((edges - true_ages) / sd)
    return np.asarray(np.diff(below_edge, prepend=0, append=1))
