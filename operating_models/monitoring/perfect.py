"""Perfect information: the benchmark for every other kind of monitoring."""

from collections.abc import Sequence
from typing import ClassVar, Literal

import attrs
import numpy as np

import mse
from mse.core.operating_model import Observation, Truth
from mse.utils.errors import OptionError
from mse.utils.options import document_options

DEFAULT_LEVELS = {"msy": 1.0, "spr": 0.4, "depletion": 0.5, "m": 1.0}


@document_options
@attrs.frozen(kw_only=True)
class PerfectInformation:
    """The true status and the true exploitable biomass, so that a rule needs no estimator.

    Examples
    --------
    >>> import numpy as np
    >>> import mse
    >>> from operating_models import AgeStructured, PerfectInformation
    >>> life = mse.LifeHistory(linf=80, k=0.2, m=0.3, l50=40)
    >>> stock = mse.Stock(life, mse.Recruitment(r0=5000, sigma_r=0))
    >>> model, fishery = AgeStructured(), mse.Fishery()
    >>> population = model.start(stock, fishery, mse.Streams(1, 1), year=1, initial_f=0.15)
    >>> truth = mse.Truth(
    ...     year=1, f=0.15, effort=1.0, outcome=population.advance(0.15, None), m=0.3,
    ...     population=population, stock=stock, equilibrium=model.equilibrium(stock, fishery, None),
    ... )
    >>> seen = PerfectInformation(reference="m").observe(truth, [], np.random.default_rng(1))
    >>> seen.true_status.f_over_fref
    0.5
    """

    declarations_are_complete: ClassVar = True
    # So a study replaces the status's forecast by that of the advice year. It is not inherited.
    status_is_exact: ClassVar = True
    provides: ClassVar = ("true_status", "index", "areas")

    reference: Literal["msy", "spr", "depletion", "m"] = mse.option(
        "msy", "The reference F: Fmsy, the F that gives an SPR or a depletion, or a multiple of M."
    )
    level: float | None = mse.option(
        None, "That SPR (0.4 unless given), depletion (0.5) or multiple of M (1).", above=0
    )

    def __attrs_post_init__(self) -> None:
        if self.level is None:
            return
        if self.reference == "msy" and self.level != 1:
            cure = 'Leave it out, or set reference to "spr", "depletion" or "m".'
            raise OptionError("level", f'has no meaning when reference is "msy". {cure}')
        if self.reference in ("spr", "depletion") and self.level >= 1:
            problem = f"must be below 1, not {self.level:g}: it is a share of the unfished level."
            raise OptionError("level", problem)

    def observe(
        self, truth: Truth, past: Sequence[Observation], rng: np.random.Generator
    ) -> Observation:
        """Return the true status and biomass.

        Parameters
        ----------
        truth
            The true stock in the year.
        past, rng
            Not used.

        Returns
        -------
        Observation
            The true status, and exploitable biomass as the index.
        """
        reference = mse.Reference(self.reference, self.level or DEFAULT_LEVELS[self.reference])
        status = truth.status(reference)
        # With no uncertainty, overfishing either is or is not happening.
        risk = {"p_overfishing": float((status.f_over_fref or 0) > 1)}
        by_area = None
        if truth.outcome.areas:
            by_area = {
                name: Observation(index=density, index_cv=0.0)
                for name, density in truth.outcome.areas.densities.items()
            }
        return Observation(
            index=truth.outcome.biomass,
            index_cv=0.0,
            true_index=truth.outcome.biomass,
            true_status=attrs.evolve(status, parameters={**status.parameters, **risk}),
            records={"survey_cells": 0.0},
            areas=by_area,
        )
