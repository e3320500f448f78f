"""What the past surveys say of the cells that the next one needs, and of what they cost."""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
import pandas as pd

from mse.analysis.survey.design import Design
from mse.analysis.survey.estimates import Estimate
from mse.analysis.survey.joint_allocation import JointAllocation
from mse.core import stratified_sampling
from mse.core.stratified_sampling import VARIANCE_FLOOR, Strata
from mse.utils.arrays import Floats, Ints


@attrs.frozen(eq=False, kw_only=True)
class Allocator:
    """Shares cells among the strata that were sampled. `costs` are of all strata.

    `alone` has the past surveys of a single species that takes the simulated survey's plan.
    """

    design: Design
    costs: Floats
    joint: JointAllocation
    alone: Sequence[Strata] = ()

    @classmethod
    def of(
        cls, past: Mapping[str, Sequence[Strata]], design: Design, costs: Floats, neyman: bool
    ) -> "Allocator":
        """Return the allocator for some species. `neyman` is for one species with no costs."""
        species = [_pooled(each) for each in past.values()]
        if not neyman:
            species = list(map(_guarded, species))
        # A cell more in a sampled stratum also brings its share of those that were missed.
        missed = (design.strata["sampled"] == 0).to_numpy()
        extra = (costs * design.strata["size"])[missed].sum() / design.visited["size"].sum()
        joint = JointAllocation.of(species, costs[~missed] + extra)
        alone = next(iter(past.values())) if neyman else ()
        return cls(design=design, costs=costs, joint=joint, alone=alone)

    def cheapest(self, targets: Floats) -> Ints:
        """Return the cells that meet every target, or else every cell."""
        if (targets < self.joint.lowest_cvs).any():
            return self.joint.sizes
        return _cells(self.alone, float(targets[0])) if self.alone else self.joint.cheapest(targets)

    def within(self, budget: float, targets: Floats) -> Ints:
        """Return the cells that meet the smallest common multiple of the targets, for a budget."""
        joint = self.joint
        if self.cost(joint.sizes) <= budget:
            return joint.sizes
        cells = joint.fewest
        low, high = (joint.lowest_cvs / targets).max(), (joint.cvs(cells) / targets).max()
        # Whole cells make the cost a staircase, which a root finder would not keep to one side of.
        for _ in range(40):
            trial = self.cheapest((middle := (low + high) / 2) * targets)
            if self.cost(trial) <= budget:
                cells, high = trial, middle
            else:
                low = middle
        for _ in range(10 * len(cells)):
            more = cells + np.eye(len(cells), dtype=np.int64)
            allowed = (cells < joint.sizes) & [self.cost(each) <= budget for each in more]
            if not (allowed.any() and joint.terms.any()):
                break
            cells = more[joint.best_to_add(cells, targets, allowed)]
        return cells

    def cost(self, cells: Ints) -> float:
        """Return the cost of a whole survey."""
        # Rounded, so that a budget of 0.6 buys six cells at 0.1.
        return float(f"{self.costs @ self.with_unsampled(cells):.12g}")

    def with_unsampled(self, cells: Ints) -> Ints:
        """Give the strata that were missed as many cells for their size as the others get."""
        if len(cells) == len(self.costs):
            return cells
        sizes, visited = (self.design.strata[each].to_numpy() for each in ("size", "sampled"))
        planned = np.ceil(sizes * cells.sum() / sizes[visited > 0].sum())
        planned = np.maximum(planned, stratified_sampling.MINIMUM_CELLS)
        planned = planned if self.design.by_area else np.minimum(planned, sizes)
        planned[visited > 0] = cells
        return np.array(planned, np.int64)


def comparable(years: Sequence[Estimate]) -> list[Strata]:
    """Return the latest surveys that sampled the same strata as the last, in the last's order."""
    names = years[-1].design.visited["stratum"]
    surveys = []
    for year in years[-stratified_sampling.SURVEYS_REMEMBERED :]:
        own = pd.Index(year.design.visited["stratum"])
        if set(own) == set(names):
            order = own.get_indexer(names)
            surveys.append(Strata(*(each[order] for each in attrs.astuple(year.density))))
    return surveys


def _pooled(surveys: Sequence[Strata]) -> Strata:
    weights = np.array([each.sampled for each in surveys])
    means, variances, within = (
        np.average([getattr(each, name) for each in surveys], axis=0, weights=weights)
        for name in ("means", "variances", "within")
    )
    return Strata(surveys[-1].sizes, surveys[-1].sampled, means, variances, within)


def _guarded(survey: Strata) -> Strata:
    held = stratified_sampling.guard_variances(survey.variances, survey.sizes, VARIANCE_FLOOR)
    return attrs.evolve(survey, variances=held)


def _cells(surveys: Sequence[Strata], target_cv: float) -> Ints:
    """Return the simulated survey's plan, raised if the past predicts that it falls short."""
    pooled = _pooled(surveys)
    wanted, shares = stratified_sampling.plan(surveys, target_cv, VARIANCE_FLOOR)
    while True:
        cells = stratified_sampling.allocate(wanted, shares, pooled.sizes)
        cv = math.sqrt(attrs.evolve(pooled, sampled=cells).variance) / pooled.mean
        # The plan's total knows nothing of full strata, or of what the guard moves between them.
        if cv <= target_cv or cells.sum() == pooled.sizes.sum():
            return cells
        wanted = 1.01 * float(cells.sum())
