"""Why the fit to South Atlantic gag differs from its assessment, one cause at a time.

Each variant is compared at the posterior's mode. The full fit is in tests/mse/history_fit.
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


def at_the_mode(scenario):
    """Return the last three years' F at age that lands fish, that of discards, and steepness."""
    scenario = scenario | {"strategies": {"steady": {"rule": "constant-effort"}}}
    mode, _ = find_mode(problem_of(prepare(scenario), 0))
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
        # The fleets' weights and the stock's are in kg, and the tables in the unit of the catch.
        weights = at_age.columns["weight"]
        landed += f[part["fleet"]] * history.tables[part["table"]] / weights
    print("log posterior", history.by_source.sum().round(1), "r0", round(history.r0))
    return landed, killed - landed, history.values[at.STOCK.steepness]


def test_steepness_discards_and_selectivity_account_for_the_difference(reference, tmp_path):
    ages = pd.read_csv(reference / "gag" / "at_age.csv")
    years = pd.read_csv(reference / "gag" / "time_series.csv", index_col="year")
    official_f = years.loc[2017:2019, "F.full"].mean()
    official_landed = official_f * ages["sel.wgted.L"].to_numpy()
    official_discarded = official_f * ages["sel.wgted.D"].to_numpy()
    landed, discarded, steepness = at_the_mode(reference_fits.gag(reference, tmp_path))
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
    assert list(ratios.values()) == sorted(ratios.values(), reverse=True)
