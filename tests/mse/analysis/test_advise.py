"""`mse advise` gives the advice that the loop would, and refuses what it should not give."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse

EXAMPLES = Path(mse.__file__).parent / "examples"
LENGTHS = EXAMPLES / "simulated-lengths.csv"
SERIES = pd.DataFrame({"year": range(2020, 2026), "catch": [10, 20, 30, 40, 50, 60]})
STEADY = {"strategies": {"steady": {"rule": {"use": "constant-catch", "reference_years": 2}}}}
BY_SPR = {
    "stock": {"species": "red-grouper"},
    "strategies": {"spr": {"estimator": "lbspr", "rule": {"use": "spr-step", "target": 0.9}}},
}


@pytest.fixture
def plaice(cli, reference):
    Path("plaice.toml").write_text(
        "assumed = { linf = 585, k = 0.11, lc = 264 }\n"
        'strategies = { rfb.rule = "ices-rfb", rb.rule = "ices-rb" }\n'
    )
    files = sorted((reference / "ices").glob("ple7e_*.csv"))
    return lambda *more: cli("advise", "plaice.toml", *files, *more)


@pytest.mark.parametrize(("rule", "unheld"), [("rfb", 1134), ("rb", 643)])
def test_the_plaice_advice_is_that_of_cat3advice(plaice, rule, unheld):
    code, out, err = plaice("--strategy", rule, "--json")
    assert code == 0, err
    advice = json.loads(out)
    assert (advice["year"], round(advice["catch"]), advice["effort"]) == (2023, 1219, None)
    steps = advice["steps"]
    assert steps["catch before the stability clause"] == pytest.approx(unheld, abs=1)
    assert steps["r, the index ratio"] == pytest.approx(0.739, abs=5e-4)


def test_a_reader_sees_the_files_each_step_and_the_advice(plaice):
    _, out, err = plaice("--strategy", "rfb")
    assert "ple7e_length.csv" in err
    assert all(figure in out for figure in ("1,742", "319.2", "344.2", "0.95"))
    assert "Advice for each of 2023 to 2024: a catch of 1,219" in out
    assert "--first-managed-year 2023" in out


def test_a_reference_stays_fixed_from_the_first_managed_year():
    assert mse.advise(STEADY, SERIES).advice.catch == 55
    later = mse.advise(STEADY, SERIES, first_managed_year=2024)
    assert later.advice.catch == 35
    assert "2024–2025 is not in the files, so it was worked out again" in later.history_notes[0]
    with pytest.raises(mse.InputError, match="must be from 2021 to 2026"):
        mse.advise(STEADY, SERIES, first_managed_year=2027)


def test_the_scenarios_own_files_are_read_only_if_no_others_are_given(tmp_path):
    SERIES.to_csv(tmp_path / "catch.csv", index=False)
    scenario = tmp_path / "own.toml"
    scenario.write_text('data.files = ["catch.csv"]\nstrategies.a.rule = "constant-catch"')
    assert mse.advise(scenario).advice.catch == 40
    (tmp_path / "catch.csv").unlink()
    assert mse.advise(scenario, SERIES[:5]).advice.catch == 30


def test_without_effort_the_advice_is_a_multiple_of_the_last_years():
    assert "an effort of 0.9 times that of 2025" in repr(mse.advise(BY_SPR, LENGTHS))


def test_a_bias_is_left_out_and_the_user_is_told():
    plain = mse.advise(BY_SPR, LENGTHS)
    for bias in ({"bias.m": 1.5}, {"vary": {"bias.m": [1, 1.5]}}):
        biased = mse.advise(BY_SPR, LENGTHS, set=bias)
        assert biased.status.spr == plain.status.spr
        assert any("bias.m is left out" in each for each in biased.warnings)


def test_the_base_case_is_assumed_with_the_median_of_each_distribution():
    uncertain = {"stock.m": {"uniform": [0.1, 0.3]}, "alternatives.slow.stock.m": 0.05}
    assert mse.advise(BY_SPR, LENGTHS, set=uncertain).data.life_history.m == pytest.approx(0.2)


def test_lengths_in_cm_are_converted_for_a_shipped_species():
    table = pd.read_csv(LENGTHS, skiprows=1).rename(columns={"Length (mm)": "Length (cm)"})
    table["Length (cm)"] /= 10
    spr = mse.advise(BY_SPR, LENGTHS).status.spr
    assert mse.advise(BY_SPR, table).status.spr == pytest.approx(spr)


def test_cases_that_differ_are_settled_by_the_set_that_the_message_gives():
    key = "strategies.steady.rule.fraction"
    varied = STEADY | {"vary": {key: [0.5, 1], "stock.steepness": [0.6, 0.8]}}
    with pytest.raises(mse.InputError, match=f"as in --set {key}=0.5.$"):
        mse.advise(varied, SERIES)
    assert mse.advise(varied, SERIES, set={key: 0.5}).advice.catch == 27.5


@pytest.mark.parametrize(
    ("scenario", "files", "message"),
    [
        (STEADY, (), "names no data"),
        (BY_SPR, (SERIES,), '"lbspr" needs lengths'),
        (BY_SPR | {"stock": {"linf": 850}}, (LENGTHS,), "needs m_over_k, l50"),
        (BY_SPR | {"stock": {"linf": 85}}, (LENGTHS,), "Are the lengths in mm and linf in cm"),
        ({"strategies": {"a": {"estimator": "lbar"}}}, (LENGTHS,), "has no rule"),
        ({"strategies": {"a": {"rule": "spr-step"}}}, (LENGTHS,), "an estimator"),
        (STEADY | {"monitoring": {"all": "perfect"}}, (SERIES,), "perfect information"),
        (
            {"strategies": {"a": {"rule": "index-slope"}}},
            (SERIES.assign(index=[1, *[np.nan] * 5]),),
            "gives no advice. There is no index in 2023 to 2025",
        ),
    ],
)
def test_advice_that_cannot_be_given_is_refused_with_the_cause(scenario, files, message):
    with pytest.raises(mse.InputError, match=message):
        mse.advise(scenario, *files)


def test_closed_areas_are_named_and_are_not_a_closed_fishery():
    scenario = {
        "fleets": {"boats": {"share": 0.5}, "divers": {"share": 0.5}},
        "strategies.park.rule": {"use": "regulations", "closed": ["reserve", "bank"]},
    }
    advised = mse.advise(scenario, SERIES)
    assert advised.sentences() == ['Advice for 2026: a closure of "reserve" and "bank" only.']
    for each in (advised.to_dict(), advised.to_dict()["fleets"]["divers"]):
        assert (each["closed"], each["closed_areas"]) == (False, ["reserve", "bank"])


def test_lengths_in_another_unit_than_the_scenarios_files_are_warned_of_and_converted(tmp_path):
    cm = np.random.default_rng(0).normal(50, 6, 500)
    pd.DataFrame({"year": 2024, "length (cm)": cm}).to_csv(own := tmp_path / "own.csv", index=False)
    inches = pd.DataFrame({"year": 2024, "length (in)": cm / 2.54})
    scenario = {
        "data": {"files": [str(own)]},
        "assumed": {"linf": 70, "k": 0.2, "m": 0.25, "l50": 38, "l95": 44, "lc": 45},
        "strategies": {"a": {"estimator": "lbar", "rule": "spr-step"}},
    }
    before = mse.advise(scenario)
    with_cure = mse.advise(scenario, inches, set={"data.length_unit": "cm"})
    assert with_cure.status.f == pytest.approx(before.status.f)
    assert with_cure.warnings == before.warnings
    warning = mse.advise(scenario, inches, set={"assumed.lc": 18}).warnings[0]
    assert 'are in "in"' in warning and "--set data.length_unit=cm" in warning


def test_catches_in_another_unit_than_the_scenarios_files_are_warned_of(tmp_path):
    tonnes, kg = (SERIES.rename(columns={"catch": f"catch ({unit})"}) for unit in ("t", "kg"))
    tonnes.to_csv(own := tmp_path / "own.csv", index=False)
    scenario = STEADY | {"data": {"files": [str(own)]}}
    assert "own files are in t" in mse.advise(scenario, kg).warnings[0]
    assert not mse.advise(scenario, tonnes).warnings and not mse.advise(scenario, SERIES).warnings
    own.unlink()
    assert not mse.advise(scenario, kg).warnings
