"""Rules that move effort a little at each assessment, until the status is where it should be."""

from typing import ClassVar

import attrs

import mse
from control_rules._helpers.series import in_force
from control_rules._helpers.shapes import Shape, response_curve

CHANGE = "Effort over the last advice"


def _scale_effort(data: mse.Data, change: float, steps: dict[str, float]) -> mse.Advice:
    label, effort = in_force(data, "effort")
    return mse.Advice(effort=effort * change, steps=steps | {"change": change, label: effort})


@attrs.frozen(kw_only=True)
class SprStep:
    """Step effort down while SPR is under its target, and up while it is over.

    After Hordyk, Loneragan & Prince (2015), with a step of fixed size.
    """

    needs: ClassVar = ("spr", "effort")

    target: float = mse.option(0.4, "The SPR to aim for.", above=0, below=1)
    step: float = mse.option(0.1, "Change in effort at each advice, as a share.", above=0, below=1)
    tolerance: float = mse.option(
        0.05, "Effort stays while SPR is within this of the target.", at_least=0, below=1
    )

    def advise(self, data: mse.Data, status: mse.Status) -> mse.Advice:
        spr = status.values()["spr"]
        steps = {"SPR": spr, "target SPR": self.target, "tolerance": self.tolerance}
        return _scale_effort(data, self._change(spr), steps)

    def shape(self) -> Shape:
        return response_curve("SPR", CHANGE, self._change, 0, 1)

    def _change(self, spr: float) -> float:
        if round(abs(spr - self.target), 12) <= self.tolerance:
            return 1.0
        return 1 - self.step if spr < self.target else 1 + self.step


@attrs.frozen(kw_only=True)
class OverfishingRisk:
    """Change effort in proportion to how far the chance of overfishing is from an accepted one.

    The chance is LBAR's (Ault et al. 2019), or that of any estimator with p_overfishing.
    """

    needs: ClassVar = ("p_overfishing", "effort")

    target: float = mse.option(0.25, "Accepted chance that F is above F_ref.", above=0, below=1)
    gain: float = mse.option(0.2, "Cut in effort for each unit of excess.", above=0, at_most=1)

    def advise(self, data: mse.Data, status: mse.Status) -> mse.Advice:
        risk = status.parameters["p_overfishing"]
        steps = {"chance of overfishing": risk, "accepted chance": self.target, "gain": self.gain}
        return _scale_effort(data, self._change(risk), steps)

    def shape(self) -> Shape:
        return response_curve("Chance of overfishing", CHANGE, self._change, 0, 1)

    def _change(self, risk: float) -> float:
        return 1 - self.gain * (risk - self.target)
