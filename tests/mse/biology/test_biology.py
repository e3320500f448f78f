"""Gear, recruitment, sums per recruit and reference points."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mse import Fishery, OptionError, Recruitment, Selectivity, Streams
from mse.biology.cohorts import cohorts_of, length_mean_and_sd
from mse.biology.recruitment import Deviations
from mse.utils.random_streams import lognormal_error
from operating_models.age_structured import AgeStructured
from operating_models.individual_based import IndividualBased
from tests.helpers.true_stocks import GROUPER_FISHERY, gear_of, stock_of
from tests.helpers.twins.individual import logistic

# SPR at F = M, from an independent implementation of Hordyk et al. (2015).
HORDYK_SPR = {
    "sand-sole": 0.366,
    "puget-sound-rockfish": 0.333,
    "yellowtail-flathead": 0.308,
    "pacific-saury": 0.197,
}


def test_black_grouper_reference_points_match_an_independent_implementation():
    curves = IndividualBased().equilibrium(stock_of(), GROUPER_FISHERY, 610)
    assert curves.spawning_biomass[0] / 50_000 == pytest.approx(46.8, rel=0.01)
    assert curves.f_at(curves.spawning_biomass, 0.5) == pytest.approx(0.07, abs=0.002)
    assert curves.f_at(curves.biomass, 0.5) == pytest.approx(0.053, abs=0.001)
    assert curves.msy == pytest.approx(164_000, rel=0.02)
    assert 0.09 < curves.f_msy < 0.10
    assert curves.b_msy / curves.b0 == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("step", ["month", "year"])
def test_one_growth_group_gives_grouper_reference_points_within_3_percent_of_individuals(step):
    ages, individuals = (
        model.equilibrium(stock_of(), GROUPER_FISHERY, 610)
        for model in (AgeStructured(step=step), IndividualBased())
    )
    for name in ("b0", "msy", "f_msy", "b_msy"):
        assert getattr(ages, name) == pytest.approx(getattr(individuals, name), rel=0.03)


def test_grouper_at_half_its_spawning_biomass_numbers_270_000_only_on_unfished_recruitment():
    def first_year(steepness):
        stock = stock_of(sigma_r=0, steepness=steepness)
        population = AgeStructured().start(stock, GROUPER_FISHERY, Streams(1, 0), 0, 0.07)
        return population.advance(0.07, 610)

    unfished_recruitment, sustained = first_year(1), first_year(0.75)
    assert unfished_recruitment.numbers == pytest.approx(270_000, rel=0.02)
    # Beverton-Holt with steepness 0.75 gives 12/13 of r0 at half the spawning biomass.
    assert sustained.numbers / unfished_recruitment.numbers == pytest.approx(12 / 13, rel=0.002)


@pytest.mark.parametrize(("species", "spr"), HORDYK_SPR.items())
def test_spr_at_f_equal_to_m_is_within_3_percent_of_hordyks(species, spr):
    stock = stock_of(species)
    curves = AgeStructured().equilibrium(stock, gear_of(species), None)
    assert curves.spr_at(stock.life.m) == pytest.approx(spr, rel=0.03)


@pytest.mark.parametrize("species", HORDYK_SPR)
def test_spr_matches_a_sum_over_fish_of_each_length_at_the_middle_of_each_month(species):
    life, gear = stock_of(species).life, gear_of(species).selectivity
    ages, ranks = np.arange(round(12 * life.max_age)) / 12, np.arange(0.5, 500) / 500
    start, middle = (
        np.outer(life.length_at(ages + on), stats.norm.ppf(ranks, 1, 0.1)) for on in (0, 1 / 24)
    )
    eggs = np.mean(logistic(start, life.l50, life.l95) * start**3, axis=1)
    selected = logistic(middle, gear.sl50, gear.sl95).mean(axis=1)
    fished, unfished = (
        eggs @ np.exp(z - np.cumsum(z)) for z in (life.m / 12 * (1 + f * selected) for f in (1, 0))
    )
    curves = AgeStructured().equilibrium(stock_of(species), gear_of(species), None)
    assert curves.spr_at(life.m) == pytest.approx(fished / unfished, rel=0.001)


@pytest.mark.parametrize("f", [0.05, 0.3, 2.0])
def test_yield_per_recruit_matches_beverton_and_holts_closed_form(f):
    stock = stock_of("sand-sole", cv_linf=0, max_age=60, steepness=1, r0=1)
    life, first_age = stock.life, 1.5
    fishery = Fishery(selectivity=Selectivity(lc=float(life.length_at(first_age))))
    n = np.arange(4)
    terms = np.array([1, -3, 3, -1]) * np.exp(-n * life.k * first_age) / (f + life.m + n * life.k)
    expected = f * np.exp(-life.m * first_age) * life.weight_at(life.linf) * terms.sum()
    curves = AgeStructured().equilibrium(stock, fishery, None)
    assert np.interp(f, curves.f, curves.catch) == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize("season", [(1, 12), (11, 4)])
@pytest.mark.parametrize("pulses", [1, 12])
def test_the_compiled_sums_per_recruit_match_their_numpy_twin(season, pulses):
    fishery = Fishery(min_length=610, season=season)
    cohorts, f = cohorts_of(stock_of(), fishery, 12, 5), 0.2
    fishing, sums = cohorts.fishing(700), np.zeros(3)
    for pulse in range(pulses):
        month = (pulse + np.arange(len(cohorts.ages))) % 12
        monthly_f = f * cohorts.step_shares[month, None]
        z = cohorts.m + monthly_f * fishing.killed
        alive = cohorts.group_shares * np.exp(z - np.cumsum(z, axis=0)) / pulses
        sums[:2] += [
            np.sum((alive * w)[month == 0]) for w in (cohorts.spawning, cohorts.exploitable)
        ]
        sums[2] += np.sum(alive * (1 - np.exp(-z)) * monthly_f / z * fishing.kept_weight)
    np.testing.assert_allclose(cohorts.per_recruit(np.array([f]), 700, pulses)[:, 0], sums)


@pytest.mark.parametrize(("groups", "tolerance"), [(1, 1e-9), (21, 0.002)])
def test_the_compiled_spread_over_lengths_matches_its_numpy_twin(groups, tolerance):
    stock = stock_of()
    cohorts = cohorts_of(stock, GROUPER_FISHERY, 1, groups)
    by_age = np.random.default_rng(1).random((len(cohorts.ages), groups)) * cohorts.group_shares
    mean, sd = length_mean_and_sd(stock.life, cohorts.ages)
    ranks = np.linspace(-3.5, 3.5, groups + 1)
    below = stats.truncnorm.cdf(
        ((cohorts.grid.edges[1:, None] - mean) / sd)[..., None], ranks[:-1], ranks[1:]
    )
    expected = np.sum(below * by_age, axis=(1, 2))
    spread = np.cumsum(cohorts.at_length(by_age, mid_step=False))
    np.testing.assert_allclose(spread, expected, atol=tolerance * by_age.sum())


def test_the_moments_of_length_at_age_match_simulated_fish():
    life, rng, fish = stock_of(cv_linf=0.1, cv_k=0.3).life, np.random.default_rng(1), 100_000
    ages = np.array([1.0, 5, 30])
    k = rng.gamma(1 / 0.09, 0.138 * 0.09, (fish, 1))
    lengths = rng.normal(1362, 136.2, (fish, 1)) * (1 - np.exp(-k * (ages + 0.87)))
    mean, sd = length_mean_and_sd(life, ages)
    assert np.all(np.abs(mean - lengths.mean(axis=0)) < 4 * sd / fish**0.5)
    assert np.all(np.abs(sd - lengths.std(axis=0)) < 4 * sd / (2 * fish) ** 0.5)


@pytest.mark.parametrize(
    ("gear", "expected"),
    [
        (Selectivity(lc=450), [0, 0, 1, 1]),
        (Selectivity(sl50=400, sl95=500), [0.05, 0.5, 0.95, 1]),
        (Selectivity(sl50=400, sl95=500, at_linf=0.2), [0.05, 0.5, 0.95, 0.2]),
    ],
)
def test_gear_passes_through_the_points_that_define_it(gear, expected):
    lengths = np.array([300.0, 400, 500, 1000])
    assert gear.between(lengths - 1, lengths + 1, 1000) == pytest.approx(expected, abs=1e-6)


def test_released_fish_die_at_the_release_mortality_and_are_not_landed():
    fishery = Fishery(selectivity=Selectivity(lc=400), min_length=610, release_mortality=0.25)
    lower = np.array([300.0, 500, 600, 700])
    kept, killed = fishery.kept_and_killed(stock_of().life, lower, lower + 20, 610)
    assert kept == pytest.approx([0, 0, 0.5, 1])
    assert killed == pytest.approx([0, 0.25, 0.625, 1])


def test_a_season_may_span_the_new_year():
    assert Fishery(season=(11, 2)).step_shares(12).tolist() == [0.25] * 2 + [0] * 8 + [0.25] * 2


@given(st.floats(0.21, 1), st.floats(0.01, 1))
def test_beverton_holt_has_its_steepness_and_its_equilibrium_replaces_itself(steepness, spr):
    recruitment = Recruitment(r0=1000, steepness=steepness)
    assert recruitment.expected(1) == pytest.approx(1000)
    assert recruitment.expected(0.2) == pytest.approx(1000 * steepness)
    recruits = float(recruitment.at_equilibrium(spr))
    assert recruitment.expected(spr * recruits / 1000) == pytest.approx(recruits)


YEARS = 5000


def strengths(**options):
    deviations = Deviations(Recruitment(**options), Streams(1, 0), 0)
    return np.array([deviations.shares(year) for year in range(YEARS)])


@pytest.mark.parametrize("rho", [0, 0.7])
@pytest.mark.parametrize("timing", ["annual", "monthly"])
def test_deviations_are_lognormal_with_mean_one_and_the_given_yearly_correlation(rho, timing):
    shares = strengths(autocorrelation=rho, recruitment=timing, deviations=timing)
    logs = np.log(shares[:, 0] * shares.shape[1])
    error = ((1 + rho) / (1 - rho) / YEARS) ** 0.5
    assert logs.mean() == pytest.approx(-(0.6**2) / 2, abs=4 * 0.6 * error)
    assert logs.std() == pytest.approx(0.6, abs=4 * 0.6 * error / 2**0.5)
    assert np.corrcoef(logs[1:], logs[:-1])[0, 1] == pytest.approx(rho, abs=4 / YEARS**0.5)


def test_failures_come_at_their_rate_and_leave_the_other_years_as_they_were():
    ratio = strengths(failure_probability=0.15, failure_size=0.25) / strengths()
    assert set(ratio.ravel()) == {0.25, 1}
    assert np.mean(ratio < 1) == pytest.approx(0.15, abs=4 * (0.15 * 0.85 / YEARS) ** 0.5)


def test_a_stream_depends_on_its_whole_key_and_on_nothing_else():
    streams = Streams(1, 2)
    keys = [("a", 1, 0), ("a", 2, 0), ("b", 1, 0), ("a", 1, 1), ("a", None, 0)]
    draws = [streams.get(*key).random() for key in keys]
    assert [Streams(1, 2).get(*key).random() for key in keys[::-1]] == draws[::-1]
    others = [Streams(*key).get("a", 1).random() for key in ((2, 2), (1, 3))]
    assert len({*draws, *others}) == 7


def test_replicates_with_one_past_part_when_management_begins():
    first, second = (Streams(1, replicate, past=7) for replicate in (0, 1))
    same = [
        first.get("a", year).random() == second.get("a", year).random() for year in (None, 0, 1)
    ]
    assert same == [True, True, False]


def test_lognormal_error_has_mean_one_and_the_given_cv():
    rng = np.random.default_rng(1)
    errors = [lognormal_error(rng, 0.5) for _ in range(5000)]
    expected = stats.lognorm(np.log(1.25) ** 0.5, scale=1.25**-0.5)
    assert (expected.mean(), expected.std()) == pytest.approx((1, 0.5))
    assert stats.kstest(errors, expected.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: stock_of(linf=136.2), "same unit"),
        (lambda: stock_of(recruitment_age=40), "must be from 40.25"),
        (lambda: stock_of(recruitment_age=0, t0=0), "recruits that have a length"),
        (lambda: Recruitment(deviations="monthly"), "only if recruitment"),
        (lambda: Selectivity(lc=1, sl50=2), "one or the other"),
        (lambda: Selectivity(sl50=2), "Give both"),
        (lambda: Selectivity(sl50=2, sl95=1), "must be above sl50"),
        (lambda: Fishery(min_length=610, release_mortality=0.1), "needs fishery.selectivity"),
        (lambda: Selectivity(lc=900, at_linf=0.5).between(np.ones(1), np.ones(1), 900), "linf"),
    ],
)
def test_impossible_stocks_and_gear_are_refused_with_a_cure(build, message):
    with pytest.raises(OptionError, match=message):
        build()
