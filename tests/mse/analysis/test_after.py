"""`mse advise --after` goes on from the earlier advice, whatever the user remembers."""

import json
from pathlib import Path

import pandas as pd
import pytest

import mse

SERIES = pd.DataFrame({"year": range(2011, 2021), "catch": 100.0, "index": 10.0})


def scenario(rule, **others):
    return {"strategies": {"it": {"rule": rule}}} | others


def later(*rows):
    """Return the series with more years, each a catch and an index."""
    new = pd.DataFrame(rows, columns=["catch", "index"]).assign(year=range(2021, 2021 + len(rows)))
    return pd.concat([SERIES, new])


CUT = scenario({"use": "constant-catch", "fraction": 0.1, "max_decrease": 0.2})


def test_a_limit_counts_from_the_advice_though_the_quota_was_not_filled(cli):
    Path("s.toml").write_text(
        'strategies.a.rule = { use = "constant-catch", fraction = 0.1, max_decrease = 0.2 }\n'
        'strategies.b.rule = "constant-catch"\n'
    )
    SERIES.to_csv("2020.csv", index=False)
    later((30, 10)).to_csv("2021.csv", index=False)
    assert cli("advise", "s.toml", "2020.csv", "--strategy", "a", "--out", "first").code == 0
    code, out, err = cli("advise", "s.toml", "2021.csv", "--after", "first", "--json")
    assert code == 0, err
    advice = json.loads(out)
    assert (advice["strategy"], advice["year"], advice["first_managed_year"]) == ("a", 2022, 2021)
    assert advice["catch"] == pytest.approx(100 * 0.8**2)


def test_without_a_record_the_past_advice_is_worked_out_again():
    advised = mse.advise(CUT, later((30, 10)), first_managed_year=2021)
    assert advised.advice.catch == pytest.approx(64)
    assert "2021 is not in the files" in advised.history_notes[0]


def test_a_year_that_was_skipped_is_worked_out_again():
    advised = mse.advise(CUT, later((30, 10), (30, 10)), after=mse.advise(CUT, SERIES))
    assert advised.advice.catch == pytest.approx(100 * 0.8**3)
    assert "2022 is not in the earlier advice" in advised.history_notes[0]


@pytest.mark.parametrize(("decided", "expected"), [(90, 72), (80.0, 64)])
def test_a_catch_that_was_decided_takes_the_place_of_the_one_advised(decided, expected):
    series = later((30, 10))
    series["advice"] = series["year"].map({2021: decided})
    advised = mse.advise(CUT, series, after=mse.advise(CUT, SERIES))
    assert advised.advice.catch == pytest.approx(expected)
    assert bool(advised.history_notes) == (decided != 80)


def test_advice_that_still_stands_is_repeated():
    every_third = scenario("index-target", management={"interval": 3})
    first = mse.advise(every_third, SERIES)
    second = mse.advise(every_third, later((60, 1)), after=first)
    assert (second.advice.catch, second.advice.year) == (first.advice.catch, 2022)
    assert (second.stands_since, second.interval) == (2021, 2)
    assert mse.advise(every_third, later((60, 1)), first_managed_year=2021).advice == second.advice
    due = mse.advise(every_third, later(*[(60, 1)] * 3), after=second)
    assert due.stands_since is None and due.advice.catch < first.advice.catch


def test_no_new_data_give_no_new_advice():
    first = mse.advise(CUT, SERIES)
    again = mse.advise(CUT, SERIES, after=first)
    assert (again.advice, again.stands_since) == (first.advice, 2021)


def test_effort_builds_on_its_advice_when_the_files_hold_none():
    halving = scenario({"use": "constant-effort", "fraction": 0.1, "max_decrease": 0.5})
    second = mse.advise(halving, later((50, 10)), after=mse.advise(halving, SERIES))
    assert "an effort of 0.25 times that of 2020" in repr(second)


def test_the_record_keeps_the_reference_levels_of_years_that_the_files_drop(tmp_path):
    rule = scenario("index-target")
    falling = SERIES.assign(index=range(20, 10, -1))
    series = pd.concat([falling, later((60, 9)).tail(1)])
    mse.advise(rule, falling, out=tmp_path)
    whole = mse.advise(rule, series, after=tmp_path)
    assert mse.advise(rule, series.tail(3), after=tmp_path).advice.catch == whole.advice.catch
    with pytest.raises(mse.InputError, match=r"lack 2011–2018.*revised"):
        mse.advise(rule, series.tail(3).assign(index=1.0), after=tmp_path)


def test_a_failure_leaves_the_earlier_advice_in_force():
    rule = scenario({"use": "index-target", "window": 1})
    first = mse.advise(rule, SERIES)
    second = mse.advise(rule, later((60, None)), after=first)
    assert second.advice.catch == first.advice.catch
    assert "no index" in second.failure
    assert [warning.severity for warning in second.warnings] == ["no-result"]


@pytest.mark.parametrize(
    ("settings", "series", "kind"),
    [
        ({"strategies.it.rule.max_decrease": 0.5}, later((30, 10)), "settings-changed"),
        ({}, later((30, 10)).assign(index=5.0), "reference-data-revised"),
    ],
)
def test_what_has_changed_since_is_warned_of(settings, series, kind):
    advised = mse.advise(CUT, series, set=settings, after=mse.advise(CUT, SERIES))
    assert [warning.kind for warning in advised.warnings] == [kind]


def test_files_of_another_species_than_the_earlier_advices_are_warned_of():
    first = mse.advise(CUT, SERIES.assign(species="hogfish"))
    for species, kinds in (("Lachnolaimus maximus", []), ("red grouper", ["another-species"])):
        advised = mse.advise(CUT, later((30, 10)).assign(species=species), after=first)
        assert [warning.kind for warning in advised.warnings] == kinds


def test_a_sheet_of_release_0_2_can_be_gone_on_from(tmp_path):
    sheet = {
        "strategy": "it",
        "year": 2021,
        "first_managed_year": 2021,
        "catch": 75,
        "effort": None,
    }
    (tmp_path / "advice.json").write_text(json.dumps(sheet))
    assert mse.advise(CUT, later((30, 10)), after=tmp_path).advice.catch == pytest.approx(60)


@pytest.mark.parametrize(
    ("change", "series", "options", "message"),
    [
        ({}, SERIES[:-1], {}, "these files end in 2019"),
        ({}, later((30, 10)), {"first_managed_year": 2019}, "began in 2021"),
        ({"catch_unit": "t"}, later((1, 1)).rename(columns={"catch": "catch (kg)"}), {}, "is in t"),
        ({"format": 99}, SERIES, {}, "newer release"),
        ({"decisions": [{"year": 2021}]}, SERIES, {}, "is damaged"),
        (None, SERIES, {}, "holds no advice"),
    ],
)
def test_what_cannot_follow_on_is_refused(change, series, options, message, tmp_path):
    if change is not None:
        record = json.loads(mse.advise(CUT, SERIES).record.to_json())
        (tmp_path / "record.json").write_text(json.dumps(record | change))
    with pytest.raises(mse.InputError, match=message):
        mse.advise(CUT, series, after=tmp_path, **options)


def test_without_a_record_a_year_of_agreed_catch_is_no_reference_year():
    rule = scenario("constant-catch", management={"agreed_catch": {"2021": 40}})
    advised = mse.advise(rule, later((40, 10), (100, 10)), first_managed_year=2022)
    assert advised.advice.catch == mse.advise(rule, SERIES).advice.catch == 100
