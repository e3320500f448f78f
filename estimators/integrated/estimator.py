"""The `integrated` estimator."""

from typing import ClassVar

import attrs

import mse
from estimators.integrated.assessment import findings_of
from estimators.integrated.options import DATA_KINDS, IntegratedOptions
from estimators.integrated.result import IntegratedResult, result_of
from mse.utils.options import document_options

_ALWAYS = ("z", "f", "f_over_m", "spr", "depletion", "f_over_fref", "b_over_bref")
_WITH_CATCH = ("biomass", "catch_at_fref", "next_depletion")
_WITH_CATCH_AND_MSY = ("next_b_over_bref", "next_catch", "f_msy")


@document_options
@attrs.frozen(kw_only=True)
class Integrated(IntegratedOptions):
    """Fit one age-structured model to whichever of catch, effort, indices, lengths and ages exist.

    With lengths alone it does the job of LIME (Rudd & Thorson 2018), with catch and an index that
    of an age-structured production model, and with ages that of a catch-at-age model.

    Examples
    --------
    >>> from estimators import Integrated
    >>> "catch_at_fref" in Integrated().provides
    True
    >>> "catch_at_fref" in Integrated(fit_to=("lengths", "effort")).provides
    False
    """

    needs_whole_samples: ClassVar = True

    @property
    def needs(self) -> tuple[str, ...]:
        """Return the names of what it cannot do without, under its options."""
        return (*(self.fit_to or ()), "linf", "k", "m", "l50")

    @property
    def may_use(self) -> tuple[str, ...]:
        """Return the kinds of data that it reads if there are any."""
        return DATA_KINDS if self.fit_to is None else ()

    @property
    def provides(self) -> tuple[str, ...]:
        """Return the names of what its status holds, under its options."""
        if not self.fits("catch"):
            return _ALWAYS
        if self.reference == "msy":
            return (*_ALWAYS, *_WITH_CATCH, *_WITH_CATCH_AND_MSY)
        return (*_ALWAYS, *_WITH_CATCH)

    def estimate(self, data: mse.Data) -> mse.Status:
        """Return the status in the latest year, and with catches a forecast for the advice year.

        Parameters
        ----------
        data
            Lengths or ages, or catches with an index or effort, or any more of these. All may have
            gaps.

        Returns
        -------
        Status
            The estimates, with their standard errors and warnings.
        """
        return result_of(data, self, every_year=False).status()

    def fit(self, data: mse.Data) -> IntegratedResult:
        """Return the whole of one fit.

        Parameters
        ----------
        data
            As for `estimate`.

        Returns
        -------
        IntegratedResult
            Every year's estimates, and what the model predicts of the data.
        """
        return result_of(data, self, every_year=True)

    def assess(self, data: mse.Data) -> mse.Findings:
        """Return every year's status from one fit, with residuals and a retrospective analysis.

        Parameters
        ----------
        data
            As for `estimate`.

        Returns
        -------
        Findings
            The statuses, and the tables and figures of `mse assess`.
        """
        return findings_of(self, data)
