import numpy as np
import pytest

from mse.core.stratified_sampling import Strata, plan
from tests.operating_models.test_monitoring import REEF_CELLS, errors, make, one_year, watch

DESIGNS = ["neyman", "proportional", "simple"]


def by_stratum(seen):
    return np.array([[each.records[f"cells_stratum_{h}"] for h in range(1, 8)] for each in seen])


def areas():
    return one_year().population.landscape().sizes / REEF_CELLS


@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_is_unbiased_and_meets_its_target(design):
    seen = watch(make("stratified", design=design, target_cv=0.15), one_year(), range(403))[3:]
    error = errors(seen)
    assert abs(error.mean()) < 4 * error.std() / 20
    assert np.mean(error**2) == pytest.approx(0.15**2, abs=4 * np.std(error**2) / 20)


def test_proportional_cells_follow_area_to_within_rounding():
    seen = watch(make("stratified", design="proportional", cells=500), one_year(), range(6))
    assert np.abs(by_stratum(seen) - 500 * areas()).max() < 1


def test_a_simple_sample_falls_in_the_strata_by_hypergeometric_chance():
    cells = by_stratum(
        watch(make("stratified", design="simple", cells=500), one_year(), range(400))
    )
    variance = 500 * areas() * (1 - areas()) * (REEF_CELLS - 500) / (REEF_CELLS - 1)
    assert np.all(cells.sum(axis=1) == 500)
    assert np.all(np.abs(cells.mean(axis=0) - 500 * areas()) < 4 * np.sqrt(variance / 400))
    assert cells.var(axis=0) == pytest.approx(variance, rel=4 * np.sqrt(2 / 400))


def test_a_simple_sample_is_estimated_by_its_plain_mean_and_variance():
    survey = make("stratified", design="simple", cells=900, sighting="multiplier")
    (seen,) = watch(survey, one_year(), [1])
    biomass = seen.snapshot()["cell_biomass_seen"]
    biomass = biomass[np.isfinite(biomass)]
    se = biomass.std(ddof=1) * np.sqrt((1 - 900 / REEF_CELLS) / 900)
    assert (seen.index, seen.index_cv) == pytest.approx((biomass.mean(), se / biomass.mean()))


@pytest.mark.parametrize("floor", [0, 0.25])
def test_the_size_of_a_proportional_survey_is_cochrans(floor):
    last = Strata(*map(np.array, ([100, 300], [10, 30], [2.0, 2.0], [36.0, 1.0])))
    first_guess = (0.25 * 36 + 0.75 * 1) / (0.1 * 2) ** 2
    cells, shares = plan([last], 0.1, floor, by_area=True)
    assert cells == pytest.approx(first_guess / (1 + first_guess / 400))
    assert shares.tolist() == [0.25, 0.75]


@pytest.mark.parametrize("strata", [[0, 2], [-1, 0], [0]])
def test_cells_outside_the_strata_are_refused(strata):
    with pytest.raises(ValueError, match="stratum"):
        Strata.from_cells(np.ones(2), np.array(strata), np.array([5, 5]))
