"""A buffer below the overfishing level that widens with the assessment's uncertainty."""

import math
from statistics import NormalDist

import attrs

import mse
from control_rules._helpers.shapes import Shape, response_curve
from control_rules.target_f import NEEDS, Sets, share_of_reference
from mse.utils.options import document_options


@document_options
@attrs.frozen(kw_only=True)
class PStar:
    """Advise the catch that has a chance of P* of exceeding the true catch at F_ref.

    That catch is taken as lognormal, with the estimate as its median (Ralston et al. 2011).

    Examples
    --------
    >>> import mse
    >>> from control_rules import PStar
    >>> status = mse.Status(parameters={"catch_at_fref": 200.0}, se={"catch_at_fref": 100.0})
    >>> round(PStar(p_star=0.4).advise(mse.Data(years=[2023]), status).catch)
    176
    """

    p_star: float = mse.option(0.4, "Accepted chance of overfishing.", above=0, at_most=0.5)
    min_sigma: float = mse.option(
        0.36, "Least σ, on the log scale. It also serves if the status has no error.", at_least=0
    )
    sets: Sets = mse.option("catch", 'What is advised. The length methods can set only "effort".')

    @property
    def needs(self) -> tuple[str, ...]:
        """Return the names of what the rule uses, under its options."""
        return NEEDS[self.sets]

    def advise(self, data: mse.Data, status: mse.Status) -> mse.Advice:
        """Return the catch or effort at F_ref, less the buffer.

        Parameters
        ----------
        data
            Effort and past statuses, to set effort.
        status
            The parameter "catch_at_fref", or `f_over_fref` to set effort, and its standard error.

        Returns
        -------
        Advice
            The catch or the effort, as `sets` says, and its derivation.
        """
        name = self.needs[0]
        estimate, se = status.values()[name], status.se.get(name, math.nan)
        steps, sigma = {"P*": self.p_star}, 0.0
        if estimate > 0 and math.isfinite(se):
            sigma = steps["σ of the assessment"] = se / estimate
        share = self._share(sigma)
        steps |= {"least σ": self.min_sigma, f"share of the {self.sets} at F_ref": share}
        return share_of_reference(share, self.sets, data, status, steps)

    def shape(self) -> Shape:
        """Return the buffered share against σ, for the report to draw.

        Returns
        -------
        tuple
            The x label, the y label, x and y.
        """
        labels = "σ of the assessment", f"Share of the {self.sets} at F_ref"
        return response_curve(*labels, self._share, 0, max(1.5, 2 * self.min_sigma))

    def _share(self, sigma: float) -> float:
        return math.exp(NormalDist().inv_cdf(self.p_star) * max(sigma, self.min_sigma))
