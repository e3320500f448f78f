"""Every number in an answer says what it is of, on results whose truth is built by hand."""

import math

import attrs
import numpy as np
import pandas as pd
import pytest

from mse.core.metric import MetricThresholds
from mse.core.registry import Registry, metrics_of
from mse.report.study.objectives import alternatives_section, reasons_section
from mse.report.study.opening import answer_figure, overview
from mse.study.collation import scored
from mse.study.scores import with_scores
from mse.study.years import performance_with_years
from tests.mse.study.test_findings import blank, with_biases

COUNT = 100
YEARS = 6
CV = "monitoring.survey.cv"
CELLS = "monitoring.survey.cells"
BUILT_IN = metrics_of(Registry())


@attrs.frozen
class Fragile:
    """A plug-in's metric that fails for any catch of 450."""

    share = True

    def per_replicate(self, runs):
        return np.where(runs["catch"][:, 0] == 450, math.nan, 0)


def rule(catch, risk=0.0, failed=0.0, **columns):
    """A strategy's catch and risk, each for all years or by year, and its share of failures."""
    return {"catch": catch, "risk": risk, "failed": failed, "columns": columns}


def study(*cases, first_year=1, also=(), **scenario):
    """Return results from each case's labels and strategies. MSY is 500 t."""
    replicate, year = np.indices((COUNT, YEARS))
    frames = []
    for labels, strategies in cases:
        for name, strategy in strategies.items():
            columns = strategy["columns"] | {
                "replicate": replicate,
                "year": year + first_year,
                "catch": strategy["catch"],
                "depletion": np.where(
                    replicate < np.round(np.multiply(strategy["risk"], COUNT)), 0.1, 0.5
                ),
                "failed": replicate < strategy["failed"] * COUNT,
            }
            columns = {
                key: np.broadcast_to(value, year.shape).ravel() for key, value in columns.items()
            }
            frames.append(
                pd.DataFrame(labels | {"strategy": name, "managed": True, "msy": 500.0} | columns)
            )
    rows = pd.concat(frames, ignore_index=True)
    known = BUILT_IN | {"fragile": Fragile()}
    metrics = {
        name: known[name] for name in ("max_annual_risk", "yield_over_msy", "failure_rate", *also)
    }
    results = blank(
        [labels for labels, _ in cases],
        cases[0][1],
        "rule",
        COUNT,
        trajectories=rows,
        assessments=rows,
        catch_unit="t",
        scenario={"replicates": COUNT, "years": YEARS, "strategies": {}} | scenario,
    )
    return with_scores(scored(results, metrics), metrics)


def rows_of(results):
    return overview(results).table.to_dict("records")


RECOVERS = {"a": rule([100, 100, 100, 400, 400, 400], [0.95, 0.4, 0.05, 0, 0, 0])}


@pytest.mark.parametrize(
    ("first_year", "span", "scored_years", "other_years"),
    [(1, "4:6", "years 4–6", "years 1–2"), (2022, "2025:2027", "2025–27", "2022–23")],
)
def test_a_headline_gives_its_years_and_the_risk_outside_them(
    first_year, span, scored_years, other_years
):
    objectives = {
        "limits": f"max_annual_risk <= 5% in {span}",
        "maximise": f"yield_over_msy in {span}",
    }
    results = study(({}, RECOVERS), first_year=first_year, objectives=objectives)
    text = str(attrs.evolve(results, title="word " * 100).finding)  # however little room is left
    assert f"lands 400 t a year (80% of MSY) in {scored_years}," in text
    assert f"at 0% in {scored_years} (limit 5%)." in text
    assert text.endswith(f"But the risk reaches 95% in {other_years}.")


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("max_annual_risk <= 5% in 3:4", "reaches 30% in year 1 and in year 6"),
        ("p_final_below_limit <= 25% in 1:5", "reaches 30% in year 6"),
        ("p_ever_below_limit <= 5% in 2:5", "reaches 30% in year 1 and in year 6"),
        ("p_overfishing <= 20% in 2:6", "Overfishing reaches 100% in year 1"),
    ],
)
def test_every_kind_of_risk_is_looked_at_before_and_after_its_years(limit, words):
    strategy = rule(400, [0.2, 0, 0, 0, 0, 0.3], f_over_fmsy=[2, 1, 1, 1, 1, 1])
    results = study(({}, {"a": strategy}), also=limit.split()[:1], objectives={"limits": limit})
    assert words in str(results.finding)


def test_a_risk_that_is_within_the_limit_in_other_years_gets_no_caution():
    results = study(({}, RECOVERS), objectives={"limits": "max_annual_risk <= 95% in 4:6"})
    assert "But" not in str(results.finding)


def test_the_tables_give_the_years_of_each_value():
    objectives = {"limits": "max_annual_risk <= 5% in 2025:2027"}
    results = study(
        ({}, RECOVERS), first_year=2022, also=["final_depletion"], objectives=objectives
    )
    years = ["value", "first_year", "last_year"]
    performance = performance_with_years(results).set_index("metric")[years]
    assert performance.loc["max_annual_risk"].tolist() == [0.95, 2022, 2027]
    assert performance.loc["final_depletion"].tolist() == [0.5, 2027, 2027]
    assert results.answer.table[years].to_numpy().tolist() == [[0, 2025, 2027], [0.5, 2022, 2027]]
    assert list(rows_of(results)[0])[2:] == [
        "Worst year's risk in 2025–27",
        "Yield / MSY in 2022–27",
    ]


def test_a_headline_names_the_biomass_and_never_rounds_a_miss_into_a_pass():
    results = study(({}, {"a": rule(400, 0.13)}), objectives={"limits": "max_annual_risk <= 12.5%"})
    results = attrs.evolve(
        results, yardsticks=[MetricThresholds(limit=0.175, depletion="spawning")]
    )
    assert "17.5% of unfished spawning biomass at 13% in years 1–6 (limit 12.5%)" in str(
        results.finding
    )


def test_the_opening_figure_shows_the_limit_that_binds():
    limits = ["yield_aav <= 9", "final_depletion >= 0.1", "max_annual_risk <= 5%"]
    both = {"a": rule(400, 0.01), "b": rule(450, 0.5)}
    results = study(
        ({}, both), also=["yield_aav", "final_depletion"], objectives={"limits": limits}
    )
    headings = [panel.get_title("left") for panel in answer_figure(results).figure.axes]
    assert any(heading.startswith("Worst year's risk") for heading in headings)


def test_a_risk_from_an_alternative_is_named_beside_the_base_cases_yield():
    results = study(
        ({"alternative": "base"}, {"a": rule(400)}),
        ({"alternative": "poor"}, {"a": rule(100, 0.01)}),
        alternatives={"poor": {"must_pass": True}},
    )
    assert 'at 1% in years 1–6 under "poor" (limit 5%)' in str(results.finding)
    _, _, risk, catch = rows_of(results)[0].values()
    assert risk.startswith("1.0%") and risk.endswith('under "poor"') and catch.startswith("0.8")


def test_each_row_of_a_survey_study_is_of_one_case_and_so_is_the_headline():
    def case(cells, species, cv, catch, risk):
        strategy = rule(catch, risk, survey_cells=cells, index=1 + cv, true_index=1.0)
        return {"stock.species": species, CELLS: cells}, {"a": strategy}

    results = study(
        case(400, "cod", 0.1, 450, 0),
        case(100, "cod", 0.2, 400, 0),
        case(400, "ling", 0.3, 300, 0.01),
        case(100, "ling", 0.6, 250, 0.41),
        also=["survey_cells", "survey_cv"],
    )
    rows = [
        [cell.split()[0].rstrip("?") for cell in list(row.values())[1:]] for row in rows_of(results)
    ]
    assert rows == [
        ["0.1", "Yes", "a", "400", "0.0%", "0.900"],
        ["0.3", "Yes", "a", "400", "1.0%", "0.600"],
        ["0.2", "In", "a", "100", "0.0%", "0.800"],
        ["0.6", "No", "a", "100", "41.0%", "0.500"],
    ]
    assert [row["Species"] for row in rows_of(results)] == ["cod", "ling"] * 2
    text = str(results.finding)
    assert "400 cells a year is enough in both cases" in text
    assert "(Species: ling), its CV is 0.3." in text and "lands 300 t" in text and "at 1%" in text
    assert "the limit near 0.33" in text  # 5% is a tenth of the way from 1% to 41%


def test_the_rule_that_a_survey_study_names_is_the_one_marked_best():
    both = {"bold": rule(450, 0.04), "sure": rule(400)}
    results = study(({CV: 0.2}, both), ({CV: 0.4}, both))
    assert 'With it, "sure" lands' in str(results.finding)
    assert '"bold" gives 450 t a year (90% of MSY) in years 1–6, but may miss' in str(
        results.finding
    )
    assert set(results.answer.table.query("best")["strategy"]) == {"sure"}
    assert results.answer.choices[1].qualifying == ("sure", "bold")
    table = reasons_section(results).exhibits[1].table
    assert table.iloc[:, :2].to_numpy().tolist() == [["sure", "Best"], ["bold", "Qualifies?"]]


def test_a_tie_in_some_cases_is_neither_a_win_there_nor_a_tie_in_all():
    tied = {"a": rule(400), "b": rule(400)}
    results = study(({"life": "long"}, tied), ({"life": "short"}, tied | {"b": rule(450)}))
    assert str(results.finding).startswith(
        '"b" is the best rule in both cases, though it only ties in 1.'
    )
    assert [row["Best"] for row in rows_of(results)] == ["b (ties with a)", "b"]
    assert [row["Verdict"] for row in rows_of(study(({}, tied)))] == ["Best (tie)"] * 2


def test_rules_that_miss_alike_come_equally_near():
    text = str(study(({}, {"a": rule(400, 1), "b": rule(300, 1)})).finding)
    assert '"a" and "b" come equally near' in text and "nearest" not in text


def test_methods_or_cases_with_the_same_error_are_not_ranked():
    biases = {"a": 0.1, "b": 0.1, "c": 0.1}
    text = str(with_biases({"long": biases, "short": biases}, 20).finding)
    assert " tie" in text and all(f'"{name}"' in text for name in biases)
    assert "Trust" not in text and "worst" not in text


def test_the_table_of_methods_marks_the_one_that_the_answer_names_and_failures_are_told():
    results = with_biases({"long": {"a": 0.1, "b": 0.05}, "short": {"a": 0.1, "b": math.nan}}, 20)
    assert str(results.finding).startswith('Trust "a" most')
    assert 'The share of fits that fail is 50% for "b".' in str(results.finding)
    assert [row["Best"] for row in rows_of(results)] == ["a", "b", "a"]


@pytest.mark.parametrize("objectives", [{"limits": "fragile <= 5%"}, {"maximise": "fragile"}])
def test_a_metric_that_failed_gives_no_verdict(objectives):
    alone = study(({}, {"a": rule(450)}), also=["fragile"], objectives=objectives)
    assert (
        str(alone.finding)
        == 'There is no verdict on "a": fragile in years 1–6 could not be measured.'
    )
    assert rows_of(alone)[0]["Verdict"] == "No verdict"
    assert alone.answer.table.query("value.isna()")["met"].isna().all()

    both = study(({}, {"a": rule(450), "b": rule(400)}), also=["fragile"], objectives=objectives)
    assert str(both.finding).startswith('"b" is the best of the rules that could be judged.')
    assert 'no verdict on "a"' in str(both.finding)


def test_a_metric_that_failed_fails_no_survey_and_no_alternative():
    options = {"also": ["fragile"], "objectives": {"limits": "fragile <= 5%"}}
    surveys = study(({CV: 0.2}, {"a": rule(400)}), ({CV: 0.4}, {"a": rule(450)}), **options)
    assert "not enough" not in str(surveys.finding) and "no verdict" in str(surveys.finding)
    assert [row["Enough"] for row in rows_of(surveys)] == ["Yes", "No verdict"]

    base = ({"alternative": "base"}, {"a": rule(400)})
    truths = study(base, ({"alternative": "poor"}, {"a": rule(450)}), **options)
    assert "misses" not in str(truths.finding)
    assert alternatives_section(truths).exhibits[0].table["poor"][0].startswith("No verdict")


@pytest.mark.parametrize("risk", [0, 0.5])
def test_a_runner_up_whose_assessments_often_fail_says_so(risk):
    results = study(({}, {"a": rule(450), "b": rule(400, risk, failed=0.4)}))
    assert str(results.finding).endswith("40% of its assessments failed.")
    assert rows_of(results)[1]["Failed assessments"] == "40.0%"
