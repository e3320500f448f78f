"""Estimators: each turns `Data` into a `Status`."""

import mse
from estimators.catch_curve import CatchCurve
from estimators.catch_msy import CatchMsy
from estimators.gedamke_hoenig import GedamkeHoenig
from estimators.integrated import Integrated
from estimators.lbar import Lbar
from estimators.lbspr import Lbspr
from estimators.production import Fox, Schaefer
from estimators.state_space import StateSpace


@mse.hookimpl
def mse_estimators() -> dict[str, type]:
    """Return the built-in estimators."""
    return {
        "gedamke-hoenig": GedamkeHoenig,
        "lbar": Lbar,
        "lbspr": Lbspr,
        "schaefer": Schaefer,
        "fox": Fox,
        "state-space": StateSpace,
        "catch-msy": CatchMsy,
        "catch-curve": CatchCurve,
        "integrated": Integrated,
    }
