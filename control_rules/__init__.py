"""Harvest control rules: each turns `Data` and a `Status` into `Advice`."""

import mse
from control_rules.constant import ConstantCatch, ConstantEffort
from control_rules.density_ratio import DensityRatio
from control_rules.empirical import IndexRatio, IndexSlope, IndexTarget, LengthTarget
from control_rules.ices import IcesChr, IcesRb, IcesRfb, IcesSpict
from control_rules.regulations import MinLength, Regulations
from control_rules.status_based import HockeyStick, PStar, TargetF
from control_rules.stepped import OverfishingRisk, SprStep


@mse.hookimpl
def mse_control_rules() -> dict[str, type]:
    """Return the built-in rules."""
    return {
        "constant-effort": ConstantEffort,
        "constant-catch": ConstantCatch,
        "target-f": TargetF,
        "hockey-stick": HockeyStick,
        "p-star": PStar,
        "spr-step": SprStep,
        "overfishing-risk": OverfishingRisk,
        "ices-rfb": IcesRfb,
        "ices-rb": IcesRb,
        "ices-chr": IcesChr,
        "ices-spict": IcesSpict,
        "index-ratio": IndexRatio,
        "index-target": IndexTarget,
        "length-target": LengthTarget,
        "index-slope": IndexSlope,
        "density-ratio": DensityRatio,
        "min-length": MinLength,
        "regulations": Regulations,
    }
