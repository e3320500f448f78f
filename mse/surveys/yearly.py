"""What a real survey observed in each of its years, as its simulation would have reported it."""

import math

import numpy as np

from mse.biology.life_history import LifeHistory
from mse.core.length_samples import LengthSample
from mse.core.operating_model import Observation
from mse.surveys.summary import SurveySummary, rounded_length
from mse.surveys.tallies import SurveyTallies, YearTally
from mse.surveys.uncertainty import CellSample
from mse.utils.arrays import Floats


def yearly_observations(
    tallies: SurveyTallies,
    summary: SurveySummary,
    measures: str,
    lc: float,
    life: LifeHistory,
    length_factor: float,
) -> dict[int, Observation]:
    """Return the index and the lengths of each year that the files date.

    The index is the stratified mean of `measures` from `lc` up.
    `length_factor` turns the tallies' lengths into the unit of `lc` and the life history.
    """
    sizes = np.array(tallies.sizes)
    relative_density = np.array(summary.moments.legal.relative_density)
    has_lengths = tallies.has_lengths
    observations = {}
    for tally in tallies.years:
        if tally.year is None:
            continue
        sample = CellSample.of(np.array(tally.stratum_of_cell), sizes)
        lengths = np.array([rounded_length(length * length_factor) for length in tally.lengths])
        by_row = np.array(tally.densities)
        if has_lengths:
            by_row = by_row * ((lengths > 0) & (lengths >= rounded_length(lc)))
            if measures == "biomass":
                by_row = by_row * life.weight_at(lengths)
        cells = np.array(tally.cell_of_row, np.int64)
        by_cell = np.array(np.bincount(cells, by_row, len(tally.cell_names)), np.float64)
        if measures == "biomass" and not has_lengths and tally.cell_biomass is not None:
            by_cell = np.array(tally.cell_biomass)

        mean = float(sample.mean(by_cell)[0])
        observations[tally.year] = Observation(
            # A year that missed some strata is raised to the whole area by their usual density.
            index=mean / float(sample.weights @ relative_density),
            index_cv=math.sqrt(sample.variance(by_cell)[0]) / mean if mean > 0 else math.nan,
            lengths=_length_sample(tally, sample, lengths, summary.counts_per_cell or 1.0),
        )
    return observations


def _length_sample(
    tally: YearTally, sample: CellSample, lengths: Floats, counts_per_cell: float
) -> LengthSample | None:
    """Return a year's measured fish, each weighted by the area that its cell stands for."""
    is_measured = lengths > 0
    if tally.year is None or not is_measured.any():
        return None
    cells = np.array(tally.cell_of_row)[is_measured]
    counts = np.array(tally.densities)[is_measured] * counts_per_cell
    raising = (sample.weights / np.maximum(sample.sampled, 1))[sample.stratum_of_cell[cells]]
    raised = counts * raising
    return LengthSample(
        year=tally.year,
        lengths=lengths[is_measured],
        counts=raised * (counts.sum() / raised.sum()),
        units=cells,
        effective_size=float(raised.sum() ** 2 / (raised @ raising)),  # Kish (1965)
        from_catch=False,
    )
