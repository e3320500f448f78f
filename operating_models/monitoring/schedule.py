"""The years in which sampling takes place."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import attrs
import numpy as np

import mse
from mse.core.operating_model import Observation, Truth


@attrs.frozen(kw_only=True)
class Scheduled(ABC):
    """Monitoring that may start late, and may skip years."""

    every: int = mse.option(
        1, "Years from one sample to the next, counted from first_year or year 0.", at_least=1
    )
    first_year: int | None = mse.option(
        None,
        "Nothing is observed before it. Management starts in year 1, unless the scenario uses "
        "calendar years.",
    )

    def samples_in(self, year: int) -> bool:
        """Return whether a sample is taken in a year.

        Parameters
        ----------
        year
            The year.

        Returns
        -------
        bool
            False before `first_year`, and between samples.
        """
        if self.first_year is None:
            return year % self.every == 0
        return year >= self.first_year and (year - self.first_year) % self.every == 0

    @abstractmethod
    def observe(
        self, truth: Truth, past: Sequence[Observation], rng: np.random.Generator
    ) -> Observation:
        """Return this year's observation, which is empty in a year with no sample."""

    def check(self, truth: Truth) -> None:
        """Refuse options that cannot work on this stock, by taking one sample.

        Parameters
        ----------
        truth
            A year of the stock to be observed.

        Raises
        ------
        InputError
            If an option does not suit the stock.
        """
        attrs.evolve(self, first_year=truth.year).observe(truth, (), np.random.default_rng(0))
