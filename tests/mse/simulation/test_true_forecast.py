"""Under perfect information, the catch at F_ref gives F_ref, whatever else is in force."""

import attrs
import numpy as np
import pytest

import mse
from operating_models import PerfectInformation

# A hockey stick whose ramp no stock here comes down to.
AT_F_REF = {"use": "hockey-stick", "limit": 0, "trigger": 0.001}
RESERVE = {"areas.reserve": {"share": 0.2, "closed": True}, "movement.rate": 0.3}
TWO_FLEETS = {
    "fleets.boats": {"share": 0.6, "allocation": 0.3, "selectivity": {"sl50": 42, "sl95": 48}},
    "fleets.anglers": {"selectivity": {"sl50": 22, "sl95": 30}},
}
TRIPS = {"fishery.trips": {"mean": 2}, "fishery.release_mortality": 0.4}
# Each case's settings, and any rule that goes with the catch rule.
CASES = {
    "plain": ({}, None),
    "lag": ({"management.lag": 2}, None),
    "reserve": (RESERVE, None),
    "displaced-effort": (RESERVE | {"fishery.displaced": 0.5}, None),
    "closure-from-year-1": (
        RESERVE | {"areas.reserve": {"share": 0.2, "closed": True, "closed_from": 1}},
        None,
    ),
    "new-closure": (
        RESERVE | {"areas.reserve": {"share": 0.2}},
        {"use": "regulations", "closed": ["reserve"]},
    ),
    "size-limit": ({}, {"use": "min-length", "length": 36}),
    "season": ({"operating_model.step": "month"}, {"use": "regulations", "season": [9, 12]}),
    "bag-limit": (TRIPS, {"use": "regulations", "bag_limit": 1}),
    "releases": ({"fishery.when_closed": "releases", "fishery.release_mortality": 0.2}, None),
    "changes": (
        {
            "changes.warming": {"of": "m", "years": [1, 3], "times": [1, 1.4]},
            "changes.stunting": {"of": "linf", "years": [1, 3], "times": [1, 0.9]},
            "changes.red-tide": {"kills": 0.3, "years": [2]},
        },
        None,
    ),
    "allocation": (TWO_FLEETS, None),
    "fleet-in-numbers": (TWO_FLEETS | {"fleets.anglers.catch_in": "numbers"}, None),
    "closed-fleet": (TWO_FLEETS, {"use": "regulations", "closed": True, "fleets": "boats"}),
}


def run(rules, settings, plugins=()):
    scenario = {
        "replicates": 1,
        "years": 3,
        "stock": {"linf": 70, "k": 0.25, "m": 0.3, "l50": 36, "steepness": 0.6, "sigma_r": 0.5},
        "operating_model": {"use": "age-structured", "step": "year"},
        "fishery": {"selectivity": {"sl50": 30, "sl95": 38}, "history": {"years": 6, "f": 0.5}},
        "monitoring": {"truth": {"use": "perfect"}},
        "strategies": {"perfect": {"rule": rules}},
    }
    return mse.run(scenario, set=settings, plugins=plugins, workers=1, progress=False)


def managed(results, column):
    years = results.trajectories
    return years.loc[years["managed"], column].to_numpy()


@pytest.mark.parametrize("case", CASES)
def test_the_catch_at_fmsy_gives_fmsy(case):
    settings, other_rule = CASES[case]
    results = run([AT_F_REF, other_rule] if other_rule else AT_F_REF, settings)
    assert managed(results, "f_over_fmsy") == pytest.approx(1, abs=1e-3)


@pytest.mark.verify
@pytest.mark.parametrize("case", ["plain", "new-closure", "bag-limit", "fleet-in-numbers"])
def test_the_catch_at_fmsy_gives_fmsy_among_individual_fish(case):
    settings, other_rule = CASES[case]
    settings = settings | {"operating_model.use": "individual-based", "stock.r0": 50_000}
    results = run([AT_F_REF, other_rule] if other_rule else AT_F_REF, settings)
    assert managed(results, "f_over_fmsy") == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("lag", [0, 1])
def test_the_share_is_that_of_the_true_depletion_when_the_advice_year_begins(lag):
    settings = {"management.lag": lag, "years": 1}
    whole = run(AT_F_REF, settings)
    ramp = run({"use": "hockey-stick", "limit": 0, "trigger": 1}, settings)
    share = managed(ramp, "catch") / managed(whole, "catch")
    assert share == pytest.approx(managed(ramp, "depletion"))


def test_a_reserve_that_puts_fmsy_out_of_reach_is_warned_of():
    results = run(AT_F_REF, {"areas.reserve": {"share": 0.8, "closed": True}, "movement.rate": 0})
    assert (managed(results, "f_over_fmsy") < 1).all()
    assert (results.assessments["warning"] != "").all()


@attrs.frozen(kw_only=True)
class HalfTheCatch(PerfectInformation):
    """Monitoring that reports half of the true catch at F_ref."""

    def observe(self, truth, past, rng):
        seen = super().observe(truth, past, rng)
        parameters = dict(seen.true_status.parameters)
        if "catch_at_fref" in parameters:
            parameters["catch_at_fref"] /= 2
        return attrs.evolve(seen, true_status=attrs.evolve(seen.true_status, parameters=parameters))


@mse.hookimpl
def mse_monitoring():
    return {"half-the-catch": HalfTheCatch}


def test_a_users_own_errors_in_the_true_status_are_kept():
    settings = {"years": 1, "monitoring.truth.use": "half-the-catch"}
    halved = run(AT_F_REF, settings, plugins=[mse_monitoring])
    whole = run(AT_F_REF, {"years": 1})
    np.testing.assert_allclose(managed(halved, "catch"), managed(whole, "catch") / 2)
