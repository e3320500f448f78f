"""`Results.replay` shows what a strategy saw and decided in one replicate."""

import attrs
import pytest

import mse
from tests.helpers.studies import run, small

STRATEGIES = {"target": {"rule": "index-target"}, "steady": {"rule": "constant-catch"}}


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_replay_gives_the_advice_and_the_stock_that_were_stored(strategy):
    results = run(strategies=STRATEGIES, vary={"management.lag": [0, 1]})
    replay = results.replay(strategy, 2, {"management.lag": 1})
    case = results.cases[1] | {"replicate": 2}
    stored = results.select(results.assessments, case, strategy)
    assert [year.advice.catch for year in replay] == stored["catch"].tolist()
    assert [year.data.years[-1] for year in replay] == (stored["year"] - 2).tolist()
    assert "reference catch" in replay.in_year(3).advice.steps
    depletion = results.select(results.trajectories, case, strategy).query("managed")["depletion"]
    assert replay.table()["true_depletion"].tolist() == pytest.approx(depletion.tolist())


@attrs.frozen
class Fragile:
    def advise(self, data, status):
        return mse.Advice(effort=1 / (data.advice_year - 3) ** 2)


@mse.hookimpl
def mse_control_rules():
    return {"fragile": Fragile}


def test_a_failure_has_its_traceback_in_a_stored_run_too(tmp_path, short_report):
    scenario = small(replicates=1, strategies={"it": {"rule": "fragile"}})
    mse.run(scenario, plugins=[mse_control_rules], out=tmp_path, workers=1, progress=False)
    replay = mse.load(tmp_path).replay("it", 1, plugins=[mse_control_rules])
    assert [year.year for year in replay if year.failure] == [3]
    assert "1 / (data.advice_year - 3)" in replay.in_year(3).traceback
    assert "ZeroDivisionError" in repr(replay)


def test_a_replicate_that_no_longer_comes_out_the_same_is_refused():
    results = run()
    changed = attrs.evolve(results, study=None, scenario=results.scenario | {"seed": 99})
    with pytest.raises(mse.InputError, match="no longer comes out as it was stored"):
        changed.replay("steady", 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("stedy", 1, 0), "steady"), (("steady", 4, 0), "from 1 to 3"), (("steady", 1), "one of the")],
)
def test_what_the_study_did_not_run_is_refused(arguments, message):
    with pytest.raises(mse.InputError, match=message):
        run(years=1, vary={"management.lag": [0, 1]}).replay(*arguments)
