"""What must hold in both operating models, and the age-structured kernels against NumPy."""

from itertools import pairwise

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import mse
from mse import Fishery, OptionError, Selectivity, Streams
from operating_models import AgeStructured, IndividualBased
from operating_models.landscape import Reef
from operating_models.tallies import CATCH, CAUGHT, DIED, DISCARDED_FISH, RECRUITS
from tests.helpers.true_stocks import GROUPER_FISHERY, project_one_year, stock_of

MODELS = {
    "individuals": IndividualBased(),
    "months": AgeStructured(),
    "years": AgeStructured(step="year"),
    "groups": AgeStructured(groups=7),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
RELEASING = Fishery(
    selectivity=Selectivity(sl50=400, sl95=500), min_length=610, release_mortality=0.3
)


def start(model, fishery=GROUPER_FISHERY, f=0.07, replicate=0, **changes):
    stock = stock_of(**{"r0": 4000, **changes})
    return model.start(stock, fishery, Streams(1, replicate), 0, f)


@every_model
@pytest.mark.parametrize(
    ("age", "recruitment"), [(0, "annual"), (0, "monthly"), (1, "annual"), (2, "monthly")]
)
def test_every_fish_is_alive_or_caught_or_discarded_or_dead_of_natural_causes(
    model, age, recruitment
):
    # Steady recruitment, so that a monthly pulse is a known share of the year's.
    steady = {"sigma_r": 0, "steepness": 1, "r0": 2400} if age == 2 else {}
    changes = {"recruitment_age": age, "recruitment": recruitment, "max_age": 12.4, **steady}
    population = start(model, RELEASING, **changes)
    years = [population.advance(f, limit) for f in (0, 0.1, 3, 0.5) for limit in (610, 750, None)]
    for now, then in pairwise(years):
        # Older recruits of January are in that year's count; those of age zero come after it.
        january = (then.recruits - now.recruits) / population.pulses if age else 0
        deaths = now.caught + now.discarded + now.died
        assert then.numbers == pytest.approx(
            now.numbers + now.recruits + january - deaths, abs=1e-6
        )
    assert min(years[3].caught, years[3].discarded, years[3].died) > 0


@pytest.mark.parametrize("name", ["months", "years", "groups"])
@pytest.mark.parametrize("recruitment", ["annual", "monthly"])
@pytest.mark.parametrize(("f", "age"), [(0, 1), (0.1, 0), (0.1, 3)])
def test_steady_recruitment_keeps_the_stock_on_its_equilibrium_curves(name, recruitment, f, age):
    changes = {"sigma_r": 0, "recruitment": recruitment, "recruitment_age": age}
    population = start(MODELS[name], f=f, **changes)
    curves = MODELS[name].equilibrium(population.stock, GROUPER_FISHERY, 610)
    for year in [population.advance(f, 610) for _ in range(20)][::19]:
        for quantity in ("biomass", "spawning_biomass", "catch"):
            expected = np.interp(f, curves.f, getattr(curves, quantity))
            assert getattr(year, quantity) == pytest.approx(expected, rel=1e-4)


@every_model
def test_lengths_add_up_to_the_catch_and_the_biomass(model):
    population = start(model, RELEASING)
    year, weight = population.advance(0.2, 700), population.weight_at_length()
    assert population.catch_at_length().sum() == pytest.approx(year.caught, rel=0.005)
    assert population.catch_at_length() @ weight == pytest.approx(year.catch, rel=0.005)
    assert population.exploitable_at_length() @ weight == pytest.approx(year.biomass, rel=0.005)


@every_model
def test_a_new_size_limit_spares_short_fish_and_does_not_redefine_biomass(model):
    old = start(model)
    new = old.copy()
    before, after = old.advance(0.2, 610), new.advance(0.2, 800)
    short = new.grid.middles < 800
    assert new.catch_at_length()[short].sum() == 0 < old.catch_at_length()[short].sum()
    assert after.biomass == before.biomass
    assert new.advance(0.2, 800).numbers > old.advance(0.2, 610).numbers


@every_model
@pytest.mark.parametrize("catch", [500, 10_000, 100_000])
def test_the_f_for_a_catch_lands_it_and_asking_changes_nothing(model, catch):
    population = start(model)
    unasked = population.copy()
    f = population.f_for_catch(catch, 610)
    year = population.advance(f, 610)
    # Individuals come whole, and the largest weigh 60 kg.
    slack = 60 + 5e-4 * catch if isinstance(model, IndividualBased) else 1e-6 * catch
    assert year.catch == pytest.approx(catch, abs=slack)
    assert attrs.asdict(year) == attrs.asdict(unasked.advance(f, 610))


@every_model
def test_a_catch_out_of_reach_gets_the_greatest_f_and_no_catch_gets_none(model):
    population = start(model, attrs.evolve(GROUPER_FISHERY, max_f=0.8))
    assert population.f_for_catch(1e9, 610) == 0.8
    assert population.f_for_catch(100, 5000) == 0.8
    assert population.f_for_catch(0, 610) == 0


@every_model
def test_copies_are_independent_and_share_their_future_random_draws(model):
    def simulate(population, f):
        return [attrs.asdict(population.advance(f, 610)) for _ in range(8)]

    history = start(model, steepness=1)
    hard, light = simulate(history.copy(), 0.5), simulate(history.copy(), 0.05)
    assert light == simulate(history, 0.05) == simulate(start(model, steepness=1), 0.05)
    assert light != simulate(start(model, replicate=1, steepness=1), 0.05)
    assert [y["recruits"] for y in hard] == pytest.approx([y["recruits"] for y in light])
    assert hard[-1]["biomass"] < light[-1]["biomass"] / 2


@every_model
@pytest.mark.parametrize("initial_f", [0.07, 20])
def test_a_stock_fished_to_nothing_stays_finite(model, initial_f):
    population = start(model, Fishery(min_length=0, max_f=20), f=initial_f, r0=500)
    for _ in range(120):
        year = population.advance(population.f_for_catch(1e9, 0), 0)
        assert all(0 <= value < np.inf for value in attrs.astuple(year)[:-2])
    assert year.numbers < 1e-6
    assert population.catch_at_length().sum() < 1e-6
    assert population.sight(np.arange(100), 0.5, np.random.default_rng(1))[2].sum() == 0


@every_model
def test_a_failed_year_class_is_missing(model):
    population = start(model, failure_years=(2,))
    assert [population.advance(0.1, 610).recruits == 0 for _ in range(4)] == [0, 0, 1, 0]


@pytest.mark.parametrize(("name", "r0"), [("individuals", 5e4), ("months", 5e4), ("months", 1e10)])
def test_sightings_follow_the_chance_and_the_settlement_of_each_cell(name, r0):
    population, rng = start(MODELS[name], r0=r0), np.random.default_rng(1)
    population.advance(0.1, 610)
    reef, cells = population.landscape(), rng.choice(13_630, 1000, replace=False)
    positions, _, counts = population.sight(cells, 0.2, rng)
    seen = np.bincount(reef.stratum[cells[positions]], counts, 7)
    shares = np.bincount(reef.stratum[cells], reef.settlement[cells])
    expected = 0.2 * population.exploitable_at_length().sum() * shares
    assert np.all(np.abs(seen - expected) < 4 * np.sqrt(expected))


def test_yearly_steps_are_refused_for_a_fish_that_lives_little_over_a_year():
    with pytest.raises(mse.InputError, match=r'operating_model\.step.*"month"'):
        AgeStructured(step="year").check(stock_of("pacific-saury", max_age=1.4, l50=100, l95=110))


def project_numbers_twin(numbers, recruits, group_shares, step_f, m, killed, kept, kept_weight):
    """Step every age at once with Baranov's equation."""
    numbers, exposure, died = numbers.copy(), 0, 0
    for step, f in enumerate(step_f):
        numbers[0] = recruits[step] * group_shares if step < len(recruits) else 0
        z = m + f * killed
        dead = numbers * (1 - np.exp(-z))
        exposure = exposure + dead * f / z
        died += np.sum(dead * m / z) + np.sum((numbers - dead)[-1])
        numbers = np.vstack([np.zeros_like(group_shares), (numbers - dead)[:-1]])
    landings = [np.sum(exposure * table) for table in (kept_weight, kept, killed - kept)]
    return numbers, exposure, [*landings, died, recruits.sum()]


def random_year(seed, steps, pulses):
    rng = np.random.default_rng(seed)
    numbers, m, killed, share, weight = rng.uniform(0.01, 1, (5, 30, 3))
    arriving = (numbers, rng.random(min(pulses, steps)), rng.dirichlet(np.ones(3)))
    return arriving, rng.dirichlet(np.ones(steps)), (m, killed, killed * share, killed * weight)


calendars = st.integers(0, 10**6), st.sampled_from([1, 12]), st.sampled_from([1, 12])


def compiled_year(fish, shares, tables, f, quota=0.0):
    """Return the kernel's results, for one fleet that only fishes to keep."""
    (numbers, recruits, group_shares), (m, killed, kept, weight) = fish, tables
    gear = np.array([[killed, kept, weight, *[killed - kept] * 4]])
    stock = (group_shares, np.array([m] * 3), np.zeros(3), gear)
    stock += (np.array([[shares, 0 * shares, 0 * shares]]), np.ones((1, 2, 30, 3)))
    return project_one_year(numbers, recruits, f, quota, *stock)


@given(*calendars, st.floats(0, 5))
def test_the_compiled_year_matches_its_numpy_twin(seed, steps, pulses, f):
    fish, shares, tables = random_year(seed, steps, pulses)
    year = compiled_year(fish, shares, tables, f)
    sums = [
        *year.by_fleet[0, 0, 0, [CATCH, CAUGHT, DISCARDED_FISH]],
        *year.totals[0, 0, [DIED, RECRUITS]],
    ]
    results = (year.numbers[0, 0], year.exposure[0, 0], sums)
    twin_results = project_numbers_twin(*fish, f * shares, *tables)
    for compiled, plain in zip(results, twin_results, strict=True):
        np.testing.assert_allclose(compiled, plain, rtol=1e-10, atol=1e-12)


@given(*calendars, st.floats(1e-8, 0.999))
def test_the_compiled_catch_solver_matches_scipy(seed, steps, pulses, share_of_most):
    fish, shares, (m, killed, kept, weight) = random_year(seed, steps, pulses)

    def catch(f):
        return project_numbers_twin(*fish, f * shares, m, killed, kept, weight)[2][0]

    target = share_of_most * catch(3)
    expected = brentq(lambda f: catch(f) - target, 0, 3, xtol=1e-18)
    solved = compiled_year(fish, shares, (m, killed, kept, weight), 0.0, target).f[0, 0]
    assert solved == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_reef_has_13630_cells_in_seven_strata_with_about_eightfold_contrast(seed):
    reef = Reef().draw(np.random.default_rng(seed))
    assert len(set(zip(reef.along, reef.across, strict=True))) == len(reef.settlement) == 13_630
    density = np.bincount(reef.stratum, reef.settlement) / reef.sizes
    assert len(density) == 7
    assert 7 < density.max() / density.min() < 9.5
    assert reef.settlement.sum() == pytest.approx(1)
    np.testing.assert_allclose(
        np.diff(np.log(reef.settlement)), 1.25 * np.diff(reef.relief), atol=1e-9
    )


def test_neighbouring_cells_are_alike_and_each_replicate_has_its_own_reef():
    reef, other = (start(AgeStructured(), replicate=n).landscape() for n in (0, 1))
    relief = np.full((reef.along.max() + 1, 11), np.nan)
    relief[reef.along, reef.across] = reef.relief / np.array(Reef().relief)[reef.stratum]
    near, far = (np.nanmean((relief[lag:] - relief[:-lag]) ** 2) for lag in (1, 300))
    assert near < far / 3
    assert not np.allclose(reef.relief, other.relief)


def test_a_reef_needs_a_relief_for_each_stratum():
    with pytest.raises(OptionError, match="one value for each of the 2 strata"):
        Reef(cells=(10, 10))
