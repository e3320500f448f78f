"""The cheapest allocation that meets a CV for each of several species.

It minimises Σ c n over strata, such that for each species Σ W² S² (1/n − 1/N) is at most the square
of its CV times its mean (Bethel 1989; Chromy 1987).
"""

from collections.abc import Sequence

import attrs
import numpy as np
import scipy

from mse.core.stratified_sampling import MINIMUM_CELLS, Strata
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
