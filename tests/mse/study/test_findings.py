"""What a study's answer claims, on results whose truth is built by hand."""

import re

import attrs
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import mse
from mse.core.metric import MetricThresholds
from mse.core.registry import Registry, metrics_of
from mse.report.study.opening import answer_figure
from mse.scenario.reader import shipped_scenarios
from mse.study.collation import scored
from mse.study.scores import with_scores

CV = "monitoring.survey.target_cv"


def blank(cases, names, part, count, **tables):
    return mse.Results(
        **{
            "title": "A study",
            "scenario": {"replicates": count, "years": 2, "seed": 1, "strategies": {}},
            "cases": cases,
            "strategies": tuple(names),
            "parts": {name: {part: "some"} for name in names},
            "perfect": [[each for each in names if each == "perfect"] for _ in cases],
            "yardsticks": [MetricThresholds() for _ in cases],
            "metrics": {},
            "versions": {},
            "warnings": (),
        }
        | dict.fromkeys(("performance", "estimates", "draws"), pd.DataFrame())
        | tables
    )


def rules(*cases, count=1000, noise=0.02):
    """Each case is its labels, then each strategy's risk, yield over an MSY of 500, and cells."""
    rng, rows = np.random.default_rng(0), []
    for labels, strategies in cases:
        for name, (risk, share, *cells) in strategies.items():
            error = rng.normal(0, noise, count)
            frame = {
                "replicate": np.arange(count),
                "depletion": np.where(np.arange(count) < round(risk * count), 0.1, 0.5),
                "catch": 500 * (share + error - error.mean()),
            } | ({"survey_cells": cells[0], "survey_cost": 200.0 * cells[0]} if cells else {})
            same = {"year": 1, "managed": True, "msy": 500.0, "f_over_fmsy": 1, "b_over_bmsy": 1}
            rows.append(
                pd.DataFrame(labels | {"strategy": name} | frame | same | {"failed": False})
            )
    table, metrics = pd.concat(rows, ignore_index=True), metrics_of(Registry())
    labels = [each for each, _ in cases]
    results = blank(labels, cases[0][1], "rule", count, trajectories=table, assessments=table)
    return with_scores(scored(results, metrics), metrics)


def test_the_best_rule_has_its_yield_in_the_users_unit_its_risk_and_a_runner_up():
    found = rules(({}, {"a": (0.01, 0.7), "b": (0.02, 0.9), "c": (0.3, 1.1), "perfect": (0, 1)}))
    assert str(attrs.evolve(found, catch_unit="t").finding) == (
        '"b" is the best rule. It lands 450 t a year (90% of MSY) in year 1, and keeps the risk of '
        "falling under 20% of unfished exploitable biomass at 2% in year 1 (limit 5%). The "
        'runner-up, "a", gives 350 t a year (70% of MSY) in year 1.'
    )
    assert str(found.answer) == str(found.finding) and found.answer.dominated(0) == {}


def test_a_tie_is_called_a_tie():
    found = rules(({}, {"a": (0, 0.8), "b": (0, 0.8), "c": (0, 0.5)}), noise=0).finding
    assert found.settled and str(found).startswith('"a" and "b" tie as the best rule.')


def test_with_no_qualifier_the_nearest_is_named():
    text = str(rules(({}, {"a": (0.4, 0.8), "b": (0.15, 0.6), "perfect": (0, 1)})).finding)
    assert text.startswith('No rule meets the objectives. "b" comes nearest') and "15%" in text


def test_too_few_replicates_are_mentioned_once_with_a_command(tmp_path):
    cases = [({"stock.m": m}, {"a": (0, 0.8), "b": (0, 0.7)}) for m in np.arange(1, 30) / 10]
    found = attrs.evolve(rules(*cases, count=20), folder=tmp_path).finding
    assert not found.settled and str(found).count("too few") == 1 and len(str(found).split()) < 95
    assert found.command.startswith(f"mse run {tmp_path} --replicates auto")


def test_cases_that_disagree_are_counted_and_told_apart():
    found = rules(
        ({"life": "long"}, {"a": (0, 0.9), "b": (0, 0.7)}),
        ({"life": "medium"}, {"a": (0, 0.9), "b": (0, 0.7)}),
        ({"life": "short"}, {"a": (0.3, 0.9), "b": (0, 0.7)}),
        ({"life": "annual"}, {"a": (0.3, 0.9), "b": (0.3, 0.7)}),
    )
    text = str(found.finding)
    assert text.startswith('"a" is the best rule in 2 of 4 cases.')
    assert (
        '"b" is best in 1 (Life: short).' in text
        and "No rule qualifies in 1 (Life: annual)" in text
    )


def survey(*risks, yields=(0.9, 0.8, 0.8)):
    levels = zip((0.2, 0.3, 0.5), risks, yields, (400.0, 180.0, 60.0), strict=True)
    return str(rules(*(({CV: cv}, {"a": rest}) for cv, *rest in levels)).finding)


def test_a_survey_study_gives_the_loosest_cv_its_cost_and_the_next_step():
    text = survey(0, 0.01, 0.17)
    assert text.startswith("A survey CV of 0.3 is enough: about 180 cells a year, costing 36,000.")
    # A risk of 5% lies a quarter of the way from 1% to 17%, and cells fall as CV^-2.15.
    assert "interpolating puts the limit near 0.35, or 130 cells" in text
    assert "CV 0.2 takes about 400 cells, costing 80,000, and gives 90% of MSY in year 1." in text


def test_a_survey_study_says_when_any_cv_or_none_will_do():
    easy = survey(0, 0, 0)
    assert "0.5, the loosest tried, is enough" in easy and "no clear extra yield" in easy
    assert "interpolating" not in easy
    assert survey(0.2, 0.3, 0.4).startswith(
        "No rule meets the objectives, even at a survey CV of 0.2."
    )
    assert "But no rule meets the objectives at CV 0.3" in survey(0, 0.3, 0)


def test_a_survey_must_be_enough_in_every_state_of_nature():
    cases = [
        ({CV: cv, "stock.m": m}, {"a": (0.3 * (cv == 0.5 and m == 0.1), 0.8, 100.0)})
        for cv in (0.2, 0.5)
        for m in (0.2, 0.1)
    ]
    assert str(rules(*cases).finding).startswith("A survey CV of 0.2 is enough")


def methods(biases, count=200):
    return with_biases(biases, count).finding


def with_biases(biases, count=200):
    rng, rows = np.random.default_rng(0), []
    for life, own in biases.items():
        for name, bias in own.items():
            frame = {"life": life, "strategy": name, "replicate": np.arange(count), "year": 1}
            frame |= {"advice_year": 1, "quantity": "spr", "truth": 0.4, "se": np.nan}
            rows.append(
                pd.DataFrame(frame | {"estimate": 0.4 * (1 + bias + rng.normal(0, 0.002, count))})
            )
    table, cases = pd.concat(rows, ignore_index=True), [{"life": each} for each in biases]
    tables = dict.fromkeys(("estimates", "assessments", "trajectories"), table)
    results = blank(cases, own, "estimator", count, **tables)
    return attrs.evolve(results, scenario=results.scenario | {"years": 0})


def test_a_comparison_says_which_method_to_trust_and_where_it_misleads():
    found = methods({"long": {"a": 0.04, "b": 0.6}, "short": {"a": -0.4, "b": 0.1}})
    assert str(found) == (
        'Trust "a" most: it typically estimates SPR to within 22%, against 35% for "b". "a" '
        'misleads most with short life, where it is 40% too low. There, "b" is within 10%.'
    )


def test_the_answers_figure_marks_a_median_beyond_its_axis_and_says_what_it_leaves_out():
    biases = {f"{i}": {"a": 0.01 * i} for i in range(29)} | {"worst": {"a": 2.85}}
    figure = answer_figure(with_biases(biases, 20)).figure
    drawn = {each.get_marker(): each.get_xdata() for each in figure.axes[0].lines}
    assert drawn["o"] == pytest.approx(0.01 * np.arange(6, 29), abs=0.002)
    assert list(drawn[">"]) == [1]
    words = [each.get_text() for each in figure.findobj(Text)]
    assert "Median over 100%" in words and "The 24 hardest of 30 cases" in words


@pytest.mark.parametrize(("other", "count"), [(0.1, 200), (0.5, 5)])
def test_equal_methods_or_a_few_replicates_settle_nothing(other, count):
    found = methods({"long": {"a": 0.1, "b": other}}, count)
    assert not found.settled and "so far" in str(found)


@pytest.mark.verify
@pytest.mark.parametrize("name", shipped_scenarios())
def test_every_shipped_study_answers_within_a_hundred_words(name, tmp_path):
    mse.run(name, replicates=12, out=tmp_path, progress=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    first = re.sub(r"<[^>]*>", " ", page[page.index("<body>") : page.index("<svg")])
    assert 15 < len(first.split()) <= 100
