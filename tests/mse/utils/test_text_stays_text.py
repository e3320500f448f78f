"""Names that look like markup, formulas or paths come out of every command as they went in."""

import csv
import json
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

import mse
from mse.scenario.reader import read_toml
from mse.utils.formatting import as_toml
from tests.helpers.studies import small

# A formula, a tag, broken mathematics, Rich's markup, a template, a path and a terminal's code.
NAME = '=<odd a="">$\\x^$[/b]{{1}}&é/../\x1b[2J'
PRINTED = NAME.replace("\x1b", "\\x1b")
EXAMPLES = Path(mse.__file__).parent / "examples"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, text):
        self.text += text


def assert_printed_as_text(outcome, text=PRINTED):
    assert outcome.code == 0, outcome.err
    assert text in outcome.out + outcome.err
    assert "\x1b" not in outcome.out + outcome.err


def assert_written_as_text(folder, in_tables=True):
    page = Page(folder / "report.html")
    assert "odd" not in page.tags
    assert NAME.partition("\x1b")[0] in page.text
    for path in folder.parent.rglob("*"):
        assert not set(path.name) & set('<>:"\\|?*=$\x1b'), path
    for path in folder.rglob("*.svg"):
        assert not [each for each in ElementTree.parse(path).iter() if each.tag.endswith("odd")]
    cells = []
    for path in folder.rglob("*.csv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells += [cell for row in csv.reader(file) for cell in row]
    assert (f"'{NAME}" in cells) == in_tables
    assert not [cell for cell in cells if cell.startswith("=")]


def write_scenario(scenario):
    Path("study.json").write_text(json.dumps({"scenario": scenario}))
    return "study.json"


def named_study():
    strategy = {"estimator": "schaefer", "rule": {"use": "constant-effort"}}
    return small(
        title=NAME,
        replicates=2,
        years=3,
        monitoring={NAME: {"use": "index"}},
        strategies={NAME: strategy},
        alternatives={NAME: {"stock": {"steepness": 0.5}}},
        vary={"=state": {NAME: {"stock": {"sigma_r": 0.1}}}},
    )


@pytest.mark.verify
def test_a_run_keeps_titles_strategies_and_cases_as_text(cli, tmp_path):
    assert_printed_as_text(cli("run", write_scenario(named_study()), "--out=out", "--workers=1"))
    assert_written_as_text(tmp_path / "out")


@pytest.mark.verify
def test_tuning_keeps_titles_and_strategies_as_text(cli, tmp_path):
    scenario = write_scenario(small(title=NAME, strategies={NAME: {"rule": "constant-effort"}}))
    search = ["--vary=rule.fraction=0:4", "--until=final_depletion>=0.3", "--points=3"]
    outcome = cli("tune", scenario, *search, "--out=out", "--workers=1")
    assert_printed_as_text(outcome, f"strategies.{as_toml(NAME)}.rule.fraction")
    assert_written_as_text(tmp_path / "out", in_tables=False)


@pytest.mark.verify
def test_an_assessment_keeps_species_and_sources_as_text(cli, tmp_path):
    means = {"species": [NAME], "source": NAME, "year": 2020, "lc": 450, "mean_length": 600}
    pd.DataFrame(means).to_csv("means.csv", index=False)
    life = [f"--set={each}" for each in ("linf=900", "k=0.2", "m=0.2", "l50=400")]
    outcome = cli("assess", "lbar", "means.csv", *life, f"--set=title={as_toml(NAME)}", "--out=out")
    assert_printed_as_text(outcome)
    assert_written_as_text(tmp_path / "out")


def test_a_survey_keeps_species_and_strata_as_text(cli, tmp_path):
    samples = {"year": 2020, "species": NAME, "stratum": [NAME, NAME, "B", "B"], "cell": [1, 2] * 2}
    samples |= {"length": [30, 40, 35, 50], "count": [1, 2, 3, 1]}
    pd.DataFrame(samples).to_csv("samples.csv", index=False)
    pd.DataFrame({"stratum": [NAME, "B"], "cells": [30, 10]}).to_csv("strata.csv", index=False)
    assert_printed_as_text(cli("survey", "samples.csv", "strata.csv", "--target-cv=0.2", "--out=o"))
    assert_written_as_text(tmp_path / "o")


def test_a_check_prints_strategies_as_text(cli):
    assert_printed_as_text(cli("check", write_scenario(named_study())))


def test_advice_names_its_strategy_as_text(cli):
    scenario = write_scenario({"strategies": {NAME: {"rule": "constant-catch"}}})
    command = ("advise", scenario, EXAMPLES / "simulated-catch.csv")
    assert_printed_as_text(cli(*command))
    assert json.loads(cli(*command, "--json").out)["strategy"] == NAME


def test_a_new_scenario_holds_a_species_name_as_it_was_typed(cli):
    catches = {"species": [NAME] * 12 + ["cod"] * 12, "year": [*range(2000, 2012)] * 2, "catch": 50}
    pd.DataFrame(catches).to_csv("catch.csv", index=False)
    given = ["--species=red-grouper", "--data=catch.csv", f"--set=data.species={as_toml(NAME)}"]
    outcome = cli("new", "mine.toml", *given)
    assert outcome.code == 0, outcome.err
    assert "\x1b" not in outcome.out + outcome.err
    assert read_toml(Path("mine.toml"), "mine.toml")["data"]["species"] == NAME
