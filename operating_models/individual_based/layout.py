"""The arrays that hold the fish.

A fish encounters the gear at the fleets' total F. Each encounter is with one fleet, in proportion
to its F in that month, and kills the fish with the probability given by its length at that moment.
`state` holds the cumulative F, since recruitment, at which its next encounter comes. For a fish
that the gear killed it holds minus the number of the year, and for an unused place in a batch,
NOT_RECRUITED. A slot has room for a whole number of 64 fish.

Each batch of recruits has a row in `batches`: its SLOT in `traits`, which all strategies share; its
seed; how many survive natural mortality to the start of this year and of the next; and its OWN slot
in a strategy's `state`. It also has a row in each array of `growth`: its age less t0, or NaN if it
is not to be counted; what turns its LINF into widths of a length class; and its row in the tables
by length. `k_unit` turns K into a yearly rate.

A stock with areas also has `Places`. Its counts by length then hold one zone's classes after
another's. With None, all that concerns them is left out as the loops are compiled.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mse.utils.arrays import Floats
from mse.utils.jit import light_subroutine

Traits: TypeAlias = NDArray[np.uint16]  # 16 bits, as memory traffic limits the speed
Indices: TypeAlias = NDArray[np.uint32]

# Rows of `traits`. DEATH is the time of natural death within a fish's last year, and RANK its
# order of recruitment within the batch.
LINF, K, DEATH, RANK = range(4)
# Further rows of the work array of fish that encounter the gear.
ENCOUNTER, MONTH, SINCE_MOVE, MOVED_TO = range(RANK, 7)
SLOT, SEED, ALIVE_NOW, ALIVE_NEXT, OWN = range(5)
AGE, LINF_UNIT, ROW = range(3)
KEPT, KILLED, RELEASED = range(3)  # of `outcomes`, which are the fleets' tables by length
NOT_RECRUITED = -0.5
SPARE_CLASSES = 16  # the dead are tallied in several, as one counter would stall the processor
TICKS_PER_YEAR = np.float32(2**16)
PLACES = 2**16


class Places(NamedTuple):
    """Where the fish are in one year.

    A place is a quantile of settlement, with the cells in order of their zones. A fish encounters
    the gear at the highest F of any zone, and `chances` thins that to the F of its own.
    """

    january: Traits  # laid out as `state`
    starts: Traits  # the first place of each zone but the first
    chances: Floats  # by zone and fleet
    rate: float  # of settling afresh
    year_seed: int


@light_subroutine
def zones_in(places: Places | None) -> int:
    """Return the number of zones."""
    return 1 if places is None else len(places.starts) + 1
