"""The next survey: its cells, what it costs, and which species drive that cost."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse.analysis.survey.allocation import Allocator, comparable
from mse.analysis.survey.estimates import Estimate
from mse.core.stratified_sampling import Strata
from mse.utils.arrays import Bools, Floats, Ints
from mse.utils.errors import OptionError
from mse.utils.formatting import significant
from mse.utils.warnings import WarningText, at_place

LOOSER = 1.25  # the multiple of a target for which a saving is given
# The multiples of the targets at which the cost curve is drawn.
_MULTIPLES = (0.5, 0.57, 0.65, 0.72, 0.8, 0.9, 1.0, 1.1, LOOSER, 1.4, 1.6, 1.8, 2.0)
_MOST_CURVES = 6


@attrs.frozen(eq=False, kw_only=True)
class SurveyPlan:
    """The next survey. Unless it is `priced`, a cell costs 1.

    `species` has each one's target and expected CV, its cost alone, whether it drives the cost, and
    the saving if only its target were `LOOSER`. `cost_curve` has the cost as all targets change
    together (with no species named), and as each alone does. With a `budget`, every CV is within
    `multiple` times its target. `cost_of_largest` is that of giving each stratum the most that any
    species needs alone. `is_optimised` is False for the simulated survey's plan.
    """

    cost: float
    cost_before_rounding: float | None
    cost_of_largest: float
    priced: bool
    is_optimised: bool
    budget: float | None
    multiple: float | None
    species: pd.DataFrame
    cost_curve: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """Return the plan as `mse survey --json` prints it."""
        return {
            name: value.to_dict("records") if isinstance(value, pd.DataFrame) else value
            for name, value in attrs.asdict(self, recurse=False).items()
        }


def plan_survey(
    species: Mapping[str, Sequence[Estimate]],
    targets: Mapping[str, float | None],
    costs: Floats | None,
    budget: float | None,
    warnings: list[str],
) -> tuple[pd.DataFrame, SurveyPlan | None]:
    """Return the latest survey's strata with the cells planned for each, and the plan.

    Only the species in `targets` are planned for. With a budget, their targets may all be None.
    """
    design = next(iter(species.values()))[-1].design
    table = design.strata[["stratum", "size", "sampled"]]
    past = _past_surveys(species, list(targets), warnings)
    if not past:
        return table, None
    names = list(past)
    stated = np.array([targets[name] for name in names], np.float64)  # None becomes NaN
    neyman = len(past) == 1 and costs is None and budget is None
    allocator = Allocator.of(past, design, np.ones(len(table)) if costs is None else costs, neyman)

    # `aims` are the CVs that the plan is to meet. That of a species which is left out is infinite.
    multiple = None
    if budget is None:
        aims = _reachable(names, stated, allocator, warnings)
        cells = allocator.cheapest(aims)
    else:
        relative_targets = np.nan_to_num(stated, nan=1)
        cells, multiple = _bought(budget, relative_targets, allocator, warnings)
        # The margin keeps a CV that is exactly met from counting as missed.
        aims = relative_targets * multiple * (1 + 1e-9)

    cells_alone = [
        allocator.cheapest(np.where(np.array(names) == name, aims, np.inf)) for name in names
    ]
    largest = np.max(cells_alone, axis=0)
    # Rounding is not exact, so a saving could otherwise come out below zero.
    if budget is None and allocator.cost(largest) < allocator.cost(cells):
        cells = largest
    cost = allocator.cost(cells)

    table = table.assign(planned=allocator.with_unsampled(cells))
    warnings += _reserve_warnings(table, design.strata)
    if costs is not None:
        table["cost_per_cell"] = costs
    for name, needed, aim in zip(names, cells_alone, aims, strict=True):
        if len(species) > 1 and math.isfinite(aim):
            table[f"for {name}"] = allocator.with_unsampled(needed)

    unrounded = None
    if not neyman and (aims > allocator.joint.lowest_cvs).all():
        unrounded = allocator.joint.unrounded(aims)
    drives_cost = _drives_cost(allocator, aims, unrounded, cost)
    costs_alone = [allocator.cost(needed) for needed in cells_alone]
    by_species = pd.DataFrame(
        {
            "species": [name or None for name in names],
            "target_cv": stated,
            "expected_cv": allocator.joint.cvs(cells),
            "cost_alone": np.where(np.isfinite(aims), costs_alone, np.nan),
            "drives_cost": drives_cost,
            "saving_if_looser": _savings_if_looser(allocator, aims, drives_cost, cost),
        }
    )
    return table, SurveyPlan(
        cost=cost,
        cost_before_rounding=None
        if unrounded is None
        else float(allocator.joint.costs @ unrounded),
        cost_of_largest=allocator.cost(largest),
        priced=costs is not None,
        is_optimised=not neyman,
        budget=budget,
        multiple=None if np.isnan(stated).all() else multiple,
        species=by_species,
        cost_curve=_cost_curve(allocator, aims, by_species, cost),
    )


def _past_surveys(
    species: Mapping[str, Sequence[Estimate]], names: list[str], warnings: list[str]
) -> dict[str, list[Strata]]:
    """Return the recent surveys of each named species that has fish and a variance to plan from."""
    past = {}
    for name in names:
        surveys = comparable(species[name])
        # With only one cell the variance is NaN, which fails this test.
        if any(survey.mean > 0 for survey in surveys) and surveys[-1].variance >= 0:
            past[name] = surveys
        else:
            text = "there are no fish, or no two cells, to plan a survey from."
            warnings.append(at_place(name, WarningText(text, "nothing-to-plan-from")))
    return past


def _reachable(
    names: Sequence[str], targets: Floats, allocator: Allocator, warnings: list[str]
) -> Floats:
    """Return the targets, without those that no survey could meet unless that is all of them."""
    lowest = allocator.joint.lowest_cvs
    unreachable = targets < lowest
    outcome = (
        "The plan is every cell." if unreachable.all() else "The plan is for the other species."
    )
    for i in np.flatnonzero(unreachable).tolist():
        text = (
            f"a CV of {targets[i]:g} is out of reach: sampling every cell would give "
            f"{lowest[i]:.2g}. Count more stations in each cell, or loosen the target. {outcome}"
        )
        warnings.append(at_place(names[i], WarningText(text, "target-out-of-reach")))
    if unreachable.all():
        return targets
    return np.where(unreachable, np.inf, targets)


def _bought(
    budget: float, targets: Floats, allocator: Allocator, warnings: list[str]
) -> tuple[Ints, float]:
    """Return the cells that a budget buys, and the multiple of the targets that they meet."""
    joint = allocator.joint
    least = allocator.cost(joint.fewest)
    if budget < least:
        raise OptionError(
            "budget",
            f"{budget:,.10g} is too little. The smallest survey that gives a variance has two "
            f"cells in each stratum, and costs {least:,.10g}. With no costs given, a cell costs 1.",
        )
    cells = allocator.within(budget, targets)
    if (cells == joint.sizes).all() and allocator.cost(cells) < budget:
        spent = significant(allocator.cost(cells), 4)
        text = f"The budget is more than can be spent: sampling every cell costs {spent}."
        warnings.append(WarningText(text, "budget-not-spent"))
    return cells, float((joint.cvs(cells) / targets).max())


def _reserve_warnings(table: pd.DataFrame, strata: pd.DataFrame) -> list[WarningText]:
    """Warn if the plan halves the reserves' cells, as one for the whole area is apt to."""
    if "closed" not in strata or strata["closed"].all():
        return []
    reserves = table[strata["closed"]]
    planned = reserves["planned"].sum()
    sampled = reserves["sampled"].sum()
    if planned >= sampled / 2:
        return []
    text = (
        f"The plan is for density over the whole area. It gives the reserves {planned:,} "
        f"cells where they had {sampled:,}, so a density ratio would be much less precise. "
        "To go on comparing them, keep their cells."
    )
    return [WarningText(text, "plan-thins-reserves")]


def _drives_cost(
    allocator: Allocator, targets: Floats, unrounded: Floats | None, cost: float
) -> Bools:
    """Return which targets are only just met before rounding. None is, in the smallest survey."""
    drives = np.isfinite(targets) & (targets > 0)
    drives &= cost > allocator.cost(allocator.joint.fewest)
    if unrounded is not None:
        drives &= allocator.joint.cvs(unrounded) > 0.999 * targets
    return np.asarray(drives)


def _savings_if_looser(
    allocator: Allocator, targets: Floats, drives_cost: Bools, cost: float
) -> Floats:
    """Return what would be saved if each species' target alone were `LOOSER`."""
    savings = np.zeros(len(targets))
    for i in np.flatnonzero(drives_cost).tolist():
        cells = allocator.cheapest(_one_changed(targets, i, LOOSER))
        savings[i] = max(cost - allocator.cost(cells), 0)
    return savings


def _one_changed(targets: Floats, species: int, multiple: float) -> Floats:
    changed = targets.copy()
    changed[species] *= multiple
    return changed


def _cost_curve(
    allocator: Allocator, targets: Floats, by_species: pd.DataFrame, cost: float
) -> pd.DataFrame:
    """Return the cost at multiples of the targets: all together, then the dearest one by one."""
    rows = []

    def add_point(name: str | None, multiple: float, cv: float, changed: Floats) -> None:
        if (changed > allocator.joint.lowest_cvs).all():
            changed_cost = cost if multiple == 1 else allocator.cost(allocator.cheapest(changed))
            rows.append((name, multiple, multiple * cv, changed_cost))

    planned = targets[np.isfinite(targets)]
    common_cv = planned[0] if len(set(planned)) == 1 else math.nan
    for multiple in _MULTIPLES:
        add_point(None, multiple, common_cv, targets * multiple)

    if len(planned) > 1:
        ranked = by_species.dropna(subset="cost_alone")
        ranked = ranked.sort_values(["drives_cost", "cost_alone"], ascending=False)
        for i in ranked.index[:_MOST_CURVES]:
            for multiple in _MULTIPLES:
                add_point(
                    by_species["species"][i],
                    multiple,
                    targets[i],
                    _one_changed(targets, i, multiple),
                )
    return pd.DataFrame(rows, columns=["species", "multiple", "cv", "cost"])
