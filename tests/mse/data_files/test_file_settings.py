"""Settings for one file, and the settings that messages offer, in each command."""

import json
import pickle
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
from mse.data_files.read_data import read_data
from mse.file_formats.options import ReadOptions
from mse.file_formats.questions import PossibleAnswer, QuestionError, settings_under
from mse.scenario.merging import nested
from mse.utils.errors import InputError, located
from mse.utils.parsing import build
from mse.utils.terminal import printable
from tests.helpers.offers import answered, offered, offered_settings

DOUBTFUL = "year;catch\n2010;1.200\n2011;1.200\n"
INDEX = "year,cpue\n2010,1.250\n2011,1.500\n"
RULE = '[strategies.a]\nrule = "constant-catch"\n'


def read(files, settings=None):
    return read_data(files, build(ReadOptions, nested(settings or {}), ""))


@pytest.mark.parametrize(
    "name", ["my.catch", "my.catch.csv", '"my.catch.csv"', "in/my.catch", "in/my.catch.csv", "1"]
)
def test_a_file_is_named_with_or_without_its_folder_and_extension(write, name):
    files = write({"in/my.catch.csv": DOUBTFUL, "cpue.csv": INDEX})
    data = read(files, {f"file.{name}.decimal": "comma"}).stocks[""]
    assert (list(data.catch), list(data.index)) == ([1200, 1200], [1.25, 1.5])


@pytest.mark.parametrize(
    "names",
    [
        ("a/data.csv", "b/data.csv"),
        ("2", "1"),
        ("data.csv", "data.txt"),
        ("year.csv", "keep.csv"),
        ("a.year.csv", "a.csv"),
        ("Bob's $5 catch = all (t).csv", "pêche.csv"),
    ],
)
def test_the_offered_setting_reaches_its_own_file_whatever_it_is_called(write, names):
    files = write(dict(zip(names, (DOUBTFUL, INDEX), strict=True)))
    with pytest.raises(QuestionError) as asked:
        read(files)
    stocks = [read(files, each).stocks[""] for each in offered_settings(asked.value)]
    assert [(data.catch[0], data.index[0]) for data in stocks] == [(1.2, 1.25), (1200, 1.25)]


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("file.cach.decimal", 'none of the files is called "cach". Did you mean "catch"'),
        ("file.catch.decimals", 'file.catch: there is no key "decimals". Did you mean "decimal"'),
        ("file.catch.colums.year", 'file.catch: there is no key "colums"'),
        ("file.catch.bins", "file.catch.bins: must be"),
        ("file.decimal", "needs the file's name and a setting"),
        ("file.cpue.columns.index", 'there is no column "comma" in cpue.csv'),
    ],
)
def test_a_mistaken_setting_for_one_file_is_named(write, setting, said):
    files = write({"catch.csv": "year,catch\n2010,5", "cpue.csv": INDEX})
    with pytest.raises(InputError, match=said):
        read(files, {setting: "comma"})


def test_each_sheet_and_dataframe_can_have_its_own_settings(write):
    book = openpyxl.Workbook()
    for name, length in (("old", 30), ("new", 400)):
        sheet = book.create_sheet(name)
        for row in (["length"], [length], [length]):
            sheet.append(row)
    book.save("fish.xlsx")
    own = {
        "file.fish.sheet": ["old", "new"],
        "file.fish.old": {"year": 2010, "length_unit": "cm"},
        "file.fish.xlsx.new": {"year": 2011, "length_unit": "mm"},
        "file.2": {"year": 2012, "length_unit": "in"},
    }
    reading = read(["fish.xlsx", pd.DataFrame({"length": [10, 10]})], own)
    found = {each.year: each.lengths[0] for each in reading.stocks[""].lengths}
    assert (found, reading.length_unit) == ({2010: 30, 2011: 40, 2012: 25.4}, "cm")


def test_the_unit_on_offer_makes_the_fish_of_two_files_alike(write):
    files = write({"a.csv": "year,length (cm)\n2010,30", "b.csv": "year,length\n2011,320"})
    with pytest.raises(QuestionError) as asked:
        read(files)
    (answer,) = offered_settings(asked.value)
    assert [each.lengths[0] for each in read(files, answer).stocks[""].lengths] == [30, 32]
    with pytest.raises(InputError, match="is in cm, but its length_unit is set to mm"):
        read(files, {"file.a.length_unit": "mm"})


@pytest.mark.parametrize(("name", "year"), [("fish.csv", 2011), ("fish 2009.csv", 2009)])
def test_the_year_on_offer_is_in_the_files_name_or_the_last_of_the_other_data(write, name, year):
    files = write({name: "length\n30\n31", "cpue.csv": INDEX})
    with pytest.raises(QuestionError) as asked:
        read(files)
    (answer,) = offered_settings(asked.value)
    assert read(files, answer).stocks[""].lengths[0].year == year


def test_keep_chooses_rows_and_says_which_were_left_out(write):
    files = write({"a.csv": "year,Area,catch\n2010,1.0,5\n2010,2.0,7\n2011,1.0,6\n"})
    reading = read(files, {"keep.area": 1})
    assert list(reading.stocks[""].catch) == [5, 6]
    assert 'Left out row 3: "Area" is not "1"' in reading.notes[0]
    with pytest.raises(InputError, match=r'no row of a\.csv has "3"'):
        read(files, {"keep.area": [1, 3]})


def test_advise_offers_settings_under_data(cli, write):
    files = write({"a.toml": RULE, "catch.csv": DOUBTFUL, "cpue.csv": INDEX})
    outcomes = answered(cli, "advise", *files, "--json")
    catches = {key: json.loads(each.out)["catch"] for key, each in outcomes.items()}
    assert catches == {"data.file.catch.decimal=point": 1.2, "data.file.catch.decimal=comma": 1200}


def test_a_scenario_keeps_the_settings_of_a_file_that_is_left_out_or_replaced(cli, write):
    data = '[data]\nfiles = ["catch.csv", "cpue.csv"]\nfile.catch.csv.decimal = "comma"\n'
    data += 'file.cpue.decimal = "point"\n'
    write({"a.toml": RULE + data, "catch.csv": DOUBTFUL, "cpue.csv": INDEX, "new.csv": INDEX})
    for files in ([], ["catch.csv"]):
        assert json.loads(cli("advise", "a.toml", *files, "--json").out)["catch"] == 1200
    replaced = ("advise", "a.toml", "catch.csv", "new.csv")
    assert "data.file.cpue: is set for a file that was not given" in cli(*replaced).err
    assert cli(*replaced, "--set", "data.file.cpue=false").code == 0


def test_assess_takes_a_files_settings_from_flags_toml_and_python(cli, write):
    means = "year;mean length;n\n2010;45.250;50\n2011;44.750;50\n"
    life = "linf = 70\nk = 0.2\nm = 0.25\nlc = 30\nl50 = 38\n"
    own = 'files = ["my means.csv"]\n[file."my means.csv"]\ndecimal = "point"\n'
    write({"my means.csv": means, "life.toml": life, "all.toml": life + own})
    flag = "file.my means.csv.decimal"
    results = [
        json.loads(cli("assess", "lbar", *words, "--json").out)
        for words in (["all.toml"], ["life.toml", "my means.csv", "--set", f"{flag}=point"])
    ]
    results.append(mse.assess("lbar", "life.toml", "my means.csv", set={flag: "point"}).to_dict())
    # Beverton and Holt's Z is k (linf - mean) / (mean - lc).
    for each in results:
        assert each["years"][-1]["z"] == pytest.approx(0.2 * 25.25 / 14.75, rel=0.05)


def test_new_writes_an_offered_setting_into_the_scenario(cli, write):
    write({"my catch.csv": DOUBTFUL, "cpue.csv": INDEX})
    command = ("new", "--species", "hogfish", "--data", "my catch.csv", "--data", "cpue.csv")
    comma = offered(cli(*command).err)[1]
    assert cli(*command, *comma, "--set", "file.cpue.decimal=point").code == 0
    scenario = Path("rules.toml").read_text(encoding="utf-8")
    write({"a.toml": f'extends = "rules.toml"\n{RULE}'})
    advice = json.loads(cli("advise", "a.toml", "--strategy", "a", "--json").out)
    assert advice["catch"] == 1200 and "cpue = { decimal" in scenario


def test_a_shipped_species_is_offered_the_unit_that_fits_it(cli, write):
    rule = '[stock]\nspecies = "hogfish"\n' + RULE
    write({"a.toml": rule, "a.csv": "year,catch,mean length\n2010,5,35\n2011,5,36\n"})
    assert "data.length_unit=cm" in answered(cli, "advise", "a.toml", "a.csv")


def test_a_question_keeps_its_answers_when_it_is_located_or_pickled():
    with pytest.raises(QuestionError) as asked, located("a.toml"), settings_under("data"):
        raise QuestionError("Which?", PossibleAnswer.of("for this", {"year": 2010}))
    error = pickle.loads(pickle.dumps(asked.value))
    assert str(error) == "a.toml: Which? Add --set data.year=2010 for this."
    assert error.answers[0].settings == {"data.year": 2010}


TEXT = st.text("aé1 .,=\"'$`\\!#[]-_(%\n\x1b\x7f", min_size=1, max_size=6)


@settings(max_examples=150)
@given(TEXT, TEXT | st.sampled_from(["true", "2010", "1e3", 3, -99.5, False]) | st.lists(TEXT))
def test_any_name_and_value_come_back_from_the_printed_flag(name, value):
    printed = printable(PossibleAnswer.of("to use it", {("keep", name): value}))
    assert offered_settings(printed) == [{"keep": {name: value}}]
