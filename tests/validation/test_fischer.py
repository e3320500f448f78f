"""The rfb rule's risks in a closed loop, beside those of Fischer et al. (2021).

`pytest -s -m verify tests/validation/test_fischer.py` prints the rows of the validation page.
"""

import math
import tomllib
from functools import cache

import numpy as np
import pandas as pd
import pytest
import scipy

import mse
from tests.helpers.paths import ROOT
from tests.helpers.twins import fischer as twin

SIGMA_R = 0.6
PUBLISHED_REPLICATES = 500
KG_PER_UNIT = 1000  # the paper's unfished spawning biomass of 1,000 is taken as tonnes
COLLAPSED = 1 * KG_PER_UNIT
# The rows of the published table: its scenario, and when the stability clause holds.
PUBLISHED = {
    "no-fishing": ("zero-fishing", "none"),
    "rfb": ("default", "none"),
    "rfb-capped": ("default", "unless_b_below_1"),
}
# Pollack, and five more of the paper's stocks with k under 0.32: every third, in order of k.
SLOW_STOCKS = ("pol", "ang3", "wlf", "rjc", "ang", "had")
TOO_LOW = [
    ("ang3", "rfb"),
    ("ang3", "rfb-capped"),
    ("wlf", "rfb"),
    ("wlf", "rfb-capped"),
    ("rjc", "rfb-capped"),
    ("ang", "rfb-capped"),
]
WHY_TOO_LOW = (
    "Our first advice cannot take its trigger from year 100, and the 500 replicates that all "
    "stocks share have a low risk. See docs/validation/fischer-2021.md."
)


def shipped():
    return tomllib.loads((ROOT / "scenarios" / "fischer-2021.toml").read_text(encoding="utf-8"))


def rows_of(reference, file, stock):
    table = pd.read_csv(reference / "fischer-2021" / f"{file}.csv")
    rows = table[table["stock"] == stock]
    return rows[rows["fhist"] == "one-way"] if "fhist" in rows else rows


def scenario_of(reference, stock):
    """Return the shipped scenario, with the numbers of any of the paper's stocks."""
    life = rows_of(reference, "stocks", stock).iloc[0]
    ages = rows_of(reference, "at_age", stock)
    points = rows_of(reference, "reference_points", stock).set_index("point")
    derived = rows_of(reference, "derived_lengths", stock).iloc[0]
    lengths = ((ages["weight"] / life["weight_a"]) ** (1 / life["weight_b"])).to_numpy()
    full_f = ages["selectivity"].max()  # for a mean F of 1

    # Mean recruitment is exp(σ² / 2) times the paper's curve: a Beverton-Holt curve of its own.
    per_recruit = points["ssb"]["virgin"] / points["recruits"]["virgin"]
    beta = life["bh_beta"]
    unfished = life["bh_alpha"] * math.exp(SIGMA_R**2 / 2) * per_recruit - beta

    scenario = shipped()
    scenario["stock"] |= {
        key: float(life[key]) for key in ("linf", "k", "t0", "l50", "weight_b", "spawning_time")
    }
    scenario["stock"] |= {
        "weight_a": life["weight_a"] / 1000,
        "r0": unfished / per_recruit * 1000 * KG_PER_UNIT,
        "steepness": 0.2 * (beta + unfished) / (beta + 0.2 * unfished),
        "at_age": {"length": lengths.tolist()}
        | {name: ages[name].tolist() for name in ("age", "m", "maturity")},
    }
    scenario["metrics"]["limit"] = life["blim"] / unfished

    fishery = scenario["fishery"]
    fishery["max_f"] = 5 * full_f
    selectivity = ages["selectivity"] / full_f
    fishery["at_age"] = {"age": ages["age"].tolist(), "selectivity": selectivity.tolist()}
    rise = np.geomspace(0.5 * points["fbar"]["msy"], 0.8 * points["fbar"]["crash"], 26) * full_f
    fishery["history"]["f"] = [float(rise[0]), *rise.tolist()]

    by_age = scipy.special.expit(ages["age"].to_numpy() - life["max_age"] / 10)
    (sl50, width), _ = scipy.optimize.curve_fit(
        lambda length, sl50, width: 1 / (1 + 19 ** ((sl50 - length) / width)),
        lengths,
        by_age,
        p0=[lengths[0], lengths[0]],
    )
    scenario["monitoring"]["survey"]["selectivity"] = {"sl50": float(sl50), "width": float(width)}

    # Just under the first age that counts, so that all of its length class does.
    scenario["assumed"]["lc"] = derived["lc"] - life["linf"] / 300
    for name in ("rfb", "rfb-capped"):
        scenario["strategies"][name]["rule"]["reference_length"] = float(derived["lref"])
    return scenario


def risks_and_catches(results, strategy, blim):
    """Return each replicate's share of years under Blim, and its catches, as the paper counts."""
    runs = results.runs(results.cases[0], strategy)
    spawners = runs["spawning_biomass"]
    has_collapsed = np.logical_or.accumulate(spawners < COLLAPSED, axis=1)
    risks = (has_collapsed | (spawners < blim)).mean(axis=1)
    return risks, np.where(has_collapsed, 0, runs["catch"])


@cache
def comparison(reference, stock):
    """Return our risk, the published one, and the error of their difference, by strategy."""
    scenario = "fischer-2021" if stock == "pol" else scenario_of(reference, stock)
    results = mse.run(scenario, workers=1, progress=False)
    blim = rows_of(reference, "stocks", stock)["blim"].item() * KG_PER_UNIT
    points = rows_of(reference, "reference_points", stock).set_index("point")
    expected = rows_of(reference, "expected_rfb", stock).set_index(["optimised", "cap"])
    compared = {}
    for strategy, row in PUBLISHED.items():
        published = expected.loc[[row]].iloc[0]
        risks, catches = risks_and_catches(results, strategy, blim)
        # The paper gives no error, so its replicates are taken to vary as ours do.
        error = risks.std(ddof=1) * math.sqrt(1 / len(risks) + 1 / PUBLISHED_REPLICATES)
        compared[strategy] = (risks.mean(), published["risk_Blim"], error)
        catch = np.median(catches) / KG_PER_UNIT / points["catch"]["msy"]
        print(
            f"\n{stock} {strategy}: risk {risks.mean():.4f}, published "
            f"{published['risk_Blim']:.4f}, error {error:.4f}; catch / MSY {catch:.3f}, published "
            f"{published['Catch_rel']:.3f}"
        )
    return compared


def test_the_shipped_pollack_has_the_published_stocks_numbers(reference):
    expected = scenario_of(reference, "pol")
    for key in (
        "stock.r0",
        "stock.steepness",
        "stock.spawning_time",
        "stock.at_age.length",
        "stock.at_age.m",
        "stock.at_age.maturity",
        "fishery.max_f",
        "fishery.at_age.selectivity",
        "fishery.history.f",
        "metrics.limit",
        "strategies.rfb.rule.reference_length",
    ):
        ours = shipped()
        theirs = expected
        for part in key.split("."):
            ours = ours[part]
            theirs = theirs[part]
        assert ours == pytest.approx(theirs, rel=5e-4, abs=5e-5), key  # four figures are given


def _stocks_and_strategies():
    for stock in SLOW_STOCKS:
        for strategy in PUBLISHED:
            marks = []
            if (stock, strategy) in TOO_LOW:
                marks = [pytest.mark.xfail(reason=WHY_TOO_LOW, strict=True)]
            yield pytest.param(stock, strategy, marks=marks)


@pytest.mark.verify
@pytest.mark.parametrize(("stock", "strategy"), list(_stocks_and_strategies()))
def test_the_risk_is_within_three_monte_carlo_errors_of_the_published(reference, stock, strategy):
    risk, published, error = comparison(reference, stock)[strategy]
    assert abs(risk - published) <= 3 * error


def plain_risks(reference, stock, strategy, normals, looks_ahead=False):
    risks = twin.risks(
        rows_of(reference, "stocks", stock).iloc[0],
        rows_of(reference, "at_age", stock),
        rows_of(reference, "reference_points", stock).set_index("point"),
        rows_of(reference, "derived_lengths", stock).iloc[0],
        normals,
        capped=strategy == "rfb-capped",
        looks_ahead=looks_ahead,
    )
    print(f"\nplain {stock} {strategy}, {looks_ahead=}: risk {risks.mean():.4f}")
    return risks


@cache
def normals_of_the_study():
    """Return the random numbers of the study's replicates, by the paper's years."""
    normals = np.empty((3, 152, 500))
    for replicate in range(500):
        streams = mse.Streams(1, replicate + 1)
        for row, purpose in enumerate(("recruitment", "monitoring.survey", "monitoring.landings")):
            for year in range(152):
                normals[row, year, replicate] = streams.get(purpose, year - 100).standard_normal()
    return normals


@pytest.mark.verify
@pytest.mark.parametrize("stock", ["pol", "ang3", "wlf"])
def test_the_same_random_numbers_give_the_same_risk_in_a_plain_calculation(reference, stock):
    risk, _, error = comparison(reference, stock)["rfb"]
    plain = plain_risks(reference, stock, "rfb", normals_of_the_study())
    # The survey's gear is by length here and by age there. That must not matter beside the error.
    assert abs(risk - plain.mean()) <= error / 3
    ahead = plain_risks(reference, stock, "rfb", normals_of_the_study(), looks_ahead=True)
    assert ahead.mean() > plain.mean()


@pytest.mark.verify
@pytest.mark.parametrize("strategy", ["rfb", "rfb-capped"])
@pytest.mark.parametrize("stock", SLOW_STOCKS)
def test_the_plain_calculation_with_more_replicates_gives_the_published_risk(
    reference, stock, strategy
):
    expected = rows_of(reference, "expected_rfb", stock).set_index(["optimised", "cap"])
    published = expected.loc[[PUBLISHED[strategy]], "risk_Blim"].iloc[0]
    normals = np.random.default_rng(1).standard_normal((3, 152, 2000))
    plain = plain_risks(reference, stock, strategy, normals)
    error = plain.std(ddof=1) * math.sqrt(1 / len(plain) + 1 / PUBLISHED_REPLICATES)
    assert abs(plain.mean() - published) <= 3 * error
