"""What the past surveys say of the cells that the next one needs, and of what they cost.

It minimises Σ c n over strata, such that for each species Σ W² S² (1/n − 1/N) is at most the square
of its CV times its mean (Bethel 1989; Chromy 1987).
"""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
import pandas as pd
import scipy

from mse.analysis.survey.estimates import Design, Estimate
from mse.core import stratified_sampling
from mse.core.stratified_sampling import MINIMUM_CELLS, VARIANCE_FLOOR, Strata
from mse.utils.arrays import Bools, Floats, Ints

_ROUNDING = 1e-9


@attrs.frozen(eq=False, kw_only=True)
class JointAllocation:
    """The squared CV of species s is `(terms[s] * (1/n − 1/sizes)).sum() + census[s]`.

    `census` is what stations leave unseen when every cell is visited. A target of infinity leaves
    a species out, and no other may be under its `lowest_cvs`.
    """

    terms: Floats
    census: Floats
    sizes: Ints
    costs: Floats

    @classmethod
    def of(cls, species: Sequence[Strata], costs: Floats) -> "JointAllocation":
        """Return the problem for some species in the same strata, with each cell's cost."""
        sizes = species[0].sizes
        scales = np.array([(each.weights / each.mean) ** 2 for each in species])
        terms = scales * [each.variances for each in species]
        census = (scales * [each.within for each in species] / sizes).sum(axis=1)
        return cls(terms=terms, census=census, sizes=sizes, costs=costs)

    @property
    def fewest(self) -> Ints:
        """Return the smallest design that gives a variance."""
        return np.minimum(MINIMUM_CELLS, self.sizes)

    @property
    def lowest_cvs(self) -> Floats:
        """Return each species' CV if every cell is sampled."""
        return np.sqrt(self.census)

    def cvs(self, cells: Floats | Ints) -> Floats:
        """Return each species' expected CV."""
        return np.asarray(np.sqrt(self.terms @ (1 / cells - 1 / self.sizes) + self.census))

    def unrounded(self, targets: Floats) -> Floats:
        """Return the cheapest cells, in fractions.

        The problem is convex, so it is solved by its dual. That has one multiplier a species
        however many strata there are, and the cells follow from the multipliers in closed form.
        """
        used = self.cvs(self.fewest) > targets
        if not used.any():
            return self.fewest.astype(np.float64)
        room = targets[used] ** 2 - self.census[used] + self.terms[used] @ (1 / self.sizes)
        terms = self.terms[used] / room[:, None]
        # In units of the dearest species' own Neyman cost, the multipliers add up to about 1.
        costs = self.costs / (np.sqrt(terms * self.costs).sum(axis=1) ** 2).max()

        def cells(multipliers: Floats) -> Floats:
            return np.asarray(
                np.clip(np.sqrt(multipliers @ terms / costs), self.fewest, self.sizes)
            )

        def negative_dual(multipliers: Floats) -> tuple[float, Floats]:
            excess = terms @ (1 / (n := cells(multipliers))) - 1
            return -float(costs @ n + multipliers @ excess), -excess

        found = np.full(len(terms), 1 / len(terms))
        # The dual has no curvature where strata are at their bounds, which can stop a search early.
        for _ in range(10):
            found = scipy.optimize.minimize(
                negative_dual,
                found,
                jac=True,
                method="L-BFGS-B",
                bounds=[(0, None)] * len(terms),
                options={"ftol": 1e-15, "gtol": 1e-9, "maxls": 60},
            ).x
            excess = -negative_dual(found)[1]
            if excess.max() < 1e-6 and -found @ excess < 1e-6 * (costs @ cells(found)):
                break
        return cells(found)

    def cheapest(self, targets: Floats) -> Ints:
        """Return whole cells that meet every target: rounded up, less those that can be spared."""
        cells = np.ceil(self.unrounded(targets) - _ROUNDING).astype(np.int64)
        # The search ends within a tolerance, which may be on the wrong side of a target.
        while (self.cvs(cells) > targets).any() and (cells < self.sizes).any():
            cells[self.best_to_add(cells, targets, cells < self.sizes)] += 1 + cells.min() // 10**6
        for _ in range(10 * len(cells)):
            slack = targets**2 - self.cvs(cells) ** 2
            lost = self.terms / np.maximum(cells * (cells - 1.0), 1)
            spare = (cells > self.fewest) & (lost * (1 + _ROUNDING) < slack[:, None]).all(axis=0)
            if not spare.any():
                break
            used = (lost / np.maximum(slack, 1e-300)[:, None]).max(axis=0)
            cells[np.where(spare, used / self.costs, np.inf).argmin()] -= 1
        return cells

    def best_to_add(self, cells: Ints, targets: Floats, allowed: Bools) -> int:
        """Return the stratum where a cell does most, for its cost, for the species worst served."""
        worst = (self.cvs(cells) / targets).argmax()
        gain = self.terms[worst] / (cells * (cells + 1.0)) / self.costs
        return int(np.where(allowed, gain, -1).argmax())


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
