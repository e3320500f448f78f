"""Fishing that tapers to nothing as the stock falls from a trigger to a limit."""

from itertools import takewhile
from typing import Literal

import attrs

import mse
from control_rules._helpers.shapes import Shape, response_curve
from control_rules.target_f import NEEDS, Sets, share_of_reference
from mse.utils.errors import OptionError
from mse.utils.options import document_options

# Each indicator's label, and its limit and trigger unless they are given.
INDICATORS = {
    "depletion": ("Depletion", 0.1, 0.4),
    "spr": ("SPR", 0.1, 0.4),
    "b_over_bref": ("B / B_ref", 0.25, 1.0),
}
REOPENING_SHARE = 0.1


@document_options
@attrs.frozen(kw_only=True)
class HockeyStick:
    """Fish at a fraction of F_ref above a trigger, less below it, and not at all at a limit.

    The defaults have the 40-10 rule's corners. With ramp = "catch" it is that rule as the Pacific
    Fishery Management Council uses it.

    Examples
    --------
    >>> import mse
    >>> from control_rules import HockeyStick
    >>> status = mse.Status(depletion=0.25, parameters={"catch_at_fref": 200.0})
    >>> round(HockeyStick().advise(mse.Data(years=[2023]), status).catch)  # halfway up the ramp
    100
    """

    indicator: Literal["depletion", "spr", "b_over_bref"] = mse.option(
        "depletion", "The measure of the stock that the limit and the trigger refer to."
    )
    limit: float | None = mse.option(
        None, "Fishing stops here: 0.1 unless given, or 0.25 for b_over_bref.", at_least=0
    )
    trigger: float | None = mse.option(
        None, "Fishing is cut below this: 0.4 unless given, or 1 for b_over_bref.", above=0
    )
    fraction: float = mse.option(
        1.0, "Share of the catch or effort at F_ref, above the trigger.", at_least=0, at_most=10
    )
    sets: Sets = mse.option("catch", 'What is advised. The length methods can set only "effort".')
    ramp: Literal["f", "catch"] = mse.option("f", "What falls in a straight line to the limit.")
    reopen_after: int = mse.option(
        3, "Closed years with no new estimate, before reopening at a tenth of fraction.", at_least=1
    )

    def __attrs_post_init__(self) -> None:
        limit, trigger = self._corners
        if trigger <= limit:
            raise OptionError("trigger", f"must be above limit, {limit:g}, not {trigger:g}.")
        if trigger > 1 and self.indicator != "b_over_bref":
            problem = f"must be at most 1, not {trigger:g}: it is a share of the unfished level."
            raise OptionError("trigger", problem)

    @property
    def needs(self) -> tuple[str, ...]:
        """Return the names of what the rule uses, under its options."""
        return (self.indicator, *NEEDS[self.sets])

    def advise(self, data: mse.Data, status: mse.Status) -> mse.Advice:
        """Return the share of the catch or effort at F_ref that the indicator allows.

        Parameters
        ----------
        data
            Past advice; and effort and past statuses, to set effort.
        status
            The indicator, and the parameter "catch_at_fref", or `f_over_fref` to set effort.

        Returns
        -------
        Advice
            The catch or the effort, as `sets` says, and its derivation.
        """
        level, (limit, trigger) = status.values()[self.indicator], self._corners
        steps = {INDICATORS[self.indicator][0]: level, "limit": limit, "trigger": trigger}
        share = self._share(level)
        if (
            share == 0
            and (years := _years_closed_without_estimate(data, status)) >= self.reopen_after
        ):
            steps["years closed with no new estimate"] = years
            share = REOPENING_SHARE * self.fraction
        steps[f"share of the {self.sets} at F_ref"] = share
        return share_of_reference(share, self.sets, data, status, steps)

    def shape(self) -> Shape:
        """Return the share of F_ref against the indicator, for the report to draw.

        Returns
        -------
        tuple
            The x label, the y label, x and y.
        """
        y_label = f"Share of the {self.sets} at F_ref"
        highest = max(2 * self._corners[1], 2) if self.indicator == "b_over_bref" else 1
        return response_curve(INDICATORS[self.indicator][0], y_label, self._share, 0, highest)

    @property
    def _corners(self) -> tuple[float, float]:
        _, limit, trigger = INDICATORS[self.indicator]
        return limit if self.limit is None else self.limit, self.trigger or trigger

    def _share(self, level: float) -> float:
        limit, trigger = self._corners
        if level <= limit:
            return 0.0
        if level >= trigger:
            return self.fraction
        share = self.fraction * (level - limit) / (trigger - limit)
        # The catch at F_ref itself falls in proportion to the stock.
        return share * trigger / level if self.ramp == "catch" else share


def _years_closed_without_estimate(data: mse.Data, status: mse.Status) -> int:
    """Count the years of a closure that the status predates.

    A closed fishery lands no fish to measure, so the estimate that closed it would stand for ever.
    """
    closures = list(takewhile(lambda each: 0 in (each.effort, each.catch), reversed(data.advice)))
    since = closures[-1].year if closures else None
    if since is None or status.year is None or status.year >= since:
        return 0
    return int(data.years[-1]) - since + 1
