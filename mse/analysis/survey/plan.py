"""The next survey: its cells, what it costs, and which species drive that cost."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse.analysis.survey.allocation import Allocator, comparable
from mse.analysis.survey.estimates import Estimate
from mse.utils.arrays import Floats, Ints
from mse.utils.errors import OptionError
from mse.utils.formatting import significant

LOOSER = 1.25  # the multiple of a target for which a saving is given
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
            name: each.to_dict("records") if isinstance(each, pd.DataFrame) else each
            for name, each in attrs.asdict(self, recurse=False).items()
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
    table, past = design.strata[["stratum", "size", "sampled"]], {}
    for name in targets:
        surveys = comparable(species[name])
        if any(each.mean > 0 for each in surveys) and surveys[-1].variance >= 0:
            past[name] = surveys
        else:
            warnings.append(
                f"{_lead(name)}there are no fish, or no two cells, to plan a survey from."
            )
    if not past:
        return table, None
    names, stated = list(past), np.array([targets[name] for name in past], np.float64)
    neyman = len(past) == 1 and costs is None and budget is None
    allocator = Allocator.of(past, design, np.ones(len(table)) if costs is None else costs, neyman)
    if budget is None:
        multiple, aims = None, _reachable(names, stated, allocator, warnings)
        cells = allocator.cheapest(aims)
    else:
        cells, multiple = _bought(budget, np.nan_to_num(stated, nan=1), allocator, warnings)
        aims = np.nan_to_num(stated, nan=1) * multiple * (1 + 1e-9)
    own = [allocator.cheapest(np.where(np.array(names) == name, aims, np.inf)) for name in names]
    # Rounding is not exact, so a saving could otherwise come out below zero.
    if budget is None and allocator.cost(np.max(own, axis=0)) < allocator.cost(cells):
        cells = np.max(own, axis=0)
    table = table.assign(planned=allocator.with_unsampled(cells))
    warnings += _reserve_warnings(table, design.strata)
    table = table if costs is None else table.assign(cost_per_cell=costs)
    if len(species) > 1:
        table = table.assign(
            **{
                f"for {name}": allocator.with_unsampled(each)
                for name, each, aim in zip(names, own, aims, strict=True)
                if math.isfinite(aim)
            }
        )
    solvable = not neyman and (aims > allocator.joint.lowest_cvs).all()
    exact = allocator.joint.unrounded(aims) if solvable else None
    by_species = pd.DataFrame(
        {
            "species": [name or None for name in names],
            "target_cv": stated,
            "expected_cv": allocator.joint.cvs(cells),
            "cost_alone": np.where(np.isfinite(aims), list(map(allocator.cost, own)), np.nan),
            **_drivers(allocator, aims, exact, allocator.cost(cells)),
        }
    )
    return table, SurveyPlan(
        cost=allocator.cost(cells),
        cost_before_rounding=None if exact is None else float(allocator.joint.costs @ exact),
        cost_of_largest=allocator.cost(np.max(own, axis=0)),
        priced=costs is not None,
        is_optimised=not neyman,
        budget=budget,
        multiple=None if np.isnan(stated).all() else multiple,
        species=by_species,
        cost_curve=pd.DataFrame(
            _curve(allocator, aims, by_species, allocator.cost(cells)),
            columns=["species", "multiple", "cv", "cost"],
        ),
    )


def _lead(species: str) -> str:
    return f"{species}: " if species else ""


def _reserve_warnings(table: pd.DataFrame, strata: pd.DataFrame) -> Iterator[str]:
    """Reserves are small, so a plan for the whole area gives them few cells."""
    if "closed" in strata and not strata["closed"].all():
        planned, sampled = table[strata["closed"]][["planned", "sampled"]].sum()
        if planned < sampled / 2:
            yield (
                f"The plan is for density over the whole area. It gives the reserves {planned:,} "
                f"cells where they had {sampled:,}, so a density ratio would be much less precise. "
                "To go on comparing them, keep their cells."
            )


def _reachable(
    names: Sequence[str], targets: Floats, allocator: Allocator, warnings: list[str]
) -> Floats:
    """Return the targets, without those that no survey could meet unless that is all of them."""
    lowest = allocator.joint.lowest_cvs
    beyond = targets < lowest
    outcome = "The plan is every cell." if beyond.all() else "The plan is for the other species."
    warnings += [
        f"{_lead(names[each])}a CV of {targets[each]:g} is out of reach: sampling every cell would "
        f"give {lowest[each]:.2g}. Count more stations in each cell, or loosen the target. "
        + outcome
        for each in np.flatnonzero(beyond).tolist()
    ]
    return targets if beyond.all() else np.where(beyond, np.inf, targets)


def _bought(
    budget: float, targets: Floats, allocator: Allocator, warnings: list[str]
) -> tuple[Ints, float]:
    """Return the cells that a budget buys, and the multiple of the targets that they meet."""
    joint = allocator.joint
    if budget < (least := allocator.cost(joint.fewest)):
        raise OptionError(
            "budget",
            f"{budget:,.10g} is too little. The smallest survey that gives a variance has two "
            f"cells in each stratum, and costs {least:,.10g}. With no costs given, a cell costs 1.",
        )
    cells = allocator.within(budget, targets)
    if (cells == joint.sizes).all() and allocator.cost(cells) < budget:
        spent = significant(allocator.cost(cells), 4)
        warnings.append(f"The budget is more than can be spent: sampling every cell costs {spent}.")
    return cells, float((joint.cvs(cells) / targets).max())


def _one_changed(targets: Floats, species: int, multiple: float) -> Floats:
    return np.where(np.arange(len(targets)) == species, multiple * targets, targets)


def _drivers(
    allocator: Allocator, targets: Floats, exact: Floats | None, cost: float
) -> dict[str, Any]:
    """Return which targets are only just met before rounding, and what loosening each saves."""
    binds = np.isfinite(targets) & (targets > 0)
    binds &= cost > allocator.cost(allocator.joint.fewest)
    if exact is not None:
        binds &= allocator.joint.cvs(exact) > 0.999 * targets
    savings = np.zeros(len(targets))
    for each in np.flatnonzero(binds).tolist():
        looser = allocator.cheapest(_one_changed(targets, each, LOOSER))
        savings[each] = max(cost - allocator.cost(looser), 0)
    return {"drives_cost": binds, "saving_if_looser": savings}


def _curve(
    allocator: Allocator, targets: Floats, species: pd.DataFrame, cost: float
) -> Iterator[tuple[str | None, float, float, float]]:
    """Yield a species, a multiple, its CV and the cost: for all together, then the dearest."""
    planned = targets[np.isfinite(targets)]
    lines = [(None, -1, planned[0] if len(set(planned)) == 1 else math.nan)]
    if len(planned) > 1:
        ranked = species.dropna(subset="cost_alone")
        ranked = ranked.sort_values(["drives_cost", "cost_alone"], ascending=False)
        lines += [(species["species"][e], e, targets[e]) for e in ranked.index[:_MOST_CURVES]]
    for name, place, cv in lines:
        for multiple in _MULTIPLES:
            tried = targets * multiple if name is None else _one_changed(targets, place, multiple)
            if (tried > allocator.joint.lowest_cvs).all():
                found = cost if multiple == 1 else allocator.cost(allocator.cheapest(tried))
                yield name, multiple, multiple * cv, found
