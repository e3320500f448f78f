"""With catches alone there is no likelihood, so the posterior is drawn directly from the priors.

Each draw's size is that at which it takes the catches and ends at its depletion (Dick & MacCall
2011). The draws are independent.
"""

import numpy as np
from scipy.optimize import brentq

from mse.history_fit import layout as at
from mse.history_fit.model import HistoryModel
from mse.history_fit.priors import can_take_catches, size_range, stated_depletion
from mse.utils.arrays import Floats
from mse.utils.errors import InputError

MOST_TRIES = 20  # for each draw that is kept


def is_catch_only(model: HistoryModel) -> bool:
    """Say whether nothing but unbroken catches and a depletion set the stock's size."""
    return (
        model.has_only_catches
        and not np.isnan(model.catches).any()
        and "stock.r0" not in model.problem.priors
        and stated_depletion(model) is not None
    )


def draw_directly(model: HistoryModel, count: int, rng: np.random.Generator) -> Floats:
    """Return rows of parameters. Those that cannot end at their depletion are left out."""
    stated = stated_depletion(model)
    assert stated is not None
    sizes = size_range(model)
    kept = []
    for _ in range(MOST_TRIES * count):
        target = stated if isinstance(stated, float | int) else stated.quantile(rng.random())
        x = np.zeros(model.size)
        x[1 : model.first_f] = rng.standard_normal(model.first_f - 1)
        if _solve(model, x, target, sizes):
            kept.append(x)
        if len(kept) == count:
            return np.array(kept)
    raise InputError(
        f"fewer than 1 in {MOST_TRIES} stocks from the priors can take the catches and end at "
        "their depletion. Widen fishery.history.depletion, raise "
        f"{model.problem.system.max_f_keys}, or check the life history."
    )


def _solve(model: HistoryModel, x: Floats, target: float, sizes: tuple[float, float]) -> bool:
    """Set the size and each F in `x`, and say whether they give the depletion."""

    def excess(log_b0: float) -> float:
        x[0] = log_b0
        return model.history(x, solve=True).depletion - target

    low, high = sizes
    if not excess(low) < 0 < excess(high):
        return False
    x[0] = brentq(excess, low, high, xtol=1e-4)

    history = model.history(x, solve=True)
    is_fished = model.fishing.f_parameter != at.NONE
    f_parameters = model.first_f + model.fishing.f_parameter[is_fished]
    x[f_parameters] = np.log(history.f[is_fished] / history.typical_f[is_fished])
    # The search also stops at a jump in depletion, where no size gives the target.
    return can_take_catches(model, history) and abs(history.depletion / target - 1) < 0.01
