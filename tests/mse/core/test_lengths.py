import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import sem

from mse import LengthSample, MeanLength
from mse.core.length_samples import composite, pool_years, ratio_of_means

# Ault et al. (2019), Table 3: each source's mean and error, then their composite.
TABLE_3 = {
    "black grouper": [(684.6, 24.3), (708.3, 11.5), (734.6, 22.7), (759.6, 18.5), (721.8, 19.9)],
    "coney": [(272.7, 6.8), (291.1, 23.3), (281.9, 17.2)],
    "red grouper": [(594.1, 20.0), (579.5, 16.8), (572.2, 11.2), (590.2, 8.5), (584.0, 14.8)],
    "mutton snapper": [(494.5, 10.4), (549.7, 27.0), (548.4, 12.8), (554.9, 9.8), (536.9, 16.6)],
    "yellowtail snapper": [(304.5, 5.1), (312.4, 2.9), (312.7, 3.0), (301.7, 2.7), (307.8, 3.5)],
    "hogfish": [(333.2, 3.6), (353.3, 11.9), (358.3, 4.8), (345.4, 13.3), (347.6, 9.4)],
}


def sample(lengths, counts=None, **more):
    counts = np.ones(len(lengths)) if counts is None else counts
    return LengthSample(year=2000, lengths=lengths, counts=counts, **more)


@pytest.mark.parametrize("species", TABLE_3)
def test_composites_match_the_published_ones(species):
    *sources, printed = TABLE_3[species]
    means = [
        MeanLength(year=2016, mean=mean, se=se, source=str(i))
        for i, (mean, se) in enumerate(sources)
    ]
    result = composite(means)
    # The sources and the composite are each rounded to 0.1.
    assert (result.mean, result.se) == pytest.approx(printed, abs=0.1)


@given(st.lists(st.tuples(st.integers(10, 99), st.integers(2, 9)), min_size=1, max_size=20))
def test_classes_give_the_mean_and_error_of_their_fish(rows):
    lengths, counts = zip(*rows, strict=True)
    fish = np.repeat(lengths, counts)
    mean = sample([9, *lengths], [50, *counts]).mean_from(10)
    assert (mean.mean, mean.se, mean.fish) == pytest.approx((fish.mean(), sem(fish), len(fish)))


def test_no_fish_from_lc_up_is_no_mean_and_one_fish_is_no_error():
    assert sample([10, 20]).mean_from(21) is None
    assert math.isnan(sample([10, 20]).mean_from(20).se)


def test_effective_size_is_shared_between_the_fish_above_and_below_lc():
    mean = sample([5, 10, 20], [500, 250, 250], effective_size=52).mean_from(10)
    assert (mean.mean, mean.fish, mean.se) == pytest.approx((15, 26, 5 / math.sqrt(25)))


def test_units_of_one_fish_each_give_the_ordinary_error():
    fish = [31.0, 35.0, 42.0, 58.0]
    assert sample(fish, units=range(4)).mean_from(30).se == pytest.approx(sem(fish))


@pytest.mark.parametrize("names", [(0, 1, 2), (1, 2, 3), (2005, -4, 10**12)])
def test_units_of_equal_size_give_the_error_of_their_means_however_numbered(names):
    mean = sample([30, 32, 40, 44, 50, 56], units=np.repeat(names, 2)).mean_from(30)
    assert (mean.mean, mean.se) == pytest.approx((42, sem([31, 42, 53])))


def test_ratio_error_matches_the_variance_and_covariance_form():
    y, x = np.array([90.0, 0, 260, 41, 150]), np.array([3.0, 0, 7, 1, 5])
    ratio = 541 / 16
    (var_y, cov), (_, var_x) = np.cov(y, x)
    se = math.sqrt((var_y - 2 * ratio * cov + ratio**2 * var_x) / 5) / x.mean()
    assert ratio_of_means(y, x) == pytest.approx((ratio, se))


def test_ratio_error_matches_the_spread_of_repeated_clustered_samples():
    rng = np.random.default_rng(1)
    repeats, trips = 2000, 100
    fish = rng.poisson(4, (repeats, trips)).astype(float)
    summed = rng.normal(fish * rng.normal(400, 30, fish.shape), 50 * np.sqrt(fish))
    ratios, errors = np.array([ratio_of_means(y, x) for y, x in zip(summed, fish, strict=True)]).T
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(ratios.std(), rel=4 / (2 * repeats) ** 0.5)


def test_one_unit_with_fish_gives_no_error():
    ratio, se = ratio_of_means(np.array([0.0, 90]), np.array([0.0, 3]))
    assert ratio == 30
    assert math.isnan(se)


def test_years_are_weighted_by_their_fish_or_else_equally():
    first = MeanLength(year=1, mean=100, se=2, fish=30)
    pooled = pool_years([first, MeanLength(year=2, mean=200, se=4, fish=10)])
    assert (pooled.year, pooled.mean, pooled.se**2, pooled.fish) == pytest.approx((2, 125, 7, 40))
    pooled = pool_years([first, MeanLength(year=2, mean=200)])
    assert (pooled.mean, pooled.se) == pytest.approx((150, 2))


def test_a_source_counts_once_however_many_years_and_fish_it_has():
    divers = [MeanLength(year=year, mean=100, fish=900, source="divers") for year in (1, 2, 3)]
    result = composite([*divers, MeanLength(year=2, mean=200, fish=5, source="boats")])
    assert (result.year, result.mean, result.source) == (3, pytest.approx(150), "composite")
    assert math.isnan(result.se)
