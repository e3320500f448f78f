"""Reasons to doubt advice that compares closed areas with open ones."""

from collections.abc import Iterator

import numpy as np

from mse.core.data import Data
from mse.data_files.layouts.table_contents import list_years

_HIGHEST_CV = 0.5


def area_warnings(data: Data, window: int) -> Iterator[str]:
    """Yield doubts about the areas' indices in the latest years, which the rule averages."""
    if not data.areas:
        return
    if not any(each.closed[-1] for each in data.areas.values()):
        yield f"No area is closed in {data.years[-1]}, so none stands for the unfished stock."
    seen = np.isfinite([each.index[-window:] for each in data.areas.values()])
    if len(uneven := data.years[-window:][seen.any(axis=0) & ~seen.all(axis=0)]):
        yield (
            f"Not every area has an index in {list_years(uneven)}, so the ratio may compare "
            "different years."
        )
    for (name, area), known in zip(data.areas.items(), seen, strict=True):
        index, cvs = area.index[-window:][known], area.index_cv[-window:][known]
        if len(set(area.closed[-window:][known])) > 1:
            yield f'"{name}" was closed in only some of the years that are averaged.'
        if not known.any():
            continue
        if not index.any():
            yield f'No fish were seen in "{name}". Check that it was sampled well enough.'
        elif (cv := np.nansum((index * cvs) ** 2) ** 0.5 / index.sum()) > _HIGHEST_CV:
            yield f'Density in "{name}" has a CV of {cv:.2g}, so the advice may be due to chance.'
