"""What the past surveys say of the cells that the next one needs, and of what they cost.

It minimises Σ c n over strata, such that for each species Σ W² S² (1/n − 1/N) is at most the square
of its CV times its mean (Bethel 1989; Chromy 1987).
"""

from collections.abc import Sequence

import attrs
import numpy as np
import scipy

from mse.core import stratified_sampling
from mse.core.stratified_sampling import MINIMUM_CELLS, VARIANCE_FLOOR, Strata
from mse.core.survey_planning import plan_cells, pooled, variance_margin
from mse.surveys.design import Design
from mse.utils.arrays import Bools, Floats, Ints

# Allows for the error of floating point, so that 12.000000001 cells are not rounded up to 13.
_ROUNDING = 1e-9


@attrs.frozen(eq=False, kw_only=True)
class JointAllocation:
    """The squared CV of species s is `(terms[s] * (1/n − 1/sizes)).sum() + census[s]`.

    Here n is each stratum's sampled cells, `sizes` all its cells, and `costs` the cost of one.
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
        scales = np.array([(survey.weights / survey.mean) ** 2 for survey in species])
        terms = scales * [survey.variances for survey in species]
        census = (scales * [survey.within for survey in species] / sizes).sum(axis=1)
        return cls(terms=terms, census=census, sizes=sizes, costs=costs)

    def with_terms(self, terms: Floats) -> "JointAllocation":
        """Return the problem with other variances, but the same finite-population correction."""
        census = self.census + (terms - self.terms) @ (1 / self.sizes)
        return attrs.evolve(self, terms=terms, census=np.maximum(census, self.census))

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
        squares = self.terms @ (1 / cells - 1 / self.sizes) + self.census
        return np.asarray(np.sqrt(np.maximum(squares, 0)))

    def unrounded(self, targets: Floats) -> Floats:
        """Return the cheapest cells, in fractions.

        The problem is convex, so it is solved by its dual. That has one multiplier a species
        however many strata there are, and the cells follow from the multipliers in closed form.
        """
        unmet = self.cvs(self.fewest) > targets
        if not unmet.any():
            return self.fewest.astype(np.float64)
        # Each species' constraint is rescaled to read: sum(terms / n) <= 1.
        limits = targets[unmet] ** 2 - self.census[unmet] + self.terms[unmet] @ (1 / self.sizes)
        terms = self.terms[unmet] / limits[:, None]
        # In units of the dearest species' own Neyman cost, the multipliers add up to about 1.
        costs = self.costs / (np.sqrt(terms * self.costs).sum(axis=1) ** 2).max()

        def cells_for(multipliers: Floats) -> Floats:
            cells = np.sqrt(multipliers @ terms / costs)
            return np.asarray(np.clip(cells, self.fewest, self.sizes))

        def negative_dual(multipliers: Floats) -> tuple[float, Floats]:
            """Return the value to minimise, and its gradient."""
            cells = cells_for(multipliers)
            excess = terms @ (1 / cells) - 1
            return -float(costs @ cells + multipliers @ excess), -excess

        multipliers = np.full(len(terms), 1 / len(terms))
        # The dual has no curvature where strata are at their bounds, which can stop a search early.
        for _ in range(10):
            multipliers = scipy.optimize.minimize(
                negative_dual,
                multipliers,
                jac=True,
                method="L-BFGS-B",
                bounds=[(0, None)] * len(terms),
                options={"ftol": 1e-15, "gtol": 1e-9, "maxls": 60},
            ).x
            cells = cells_for(multipliers)
            excess = terms @ (1 / cells) - 1
            duality_gap = -multipliers @ excess
            if excess.max() < 1e-6 and duality_gap < 1e-6 * (costs @ cells):
                break
        return cells

    def cheapest(self, targets: Floats) -> Ints:
        """Return whole cells that meet every target: rounded up, less those that can be spared."""
        cells = np.ceil(self.unrounded(targets) - _ROUNDING).astype(np.int64)
        # The search ends within a tolerance, which may be on the wrong side of a target.
        while (self.cvs(cells) > targets).any() and (cells < self.sizes).any():
            # Among millions of cells, one at a time would take too long.
            step = 1 + cells.min() // 10**6
            cells[self.best_to_add(cells, targets, cells < self.sizes)] += step

        for _ in range(10 * len(cells)):
            slack = targets**2 - self.cvs(cells) ** 2
            # The rise in each species' squared CV from one cell fewer: 1/(n − 1) − 1/n.
            rise = self.terms / np.maximum(cells * (cells - 1.0), 1)
            can_spare = (cells > self.fewest) & (rise * (1 + _ROUNDING) < slack[:, None]).all(
                axis=0
            )
            if not can_spare.any():
                break
            share_of_slack = (rise / np.maximum(slack, 1e-300)[:, None]).max(axis=0)
            cells[np.where(can_spare, share_of_slack / self.costs, np.inf).argmin()] -= 1
        return cells

    def best_to_add(self, cells: Ints, targets: Floats, allowed: Bools) -> int:
        """Return the stratum where a cell does most, for its cost, for the species worst served."""
        worst = (self.cvs(cells) / targets).argmax()
        gain = self.terms[worst] / (cells * (cells + 1.0)) / self.costs
        return int(np.where(allowed, gain, -1).argmax())


@attrs.frozen(kw_only=True)
class AllocationRules:
    """How a study's survey of one species chose its cells. The defaults are `mse survey`'s own."""

    design: str = "neyman"
    cells: int | None = None
    max_cells: int | None = None
    variance_floor: float = VARIANCE_FLOOR


@attrs.frozen(eq=False, kw_only=True)
class Allocator:
    """Shares cells among the strata that were sampled. `costs` are of a cell in all strata.

    `past` has each species' past surveys, and `observed` their pooled variances. `judged` has the
    variances that a plan is judged by: floored, and with the margin. `joint` is the problem that is
    solved for several species at once, or for a budget. Otherwise a species is planned by the
    simulated survey's own function.
    """

    design: Design
    costs: Floats
    fixed_cost: float
    rules: AllocationRules
    has_budget: bool
    past: Sequence[Sequence[Strata]]
    observed: JointAllocation
    judged: JointAllocation
    joint: JointAllocation

    @classmethod
    def of(
        cls,
        past: Sequence[Sequence[Strata]],
        design: Design,
        costs: Floats,
        fixed_cost: float,
        rules: AllocationRules,
        has_budget: bool,
    ) -> "Allocator":
        """Return the allocator for some species' past surveys."""
        floor = rules.variance_floor
        species = [pooled(surveys) for surveys in past]
        cell_costs = _costs_of_sampled_strata(design, costs)
        observed = JointAllocation.of(species, cell_costs)
        floored = JointAllocation.of([_with_variance_floor(s, floor) for s in species], cell_costs)
        margins = np.array([[variance_margin(surveys, floor)] for surveys in past])
        return cls(
            design=design,
            costs=costs,
            fixed_cost=fixed_cost,
            rules=rules,
            has_budget=has_budget,
            past=past,
            observed=observed,
            judged=observed.with_terms(floored.terms * margins),
            # A multiple under 1 takes back some of the floor, which is safe only with the
            # species' own shares.
            joint=observed.with_terms(floored.terms * np.maximum(margins, 1)),
        )

    @property
    def is_for_one_target(self) -> bool:
        """Say whether the whole plan is that of a simulated survey of one species."""
        return len(self.past) == 1 and not self.has_budget

    def cheapest(self, targets: Floats) -> Ints:
        """Return the cells that meet every target, or else every cell."""
        (planned_for,) = np.nonzero(np.isfinite(targets))
        if len(planned_for) == 1 and not self.has_budget:
            species = int(planned_for[0])
            return self._alone(species, float(targets[species]))
        if (targets <= self.joint.lowest_cvs).any():
            return self.joint.sizes
        return self.joint.cheapest(targets)

    def cvs_with_margin(self, cells: Ints) -> Floats:
        """Return each species' CV as the planner judges it, which is never under that expected."""
        expected = self.observed.cvs(cells)
        if (cells == self.observed.sizes).all():
            return expected
        judged_cells = cells.astype(np.float64)
        if self.rules.design != "neyman":
            # These shares were not fitted, so their margin is only that they may do no better
            # than the past ones. With the margin, Neyman's shares do exactly as well as those.
            spreads = np.sqrt(self.judged.terms[0]) + _ROUNDING
            judged_cells = cells.sum() * spreads / spreads.sum()
        return np.maximum(self.judged.cvs(judged_cells), expected)

    def by_rules(self, target: float) -> Ints:
        """Return the only species' cells, within any number that the rules fix or allow."""
        return self._alone(0, target, self.rules.cells, self.rules.max_cells)

    def _alone(
        self, species: int, target: float, cells: int | None = None, most: int | None = None
    ) -> Ints:
        latest = self.past[species][-1]
        shares_by_design = {"neyman": None, "as-surveyed": latest.sampled}
        return plan_cells(
            self.past[species],
            target,
            self.rules.variance_floor,
            shares=shares_by_design.get(self.rules.design, latest.sizes),
            costs=self.joint.costs,
            cells=cells,
            max_cells=most,
        )

    def within(self, budget: float, targets: Floats) -> Ints:
        """Return the cells that meet the smallest common multiple of the targets, for a budget."""
        joint = self.joint
        if self.cost(joint.sizes) <= budget:
            return joint.sizes
        cells = joint.fewest
        low = (joint.lowest_cvs / targets).max()
        high = (joint.cvs(cells) / targets).max()
        # Bisection on the multiple. Whole cells make the cost a staircase, which a root finder
        # would not keep to one side of.
        for _ in range(40):
            middle = (low + high) / 2
            trial = self.cheapest(middle * targets)
            if self.cost(trial) <= budget:
                cells = trial
                high = middle
            else:
                low = middle

        # What is left of the budget is spent a cell at a time.
        for _ in range(10 * len(cells)):
            with_one_more = cells + np.eye(len(cells), dtype=np.int64)
            affordable = [self.cost(plan) <= budget for plan in with_one_more]
            allowed = (cells < joint.sizes) & affordable
            if not (allowed.any() and joint.terms.any()):
                break
            cells = with_one_more[joint.best_to_add(cells, targets, allowed)]
        return cells

    def cost(self, cells: Ints) -> float:
        """Return the cost of a whole survey."""
        # Rounded, so that a budget of 0.6 buys six cells at 0.1.
        return float(f"{self.fixed_cost + self.costs @ self.with_unsampled(cells):.12g}")

    def with_unsampled(self, cells: Ints) -> Ints:
        """Give the strata that were missed as many cells for their size as the others get."""
        if len(cells) == len(self.costs):
            return cells
        sizes = self.design.strata["size"].to_numpy()
        visited = self.design.strata["sampled"].to_numpy() > 0
        planned = np.ceil(sizes * cells.sum() / sizes[visited].sum())
        planned = np.maximum(planned, MINIMUM_CELLS)
        if not self.design.by_area:
            planned = np.minimum(planned, sizes)
        planned[visited] = cells
        return np.array(planned, np.int64)


def _costs_of_sampled_strata(design: Design, costs: Floats) -> Floats:
    """Return the cost of a cell more in each, which brings its share of the strata missed."""
    missed = (design.strata["sampled"] == 0).to_numpy()
    extra = (costs * design.strata["size"])[missed].sum() / design.visited["size"].sum()
    return np.asarray(costs[~missed] + extra)


def _with_variance_floor(survey: Strata, floor: float) -> Strata:
    # A stratum that showed no fish would otherwise never be sampled well enough to show any.
    variances = stratified_sampling.guard_variances(survey.variances, survey.sizes, floor)
    return attrs.evolve(survey, variances=variances)
