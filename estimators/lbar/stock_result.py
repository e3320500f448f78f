"""One estimate of a real stock, with the data, model and draws behind it."""

import math
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from estimators.mean_length.per_recruit import PerRecruit, per_recruit
from estimators.mean_length.risk import DRAWS, Risk, draw_risk
from estimators.mean_length.status import reference_point
from mse import Data, LifeHistory, MeanLength, Status, WarningText


@attrs.frozen(eq=False, kw_only=True)
class StockResult:
    """A `status`, and the `means` that were pooled for it. If they have no error, no `risk`."""

    data: Data
    means: list[MeanLength]
    status: Status
    model: PerRecruit
    target_spr: float
    f: float
    f_ref: float
    spr_ref: float
    risk: Risk | None

    @classmethod
    def of(
        cls, status: Status, data: Data, lc: float, means: list[MeanLength], target_spr: float
    ) -> "StockResult":
        """Run the risk analysis of a status from `Lbar.estimate`."""
        model = per_recruit(data.life_history, lc)
        f_ref, spr_ref = reference_point(model.life, lc, status.reference)
        return cls(
            data=data,
            means=means,
            status=status,
            model=model,
            target_spr=target_spr,
            f=status.values()["f"],
            f_ref=f_ref,
            spr_ref=spr_ref,
            risk=risk_of(status, model, DRAWS),
        )

    @property
    def period(self) -> str:
        """Return the years that were pooled, as text."""
        first = self.means[0].year
        last = self.means[-1].year
        return str(last) if first == last else f"{first}–{last}"

    def f_quartiles(self) -> list[float]:
        """Return the three quartiles of F; with no risk analysis, the estimate three times."""
        if self.risk is None:
            return [self.f] * 3
        return self.risk.quantiles("f", [0.25, 0.5, 0.75])

    def parameters(self) -> dict[str, float]:
        """Return the reference points and the risks."""
        model = self.model
        parameters = {
            "lc": model.lc,
            "m": model.m,
            "f_ref": self.f_ref,
            "spr_at_m": float(model.at(model.m).spr),
        }
        if self.risk:
            parameters |= self.risk.summary()
        return {name: value for name, value in parameters.items() if math.isfinite(value)}

    def warnings(self) -> Iterator[str]:
        """Yield a warning for each weakness of the risk analysis."""
        if self.risk is None:
            yield (
                WarningText(
                    f"The mean length of {self.period} has no standard error, so there is no risk "
                    "analysis. Give mean_length_se, or lengths from more than one trip or cell.",
                    "no-risk-analysis",
                    "errors",
                )
            )
            return
        for source in dict.fromkeys(mean.source for mean in self.means if math.isnan(mean.se)):
            yield (
                WarningText(
                    f'A mean length of "{source}" has no standard error. The risk analysis takes '
                    "it to be as precise as the others.",
                    "mean-without-error",
                    "errors",
                )
            )
        _, highest_z = self.risk.interval("z")
        if highest_z == math.inf:
            yield (
                WarningText(
                    f"The mean length of {self.period} is within two standard errors of lc, so Z "
                    "and F have no upper limit. Pool more years.",
                    "z-without-upper-limit",
                )
            )


def risk_of(status: Status, model: PerRecruit, count: int) -> Risk | None:
    """Return the draws around a status, or None if its mean length has no error."""
    if "mean_length" not in status.se:
        return None
    mean = status.parameters["mean_length"]
    se = status.se["mean_length"]
    f_ref, spr_ref = reference_point(model.life, model.lc, status.reference)
    return draw_risk(model, mean, se, f_ref, spr_ref, count)


def precautionary_spr(life: LifeHistory) -> float:
    """Return the SPR when F equals M, and fishing starts at the length of maturity."""
    model = per_recruit(life, life.need("l50"))
    return float(model.at(model.m).spr)


def community_reference(sprs: Iterable[float]) -> dict[str, float]:
    """Return the mean of the species' precautionary SPRs, and that to the nearest 5%."""
    mean = float(np.mean(list(sprs)))
    return {"mean_precautionary_spr": mean, "community_spr": math.floor(20 * mean + 0.5) / 20}
