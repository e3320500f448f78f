"""Test the stated linf against the lengths of a history that has no catches.

With too low a linf, a fished stock's lengths may be no longer than an unfished stock's, and the fit
reads them as a sign of little fishing. Their shape still shows the fault, if there are enough.
"""

import math

import attrs
import numpy as np
from scipy.special import ndtr, ndtri

from mse.history_fit import layout as at
from mse.history_fit.coordinates import Mode
from mse.history_fit.model import HistoryModel
from mse.history_fit.sampling import find_mode
from mse.utils.errors import OptionError
from mse.utils.warnings import WarningText

LINF = "stock.linf"
NEAR_LINF = 0.9  # of linf: the length that some fish must reach for it to be tested
WIDE_SD = 0.15  # of ln linf, when it is left to the lengths
# How far the lengths' own linf may pass the stated one, in standard errors of the difference.
DOUBTED = 2.5
REFUSED = 4.0
MATTERS = 0.8  # the depletion with the lengths' own linf, over that with the stated one


@attrs.frozen
class _WidePrior:
    median: float

    def quantile(self, share: float) -> float:
        return self.median * math.exp(WIDE_SD * ndtri(share))


def _longest_fish(model: HistoryModel) -> float:
    """Return the lower edge of the longest class that holds any fish, or 0 with no lengths."""
    samples = model.evidence.samples
    longest = 0.0
    for sample in samples[samples["kind"] == at.LENGTHS]:
        classes = model.evidence.classes[sample["start"] : sample["stop"]]
        longest = classes["lower"][classes["observed"] > 0].max(initial=longest)
    return float(longest * model.cells.class_width)


def check_linf(mode: Mode) -> list[WarningText]:
    """Warn if the lengths call for a higher linf and a lower depletion, and refuse if surely so."""
    model = mode.model
    problem = model.problem
    stated = problem.system.stock.life.linf
    # Short fish alone say nothing of linf, which would then only take up some other misfit.
    if stated is None or _longest_fish(model) < NEAR_LINF * stated:
        return []
    stated_sd = 0.0
    if LINF in problem.priors:
        stated_sd = math.log(problem.priors[LINF].quantile(float(ndtr(1))) / stated)
    if stated_sd >= WIDE_SD:
        return []

    free, _ = find_mode(attrs.evolve(problem, priors={**problem.priors, LINF: _WidePrior(stated)}))
    history = free.model.history(free.x)
    linf = history.values[at.STOCK.linf]
    column = 1 + free.model.slots.prior_keys.index(LINF)
    fitted_sd = WIDE_SD * float(np.linalg.norm(free.axes[:, column]))
    excess = math.log(linf / stated) / math.hypot(fitted_sd, stated_sd)
    as_stated = model.history(mode.x).depletion
    if excess < DOUBTED or history.depletion > MATTERS * as_stated:
        return []

    words = (
        f"is {stated:.4g}, but the lengths fit {linf:.3g} much better. The best fit's depletion is "
        f"then {history.depletion:.2f}, and not {as_stated:.2f}, so such lengths cannot tell the "
        "stock's state. Check linf and cv_linf, and that the lengths have the same unit and "
        f"measure as linf. If linf is unsure, give it as {{ lognormal = [{stated:.4g}, 0.2] }}."
    )
    if excess > REFUSED:
        raise OptionError(LINF, words)
    return [WarningText(f"{LINF} {words}", "fit-linf-too-low", "no-result")]
