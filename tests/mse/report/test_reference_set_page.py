"""The page of a study that has a reference set, a robustness test and a reference strategy."""

import attrs
import numpy as np
import pytest

from mse.report.study import objectives, outcomes, survey_precision
from mse.report.study.cases import CaseResults, drawable_cases
from mse.report.study.kobe import kobe_shares
from mse.report.study.page import write_report
from mse.report.study.trajectories import catch_fan, depletion_fan, final_depletion
from tests.helpers.studies import run

STRATEGIES = {
    "steady": {"rule": "constant-effort"},
    "closed": {"rule": {"use": "constant-effort", "fraction": 0}, "reference": True},
}
ALTERNATIVES = {
    "longer": {"weight": 3, "fishery": {"history": {"years": 25, "f": 0.03}}},
    "noisy": {"stock": {"sigma_r": 0.8}},
}


@pytest.fixture(scope="module")
def results():
    return run({"stock.r0": 5e6}, strategies=STRATEGIES, alternatives=ALTERNATIVES)


@pytest.fixture
def pool(results):
    return CaseResults(results, results.pools[0])


def repeated(results, column):
    """Return a column's managed years, with each model's replicates repeated by its weight."""
    base, longer = (
        results.runs({"alternative": name}, "steady")[column] for name in ("base", "longer")
    )
    return np.vstack([base, longer, longer, longer])


def test_the_pools_median_is_that_of_replicates_repeated_by_their_weights(results, pool):
    steady, closed = depletion_fan(pool).figure.axes
    median = steady.lines[0].get_ydata()
    assert median[-8:] == pytest.approx(np.median(repeated(results, "depletion"), axis=0))
    assert len(median) == 20 + 8  # the years that both models have
    assert closed.get_title("left") == "closed (reference)"


def test_the_pools_histogram_and_kobe_shares_are_weighted(results, pool):
    heights, edges, _ = final_depletion(pool).figure.axes[0].patches[0].get_data()
    counts, _ = np.histogram(repeated(results, "depletion")[:, -1], edges)
    assert heights == pytest.approx(counts / 12)

    is_green = (repeated(results, "b_over_bmsy") > 1) & (repeated(results, "f_over_fmsy") <= 1)
    green = kobe_shares(pool).figure.axes[0].collections[0].get_paths()[0]
    assert green.vertices[:, 1].max() == pytest.approx(is_green.mean(axis=0).max())


def test_catch_is_drawn_in_tonnes_only_if_the_stock_has_a_scale(results, pool):
    figure = catch_fan(pool).figure
    tonnes = np.median(repeated(results, "catch"), axis=0) / 1000
    assert figure.axes[0].lines[0].get_ydata()[-8:] == pytest.approx(tonnes)
    assert "Catch (t)" in [text.get_text() for text in figure.texts]

    for unit in (None, "", "numbers"):
        unscaled = catch_fan(CaseResults(attrs.evolve(results, catch_unit=unit), 0)).figure
        assert "Catch / MSY" in [text.get_text() for text in unscaled.texts]


def test_models_with_different_limits_are_not_drawn_together(results):
    first, second, third = results.yardsticks
    changed = attrs.evolve(results, yardsticks=[first, attrs.evolve(second, limit=0.3), third])
    assert [case.position for case in drawable_cases(results)] == [3, 0, 1, 2]
    assert [case.position for case in drawable_cases(changed)] == [0, 1, 2]


def test_robustness_tests_stand_apart_from_the_models_of_the_set(results):
    def truths(section):
        (exhibit,) = section.exhibits
        return [heading.split()[0] for heading in exhibit.table.columns[1:]]

    assert truths(objectives.reference_set_section(results)) == ["reference-set", "base", "longer"]
    assert truths(objectives.alternatives_section(results)) == ["reference-set", "noisy"]
    assert CaseResults(results, 2).label.endswith("(a robustness test)")


def test_what_the_answer_shows_or_the_study_did_not_vary_is_left_out(results):
    reasons = objectives.reasons_section(results)
    assert not reasons.exhibits
    assert not reasons.is_empty
    assert survey_precision.achieved_section(results) is None
    assert objectives.trade_off_section(run()) is None
    assert outcomes.drivers_section(results).is_empty


@pytest.mark.end_to_end
def test_the_page_opens_on_the_pool_and_the_menu_shows_each_model(results, browser, tmp_path):
    page = browser.new_page()
    page.goto(write_report(results, tmp_path).as_uri())

    def shown(heading):
        section = page.locator("section", has=page.locator("h2", has_text=heading))
        cases = section.locator("[data-case]:not([hidden])").all()
        return [case.get_attribute("data-case") for case in cases]

    assert shown("Depletion over time") == shown("Trade-offs") == ["3"]
    assert shown("The worst replicate") == ["0"]  # the first model stands in
    page.locator("#controls select").select_option(label="longer")
    assert shown("Depletion over time") == shown("The worst replicate") == ["1"]
    page.close()
