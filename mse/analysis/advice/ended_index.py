"""Tell a user whose main index has ended how to advise on another."""

import numpy as np

from mse.core.data import Data
from mse.data_files.questions import setting
from mse.utils.arrays import Floats

RECENT_YEARS = 3


def ended_index(data: Data) -> list[str]:
    """Return a warning if the main index has ended while another goes on, and else nothing."""

    def last_year(index: Floats) -> int:
        return int(data.years[np.isfinite(index)].max(initial=data.years[0]))

    recent = int(data.years[-1]) - RECENT_YEARS + 1
    running = {name: each for name, each in data.other_indices.items() if last_year(each) >= recent}
    if last_year(data.index) >= recent or not running:
        return []
    name = max(running, key=lambda each: last_year(running[each]))
    cure = setting("data.main_index", name)
    return [
        f'The main index, "{data.index_name}", ended in {last_year(data.index)}, but "{name}" runs '
        f"to {last_year(running[name])}. Add {cure} to use that one."
    ]
