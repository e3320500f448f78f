"""Warn where yearly steps, or a single growth-type group, are too coarse for a stock and its gear.

Each is compared with the finer model at equilibrium, which takes only a few sums per recruit.
"""

from collections.abc import Iterator

import numpy as np

from mse.biology.cohorts import Cohorts, cohorts_of
from mse.biology.regulations import FleetRegulations, open_months
from mse.simulation.model_support import supported
from mse.simulation.true_system import TrueSystem
from mse.utils.arrays import Floats
from mse.utils.warnings import WarningText

MONTHS = 12
MANY_GROUPS = 21  # as many as stand for the individual-based model
LARGE_DIFFERENCE = 0.1  # as a share of the larger of two values
NEARLY_GONE = 0.01  # of unfished spawning biomass, under which differences no longer matter
_QUANTITIES = ("spawning biomass", "exploitable biomass", "catch")


def tables_of(system: TrueSystem) -> Cohorts | None:
    """Return the model's tables by age. Only one that can take a fitted history must have them."""
    if "past" not in supported(system.model):
        return None
    tables = getattr(system.expected_model, "cohorts", None)
    return tables(system.stock, system.fishery) if tables else None


def check_resolution(
    system: TrueSystem, regulations: tuple[FleetRegulations, ...]
) -> Iterator[WarningText]:
    """Warn of what a model's steps ignore, and of results that a finer model would change."""
    cohorts = tables_of(system)
    if cohorts is None:
        return
    stock = system.stock
    if cohorts.steps == 1:
        yield from _ignored_by_yearly_steps(system, regulations)
        monthly = cohorts_of(stock, system.fishery, MONTHS, cohorts.groups)
        difference = _large_difference(system, regulations, cohorts, monthly, "monthly steps")
        if difference:
            cure = 'Set operating_model.step = "month", unless you are copying a yearly model.'
            yield WarningText(f"Yearly steps give {difference}. {cure}", "yearly-steps-differ")
    if cohorts.groups == 1:
        finer = cohorts_of(stock, system.fishery, cohorts.steps, MANY_GROUPS)
        difference = _large_difference(system, regulations, cohorts, finer, f"{MANY_GROUPS} groups")
        if difference:
            yield WarningText(
                f"One growth-type group gives {difference}, as fast and slow growers die at "
                f"different rates. Set operating_model.groups = {MANY_GROUPS} to allow for that.",
                "one-group-differs",
                "remark",  # one group is an assumption that many published models make
            )


def _ignored_by_yearly_steps(
    system: TrueSystem, regulations: tuple[FleetRegulations, ...]
) -> Iterator[WarningText]:
    cure = 'Set operating_model.step = "month" to follow'
    if system.stock.recruitment.pulses > 1:
        yield WarningText(
            'stock.recruitment is "monthly", but in yearly steps all recruits arrive in January. '
            f"{cure} the months.",
            "yearly-steps-recruitment",
            "remark",
        )
    if any(len(open_months(rules.season)) < MONTHS for rules in regulations):
        yield WarningText(
            "Yearly steps spread a season's F over the whole year, so its length may change effort "
            f"but its months make no difference. {cure} them.",
            "yearly-steps-season",
            "remark",
        )


def _large_difference(
    system: TrueSystem,
    regulations: tuple[FleetRegulations, ...],
    coarse: Cohorts,
    fine: Cohorts,
    fine_name: str,
) -> str:
    """Return the largest difference between two models in words, or nothing if it is small."""
    f = _telling_f(system)
    ours = _at_equilibrium(system, regulations, coarse, f)
    theirs = _at_equilibrium(system, regulations, fine, f)
    larger = np.maximum(ours, theirs)
    differences = np.abs(ours - theirs) / np.maximum(larger, 1e-300)
    differences[:, larger[0] < NEARLY_GONE * larger[0, 0]] = 0
    row, column = np.unravel_index(differences.argmax(), differences.shape)
    if differences[row, column] <= LARGE_DIFFERENCE:
        return ""
    at_f = f"at F = {f[column]:.2g}"
    if theirs[row, column] == 0:
        return f"a stock that lasts {at_f}, where {fine_name} give a collapse"
    if ours[row, column] == 0:
        return f"a collapse {at_f}, where {fine_name} give a stock that lasts"
    change = ours[row, column] / theirs[row, column] - 1
    direction = "more" if change > 0 else "less"
    amount = f"{abs(change):.0%} {direction} {_QUANTITIES[row]}"
    return f"{amount} in the long run {at_f} than {fine_name} do"


def _telling_f(system: TrueSystem) -> Floats:
    """Return no F, one that a strategy might aim for, and the last of any stated history."""
    f = [0.0, min(system.baseline.f_msy, system.m)]
    if system.observed is None and system.history.depletion is None:
        _, path = system.history.fishing(system.m)
        f.append(float(path[-1]))
    return np.array(f)


def _at_equilibrium(
    system: TrueSystem, regulations: tuple[FleetRegulations, ...], cohorts: Cohorts, f: Floats
) -> Floats:
    """Return a row for each of `_QUANTITIES`, and a column for each F. The first F is 0."""
    recruitment = system.stock.recruitment
    plan = system.fishery.plan(1.0, regulations)
    per_recruit = cohorts.sums_under(plan, f, min(recruitment.pulses, cohorts.steps))[:3]
    spr = per_recruit[0] / max(per_recruit[0, 0], 1e-300)
    return np.asarray(per_recruit * recruitment.at_equilibrium(spr))
