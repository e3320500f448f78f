import numpy as np
import pytest

import mse
from mse import Streams
from mse.scenario.pipeline import prepare
from mse.simulation.state import SimulationState
from operating_models import Ages

STOCK = {"linf": 80, "k": 0.3, "m": 0.3, "l50": 40, "sigma_r": 0.5, "r0": 20_000}
GEAR = {"selectivity": {"sl50": 25, "sl95": 30}}
VARIANTS = {
    "one fleet": {},
    "monthly recruits": {"stock": STOCK | {"recruitment_age": 0, "recruitment": "monthly"}},
    "a plus group": {"stock": STOCK | {"max_age": 6, "plus_group": True}},
    "fleets": {
        "fleets": {
            "boats": {"share": 0.5, "min_length": 50, "release_mortality": 0.5} | GEAR,
            "anglers": {"share": 0.5} | GEAR,
        }
    },
    "areas": {"areas": {"reserve": {"share": 0.3, "closed": True}}, "movement": {"rate": 0.5}},
}


def truth_of(model, name="one fleet"):
    table = {"stock": STOCK, "fishery": {"history": {"years": 5, "f": 0.3}}} | VARIANTS[name]
    study = prepare(table | {"operating_model": {"use": model}, "strategies": {"none": {}}})
    state = SimulationState(study.typical(0)[0].system, Streams(1, 1), ())
    return [state.step(0.3, None) for _ in range(3)][-1]


@pytest.mark.parametrize("name", VARIANTS)
def test_ages_add_up_to_the_fish_and_the_two_models_agree(name):
    shares = []
    for model in ("age-structured", "individual-based"):
        truth = truth_of(model, name)
        landed, present = truth.population.catch_at_age(), truth.population.exploitable_at_age()
        assert landed.sum() == pytest.approx(truth.outcome.caught)
        assert present.sum() == pytest.approx(truth.population.exploitable_at_length().sum(), 0.01)
        for fleet, own in enumerate(truth.outcome.fleets):
            assert truth.population.catch_at_age(fleet).sum() == pytest.approx(own.caught)
        shares.append(np.array([landed / landed.sum(), present / present.sum()]))
    # Some 3,000 fish are landed, so a share's error is under 0.01.
    assert shares[1] == pytest.approx(shares[0], abs=0.03)


def test_ageing_error_adds_its_own_variance_and_no_bias():
    truth, rng = truth_of("age-structured"), np.random.default_rng(0)
    true, read = (Ages(exact=True, ageing_cv=cv).observe(truth, [], rng).ages for cv in (0, 0.2))
    mean, square = (np.average(true.ages**k, weights=true.counts) for k in (1, 2))
    assert np.average(read.ages, weights=read.counts) == pytest.approx(mean, rel=0.001)
    # Rounding to whole years adds about a twelfth.
    added = np.average(read.ages**2, weights=read.counts) - square
    assert added == pytest.approx(0.2**2 * square + 1 / 12, abs=0.03)


def test_samples_scatter_as_their_effective_size_does():
    truth, rng = truth_of("age-structured"), np.random.default_rng(0)
    samples = [Ages(size=500, effective_size=50).observe(truth, [], rng).ages for _ in range(1000)]
    shares = np.array([each.counts[3] / each.fish for each in samples])
    assert shares.var() == pytest.approx(shares.mean() * (1 - shares.mean()) / 50, rel=0.15)
    assert (samples[0].fish, samples[0].effective_size) == (500, 50)


def test_a_report_sets_error_against_the_cost_of_the_data_that_are_read():
    study = {
        "replicates": 3,
        "years": 0,
        "stock": STOCK,
        "fishery": {"history": {"years": 10, "f": 0.3}},
        "monitoring": {
            "otoliths": {"use": "ages", "size": 200, "cost_per_fish": 20},
            "dockside": {"use": "lengths", "size": 2000, "cost_per_fish": 1, "first_year": -3},
        },
        "strategies": {name: {"estimator": name} for name in ("catch-curve", "lbar")},
    }
    results = mse.run(study, workers=1, progress=False)
    table = next(each.table for each in results.exhibits() if each.name == "error-against-cost")
    assert table.iloc[:, :2].to_numpy().tolist() == [["catch-curve", 4000], ["lbar", 2000]]
