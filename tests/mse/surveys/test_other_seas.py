"""The model, fitted to surveys of a sea that works differently, against that sea's true CVs."""

import numpy as np
import pandas as pd
import pytest

from mse.surveys.model import fit_survey
from tests.mse.surveys.resurvey import cvs, resurvey, summary_of
from tests.mse.surveys.schools import LEGAL, LENGTHS, Sea


def simulated_over_true(seas, trawled, years):
    """Return the ratio of CVs in each sea, for density, legal biomass and mean legal length."""
    ratios = []
    for seed in range(seas):
        rng = np.random.default_rng([seed, trawled])
        sea = Sea.random(rng, trawled)
        true_cvs, numbers = sea.truth(rng)
        # The stock was more or less abundant in the years before the last.
        abundances = [*rng.lognormal(0, 0.4, years - 1), 1.0]
        samples = [sea.samples(rng, 2015 + year, size) for year, size in enumerate(abundances)]
        summary = summary_of(pd.concat(samples), sea.strata(), LEGAL)
        model = fit_survey(summary, LENGTHS, numbers)
        ratios.append(cvs(resurvey(model, LENGTHS, numbers, 300, seed)) / true_cvs)
    return np.array(ratios)


@pytest.mark.verify
@pytest.mark.parametrize("years", [1, 5])
@pytest.mark.parametrize("trawled", [False, True], ids=["dive", "trawl"])
def test_the_simulated_cv_is_within_a_fifth_of_the_true_one_in_the_median(trawled, years):
    ratios = simulated_over_true(30, trawled, years)
    errors = np.median(np.abs(ratios - 1), axis=0)
    print(f"\nmedian ratio {np.median(ratios, axis=0).round(2)}, median error {errors.round(3)}")
    print(f"share within a fifth {(np.abs(ratios - 1) < 0.2).mean(axis=0).round(2)}")
    assert (errors < 0.2).all()
