"""The fit of a history that has no catches."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import mse
from mse.conditioning.fitted_history import DEPLETION, INITIAL_F, HistoryFit
from mse.execution import stored_fits
from mse.history_fit import fit as fitting
from mse.history_fit import layout as at
from mse.history_fit.free_linf import check_linf
from mse.history_fit.no_catches import check_long_fish
from mse.history_fit.sampling import find_mode
from mse.scenario.fit_problem import problem_of
from mse.scenario.pipeline import prepare
from tests.helpers.gradients import assert_gradient_is_the_slope
from tests.helpers.simulated_stocks import GEAR, STOCK, uncaught_stock
from tests.helpers.weighted_stocks import stocks_of_the_manual, stocks_of_the_simulator

STEADY = {"strategies": {"steady": {"rule": "constant-effort"}}, "years": 2, "replicates": 1}
# The years of lengths, and the series that go with them.
DESIGNS = ((1, ()), (5, ()), (10, ("index",)), (10, ("effort",)))


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def uncaught(seed=0, years=5, columns=(), fish=100, stretch=1.0):
    """Return a scenario whose gear is left to the fit, and the truth."""
    lengths, series, truth = uncaught_stock(seed, years, fish)
    lengths["length"] *= stretch
    lengths.to_csv("lengths.csv", index=False)
    series[["year", *columns]].to_csv("series.csv", index=False)
    names = ["lengths.csv", "series.csv"] if columns else ["lengths.csv"]
    data = {"files": [str(Path(name).absolute()) for name in names], "effective_size": 100}
    return STEADY | {"data": data, "stock": STOCK}, truth


def problem(table, settings=None):
    return problem_of(prepare(table, (), settings or {}), 0)


def kinds(fit):
    return {warning.kind for warning in fit.warnings}


TWO_FLEETS = {
    "fleets.boats": {"selectivity": GEAR, "share": 0.7},
    "fleets.divers": {"selectivity": {"sl50": 45, "sl95": 50}, "share": 0.3},
}
VARIANTS = {
    "default": {},
    "two fleets": TWO_FLEETS,
    "unfished start": {INITIAL_F: 0},
    "stated depletion": {DEPLETION: {"uniform": [0.2, 0.5]}, "stock.r0": 5000},
}


@pytest.mark.parametrize("name", ["default", "two fleets"])
def test_the_gradient_is_that_of_finite_differences(name):
    mode, _ = find_mode(problem(uncaught(columns=("index", "effort"))[0], VARIANTS[name]))
    assert_gradient_is_the_slope(mode)


def test_the_prior_on_f_is_the_walk_of_the_manual_and_skips_a_year_with_no_effort():
    table, _ = uncaught(columns=("effort",))
    series = pd.read_csv("series.csv")
    series.loc[2, "effort"] = 0
    series.to_csv("series.csv", index=False)
    mode, _ = find_mode(problem(table, {INITIAL_F: 0.1}))
    model = mode.model
    rng = np.random.default_rng(0)
    gaps = []
    for _ in range(3):
        x = mode.x.copy()
        x[model.first_f :] += 0.3 * rng.standard_normal(model.size - model.first_f)
        history = model.history(x)
        f = history.f[:-1, 0]
        assert np.flatnonzero(f == 0).tolist() == [12]
        log_f = np.log(f[f > 0])
        expected = norm.logpdf(np.diff(log_f), 0, 0.3 * np.diff(np.flatnonzero(f)) ** 0.5).sum()
        expected += norm.logpdf(log_f[0], np.log(0.1), 1)
        expected += norm.logpdf(log_f.mean(), np.log(0.25), 2)
        gaps.append(history.by_source[-1] - expected)
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize(
    "name", ["default", *(pytest.param(name, marks=pytest.mark.verify) for name in [*VARIANTS][1:])]
)
def test_the_operating_model_lives_the_history_that_was_fitted(name, monkeypatch):
    modes = []

    def fit_history(problem, *_):
        modes.append(find_mode(problem)[0])
        values = {"stock.r0": np.array([problem.system.stock.recruitment.r0])}
        return HistoryFit(fitting.best_draw(modes[0]), values, [], [])

    monkeypatch.setattr(fitting, "fit_history", fit_history)
    monkeypatch.setattr(stored_fits, "_recent", type(stored_fits._recent)())
    lived = mse.run(uncaught()[0], set=VARIANTS[name], workers=1).trajectories
    history = modes[0].model.history(modes[0].x)
    depletion = history.signals[at.EXPLOITABLE_SIGNAL] / history.b0
    assert lived["depletion"][: len(depletion)].to_numpy() == pytest.approx(depletion, rel=0.01)


def test_lengths_beyond_linf_are_refused_before_any_sampling(monkeypatch):
    monkeypatch.setattr(fitting, "sample", lambda *_: pytest.fail("sampled"))
    table, _ = uncaught(stretch=1.4)
    with pytest.raises(mse.InputError, match=r"stock.linf.*never fished"):
        fitting.fit_history(problem(table), 1, False)


@pytest.mark.parametrize(("stretch", "severities"), [(1.0, []), (1.3, ["no-result"])])
def test_somewhat_too_many_long_fish_leave_no_answer_to_rely_on(stretch, severities):
    mode, _ = find_mode(problem(uncaught(stretch=stretch)[0]))
    assert [warning.severity for warning in check_long_fish(mode.model, mode.x)] == severities


def test_too_low_a_linf_is_refused_though_an_unfished_stock_has_fish_as_long(monkeypatch):
    monkeypatch.setattr(fitting, "sample", lambda *_: pytest.fail("sampled"))
    table, _ = uncaught(seed=1, stretch=1.2)
    with pytest.raises(mse.InputError, match=r"stock.linf.*the lengths fit 8\d"):
        fitting.fit_history(problem(table), 1, False)


@pytest.mark.verify
@pytest.mark.parametrize("seed", range(10))
def test_lengths_a_fifth_too_long_are_noticed_and_true_ones_are_not(seed):
    assert not check_linf(find_mode(problem(uncaught(seed)[0]))[0])
    mode, _ = find_mode(problem(uncaught(seed, stretch=1.2)[0]))
    with suppress(mse.InputError):
        assert [warning.severity for warning in check_linf(mode)] == ["no-result"]


@pytest.mark.verify
def test_the_summary_gives_no_depletion_if_linf_is_in_doubt():
    table, _ = uncaught(seed=0, stretch=1.2)
    summary = str(mse.fit(table, set={"data.draws": 4}, workers=1, progress=False))
    assert "cannot tell the stock's state" in summary
    assert "%" not in summary


@pytest.mark.verify
def test_the_linf_that_the_refusal_suggests_gives_an_interval_that_holds_the_truth():
    table, truth = uncaught(seed=2, stretch=1.2)
    settings = {"stock.linf": {"lognormal": [70, 0.2]}, "data.draws": 400}
    fit = fitting.fit_history(problem(table, settings), 1, False)
    low, high = np.quantile(fit.values[DEPLETION], [0.05, 0.95])
    print(low, high, truth, kinds(fit))
    assert low < truth["depletion"] < high


def test_a_published_mean_length_near_linf_is_refused():
    Path("means.csv").write_text("year,mean length,n,lc\n2018,68,200,39\n2019,69,200,39\n")
    table = STEADY | {"data": {"files": [str(Path("means.csv").absolute())]}, "stock": STOCK}
    with pytest.raises(mse.InputError, match=r"stock.linf.*mean length is 68"):
        fitting.fit_history(problem(table, {"fishery.selectivity": GEAR}), 1, False)


def test_a_known_catchability_is_refused():
    table, _ = uncaught(columns=("index",))
    with pytest.raises(mse.InputError, match=r"catchability.*no catches"):
        problem(table, {"data.sources.index.catchability": 0.5})


@pytest.mark.verify
def test_one_small_sample_gives_a_wide_answer_and_says_so():
    fit = fitting.fit_history(problem(uncaught(years=1, fish=15)[0]), 1, False)
    low, high = np.quantile(fit.values[DEPLETION], [0.05, 0.95])
    print(low, high, fit.warnings)
    assert high > 3 * low
    assert {"fit-few-fish", "fit-prior-share"} <= kinds(fit)


@pytest.mark.verify
def test_data_with_no_weight_give_back_the_prior_and_say_so():
    """The sampler's draws, and the weighted ones that describe the prior, are made apart."""
    settings = {"data.effective_size": 0, "stock.r0": {"lognormal": [5000, 0.3]}}
    fit = fitting.fit_history(problem(uncaught(years=1)[0], settings), 1, False)
    prior = pd.DataFrame(fit.rows).query("kind == 'prior' and series == @DEPLETION")["median"]
    shares = [(fit.values[DEPLETION] < value).mean() for value in prior.quantile([0.1, 0.5, 0.9])]
    print(shares, fit.warnings)
    assert shares == pytest.approx([0.1, 0.5, 0.9], abs=3 * 0.5 / 400**0.5)
    assert {"fit-mostly-prior", "fit-state-unknown"} <= kinds(fit)
    assert np.median(fit.values["stock.r0"]) == pytest.approx(5000, rel=0.06)
    assert np.log(fit.values["stock.r0"]).std() == pytest.approx(0.294, rel=0.15)


@pytest.mark.verify
def test_the_posterior_of_one_sample_is_that_of_importance_sampling(monkeypatch):
    monkeypatch.setattr(fitting, "ATTEMPTS", fitting.ATTEMPTS[:1])
    stocks = stocks_of_the_manual(100_000)
    levels = [0.05, 0.5, 0.95]
    ratios = []
    for seed in range(0, 100, len(DESIGNS)):
        table = uncaught(seed, years=1)[0] | {"seed": seed}
        settings = {"data.draws": 400, "fishery.selectivity": GEAR}
        fit = fitting.fit_history(problem(table, settings), 1, False)
        expected = stocks.quantiles(pd.read_csv("lengths.csv")["length"], levels)
        ratios.append(np.quantile(fit.values[DEPLETION], levels) / expected)
    print(np.median(ratios, axis=0))
    assert np.median(ratios, axis=0) == pytest.approx(1, abs=0.1)


@pytest.mark.verify
def test_the_bias_from_one_sample_goes_if_the_prior_is_the_simulators_own():
    samples = [uncaught_stock(seed, years=1) for seed in range(400)]
    truths = np.array([truth["depletion"] for _, _, truth in samples])
    is_overfished = truths < 0.2
    biases = []
    for stocks in (stocks_of_the_manual(100_000), stocks_of_the_simulator(40_000)):
        low, median, high = np.transpose(
            [stocks.quantiles(lengths["length"], [0.05, 0.5, 0.95]) for lengths, _, _ in samples]
        )
        errors = median / truths - 1
        is_held = (low < truths) & (truths < high)
        biases.append(np.median(errors))
        print(f"The prior's median is {stocks.quantiles([], 0.5):.2f}.")
        print(f"All: bias {biases[-1]:.0%}, and {is_held.mean():.0%} held.")
        print(f"The 25 of the test of coverage: bias {np.median(errors[:100:4]):.0%}.")
        print(
            f"The {is_overfished.sum()} overfished: bias {np.median(errors[is_overfished]):.0%}, "
            f"and {is_held[is_overfished].mean():.0%} held."
        )
    assert biases[0] > 0.1 > abs(biases[1])


@pytest.mark.verify
def test_intervals_cover_the_truth_at_their_nominal_rate(monkeypatch):
    monkeypatch.setattr(fitting, "ATTEMPTS", fitting.ATTEMPTS[:1])
    stocks = 100
    ranks = []
    for seed in range(stocks):
        table, truth = uncaught(seed, *DESIGNS[seed % len(DESIGNS)])
        fit = fitting.fit_history(problem(table | {"seed": seed}, {"data.draws": 400}), 1, False)
        draws = fit.values | {"depletion": fit.values[DEPLETION]}
        ranks.append({name: (draws[name] < value).mean() for name, value in truth.items()})
        error = np.median(draws["depletion"]) / truth["depletion"] - 1
        print(seed, *ranks[-1].values(), f"{error:.3f}", *sorted(kinds(fit)), flush=True)
    covered = {
        level: ((pd.DataFrame(ranks) - 0.5).abs() < level / 2).mean() for level in (0.5, 0.9)
    }
    for level, shares in covered.items():
        print(f"{level:.0%} intervals held {shares.to_dict()}")
    for level, shares in covered.items():
        error = np.sqrt(level * (1 - level) / stocks)
        assert shares["depletion"] == pytest.approx(level, abs=3 * error)
