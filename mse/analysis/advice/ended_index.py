"""Tell a user whose main index has ended how to advise on another."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mse.core.data import Data
from mse.utils.arrays import Floats
from mse.utils.errors import InputError
from mse.utils.terminal import quoted

RECENT_YEARS = 3


def ended_index(data: Data, read_with_index: Callable[[str], Data]) -> list[str]:
    """Return a warning if the main index has ended while another goes on, and else nothing."""

    def last_year(index: Floats) -> int:
        return int(data.years[np.isfinite(index)].max(initial=data.years[0]))

    recent = int(data.years[-1]) - RECENT_YEARS + 1
    running = {name: each for name, each in data.other_indices.items() if last_year(each) >= recent}
    if last_year(data.index) >= recent or not running:
        return []
    name = max(running, key=lambda each: last_year(running[each]))
    cure = "put its file or column first"
    # An index may be named after its file or a row, which the setting cannot choose.
    with suppress(InputError):
        chosen = read_with_index(name).index
        if np.array_equal(chosen[np.isfinite(chosen)], running[name][np.isfinite(running[name])]):
            cure = f"add --set {quoted(f'data.columns.index={name}')}"
    return [
        f'The main index, "{data.index_name}", ended in {last_year(data.index)}, but "{name}" runs '
        f"to {last_year(running[name])}. To use that one, {cure}."
    ]
