"""An index with its own error, gear, measure and timing; and a mean length with a stated error."""

import math

import attrs
import numpy as np
import pandas as pd
import pytest

import mse
from operating_models import AgeStructured, CatchMeanLength, LognormalIndex
from tests.helpers.advice_files import advise_year_by_year
from tests.helpers.studies import run, small
from tests.helpers.watcher import SEEN, mse_control_rules

LIFE = mse.LifeHistory(linf=80, k=0.2, m=0.3, l50=40, cv_linf=0, max_age=30)
STOCK = mse.Stock(LIFE, mse.Recruitment(r0=5000, sigma_r=0, steepness=1, recruitment_age=1))
FISHERY = mse.Fishery(selectivity=mse.Selectivity(lc=40))
AGES = np.arange(1, 30)
LENGTHS = 80 * (1 - np.exp(-0.2 * AGES))


def truth_at(f):
    model = AgeStructured()
    fish = model.start(STOCK, FISHERY, mse.Streams(1, 1), year=1, initial_f=f)
    return mse.Truth(
        year=1,
        f=f,
        effort=1.0,
        outcome=fish.advance(f, None),
        m=0.3,
        population=fish,
        stock=STOCK,
        fishery=FISHERY,
        equilibrium=model.equilibrium(STOCK, FISHERY, None),
    )


def observed(monitoring, truth, years=1):
    rng = np.random.default_rng(1)
    past = []
    for year in range(years):
        past.append(monitoring.observe(attrs.evolve(truth, year=year), past, rng))
    return past


@pytest.mark.parametrize("every", [1, 2])
def test_the_error_keeps_its_cv_and_has_the_stated_correlation_a_year_apart(every):
    truth = truth_at(0.2)
    index = LognormalIndex(cv=0.3, autocorrelation=0.7, every=every)
    values = np.array([seen.index for seen in observed(index, truth, 6000)])[::every]
    errors = np.log(values / truth.outcome.biomass)
    rho = 0.7**every
    variance = math.log(1.09)
    count = len(errors)
    # Four standard errors of an AR(1) series' correlation, variance and mean.
    correlation = np.corrcoef(errors[1:], errors[:-1])[0, 1]
    assert abs(correlation - rho) < 4 * math.sqrt((1 - rho**2) / count)
    assert abs(errors.var() / variance - 1) < 4 * math.sqrt(2 * (1 + rho**2) / (1 - rho**2) / count)
    assert abs(errors.mean() + variance / 2) < 4 * math.sqrt(
        variance * (1 + rho) / (1 - rho) / count
    )


@pytest.mark.parametrize("measures", ["numbers", "weight"])
def test_a_surveys_own_gear_counts_the_unfished_cohorts_that_it_selects(measures):
    gear = mse.Selectivity(sl50=25, sl95=45)
    counted = 5000 * np.exp(-0.3 * (AGES - 1)) / (1 + 19 ** ((25 - LENGTHS) / 20))
    if measures == "weight":
        counted = counted * 1e-8 * LENGTHS**3
    (seen,) = observed(LognormalIndex(cv=0, selectivity=gear, measures=measures), truth_at(0))
    assert seen.index == pytest.approx(counted.sum(), rel=0.005)  # lengths are in classes


def test_hyperstability_is_about_the_unfished_level_of_what_is_counted():
    index = LognormalIndex(cv=0, measures="numbers", hyperstability=0.5)
    (unfished,) = observed(index, truth_at(0))
    (fished,) = observed(index, truth_at(0.4))
    assert unfished.index == pytest.approx(unfished.true_index)
    assert fished.index == pytest.approx(math.sqrt(fished.true_index * unfished.true_index))


def test_a_late_survey_misses_the_fish_that_were_landed_before_it():
    truth = truth_at(0.4)
    (seen,) = observed(LognormalIndex(cv=0, timing=0.75), truth)
    assert seen.index == pytest.approx(truth.outcome.biomass - 0.75 * truth.outcome.catch)


@pytest.mark.parametrize("model", ["age-structured", "individual-based"])
def test_an_index_of_spawners_is_the_spawning_biomass_in_both_models(model):
    survey = {"use": "index", "cv": 0, "measures": "spawning"}
    settings = {
        "stock.r0": 2000,
        "stock.spawning_time": 0.5,
        "stock.recruitment_age": 1,
        "replicates": 1,
    }
    lived = run(settings, monitoring={"survey": survey}, operating_model={"use": model})
    years = lived.trajectories
    assert years["index"].to_numpy() == pytest.approx(years["spawning_biomass"].to_numpy())


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"timing": 1}, "timing"),
        ({"autocorrelation": 1}, "autocorrelation"),
        ({"measures": "spawning", "selectivity": {"lc": 200}}, "selectivity"),
        ({"selectivity": {"lc": 20_000}}, "selectivity"),
    ],
)
def test_an_index_that_cannot_be_taken_is_refused_by_name(options, key):
    with pytest.raises(mse.InputError, match=f"monitoring.survey.{key}"):
        run(monitoring={"survey": {"use": "index"} | options})


def test_an_index_with_its_own_measure_goes_on_from_the_real_one_with_a_warning(tmp_path):
    years = np.arange(2009, 2021)
    table = pd.DataFrame({"year": years, "catch": np.linspace(40, 90, len(years))})
    table["cpue"] = np.where(years == 2011, 3.0, np.nan)
    table.to_csv(tmp_path / "series.csv", index=False)
    results = run(
        plugins=[mse_control_rules],
        replicates=1,
        stock={"linf": 60, "k": 0.3, "m": 0.4, "l50": 32, "sigma_r": 0.4},
        fishery={"selectivity": {"lc": 20}, "history": {"depletion": 0.4}},
        data={"files": [str(tmp_path / "series.csv")], "draws": 2},
        monitoring={"survey": {"use": "index", "cv": 0, "measures": "spawning"}},
        strategies={"watch": {"rule": "watcher"}},
    )
    spawners = results.trajectories.set_index("year")["spawning_biomass"]
    data = SEEN[-1]
    assert data.index[-1] == pytest.approx(3.0 * spawners[data.years[-1]] / spawners[2011])
    assert any("hold only under management" in warning for warning in results.warnings)


@pytest.mark.parametrize("lc", [40, 50])
def test_the_mean_length_is_beverton_and_holts(lc):
    (seen,) = observed(CatchMeanLength(cv=0), truth_at(0.2))
    expected = (0.2 * 80 + 0.5 * lc) / (0.2 + 0.5)
    # Fish grow by up to 0.67 in a monthly step, and the first that counts may be half of it out.
    assert seen.mean_length_from(lc).mean == pytest.approx(expected, abs=0.34)


def test_the_mean_length_has_the_stated_bias_and_cv():
    truth = truth_at(0.2)
    true_mean = observed(CatchMeanLength(cv=0), truth)[0].mean_length_from(40).mean
    seen = observed(CatchMeanLength(cv=0.1, bias=1.1), truth, 2000)
    ratios = np.array([year.mean_length_from(40).mean for year in seen]) / true_mean / 1.1
    assert abs(ratios.mean() - 1) < 4 * 0.1 / math.sqrt(2000)
    assert abs(ratios.std() - 0.1) < 4 * 0.1 / math.sqrt(2 * 2000)


def test_a_closed_fishery_has_no_mean_length():
    assert observed(CatchMeanLength(), truth_at(0))[0].mean_length_from(40) is None


def test_each_strategy_sees_the_mean_from_its_own_lc():
    for lc in (520, 620):
        strategies = {"watch": {"rule": "watcher", "assumed": {"lc": lc}}}
        monitoring = {"port": {"use": "mean-length", "cv": 0}, "all": {"use": "lengths"}}
        monitoring["all"]["exact"] = True
        run(plugins=[mse_control_rules], replicates=1, monitoring=monitoring, strategies=strategies)
        data = SEEN[-1]
        sampled = data.lengths[-1].mean_from(lc).mean
        assert data.mean_lengths[-1].mean == pytest.approx(sampled, rel=0.002)


def test_a_mean_length_gives_the_same_advice_in_a_study_as_in_files(tmp_path):
    monitoring = {"survey": {"use": "index"}, "port": {"use": "mean-length"}}
    scenario = small(monitoring=monitoring, years=3, strategies={"rfb": {"rule": "ices-rfb"}})
    replay = mse.run(scenario, workers=1, progress=False).replay("rfb", 1)
    pairs = list(advise_year_by_year(scenario, replay, tmp_path))
    assert len(pairs) == 3
    for replayed, advised in pairs:
        assert advised.advice.catch == pytest.approx(replayed.advice.catch)


def test_lbspr_is_refused_a_mean_length():
    with pytest.raises(mse.InputError, match="needs lengths"):
        run(monitoring={"port": {"use": "mean-length"}}, strategies={"a": {"estimator": "lbspr"}})
