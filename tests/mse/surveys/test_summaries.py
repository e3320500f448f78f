"""Summaries of samples and of tables, and what is said about those that cannot serve."""

import attrs
import numpy as np
import pandas as pd
import pytest

from mse.core.stratified_sampling import Strata
from mse.file_formats.options import ReadOptions
from mse.surveys.design import with_lone_cells
from mse.surveys.model import fit_survey
from mse.surveys.table import summarise_table
from mse.surveys.uncertainty import cell_uncertainty
from mse.utils.errors import InputError
from tests.mse.surveys.resurvey import cvs, kinds, resurvey, summary_of
from tests.mse.surveys.schools import LEGAL, LENGTHS, Sea

STRATA = pd.DataFrame({"stratum": ["bank", "slope"], "cells": [300, 100], "cost": [50, 80]})
SAMPLES = pd.DataFrame(
    {
        "stratum": ["bank"] * 3 + ["slope"] * 2,
        "cell": list("abcde"),
        "species": "cod",
        "length": [40, 20, np.nan, 40, 40],
        "count": [6, 3, 0, 2, 6],
    }
)
TABLE = STRATA.assign(mean=[2.0, 4.0], sd=[3.0, 5.0], sampled=[30, 20])
NUMBERS = np.exp(-0.1 * LENGTHS)


def test_a_small_survey_has_the_estimates_that_cochran_gives():
    summary = summary_of(SAMPLES, STRATA, 30)
    numbers = summary.estimate("numbers")
    assert numbers.mean == pytest.approx(0.75 * 2 + 0.25 * 4)
    variance = 0.75**2 * 12 / 3 + 0.25**2 * 8 / 2
    assert numbers.cv == pytest.approx(np.sqrt(variance) / 2.5)
    assert numbers.largest_cell == "a in bank"
    assert numbers.largest_share == pytest.approx(0.75**2 * 16 / 6 / variance)
    assert numbers.empty_share == 0.4
    assert summary.estimate("density").mean == pytest.approx(3.25)
    assert summary.costs == (50, 80)
    shrunk = np.array([(6 + 25) / 13, (8 + 25) / 12])
    assert summary.moments.legal.relative_density == pytest.approx(shrunk / (shrunk @ [0.75, 0.25]))


def test_the_variance_is_that_of_mse_survey_even_with_lone_cells():
    rng = np.random.default_rng(4)
    sizes = np.array([1, 2, 3, 4]) * 10**10
    for _ in range(10):
        strata = np.repeat(np.arange(4), rng.integers(1, 4, 4))
        values = rng.exponential(size=len(strata))
        survey = with_lone_cells(Strata.from_cells(values, strata, sizes))
        cv = cell_uncertainty(values, strata, sizes).cv
        assert cv == pytest.approx(np.sqrt(survey.variance) / survey.mean)


def test_a_survey_with_no_legal_fish_is_refused():
    with pytest.raises(InputError, match=r'no "cod" from the legal size of 45 up.*longest was 40'):
        summary_of(SAMPLES, STRATA, 45)
    with pytest.raises(InputError, match='saw no "cod" at all'):
        summary_of(SAMPLES.assign(count=0), STRATA, 45)


def test_a_stratum_with_no_samples_is_named_and_left_out():
    strata = pd.concat([STRATA, pd.DataFrame({"stratum": ["deep"], "cells": 100, "cost": 9})])
    summary = summary_of(SAMPLES, strata, 30)
    assert summary.strata == ("bank", "slope")
    assert any('no samples in "deep", 20% of the area' in text for text in summary.warnings)


def test_a_species_that_the_files_lack_is_refused():
    with pytest.raises(InputError, match=r'has no species "haddock".*cod'):
        summary_of(SAMPLES, STRATA, 30, "haddock")
    with pytest.raises(InputError, match="species: is needed"):
        summary_of(SAMPLES.assign(species=["cod"] * 4 + ["ling"]), STRATA, 30)


def test_the_fish_counted_in_a_cell_follow_the_effort():
    assert summary_of(SAMPLES, STRATA, 30).counts_per_cell == 1
    tows = SAMPLES.assign(**{"area swept": [0.1, 0.2, 0.3, 0.2, 0.2]})
    assert summary_of(tows, STRATA, 30).counts_per_cell == pytest.approx(0.2)
    rates = summary_of(SAMPLES.assign(count=[2.5, 0.25, 0, 1, 3]), STRATA, 30)
    assert rates.counts_per_cell == 4
    assert "counts-not-whole" in kinds(rates.warnings)


def test_a_year_repeated_changes_no_variance_and_the_latest_gives_the_density():
    rng = np.random.default_rng(5)
    sea = Sea.random(rng, trawled=True)
    samples = sea.samples(rng)
    once = fit_survey(summary_of(samples, sea.strata(), LEGAL), LENGTHS, NUMBERS)
    twice = summary_of(pd.concat([samples, samples.assign(year=2021)]), sea.strata(), LEGAL)
    # Twice the cells shrink the strata less, which moves a little variance into them.
    assert fit_survey(twice, LENGTHS, NUMBERS).legal.phi == pytest.approx(once.legal.phi, rel=0.1)
    later = samples.assign(year=2021, count=3 * samples["count"])
    grown = fit_survey(
        summary_of(pd.concat([samples, later]), sea.strata(), LEGAL), LENGTHS, NUMBERS
    )
    assert grown.catchability(LENGTHS) == pytest.approx(3 * once.catchability(LENGTHS))


def test_years_may_miss_strata_or_legal_fish():
    earlier = SAMPLES[SAMPLES["stratum"] == "bank"].assign(year=2018)
    years = pd.concat([earlier, SAMPLES.assign(year=2019), SAMPLES.assign(year=2020, length=20)])
    summary = summary_of(years, STRATA, 30)
    assert "no-legal-fish-lately" in kinds(summary.warnings)
    model = fit_survey(summary, LENGTHS, NUMBERS)
    assert model.catchability(LENGTHS) @ (NUMBERS * (LENGTHS >= 30)) == pytest.approx(2.5 / 2)


@pytest.mark.parametrize("columns", [["count"], ["weight"], ["count", "weight"]])
def test_tows_with_no_lengths_keep_their_mean_and_cv(columns):
    rng = np.random.default_rng(6)
    counts = rng.negative_binomial(1, 0.1, 100)
    tows = pd.DataFrame({"stratum": ["bank", "slope"] * 50, "tow": range(100), "count": counts})
    tows["weight"] = counts * rng.lognormal(0, 0.4, 100)
    summary = summary_of(tows[["stratum", "tow", *columns]], STRATA, 30)
    assert summary.gives_lengths == ("count" in columns)
    results = resurvey(fit_survey(summary, LENGTHS, NUMBERS), LENGTHS, NUMBERS, 1000)
    position = int("weight" in columns)
    real = summary.estimate(["numbers", "biomass"][position])
    assert results[:, position].mean() == pytest.approx(real.mean, rel=0.02)
    assert cvs(results)[position] == pytest.approx(real.cv, rel=0.08)


# With 80 fish, the SDs leave too little room for the usual schools.
@pytest.mark.parametrize("fish_counted", [None, 80, 200])
def test_a_table_keeps_its_mean_and_cv(fish_counted):
    summary = summarise_table(TABLE, ReadOptions(), fish_counted=fish_counted)
    model = fit_survey(attrs.evolve(summary, legal_size=30), LENGTHS, NUMBERS)
    strata = np.repeat([0, 1], 200_000)
    counts = model.draw(np.random.default_rng(0), strata, LENGTHS, NUMBERS)
    biomass = counts.totals(model.weights(LENGTHS)).reshape(2, -1)
    factors = np.array([0.75**2 / 30, 0.25**2 / 20])
    assert biomass.mean(axis=1) @ [0.75, 0.25] == pytest.approx(2.5, rel=0.02)
    assert factors @ biomass.var(axis=1) == pytest.approx(factors @ [9, 25], rel=0.08)


def test_a_table_may_leave_out_its_cells_or_a_stratum():
    summary = summarise_table(TABLE.drop(columns="sampled"), ReadOptions())
    assert not summary.knows_sampled
    assert summary.sampled == (48, 16)
    cv = np.sqrt(0.75**2 * 9 / 48 + 0.25**2 * 25 / 16) / 2.5
    assert summary.estimate("biomass").cv == pytest.approx(cv)
    assert "table-without-sampled" in kinds(summary.warnings)
    unsampled = TABLE.assign(sampled=[30, 0], mean=[2, None], sd=[3, None])
    summary = summarise_table(unsampled, ReadOptions())
    assert summary.strata == ("bank",)
    assert "unsampled-strata" in kinds(summary.warnings)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (STRATA, 'has no column "mean", "sd"|has no column "mean" and "sd"'),
        (TABLE.rename(columns={"sd": "se"}), "not a standard error"),
        (TABLE.assign(mean=0, sd=0), "saw no legal fish"),
        (TABLE.assign(mean=[0, 1]), "the SD must be 0"),
        (TABLE.assign(sd=[-1, 1]), "is negative"),
        (TABLE.assign(sd=[None, 1]), "the SD is blank"),
        (TABLE.assign(sd=0), "no SD is above 0"),
        (TABLE.assign(sampled=[30, 200]), "more cells were sampled"),
        (TABLE.assign(stratum="bank"), "listed twice"),
        (TABLE.assign(fish=[0, 5]), "fish counted must be above 0"),
        (TABLE.assign(cost=[None, 5]), 'cost of a cell is blank for "bank"'),
    ],
)
def test_an_impossible_table_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        summarise_table(table, ReadOptions())


@pytest.mark.parametrize("seed", range(12))
def test_any_tiny_survey_is_refused_or_gives_finite_counts(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(2, 14)
    samples = pd.DataFrame(
        {
            "year": rng.integers(2019, 2020 + seed % 3, rows),
            "stratum": rng.choice(["bank", "slope"], rows),
            "cell": rng.integers(4, size=rows),
            "length": rng.choice([np.nan, 12, 25, 30, 30, 55], rows),
            "count": rng.choice([0, 0, 1, 1, 0.5, 400], rows),
        }
    ).drop_duplicates(["year", "stratum", "cell", "length"])
    try:
        summary = summary_of(samples, STRATA, 30)
    except InputError as error:
        assert any(cause in str(error) for cause in ("saw no", "has one cell"))
        return
    assert np.isfinite([(real.cv, real.cv_low, real.cv_high) for real in summary.estimates]).all()
    for resample in (None, *range(10)):
        model = fit_survey(summary, LENGTHS, NUMBERS, exponent=rng.uniform(1, 2), resample=resample)
        counts = model.draw(rng, np.zeros(20, int), LENGTHS, NUMBERS)
        assert np.isfinite(counts.totals(LENGTHS)).all()
        assert 0 <= model.legal.rho <= 1
