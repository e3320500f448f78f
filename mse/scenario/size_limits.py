"""Refuse a study that is too large to hold, before it is simulated."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import attrs
import psutil

from mse.conditioning.candidates import solve
from mse.conditioning.lengths import Lengths
from mse.errors import InputError, OptionError

if TYPE_CHECKING:
    from mse.study.study import Study, Trial

BYTES_A_YEAR = 120  # the columns that every trajectory has
COPIES = 3  # of the tables, as they are joined, sorted and turned into DataFrames
TRIAL_DRAWS = 5


def machine_memory() -> int:
    """Return the bytes of memory in this computer."""
    return int(psutil.virtual_memory().total)


def show_bytes(count: float) -> str:
    """Return a size to two figures, such as "1.5 GB"."""
    unit, size = ("GB", 1e9) if count >= 1e9 else ("MB", 1e6)
    return f"{float(f'{count / size:.2g}'):,.12g} {unit}"


def refuse_too_many_results(trials: Iterable["Trial"], replicates: int) -> None:
    """Refuse a study whose trajectories alone would overflow the memory."""
    rows = replicates * sum(each.world.history.years + each.years for each in trials)
    needed, held = rows * BYTES_A_YEAR * COPIES, machine_memory()
    if needed > held:
        raise OptionError(
            "replicates",
            f"{replicates:,} of every case, strategy and year make {rows:,} rows of results. They "
            f"need at least {show_bytes(needed)} of memory, and this computer has "
            f"{show_bytes(held)}. Use fewer replicates, or split the cases among several runs.",
        )


def refuse_implied_stock(study: "Study", case: int) -> None:
    """Refuse catches if the model can take none of the first few stocks that they imply."""
    assert study.observed is not None
    lengths = Lengths(study.observed.data, study.observed.options.effective_size)
    refusal = None
    for draw in range(1, TRIAL_DRAWS + 1):
        world, values = study.candidate(case, draw)
        if found := solve(world, study.streams(0, draw), lengths, draw, values):
            recruitment = attrs.evolve(world.stock.recruitment, r0=found.r0)
            try:
                attrs.evolve(world, stock=attrs.evolve(world.stock, recruitment=recruitment))
            except InputError as error:
                refusal = error
            else:
                return
    if refusal:
        raise InputError(f"{study.scenario.source}: {refusal}")
