"""A name in a user's files is found to be, or is said to be, one of the shipped species."""

import re
import shlex

import pandas as pd
import pytest

import mse
from mse.biology.species import shipped_species
from mse.biology.species_names import name_in_files, shipped_species_of

CODES = ["MYC BONA", "CEP FULV", "EPI MORI", "LUT ANAL", "OCY CHRY", "LAC MAXI"]


def means(*names):
    """Return a table of mean lengths, in which the first species' is 340 mm."""
    lengths = [340.0 + 20 * number for number in range(len(names))]
    return pd.DataFrame({"year": 2012, "species": names, "mean_length (mm)": lengths, "lc": 300})


def z_of(*files, **settings):
    return mse.assess("lbar", *files, set=settings).years["z"].tolist()


@pytest.mark.parametrize("code", CODES)
def test_a_census_code_is_the_start_of_its_species_genus_and_epithet(code):
    title = shipped_species()[shipped_species_of(code)].name
    genus, epithet = re.search(r"\((\w+) (\w+)\)", title).groups()
    assert f"{genus[:3]} {epithet[:4]}".upper() == code


@pytest.mark.parametrize(
    ("wanted", "names", "found"),
    [
        ("black-grouper-keys", CODES, "MYC BONA"),
        ("lac_maxi", CODES, "LAC MAXI"),
        ("hogfish", ["Coney", "Lachnolaimus maximus"], "Lachnolaimus maximus"),
        ("hogfish", ["LAC MAXI", "Hogfish"], "Hogfish"),
        ("hogfish", ["LAC MAXI", "Lachnolaimus maximus"], None),
        ("hogfish", ["Spanish hogfish", "dogfish"], None),
        ("", ["", "cod"], None),
    ],
)
def test_a_species_is_found_only_where_one_name_is_surely_its_own(wanted, names, found):
    assert name_in_files(wanted, names) == found


def test_every_way_to_name_hogfish_gives_the_same_mortality():
    expected = z_of(means("hogfish"))
    assert z_of(means("LAC MAXI", "HGF"), species="hogfish") == expected
    assert z_of(means("LAC MAXI", "HGF"), species="LAC MAXI") == expected
    said = {"species": "hogfish", "stocks.HGF.species": "hogfish"}
    assert z_of(means("HGF", "LAC MAXI"), **said) == expected


def test_a_code_adds_no_shipped_value_to_a_life_history_of_the_users_own():
    own = {"linf": 800, "k": 0.1, "m": 0.2, "l50": 300}
    assert z_of(means("LAC MAXI"), **own) == z_of(means("XYZ"), **own)


@pytest.mark.parametrize(
    ("species", "blank", "answer"), [("hogfish", "NAME", "HGF"), ("HGF", "NAME", "hogfish")]
)
def test_the_cure_in_a_message_about_a_name_ends_the_matter(cli, tmp_path, species, blank, answer):
    means("HGF", "YTS").to_csv(tmp_path / "means.csv", index=False)
    command = ["assess", "lbar", tmp_path / "means.csv", "--set", f"species={species}"]
    code, _, err = cli(*command)
    assert code != 0
    cure = re.search(r"--set \S*stocks\.\S+\w", " ".join(err.split())).group()
    code, _, err = cli(*command, *shlex.split(cure.replace(blank, answer)))
    assert code == 0, err


def test_advice_takes_the_rows_of_the_scenarios_species():
    catches = pd.DataFrame(
        {"year": [2022, 2023] * 2, "species": ["OCY CHRY"] * 2 + ["LAC MAXI"] * 2}
    ).assign(catch=[900, 900, 50, 50])
    rule = {"use": "constant-catch", "fraction": 0.8}
    scenario = {"stock": {"species": "hogfish"}, "strategies": {"cut": {"rule": rule}}}
    assert mse.advise(scenario, catches).advice.catch == pytest.approx(40)


def test_the_census_goes_from_its_samples_to_the_status_of_hogfish(reference, tmp_path):
    files = [reference / "rvc" / name for name in ("sample_data.csv", "stratum_data.csv")]
    expected = pd.read_csv(reference / "rvc" / "expected.csv").set_index("species").loc["LAC MAXI"]
    survey = mse.survey(*files, set={"lc.hogfish": expected["lc_cm"]})
    estimates = survey.estimates.rename(columns={"mean_length": "mean_length (cm)"})
    years = mse.assess("lbar", estimates, set={"species": "hogfish"}).years
    assert years["mean_length"].tolist() == pytest.approx([expected["lbar_cm"]], rel=1e-4)
