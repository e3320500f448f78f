"""The warnings of real data say what kind they are, how severe, and where they apply."""

import pandas as pd
import pytest

import mse


def details(warnings):
    return [(warning.kind, warning.severity, warning.place) for warning in warnings]


def test_a_tables_warning_names_its_file_and_a_failure_its_species(tmp_path):
    path = tmp_path / "means.csv"
    path.write_text(
        "year,species,mean length (mm),lc\n"
        + "".join(f"{year},hogfish,350,300\n" for year in (1950, 2001, 2002, 2003))
        + "2003,unknown fish,350,300\n"
    )
    found = details(mse.assess("lbar", path).warnings)
    assert ("lone-early-year", "doubt", str(path)) in found
    assert ("no-estimate", "no-result", "unknown fish") in found


def test_a_refusal_for_lack_of_life_history_lists_the_settings_to_give():
    means = pd.DataFrame({"year": [2001], "mean length (mm)": [350], "lc": [300]})
    with pytest.raises(mse.InputError, match="gives no estimate") as refusal:
        mse.assess("lbar", means)
    assert "linf" in refusal.value.settings


def test_a_surveys_warnings_name_their_year_and_the_share_of_the_area():
    strata = pd.DataFrame({"stratum": ["a", "b", "c"], "cells": [50, 30, 20]})
    samples = pd.DataFrame(
        {"year": 2001, "stratum": ["a", "a", "b"], "cell": [1, 2, 3], "count": [4, 0, 2]}
    )
    warnings = mse.survey(samples, strata).warnings
    assert details(warnings) == [
        ("unsampled-strata", "doubt", "2001"),
        ("one-cell-in-stratum", "errors", "2001"),
    ]
    assert warnings[0].share == pytest.approx(0.2)
