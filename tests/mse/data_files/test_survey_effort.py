"""A survey's tows, visits, effort and weights. Each density is worked out by hand."""

import pytest

import mse
from tests.helpers.offers import offered_settings


@pytest.fixture
def survey(write):
    def call(header, rows, **settings):
        table = " / ".join([f"stratum,{header}", *(f"A,{row}" for row in rows.split())])
        files = write({"samples.csv": table, "strata.csv": "stratum,area / A,100"})
        return mse.survey(*files, set=settings).estimates

    return call


@pytest.mark.parametrize(
    ("header", "rows", "density"),
    [
        ("site,month,count", "1,4,2 1,9,4 2,4,9", (3 + 9) / 2),
        ("site,date,count", "1,2020-04-01,1 1,2020-09-01,3 2,2020-04-01,8", 5),
        ("site,sex,count", "1,F,2 1,M,4 2,F,0", 3),
        ("site,sex,count", "1,F,2 1,M,4 1,all,6 2,F,0", 3),
        ("site,count", "1,2 2,4 Total,6", 3),
        ("haul,vessel,count", "1,Ada,2 1,Bea,4 2,Ada,0", 2),
        ("station,haul,count", "N,1,2 N,2,4 S,1,9", 6),
        ("tow,duration,count", "1,30,60 2,15,60", 3),
        ("tow,duration,swept area,count", "1,30,0.5,6 2,15,2,8", 8),
        ("tow,duration,cpue", "1,30,2 2,15,4", 3),
        ("tow,swept area,weight (kg)", "1,0.5,6 2,2,8", 8),
    ],
)
def test_density_is_for_one_visit_and_one_unit_of_effort(survey, header, rows, density):
    assert survey(header, rows)["density"].item() == pytest.approx(density)


def test_mean_length_weighs_fish_by_their_density(survey):
    found = survey("tow,duration,length,count", "1,10,20,10 2,40,50,20", lc=10)
    assert (found["mean_length"].item(), found["n"].item()) == (pytest.approx(30), 30)


def test_counts_and_weights_each_give_a_density(survey):
    found = survey("tow,effort,count,weight", "1,2,10,6 2,1,1,5 3,1,0,")
    assert found[["density", "biomass_density"]].to_numpy().tolist() == [[2, pytest.approx(8 / 3)]]


def test_a_tow_without_the_fish_that_are_kept_is_still_a_zero(survey):
    rows = "1,F,6 1,M,1 2,M,5"
    assert survey("tow,sex,count", rows, keep={"sex": "F"})["density"].item() == 3


@pytest.mark.parametrize(
    ("header", "rows", "densities"),
    [
        ("tow,quality,count", "1,good,6 2,good,4 3,torn,2", [[5], [2], [4]]),
        ("site,diver,count", "1,Al,6 1,Bo,4 2,Al,1", [[3], [5.5]]),
        ("site,Art,count", "1,cod,6 1,dab,4 2,cod,2", [[4, 2], [3.5], [6]]),
        ("site,swept m2,count", "1,2,6 2,4,4", [[2], [5]]),
        ("tow,length,count,SubFactor", "1,30,6,4 2,30,4,1 3,,0, 4,,0,", [[7], [2.5]]),
        ("tow,count,raising factor", "1,6,3 2,4,3", [[15], [5]]),
        ("site,Anz", "1,6 2,4", [[5]]),
    ],
)
def test_each_setting_offered_for_a_column_that_divides_samples_works(
    survey, header, rows, densities
):
    with pytest.raises(mse.InputError) as refusal:
        survey(header, rows)
    offers = offered_settings(refusal.value)
    assert [survey(header, rows, **each)["density"].tolist() for each in offers] == densities


def test_warnings_about_many_species_are_each_said_once(write, cli):
    rows = [f"A,{cell},sp{i},{30 + i},{int(cell == 1)}" for i in range(250) for cell in (1, 2)]
    write(
        {
            "s.csv": " / ".join(["stratum,cell,species,length,count", *rows]),
            "t.csv": "stratum,cells / A,9",
        }
    )
    said = [e for e in cli("survey", "s.csv", "t.csv").err.splitlines() if e.startswith("Warning")]
    assert len(said) == 2 and sum("cannot be estimated. (250 like this" in e for e in said) == 1
