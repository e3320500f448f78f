import attrs
import numpy as np
import pandas as pd
import pytest
from matplotlib.axis import Axis
from matplotlib.spines import Spine
from scipy import stats

import mse
from mse.plotting.svg import draw
from mse.report.study import cases, outcomes
from mse.report.study.cases import CaseResults
from mse.report.study.kobe import kobe_plot, kobe_shares
from mse.report.study.page import SECTIONS
from mse.report.study.sensitivity import explain, input_sensitivity
from mse.report.study.trajectories import depletion_fan
from mse.report.study.worst_replicate import worst_replicates
from tests.helpers.studies import run

YEARS = np.arange(2018, 2026)
MANAGED = YEARS >= 2021
STEADY = {"rule": {"use": "constant-effort"}}


@pytest.fixture(scope="module")
def simulated():
    return run(strategies={"a": STEADY, "b": STEADY})


def with_years(simulated, replicates=4, **columns):
    """Return results on calendar years. A column is given by strategy, replicate and year."""
    keys = {"strategy": ["a", "b"], "replicate": range(1, replicates + 1), "year": YEARS}
    rows = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    ones = dict.fromkeys(("depletion", "catch", "msy", "b_over_bmsy", "f_over_fmsy"), 1.0)
    for name, values in (ones | {"managed": MANAGED} | columns).items():
        rows[name] = np.broadcast_to(values, (2, replicates, len(YEARS))).ravel()
    empty = {name: getattr(simulated, name)[:0] for name in ("estimates", "assessments")}
    return attrs.evolve(simulated, trajectories=rows, **empty)


def first_case(results, **changes):
    return CaseResults(attrs.evolve(results, **changes), 0)


def noise(*shape):
    return np.random.default_rng(1).uniform(0, 2, shape)


def test_fans_show_the_same_single_replicates_for_every_strategy(simulated):
    depletion = noise(2, 4, 8)
    figure = depletion_fan(first_case(with_years(simulated, depletion=depletion))).figure
    for panel, values in zip(figure.axes, depletion, strict=True):
        singles = panel.lines[3:]
        assert [list(line.get_xdata()) for line in singles] == [list(range(2020, 2026))] * 3
        assert np.array_equal([line.get_ydata() for line in singles], values[:3, 2:])


def heights(band, year):
    """Return the thickness of a stepped band in a year, by probing it."""
    probes = np.column_stack([np.full(1000, year), (np.arange(1000) + 0.5) / 1000])
    return band.get_paths()[0].contains_points(probes).mean()


def test_kobe_shares_match_a_count_and_add_to_one(simulated):
    # Four healthy (one at exactly Fmsy), three overfishing, two overfished, and one both.
    b = np.tile(np.array([2.0] * 7 + [0.5, 0.0, 0.5])[:, None], 8)
    f = np.tile(np.array([0.5, 0.5, 0, 1, 2, 2, 2, 0.5, 0, 3])[:, None], 8)
    b[:, -1] = 0.1
    results = with_years(simulated, 10, b_over_bmsy=b, f_over_fmsy=f)
    bands = kobe_shares(first_case(results)).figure.axes[1].collections
    assert [heights(band, 2021) for band in bands] == pytest.approx([0.4, 0.3, 0.2, 0.1])
    assert [heights(band, 2025) for band in bands] == pytest.approx([0, 0, 0.6, 0.4])
    assert sum(heights(band, 2020) for band in bands) == 0


def test_the_kobe_plot_draws_medians_and_last_years_and_owns_up_to_its_edge(simulated):
    b, f = noise(2, 2, 5, 8)
    f[1, 0, -1] = 40
    exhibit = kobe_plot(first_case(with_years(simulated, 5, b_over_bmsy=b, f_over_fmsy=f)))
    cloud, path, *_ = exhibit.figure.axes[1].lines[2:]
    assert list(cloud.get_xdata()) == list(b[1, :, -1])
    assert list(cloud.get_ydata()) == [4, *f[1, 1:, -1]]
    assert list(path.get_xdata()) == list(np.sort(b[1], axis=0)[2, 2:])
    assert list(path.get_ydata()) == list(np.sort(f[1], axis=0)[2, 2:])
    assert "edge" in exhibit.caption


def test_the_worst_replicate_falls_lowest_once_advice_has_had_an_effect(simulated):
    depletion = np.full((2, 4, 8), 0.5)
    depletion[:, 0, :4] = 0.01  # up to the start of the first managed year
    depletion[0, 2, 5] = 0.1
    depletion[1, 1, 7] = depletion[1, 3, 6:] = 0  # of two collapses, the longer is worse
    table, traced = worst_replicates(first_case(with_years(simulated, depletion=depletion)))
    assert table.table.iloc[:, :4].to_numpy().tolist() == [
        ["a", 3, "0.100", 2023],
        ["b", 4, "0.000", 2024],
    ]
    assert list(traced.figure.axes[0].lines[-1].get_ydata()) == list(depletion[0, 2])


def test_the_worst_replicate_is_traced_with_its_own_estimates_advice_and_failures(simulated):
    depletion = np.ones((2, 4, 8))
    depletion[:, 1] = 0.3
    keys = {"strategy": ["a", "b", "b", "b"], "replicate": [2, 1, 2, 2]}
    estimates = {"year": [2020, 2020, 2020, 2022], "estimate": [0.9, 0.8, 0.6, 99], "truth": 0.25}
    advice = {"year": [2021, 2021, 2021, 2022], "catch": [7, 8, 2, np.nan], "effort": np.nan}
    failures = {"failed": [False, False, False, True], "message": ["", "", "", "no fish"]}
    case = first_case(
        with_years(simulated, depletion=depletion),
        estimates=pd.DataFrame(keys | estimates | {"quantity": "spr"}),
        assessments=pd.DataFrame(keys | advice | failures | {"min_length": np.nan}),
    )
    table, traced = worst_replicates(case)
    seen, advised = (
        [line.get_xydata().tolist() for line in panel.lines] for panel in traced.figure.axes[4:]
    )
    assert seen == [[[2020, 0.25], [2022, 0.25]], [[2020, 0.6]], [[2022, 1.0]]]
    assert advised[1] == [[2021, 2]]
    (failed,) = traced.figure.axes[5].collections[0].get_segments()
    assert list(failed[:, 0]) == [2022, 2022]
    assert table.table.iloc[1, -2:].tolist() == [1, "no fish"]


def with_draws(results, inputs):
    rows = pd.DataFrame(inputs).rename(index=lambda row: row + 1).reset_index(names="replicate")
    draws = rows.melt("replicate", var_name="key")
    return attrs.evolve(results, draws=pd.concat(draws.assign(strategy=name) for name in "ab"))


def test_a_planted_driver_is_found_and_a_dummy_is_not(simulated):
    steepness, m, dummy, chance = noise(4, 200, 1)
    results = with_years(
        simulated, 200, depletion=2 * steepness + chance, catch=(m - 1) ** 2 + chance / 5
    )
    inputs = {"dummy": dummy[:, 0], "m": m[:, 0], "steepness": steepness[:, 0]}
    exhibit = input_sensitivity(first_case(with_draws(results, inputs)))
    stock, catch = exhibit.table["Inputs that clearly matter"][:2]
    assert stock.startswith("steepness (") and stock.endswith("more raises it)")
    assert catch.startswith("m (") and catch.endswith("lowest at middling values)")
    assert ";" not in stock + catch
    panel = exhibit.figure.axes[0]
    rows = [label.get_text() for label in panel.get_yticklabels()]
    clear = {rows[round(y)]: x for x, y in panel.lines[0].get_xydata()}
    # Variances of 4 to 1. The standard error of R² is 2R(1 - R²)/√n, or 0.025.
    assert clear == pytest.approx({"steepness": 0.8, "Chance, and the rest": 0.2}, abs=0.075)


def test_noise_passes_for_a_driver_at_the_nominal_rate_even_with_a_skewed_outcome():
    rng, trials = np.random.default_rng(1), 400
    found = [
        explain(pd.DataFrame(rng.normal(size=(30, 2))), rng.lognormal(0, 3, 30)).effects[0].p
        for _ in range(trials)
    ]
    assert stats.binomtest(int(np.sum(np.array(found) < 0.1)), trials, 0.1).pvalue > 0.001


def test_an_input_gets_no_credit_for_moving_with_the_real_driver():
    real, other, chance = noise(3, 300)
    found = explain(pd.DataFrame({"real": real, "proxy": real + other}), real + chance / 2)
    assert found.effects["real"].p < 1e-6
    assert found.effects["proxy"].share < 0.02


def test_copies_of_a_few_resampled_histories_are_too_few_to_name_a_driver(simulated):
    copies = np.repeat(noise(5), 20)
    results = with_draws(with_years(simulated, 100, depletion=copies[:, None]), {"m": copies})
    exhibit = input_sensitivity(first_case(results, scenario=results.scenario | {"data": {}}))
    assert exhibit.figure is None
    assert exhibit.table.iloc[0, 2].startswith("Too few to tell: 5 distinct replicates")


@attrs.frozen
class Ramp:
    """Advise nothing."""

    top: float = 1.0

    def advise(self, data, status):
        return mse.Advice()

    def shape(self):
        return "SPR", "Effort", [0, 0.4, 1], [0, self.top, self.top] if self.top else [1]


class Plugin:
    @mse.hookimpl
    def mse_control_rules(self):
        return {"ramp": Ramp}


def test_shapes_are_drawn_errors_are_reported_and_rules_without_one_are_named():
    tops = {"drawn": {"uniform": [1, 3]}, "broken": 0}
    rules = {name: {"rule": {"use": "ramp", "top": top}} for name, top in tops.items()}
    results = run(plugins=[Plugin()], strategies={"flat": STEADY} | rules)
    shown = outcomes.rule_shapes_section(results)
    (exhibit,) = shown.exhibits
    (line,) = exhibit.figure.axes[0].lines
    assert line.get_xydata().tolist() == [[0, 0], [0.4, 2], [1, 2]]
    assert line.get_gid() == "strategy-1"
    assert exhibit.table.to_numpy().tolist() == [["flat", "constant-effort"], ["broken", "ramp"]]
    assert 'the rule of "broken" are left out' in shown.paragraphs[1]


def outcome_sections(results):
    """Return the sections that the report takes from the module `outcomes`."""
    makers = [make for members in SECTIONS.values() for make, _ in members]
    sections = [make(results) for make in makers if make.__module__ == outcomes.__name__]
    return [section for section in sections if section is not None]


def test_one_collapsed_replicate_of_a_strategy_alone_in_its_case_draws_and_is_tagged(simulated):
    results = with_years(simulated, 1, depletion=0.0, catch=0.0, msy=0.0, b_over_bmsy=0.0)
    rows = results.trajectories.query("strategy == 'b'")
    results = attrs.evolve(with_draws(results, {"m": [0.2]}), trajectories=rows, study=None)
    exhibits = [each for part in outcome_sections(results) for each in part.all_exhibits()]
    figures = [each.figure for each in exhibits if each.figure]
    assert len(figures) == 6
    for figure in figures:
        assert b"nan" not in draw(figure).replace(b"dominant", b"")
        assert {panel.get_gid() for panel in figure.axes} == {"strategy-1"}


def test_hiding_a_strategy_of_a_large_study_spares_the_scales_that_others_read(
    simulated, monkeypatch
):
    monkeypatch.setattr(cases, "MOST_IN_FULL", 1)
    outer, inner = depletion_fan(first_case(with_years(simulated))).figure.axes
    assert not inner.yaxis.get_visible()
    assert inner.get_ylim() == outer.get_ylim()
    assert outer.get_gid() is outer.yaxis.get_gid() is None
    shown = (each for each in outer.get_children() if not isinstance(each, Axis | Spine))
    assert {each.get_gid() for each in shown} == {"strategy-0"}


def test_a_large_study_details_its_first_case_only_and_says_so(monkeypatch):
    monkeypatch.setattr(cases, "MOST_IN_FULL", 1)
    parts = {each.heading: each for each in outcome_sections(run(vary={"years": [3, 4]}))}
    assert len(parts["Depletion over time"].cases) == 2
    for heading in ("Kobe plots", "Catch over time", "Final depletion", "The worst replicate"):
        assert len(parts[heading].cases) == 1
        assert "only the first case" in parts[heading].paragraphs[-1]
