"""A reference SPR for species that are fished together (Ault et al. 2019, Fig. 5)."""

import math
from collections.abc import Iterable

import numpy as np

from estimators.mean_length.per_recruit import per_recruit
from mse.biology.life_history import LifeHistory


def precautionary_spr(life: LifeHistory) -> float:
    """Return the SPR when F equals M, and fishing starts at the length of maturity."""
    model = per_recruit(life, life.need("l50"))
    return float(model.at(model.m).spr)


def community_reference(sprs: Iterable[float]) -> dict[str, float]:
    """Return the mean of the species' precautionary SPRs, and that to the nearest 5%."""
    mean = float(np.mean(list(sprs)))
    return {"mean_precautionary_spr": mean, "community_spr": math.floor(20 * mean + 0.5) / 20}
