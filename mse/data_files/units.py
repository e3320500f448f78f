"""Keep lengths and life history in one unit, and notice when they are not."""

import numpy as np

from mse.biology.life_history import LifeHistory
from mse.core.data import Data
from mse.data_files.layouts.table_contents import MM_IN
from mse.utils.errors import InputError

LENGTH_NAMES = ("linf", "l50", "l95", "male_l50", "male_l95", "m_length", "lc")
# The median fish of a catch lies between these shares of linf; a wrong unit is tenfold out.
IMPOSSIBLE, DOUBTFUL = (0.13, 1.5), (0.25, 1.05)


def in_unit(life: LifeHistory, unit: str) -> LifeHistory:
    """Return a life history that is in mm with its lengths in another unit."""
    given, size = life.given(), MM_IN[unit]
    lengths = {name: given[name] / size for name in LENGTH_NAMES if name in given}
    return life.changed(lengths | {"weight_a": life.weight_a * size**life.weight_b})


def check_lengths(data: Data) -> list[str]:
    """Refuse lengths that cannot be in linf's unit, and return warnings for doubtful ones."""
    life, warnings = data.life_history, []
    if life.linf is None:
        return []
    for name in ("l50", "lc"):
        value = getattr(life, name)
        if value is not None and not 0.11 < value / life.linf < IMPOSSIBLE[1]:
            raise InputError(
                f"{name} is {value:g} but linf is {life.linf:g}. Give both in one unit."
            )
    for source, median in _medians(data).items():
        share = median / life.linf
        facts = f"the median length{source} is {median:.4g} but linf is {life.linf:g}."
        if not IMPOSSIBLE[0] < share < IMPOSSIBLE[1]:
            units = "mm and linf in cm" if share > 1 else "cm and linf in mm"
            raise InputError(
                f"{facts} Are the lengths in {units}? Give linf in the unit of the lengths; for a "
                "shipped species, name that unit with --set length_unit=cm."
            )
        if not DOUBTFUL[0] < share < DOUBTFUL[1]:
            warnings.append(f"{facts} Check linf, and that both are in one unit.")
    return warnings


def _medians(data: Data) -> dict[str, float]:
    """Return each source's median length, under the words that name it in a message."""
    pooled: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for sample in data.lengths:
        pooled.setdefault(sample.source, []).append((sample.lengths, sample.counts))
    for mean in data.mean_lengths:
        pooled.setdefault(mean.source, []).append((np.array([mean.mean]), np.ones(1)))
    medians = {}
    for source, parts in pooled.items():
        lengths, counts = (np.concatenate(each) for each in zip(*parts, strict=True))
        if counts.any():
            median = np.quantile(lengths, 0.5, weights=counts, method="inverted_cdf")
            medians[f' of "{source}"' if len(pooled) > 1 else ""] = float(median)
    return medians
