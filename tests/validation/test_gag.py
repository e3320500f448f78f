"""Why the fit to South Atlantic gag differs from its assessment, one cause at a time.

The causes are compared at the posterior's mode. The full fit is in tests/mse/history_fit.
"""

import numpy as np
import pandas as pd
import pytest

from mse.history_fit import layout as at
from mse.history_fit.sampling import find_mode
from mse.scenario.fit_problem import problem_of
from mse.scenario.pipeline import prepare
from tests.validation import reference_fits

pytestmark = pytest.mark.verify

OFFICIAL_STEEPNESS = 0.90784
OFFICIAL_F_OVER_FMSY = 2.147
SPAWNING_TIME = 0.315
LAST_YEARS = slice(-4, -1)  # 2017 to 2019; the fit's last row is the first managed year


def f_over_fmsy(ages, landed, discarded, steepness):
    """Return how many times some F at age is the multiple of it that gives the greatest yield."""
    multiples = np.linspace(0, 1, 2001)[:, None]
    z = ages["M"].to_numpy() + multiples * (landed + discarded)
    alive = np.exp(z - z.cumsum(axis=1))
    alive[:, -1] /= -np.expm1(-z[:, -1])
    spawners = (alive * np.exp(-SPAWNING_TIME * z)) @ ages["reprod"].to_numpy()
    spr = spawners / spawners[0]
    recruits = (4 * steepness * spr - (1 - steepness)) / ((5 * steepness - 1) * spr)
    caught = multiples * landed * alive * -np.expm1(-z) / z
    yields = recruits * (caught @ ages["gutwgt.wgted.L.klb"].to_numpy())
    return 1 / multiples[yields.argmax(), 0]


def mode_of(scenario):
    scenario = scenario | {"strategies": {"steady": {"rule": "constant-effort"}}}
    return find_mode(problem_of(prepare(scenario), 0))[0]


@pytest.fixture(scope="module")
def mode(reference, tmp_path_factory):
    return mode_of(reference_fits.gag(reference, tmp_path_factory.mktemp("gag")))


def recent_fishing(mode):
    """Return the last three years' F at age that lands fish, that of discards, and steepness."""
    model = mode.model
    history = model.history(mode.x)
    f = history.f[LAST_YEARS].mean(axis=0)
    killed = np.zeros(16)
    for row, fleet in enumerate(model.fishing.killers[-1]):
        if fleet != at.NONE:
            killed += f[fleet] * history.tables[at.FIRST_KILLED_TABLE + row]
    landed = np.zeros(16)
    for part in model.landed_parts:
        at_age = model.fleets[part["fleet"]].at_age or model.problem.system.stock.ages.at_age
        weights = at_age.columns["weight"]  # which turn the table back into numbers
        landed += f[part["fleet"]] * history.tables[part["table"]] / weights
    return landed, killed - landed, history.values[at.STOCK.steepness]


def test_steepness_and_discards_account_for_the_difference(mode, reference):
    ages = pd.read_csv(reference / "gag" / "at_age.csv")
    years = pd.read_csv(reference / "gag" / "time_series.csv", index_col="year")
    official_f = years.loc[2017:2019, "F.full"].mean()
    official_landed = official_f * ages["sel.wgted.L"].to_numpy()
    official_discarded = official_f * ages["sel.wgted.D"].to_numpy()
    landed, discarded, steepness = recent_fishing(mode)
    print(np.round([landed, official_landed, discarded, official_discarded], 3), steepness)

    steps = {
        "the fit": (landed, discarded, steepness),
        "official steepness": (landed, discarded, OFFICIAL_STEEPNESS),
        "and discards": (landed, official_discarded, OFFICIAL_STEEPNESS),
        "and landings": (official_landed, official_discarded, OFFICIAL_STEEPNESS),
    }
    ratios = {name: f_over_fmsy(ages, *values) for name, values in steps.items()}
    print(ratios)
    # With nothing of the fit left, this calculation must give the assessment's own answer.
    assert ratios["and landings"] == pytest.approx(OFFICIAL_F_OVER_FMSY, rel=0.02)
    # The page says that the first two causes account for nearly all of the difference.
    difference = ratios["the fit"] - OFFICIAL_F_OVER_FMSY
    assert abs(ratios["and discards"] - OFFICIAL_F_OVER_FMSY) < 0.1 * difference


def test_the_fleets_shares_of_f_are_those_of_the_mode(mode):
    """Gag has so many parameters that the first search for the mode stops short."""
    f = mode.model.history(mode.x).f[LAST_YEARS].sum(axis=0)
    assert mode.model.shares == pytest.approx(f / f.sum(), abs=0.005)


def test_the_data_fit_as_well_with_the_official_steepness(mode, reference, tmp_path):
    scenario = reference_fits.gag(reference, tmp_path)
    scenario["stock"]["steepness"] = OFFICIAL_STEEPNESS
    fitted, official = (each.model.history(each.x) for each in (mode, mode_of(scenario)))
    # The last source is the prior, which includes that on the recruitment deviations.
    print("official less fitted:", (official.by_source - fitted.by_source).round(1), official.r0)
    assert official.by_source[:-1].sum() > fitted.by_source[:-1].sum() - 2
