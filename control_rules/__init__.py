"""Harvest control rules: each turns `Data` and a `Status` into `Advice`."""

import mse
from control_rules.constant import ConstantCatch, ConstantEffort
from control_rules.density_ratio import DensityRatio
from control_rules.empirical import IndexRatio, IndexSlope, IndexTarget, LengthTarget
from control_rules.hockey_stick import HockeyStick
from control_rules.ices import IcesChr, IcesRb, IcesRfb
from control_rules.ices_spict import IcesSpict
from control_rules.min_length import MinLength
from control_rules.p_star import PStar
from control_rules.regulations import Regulations
from control_rules.stepped import OverfishingRisk, SprStep
from control_rules.target_f import TargetF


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
