"""Fleets and regulations in a study, from the scenario to the stored run and real advice."""

import json

import attrs
import numpy as np
import pandas as pd
import pytest

import mse
from operating_models import AgeStructured
from tests.helpers.studies import managed, run, small

FLEETS = {
    "boats": {"share": 0.6, "selectivity": {"sl50": 450, "sl95": 530}},
    "anglers": {"selectivity": {"sl50": 300, "sl95": 400}, "trips": {"mean": 2}},
}
COMMON = {"fishery.min_length": 500, "fishery.release_mortality": 0.3}


def with_rule(rule, settings=None, **overrides):
    strategies = {"own": {"rule": rule}, "usual": {}}
    return run(
        COMMON | (settings or {}), **{"fleets": FLEETS, "strategies": strategies} | overrides
    )


def of(results, fleet, column, strategy="own"):
    return results.runs({}, strategy).of_fleet(fleet)[column]


def regulations(**values):
    return {"use": "regulations", **values}


def plugin(kind, cls):
    def hook():
        return {"mine": cls}

    hook.__name__ = f"mse_{kind}"
    return [mse.hookimpl(hook)]


@pytest.mark.parametrize(
    "rule", ["index-ratio", {"use": "constant-catch", "fraction": 4}, regulations(min_length=600)]
)
def test_two_fleets_that_are_alike_equal_one(rule):
    settings = COMMON | {"management.implementation_cv": 0.2, "operating_model.step": "month"}
    settings |= {"fishery.selectivity.lc": 400, "monitoring.lengths.use": "lengths"}
    one = run(settings, strategies={"own": {"rule": rule}}).trajectories
    two = run(settings, strategies={"own": {"rule": rule}}, fleets={"a": {"share": 0.3}, "b": {}})
    pd.testing.assert_frame_equal(one, two.trajectories[one.columns], rtol=1e-6, atol=1e-6)
    assert of(two, "a", "catch") == pytest.approx(0.3 * managed(two, "catch"))


def test_the_fleets_add_up_to_the_totals():
    results = with_rule("index-ratio")
    columns = ["catch", "dead_discards", "effort", "f"]
    added = results.fleets.groupby(["strategy", "replicate", "year"], observed=True)[columns].sum()
    np.testing.assert_allclose(added, results.trajectories[columns])
    assert managed(results, "effort", "usual") == pytest.approx(1)


def test_a_catch_limit_is_shared_as_stated_or_else_by_recent_landings():
    quota = {"use": "constant-catch", "catch": 5000}
    stated = with_rule(quota, {"fleets.boats.allocation": 0.25})
    assert of(stated, "boats", "catch") == pytest.approx(1250)
    assert of(stated, "anglers", "catch") == pytest.approx(3750)
    results = with_rule(quota)
    recent = results.fleets.query("strategy == 'own' and replicate == 1 and -4 <= year <= 0")
    share = recent.query("fleet == 'boats'")["catch"].sum() / recent["catch"].sum()
    assert of(results, "boats", "catch")[0] == pytest.approx(5000 * share)


def test_a_fleet_that_counts_numbers_lands_its_share_in_fish():
    settings = {"fleets.anglers": {"catch_in": "numbers", "mean_weight": 2, "allocation": 0.4}}
    results = with_rule({"use": "constant-catch", "catch": 5000}, settings)
    assert of(results, "anglers", "caught") == pytest.approx(1000)
    assert managed(results, "reported_catch", "own") == pytest.approx(5000)
    alone = with_rule({"use": "constant-catch", "catch": 900}, {"fishery.catch_in": "numbers"})
    assert of(alone, "anglers", "caught") + of(alone, "boats", "caught") == pytest.approx(900)


def test_a_quota_binds_only_the_fleets_that_it_names():
    rule = {"use": "constant-catch", "catch": 4000, "fleets": "boats"}
    results = with_rule(rule, {"fleets.boats.allocation": 0.5})
    assert of(results, "boats", "catch") == pytest.approx(2000)
    assert of(results, "anglers", "effort") == pytest.approx(0.4)


@pytest.mark.parametrize("rule", [regulations(closed=True), {"use": "constant-catch", "catch": 0}])
def test_a_closed_fleet_stops_or_goes_on_releasing(rule):
    results = with_rule(rule, {"fleets.anglers.when_closed": "releases"})
    assert (
        not managed(results, "catch", "own").any()
        and not of(results, "boats", "dead_discards").any()
    )
    assert np.all(
        of(results, "anglers", "discarded") > of(results, "anglers", "discarded", "usual")
    )
    assert np.all(managed(results, "spr", "own") < 0.9)


def test_a_shorter_season_cuts_effort_unless_a_rule_sets_it():
    half = regulations(season=[7, 12], fleets=["boats"])
    assert of(with_rule(half), "boats", "effort") == pytest.approx(0.3)
    assert of(with_rule([half, "constant-effort"]), "boats", "effort") == pytest.approx(0.6)


def test_a_bag_limit_bites_harder_as_the_legal_stock_grows():
    settings = {"stock.sigma_r": 0, "fishery.history": {"f": 0.4}}
    kept = of(
        with_rule(regulations(bag_limit=1, fleets=["anglers"]), settings), "anglers", "kept_share"
    )
    assert kept[:, 0] == pytest.approx(1 / 3)  # P(X > 0) / E[X], for a geometric X of mean 2
    assert np.all(np.diff(kept) < 0)


def test_each_fleet_has_its_own_creep_error_and_catch_rate():
    settings = {"fleets.boats": {"effort_creep": 0.1, "implementation_bias": 1.5}}
    settings |= {"monitoring.survey": {"cv": 0, "fleet": "boats"}}
    results = with_rule("constant-effort", settings)
    creep = 1.1 ** np.arange(1, 9)
    assert of(results, "boats", "f") == pytest.approx(np.tile(0.06 * 1.5 * creep, (3, 1)))
    assert of(results, "anglers", "f") == pytest.approx(0.04)
    assert (managed(results, "index", "own") / managed(results, "true_index", "own"))[
        0
    ] == pytest.approx(creep)


def test_a_rule_sees_each_fleets_reports_and_may_advise_each():
    seen = []

    @attrs.frozen
    class Mine:
        def advise(self, data, status):
            seen.append(data)
            return mse.Advice(
                fleets={"boats": mse.Advice(catch=700.0), "anglers": mse.Advice(max_length=550.0)}
            )

    monitoring = {
        "logs": {"use": "reported", "fleet": "anglers", "catch_bias": 0.5},
        "dock": {"use": "lengths", "fleet": "anglers", "exact": True},
    }
    results = with_rule(
        "mine", plugins=plugin("control_rules", Mine), monitoring=monitoring, replicates=1
    )
    data, anglers = seen[-1], of(results, "anglers", "catch")[0, -2]
    assert data.fleets["anglers"].catch[-1] == pytest.approx(anglers / 2)
    assert data.catch[-1] == pytest.approx(700 + anglers / 2)
    assert 495 < data.lengths[-1].lengths[data.lengths[-1].counts > 0].max() < 555


@pytest.mark.parametrize(
    ("advice", "message"),
    [
        (mse.Advice(fleets={"divers": mse.Advice(catch=1.0)}), 'no fleet "divers"'),
        (mse.Advice(max_length=450.0), "no fish to keep"),
        (mse.Advice(season=(0, 13)), "two months"),
        (mse.Advice(bag_limit=2), "fleets.boats.trips"),
    ],
)
def test_advice_that_no_fleet_could_follow_is_a_counted_failure(advice, message):
    @attrs.frozen
    class Mine:
        def advise(self, data, status):
            return advice

    results = with_rule("mine", plugins=plugin("control_rules", Mine))
    assert message in results.failures["first_message"][0]
    assert np.array_equal(managed(results, "catch", "own"), managed(results, "catch", "usual"))


def test_fixed_regulations_hold_even_while_the_other_rule_fails():
    results = with_rule(
        ["index-ratio", regulations(min_length=640)], {"monitoring.survey.first_year": 900}
    )
    assert results.failures["failures"][0] == 24 and np.all(
        managed(results, "min_length", "own") == 640
    )


@pytest.mark.parametrize(
    "key",
    ["rule.min_length", "rule.2.min_length", "rule[2].min_length", "rule.regulations.min_length"],
)
def test_one_rule_of_a_list_can_be_set_and_varied(key):
    rules = ["index-ratio", regulations(min_length=520)]
    assert np.all(
        managed(with_rule(rules, {f"strategies.own.{key}": 610}), "min_length", "own") == 610
    )
    results = with_rule(rules, {"years": 2}, vary={f"strategies.own.{key}": [550, 600]})
    assert sorted(results.trajectories["min_length"].unique()) == [500, 550, 600]


def test_a_size_limit_is_tuned_to_one_fleets_objective():
    strategies = {"own": {"rule": ["constant-effort", regulations(min_length=520)]}}
    scenario, until = small(fleets=FLEETS, strategies=strategies), "discard_share[anglers] <= 40%"
    tuned = mse.tune(
        scenario, vary="rule.min_length=400:700", until=until, set=COMMON, workers=1, progress=False
    )
    again = with_rule(["constant-effort", regulations(min_length=tuned.value)])
    assert again.table().loc["own", "discard_share[anglers]"] == pytest.approx(0.4, abs=0.01)


def test_a_die_off_strikes_at_its_chance_and_in_the_same_years_for_every_strategy():
    changes = {"tide": {"kills": 0.5, "chance": 0.3}}
    results = with_rule(
        regulations(closed=True), {"stock.sigma_r": 0}, changes=changes, replicates=40, years=11
    )
    own, usual = (np.diff(np.log(managed(results, "biomass", e))) < -0.4 for e in ("own", "usual"))
    assert np.array_equal(own, usual) and own.mean() == pytest.approx(0.3, abs=4 * 0.023)


def test_dynamic_depletion_is_one_with_no_fishing_whatever_the_sea_does():
    changes = {"warming": {"of": "m", "times": [1, 2], "years": [1, 8]}}
    settings = {"fishery.history": {"f": 0}}
    assert managed(
        run(settings | {"metrics.unfished": "dynamic"}, changes=changes, strategies={"a": {}}),
        "depletion",
    ) == pytest.approx(1)
    alternatives = {"warm": {"changes": changes}}
    final = run(settings, alternatives=alternatives, strategies={"a": {}}).table()[
        "final_depletion"
    ]
    assert final["warm", "a"] < 0.8 * final["base", "a"]


def test_a_trend_in_catchability_raises_f_for_the_same_effort():
    results = run(changes={"sonar": {"of": "catchability", "times": [1, 2], "years": [0, 8]}})
    assert managed(results, "effort") == pytest.approx(1)
    assert managed(results, "f")[0] == pytest.approx(0.1 * (1 + np.arange(1, 9) / 8))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"fleets.anglers.share": 0.3},
            r"fleets: the shares \(boats 0.6 and anglers 0.3\) add up to 0.9",
        ),
        (
            {"fleets.anglers.allocation": 0.7, "fleets.boats.allocation": 0.5},
            "allocations .* add up to 1.2",
        ),
        ({"fleets.boats.share": False}, "fleets.boats.share: is needed"),
        ({"fleets.boats.selectivty.lc": 1}, 'fleets.boats: there is no key "selectivty"'),
        (
            {"fleets.boats.max_length": 480},
            'fleets.boats.max_length: the slot from 500 to 480 leaves "boats"',
        ),
        ({"fleets.boats.bag_limit": 2}, "fleets.boats.bag_limit: needs trips"),
        (
            {"monitoring.survey.fleet": "angler"},
            'monitoring.survey.fleet: there is no fleet "angler"',
        ),
        ({"objectives.limits": "yield_aav[divers] <= 1"}, 'there is no fleet "divers"'),
        (
            {"strategies.own.rule": regulations(closed=True, fleets=["divers"])},
            'own.rule.fleets: there is no fleet "divers"',
        ),
        (
            {"strategies.own.rule": regulations(max_length=490)},
            "own.rule.max_length: the slot from 500 to 490",
        ),
        ({"strategies.own.rule": regulations(min_length=600, max_length=550)}, "keeps no fish"),
        ({"strategies.own.rule": regulations(min_length=6000)}, "min_length: 6000 leaves"),
        ({"strategies.own.rule": regulations(bag_limit=1)}, "needs fleets.boats.trips"),
        ({"strategies.own.rule": ["constant-catch", "index-ratio"]}, "both set catch or effort"),
        (
            {"strategies.own.rule": ["min-length", regulations(min_length=9, fleets="boats")]},
            "both set min_length",
        ),
        (
            {"changes.a": {"of": "m", "times": [1, 2], "years": [1]}},
            "changes.a.years: needs a year for each",
        ),
        ({"changes.a": {"kills": 0.2, "years": [2005]}}, "changes.a.years: has 2005"),
        ({"stock.spawning_time": 0.3}, "stock.spawning_time: needs a recruitment_age"),
        ({"stock.steepness": 1.2}, "at most 1"),
    ],
)
def test_a_mistake_is_refused_by_name(settings, message):
    with pytest.raises(mse.InputError, match=message):
        with_rule("constant-effort", settings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,m\n0,0.3\n1,0.2\n3,0.2\n", "m.csv has a gap: there is no row for age 2"),
        ("age,m\n0,0.3\n1,0.2\n2,0.2\n", "no row for age 3"),
        ("age,m\n0,0.3\n1,\n2,0.2\n3,0.2\n", 'row 3, column "m": is blank'),
        ("age,m\n0,0.3\n1,0.2\n1,0.2\n", "more than one row for age 1"),
        ("age,wieght\n0,1\n", 'Did you mean "weight"'),
        ("age,length\n0,20\n1,30\n2,40\n3,50\n", "same unit"),
    ],
)
def test_a_faulty_schedule_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(mse.InputError, match=f"stock.at_age.*{message}"):
        run(
            {
                "stock.max_age": 4,
                "stock.at_age": str(tmp_path / "m.csv"),
                "fishery.selectivity.lc": 200,
            }
        )


def test_a_stored_run_holds_its_schedule_however_that_was_saved(tmp_path, short_report):
    (tmp_path / "m.csv").write_bytes("Age;M\r\n1;0,3\r\n0;0,5\r\n2+;0,25\r\n".encode("utf-16"))
    settings = {
        "stock.max_age": 2,
        "stock.plus_group": True,
        "fishery.selectivity.lc": 200,
        "stock.l50": 200,
    }
    inline = run(settings | {"stock.at_age": {"age": [0, 1, 2], "m": [0.5, 0.3, 0.25]}})
    mse.run(
        small(),
        set=settings | {"stock.at_age": tmp_path / "m.csv"},
        out=tmp_path / "run",
        workers=1,
    )
    (tmp_path / "m.csv").unlink()
    pd.testing.assert_frame_equal(
        mse.run(tmp_path / "run", workers=1).trajectories, inline.trajectories
    )


@attrs.frozen
class FirstRelease:
    """An operating model that has only the methods of the first release."""

    def start(self, stock, fishery, streams, year, initial_f):
        return AgeStructured(step="year").start(stock, fishery, streams, year, initial_f)

    def equilibrium(self, stock, fishery, min_length):
        assert min_length is None or isinstance(min_length, float)
        return AgeStructured(step="year").equilibrium(stock, fishery, min_length)


def test_a_model_of_the_first_release_does_what_it_can_and_is_refused_the_rest():
    def own(settings):
        return run(settings, plugin("operating_models", FirstRelease), operating_model="mine")

    rules = {"strategies.steady.rule": ["constant-catch", regulations(min_length=560)]}
    pd.testing.assert_frame_equal(own(rules).trajectories, run(rules).trajectories)
    for key, value in {
        "fleets": FLEETS,
        "fishery.max_length": 700,
        "stock.plus_group": True,
        "stock.stock_recruit": "ricker",
        "changes.tide": {"kills": 0.2, "chance": 0.1},
        "strategies.steady.rule": regulations(season=[1, 6]),
    }.items():
        with pytest.raises(mse.InputError, match=f"{key}.*FirstRelease can simulate"):
            own({key: value})


def test_the_answer_and_the_page_say_who_gains_and_what_is_wasted(tmp_path, short_report):
    strategies = {"usual": {}, "limit": {"rule": regulations(min_length=640)}}
    objectives = {"limits": ["yield_over_recent[anglers] >= 0.01"], "maximise": "final_depletion"}
    scenario = small(fleets=FLEETS, strategies=strategies, objectives=objectives)
    settings = COMMON | {"fishery.release_mortality": 0.8}
    results = mse.run(scenario, set=settings, out=tmp_path, workers=1)
    catch, dead = (
        [managed(results, c, s).mean() for s in strategies] for c in ("catch", "dead_discards")
    )
    assert (
        f'"limit" turns {-np.diff(dead)[0] / np.diff(catch)[0]:.0%} of forgone'
        in results.finding.text
    )
    change = (
        1
        - of(results, "boats", "catch", "limit").mean()
        / of(results, "boats", "catch", "usual").mean()
    )
    assert f'{change:.0%} less for "boats"' in results.finding.text
    assert "Who gains and who loses?" in (tmp_path / "report.html").read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(mse.load(tmp_path).fleets, results.fleets)


ADVISED = """
stock.species = "red-grouper"
fleets.boats = {}
fleets.anglers = { catch_in = "numbers", mean_weight = 2 }
strategies.own.rule = [
  { use = "constant-catch", fraction = 0.5 },
  { use = "regulations", bag_limit = 1, season = [5, 8], fleets = ["anglers"] },
]
"""
LANDINGS = {
    "wide": "year,boats (kg),anglers (thousands),anglers discards (thousands)\n"
    "2020,5000,1,9\n2021,7000,3,9\n",
    "with a total": "Year,Boats landings (kg),Anglers (numbers),Total catch (kg)\n"
    "2020,5000,1000,7000\n2021,7000,3000,13000\n",
    "long": "year,fleet,catch,unit\n"
    "2020,Boats,5000,kg\n2020,anglers,1000,fish\n2021,boats,7000,kg\n2021,anglers,3000,fish\n",
    "by month": "year,month,fleet,catch\n"
    "2020,1,boats,2000\n2020,2,boats,3000\n2020,1,anglers,1000\n2021,1,boats,7000\n2021,1,anglers,3000\n",
}


@pytest.mark.parametrize("layout", LANDINGS)
def test_real_advice_is_given_fleet_by_fleet(cli, tmp_path, layout):
    (tmp_path / "s.toml").write_text(ADVISED)
    (tmp_path / "c.csv").write_text(LANDINGS[layout])
    code, out, err = cli("advise", "s.toml", "c.csv", "--json")
    assert code == 0, err
    found = json.loads(out)
    assert [found["catch"], *(each["catch"] for each in found["fleets"].values())] == pytest.approx(
        [5000, 3000, 1000]
    )
    assert [each["bag_limit"] for each in found["fleets"].values()] == [None, 1]
    assert "a catch of 1,000 fish, a season from May to August" in " ".join(
        cli("advise", "s.toml", "c.csv").out.split()
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LANDINGS["long"] + "2021,divers,5,kg\n", '"divers" is none of the scenario\'s fleets'),
        ("year,boats (kg),anglers (kg)\n2020,1,1\n", 'fleets.anglers.catch_in = "weight"'),
        ("year,boats (kg)\n2020,1\n", 'no file has landings of "anglers"'),
    ],
)
def test_landings_that_do_not_match_the_fleets_are_refused(cli, tmp_path, text, message):
    (tmp_path / "s.toml").write_text(ADVISED)
    (tmp_path / "c.csv").write_text(text)
    code, _, err = cli("advise", "s.toml", "c.csv")
    assert code == 2 and message in " ".join(err.split())
