"""Harford & Babcock (2016), reproduced. With `-s`, prints the tables of its validation page."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import mse

verify = pytest.mark.verify
CV = "monitoring.survey.target_cv"
SURVEYS = ["no-error", "cv-0.1", "cv-0.3", "cv-0.5"]
PARAMETERS = ["msy", "r", "b0"]
both_cvs = pytest.mark.parametrize("cv", [0.2, 0.5])


def with_error(statistics, table):
    """Return statistics of a table with a row for each replicate, and their bootstrap errors."""
    rng = np.random.default_rng(0)
    again = [statistics(table.iloc[rng.integers(len(table), size=len(table))]) for _ in range(400)]
    return pd.DataFrame({"value": statistics(table), "se": pd.DataFrame(again).std()})


def by_replicate(estimates, values):
    """Return a column of values for each parameter and survey. A failed fit is NaN."""
    table = estimates.assign(value=values)
    return table.pivot(index="replicate", columns=["quantity", "survey"], values="value")[
        PARAMETERS
    ]


def ratios(estimates):
    return by_replicate(estimates, estimates["estimate"] / estimates["truth"])


def claimed_cvs(estimates):
    return by_replicate(estimates, estimates["se"] / estimates["estimate"])


def interquartile_range(table):
    return table.quantile(0.75) - table.quantile(0.25)


def correlations(estimates, method):
    """Correlate the fits' CVs with each other and with the error in MSY, over all surveys."""
    errors = pd.concat({"msy_ratio": ratios(estimates)["msy"]}, axis=1)
    table = pd.concat([claimed_cvs(estimates), errors], axis=1)
    pairs = [("b0", "r"), ("msy", "r"), ("msy", "b0"), ("msy", "msy_ratio")]

    def statistics(sample):
        pooled = {
            name: sample[name][SURVEYS].to_numpy().ravel() for name in [*PARAMETERS, "msy_ratio"]
        }
        matrix = pd.DataFrame(pooled).corr(method)
        return pd.Series({f"{a} with {b}": matrix.loc[a, b] for a, b in pairs})

    return with_error(statistics, table)


def accuracy_tables(results):
    estimates = results.estimates
    vague = (estimates["quantity"] == "msy") & (estimates["se"] > estimates["estimate"] / 2)
    each_fit = [estimates["survey"], estimates["replicate"]]
    precise = estimates[~vague.groupby(each_fit, observed=True).transform("any")]
    fits = (~results.assessments["failed"]).groupby(results.assessments["survey"], observed=True)
    return {
        "Fits": pd.DataFrame({"any": fits.sum(), "with MSY": ratios(estimates)["msy"].count()}),
        "Fits whose MSY has a CV over 0.5": vague.groupby(estimates["survey"], observed=True).sum(),
        "Median estimate / truth": with_error(pd.DataFrame.median, ratios(estimates)),
        "Its interquartile range": with_error(interquartile_range, ratios(estimates)),
        "Median CV": with_error(pd.DataFrame.median, claimed_cvs(estimates)),
        "Pearson": correlations(estimates, "pearson"),
        "Spearman": correlations(estimates, "spearman"),
        "Pearson, without fits whose MSY has a CV over 0.5": correlations(precise, "pearson"),
    }


def diagnosis(results):
    """Return median estimate / truth in the managed years, by whether the stock ended under 0.2."""
    keys = [CV, "strategy", "replicate"]
    last = results.trajectories.query("year == 50")
    fates = last[keys].assign(ended_low=last["depletion"] < 0.2)
    rows = results.estimates.query("quantity in ['f', 'r', 'f_over_fref']").merge(fates, on=keys)
    groups = [rows[name] for name in (CV, "strategy", "ended_low", "quantity")]
    return (rows["estimate"] / rows["truth"]).groupby(groups, observed=True).median().unstack()


def as_toml(tables):
    for title, table in tables.items():
        print(f"\n{title}\n{table.round(3).to_string()}")


@pytest.fixture(scope="module")
def scores():
    results = mse.run("black-grouper", progress=False)
    performance = results.performance.set_index(["metric", "strategy", CV]).sort_index()
    as_toml({"Performance": performance, "Estimate / truth": diagnosis(results)})
    return performance["value"]


@pytest.fixture(scope="module")
def accuracy():
    results = mse.run("schaefer-accuracy", progress=False)
    as_toml(accuracy_tables(results))
    return ratios(results.estimates)["msy"]


@verify
@both_cvs
@pytest.mark.parametrize(
    ("strategy", "metric", "low", "high"),
    [
        ("perfect", "final_depletion", 0.45, 0.55),
        ("msy", "p_final_below_limit", 0.01, 0.20),
        ("msy", "p_final_above_target", 0, np.nextafter(0.25, 0)),
        ("precautionary", "p_final_above_target", 0.50, 0.80),
        ("precautionary", "p_final_below_limit", 0, 0.06),
        ("model-free", "p_final_below_limit", 0, 0.05),
    ],
)
def test_each_rule_ends_in_a_band_around_the_papers_result(scores, cv, strategy, metric, low, high):
    assert low <= scores[metric, strategy, cv] <= high


@verify
@pytest.mark.parametrize("strategy", ["msy", "precautionary", "model-free"])
def test_yield_varies_more_under_the_looser_survey(scores, strategy):
    assert scores["yield_cv", strategy, 0.5] > scores["yield_cv", strategy, 0.2]


@verify
@pytest.mark.parametrize("survey", SURVEYS)
def test_msy_is_overestimated_at_the_median(accuracy, survey):
    fitted = accuracy[survey].dropna()
    assert (fitted > 1).sum() > binom.ppf(0.95, len(fitted), 0.5)


@verify
def test_the_spread_of_msy_widens_with_the_surveys_cv(accuracy):
    surveyed = accuracy[["cv-0.1", "cv-0.3", "cv-0.5"]]
    assert (np.diff(interquartile_range(surveyed)) > 0).all()
    ends = accuracy[["no-error", "cv-0.5"]]
    widening = with_error(lambda sample: interquartile_range(sample).diff(), ends)
    assert widening.loc["cv-0.5", "value"] > 2 * widening.loc["cv-0.5", "se"]


def test_the_accuracy_study_fits_each_history_once_under_each_survey():
    settings = {"operating_model.use": "age-structured"}
    results = mse.run("schaefer-accuracy", replicates=2, workers=1, set=settings, progress=False)
    assert results.assessments["survey"].tolist() == np.repeat(SURVEYS, 2).tolist()
    for survey, years in results.trajectories.groupby("survey", observed=True):
        assert (years["year"].min(), years["year"].max()) == (-49, 0)
        assert np.allclose(years["index"], years["true_index"]) == (survey == "no-error")
