"""An index of biomass with lognormal error."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

import mse
from mse.core.operating_model import Observation, Truth
from mse.core.survey_terms import SurveyTerms
from mse.utils.options import document_options
from mse.utils.random_streams import lognormal_error
from operating_models.monitoring.schedule import Scheduled


@document_options
@attrs.frozen(kw_only=True)
class LognormalIndex(Scheduled):
    """An index of exploitable biomass, such as catch per unit effort, with lognormal error.

    Examples
    --------
    A hyperstable index reads half its unfished level when a quarter of the stock is left:

    >>> from operating_models import LognormalIndex
    >>> LognormalIndex(catchability=0.01, hyperstability=0.5).index_of(biomass=250, b0=1000)
    5.0
    """

    declarations_are_complete: ClassVar = True

    cv: float = mse.option(0.2, "CV of the error, whose mean is one.", at_least=0, at_most=5)
    catchability: float = mse.option(1.0, "Index per unit of biomass, when unfished.", above=0)
    hyperstability: float = mse.option(
        1.0,
        "Exponent on depletion. 1 is proportional; under 1, the index hides a decline.",
        above=0,
        at_most=5,
    )
    fleet: str | None = mse.option(
        None,
        "A fleet whose catch rate it is, of the fish that it could keep before management. It "
        "follows that fleet's effort creep and any trend in catchability.",
    )

    covers: Literal["fished", "all"] = mse.option(
        "fished",
        "With [areas]: a catch rate is of the density where people fish. A survey covers all "
        "areas, and also gives each an index of its own.",
    )

    @property
    def provides(self) -> tuple[str, ...]:
        """Return the kinds of data that the index gives."""
        return ("index", "areas") if self.covers == "all" else ("index",)

    def survey_terms(self, life: mse.LifeHistory, fishery: mse.Fishery) -> SurveyTerms:
        """Return what the index's CV is of, for a study's answer.

        Parameters
        ----------
        life
            The true life history.
        fishery
            Not used.

        Returns
        -------
        SurveyTerms
            The CV of exploitable biomass, and how often it is observed.
        """
        return SurveyTerms(target_cv=self.cv, every=self.every, weight_exponent=life.weight_b)

    def index_of(self, biomass: Any, b0: float) -> Any:
        """Return what the index reads on average.

        Parameters
        ----------
        biomass
            Exploitable biomass: one value, or an array.
        b0
            Its unfished level.

        Returns
        -------
        float or numpy.ndarray
            The index without error.
        """
        return self.catchability * b0 * (biomass / b0) ** self.hyperstability

    def observe(
        self, truth: Truth, past: Sequence[Observation], rng: np.random.Generator
    ) -> Observation:
        """Return the index at the start of the year.

        Parameters
        ----------
        truth
            The true stock in the year.
        past
            Not used.
        rng
            The source of the sampling error.

        Returns
        -------
        Observation
            The index and its CV, which are NaN in a year with no sample.
        """
        fleet = None if self.fleet is None else truth.fleet(self.fleet)
        biomass = self._stock_followed(truth, fleet)
        true_index = self.catchability * biomass
        if not self.samples_in(truth.year):
            return Observation(index=math.nan, index_cv=math.nan, true_index=true_index)

        b0 = truth.equilibrium.b0
        creep = 1.0 if fleet is None else truth.fleet_catchabilities[fleet]
        index = self.index_of(biomass, b0) * creep * lognormal_error(rng, self.cv)
        by_area = None
        if truth.outcome.areas and self.covers == "all":
            by_area = {}
            for name, density in truth.outcome.areas.densities.items():
                area_index = self.index_of(density, b0) * lognormal_error(rng, self.cv)
                by_area[name] = Observation(index=area_index, index_cv=self.cv)
        return Observation(
            index=index, index_cv=self.cv, true_index=true_index, target_cv=self.cv, areas=by_area
        )

    def _stock_followed(self, truth: Truth, fleet: int | None) -> float:
        """Return the exploitable biomass, or one fleet's legal stock in the unit of its catch."""
        outcome = truth.outcome
        in_numbers = fleet is not None and truth.fishery.fleets[fleet].catch_in == "numbers"
        if outcome.areas and self.covers == "fished":
            if fleet is None:
                fleet_weights = np.asarray(truth.fishery.plan(1.0).f)
            else:
                fleet_weights = np.eye(outcome.areas.fleets)[fleet]
            return outcome.areas.where_fished(fleet_weights, in_numbers)
        if fleet is None:
            return outcome.biomass
        fleet_year = outcome.fleets[fleet]
        return fleet_year.numbers if in_numbers else fleet_year.biomass
