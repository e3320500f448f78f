"""Refuse a study that is too large to hold, before it is simulated."""

from collections.abc import Iterable

import attrs
import psutil

from mse.scenario.study import Study, Trial
from mse.simulation.conditioning.length_likelihood import LengthLikelihood
from mse.simulation.conditioning.stock_reduction import solve
from mse.utils.errors import InputError, OptionError
from mse.utils.formatting import byte_size

BYTES_A_YEAR = 120  # the columns that every trajectory has
COPIES = 3  # of the tables, as they are joined, sorted and turned into DataFrames
TRIAL_DRAWS = 5


def machine_memory() -> int:
    """Return the bytes of memory in this computer."""
    return int(psutil.virtual_memory().total)


def refuse_too_many_results(trials: Iterable[Trial], replicates: int) -> None:
    """Refuse a study whose trajectories alone would overflow the memory."""
    rows = replicates * sum(each.system.history.years + each.years for each in trials)
    needed, held = rows * BYTES_A_YEAR * COPIES, machine_memory()
    if needed > held:
        raise OptionError(
            "replicates",
            f"{replicates:,} of every case, strategy and year make {rows:,} rows of results. They "
            f"need at least {byte_size(needed)} of memory, and this computer has "
            f"{byte_size(held)}. Use fewer replicates, or split the cases among several runs.",
        )


def refuse_implied_stock(study: Study, case: int) -> None:
    """Refuse catches if the model can take none of the first few stocks that they imply."""
    assert study.observed is not None
    lengths = LengthLikelihood(study.observed)
    refusal = None
    for draw in range(1, TRIAL_DRAWS + 1):
        system, values = study.candidate(case, draw)
        if found := solve(system, study.streams(0, draw), lengths, draw, values):
            recruitment = attrs.evolve(system.stock.recruitment, r0=found.r0)
            try:
                attrs.evolve(system, stock=attrs.evolve(system.stock, recruitment=recruitment))
            except InputError as error:
                refusal = error
            else:
                return
    if refusal:
        raise InputError(f"{study.scenario.source}: {refusal}")
