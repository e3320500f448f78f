import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
from estimators import CatchMsy

CATCH = np.interp(range(40), [0, 15, 25, 39], [20, 160, 90, 70])
DATA = mse.Data(years=range(1985, 2025), catch=CATCH)
METHOD = CatchMsy(resilience="medium", initial_depletion=(0.7, 0.9), depletion=(0.2, 0.6))


def test_it_agrees_with_plain_rejection_sampling():
    rng, draws = np.random.default_rng(0), 400_000
    r, k = np.exp(rng.uniform(np.log([0.2, 160]), np.log([1, 16_000]), (draws, 2))).T
    b, lasts = k * rng.uniform(0.7, 0.9, draws), np.ones(draws, bool)
    for catch in CATCH:
        b = np.maximum(b + r * b * (1 - b / k) - catch, 0)
        lasts &= (b > 0) & (b <= k)
    kept = lasts & (b > 0.2 * k) & (b < 0.6 * k)
    found, msy = METHOD.estimate(DATA), (r * k / 4)[kept]
    assert found.parameters["msy"] == pytest.approx(np.median(msy), rel=0.01)
    assert found.se["msy"] == pytest.approx(msy.std(), rel=0.1)
    assert found.parameters["catch_at_fref"] == pytest.approx(
        np.median((r * b / 2)[kept]), rel=0.05
    )


@settings(max_examples=5)
@given(st.floats(1e-6, 1e9))
def test_the_unit_of_catch_changes_no_status(unit):
    usual, found = METHOD.estimate(DATA), METHOD.estimate(attrs.evolve(DATA, catch=CATCH * unit))
    assert (found.depletion, found.biomass / unit) == pytest.approx(
        (usual.depletion, usual.biomass)
    )


def test_the_range_of_depletion_stays_with_the_year_before_management():
    rested = mse.Data(years=range(1985, 2045), catch=[*CATCH, *[0] * 20], first_managed_year=2025)
    found = METHOD.estimate(rested)
    assert found.depletion > 0.95
    assert found.parameters["msy"] == METHOD.estimate(DATA).parameters["msy"]


def test_the_report_says_how_much_is_the_prior():
    found = METHOD.assess(DATA)
    assert "assumed to be from 0.2 to 0.6" in found.warnings[0]
    priors, others = (each.table for each in found.exhibits())
    kept = priors.set_index("Quantity")["Width kept"].str.rstrip("%").astype(float)
    assert kept["MSY"] < 20 < 80 < kept["Final depletion"]
    assert others["B/Bmsy"][1:].is_monotonic_increasing


@pytest.mark.parametrize(
    ("method", "catch", "words"),
    [
        (METHOD, np.where(np.arange(40) == 9, np.nan, CATCH), "missing in 1994"),
        (METHOD, np.where(np.arange(40) < 35, np.nan, CATCH), "10 years"),
        (CatchMsy(r=(1, 1.2), depletion=(0.01, 0.02)), [*CATCH[:20], *[0.1] * 20], "Almost no"),
    ],
)
def test_catches_that_cannot_support_it_are_refused(method, catch, words):
    with pytest.raises(mse.NoEstimateError, match=words):
        method.estimate(attrs.evolve(DATA, catch=catch))


def test_the_command_takes_ranges_and_refuses_percentages(cli):
    words = ("assess", "catch-msy", "simulated-catch", "--set", "resilience=low", "--set")
    assert "assumed to be from 0.3 to 0.5" in " ".join(
        cli(*words, "depletion=[0.3, 0.5]").err.split()
    )
    refused = cli(*words, "depletion=[30, 50]")
    assert refused.code == 2 and "at most 1" in refused.err
