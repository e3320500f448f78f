"""The operating models, and the monitoring that observes them."""

import mse
from operating_models.age_structured import AgeStructured
from operating_models.individual_based import IndividualBased
from operating_models.monitoring.ages import Ages
from operating_models.monitoring.catch_lengths import CatchLengths
from operating_models.monitoring.index import LognormalIndex
from operating_models.monitoring.mean_length import CatchMeanLength
from operating_models.monitoring.perfect import PerfectInformation
from operating_models.monitoring.reported import Reported
from operating_models.monitoring.stratified import StratifiedSurvey


@mse.hookimpl
def mse_operating_models() -> dict[str, type]:
    """Return the operating models by the name that a scenario uses."""
    return {"age-structured": AgeStructured, "individual-based": IndividualBased}


@mse.hookimpl
def mse_monitoring() -> dict[str, type]:
    """Return the kinds of monitoring by the name that a scenario uses."""
    return {
        "stratified": StratifiedSurvey,
        "index": LognormalIndex,
        "lengths": CatchLengths,
        "mean-length": CatchMeanLength,
        "ages": Ages,
        "reported": Reported,
        "perfect": PerfectInformation,
    }
