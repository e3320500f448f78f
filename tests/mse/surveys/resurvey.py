"""What the tests of survey models share."""

import numpy as np

from mse.data_files.survey.read import read_survey
from mse.file_formats.options import ReadOptions
from mse.surveys.summarise import summarise
from mse.surveys.tallies import tally_survey


def summary_of(samples, strata, legal_size, species=None, **options):
    tables = read_survey(samples, strata, ReadOptions(), with_costs=True)
    return summarise(tally_survey(tables, species), legal_size, **options)


def resurvey(model, lengths, numbers, surveys, seed=0):
    """Return many surveys' density, legal biomass and mean legal length, at the real cells."""
    summary = model.summary
    rng = np.random.default_rng(seed)
    strata = np.repeat(np.arange(len(summary.sizes)), summary.sampled)
    cell_weights = (np.array(summary.sizes) / sum(summary.sizes) / summary.sampled)[strata]
    fish = [
        model.draw(rng, strata, lengths, numbers).at_length(cell_weights) for _ in range(surveys)
    ]
    densities = np.array(fish) / (summary.counts_per_cell or 1)
    legal = densities * (lengths >= summary.legal_size)
    mean_lengths = legal @ lengths / np.where(legal.any(axis=1), legal.sum(axis=1), np.nan)
    return np.column_stack([densities.sum(axis=1), legal @ model.weights(lengths), mean_lengths])


def cvs(results):
    return np.nanstd(results, axis=0) / np.nanmean(results, axis=0)


def kinds(warnings):
    return {warning.kind for warning in warnings}
