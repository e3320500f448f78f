"""Draws of a fitted history, and the true stock that each one makes."""

import math
from functools import cache
from typing import Any

import attrs

from mse.biology.fishery import Fishery
from mse.biology.recruitment import PastRecruitment
from mse.biology.stock import Stock
from mse.utils.arrays import Floats

DEPLETION = "fishery.history.depletion"
INITIAL_F = "fishery.history.initial_f"
MOST_GROUPS = 100  # of neighbouring draws, which errors treat as independent of each other


@cache
def _spread(count: int) -> list[int]:
    """Return the numbers under `count`, in an order of which any start is evenly spread."""
    # Steps of the golden ratio around a circle never bunch, and three laps reach every number.
    golden = (math.sqrt(5) - 1) / 2
    return list(dict.fromkeys(int(count * (i * golden % 1)) for i in range(3 * count)))


@attrs.frozen(eq=False)
class PosteriorDraw:
    """One draw. `f` is by year and fleet. `shares` has those of F at the end and at the start."""

    unfished_spawning: float
    past: PastRecruitment
    f: Floats
    shares: Floats
    initial_f: float | None = None  # if it was fitted

    def applied_to(self, stock: Stock, fishery: Fishery, model: Any) -> tuple[Stock, Fishery]:
        """Return a stock with this size and these year classes, and fleets with these shares."""
        if fishery.fleets:
            last_shares, first_shares = self.shares.tolist()
            fleets = []
            for fleet, last_share, first_share in zip(
                fishery.fleets, last_shares, first_shares, strict=True
            ):
                max_f = fleet.max_f
                if not fleet.has_own_max_f:  # its part of the fishery's was set before the fit
                    max_f = max(max_f, fishery.max_f * last_share)
                fleets.append(
                    attrs.evolve(fleet, share=last_share, first_share=first_share, max_f=max_f)
                )
            fishery = attrs.evolve(fishery, fleets=tuple(fleets))
        quick_model = model.expected() if hasattr(model, "expected") else model
        cohorts = quick_model.cohorts(stock, fishery)
        # Matching spawners, and not recruits, leaves out any difference in how the youngest die.
        pulses = min(stock.recruitment.pulses, cohorts.steps)
        per_recruit = cohorts.spawners_under(fishery.plan(0.0), pulses)
        recruitment = attrs.evolve(stock.recruitment, r0=self.unfished_spawning / per_recruit)
        return attrs.evolve(stock, recruitment=recruitment, past=self.past), fishery


@attrs.frozen(eq=False, kw_only=True)
class FittedDraws:
    """The draws that are kept, in the order of the sampler's chains.

    `shares` are the same for all draws. Every other array has a row for each draw.
    """

    keys: tuple[str, ...]
    values: Floats
    unfished_spawning: Floats
    strengths: Floats
    last_deviation: Floats
    f: Floats
    last_year: int
    shares: Floats

    def __len__(self) -> int:
        return len(self.values)

    def row_of(self, replicate: int) -> int:
        """Return a replicate's draw. None is used twice until all have been used."""
        return _spread(len(self))[(replicate - 1) % len(self)]

    def group_of(self, row: int) -> int:
        """Return the run of neighbouring draws that a draw is in."""
        return row * min(len(self), MOST_GROUPS) // len(self)

    def history(self, row: int) -> tuple[dict[str, float], PosteriorDraw]:
        """Return a draw's values by key, and its history."""
        past = PastRecruitment(self.last_year, self.strengths[row], float(self.last_deviation[row]))
        values = dict(zip(self.keys, self.values[row].tolist(), strict=True))
        return values, PosteriorDraw(
            float(self.unfished_spawning[row]),
            past,
            self.f[row],
            self.shares,
            values.get(INITIAL_F),
        )


@attrs.frozen(eq=False)
class HistoryFit:
    """A fitted history. `values` has each draw's quantities, and `rows` those of `Results.fit`."""

    draws: FittedDraws
    values: dict[str, Floats]
    rows: list[dict[str, Any]]
    warnings: list[str]

    def candidate_rows(self) -> list[dict[str, Any]]:
        """Return each value of each draw, all with the same weight."""
        weight = 1 / len(self.draws)
        return [
            {"draw": row + 1, "weight": weight, "key": key, "value": float(by_draw[row])}
            for row in range(len(self.draws))
            for key, by_draw in self.values.items()
        ]
