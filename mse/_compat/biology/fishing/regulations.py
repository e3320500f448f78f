"""`mse.biology.fishing.regulations`, as released in 0.2. It is now `mse.biology.regulations`."""

from mse.biology.regulations import (
    BYCATCH,
    CLOSED,
    KEPT_SHARE,
    OPEN,
    SHARE,
    F,
    FishingPlan,
    Quotas,
    SizeLimits,
    open_months,
    season_shares,
    step_rates,
)
from mse.biology.regulations import FleetRegulations as Regulations

__all__ = [
    "BYCATCH",
    "CLOSED",
    "KEPT_SHARE",
    "OPEN",
    "SHARE",
    "F",
    "FishingPlan",
    "Quotas",
    "Regulations",
    "SizeLimits",
    "open_months",
    "season_shares",
    "step_rates",
]
