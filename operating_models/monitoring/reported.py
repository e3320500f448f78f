"""Catch and effort as the fishery reports them."""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

import mse
from mse.core.operating_model import Observation, Truth
from mse.utils.random_streams import lognormal_error


@attrs.frozen(kw_only=True)
class Reported:
    """Catch and effort, reported with bias and lognormal noise. Without it, both are exact."""

    provides: ClassVar = ("catch", "effort")

    catch_bias: float = mse.option(
        1.0, "Reported over true catch, on average. At 0.8 a fifth goes unreported.", above=0
    )
    catch_cv: float = mse.option(0.0, "CV of the reported catch.", at_least=0, at_most=5)
    effort_bias: float = mse.option(1.0, "Reported over true effort, on average.", above=0)
    effort_cv: float = mse.option(0.0, "CV of the reported effort.", at_least=0, at_most=5)
    first_year: int | None = mse.option(None, "Reports are exact before this year.")

    def observe(
        self, truth: Truth, past: Sequence[Observation], rng: np.random.Generator
    ) -> Observation:
        """Return the year's reported catch and effort."""
        if self.first_year is not None and truth.year < self.first_year:
            return Observation(catch=truth.outcome.catch, effort=truth.effort)
        return Observation(
            catch=truth.outcome.catch * self.catch_bias * lognormal_error(rng, self.catch_cv),
            effort=truth.effort * self.effort_bias * lognormal_error(rng, self.effort_cv),
            effort_scale=self.effort_bias,
        )
