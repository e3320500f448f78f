"""ICES's rule for a stock that is assessed with a state-space production model."""

import math
from statistics import NormalDist
from typing import ClassVar

import attrs

import mse
from control_rules._helpers.shapes import Shape, response_curve
from mse.utils.errors import OptionError
from mse.utils.options import document_options


@document_options
@attrs.frozen(kw_only=True)
class IcesSpict:
    """Advise the 35th percentile of the catch predicted at Fmsy, or at less below a trigger.

    F falls in proportion to biomass below half of Bmsy (Mildenberger et al. 2022).

    Examples
    --------
    >>> import mse
    >>> from control_rules import IcesSpict
    >>> known = {"catch_at_fref": 200.0, "next_b_over_bref": 0.8, "f_msy": 0.2, "next_catch": 100.0}
    >>> status = mse.Status(parameters=known, se={"next_catch": 30.0})
    >>> round(IcesSpict().advise(mse.Data(years=[2023]), status).catch)
    178
    """

    needs: ClassVar = ("catch_at_fref", "next_b_over_bref", "next_catch", "f_msy")

    fractile: float = mse.option(
        0.35, "The share of predicted catches below the advice.", above=0, at_most=0.5
    )
    trigger: float = mse.option(0.5, "B/Bmsy below which F is cut.", above=0, at_most=5)
    limit: float = mse.option(0.0, "B/Bmsy below which there is no fishing.", at_least=0)

    def __attrs_post_init__(self) -> None:
        if self.limit > self.trigger:
            problem = f"must be at most trigger, {self.trigger:g}, not {self.limit:g}."
            raise OptionError("limit", problem)

    def advise(self, data: mse.Data, status: mse.Status) -> mse.Advice:
        """Return the catch for the year after the status's.

        Parameters
        ----------
        data
            Not used.
        status
            The forecasts of `state-space`, and the standard error of "next_catch".

        Returns
        -------
        Advice
            The catch, and its derivation.
        """
        at_fmsy, level, unchanged, f_msy = (status.parameters[name] for name in self.needs)
        share = self._share(level)
        # Less fishing leaves more fish through the year, by half of the F that is spared.
        median = share * at_fmsy * math.exp((1 - share) * f_msy / 2)
        se = status.se.get("next_catch", math.nan)
        sigma = se / unchanged if unchanged > 0 and math.isfinite(se) else 0.0
        buffer = math.exp(NormalDist().inv_cdf(self.fractile) * sigma)
        steps = {
            "B/Bmsy at the start of next year": level,
            "share of Fmsy": share,
            "catch at Fmsy": at_fmsy,
            "median catch at that share": median,
            "σ of the predicted catch": sigma,
            "fractile over the median": buffer,
        }
        return mse.Advice(catch=median * buffer, steps=steps)

    def shape(self) -> Shape:
        """Return the share of Fmsy against biomass, for the report to draw.

        Returns
        -------
        tuple
            The x label, the y label, x and y.
        """
        return response_curve("B / Bmsy", "Share of Fmsy", self._share, 0, max(2, 2 * self.trigger))

    def _share(self, level: float) -> float:
        return min(level / self.trigger, 1.0) if level >= self.limit else 0.0
