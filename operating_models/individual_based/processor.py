"""Two steps for which a processor has instructions that the compiler does not find by itself.

The versions here are plain numba. `processor_llvm` has quicker ones with the same results, which
need private parts of numba. Those are used if they can be, and `private_parts_allowed` agrees.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mse.utils.jit import light_subroutine
from mse.utils.libraries import private_parts_allowed
from operating_models.individual_based.arithmetic import ZERO, Singles
from operating_models.individual_based.layout import Indices


@light_subroutine
def plain_find_encounters(batch_state: Singles, before: np.float32, due: Indices) -> int:
    """List in `due` the living fish with an encounter before some F, and return how many."""
    encounters = 0
    for fish in range(len(batch_state)):
        if ZERO <= batch_state[fish] < before:
            due[encounters] = fish
            encounters += 1
    return encounters


@light_subroutine
def plain_prefetch(values: Any, position: int) -> None:
    """Do nothing. The quick version hints that the values near a position will soon be read."""


def _best_versions() -> tuple[Callable[..., int], Callable[..., None]]:
    if not private_parts_allowed():
        return plain_find_encounters, plain_prefetch
    try:
        from operating_models.individual_based import processor_llvm
    except (ImportError, AttributeError):
        return plain_find_encounters, plain_prefetch
    return processor_llvm.find_encounters, processor_llvm.prefetch


find_encounters, prefetch = _best_versions()
