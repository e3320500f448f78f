"""An agency's own limit and target, and reference points that follow a changing stock."""

import shutil

import attrs
import numpy as np
import pytest

import mse
from mse.api.rescore import rebuild
from mse.report.study.cases import CaseResults
from mse.report.study.trajectories import depletion_fan
from tests.helpers.paths import ROOT
from tests.helpers.studies import managed, run, small

UNCERTAIN = {
    "replicates": 6,
    "stock.r0": 1e6,
    "stock.steepness": {"uniform": [0.4, 0.9]},
    "metrics.depletion": "spawning",
    "fishery.history.f": [0.05, 0.3, 0.25],
}
CURRENT = {"metrics.reference_points": "current"}


def by_year(results, column):
    return results.trajectories.pivot(index="replicate", columns="year", values=column)


@pytest.fixture(scope="module")
def plain():
    return run(UNCERTAIN)


def stock_over(basis, results):
    """Return spawning biomass over a basis in the managed years, from the trajectories."""
    ssb = by_year(results, "spawning_biomass")
    if basis == "lowest":
        ssb = ssb.div(ssb.loc[:, :0].min(axis=1), axis=0)
    if basis == "bmsy":
        ssb = by_year(results, "ssb_over_ssbmsy")
    return ssb.loc[:, 1:].to_numpy()


@attrs.frozen
class RiskAsInRelease02:
    def per_replicate(self, runs):
        return (runs["depletion"] < runs.limit).mean(axis=1)


@mse.hookimpl
def mse_metrics():
    return {"old_risk": RiskAsInRelease02}


@pytest.mark.parametrize("basis", ["bmsy", "lowest", "absolute"])
def test_risks_are_of_the_stated_kind_of_limit(plain, basis):
    stock = stock_over(basis, plain)
    limit, target = np.quantile(stock, [0.4, 0.6]).tolist()
    levels = {"limit": limit, "limit_of": basis, "target": target, "target_of": basis}
    settings = {f"metrics.{key}": value for key, value in levels.items()}
    scores = run(UNCERTAIN | settings).table().iloc[0]
    assert scores["max_annual_risk"] == pytest.approx((stock < limit).mean(axis=0).max())
    assert scores["p_ever_below_limit"] == pytest.approx((stock < limit).any(axis=1).mean())
    assert scores["mean_annual_risk"] == pytest.approx((stock < limit).mean())
    assert scores["p_final_above_target"] == pytest.approx((stock[:, -1] > target).mean())


def test_an_older_plug_in_is_right_if_the_limit_is_one_depletion_and_else_fails():
    settings = {"metrics.limit": 1.2, "metrics.limit_of": "lowest"}
    steady = {"stock.sigma_r": 0, "fishery.history": {"years": 5, "f": 0.2}}
    scores = run(steady | settings, plugins=[mse_metrics]).table().iloc[0]
    assert 0 < scores["old_risk"] == scores["mean_annual_risk"]

    results = run(UNCERTAIN | settings, plugins=[mse_metrics])
    assert "old_risk" not in results.table()
    assert any("Use runs.below_limit" in warning for warning in results.warnings)


def test_the_lowest_is_of_the_whole_history_whichever_years_are_scored(plain):
    results = run(UNCERTAIN | {"metrics.limit": 1, "metrics.limit_of": "lowest"})
    runs = results.runs(results.cases[0], "steady", (4, 6))
    assert (runs.below_limit == (stock_over("lowest", plain)[:, 3:6] < 1)).all()


def test_a_stock_that_rests_at_its_lowest_is_not_under_it():
    steady = {"stock.sigma_r": 0, "fishery.history": {"years": 5, "f": 0.2, "initial_f": 0.2}}
    results = run(steady | {"metrics.limit": 1, "metrics.limit_of": "lowest"})
    assert results.table()["p_ever_below_limit"].item() == 0


def test_spawning_biomass_over_that_at_msy_is_stored_whatever_depletion_is_of(plain):
    exploitable = run(UNCERTAIN | {"metrics.depletion": "exploitable"})
    assert managed(exploitable, "ssb_over_ssbmsy") == pytest.approx(managed(plain, "b_over_bmsy"))


@pytest.mark.parametrize("key", ["limit", "target"])
def test_a_weight_is_refused_for_a_stock_with_no_scale(key):
    with pytest.raises(mse.InputError, match=f"metrics.{key}_of.*no scale"):
        run({f"metrics.{key}": 2000, f"metrics.{key}_of": "absolute"})


def test_a_limit_over_one_needs_its_kind():
    with pytest.raises(mse.InputError, match=r"metrics\.limit.*limit_of"):
        run({"metrics.limit": 2000})


@pytest.mark.usefixtures("short_report")
def test_a_stored_run_takes_another_kind_of_limit_and_doubts_its_unit(plain, tmp_path):
    mse.run(small(), set=UNCERTAIN, out=tmp_path, workers=1, progress=False)
    ssb = stock_over("absolute", plain)
    kg = float(np.median(ssb))

    def doubts(results):
        return [text for text in results.warnings if "unit of the catches" in text]

    in_tonnes = rebuild(tmp_path, {"metrics.limit": kg / 1000, "metrics.limit_of": "absolute"})
    assert len(doubts(in_tonnes)) == 1
    in_kg = rebuild(tmp_path, {"metrics.limit": kg})
    assert not doubts(in_kg)
    assert in_kg.table()["mean_annual_risk"].item() == pytest.approx((ssb < kg).mean())
    assert in_kg.limit_text().endswith(" kg of spawning biomass")


def trend(of, times):
    return {"changes.shift": {"of": of, "times": times, "years": 1}}


def settled(settings):
    """Return the last year of a long run with no noise."""
    steady = {"replicates": 1, "years": 200, "stock.sigma_r": 0, "metrics.depletion": "spawning"}
    return run(steady | settings).trajectories.iloc[-1]


@pytest.mark.parametrize("change", [("m", 1.3), ("linf", 0.9), ("recruitment", 0.6)])
def test_a_changed_stock_settles_at_its_current_reference_points(change):
    changed = CURRENT | trend(*change)
    unfished = settled(changed | {"strategies.steady.rule.fraction": 0})
    assert unfished["depletion"] == pytest.approx(1, rel=1e-4)

    fished = settled(changed)
    per_recruit = [year["spawning_biomass"] / year["recruits"] for year in (fished, unfished)]
    assert fished["spr"] == pytest.approx(per_recruit[0] / per_recruit[1], rel=1e-4)

    def at_fmsy_times(multiple):
        fraction = multiple / fished["f_over_fmsy"]
        return settled(changed | {"strategies.steady.rule.fraction": fraction})

    at_msy = at_fmsy_times(1)
    assert at_msy["ssb_over_ssbmsy"] == pytest.approx(1, rel=1e-3)
    assert at_msy["catch"] > max(at_fmsy_times(0.95)["catch"], at_fmsy_times(1.05)["catch"])


def test_current_reference_points_change_neither_the_fish_nor_the_index():
    fixed = run(trend("m", 1.5))
    current = run(trend("m", 1.5) | CURRENT)
    for column in ("biomass", "catch", "index", "msy"):
        assert managed(current, column) == pytest.approx(managed(fixed, column))
    assert (managed(current, "spr") > managed(fixed, "spr")).all()


def test_perfect_information_fishes_at_the_current_spr():
    perfect = {
        "monitoring.survey": {"use": "perfect", "reference": "spr", "level": 0.4},
        "strategies.steady.rule": {"use": "target-f", "fraction": 1},
    }
    year = settled(perfect | CURRENT | trend("m", 1.5))
    unfished = settled(trend("m", 1.5) | {"strategies.steady.rule.fraction": 0})
    per_recruit = [row["spawning_biomass"] / row["recruits"] for row in (year, unfished)]
    assert per_recruit[0] / per_recruit[1] == pytest.approx(0.4, rel=1e-3)
    assert year["spr"] == pytest.approx(0.4, rel=1e-3)


def test_the_current_spr_allows_for_a_shift_among_fleets():
    fleets = {
        "fleets.small": {"share": 0.5, "selectivity": {"lc": 300}, "effort_creep": 0.005},
        "fleets.large": {"share": 0.5, "selectivity": {"lc": 600}},
        "years": 3,
    }
    follows = settled(fleets | CURRENT | trend("m", 1.5) | {"stock.m": 0.2, "stock.max_age": 25})
    always = settled(fleets | {"stock.m": 0.3, "stock.max_age": 25})
    assert follows["spr"] == pytest.approx(always["spr"], rel=1e-6)


def test_a_stock_that_cannot_replace_itself_is_under_its_limit():
    limit = {"metrics.limit": 0.4, "metrics.limit_of": "bmsy", "years": 40}
    results = run(CURRENT | trend("recruitment", 0) | limit)
    assert results.table()["p_final_below_limit"].item() == 1


@pytest.mark.verify
def test_both_operating_models_have_the_same_current_reference_points():
    changed = CURRENT | trend("m", 1.5) | {"replicates": 1, "stock.r0": 20_000}
    by_age = run(changed, operating_model={"use": "age-structured"})
    individuals = run(changed, operating_model={"use": "individual-based"})
    # The individuals keep their rank in length, which the one group by age does not.
    assert managed(individuals, "spr") == pytest.approx(managed(by_age, "spr"), rel=0.03)
    fixed = run(changed | {"metrics.reference_points": "fixed"}, operating_model={})
    assert (managed(individuals, "spr") > 1.1 * managed(fixed, "spr")).all()


def test_the_figure_draws_the_stock_on_its_limits_scale(plain):
    ssb = stock_over("absolute", plain)
    results = run(UNCERTAIN | {"metrics.limit": 2e6, "metrics.limit_of": "absolute"})
    figure = depletion_fan(CaseResults(results, 0)).figure
    median, limit, target, *_ = (line.get_ydata() for line in figure.axes[0].lines)
    assert median[-8:] == pytest.approx(np.median(ssb, axis=0) / 1000)
    assert limit[0] == 2000
    assert target[0] == pytest.approx(0.5 * np.median(ssb / managed(plain, "depletion")) / 1000)


def test_current_reference_points_with_nothing_to_follow_are_remarked_on():
    assert any("has no effect" in text for text in run(CURRENT).warnings)


def test_an_objective_on_a_column_that_an_old_run_lacks_is_refused(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/stored_runs/format-1", tmp_path / "old")
    with pytest.raises(mse.InputError, match=r"ssb_over_ssbmsy.*did not store"):
        rebuild(folder, {"objectives.maximise": "ssb_over_ssbmsy"})
