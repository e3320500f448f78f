import math

import attrs
import numpy as np
import pytest

import mse
from estimators import CatchCurve

EXAMPLE = [112, 45, 58, 12, 8]


def estimate(counts, life=None, method=None, **sample):
    aged = mse.AgeSample(year=2024, ages=range(len(counts)), counts=counts, **sample)
    data = mse.Data(years=[2024], ages=(aged,), life_history=life or mse.LifeHistory())
    return (method or CatchCurve(first_age=0)).estimate(data)


def test_the_textbook_example():
    assert estimate(EXAMPLE).parameters["survival"] == pytest.approx(0.4946, abs=5e-5)
    regression = CatchCurve(first_age=0, method="regression")
    assert estimate(EXAMPLE, method=regression).z == pytest.approx(0.660, abs=5e-4)


def test_it_starts_after_the_peak_and_gives_f_once_m_is_known():
    found = estimate([5, 40, 300, *EXAMPLE], mse.LifeHistory(m=0.2), CatchCurve(reference="m"))
    assert (found.z, found.parameters["first_age"]) == (estimate(EXAMPLE).z, 3)
    assert found.f_over_fref == pytest.approx((found.z - 0.2) / 0.2)


@pytest.mark.parametrize("plus", [False, True])
@pytest.mark.parametrize("clumps", [1, 5])
def test_z_is_unbiased_and_its_error_allows_for_fish_that_come_in_clumps(plus, clumps):
    ages = np.minimum(np.random.default_rng(0).geometric(0.3, (300, 200)) - 1, 6 if plus else 99)
    found = [estimate(clumps * np.bincount(each), open_above=plus) for each in ages]
    z, se = np.array([(each.z, each.se["z"]) for each in found]).T
    assert z.mean() == pytest.approx(-math.log(0.7), rel=0.015)
    assert se.mean() == pytest.approx(z.std(), rel=0.2)


@pytest.mark.parametrize(
    ("counts", "more", "words"),
    [
        ([100, 50], {}, "3 ages"),
        ([5, 3, 2], {}, "20 fish"),
        ([0.5, 0.3, 0.2], {"effective_size": math.nan}, "sample_size"),
    ],
)
def test_samples_that_cannot_support_it_are_refused(counts, more, words):
    with pytest.raises(mse.NoEstimateError, match=words):
        estimate(counts, **more)


@pytest.mark.parametrize("of", ["catch", "survey"])
@pytest.mark.parametrize("model", ["age-structured", "individual-based"])
def test_z_is_within_three_percent_on_a_stock_at_equilibrium(model, of):
    study = {
        "replicates": 2,
        "years": 0,
        "stock": {"linf": 80, "k": 0.3, "m": 0.25, "l50": 40, "sigma_r": 0, "r0": 30_000},
        "operating_model": {"use": model},
        "fishery": {"selectivity": {"sl50": 25, "sl95": 28}, "history": {"years": 3, "f": 0.2}},
        "monitoring": {"otoliths": {"use": "ages", "of": of, "exact": True, "size": 5000}},
        "strategies": {"curve": {"estimator": {"use": "catch-curve", "first_age": 3, "years": 3}}},
    }
    found = mse.run(study, workers=1, progress=False).estimates.query("quantity == 'z'")
    print(model, of, found["estimate"].tolist())
    assert found["estimate"].tolist() == pytest.approx([0.45, 0.45], rel=0.03)


def test_a_file_of_ages_gives_a_status_a_report_and_advice(cli, tmp_path):
    rows = [f"{y},{a + 2},{n}" for y in (2023, 2024) for a, n in enumerate([200, *EXAMPLE])]
    (tmp_path / "ages.csv").write_text("\n".join(["year,age,count", *rows]))
    assert cli("assess", "catch-curve", "ages.csv", "--out", "out").code == 0
    assert (tmp_path / "out" / "figures" / "catch-curves.svg").exists()
    strategy = {"estimator": {"use": "catch-curve", "reference": "m"}, "rule": "target-f"}
    study = {"stock": {"m": 0.25}, "strategies": {"curve": strategy}}
    advised = mse.advise(study, tmp_path / "ages.csv")
    assert advised.advice.effort == pytest.approx(0.25 / (-math.log(0.4946) - 0.25), rel=0.01)


def test_a_plus_group_that_is_not_marked_brings_a_warning():
    counts = [400, 200, 100, 50, 25, 90]
    assert any('"5+"' in each for each in estimate(counts).warnings)
    assert not any("+" in each for each in estimate(counts, open_above=True).warnings)
    assert not estimate(counts[:-1]).warnings


def test_simulated_samples_take_over_from_those_in_the_users_files():
    samples = tuple(
        mse.AgeSample(year=year, ages=range(3, 8), counts=counts, source=source)
        for year, counts, source in ((2020, [90, 80, 70, 60, 50], "files"), (2021, EXAMPLE, "new"))
    )
    data, curve = mse.Data(years=[2020, 2021], ages=samples), CatchCurve(first_age=3, years=3)
    with pytest.raises(mse.InputError, match="files, new"):
        curve.estimate(data)
    status = curve.estimate(attrs.evolve(data, first_managed_year=2021))
    assert status.parameters["survival"] == pytest.approx(0.4946, abs=1e-4)
