"""The answer, on results that are constructed so that it is known."""

import math

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mse
from mse.core.metric import MetricThresholds
from mse.core.registry import Registry, metrics_of
from mse.report.study.cases import CaseResults
from mse.report.study.objectives import alternatives_section, trade_off
from mse.scenario.objectives import Limit
from mse.scenario.pipeline import prepare
from mse.scenario.validation import check_study
from mse.study import significance
from mse.study.collation import scored
from mse.study.findings import reasons
from mse.study.scores import with_scores
from tests.helpers.studies import run, small

YEARS = 4
NAMES = ("max_annual_risk", "yield_over_msy", "final_depletion", "failure_rate")
METRICS = {name: metric for name, metric in metrics_of(Registry()).items() if name in NAMES}


def strategy(catch, under=0, failed=0, depletion=0.5):
    """The catch; how many replicates are under the limit; and in how many years advice fails."""
    return {"catch": catch, "under": under, "failed": failed, "depletion": depletion}


def constructed(*cases, replicates=200, labels=({},), perfect=(), **scenario):
    """Return results from a dictionary of strategies for each case."""
    frames = []
    replicate, year = np.indices((replicates, YEARS)) + 1
    for label, strategies in zip(labels, cases, strict=True):
        for name, each in strategies.items():
            columns = {
                "replicate": replicate,
                "year": year,
                "catch": np.broadcast_to(each["catch"], year.shape),
                "depletion": np.where(replicate <= each["under"], 0.1, each["depletion"]),
                "failed": year <= each["failed"],
            }
            fixed = label | {"strategy": name, "managed": True, "msy": 1.0}
            frames.append(pd.DataFrame(fixed | {k: v.ravel() for k, v in columns.items()}))
    rows = pd.concat(frames, ignore_index=True)
    results = mse.Results(
        title="",
        scenario={"replicates": replicates} | scenario,
        cases=list(labels),
        strategies=tuple(cases[0]),
        parts={name: {"rule": "any"} for name in cases[0]},
        perfect=[list(perfect)] * len(cases),
        yardsticks=[MetricThresholds()] * len(cases),
        metrics={},
        versions={},
        warnings=(),
        trajectories=rows,
        assessments=rows,
        **dict.fromkeys(("performance", "estimates", "draws"), pd.DataFrame()),
    )
    return with_scores(scored(results, METRICS), METRICS)


def in_full(answer):
    """Return the reasons that the report gives behind an answer."""
    choices = (text for each in answer.choices for text in reasons.about_choice(answer, each))
    return " ".join([*choices, *reasons.in_general(answer)])


def answered(*cases, **options):
    answer = constructed(*cases, **options).answer
    return answer.choices[0], in_full(answer)


def noise(seed, replicates=200):
    values = np.random.default_rng(seed).normal(size=(replicates, 1))
    return 0.2 * (values - values.mean()) / values.std(ddof=1)


def test_the_best_is_the_highest_yield_among_those_within_a_limit_that_is_called_a_default():
    choice, text = answered({"low": strategy(0.5), "greedy": strategy(1, 60), "mid": strategy(0.8)})
    assert (choice.qualifying, choice.settled) == (("mid", "low"), True)
    assert text.startswith('"mid" is the best choice:')
    assert "at most 5%" in text and "are a default" in text


def test_a_small_lead_is_clear_when_the_strategies_share_their_luck():
    a, b = 0.81 + noise(1), 0.8 + noise(1) + 0.05 * noise(2)
    choice, text = answered({"a": strategy(a), "b": strategy(b)})
    (lead,) = choice.leads
    assert lead.size == pytest.approx(0.01)
    assert lead.size / lead.se == pytest.approx(stats.ttest_rel(a, b).statistic[0])
    assert stats.ttest_ind(a, b).pvalue[0] > 0.5
    assert choice.settled and "more than chance" in text


def test_the_same_lead_is_unclear_when_they_do_not_and_the_replicates_needed_are_given():
    a, b = 0.81 + noise(1), 0.8 - noise(1)
    choice, text = answered({"a": strategy(a), "b": strategy(b)})
    assert not choice.settled
    assert choice.replicates_needed == pytest.approx((1.96 * 0.4 / 0.01) ** 2, rel=0.02)
    assert "too few to tell" in text and "Roughly 6,200 replicates" in text


def test_a_noisy_third_strategy_unsettles_a_clear_lead_over_the_second():
    choice, text = answered(
        {"a": strategy(0.8), "b": strategy(0.79), "c": strategy(0.78 + noise(1))}
    )
    assert not choice.settled and '"c" may be as good' in text


def test_a_medians_lead_has_a_paired_error_too():
    level = 0.6 + noise(1) / 4
    both = {"a": strategy(1, depletion=level + 0.001), "b": strategy(1, depletion=level)}
    choice, _ = answered(both, objectives={"maximise": "final_depletion"})
    assert (choice.best, choice.settled) == ("a", True)
    assert choice.leads[0].se == pytest.approx(0, abs=1e-12)


def test_identical_strategies_tie():
    choice, text = answered({"a": strategy(1 + noise(1)), "b": strategy(1 + noise(1))})
    assert choice.replicates_needed is None and 'ties with "b"' in text


@pytest.mark.parametrize(
    ("replicates", "settled"), [(1, False), (10, False), (58, False), (59, True)]
)
def test_no_event_shows_a_risk_under_five_percent_only_from_59_replicates(replicates, settled):
    choice, text = answered({"a": strategy(1)}, replicates=replicates)
    assert choice.settled == settled == (0.95**replicates < 0.05)
    assert ("too few to tell" in text) != settled
    assert choice.replicates_needed == (None if settled else 60)


def test_a_near_miss_unsettles_the_answer_only_if_that_strategy_would_win():
    choice, text = answered({"safe": strategy(0.8), "close": strategy(0.9, 12)})
    assert (choice.best, choice.settled) == ("safe", False)
    assert '"close" may yet pass' in text
    assert choice.replicates_needed == pytest.approx(1.96**2 * 0.06 * 0.94 / 0.01**2, rel=0.25)
    assert answered({"safe": strategy(0.8), "close": strategy(0.7, 12)})[0].settled


def test_a_risk_exactly_on_the_limit_qualifies_but_is_not_settled():
    choice, text = answered({"a": strategy(1, 10)})
    assert (choice.best, choice.settled, choice.replicates_needed) == ("a", False, None)
    assert "no margin" in text


def test_when_none_qualifies_the_nearest_is_named_with_what_it_missed():
    choice, text = answered({"far": strategy(1, 100), "near": strategy(0.5, 40)})
    assert (choice.best, choice.nearest, choice.settled) == (None, "near", True)
    assert text.startswith("No strategy meets every objective.")
    assert "is 20.0%, and must be at most 5%" in text and "before any strategy can act" in text


def test_neither_a_yardstick_nor_a_strategy_that_mostly_failed_is_recommended():
    every = {
        "oracle": strategy(1),
        "stuck": strategy(0.9, failed=3),
        "real": strategy(0.5, failed=1),
    }
    choice, text = answered(every, perfect=["oracle"])
    assert choice.qualifying == ("real",)
    assert '"oracle" has perfect information' in text
    assert '"stuck" is set aside: 75.0%' in text and 'Take care with "real": 25.0%' in text


@pytest.mark.parametrize(("span", "best"), [("1:2", "early"), ("3:4", "late")])
def test_the_span_of_years_decides_the_winner(span, best):
    both = {"early": strategy([1, 1, 0, 0]), "late": strategy([0, 0, 0.5, 0.5])}
    assert answered(both, objectives={"maximise": f"yield_over_msy in {span}"})[0].best == best


def test_a_limit_over_later_years_forgives_a_poor_start():
    recovers = {"a": strategy(1, depletion=[0.1, 0.1, 0.3, 0.3])}
    for span, best in (("2:4", None), ("3:4", "a")):
        limits = {"limits": f"max_annual_risk <= 5% in {span}"}
        assert answered(recovers, objectives=limits)[0].best == best


@pytest.mark.parametrize(("must_pass", "best"), [(True, "shy"), (False, "bold")])
def test_only_a_must_pass_alternative_rules_a_strategy_out_and_only_in_its_own_case(
    must_pass, best
):
    good = {"bold": strategy(1), "shy": strategy(0.5)}
    bad = {"bold": strategy(0.2, 80), "shy": strategy(0.4)}
    labels = [{"cv": cv, "alternative": name} for cv in (1, 2) for name in ("base", "poor")]
    alternatives = {"poor": {"must_pass": must_pass}}
    results = constructed(good, bad, good, good, labels=labels, alternatives=alternatives)
    assert [(c.case, c.best) for c in results.answer.choices] == [
        ({"cv": 1}, best),
        ({"cv": 2}, "bold"),
    ]
    assert ("not required to pass" in in_full(results.answer)) != must_pass
    table = alternatives_section(results).exhibits[0].table
    assert table.iloc[0].tolist() == ["bold", "✓ Passes · 1", "✗ Fails (40.0%) · 0.2"]
    rows = results.answer.table
    assert rows.loc[
        ~rows["met"].fillna(True), ["cv", "alternative", "strategy", "value"]
    ].to_numpy().tolist() == [[1, "poor", "bold", 0.4]]


def test_a_strategy_that_a_must_pass_alternative_leaves_out_does_not_qualify():
    choice, _ = answered(
        {"a": strategy(1), "b": strategy(0.5)},
        {"b": strategy(0.5)},
        labels=[{"alternative": "base"}, {"alternative": "poor"}],
        alternatives={"poor": {"must_pass": True}},
    )
    assert choice.qualifying == ("b",)


def test_the_trade_off_draws_the_limit_and_crosses_out_what_a_real_choice_dominates():
    every = {"safe": strategy(0.5), "bold": strategy(0.9, 40), "poor": strategy(0.7, 60)}
    results = constructed(every | {"oracle": strategy(1)}, perfect=["oracle"])
    lines = trade_off(CaseResults(results, 0)).figure.axes[0].lines
    (crossed,) = (line.get_xydata()[0] for line in lines if line.get_marker() == "x")
    assert crossed == pytest.approx([0.3, 0.7])
    assert list(lines[-1].get_xdata()) == [0.05, 0.05]


@given(st.integers(2, 2000), st.floats(0, 1), st.sampled_from([0.01, 0.05, 0.2, 0.5]))
def test_a_clear_share_is_one_that_an_exact_binomial_test_would_rarely_doubt(count, share, level):
    events = round(share**3 * count)
    value, limit = events / count, Limit("risk", True, level)
    found = significance.of_limit(
        limit, value, math.sqrt(value * (1 - value) / (count - 1)), count, True
    )
    chance = stats.binomtest(events, count, level, "less" if value <= level else "greater").pvalue
    assert chance <= 0.05 if found.clear else found.needed > count


def test_only_a_strategy_that_reads_perfect_information_is_a_yardstick():
    strategies = {
        "knows": {"rule": {"use": "target-f"}},
        "steady": {"rule": {"use": "constant-effort"}},
        "survey": {"rule": {"use": "index-ratio"}},
        "census": {"rule": {"use": "index-ratio"}, "monitoring": {"survey": False}},
    }
    results = run({"monitoring.truth": "perfect"}, strategies=strategies)
    assert results.perfect == [["knows", "census"]]


def test_a_plug_ins_metric_can_be_maximised_over_a_span():
    @attrs.frozen
    class LastYear:
        def per_replicate(self, runs):
            return np.full(len(runs.replicates), runs.years[-1])

    @mse.hookimpl
    def mse_metrics():
        return {"last": LastYear}

    results = run(plugins=[mse_metrics], objectives={"limits": [], "maximise": "last in 2:5"})
    assert results.answer.table["value"].tolist() == [5]


def test_a_study_with_no_rule_and_no_objectives_has_no_answer():
    assert run(strategies={"idle": {}}).answer is None


@pytest.mark.parametrize(
    ("objectives", "message"),
    [
        ({"maximize": "yield_over_msy"}, 'Did you mean "maximise"'),
        ({"maximise": "yield"}, 'there is no metric "yield"'),
        ({"maximise": ["yield_over_msy", "final_depletion"]}, "must be one metric"),
        ({"maximise": "max_annual_risk"}, "better when lower"),
        ({"maximise": "yield_over_msy in 1:9"}, "within 1:8"),
        ({"limits": ["max_annual_risk <= 5"]}, "write 0.05 or 5%"),
        ({"limits": [0.05]}, "must be METRIC<=VALUE"),
    ],
)
def test_objectives_that_cannot_be_scored_are_refused_before_simulating(objectives, message):
    with pytest.raises(mse.InputError, match=message):
        check_study(prepare(small(objectives=objectives)))
