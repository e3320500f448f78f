"""The cells that the next survey needs in each stratum."""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
import pandas as pd

from mse.analysis.survey.design import Design
from mse.analysis.survey.estimates import Estimate
from mse.core import stratified_sampling
from mse.core.stratified_sampling import Strata
from mse.utils.arrays import Ints


def allocation(
    species: Mapping[str, Sequence[Estimate]], target_cv: float | None
) -> tuple[pd.DataFrame, list[str]]:
    """Return the latest survey's strata with the cells planned for each, and any warnings."""
    design = next(iter(species.values()))[-1].design
    table = design.strata[["stratum", "size", "sampled"]]
    if target_cv is None:
        return table, []
    plans, warnings = {}, []
    for name, years in species.items():
        lead, surveys = f"{name}: " if name else "", _comparable(years)
        if not (any(each.mean > 0 for each in surveys) and surveys[-1].variance >= 0):
            warnings.append(f"{lead}there are no fish, or no two cells, to plan a survey from.")
            continue
        cells, cv = _cells(surveys, target_cv)
        plans[name] = _with_unsampled(cells, design)
        if cv > target_cv:
            warnings.append(
                f"{lead}a CV of {target_cv:g} is out of reach: sampling every cell would give "
                f"{cv:.2g}. Count more stations in each cell, or loosen the target."
            )
    if plans:
        table = table.assign(planned=np.max(list(plans.values()), axis=0))
    if len(species) > 1:
        table = table.assign(**{f"for {name}": cells for name, cells in plans.items()})
    return table, warnings


def _comparable(years: Sequence[Estimate]) -> list[Strata]:
    """Return the latest surveys that sampled the same strata as the last, in the last's order."""
    names = years[-1].design.visited["stratum"]
    surveys = []
    for year in years[-stratified_sampling.SURVEYS_REMEMBERED :]:
        own = pd.Index(year.design.visited["stratum"])
        if set(own) == set(names):
            order = own.get_indexer(names)
            surveys.append(Strata(*(each[order] for each in attrs.astuple(year.density))))
    return surveys


def _cells(surveys: Sequence[Strata], target_cv: float) -> tuple[Ints, float]:
    """Return the simulated survey's plan, raised if need be, and the CV that the past predicts."""
    weights = np.array([each.sampled for each in surveys])
    means, variances, within = (
        np.average([getattr(each, name) for each in surveys], axis=0, weights=weights)
        for name in ("means", "variances", "within")
    )
    sizes = surveys[-1].sizes
    wanted, shares = stratified_sampling.plan(
        surveys, target_cv, stratified_sampling.VARIANCE_FLOOR
    )
    while True:
        cells = stratified_sampling.allocate(wanted, shares, sizes)
        expected = Strata(sizes, cells, means, variances, within)
        cv = math.sqrt(expected.variance) / expected.mean
        # The plan's total knows nothing of full strata, or of what the guard moves between them.
        if cv <= target_cv or cells.sum() == sizes.sum():
            return cells, cv
        wanted = 1.01 * float(cells.sum())


def _with_unsampled(cells: Ints, design: Design) -> Ints:
    """Give the strata that were missed as many cells for their size as the others get."""
    sizes = design.strata["size"].to_numpy()
    planned = np.ceil(sizes * cells.sum() / design.visited["size"].sum())
    planned = np.maximum(planned, stratified_sampling.MINIMUM_CELLS)
    planned = planned if design.by_area else np.minimum(planned, sizes)
    planned[design.visited.index] = cells
    return np.array(planned, np.int64)
