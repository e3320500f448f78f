"""Rules that aim at a share of the estimator's reference F."""

import math
from typing import ClassVar, Literal

import attrs
import numpy as np

import mse
from control_rules._helpers.shapes import Shape, response_curve
from mse.utils.options import document_options

Sets = Literal["catch", "effort"]
NEEDS = {"catch": ("catch_at_fref",), "effort": ("f_over_fref", "effort")}
EFFORT_HEADROOM = 1.2


def effort_for(fraction: float, data: mse.Data, status: mse.Status) -> mse.Advice:
    """Return the effort that gives a fraction of F_ref (Harford & Babcock 2016, Eq. 4 to 6).

    F is taken as proportional to effort. A closed year says nothing of that proportion, so the
    latest year with both a status and some effort is used.
    """
    if fraction == 0:
        return mse.Advice(effort=0.0, steps={"target F / F_ref": 0.0})
    for known in (status, *reversed(data.statuses)):
        row = -1 if known.year is None else known.year - int(data.years[0])
        effort, ratio = float(data.effort[row]), known.f_over_fref
        if effort > 0 and ratio is not None:
            year = data.years[row]
            steps = {f"effort in {year}": effort, f"F / F_ref in {year}": ratio}
            # Fishing that shows no F at all is left to max_increase to bound.
            advised = effort * fraction / ratio if ratio > 0 else math.inf
            return mse.Advice(effort=advised, steps=steps | {"target F / F_ref": fraction})
    raise mse.NoEstimateError("No year has both some effort and an estimate of f_over_fref.")


def share_of_reference(
    share: float, sets: Sets, data: mse.Data, status: mse.Status, steps: dict[str, float]
) -> mse.Advice:
    """Return a share of the catch, or of the effort, at F_ref. `steps` led to that share."""
    if sets == "catch":
        catch = status.parameters["catch_at_fref"]
        return mse.Advice(catch=share * catch, steps=steps | {"catch at F_ref": catch})
    if share == 0:
        return mse.Advice(effort=0.0, steps=steps)
    full = effort_for(1.0, data, status)
    effort = full.effort or 0.0
    steps = steps | {name: value for name, value in full.steps.items() if "target" not in name}
    # An F estimated near zero implies unbounded effort. A cap on yearly rises would stop that
    # too, but would hold a fishery that had all but closed near zero for decades.
    most = EFFORT_HEADROOM * float(np.nanmax(data.effort))
    if effort > most:
        effort = steps[f"effort at F_ref, held to {EFFORT_HEADROOM} × the highest on record"] = most
    else:
        steps["effort at F_ref"] = effort
    return mse.Advice(effort=share * effort, steps=steps)


@document_options
@attrs.frozen(kw_only=True)
class TargetF:
    """Set effort so that F is a fraction of the estimator's reference F.

    Harford & Babcock (2016). Effort may rise by 20% at most, unless max_increase says otherwise.

    Examples
    --------
    >>> import mse
    >>> from control_rules import TargetF
    >>> data, status = mse.Data(years=[2023], effort=[100]), mse.Status(f_over_fref=1.5)
    >>> TargetF(fraction=0.75).advise(data, status).effort
    50.0
    """

    needs: ClassVar = ("f_over_fref", "effort")
    default_limits: ClassVar = {"max_increase": 0.2}

    fraction: float = mse.option(1.0, "Target F over the reference F.", at_least=0, at_most=10)

    def advise(self, data: mse.Data, status: mse.Status) -> mse.Advice:
        """Return the effort that would give the target F.

        Parameters
        ----------
        data
            Effort, and past statuses in case the latest year had no fishing.
        status
            An estimate of `f_over_fref`.

        Returns
        -------
        Advice
            The effort, and its derivation.
        """
        return effort_for(self.fraction, data, status)

    def shape(self) -> Shape:
        """Return the target F against biomass, for the report to draw.

        Returns
        -------
        tuple
            The x label, the y label, x and y.
        """
        return response_curve("B / B_ref", "Target F / F_ref", lambda _: self.fraction, 0, 2)
